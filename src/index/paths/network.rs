//! The nodes and edges that a path may use, numbered, as they were read at one time.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::buffer::{BooleanBuffer, ScalarBuffer};
use datafusion::common::resources_err;
use datafusion::execution::{SendableRecordBatchStream, SessionState};
use datafusion::logical_expr::LogicalPlan;
use futures::TryStreamExt;
use futures::future::try_join_all;
use tokio::sync::OnceCell;

use super::Steps;
use crate::common::batches::{Tally, nullable};
use crate::common::diagnostic::Result;
use crate::exec;
use crate::index::budget::{Budget, Lease};
use crate::index::code_table::NO_ROW;
use crate::index::edges::{EdgeSet, Run, RunEnd};
use crate::index::lists::Lists;
use crate::index::numbering::Numbering;
use crate::rule::Lengths;

/// For a node's component, its labels and the marks of searches.
const WORKING_BYTES_PER_NODE: usize = 16 * size_of::<u32>();

/// About the bytes that it takes to follow paths among so many nodes and edges.
pub(crate) fn bytes_for_paths(nodes: f64, edges: f64) -> f64 {
    let per_node = size_of::<u64>() + Numbering::BYTES_PER_ROW + WORKING_BYTES_PER_NODE;
    // Its ends, its place in the lists of both, and what it takes to build one.
    let per_edge = 7 * size_of::<u32>();
    nodes * per_node as f64 + edges * per_edge as f64
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Heading {
    Along,
    Against,
}

impl Heading {
    pub fn opposite(self) -> Self {
        match self {
            Self::Along => Self::Against,
            Self::Against => Self::Along,
        }
    }
}

pub(super) struct Network {
    pub lengths: Lengths,
    pub threads: usize,
    /// The rows of [`Steps::nodes`].
    pub nodes: RecordBatch,
    key_width: usize,
    numbering: Numbering,
    edges: Vec<Ends>,
    /// For each [`Heading`].
    lists: [OnceCell<Arc<Lists>>; 2],
    budget: Arc<Budget>,
    held: Lease,
}

/// Where some edges start and end.
type Ends = [ScalarBuffer<u32>; 2];

impl Network {
    pub async fn load(state: &SessionState, steps: &Steps) -> Result<Arc<Self>> {
        let budget = Budget::new(state);
        let held = budget.lease(0)?;
        let nodes = collect(state, &steps.nodes, &held).await?;
        held.grow(nodes.num_rows() * (Numbering::BYTES_PER_ROW + WORKING_BYTES_PER_NODE))?;
        let without_edges = Arc::new(Self {
            lengths: steps.lengths,
            threads: state.config().target_partitions().max(1),
            numbering: Numbering::new(nodes.columns()[..steps.key_width].to_vec())?,
            nodes,
            key_width: steps.key_width,
            edges: Vec::new(),
            lists: Default::default(),
            budget,
            held,
        });
        let streams = exec::partitions(state, &steps.edges).await?.streams;
        let read = |stream| exec::spawn(Arc::clone(&without_edges).read_edges(stream));
        let edges = try_join_all(streams.into_iter().map(read)).await?.concat();
        if edges.iter().map(|ends| ends[0].len()).sum::<usize>() >= NO_ROW as usize {
            return resources_err!("a path has more edges than 32 bits can number");
        }
        let network = Arc::into_inner(without_edges).expect("every task that read has ended");
        Ok(Arc::new(Self { edges, ..network }))
    }

    async fn read_edges(
        self: Arc<Self>,
        mut stream: SendableRecordBatchStream,
    ) -> Result<Vec<Ends>> {
        let mut edges = Vec::new();
        while let Some(batch) = stream.try_next().await? {
            self.held.grow(2 * size_of::<u32>() * batch.num_rows())?;
            edges.push([self.find(&batch, 0)?.into(), self.find(&batch, 1)?.into()]);
        }
        Ok(edges)
    }

    pub fn size(&self) -> usize {
        self.nodes.num_rows()
    }

    /// The node with the first or the second key of each row, or [`NO_ROW`].
    pub fn find(&self, rows: &RecordBatch, key: usize) -> Result<Vec<u32>> {
        let columns = &rows.columns()[key * self.key_width..];
        self.numbering.find(&columns[..self.key_width])
    }

    /// The columns of `rows` that follow so many `keys`.
    pub fn after_keys<'r>(&self, rows: &'r RecordBatch, keys: usize) -> &'r [ArrayRef] {
        &rows.columns()[keys * self.key_width..]
    }

    /// All rows of `plan`. Their memory is held as long as the network.
    pub async fn collect(&self, state: &SessionState, plan: &LogicalPlan) -> Result<RecordBatch> {
        collect(state, plan, &self.held).await
    }

    pub async fn lists(&self, heading: Heading) -> Result<Arc<Lists>> {
        let side = usize::from(heading == Heading::Against);
        let run = |ends: &Ends| {
            let end = |side: usize| RunEnd {
                rows: ends[side].clone(),
                first_node: 0,
            };
            let is_attached = |row: usize| ends[0][row].max(ends[1][row]) != NO_ROW;
            Run {
                from: end(side),
                to: end(1 - side),
                first_edge: 0,
                passes: BooleanBuffer::collect_bool(ends[0].len(), is_attached),
            }
        };
        let build = || async {
            let edges = EdgeSet::new(self.edges.iter().map(run).collect(), self.size());
            let lease = self.budget.lease(Lists::bytes_to_build(&edges, false))?;
            let lists = Lists::build(Arc::new(edges), None, self.threads, lease);
            lists.await.map(Arc::new)
        };
        self.lists[side].get_or_try_init(build).await.cloned()
    }
}

async fn collect(state: &SessionState, plan: &LogicalPlan, held: &Lease) -> Result<RecordBatch> {
    let mut stream = exec::stream(state, plan).await?;
    let (schema, mut batches, mut tally) = (stream.schema(), Vec::new(), Tally::default());
    while let Some(batch) = stream.try_next().await? {
        held.grow(tally.add(&batch))?;
        batches.push(batch);
    }
    exec::concat_batches(&nullable(&schema), &batches)
}
