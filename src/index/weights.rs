//! For each node, how many matches it has in the leaves that were folded into it.
//!
//! Sums and products stop at the largest number, and only a product with zero brings them down again. So a count below
//! that number is exact.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::BooleanBufferBuilder;
use datafusion::arrow::buffer::BooleanBuffer;
use futures::future::try_join_all;
use itertools::izip;

use super::budget::Lease;
use super::lists::Lists;
use super::snapshot::Snapshot;
use super::walk::Rows;
use crate::common::diagnostic::Result;
use crate::exec;
use crate::rule::VarId;

/// One task weighs this many nodes.
const PART: usize = 1 << 13;

pub(super) struct Weights {
    parts: Vec<Vec<u64>>,
    _lease: Lease,
}

/// The nodes at the far end of some lists.
struct Leaves {
    lists: Arc<Lists>,
    /// A leaf counts once for each edge that leads to it.
    counts_edges: bool,
    /// `None` for all nodes.
    allowed: Option<BooleanBuffer>,
    /// `None` if each weighs 1.
    weights: Option<Weights>,
}

impl Leaves {
    /// For each of `nodes`, the weight of its leaves. Each factor has a loop of its own, which is free of branches.
    fn sums(&self, nodes: Range<usize>) -> Vec<u64> {
        let (starts, leaves) = self.lists.joined(nodes);
        let lists = izip!(starts, &starts[1..]);
        if self.allowed.is_none() && self.weights.is_none() && !self.counts_edges {
            return lists.map(|(start, end)| u64::from(end - start)).collect();
        }
        let mut terms = match &self.weights {
            Some(weights) => leaves.iter().map(|&leaf| weights.of(leaf)).collect(),
            None => vec![1; leaves.len()],
        };
        if let Some(allowed) = &self.allowed {
            for (term, &leaf) in izip!(&mut terms, leaves) {
                *term *= u64::from(allowed.value(leaf as usize));
            }
        }
        let first = starts[0];
        if self.counts_edges {
            for (term, place) in izip!(&mut terms, first as usize..) {
                *term = term.saturating_mul(self.lists.edges_at(place).len() as u64);
            }
        }
        let sum = |(start, end): (&u32, &u32)| {
            let list = terms[(start - first) as usize..(end - first) as usize].iter();
            list.fold(0u64, |sum, term| sum.saturating_add(*term))
        };
        lists.map(sum).collect()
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
            lists,
            counts_edges,
            allowed: (allowed.count_set_bits() < allowed.len()).then(|| allowed.clone()),
            weights,
        });
        let weigh_part = |first: usize| {
            let leaves = Arc::clone(&leaves);
            exec::spawn(async move { Ok(leaves.sums(first..size.min(first + PART))) })
        };
        Ok(Self {
            parts: try_join_all((0..size).step_by(PART).map(weigh_part)).await?,
            _lease: lease,
        })
    }

    #[inline]
    pub fn of(&self, node: u32) -> u64 {
        self.parts[node as usize / PART][node as usize % PART]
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
        let mut nodes = BooleanBufferBuilder::new(self.parts.len() * PART);
        for part in &self.parts {
            nodes.append_buffer(&BooleanBuffer::collect_bool(part.len(), |at| part[at] > 0));
        }
        nodes.finish()
    }
}

/// For each of `rows`, how many bindings it stands for.
pub(super) fn products(rows: &Rows, weights: &[(VarId, Weights)]) -> Vec<u64> {
    let mut products = vec![1u64; rows.len];
    for (var, weights) in weights {
        for (product, &node) in izip!(&mut products, rows.column(*var)) {
            *product = product.saturating_mul(weights.of(node));
        }
    }
    products
}
