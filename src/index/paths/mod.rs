//! Decides paths of variable length on adjacency lists, without building their closure.
//!
//! The joins of a rule treat a path as one operator, which is asked one [`Question`]. `network` numbers the nodes and
//! reads the edges. Then:
//!
//! | question | method | time |
//! |---|---|---|
//! | which rows reach some target? | one `search` from all targets at once | linear |
//! | in which rows are both ends joined? | `components`; a `search` for what they leave open | linear for cycles and forests |
//! | which pairs are joined? | a `search` from each node of the smaller side | what those searches visit |
//!
//! `cycles` finds the cycles that a report shows.

mod answer;
mod components;
mod cycles;
mod network;
mod pairs;
mod search;
mod table;

pub(crate) use cycles::{Cycle, sample_cycles};
use datafusion::logical_expr::LogicalPlan;
pub(crate) use network::bytes_for_paths;
pub(crate) use table::plan_of;

use crate::rule::Lengths;

/// Where a path may go.
#[derive(Clone, Debug)]
pub(crate) struct Steps {
    /// The key of each node that a walk may pass.
    pub nodes: LogicalPlan,
    /// The key at which each edge starts, and then the key at which it ends. An edge may dangle.
    pub edges: LogicalPlan,
    /// How many columns a key has.
    pub key_width: usize,
    pub lengths: Lengths,
}

/// The columns of each plan are one or two keys, and then those that the answer has.
#[derive(Clone, Debug)]
pub(crate) enum Question {
    /// The rows in which a walk leads from the first key to the second.
    AreJoined { rows: LogicalPlan },
    /// The rows from whose key a walk leads to that of some target.
    ReachAny {
        rows: LogicalPlan,
        targets: LogicalPlan,
    },
    /// Each source with each target that it reaches. Of the rows that share a key, one is taken.
    Pairs {
        sources: LogicalPlan,
        targets: LogicalPlan,
    },
}
