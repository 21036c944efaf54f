//! Picks samples among rows whose nodes lie on cycles, so that each sample stands for another cycle.

use std::collections::VecDeque;

use datafusion::arrow::array::{ArrayRef, RecordBatch, UInt32Array};
use datafusion::arrow::compute::{take, take_arrays};
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use foldhash::HashMap;
use futures::TryStreamExt;

use super::Steps;
use super::network::{Heading, Network};
use crate::common::diagnostic::Result;
use crate::exec;
use crate::index::code_table::NO_ROW;
use crate::index::lists::Lists;

/// One row, and a shortest cycle through its node.
pub(crate) struct Cycle {
    /// The columns of the row that follow its key.
    pub row: Vec<ArrayRef>,
    /// For each node of the cycle, from that of the row on, the column of [`Steps::nodes`] that follows its key.
    pub nodes: ArrayRef,
}

/// The first of `rows`, each with its cycle, leaving out those that are on the cycle of an earlier one. Also returns
/// how many rows are on these cycles.
pub(crate) async fn sample_cycles(
    state: &SessionState,
    steps: &Steps,
    rows: &LogicalPlan,
    most: usize,
) -> Result<(Vec<Cycle>, u64)> {
    let network = Network::load(state, steps).await?;
    let lists = network.lists(Heading::Along).await?;
    let names = &network.after_keys(&network.nodes, 1)[0];
    let mut is_shown = vec![false; network.size()];
    let (mut cycles, mut covered) = (Vec::new(), 0);
    let mut stream = exec::stream(state, rows).await?;
    while let Some(batch) = stream.try_next().await? {
        for (row, node) in network.find(&batch, 0)?.into_iter().enumerate() {
            if node == NO_ROW {
                continue;
            }
            if !is_shown[node as usize]
                && cycles.len() < most
                && let Some(nodes) = shortest_cycle(&lists, node, steps.lengths.least)
            {
                nodes
                    .iter()
                    .for_each(|&node| is_shown[node as usize] = true);
                cycles.push(Cycle {
                    row: one_row(&network, &batch, row)?,
                    nodes: take(names, &UInt32Array::from(nodes), None)?,
                });
            }
            covered += u64::from(is_shown[node as usize]);
        }
    }
    Ok((cycles, covered))
}

fn one_row(network: &Network, batch: &RecordBatch, row: usize) -> Result<Vec<ArrayRef>> {
    let place = UInt32Array::from(vec![row as u32]);
    Ok(take_arrays(network.after_keys(batch, 1), &place, None)?)
}

/// The nodes of a shortest walk from `start` back to it that has at `least` so many edges, and at least one.
fn shortest_cycle(lists: &Lists, start: u32, least: u32) -> Option<Vec<u32>> {
    // A walk's state is its last node, and its length as long as that matters.
    let (first, goal) = ((start, 0), (start, least.max(1)));
    let mut came_from = HashMap::default();
    let mut queue = VecDeque::from([first]);
    while !came_from.contains_key(&goal) {
        let (node, length) = queue.pop_front()?;
        for &next in lists.list(node).nodes() {
            let state = (next, goal.1.min(length + 1));
            came_from.entry(state).or_insert_with(|| {
                queue.push_back(state);
                (node, length)
            });
        }
    }
    let backwards = std::iter::successors(came_from.get(&goal), |state| came_from.get(*state));
    let mut nodes: Vec<u32> = backwards.map(|(node, _)| *node).collect();
    nodes.reverse();
    Some(nodes)
}
