//! Reads a table once: keeps the values that queries need, numbers its nodes or looks up the ends of its edges, and
//! counts the rows that are no part of the graph.
//!
//! The keys at the ends of edges are dropped batch by batch, so a text key is hashed once and never stored again.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, BooleanArray, RecordBatch, UInt32Array};
use datafusion::arrow::buffer::{BooleanBuffer, ScalarBuffer};
use datafusion::arrow::compute::{concat_batches, filter_record_batch, nullif, take};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::execution::{SendableRecordBatchStream, SessionState};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder};
use futures::TryStreamExt;
use futures::future::try_join_all;
use indexmap::IndexSet;
use itertools::Itertools;

use super::budget::{Budget, Lease};
use super::code_table::NO_ROW;
use super::needs::TableNeeds;
use super::numbering::Numbering;
use crate::common::batches::{Tally, compact};
use crate::common::diagnostic::Result;
use crate::common::expression::{any, as_bool};
use crate::exec;
use crate::graph::ElementTable;

/// Where the dangling edges of a partition take more bytes, they are only counted.
const MOST_DANGLING: usize = 64 << 20;
/// Nor do they get more than one part in so many of the budget.
const PARTS_FOR_DANGLING: usize = 128;

/// The rows of one table that fail to be nodes or edges.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Census {
    pub sharing_a_key: u64,
    pub without_key: u64,
    pub dangling: u64,
    pub without_ends: u64,
}

pub(super) struct LoadedTable {
    /// A vertex table keeps only its nodes. An edge table keeps every row.
    pub rows: usize,
    pub values: HashMap<Expr, ArrayRef>,
    /// The rows of an edge table, in order. Empty unless a pattern follows it.
    pub ends: Vec<Ends>,
    pub census: Census,
    /// See [`super::Snapshot::dangling`].
    pub dangling: Option<RecordBatch>,
    _lease: Lease,
}

/// The source and the destination of some rows, as rows of their vertex tables.
pub(super) struct Ends {
    pub nodes: [ScalarBuffer<u32>; 2],
    pub is_edge: BooleanBuffer,
}

/// The numbering of a vertex table. It is needed only until the edges are read.
pub(super) struct Keys {
    numbering: Numbering,
    _lease: Lease,
}

/// Returns the keys too if they were compared. `ends` are those of an edge table's vertex tables.
pub(super) async fn load(
    state: &SessionState,
    budget: &Arc<Budget>,
    table: &ElementTable,
    needs: &TableNeeds,
    ends: Option<[Arc<Keys>; 2]>,
) -> Result<(LoadedTable, Option<Keys>)> {
    let (layout, plan) = Layout::of(table, needs)?;
    let partitions = exec::partitions(state, &plan).await?;
    let reader = Arc::new(Reader {
        layout,
        vertices: ends,
        is_followed: needs.is_followed,
        most_dangling: MOST_DANGLING.min(budget.most / PARTS_FOR_DANGLING),
        for_values: budget.lease(0)?,
        for_keys: budget.lease(0)?,
    });
    let read = |stream| exec::spawn(Arc::clone(&reader).read(stream));
    let parts = try_join_all(partitions.streams.into_iter().map(read)).await?;
    let reader = Arc::into_inner(reader).expect("every task that read has ended");
    reader.finish(parts, &partitions.schema, needs)
}

/// Where things stand in the batches that are read. The values come first, and then the parts of the key.
struct Layout {
    value_count: usize,
    /// How many of the first columns are kept.
    kept_count: usize,
    /// Empty unless keys are compared.
    key: Vec<usize>,
    end_keys: Vec<Vec<usize>>,
    has_key: usize,
    has_ends: usize,
    /// What names a dangling edge. Empty unless those are kept.
    naming: Vec<usize>,
}

impl Layout {
    fn of(table: &ElementTable, needs: &TableNeeds) -> Result<(Self, LogicalPlan)> {
        let mut selected: IndexSet<Expr> = needs.values.clone();
        let mut key = Vec::new();
        if needs.compares_keys || table.ends.is_none() {
            let parts = table.identity.iter();
            key.extend(parts.map(|part| selected.insert_full(part.value.clone()).0));
        }
        let kept_count = selected.len();
        let mut select = |value: &Expr| selected.insert_full(value.clone()).0;
        let ends = table.ends.iter().flatten();
        let naming = needs.lists_dangling.then(|| table.naming_values());
        let layout = Self {
            naming: naming.iter().flatten().map(&mut select).collect(),
            value_count: needs.values.len(),
            kept_count,
            key,
            end_keys: ends
                .map(|end| end.key.iter().map(&mut select).collect())
                .collect(),
            has_key: select(&table.has_key()),
            has_ends: select(&table.has_ends()),
        };

        let mut plan = LogicalPlanBuilder::from(Arc::clone(&table.rows));
        let is_wanted = any(needs.filters.iter().cloned());
        if as_bool(&is_wanted) != Some(true) {
            plan = plan.filter(is_wanted)?;
        }
        let numbered = selected.into_iter().enumerate();
        let columns = numbered.map(|(at, value)| value.alias(format!("graphdep#{at}")));
        Ok((layout, plan.project(columns)?.build()?))
    }
}

struct Reader {
    layout: Layout,
    vertices: Option<[Arc<Keys>; 2]>,
    is_followed: bool,
    most_dangling: usize,
    for_values: Lease,
    for_keys: Lease,
}

/// What one partition gave.
#[derive(Default)]
struct Part {
    rows: usize,
    /// For each column that is kept, its pieces.
    columns: Vec<Vec<ArrayRef>>,
    has_ends: Vec<BooleanBuffer>,
    ends: Vec<Ends>,
    census: Census,
    dangling: Vec<RecordBatch>,
    dangling_bytes: usize,
}

impl Reader {
    async fn read(self: Arc<Self>, mut stream: SendableRecordBatchStream) -> Result<Part> {
        let mut part = Part {
            columns: vec![Vec::new(); self.layout.kept_count],
            ..Part::default()
        };
        let mut tally = Tally::default();
        while let Some(batch) = stream.try_next().await? {
            let batch = self.take_census(batch, &mut part)?;
            let kept = &batch.columns()[..self.layout.kept_count];
            let (values, keys) = kept.split_at(self.layout.value_count);
            self.for_values.grow(tally.add_arrays(values))?;
            self.for_keys.grow(tally.add_arrays(keys))?;
            for (pieces, piece) in part.columns.iter_mut().zip(kept) {
                pieces.push(Arc::clone(piece));
            }
            part.rows += batch.num_rows();
        }
        Ok(part)
    }

    /// Counts the faults of `batch` and notes its ends. Returns the rows to keep.
    fn take_census(&self, batch: RecordBatch, part: &mut Part) -> Result<RecordBatch> {
        let flags = |at: usize| batch.column(at).as_boolean().values();
        let (has_key, has_ends) = (flags(self.layout.has_key), flags(self.layout.has_ends));
        let count = |rows: &BooleanBuffer| rows.count_set_bits() as u64;
        part.census.without_key += count(&(has_ends & &!has_key));
        let Some(vertices) = &self.vertices else {
            let is_node = BooleanArray::from(has_key.clone());
            return Ok(filter_record_batch(&batch, &is_node)?);
        };

        let find = |side: usize| {
            let key = self.layout.end_keys[side].iter();
            let key = key.map(|&at| Arc::clone(batch.column(at))).collect_vec();
            vertices[side].numbering.find(&key)
        };
        let nodes = [find(0)?, find(1)?];
        let is_attached = BooleanBuffer::collect_bool(batch.num_rows(), |row| {
            nodes[0][row].max(nodes[1][row]) != NO_ROW
        });
        let dangles = has_ends & &!&is_attached;
        part.census.dangling += count(&dangles);
        if count(&dangles) > 0
            && part.dangling_bytes <= self.most_dangling
            && let Some(rows) = self.dangling_rows(&batch, &nodes, dangles)?
        {
            part.dangling_bytes += rows.get_array_memory_size();
            part.dangling.push(rows);
        }
        part.census.without_ends += count(&!has_ends);
        part.has_ends.push(has_ends.clone());
        if self.is_followed {
            let bytes = 2 * size_of::<u32>() * batch.num_rows();
            self.for_values.grow(bytes)?;
            part.ends.push(Ends {
                nodes: nodes.map(ScalarBuffer::from),
                is_edge: &is_attached & has_key,
            });
        }
        Ok(batch)
    }

    fn dangling_rows(
        &self,
        batch: &RecordBatch,
        nodes: &[Vec<u32>; 2],
        dangles: BooleanBuffer,
    ) -> Result<Option<RecordBatch>> {
        if self.layout.naming.is_empty() {
            return Ok(None);
        }
        let rows = UInt32Array::from_iter_values(dangles.set_indices_u32());
        let naming = self
            .layout
            .naming
            .iter()
            .map(|&at| take(batch.column(at), &rows, None));
        let mut columns: Vec<ArrayRef> = naming.try_collect()?;
        for nodes in nodes {
            let lacks = rows
                .values()
                .iter()
                .map(|&row| nodes[row as usize] == NO_ROW);
            columns.push(Arc::new(BooleanArray::from(lacks.collect_vec())));
        }
        let named = columns.into_iter().enumerate();
        let named = named.map(|(at, column)| (format!("column{at}"), column, true));
        compact(RecordBatch::try_from_iter_with_nullable(named)?).map(Some)
    }

    fn finish(
        self,
        mut parts: Vec<Part>,
        schema: &SchemaRef,
        needs: &TableNeeds,
    ) -> Result<(LoadedTable, Option<Keys>)> {
        let mut columns = Vec::new();
        for at in 0..self.layout.kept_count {
            // The pieces of each column are freed before the next is put together.
            let take_pieces = |part: &mut Part| std::mem::take(&mut part.columns[at]);
            let pieces = parts.iter_mut().flat_map(take_pieces).collect_vec();
            columns.push(exec::concat(schema.field(at).data_type(), pieces.iter())?);
        }
        let rows = parts.iter().map(|part| part.rows).sum();
        let total = |count: fn(&Census) -> u64| parts.iter().map(|part| count(&part.census)).sum();
        let mut census = Census {
            sharing_a_key: 0,
            without_key: total(|census| census.without_key),
            dangling: total(|census| census.dangling),
            without_ends: total(|census| census.without_ends),
        };

        let mut keys = None;
        if !self.layout.key.is_empty() {
            let key = self.layout.key.iter().map(|&at| Arc::clone(&columns[at]));
            let mut key = key.collect_vec();
            if census.without_ends > 0 {
                // A row without ends is no edge, and shares its key with none.
                let has_ends = parts.iter().flat_map(|part| &part.has_ends).flatten();
                let lacks_ends = BooleanArray::from(has_ends.map(|has| !has).collect_vec());
                key[0] = nullif(&key[0], &lacks_ends)?;
            }
            self.for_keys.grow(rows * Numbering::BYTES_PER_ROW)?;
            let numbering = Numbering::new(key)?;
            census.sharing_a_key = numbering.rows_sharing_a_key() as u64;
            keys = Some(Keys {
                numbering,
                _lease: self.for_keys,
            });
        }
        let batches = parts.iter().flat_map(|part| &part.dangling).collect_vec();
        let dangling = match batches.first() {
            Some(first)
                if parts
                    .iter()
                    .all(|part| part.dangling_bytes <= self.most_dangling) =>
            {
                Some(concat_batches(first.schema_ref(), batches.iter().copied())?)
            }
            _ => None,
        };
        let table = LoadedTable {
            rows,
            dangling,
            values: needs.values.iter().cloned().zip(columns).collect(),
            ends: parts.into_iter().flat_map(|part| part.ends).collect(),
            census,
            _lease: self.for_values,
        };
        Ok((table, keys))
    }
}
