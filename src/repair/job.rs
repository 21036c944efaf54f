//! Splits a rule into jobs, one for each conjunct of its requirement, and works out how each is fixed.

use std::collections::HashSet;
use std::sync::Arc;

use super::blueprint::{self, Blueprint};
use super::demands::Trigger;
use super::equality::{Term, as_equality};
use crate::common::parameters::Parameters;
use crate::plan::Assignment;
use crate::rule::{Element, Expr, Kind, Query, Rule, VarId, reduce};

pub(super) struct Job {
    /// The rule, cut down to this requirement.
    pub rule: Arc<Rule>,
    pub fix: Fix,
    /// What the plan works out for each violation.
    pub values: Vec<Assignment>,
    /// It has seen every change up to this round. `None` until it has dealt with the whole graph once.
    pub seen: Option<u32>,
    /// It took part in a conflict in the last round, and has to match everything to find that again.
    pub has_conflicts: bool,
    /// The targets that it has created.
    pub fired: HashSet<Trigger>,
}

pub(super) enum Fix {
    Merge(VarId, VarId),
    Equate(Term, Term),
    Create(Blueprint),
    /// The requirement names no single fix.
    None,
}

impl Job {
    pub fn all(rule: &Rule, parameters: &Parameters) -> Vec<Job> {
        let without_show = Rule {
            shown: vec![],
            ..rule.clone()
        };
        let reduced = reduce::for_chase(&without_show, parameters);
        reduced.iter().flat_map(Self::of_conjuncts).collect()
    }

    fn of_conjuncts(rule: &Rule) -> Vec<Job> {
        let mut jobs = Vec::new();
        for conjunct in rule.requirement.conjuncts() {
            match conjunct.as_exists() {
                Some(target) => jobs.extend(Self::for_target(rule, conjunct, target)),
                None => jobs.extend(Self::without_creating(rule, conjunct)),
            }
        }
        jobs
    }

    fn new(rule: &Rule, requirement: &Expr, fix: Fix, values: Vec<Assignment>) -> Self {
        Self {
            rule: Arc::new(Rule {
                requirement: requirement.clone(),
                ..rule.clone()
            }),
            fix,
            values,
            seen: None,
            has_conflicts: false,
            fired: HashSet::new(),
        }
    }

    /// The jobs for a `requirement` that is `EXISTS { target }`.
    fn for_target(rule: &Rule, requirement: &Expr, target: &Query) -> Vec<Job> {
        let mut values = Vec::new();
        let Some(draft) = blueprint::draft(rule, target, &mut values) else {
            return vec![Self::new(rule, requirement, Fix::None, values)];
        };
        // What a target says of outer variables alone is required in its own right, and must hold first.
        let mut jobs = Vec::new();
        for condition in &draft.outer_conditions {
            jobs.extend(Self::without_creating(rule, condition));
        }
        let guarded = with_premises(rule, draft.outer_conditions);
        let fix = Fix::Create(draft.blueprint);
        jobs.push(Self::new(&guarded, requirement, fix, values));
        jobs
    }

    /// `None` if the requirement always holds.
    #[deny(clippy::wildcard_enum_match_arm)]
    fn without_creating(rule: &Rule, requirement: &Expr) -> Option<Job> {
        let mut values = Vec::new();
        let fix = match &requirement.kind {
            Kind::Bool(true) => return None,
            Kind::Same(a, b) => Fix::Merge(*a, *b),
            Kind::Null
            | Kind::Bool(false)
            | Kind::Number(_)
            | Kind::Text(_)
            | Kind::Property(..)
            | Kind::Exists(_)
            | Kind::Not(_)
            | Kind::And(_)
            | Kind::Or(_)
            | Kind::Compare(..)
            | Kind::IsNull(_)
            | Kind::In(..)
            | Kind::Arithmetic(..)
            | Kind::Call(..)
            | Kind::Sql(..)
            | Kind::Aggregate(_)
            | Kind::Lookup(..) => match as_equality(requirement) {
                Some(sides) => {
                    let [a, b] = Term::pair(sides, &mut values);
                    Fix::Equate(a, b)
                }
                None => Fix::None,
            },
        };
        Some(Self::new(rule, requirement, fix, values))
    }

    pub fn creates(&self) -> bool {
        matches!(self.fix, Fix::Create(_))
    }

    /// Whether it can tell two parallel edges apart: it has a named edge in its `MATCH`, compares one, or counts.
    pub fn names_an_edge(&self) -> bool {
        let rule = &self.rule;
        let is_named_edge = |var: VarId| {
            let variable = &rule.variables[var];
            variable.element == Element::Edge && variable.name.is_some()
        };
        let compares_edges =
            |expr: &Expr| matches!(expr.kind, Kind::Same(a, _) if is_named_edge(a));
        let counts = |expr: &Expr| matches!(expr.kind, Kind::Aggregate(_));
        rule.query.variables().any(is_named_edge)
            || rule
                .expressions()
                .any(|expr| compares_edges(expr) || counts(expr))
    }

    /// The properties and labels that it may bring into being.
    pub fn names_written(&self) -> Vec<String> {
        let property = |term: &Term| match term {
            Term::Property(_, name) => Some(name.clone()),
            Term::Value(_) => None,
        };
        match &self.fix {
            Fix::Equate(a, b) => [a, b].into_iter().filter_map(property).collect(),
            Fix::Create(blueprint) => {
                let properties = blueprint.equalities.iter().flatten().filter_map(property);
                properties.chain(blueprint.labels().cloned()).collect()
            }
            Fix::Merge(..) | Fix::None => vec![],
        }
    }

    /// Whether a match that has not changed stays satisfied when other elements gain values, edges or twins.
    pub fn is_monotone(&self) -> bool {
        // Only an `EXISTS` looks at other elements than those of the match.
        if self.rule.query.condition.as_ref().is_some_and(has_exists) {
            return false;
        }
        let requirement = &self.rule.requirement;
        if !has_exists(requirement) {
            return true;
        }
        self.creates() && requirement.descendants().all(survives_gains)
    }
}

/// `rule`, for only those matches that also meet `premises`.
pub(super) fn with_premises(rule: &Rule, premises: Vec<Expr>) -> Rule {
    let mut rule = rule.clone();
    let written = rule.query.condition.take();
    rule.query.condition = Expr::all(written.into_iter().chain(premises).collect());
    rule
}

fn has_exists(expr: &Expr) -> bool {
    expr.descendants().any(|inner| inner.as_exists().is_some())
}

/// Whether the form of `expr`, its operands aside, stays true when the graph gains values, edges or twins.
#[deny(clippy::wildcard_enum_match_arm)]
fn survives_gains(expr: &Expr) -> bool {
    match expr.kind {
        Kind::Null
        | Kind::Bool(_)
        | Kind::Number(_)
        | Kind::Text(_)
        | Kind::Property(..)
        | Kind::Compare(..)
        | Kind::And(_)
        | Kind::Same(..)
        | Kind::Exists(_) => true,
        Kind::Not(_)
        | Kind::Or(_)
        | Kind::IsNull(_)
        | Kind::In(..)
        | Kind::Arithmetic(..)
        | Kind::Call(..)
        | Kind::Sql(..)
        | Kind::Aggregate(_)
        | Kind::Lookup(..) => expr.is_constant(),
    }
}
