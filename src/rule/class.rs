//! Names the narrowest class of dependencies that holds a rule.

use std::fmt;

use super::copies::is_two_copies;
use super::{Comparison, Expr, Kind, Metric, Query, Rule};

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
        f.pad(match self {
            Self::Gfd => "GFD",
            Self::GKey => "GKey",
            Self::Ged => "GED",
            Self::Gdc => "GDC",
            Self::GedOr => "GEDv",
            Self::Ggd => "GGD",
            Self::General => "general",
        })
    }
}

impl serde::Serialize for Class {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

pub(super) fn classify(rule: &Rule) -> Class {
    let premise = condition_of(&rule.query);
    let required = rule.requirement.conjuncts().iter();
    let required = required.map(|conjunct| match conjunct.as_exists() {
        Some(target) => condition_of(target).max(Class::Ggd),
        None => conjunction(conjunct),
    });
    let widest = required.fold(premise, Class::max);

    if let Kind::Same(x, y) = rule.requirement.kind
        && widest == Class::Ged
        && is_two_copies(&rule.query, x, y)
    {
        Class::GKey
    } else if premise <= Class::Ged && widest == Class::General && is_choice(&rule.requirement) {
        Class::GedOr
    } else {
        widest
    }
}

fn condition_of(query: &Query) -> Class {
    if !query.is_plain() {
        return Class::General;
    }
    query.condition.as_ref().map_or(Class::Gfd, conjunction)
}

fn is_term(expr: &Expr) -> bool {
    matches!(expr.kind, Kind::Property(..)) || expr.is_constant()
}

fn is_distance(expr: &Expr) -> bool {
    match expr.as_difference() {
        Some((x, y)) => is_term(x) && is_term(y),
        None => matches!(&expr.kind, Kind::Call(name, _) if Metric::of(&name.text).is_some()),
    }
}

/// The class of a conjunction of literals.
#[deny(clippy::wildcard_enum_match_arm)]
fn conjunction(expr: &Expr) -> Class {
    match &expr.kind {
        // Not a `fold` with `max`: in an incremental optimized build, Rust 1.95 then infers too narrow a range of results.
        Kind::And(list) => list.iter().map(conjunction).max().unwrap_or(Class::Gfd),
        Kind::Bool(_) | Kind::Property(..) => Class::Gfd,
        Kind::Same(..) => Class::Ged,
        Kind::Not(inner) => negation(inner),
        Kind::Compare(op, left, right) => comparison(*op, left, right),
        Kind::Null
        | Kind::Number(_)
        | Kind::Text(_)
        | Kind::Exists(_)
        | Kind::Or(_)
        | Kind::IsNull(_)
        | Kind::In(..)
        | Kind::Arithmetic(..)
        | Kind::Call(..)
        | Kind::Sql(..)
        | Kind::Aggregate(_)
        | Kind::Lookup(..) => Class::General,
    }
}

/// The class of `NOT expr`.
fn negation(expr: &Expr) -> Class {
    match &expr.kind {
        Kind::IsNull(value) if is_term(value) => Class::Gfd,
        Kind::Same(..) => Class::Gdc,
        Kind::Compare(op, left, right) => match comparison(*op, left, right) {
            Class::Gfd => Class::Gdc,
            wider => wider,
        },
        Kind::In(value, list) if is_term(value) && list.iter().all(is_term) => Class::Gdc,
        Kind::Null
        | Kind::Bool(_)
        | Kind::Number(_)
        | Kind::Text(_)
        | Kind::Property(..)
        | Kind::Exists(_)
        | Kind::Not(_)
        | Kind::And(_)
        | Kind::Or(_)
        | Kind::IsNull(_)
        | Kind::In(..)
        | Kind::Arithmetic(..)
        | Kind::Call(..)
        | Kind::Sql(..)
        | Kind::Aggregate(_)
        | Kind::Lookup(..) => Class::General,
    }
}

fn comparison(op: Comparison, left: &Expr, right: &Expr) -> Class {
    let bounds = |distance: &Expr, bound: &Expr| is_distance(distance) && bound.is_constant();
    if is_term(left) && is_term(right) {
        if op == Comparison::Eq {
            Class::Gfd
        } else {
            Class::Gdc
        }
    } else if bounds(left, right) || bounds(right, left) {
        Class::Ggd
    } else {
        Class::General
    }
}

/// Whether `expr` is made of equalities, `AND` and `OR`.
fn is_choice(expr: &Expr) -> bool {
    match &expr.kind {
        Kind::And(list) | Kind::Or(list) => list.iter().all(is_choice),
        Kind::In(value, list) => is_term(value) && list.iter().all(is_term),
        Kind::Null
        | Kind::Bool(_)
        | Kind::Number(_)
        | Kind::Text(_)
        | Kind::Property(..)
        | Kind::Same(..)
        | Kind::Exists(_)
        | Kind::Not(_)
        | Kind::Compare(..)
        | Kind::IsNull(_)
        | Kind::Arithmetic(..)
        | Kind::Call(..)
        | Kind::Sql(..)
        | Kind::Aggregate(_)
        | Kind::Lookup(..) => conjunction(expr) <= Class::Ged,
    }
}
