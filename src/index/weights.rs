//! For each node, how many matches it has in the leaves that were folded into it.
//!
//! Sums and products stop at the largest number, and only a product with zero brings them down again. So a count below
//! that number is exact.

use std::sync::Arc;

use datafusion::arrow::buffer::BooleanBuffer;
use futures::future::try_join_all;
use itertools::izip;

use super::budget::Lease;
use super::lists::Lists;
use super::snapshot::Snapshot;
use crate::common::diagnostic::Result;
use crate::exec;

/// One task weighs two to the power of this many nodes.
const PART_BITS: u32 = 15;
const PART: usize = 1 << PART_BITS;

pub(super) struct Weights {
    parts: Vec<Vec<u64>>,
    _lease: Lease,
}

/// The nodes at the far end of some lists.
struct Leaves {
    /// `None` for all nodes.
    allowed: Option<BooleanBuffer>,
    /// `None` if each weighs 1.
    weights: Option<Weights>,
}

impl Leaves {
    fn weight(&self, node: u32) -> u64 {
        let allowed = self.allowed.as_ref();
        let is_allowed = allowed.is_none_or(|nodes| nodes.value(node as usize));
        u64::from(is_allowed) * self.weights.as_ref().map_or(1, |all| all.of(node))
    }

    fn sum_at(&self, node: u32, lists: &Lists, counts_edges: bool) -> u64 {
        let neighbours = lists.neighbours(node);
        let weights = neighbours.iter().map(|&leaf| self.weight(leaf));
        if counts_edges {
            izip!(weights, lists.edges_at(node))
                .map(|(weight, edges)| weight.saturating_mul(edges.len() as u64))
                .fold(0, u64::saturating_add)
        } else if self.allowed.is_none() && self.weights.is_none() {
            neighbours.len() as u64
        } else {
            weights.fold(0, u64::saturating_add)
        }
    }
}

impl Weights {
    /// For each node, the sum of the weights of its `allowed` neighbours. With `counts_edges`, once for each edge.
    pub async fn summed(
        snapshot: &Snapshot,
        lists: Arc<Lists>,
        counts_edges: bool,
        allowed: &BooleanBuffer,
        weights: Option<Weights>,
    ) -> Result<Self> {
        let size = lists.len();
        let lease = snapshot.lease(size * size_of::<u64>())?;
        let leaves = Arc::new(Leaves {
            allowed: (allowed.count_set_bits() < allowed.len()).then(|| allowed.clone()),
            weights,
        });
        let weigh_part = |first: usize| {
            let (lists, leaves) = (Arc::clone(&lists), Arc::clone(&leaves));
            exec::spawn(async move {
                let nodes = first as u32..size.min(first + PART) as u32;
                let sums = nodes.map(|node| leaves.sum_at(node, &lists, counts_edges));
                Ok(sums.collect())
            })
        };
        Ok(Self {
            parts: try_join_all((0..size).step_by(PART).map(weigh_part)).await?,
            _lease: lease,
        })
    }

    pub fn of(&self, node: u32) -> u64 {
        self.parts[(node >> PART_BITS) as usize][node as usize % PART]
    }

    pub fn times(mut self, other: Option<Self>) -> Self {
        let factors = other.iter().flat_map(|other| &other.parts);
        for (part, factors) in izip!(&mut self.parts, factors) {
            for (weight, factor) in izip!(part, factors) {
                *weight = weight.saturating_mul(*factor);
            }
        }
        self
    }

    pub fn above_zero(&self) -> BooleanBuffer {
        let size = self.parts.iter().map(Vec::len).sum();
        BooleanBuffer::collect_bool(size, |node| self.of(node as u32) > 0)
    }
}
