//! What the violations of one round ask for. `matching` gathers it, and the steps of the round meet it.

use std::sync::Arc;

use datafusion::common::ScalarValue;
use itertools::Itertools;

use super::equality::Term;
use super::store::{Cell, Id};
use crate::rule::{Rule, VarId};

#[derive(Clone, Default)]
pub(super) struct Demands {
    pub merges: Vec<Link<Id>>,
    pub equalities: Vec<Link<Operand>>,
    pub targets: Vec<Target>,
    /// Violations of jobs that label.
    pub labels: Vec<Arc<Cause>>,
}

impl Demands {
    pub fn len(&self) -> usize {
        self.merges.len() + self.equalities.len() + self.targets.len() + self.labels.len()
    }

    pub fn extend(&mut self, more: Self) {
        self.merges.extend(more.merges);
        self.equalities.extend(more.equalities);
        self.targets.extend(more.targets);
        self.labels.extend(more.labels);
    }
}

/// A match that violates a job.
#[derive(Debug)]
pub(super) struct Cause {
    /// The job's position among all jobs.
    pub job: usize,
    pub rule: Arc<Rule>,
    pub binding: Vec<(VarId, Id)>,
}

impl Cause {
    /// A fix mentions only variables that its plans return.
    pub fn element(&self, var: VarId) -> Id {
        self.binding
            .iter()
            .find(|(bound, _)| *bound == var)
            .map_or(Id(-1), |(_, id)| *id)
    }

    /// Whether every variable is the same element.
    pub fn is_reflexive(&self) -> bool {
        self.binding.iter().map(|(_, id)| id).all_equal()
    }

    /// Identifies the violation, and orders it whichever plan finished first.
    pub fn sort_key(&self) -> (usize, &[(VarId, Id)]) {
        (self.job, &self.binding)
    }
}

/// Two things that a match forces together.
#[derive(Clone)]
pub(super) struct Link<T> {
    pub pair: [T; 2],
    pub cause: Arc<Cause>,
}

impl<T> Link<T> {
    pub fn new(pair: [T; 2], cause: &Arc<Cause>) -> Self {
        Self {
            pair,
            cause: Arc::clone(cause),
        }
    }
}

/// One side of an equality, for one match.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Operand {
    Cell(Cell),
    Placeholder(i64),
    Value(ScalarValue),
}

impl Operand {
    /// `term` for a match that binds each variable to its `element`, and for which the plan worked out `values`.
    pub fn of(term: &Term, element: impl Fn(VarId) -> Id, values: &[ScalarValue]) -> Self {
        match term {
            Term::Property(var, name) => Self::Cell(Cell::new(element(*var), name)),
            Term::Value(at) => Self::Value(values[*at].clone()),
        }
    }
}

/// A violation of a job that creates.
#[derive(Clone)]
pub(super) struct Target {
    pub cause: Arc<Cause>,
    /// What the plan worked out for it.
    pub values: Vec<ScalarValue>,
}

/// All that a target takes from its match. Matches that agree on it need one target between them.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Trigger {
    /// Both ends of each new edge; `None` for a new node.
    pub ends: Vec<Option<Id>>,
    /// Both sides of each equality; `None` for a property of a new element.
    pub operands: Vec<Option<Operand>>,
}
