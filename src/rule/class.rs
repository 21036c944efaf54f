//! Names the narrowest class of dependencies that holds a rule.

use std::collections::{BTreeSet, HashMap};
use std::fmt;

use itertools::Itertools;

use super::{Comparison, Expr, Kind, Link, Metric, Query, Rule, VarId};

/// A class of graph dependencies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Class {
    /// A graph functional dependency: equalities of properties and constants.
    Gfd,
    /// A key: two copies of a pattern, and the requirement that a node and its copy are one.
    GKey,
    /// A graph entity dependency: equalities of properties, constants and nodes.
    Ged,
    /// A graph denial constraint: a GED with `<>`, `<`, `<=`, `>` or `>=`.
    Gdc,
    /// A GED that requires one of several equalities.
    GedOr,
    /// A graph generating dependency: bounds on distances, or a pattern that must exist.
    Ggd,
    /// Anything else.
    General,
}

impl fmt::Display for Class {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(["GFD", "GKey", "GED", "GDC", "GEDv", "GGD", "general"][*self as usize])
    }
}

impl serde::Serialize for Class {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

pub(super) fn classify(rule: &Rule) -> Class {
    let premise = rule
        .query
        .condition
        .as_ref()
        .map_or(Class::Gfd, conjunction);
    let requirement = rule
        .requirement
        .conjuncts()
        .iter()
        .map(|conjunct| match &conjunct.kind {
            Kind::Exists(target) => target
                .condition
                .as_ref()
                .map_or(Class::Ggd, conjunction)
                .max(Class::Ggd),
            _ => conjunction(conjunct),
        });
    let widest = requirement.fold(premise, Class::max);
    match &rule.requirement.kind {
        Kind::Same(x, y) if widest == Class::Ged && is_two_copies(&rule.query, *x, *y) => {
            Class::GKey
        }
        _ if premise <= Class::Ged && widest == Class::General && is_choice(&rule.requirement) => {
            Class::GedOr
        }
        _ => widest,
    }
}

fn is_term(expr: &Expr) -> bool {
    matches!(expr.kind, Kind::Property(..)) || expr.is_constant()
}

fn is_distance(expr: &Expr) -> bool {
    match (&expr.kind, expr.as_difference()) {
        (_, Some((x, y))) => is_term(x) && is_term(y),
        (Kind::Call(name, _), _) => Metric::of(&name.text).is_some(),
        _ => false,
    }
}

/// The class of a conjunction of literals.
fn conjunction(expr: &Expr) -> Class {
    match &expr.kind {
        // Not a `fold` with `max`: in an incremental optimized build, Rust 1.95 then infers too narrow a range of results.
        Kind::And(list) => list.iter().map(conjunction).max().unwrap_or(Class::Gfd),
        Kind::Bool(_) | Kind::Property(..) => Class::Gfd,
        Kind::Same(..) => Class::Ged,
        Kind::Not(inner) => match &inner.kind {
            Kind::IsNull(value) if is_term(value) => Class::Gfd,
            Kind::Same(..) => Class::Gdc,
            Kind::Compare(..) => match conjunction(inner) {
                Class::Gfd => Class::Gdc,
                wider => wider,
            },
            Kind::In(value, list) if is_term(value) && list.iter().all(is_term) => Class::Gdc,
            _ => Class::General,
        },
        Kind::Compare(Comparison::Eq, left, right) if is_term(left) && is_term(right) => Class::Gfd,
        Kind::Compare(_, left, right) if is_term(left) && is_term(right) => Class::Gdc,
        Kind::Compare(_, left, right)
            if is_distance(left) && right.is_constant()
                || left.is_constant() && is_distance(right) =>
        {
            Class::Ggd
        }
        _ => Class::General,
    }
}

/// Whether `expr` is made of equalities, `AND` and `OR`.
fn is_choice(expr: &Expr) -> bool {
    match &expr.kind {
        Kind::And(list) | Kind::Or(list) => list.iter().all(is_choice),
        Kind::In(value, list) => is_term(value) && list.iter().all(is_term),
        _ => conjunction(expr) <= Class::Ged,
    }
}

/// Whether the pattern is two disjoint copies of one pattern, with `y` the copy of `x`.
fn is_two_copies(query: &Query, x: VarId, y: VarId) -> bool {
    let nodes: Vec<VarId> = query.nodes().map(|node| node.var).unique().collect();
    let mut search = Copies {
        query,
        links: query.links().collect(),
        nodes,
        twin: HashMap::new(),
        budget: 10_000,
    };
    x != y && search.nodes.contains(&x) && search.pair(x, y)
}

struct Copies<'a> {
    query: &'a Query,
    links: Vec<Link<'a>>,
    nodes: Vec<VarId>,
    /// Each paired node's twin, and whether the node is in the first copy.
    twin: HashMap<VarId, (VarId, bool)>,
    budget: usize,
}

impl Copies<'_> {
    fn labels(&self, var: VarId) -> BTreeSet<&str> {
        let mentions = self.query.mentions().filter(|mention| mention.var == var);
        mentions
            .flat_map(|mention| mention.labels.iter().flatten())
            .map(|label| label.text.as_str())
            .collect()
    }

    fn is_consistent(&self) -> bool {
        self.links.iter().all(|link| {
            match (self.twin.get(&link.source), self.twin.get(&link.target)) {
                (Some(&(source, side)), Some(&(target, other_side))) => {
                    side == other_side
                        && self.links.iter().any(|copy| {
                            let ends = (copy.source, copy.target);
                            (ends == (source, target) || !link.directed && ends == (target, source))
                                && (copy.directed, &copy.edge.labels)
                                    == (link.directed, &link.edge.labels)
                        })
                }
                _ => true,
            }
        })
    }

    /// Makes `copy` the twin of `node`, and tries to pair all other nodes.
    fn pair(&mut self, node: VarId, copy: VarId) -> bool {
        if self.budget == 0 || self.labels(node) != self.labels(copy) {
            return false;
        }
        self.budget -= 1;
        self.twin
            .extend([(node, (copy, true)), (copy, (node, false))]);
        let free: Vec<VarId> = self
            .nodes
            .iter()
            .copied()
            .filter(|var| !self.twin.contains_key(var))
            .collect();
        let found = self.is_consistent()
            && free.split_first().is_none_or(|(&next, others)| {
                others
                    .iter()
                    .any(|&other| self.pair(next, other) || self.pair(other, next))
            });
        self.twin.retain(|var, _| ![node, copy].contains(var));
        found
    }
}
