//! Lists the pairs of a source and a target that a path joins.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use datafusion::arrow::array::{ArrayRef, RecordBatch, UInt32Array};
use datafusion::arrow::compute::take_arrays;
use itertools::Itertools;

use super::network::{Heading, Network};
use super::search::{Next, Search};
use crate::common::diagnostic::Result;
use crate::index::code_table::NO_ROW;
use crate::index::lists::Lists;
use crate::rule::Lengths;

/// The sources or the targets.
struct Side {
    columns: Vec<ArrayRef>,
    nodes: Vec<u32>,
    /// For each node of the network, its row in `columns`, or [`NO_ROW`].
    rows: Vec<u32>,
}

impl Side {
    fn new(network: &Network, batch: &RecordBatch) -> Result<Self> {
        let mut side = Self {
            columns: network.after_keys(batch, 1).to_vec(),
            nodes: Vec::new(),
            rows: vec![NO_ROW; network.size()],
        };
        for (row, node) in (0..).zip(network.find(batch, 0)?) {
            if node != NO_ROW && side.rows[node as usize] == NO_ROW {
                side.rows[node as usize] = row;
                side.nodes.push(node);
            }
        }
        Ok(side)
    }
}

/// Threads share it, and each takes the next start when it has finished one.
pub(super) struct Pairs {
    heading: Heading,
    lists: Arc<Lists>,
    lengths: Lengths,
    starts: Side,
    ends: Side,
    /// For each node, whether one of the `ends` lies beyond it.
    is_promising: Vec<bool>,
    next_start: AtomicUsize,
}

/// Some pairs, as rows of the starts and of the ends.
#[derive(Default)]
pub(super) struct Found {
    starts: Vec<u32>,
    ends: Vec<u32>,
}

impl Found {
    pub fn len(&self) -> usize {
        self.starts.len()
    }
}

impl Pairs {
    pub async fn new(
        network: &Network,
        sources: &RecordBatch,
        targets: &RecordBatch,
    ) -> Result<Self> {
        let (sources, targets) = (Side::new(network, sources)?, Side::new(network, targets)?);
        let (heading, starts, ends) = if sources.nodes.len() <= targets.nodes.len() {
            (Heading::Along, sources, targets)
        } else {
            (Heading::Against, targets, sources)
        };
        let up_to_the_most = Lengths {
            least: 0,
            ..network.lengths
        };
        let back = network.lists(heading.opposite()).await?;
        Ok(Self {
            is_promising: Search::reached(&back, &ends.nodes, up_to_the_most),
            lists: network.lists(heading).await?,
            lengths: network.lengths,
            heading,
            starts,
            ends,
            next_start: AtomicUsize::new(0),
        })
    }

    /// Adds the pairs of the next start. False if there is none left.
    pub fn add_next(&self, search: &mut Search, found: &mut Found) -> bool {
        let next = self.next_start.fetch_add(1, Ordering::Relaxed);
        let Some(&start) = self.starts.nodes.get(next) else {
            return false;
        };
        search.run(&self.lists, &[start], self.lengths, |node| {
            if !self.is_promising[node as usize] {
                return Next::TurnBack;
            }
            let row = self.ends.rows[node as usize];
            if row != NO_ROW {
                found.ends.push(row);
            }
            Next::GoOn
        });
        let row = self.starts.rows[start as usize];
        found.starts.resize(found.ends.len(), row);
        true
    }

    /// The columns of the sources, and then those of the targets.
    pub fn columns(&self, found: Found) -> Result<Vec<ArrayRef>> {
        let gather = |side: &Side, rows| take_arrays(&side.columns, &UInt32Array::from(rows), None);
        let mut sides = [
            gather(&self.starts, found.starts)?,
            gather(&self.ends, found.ends)?,
        ];
        if self.heading == Heading::Against {
            sides.reverse();
        }
        Ok(sides.into_iter().flatten().collect_vec())
    }
}
