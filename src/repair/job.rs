//! Splits a rule into jobs, one for each conjunct of its requirement, and works out how each is fixed.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use itertools::Itertools;

use super::create::Trigger;
use crate::common::name::Name;
use crate::common::sets::SparseSets;
use crate::rule::{Comparison, Element, Expr, Kind, Mention, Path, Query, Rule, VarId};

pub(super) struct Job {
    /// The rule, cut down to this requirement.
    pub rule: Arc<Rule>,
    pub fix: Fix,
    /// What the plan works out for each violation.
    pub values: Vec<Expr>,
    /// It has seen every change up to this round.
    pub seen: Option<u32>,
    pub has_conflicts: bool,
    /// The targets that it has created.
    pub fired: HashSet<Trigger>,
}

pub(super) enum Fix {
    Merge(VarId, VarId),
    Equate(Side, Side),
    Create(Blueprint),
    /// The requirement names no single fix.
    None,
}

#[derive(Clone, PartialEq)]
pub(super) enum Side {
    Property(VarId, String),
    /// One of [`Job::values`].
    Value(usize),
}

/// The elements to create for a target.
#[derive(Default)]
pub(super) struct Blueprint {
    pub nodes: Vec<(VarId, BTreeSet<String>)>,
    pub edges: Vec<NewEdge>,
    pub equalities: Vec<[Side; 2]>,
}

pub(super) struct NewEdge {
    pub var: VarId,
    pub labels: BTreeSet<String>,
    pub ends: [VarId; 2],
    pub directed: bool,
}

/// The variables that `expr` mentions.
fn variables(expr: &Expr) -> impl Iterator<Item = VarId> {
    expr.descendants().flat_map(|inner| match &inner.kind {
        Kind::Property(var, _) => vec![*var],
        Kind::Same(a, b) => vec![*a, *b],
        Kind::Exists(query) => query.mentions().map(|mention| mention.var).collect(),
        _ => vec![],
    })
}

/// The two sides of the equality that `expr` amounts to. A property that must be present equals itself.
fn as_equality(expr: &Expr) -> Option<[Expr; 2]> {
    let truth = |value: bool| Expr::new(Kind::Bool(value));
    let sides = match &expr.kind {
        Kind::Compare(Comparison::Eq, a, b) => [a.as_ref().clone(), b.as_ref().clone()],
        Kind::In(value, list) if list.len() == 1 => [value.as_ref().clone(), list[0].clone()],
        Kind::Not(inner) => match &inner.kind {
            Kind::IsNull(value) => [value.as_ref().clone(), value.as_ref().clone()],
            Kind::Compare(Comparison::Ne, a, b) => [a.as_ref().clone(), b.as_ref().clone()],
            _ => [inner.as_ref().clone(), truth(false)],
        },
        _ => [expr.clone(), truth(true)],
    };
    sides
        .iter()
        .any(|side| matches!(side.kind, Kind::Property(..)))
        .then_some(sides)
}

impl Job {
    pub fn all(rule: &Arc<Rule>) -> Vec<Job> {
        let mut jobs = Vec::new();
        rule.requirement
            .conjuncts()
            .iter()
            .for_each(|conjunct| Self::add(rule, conjunct, true, &mut jobs));
        jobs
    }

    fn add(rule: &Rule, requirement: &Expr, may_create: bool, jobs: &mut Vec<Job>) {
        let mut own = Rule {
            requirement: requirement.clone(),
            ..rule.clone()
        };
        let mut values = Vec::new();
        let fix = match (&requirement.kind, as_equality(requirement)) {
            (Kind::Bool(true), _) => return,
            (Kind::Same(a, b), _) => Fix::Merge(*a, *b),
            (_, Some(sides)) => {
                let [a, b] = sides.map(|side| side_of(side, &mut values));
                Fix::Equate(a, b)
            }
            (Kind::Exists(target), _) if may_create => {
                match Drafting::draft(rule, target, &mut values) {
                    // What a target says of outer variables alone is required in its own right, and must hold first.
                    Some((blueprint, outer)) => {
                        outer
                            .iter()
                            .for_each(|condition| Self::add(rule, condition, false, jobs));
                        own.query.condition = Expr::all(
                            own.query
                                .condition
                                .take()
                                .into_iter()
                                .chain(outer)
                                .collect(),
                        );
                        Fix::Create(blueprint)
                    }
                    None => Fix::None,
                }
            }
            _ => Fix::None,
        };
        jobs.push(Job {
            rule: Arc::new(own),
            fix,
            values,
            seen: None,
            has_conflicts: false,
            fired: HashSet::new(),
        });
    }

    pub fn creates(&self) -> bool {
        matches!(self.fix, Fix::Create(_))
    }

    pub fn names_an_edge(&self) -> bool {
        let is_told_apart = |var: VarId| {
            self.rule.variables[var].element == Element::Edge
                && self.rule.variables[var].name.is_some()
        };
        self.rule
            .query
            .mentions()
            .any(|mention| is_told_apart(mention.var))
            || self
                .rule
                .expressions()
                .any(|expr| matches!(expr.kind, Kind::Same(a, _) if is_told_apart(a)))
    }

    /// The labels and properties that it may bring into being.
    pub fn names_written(&self) -> Vec<String> {
        let (sides, labels) = match &self.fix {
            Fix::Equate(a, b) => (vec![a, b], vec![]),
            Fix::Create(blueprint) => {
                let labels = blueprint
                    .nodes
                    .iter()
                    .map(|(_, labels)| labels)
                    .chain(blueprint.edges.iter().map(|edge| &edge.labels));
                (
                    blueprint.equalities.iter().flatten().collect(),
                    labels.flatten().collect(),
                )
            }
            _ => (vec![], vec![]),
        };
        let properties = sides.into_iter().filter_map(|side| {
            if let Side::Property(_, name) = side {
                Some(name)
            } else {
                None
            }
        });
        properties.chain(labels).cloned().collect()
    }

    /// Whether a match that has not changed stays satisfied when other elements gain values, edges or twins.
    pub fn is_monotone(&self) -> bool {
        let only_gains = |expr: &Expr| {
            matches!(
                expr.kind,
                Kind::Property(..)
                    | Kind::Compare(..)
                    | Kind::And(_)
                    | Kind::Same(..)
                    | Kind::Exists(_)
            ) || expr.is_constant()
        };
        let has_exists = |expr: &Expr| {
            expr.descendants()
                .any(|inner| matches!(inner.kind, Kind::Exists(_)))
        };
        !self.rule.query.condition.as_ref().is_some_and(has_exists)
            && (!has_exists(&self.rule.requirement)
                || self.creates() && self.rule.requirement.descendants().all(only_gains))
    }
}

fn side_of(expr: Expr, values: &mut Vec<Expr>) -> Side {
    if let Kind::Property(var, name) = expr.kind {
        return Side::Property(var, name.text);
    }
    values.push(expr);
    Side::Value(values.len() - 1)
}

/// A target, with those inside it flattened into it.
#[derive(Default)]
struct Drafting<'a> {
    queries: Vec<&'a Query>,
    conditions: Vec<Expr>,
}

impl<'a> Drafting<'a> {
    fn gather(&mut self, query: &'a Query) {
        self.queries.push(query);
        self.conditions.extend(query.implied.iter().cloned());
        for conjunct in query.condition.iter().flat_map(Expr::conjuncts) {
            match &conjunct.kind {
                Kind::Exists(inner) => self.gather(inner),
                _ => self.conditions.push(conjunct.clone()),
            }
        }
    }

    /// What to create, and the conditions on outer variables. `None` if the target leaves a choice.
    fn draft(
        rule: &Rule,
        target: &'a Query,
        values: &mut Vec<Expr>,
    ) -> Option<(Blueprint, Vec<Expr>)> {
        let mut draft = Self::default();
        draft.gather(target);
        let is_outer = |var: VarId| rule.query.mentions().any(|mention| mention.var == var);
        // A new node that must be the same as another is that other.
        let mut aliases = SparseSets::default();
        let is_alias = |condition: &mut Expr| matches!(condition.kind, Kind::Same(a, b) if !(is_outer(a) && is_outer(b)));
        for condition in draft.conditions.extract_if(.., is_alias).collect_vec() {
            let (a, b) = variables(&condition)
                .map(|var| aliases.survivor(var))
                .sorted_by_key(|var| !is_outer(*var))
                .collect_tuple()?;
            (rule.variables[a].element == Element::Node && (a == b || !is_outer(b)))
                .then_some(())?;
            aliases.merge(b, a);
        }
        let find = |var: VarId| aliases.survivor(var);

        let (mut blueprint, mut outer) = (Blueprint::default(), Vec::new());
        let labels = |mention: &Mention| match &mention.labels[..] {
            [] => Some(BTreeSet::new()),
            [all] => Some(all.iter().map(Name::to_string).collect()),
            _ => None,
        };
        for node in draft.queries.iter().flat_map(|query| query.nodes()) {
            let var = find(node.var);
            if !is_outer(var) {
                let at = blueprint
                    .nodes
                    .iter()
                    .position(|(known, _)| *known == var)
                    .unwrap_or(blueprint.nodes.len());
                blueprint
                    .nodes
                    .extend((at == blueprint.nodes.len()).then(|| (var, BTreeSet::new())));
                blueprint.nodes[at].1.extend(labels(node)?);
            } else if !node.labels.is_empty()
                && !rule
                    .query
                    .nodes()
                    .any(|known| known.var == var && known.labels == node.labels)
            {
                let path = Path {
                    start: Mention {
                        var,
                        labels: node.labels.clone(),
                        properties: vec![],
                    },
                    steps: vec![],
                };
                outer.push(Expr::new(Kind::Exists(Box::new(Query::new(
                    vec![path],
                    false,
                    None,
                )))));
            }
        }
        for link in draft.queries.iter().flat_map(|query| query.links()) {
            let var = Some(link.edge.var).filter(|var| {
                !is_outer(*var) && blueprint.edges.iter().all(|edge| edge.var != *var)
            })?;
            blueprint.edges.push(NewEdge {
                var,
                labels: labels(link.edge)?,
                ends: [link.source, link.target].map(find),
                directed: link.directed,
            });
        }
        for condition in draft.conditions {
            let is_given = |expr: &Expr| variables(expr).all(is_outer);
            match &condition.kind {
                _ if is_given(&condition) => outer.push(condition),
                // A new element is the same as no other.
                Kind::Not(inner) if matches!(inner.kind, Kind::Same(a, b) if find(a) != find(b) && !(is_outer(find(a)) && is_outer(find(b)))) =>
                    {}
                _ => {
                    let sides = as_equality(&condition).filter(|sides| {
                        sides
                            .iter()
                            .all(|side| matches!(side.kind, Kind::Property(..)) || is_given(side))
                    })?;
                    blueprint
                        .equalities
                        .push(sides.map(|side| match side_of(side, values) {
                            Side::Property(var, name) => Side::Property(find(var), name),
                            value => value,
                        }));
                }
            }
        }
        Some((blueprint, outer))
    }
}
