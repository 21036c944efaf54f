//! Finds the nodes that sorted lists share.

use smallvec::SmallVec;

use crate::index::lists::{List, WIDTH};

/// From this ratio of lengths on, searching the longer list beats merging.
const LOPSIDED: usize = 16;
/// Lists up to this length are first compared all against all, which takes few vector instructions and no branch.
const SHORT: usize = 4 * WIDTH;

/// Calls `visit` with each node that is in both lists.
#[inline]
pub(super) fn of_two(a: List, b: List, mut visit: impl FnMut(u32)) {
    if are_short_and_disjoint(a, b) {
        return;
    }
    let (a, b) = (a.nodes(), b.nodes());
    let (short, long) = if a.len() <= b.len() { (a, b) } else { (b, a) };
    if short.len() * LOPSIDED < long.len() {
        let shared = short.iter().filter(|node| long.binary_search(node).is_ok());
        shared.copied().for_each(visit);
        return;
    }
    let (mut in_short, mut in_long) = (0, 0);
    while let (Some(&x), Some(&y)) = (short.get(in_short), long.get(in_long)) {
        if x == y {
            visit(x);
        }
        in_short += usize::from(x <= y);
        in_long += usize::from(y <= x);
    }
}

/// What fills up the last blocks can only make lists seem to share a node, never seem not to.
#[inline]
fn are_short_and_disjoint(a: List, b: List) -> bool {
    let (Some(a), Some(b)) = (a.blocks_up_to(SHORT), b.blocks_up_to(SHORT)) else {
        return false;
    };
    // All bits set in a lane is what a vector comparison gives.
    let mut equal = [0u32; WIDTH];
    for left in a {
        for right in b {
            for node in left {
                for lane in 0..WIDTH {
                    equal[lane] |= if *node == right[lane] { u32::MAX } else { 0 };
                }
            }
        }
    }
    equal == [0; WIDTH]
}

/// The nodes that are in all the lists.
pub(super) fn of_all(mut lists: SmallVec<[&[u32]; 4]>) -> impl Iterator<Item = u32> {
    lists.sort_unstable_by_key(|list| list.len());
    let shortest = lists.remove(0);
    let is_in_all = move |node: &u32| lists.iter().all(|list| list.binary_search(node).is_ok());
    shortest.iter().copied().filter(is_in_all)
}
