//! Answers the questions that keep some of the rows which they are given.

use std::sync::Arc;

use datafusion::arrow::array::{BooleanArray, RecordBatch};
use itertools::{Itertools, izip};

use super::components::Components;
use super::network::{Heading, Network};
use super::search::{Next, Search};
use crate::common::diagnostic::Result;
use crate::index::code_table::NO_ROW;

/// A search for up to so many nodes turns back wherever the components rule them all out.
const FEW_TARGETS: usize = 4;

/// What has been worked out for all rows.
pub(super) enum Sieve {
    /// For each node, whether it reaches a target.
    ReachAny(Vec<bool>),
    AreJoined(Components),
}

impl Sieve {
    pub async fn reaching_any(network: &Network, targets: &RecordBatch) -> Result<Self> {
        let mut targets = network.find(targets, 0)?;
        targets.retain(|node| *node != NO_ROW);
        let lists = network.lists(Heading::Against).await?;
        let reached = Search::reached(&lists, &targets, network.lengths);
        Ok(Self::ReachAny(reached))
    }

    pub async fn joined(network: &Network) -> Result<Self> {
        let lists = network.lists(Heading::Along).await?;
        Ok(Self::AreJoined(Components::new(lists)))
    }

    /// How many keys a row has before its other columns.
    pub fn keys(&self) -> usize {
        match self {
            Self::ReachAny(_) => 1,
            Self::AreJoined(_) => 2,
        }
    }

    pub async fn passing(
        &self,
        network: &Arc<Network>,
        rows: &RecordBatch,
        search: &mut Search,
    ) -> Result<BooleanArray> {
        let starts = network.find(rows, 0)?;
        let verdicts: Vec<bool> = match self {
            Self::ReachAny(reaches) => {
                let passes = |&node: &u32| node != NO_ROW && reaches[node as usize];
                starts.iter().map(passes).collect()
            }
            Self::AreJoined(components) => {
                let pairs = izip!(starts, network.find(rows, 1)?).collect_vec();
                are_joined(network, components, &pairs, search).await?
            }
        };
        Ok(verdicts.into())
    }
}

/// A pair that takes a search.
struct Open {
    start: u32,
    target: u32,
    row: usize,
}

async fn are_joined(
    network: &Network,
    components: &Components,
    pairs: &[(u32, u32)],
    search: &mut Search,
) -> Result<Vec<bool>> {
    let mut verdicts = vec![false; pairs.len()];
    let mut open = Vec::new();
    for (row, &(start, target)) in pairs.iter().enumerate() {
        match at_a_glance(network, components, start, target) {
            Some(verdict) => verdicts[row] = verdict,
            None => open.push(Open { start, target, row }),
        }
    }
    if open.is_empty() {
        return Ok(verdicts);
    }
    log::debug!("a path is searched for");

    // One search serves all the pairs that start at one node, so it starts from the side that has fewer.
    let starts = open.iter().map(|pair| pair.start).unique().count();
    let targets = open.iter().map(|pair| pair.target).unique().count();
    let mut heading = Heading::Along;
    if targets < starts {
        heading = Heading::Against;
        for pair in &mut open {
            std::mem::swap(&mut pair.start, &mut pair.target);
        }
    }
    let may_lead_to = |node: u32, target: u32| match heading {
        Heading::Along => components.reaches(node, target) != Some(false),
        Heading::Against => components.reaches(target, node) != Some(false),
    };
    let lists = network.lists(heading).await?;
    open.sort_unstable_by_key(|pair| (pair.start, pair.target));
    for group in open.chunk_by(|a, b| a.start == b.start) {
        tokio::task::consume_budget().await;
        let mut missing = group.len();
        search.run(&lists, &[group[0].start], network.lengths, |node| {
            let first = group.partition_point(|pair| pair.target < node);
            for pair in group[first..].iter().take_while(|pair| pair.target == node) {
                verdicts[pair.row] = true;
                missing -= 1;
            }
            let is_promising = |pair: &Open| may_lead_to(node, pair.target);
            if missing == 0 {
                Next::Stop
            } else if group.len() > FEW_TARGETS || group.iter().any(is_promising) {
                Next::GoOn
            } else {
                Next::TurnBack
            }
        });
    }
    Ok(verdicts)
}

fn at_a_glance(
    network: &Network,
    components: &Components,
    start: u32,
    target: u32,
) -> Option<bool> {
    let (least, is_unbounded) = (network.lengths.least, network.lengths.most.is_none());
    if start.max(target) == NO_ROW {
        return Some(false);
    }
    if start == target && least == 0 {
        return Some(true);
    }
    if components.share_a_cycle(start, target) {
        return is_unbounded.then_some(true);
    }
    match components.reaches(start, target)? {
        true if start != target => (is_unbounded && least <= 1).then_some(true),
        _ => Some(false),
    }
}
