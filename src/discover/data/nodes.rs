//! Numbers the nodes of all tables: by table, then by their labels, then by a hash of their key.
//!
//! So the nodes of a label are a few runs of numbers, and each run is in an order that looks random.

use std::ops::Range;

use datafusion::arrow::array::{ArrayRef, UInt32Array, make_comparator};
use datafusion::arrow::compute::{SortOptions, take};
use datafusion::common::hash_utils::{RandomState, create_hashes};
use itertools::Itertools;
use rayon::prelude::*;

use super::column::shown;
use super::labels::LabelSets;
use super::selection::{Selection, TableSelection};
use crate::common::diagnostic::Result;
use crate::distance::mix;
use crate::graph::{ElementTable, Graph};
use crate::index::WholeTable;

pub(in crate::discover) struct Nodes {
    pub segments: Vec<Segment>,
    pub count: usize,
}

/// The nodes of one table that have the same labels.
pub(in crate::discover) struct Segment {
    pub labels: Vec<String>,
    pub nodes: Range<u32>,
    /// Their keys.
    keys: ArrayRef,
    pub table: usize,
    /// Where they start among the rows of the [`Vertices`].
    pub(super) first_row: usize,
    /// What a message calls such a node.
    caption: String,
}

impl Segment {
    /// Tells whether one of its nodes has a smaller key than another.
    pub fn key_order(&self) -> Option<impl Fn(u32, u32) -> bool> {
        let compare = make_comparator(&self.keys, &self.keys, SortOptions::default()).ok()?;
        let first = self.nodes.start;
        Some(move |a: u32, b: u32| compare((a - first) as usize, (b - first) as usize).is_lt())
    }
}

/// A vertex table in the order of its nodes.
pub(super) struct Vertices {
    pub values: Vec<ArrayRef>,
    /// For each row as it was read.
    pub node_of_row: Vec<u32>,
}

/// For each of so many rows, a hash of its `values` that is the same in every run.
pub(super) fn marks<'a>(
    rows: usize,
    values: impl IntoIterator<Item = &'a ArrayRef>,
) -> Result<Vec<u64>> {
    let (mut marks, mut hashes) = (vec![0; rows], vec![0; rows]);
    // Hashed together, a null would be skipped, and `(1, NULL)` would equal `(NULL, 1)`.
    for column in values {
        hashes.fill(0);
        create_hashes([column], &RandomState::with_seed(0), &mut hashes)?;
        for (mark, &hash) in marks.iter_mut().zip(&hashes) {
            *mark = mix(*mark, hash);
        }
    }
    Ok(marks)
}

impl Nodes {
    pub(super) fn number(
        graph: &Graph,
        selection: &Selection,
        tables: Vec<WholeTable>,
    ) -> Result<(Self, Vec<Vertices>)> {
        let mut nodes = Self {
            segments: Vec::new(),
            count: 0,
        };
        let mut vertices = Vec::new();
        for (at, rows) in tables.into_iter().enumerate() {
            let table = &graph.tables[at];
            vertices.push(nodes.add(at, table, &selection.0[at], &rows)?);
        }
        Ok((nodes, vertices))
    }

    fn add(
        &mut self,
        table_at: usize,
        table: &ElementTable,
        selection: &TableSelection,
        rows: &WholeTable,
    ) -> Result<Vertices> {
        let marks = marks(
            rows.rows,
            selection.identity.iter().map(|&at| &rows.values[at]),
        )?;
        let labels = LabelSets::read(table, selection.labels.map(|at| &rows.values[at]))?;
        let stand_ins = stand_ins(rows, &marks)?;
        let is_kept = |row: &u32| stand_ins.get(*row as usize).is_none_or(|kept| kept == row);
        let mut order: Vec<(u32, u64, u32)> = (0..rows.rows as u32)
            .filter(is_kept)
            .map(|row| (labels.of(row), marks[row as usize], row))
            .collect();
        order.par_sort_unstable();

        let first_node = self.count as u32;
        let mut node_of_row = vec![0; rows.rows];
        for (&(.., row), node) in order.iter().zip(first_node..) {
            node_of_row[row as usize] = node;
        }
        for (row, &kept) in stand_ins.iter().enumerate() {
            node_of_row[row] = node_of_row[kept as usize];
        }
        let kept_rows = UInt32Array::from_iter_values(order.iter().map(|&(.., row)| row));
        let values: Vec<ArrayRef> = (rows.values.par_iter())
            .map(|values| take(values, &kept_rows, None))
            .collect::<Result<_, _>>()?;

        for run in order.chunk_by(|a, b| a.0 == b.0) {
            let labels = labels.sets[run[0].0 as usize].clone();
            let first_row = self.count - first_node as usize;
            let own_label = labels.iter().find(|label| !table.labels.contains(label));
            self.segments.push(Segment {
                caption: own_label.or(labels.first()).unwrap_or(&table.alias).clone(),
                labels,
                nodes: self.count as u32..(self.count + run.len()) as u32,
                keys: values[selection.shown_key].slice(first_row, run.len()),
                table: table_at,
                first_row,
            });
            self.count += run.len();
        }
        Ok(Vertices {
            values,
            node_of_row,
        })
    }

    /// The place in `segments`.
    pub fn segment_of(&self, node: u32) -> usize {
        (self.segments).partition_point(|segment| segment.nodes.end <= node)
    }

    /// Such as `Person 17`.
    pub fn describe(&self, node: u32) -> String {
        let segment = &self.segments[self.segment_of(node)];
        let key = shown(&segment.keys, (node - segment.nodes.start) as usize);
        format!("{} {key}", segment.caption)
    }
}

/// For each row, the one row that stands for all with its key. Empty if no rows share a key.
fn stand_ins(rows: &WholeTable, key_marks: &[u64]) -> Result<Vec<u32>> {
    if !rows.has_duplicate_keys {
        return Ok(Vec::new());
    }
    let contents = marks(rows.rows, &rows.values)?;
    let order = (0..rows.rows).sorted_unstable_by_key(|&row| (key_marks[row], contents[row]));
    let mut stand_ins = vec![0; rows.rows];
    for twins in (order.as_slice()).chunk_by(|&a, &b| key_marks[a] == key_marks[b]) {
        for &row in twins {
            stand_ins[row] = twins[0] as u32;
        }
    }
    Ok(stand_ins)
}
