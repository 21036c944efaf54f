//! The edges that one leg of a pattern can be, in the order of their tables' rows.

use std::sync::Arc;

use datafusion::arrow::buffer::{BooleanBuffer, ScalarBuffer};
use futures::future::try_join_all;
use itertools::{EitherOrBoth, Itertools, izip};

use crate::common::diagnostic::Result;
use crate::exec;

/// Fewer edges than this are not worth a thread.
const LEAST_PER_TASK: usize = 1 << 15;
const SAMPLE_SIZE: usize = 4096;

pub(super) struct EdgeSet {
    runs: Vec<Run>,
    pub count: usize,
    /// How many nodes there are for an edge to start at.
    pub sources: usize,
}

/// Some rows of one edge table.
pub(super) struct Run {
    pub from: RunEnd,
    pub to: RunEnd,
    /// The number of the edge in the first row.
    pub first_edge: u32,
    /// The rows that belong to the set.
    pub passes: BooleanBuffer,
}

pub(super) struct RunEnd {
    /// Rows of one vertex table.
    pub rows: ScalarBuffer<u32>,
    /// The number of the node in that table's first row.
    pub first_node: u32,
}

impl EdgeSet {
    pub fn new(runs: Vec<Run>, sources: usize) -> Self {
        Self {
            count: runs.iter().map(|run| run.passes.count_set_bits()).sum(),
            runs,
            sources,
        }
    }

    /// Into how many tasks work on the set is cut.
    pub fn tasks(&self, threads: usize) -> usize {
        (self.count / LEAST_PER_TASK).clamp(1, threads)
    }

    /// Calls `visit` with the start, the end and the number of each edge in the share of one of so many `tasks`.
    pub fn for_each_in_share(
        &self,
        task: usize,
        tasks: usize,
        mut visit: impl FnMut(u32, u32, u32),
    ) {
        for run in self.runs.iter().skip(task).step_by(tasks) {
            let (first_from, first_to) = (run.from.first_node, run.to.first_node);
            for (start, end) in run.passes.set_slices() {
                let edges = run.first_edge + start as u32..;
                let (sources, targets) = (&run.from.rows[start..end], &run.to.rows[start..end]);
                for (from, to, edge) in izip!(sources, targets, edges) {
                    visit(first_from + from, first_to + to, edge);
                }
            }
        }
    }

    /// The nodes from which an edge leads to one of `targets`, or to any node.
    pub async fn leading_to(
        self: Arc<Self>,
        targets: Option<BooleanBuffer>,
        threads: usize,
    ) -> Result<BooleanBuffer> {
        let tasks = self.tasks(threads);
        let search = |task: usize| {
            let (edges, targets) = (Arc::clone(&self), targets.clone());
            exec::spawn(async move {
                let mut bits = vec![0u8; edges.sources.div_ceil(8)];
                edges.for_each_in_share(task, tasks, |from, to, _| {
                    let arrives = targets.as_ref().is_none_or(|all| all.value(to as usize));
                    bits[from as usize / 8] |= u8::from(arrives) << (from % 8);
                });
                Ok(BooleanBuffer::new(bits.into(), 0, edges.sources))
            })
        };
        let found = try_join_all((0..tasks).map(search)).await?;
        let nothing = BooleanBuffer::new_unset(self.sources);
        Ok(found.iter().fold(nothing, |all, some| &all | some))
    }

    pub fn sample(&self) -> Sample {
        let stride = self.count.div_ceil(SAMPLE_SIZE).max(1);
        let (mut starts, mut at) = (Vec::new(), 0);
        for run in &self.runs {
            while at < run.passes.len() {
                if run.passes.value(at) {
                    starts.push(run.from.first_node + run.from.rows[at]);
                }
                at += stride;
            }
            at -= run.passes.len();
        }
        starts.sort_unstable();
        Sample {
            size: starts.len() as f64,
            degrees: starts.into_iter().dedup_with_count().collect(),
            edges: self.count as f64,
        }
    }
}

/// The starts of some edges of a set. It shows the hubs.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Sample {
    /// How often each node was drawn, and the node, in the order of the nodes.
    degrees: Vec<(usize, u32)>,
    size: f64,
    /// How many edges the whole set has.
    pub edges: f64,
}

impl Sample {
    /// A set of which nothing is known but its size.
    pub fn of_size(edges: f64) -> Self {
        Self {
            edges,
            ..Self::default()
        }
    }

    /// About how many of its edges start at a node at which a random edge of `other` starts.
    pub fn degree_beside(&self, other: &Self) -> f64 {
        // In one and the same sample, a draw always meets itself, and then stands for one edge only.
        let itself = usize::from(self == other);
        let by_node = |a: &&(usize, u32), b: &&(usize, u32)| a.1.cmp(&b.1);
        let nodes = self.degrees.iter().merge_join_by(&other.degrees, by_node);
        let meetings: usize = nodes
            .filter_map(EitherOrBoth::both)
            .map(|((own, _), (others, _))| (own - itself) * others)
            .sum();
        itself as f64 + self.edges * meetings as f64 / (self.size * other.size).max(1.0)
    }
}
