//! How hard to try. Every open question gets one effort before any gets the next, so a hard one starves no easy one.
//!
//! Efforts count work and not time. Unless the time runs out, an answer is therefore the same on every machine.

use Closing::{Chosen, Shared};
use Likeness::{Labels, Origin, Stripes};

/// The limits of one try at a question.
pub(super) struct Effort {
    /// Its place in [`EFFORTS`].
    pub level: usize,
    /// For each chase or search, in about the units of one step of matching. Only time limits the last effort.
    pub steps: Option<usize>,
    /// How many conflicts the solver may meet.
    pub conflicts: u64,
    /// How many elements may be added to those of the witnesses.
    pub elements: usize,
    /// How many values may be tried in vain.
    pub trials: usize,
    /// How deep a chase goes that may never end.
    pub depth: usize,
    /// The ways in which it then tries to close a finite model.
    pub closings: &'static [Closing],
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Closing {
    /// From this depth on, new elements that are alike are one.
    Shared(usize, Likeness),
    /// Nodes this deep are earlier nodes. The solver picks which.
    Chosen(usize),
}

/// Which new nodes are one. Edges are one if they are alike in the same way, and have the same ends.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Likeness {
    /// Those with the same labels. That gives the smallest model.
    Labels,
    /// The same, in three stripes by depth, so that no node is its own neighbour.
    Stripes,
    /// Those made for the same variable of the same rule, so that a node has few edges that it does not need.
    Origin,
}

pub(super) static EFFORTS: [Effort; 5] = [
    Effort {
        level: 0,
        steps: Some(2_000_000),
        conflicts: 1_000,
        elements: 300,
        trials: 300,
        depth: 1,
        closings: &[Shared(1, Labels)],
    },
    Effort {
        level: 1,
        steps: Some(10_000_000),
        conflicts: 5_000,
        elements: 1_000,
        trials: 1_500,
        depth: 2,
        closings: &[Shared(2, Labels), Shared(1, Stripes)],
    },
    Effort {
        level: 2,
        steps: Some(50_000_000),
        conflicts: 20_000,
        elements: 3_000,
        trials: 5_000,
        depth: 4,
        closings: &[Shared(1, Origin), Chosen(1)],
    },
    Effort {
        level: 3,
        steps: Some(250_000_000),
        conflicts: 20_000,
        elements: 6_000,
        trials: 10_000,
        depth: 8,
        closings: &[Shared(2, Origin), Chosen(2), Chosen(3)],
    },
    Effort {
        level: 4,
        steps: None,
        conflicts: 20_000,
        elements: 6_000,
        trials: 30_000,
        depth: 64,
        closings: &[
            Shared(1, Labels),
            Chosen(1),
            Chosen(2),
            Chosen(3),
            Chosen(5),
            Chosen(9),
        ],
    },
];

impl Effort {
    pub fn is_last(&self) -> bool {
        self.level + 1 == EFFORTS.len()
    }
}
