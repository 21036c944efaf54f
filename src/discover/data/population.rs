//! The elements that bear one label, as rows with a column for each property.

use std::collections::{BTreeMap, HashSet};
use std::ops::Range;

use datafusion::arrow::array::{ArrayRef, new_null_array};
use itertools::Itertools;
use rayon::prelude::*;

use super::adjacency::Adjacency;
use super::column::{Column, Role};
use super::nodes::{Nodes, Vertices};
use super::selection::{Selection, TableSelection};
use crate::common::diagnostic::Result;
use crate::common::wording::grouped;
use crate::discover::search::Search;
use crate::exec;

/// How many properties of a label are tried with each other.
pub(in crate::discover) const MOST_PAIRED: usize = 100;

pub(in crate::discover) struct Population {
    pub label: String,
    pub len: usize,
    /// Without those that no element has.
    pub columns: Vec<Column>,
}

/// Some elements of one table.
pub(super) struct Piece<'a> {
    pub table: usize,
    pub selection: &'a TableSelection,
    pub len: usize,
    /// The selected values of just these elements.
    pub values: Vec<ArrayRef>,
}

impl Population {
    pub(super) fn new(label: &str, pieces: &[Piece], search: &Search) -> Result<Self> {
        let properties = pieces.iter().flat_map(|piece| &piece.selection.properties);
        let ignored: HashSet<&String> = (pieces.iter())
            .flat_map(|piece| &piece.selection.ignored)
            .collect();
        let names = properties.map(|property| &property.name).unique();
        let names = names.filter(|name| !ignored.contains(name)).collect_vec();
        let columns: Vec<Option<Column>> = (names.into_par_iter())
            .filter(|_| !search.must_stop())
            .map(|name| column(label, name, pieces, search))
            .collect::<Result<_>>()?;
        Ok(Self {
            label: label.into(),
            len: pieces.iter().map(|piece| piece.len).sum(),
            columns: columns.into_iter().flatten().collect(),
        })
    }

    pub fn note_width(&self, search: &Search) {
        if self.columns.len() > MOST_PAIRED {
            search.note(format!(
                "`{}` has {} properties. Only the first {MOST_PAIRED} were tried with each other.",
                self.label,
                grouped(self.columns.len() as u64)
            ));
        }
    }
}

fn column(label: &str, name: &str, pieces: &[Piece], search: &Search) -> Result<Option<Column>> {
    let in_piece = |piece: &Piece| {
        let property = piece.selection.property(name)?;
        Some((property.role, piece.values[property.place].clone()))
    };
    let found = pieces.iter().map(in_piece).collect_vec();
    let stored = || found.iter().flatten();
    if stored().all(|(_, values)| values.logical_null_count() == values.len()) {
        return Ok(None);
    }
    let types = stored().map(|(_, values)| values.data_type());
    let Ok(data_type) = types.dedup().exactly_one() else {
        search.note(format!(
            "`{name}` of `{label}` gets no rules, as its tables give it different types."
        ));
        return Ok(None);
    };
    let is_one_table = pieces.iter().map(|piece| piece.table).all_equal();
    let role = match stored().map(|(role, _)| *role).all_equal_value() {
        // A key is unique only within its table.
        Ok(Role::Key) if !is_one_table => Role::Identifier,
        Ok(role) => role,
        Err(_) => Role::Identifier,
    };
    let filled = pieces.iter().zip(&found).map(|(piece, found)| match found {
        Some((_, values)) => values.clone(),
        None => new_null_array(data_type, piece.len),
    });
    let values = exec::concat(data_type, filled.collect_vec().iter())?;
    Column::new(name.into(), role, values).map(Some)
}

pub(in crate::discover) struct NodeLabel {
    /// Its place in [`super::Data::labels`].
    pub id: usize,
    pub population: Population,
    /// Places in [`Nodes::segments`], in order.
    pub segments: Vec<usize>,
    /// The nodes of each segment, and the row of its first.
    runs: Vec<(Range<u32>, u32)>,
}

impl NodeLabel {
    pub fn name(&self) -> &str {
        &self.population.label
    }

    /// Those of its nodes that have a list, with that list.
    pub fn lists<'a>(&'a self, all: &'a Adjacency) -> impl Iterator<Item = (u32, &'a [u32])> {
        (self.runs.iter()).flat_map(|(nodes, _)| all.lists_within(nodes.clone()))
    }

    pub fn contains(&self, node: u32) -> bool {
        self.row_of(node).is_some()
    }

    pub fn row_of(&self, node: u32) -> Option<u32> {
        let at = self.runs.partition_point(|(nodes, _)| nodes.end <= node);
        let (nodes, first_row) = self.runs.get(at)?;
        Some(first_row + node.checked_sub(nodes.start)?)
    }

    pub fn node_at(&self, row: u32) -> u32 {
        let after = self.runs.partition_point(|&(_, first)| first <= row);
        let (nodes, first_row) = &self.runs[after - 1];
        nodes.start + (row - first_row)
    }

    /// Whether every node of `other` has this label too.
    pub fn includes(&self, other: &Self) -> bool {
        let is_own = |segment| self.segments.binary_search(segment).is_ok();
        other.segments.iter().all(is_own)
    }
}

pub(super) fn node_labels(
    nodes: &Nodes,
    selection: &Selection,
    vertices: &[Vertices],
    search: &Search,
) -> Result<Vec<NodeLabel>> {
    let mut segments_by_label: BTreeMap<&str, Vec<usize>> = BTreeMap::new();
    for (at, segment) in nodes.segments.iter().enumerate() {
        for label in &segment.labels {
            segments_by_label.entry(label).or_default().push(at);
        }
    }
    let piece = |&at: &usize| {
        let segment = &nodes.segments[at];
        let (first_row, len) = (segment.first_row, segment.nodes.len());
        let values = vertices[segment.table].values.iter();
        Piece {
            table: segment.table,
            selection: &selection.0[segment.table],
            len,
            values: values.map(|values| values.slice(first_row, len)).collect(),
        }
    };
    let distinct = (segments_by_label.into_iter())
        .unique_by(|(_, segments)| segments.clone())
        .collect_vec();
    let label = |(id, (name, segments)): (usize, (&str, Vec<usize>))| {
        let pieces = segments.iter().map(piece).collect_vec();
        let (mut runs, mut rows) = (Vec::new(), 0);
        for &at in &segments {
            runs.push((nodes.segments[at].nodes.clone(), rows));
            rows += nodes.segments[at].nodes.len() as u32;
        }
        Ok(NodeLabel {
            id,
            population: Population::new(name, &pieces, search)?,
            segments,
            runs,
        })
    };
    distinct.into_par_iter().enumerate().map(label).collect()
}
