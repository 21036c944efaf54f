//! Splits a rule into jobs, one for each conjunct of its requirement, and works out how each is fixed.

use std::collections::BTreeSet;
use std::sync::Arc;

use foldhash::HashSet;
use itertools::Itertools;

use super::blueprint::{self, Blueprint, definite_labels};
use super::computed::Computed;
use super::demands::{Cause, Demands, Trigger};
use super::directory::Topic;
use super::equality::{Term, as_equality};
use crate::common::parameters::Parameters;
use crate::rule::{Element, Expr, Kind, Lookup, Query, Rule, VarId, reduce};

pub(super) struct Job {
    /// The rule, cut down to this requirement.
    pub rule: Arc<Rule>,
    pub fix: Fix,
    /// What the plan works out for each violation.
    pub values: Computed,
    /// What it reads.
    pub topics: BTreeSet<Topic>,
    /// It has seen every change up to this round. `None` until it has dealt with the whole graph once.
    pub seen: Option<u32>,
    /// It took part in a conflict in the last round, and has to make all its demands again.
    pub has_conflicts: bool,
    /// Those demands, if they are known. They stand until something that it reads changes.
    pub standing: Option<Demands>,
    /// The violations for which it has no fix, as of when it was last matched.
    pub unmet: Vec<Arc<Cause>>,
    /// The targets that it has created.
    pub fired: HashSet<Trigger>,
}

pub(super) enum Fix {
    Merge(VarId, VarId),
    Equate(Term, Term),
    Create(Blueprint),
    /// Gives an element these labels too.
    Label(VarId, BTreeSet<String>),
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

    fn new(rule: &Rule, requirement: &Expr, fix: Fix, values: Computed) -> Self {
        let rule = Rule {
            requirement: requirement.clone(),
            ..rule.clone()
        };
        Self {
            topics: Topic::read_by(&rule),
            rule: Arc::new(rule),
            fix,
            values,
            seen: None,
            has_conflicts: false,
            standing: None,
            unmet: vec![],
            fired: HashSet::default(),
        }
    }

    /// The jobs for a `requirement` that is `EXISTS { target }`.
    fn for_target(rule: &Rule, requirement: &Expr, target: &Query) -> Vec<Job> {
        let mut values = Computed::default();
        let Some(draft) = blueprint::draft(rule, target, &mut values) else {
            return vec![Self::new(rule, requirement, Fix::None, Computed::default())];
        };
        // What a target says of outer variables alone is required in its own right, and must hold first.
        let mut jobs = Vec::new();
        for condition in &draft.outer_conditions {
            jobs.extend(Self::without_creating(rule, condition));
        }
        if draft.blueprint.element_count() == 0 && draft.blueprint.equalities.is_empty() {
            return jobs;
        }
        let guarded = with_premises(rule, draft.outer_conditions);
        let fix = Fix::Create(draft.blueprint);
        jobs.push(Self::new(&guarded, requirement, fix, values));
        jobs
    }

    /// `None` if the requirement always holds.
    #[deny(clippy::wildcard_enum_match_arm)]
    fn without_creating(rule: &Rule, requirement: &Expr) -> Option<Job> {
        let mut values = Computed::default();
        if let Some((var, labels)) = required_labels(rule, requirement) {
            return Some(Self::new(
                rule,
                requirement,
                Fix::Label(var, labels),
                values,
            ));
        }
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

    /// Whether it makes elements, or gives them labels.
    pub fn adds_to_patterns(&self) -> bool {
        matches!(self.fix, Fix::Create(_) | Fix::Label(..))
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

    /// The properties that it may bring into being.
    pub fn properties_written(&self) -> impl Iterator<Item = &String> {
        let terms = match &self.fix {
            Fix::Equate(a, b) => vec![a, b],
            Fix::Create(blueprint) => blueprint.equalities.iter().flatten().collect(),
            Fix::Merge(..) | Fix::Label(..) | Fix::None => vec![],
        };
        terms.into_iter().filter_map(|term| match term {
            Term::Property(_, name) => Some(name),
            Term::Value(_) => None,
        })
    }

    /// Likewise the labels.
    pub fn labels_written(&self) -> Vec<(Element, &String)> {
        match &self.fix {
            Fix::Create(blueprint) => blueprint.labels().collect(),
            Fix::Label(var, labels) => {
                let element = self.rule.variables[*var].element;
                labels.iter().map(|label| (element, label)).collect()
            }
            Fix::Merge(..) | Fix::Equate(..) | Fix::None => vec![],
        }
    }

    /// Whether a match that has not changed stays satisfied when other elements gain values, edges or twins.
    pub fn is_monotone(&self) -> bool {
        let Rule {
            query, requirement, ..
        } = self.rule.as_ref();
        let looks_beyond_match = |expr: &Expr| expr.variables().any(|var| !query.has(var));
        if query.conditions().any(looks_beyond_match) {
            return false;
        }
        if !looks_beyond_match(requirement) {
            return true;
        }
        // A value that was picked is looked at again once it is stored, since storing may round it.
        matches!(self.fix, Fix::Create(_))
            && !self.values.has_choices()
            && requirement.descendants().all(survives_gains)
    }
}

/// The element of the match and its labels, if `requirement` is `EXISTS { (x:A) }` or `x:A`.
fn required_labels(rule: &Rule, requirement: &Expr) -> Option<(VarId, BTreeSet<String>)> {
    let (var, options) = if let Kind::Lookup(Lookup::HasLabels(var, formula), _) = &requirement.kind
    {
        (*var, formula.as_options()?)
    } else {
        let target = requirement.as_exists()?;
        let node = target.mentions().exactly_one().ok()?;
        let is_bare = *target == Query::of_labels(node.var, node.labels.clone());
        is_bare.then(|| (node.var, node.labels.clone()))?
    };
    let labels = definite_labels(&options)?;
    rule.query.has(var).then_some((var, labels))
}

/// `rule`, for only those matches that also meet `premises`.
pub(super) fn with_premises(rule: &Rule, premises: Vec<Expr>) -> Rule {
    let mut rule = rule.clone();
    let written = rule.query.condition.take();
    rule.query.condition = Expr::all(written.into_iter().chain(premises).collect());
    rule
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
