//! Breadth-first search for the nodes at the end of walks of certain lengths.
//!
//! Up to the least length a walk may come back to a node, so each of those steps starts afresh. From then on the
//! shortest way to a node is as good as any, and each is visited once.

use crate::index::lists::Lists;
use crate::rule::Lengths;

/// What to do after a node has been reached.
pub(super) enum Next {
    GoOn,
    /// Nothing that is wanted lies beyond this node.
    TurnBack,
    Stop,
}

/// The memory of a search. The next one uses it again without clearing it.
#[derive(Default)]
pub(super) struct Search {
    /// A node has been seen if it has the current `stamp`.
    stamps: Vec<u32>,
    stamp: u32,
    frontier: Vec<u32>,
    following: Vec<u32>,
}

impl Search {
    /// Calls `visit` once for each node at which a walk from one of `starts` can end.
    pub fn run(
        &mut self,
        lists: &Lists,
        starts: &[u32],
        lengths: Lengths,
        mut visit: impl FnMut(u32) -> Next,
    ) {
        self.stamps.resize(lists.len(), 0);
        self.following.clear();
        self.forget();
        self.reach(starts);
        for _ in 0..lengths.least {
            if self.following.is_empty() {
                return;
            }
            self.forget();
            for at in 0..self.advance() {
                self.reach(lists.list(self.frontier[at]).nodes());
            }
        }
        let mut length = lengths.least;
        while !self.following.is_empty() {
            let may_go_on = lengths.most.is_none_or(|most| length < most);
            for at in 0..self.advance() {
                let node = self.frontier[at];
                match visit(node) {
                    Next::GoOn if may_go_on => self.reach(lists.list(node).nodes()),
                    Next::GoOn | Next::TurnBack => {}
                    Next::Stop => return,
                }
            }
            length += 1;
        }
    }

    /// For each node, whether such a walk can end there.
    pub fn reached(lists: &Lists, starts: &[u32], lengths: Lengths) -> Vec<bool> {
        let mut reached = vec![false; lists.len()];
        Self::default().run(lists, starts, lengths, |node| {
            reached[node as usize] = true;
            Next::GoOn
        });
        reached
    }

    /// Makes the following nodes the frontier, and returns how many there are.
    fn advance(&mut self) -> usize {
        std::mem::swap(&mut self.frontier, &mut self.following);
        self.following.clear();
        self.frontier.len()
    }

    fn reach(&mut self, nodes: &[u32]) {
        for &node in nodes {
            if std::mem::replace(&mut self.stamps[node as usize], self.stamp) != self.stamp {
                self.following.push(node);
            }
        }
    }

    fn forget(&mut self) {
        if self.stamp == u32::MAX {
            self.stamps.fill(0);
            self.stamp = 0;
        }
        self.stamp += 1;
    }
}
