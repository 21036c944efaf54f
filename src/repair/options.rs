//! What the caller can choose about a chase: its rules, its policy on conflicts and its budgets.

use std::fmt;
use std::time::Duration;

/// What the chase does where different values or labels are forced together.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum OnConflict {
    /// Leave those elements as they are, and list them.
    #[default]
    Report,
    /// Stop, and give no graph.
    Fail,
    /// Take the value of a strict majority, and list the ties.
    Majority,
}

/// How to run a chase. The default is every rule, and conflicts reported.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct ChaseOptions {
    pub(crate) rules: Vec<String>,
    pub(super) on_conflict: OnConflict,
    pub(super) multi_label: bool,
    pub(super) max_rounds: Option<u32>,
    pub(super) max_created: Option<u64>,
    pub(super) placeholders: bool,
    pub(crate) timeout: Option<Duration>,
}

impl ChaseOptions {
    /// Enforces this rule, and others named the same way, instead of all.
    pub fn rule(mut self, name: impl Into<String>) -> Self {
        self.rules.push(name.into());
        self
    }

    /// What to do about conflicts.
    pub fn on_conflict(self, on_conflict: OnConflict) -> Self {
        Self {
            on_conflict,
            ..self
        }
    }

    /// Lets an element have several labels: it gets those that a rule requires, and merged nodes keep all theirs.
    pub fn multi_label(self, multi_label: bool) -> Self {
        Self {
            multi_label,
            ..self
        }
    }

    /// Gives absent values that must be equal, and that nothing fills, a marked value such as `_:1`. Otherwise they
    /// are a conflict.
    pub fn placeholders(self, placeholders: bool) -> Self {
        Self {
            placeholders,
            ..self
        }
    }

    /// The most rounds that may change the graph. Rules that are not weakly acyclic get 50 by default.
    pub fn max_rounds(self, rounds: u32) -> Self {
        Self {
            max_rounds: Some(rounds),
            ..self
        }
    }

    /// The most nodes and edges to create. Rules that are not weakly acyclic get a million by default.
    pub fn max_created(self, elements: u64) -> Self {
        Self {
            max_created: Some(elements),
            ..self
        }
    }

    /// The time by which the chase stops. If that is too short to read the graph, there is no result.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self {
            timeout: Some(timeout),
            ..self
        }
    }
}

/// A budget that has been used up. It displays as the reason why the chase stopped.
#[derive(Clone, Copy)]
pub(super) enum Budget {
    Rounds(u32),
    NewElements(u64),
    Time,
}

impl fmt::Display for Budget {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Rounds(most) => write!(f, "the budget of {most} rounds was reached"),
            Self::NewElements(most) => write!(f, "the budget of {most} new elements was reached"),
            Self::Time => f.write_str("the time ran out"),
        }
    }
}
