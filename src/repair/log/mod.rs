//! What the chase changed and what it could not, each with its rule and match.

mod rows;

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use datafusion::common::ScalarValue;
use itertools::Itertools;

use super::demands::Cause;
use super::store::{Cell, Id};

#[derive(Clone, Default)]
pub(super) struct Log {
    pub changes: Vec<Change>,
    /// Those of the latest round.
    pub conflicts: Vec<Conflict>,
    /// How many rows it takes to list them.
    conflict_rows: usize,
    /// How many of the changes created an element.
    pub created: u64,
    /// How often a majority has replaced each value.
    pub overwrites: HashMap<Cell, usize>,
    /// The match that first called for each placeholder.
    pub placeholder_causes: HashMap<i64, Arc<Cause>>,
}

#[derive(Clone)]
pub(super) struct Change {
    round: u32,
    pub kind: ChangeKind,
    pub element: Id,
    cause: Arc<Cause>,
}

#[derive(Clone)]
pub(super) enum ChangeKind {
    /// Into this element.
    Merge(Id),
    Set {
        property: String,
        old: Option<ScalarValue>,
        new: ScalarValue,
    },
    Relabel {
        old: String,
        new: String,
    },
    Create,
    /// A placeholder has become this made-up value.
    Mark {
        property: String,
        new: ScalarValue,
    },
}

impl ChangeKind {
    pub fn relabel(old: &BTreeSet<String>, new: &BTreeSet<String>) -> Self {
        Self::Relabel {
            old: labels_text(old),
            new: labels_text(new),
        }
    }
}

#[derive(Clone)]
pub(super) struct Conflict {
    pub kind: ConflictKind,
    cause: Arc<Cause>,
    /// The jobs that take part.
    pub jobs: Vec<usize>,
    parties: Vec<Party>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum ConflictKind {
    /// Different values are forced equal.
    Values,
    /// Elements with different labels are forced to be one.
    Labels,
    /// The column cannot hold the value.
    Type,
    /// The violation has no fix.
    Requirement,
    /// No value ever reached a placeholder.
    Unfilled,
}

impl ConflictKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Values => "values",
            Self::Labels => "labels",
            Self::Type => "type",
            Self::Requirement => "requirement",
            Self::Unfilled => "unfilled",
        }
    }
}

/// An element in a conflict, or without one, a value that a rule asks for.
#[derive(Clone, Default)]
pub(super) struct Party {
    pub element: Option<Id>,
    pub property: Option<String>,
    pub value: Option<ScalarValue>,
}

impl Party {
    pub fn holding(element: Id, property: &str, value: Option<ScalarValue>) -> Self {
        Self {
            element: Some(element),
            property: Some(property.into()),
            value,
        }
    }
}

/// Labels as a pattern spells them.
pub(super) fn labels_text(labels: &BTreeSet<String>) -> String {
    labels.iter().join("&")
}

impl Log {
    pub fn change(&mut self, round: u32, kind: ChangeKind, element: Id, cause: &Arc<Cause>) {
        if matches!(kind, ChangeKind::Create) {
            self.created += 1;
        }
        self.changes.push(Change {
            round,
            kind,
            element,
            cause: Arc::clone(cause),
        });
    }

    /// The job of `cause` takes part, and so do `other_jobs`.
    pub fn conflict(
        &mut self,
        kind: ConflictKind,
        cause: &Arc<Cause>,
        other_jobs: &[usize],
        parties: Vec<Party>,
    ) {
        self.conflict_rows += parties.len().max(1);
        let mut jobs = vec![cause.job];
        jobs.extend(other_jobs);
        self.conflicts.push(Conflict {
            kind,
            cause: Arc::clone(cause),
            jobs,
            parties,
        });
    }

    pub fn forget_conflicts(&mut self) {
        self.conflicts.clear();
        self.conflict_rows = 0;
    }

    /// How many rows it takes to list the changes and the conflicts.
    pub fn rows(&self) -> usize {
        self.changes.len() + self.conflict_rows
    }

    pub fn unmet_requirement(&mut self, cause: &Arc<Cause>) {
        self.conflict(ConflictKind::Requirement, cause, &[], vec![]);
    }

    /// The cells that are party to a conflict.
    pub fn disputed_cells(&self) -> impl Iterator<Item = Cell> {
        let parties = self.conflicts.iter().flat_map(|conflict| &conflict.parties);
        parties.filter_map(|party| Some(Cell::new(party.element?, party.property.as_ref()?)))
    }

    /// Orders the conflicts by their matches. An unmet requirement that several plans found is kept once.
    pub fn tidy_conflicts(&mut self) {
        self.conflicts
            .sort_by(|a, b| a.cause.sort_key().cmp(&b.cause.sort_key()));
        self.conflicts.dedup_by(|a, b| {
            a.parties.is_empty() && b.parties.is_empty() && a.cause.sort_key() == b.cause.sort_key()
        });
    }
}
