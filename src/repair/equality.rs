//! Reads a condition as an equality that the chase can bring about, by giving a property a value.

use super::computed::Computed;
use crate::rule::{Comparison, Expr, Kind, VarId};

/// One side of such an equality.
#[derive(Clone, PartialEq)]
pub(super) enum Term {
    Property(VarId, String),
    /// A position among the values that the job's plan works out for each violation.
    Value(usize),
}

impl Term {
    /// The terms for the `sides` of an equality. The one that is no property is added to `values`.
    pub fn pair(sides: [Expr; 2], values: &mut Computed) -> [Self; 2] {
        let [a, b] = &sides;
        [(a, b), (b, a)].map(|(side, other)| {
            if let Kind::Property(var, name) = &side.kind {
                return Self::Property(*var, name.text.clone());
            }
            Self::Value(values.add(other, side))
        })
    }
}

pub(super) fn is_property(expr: &Expr) -> bool {
    matches!(expr.kind, Kind::Property(..))
}

/// The two sides of the equality that `expr` amounts to, if at least one of them is a property.
#[deny(clippy::wildcard_enum_match_arm)]
pub(super) fn as_equality(expr: &Expr) -> Option<[Expr; 2]> {
    let sides = match &expr.kind {
        Kind::Compare(Comparison::Eq, a, b) => [a.as_ref().clone(), b.as_ref().clone()],
        Kind::In(value, list) if list.len() == 1 => [value.as_ref().clone(), list[0].clone()],
        Kind::Property(..) => [expr.clone(), Expr::new(Kind::Bool(true))],
        Kind::Not(negated) => sides_of_negation(negated)?,
        Kind::Null
        | Kind::Bool(_)
        | Kind::Number(_)
        | Kind::Text(_)
        | Kind::Same(..)
        | Kind::Exists(_)
        | Kind::And(_)
        | Kind::Or(_)
        | Kind::Compare(..)
        | Kind::IsNull(_)
        | Kind::In(..)
        | Kind::Arithmetic(..)
        | Kind::Call(..)
        | Kind::Sql(..)
        | Kind::Aggregate(_)
        | Kind::Lookup(..) => return None,
    };
    // A sum may change with each round, so one that was filled in could be wrong in the end.
    let is_settled = !sides.iter().any(Expr::has_aggregate);
    (is_settled && sides.iter().any(is_property)).then_some(sides)
}

/// The two sides of the equality that `NOT negated` amounts to.
#[deny(clippy::wildcard_enum_match_arm)]
fn sides_of_negation(negated: &Expr) -> Option<[Expr; 2]> {
    match &negated.kind {
        // A value equals itself just where it is present.
        Kind::IsNull(value) => Some([value.as_ref().clone(), value.as_ref().clone()]),
        Kind::Compare(Comparison::Ne, a, b) => Some([a.as_ref().clone(), b.as_ref().clone()]),
        Kind::Property(..) => Some([negated.clone(), Expr::new(Kind::Bool(false))]),
        Kind::Null
        | Kind::Bool(_)
        | Kind::Number(_)
        | Kind::Text(_)
        | Kind::Same(..)
        | Kind::Exists(_)
        | Kind::Not(_)
        | Kind::And(_)
        | Kind::Or(_)
        | Kind::Compare(..)
        | Kind::In(..)
        | Kind::Arithmetic(..)
        | Kind::Call(..)
        | Kind::Sql(..)
        | Kind::Aggregate(_)
        | Kind::Lookup(..) => None,
    }
}
