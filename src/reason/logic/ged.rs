//! Recognises GEDs: rules whose conditions are conjunctions of equalities, which the chase settles with no case split.

use super::{Constant, Formula, Property, Term};
use crate::reason::matcher::Pattern;
use crate::rule::{Comparison, VarId};

/// A property of the element that a variable stands for.
pub(crate) type Slot = (VarId, Property);

/// A literal of a GED.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Literal {
    /// With the same slot twice, it says that the property is present.
    Equal(Slot, Slot),
    Is(Slot, Constant),
    Same(VarId, VarId),
    False,
}

/// A rule that leaves the chase no choices.
#[derive(Debug)]
pub(crate) struct Ged {
    /// The first `inline` of them stand in the pattern.
    pub premise: Vec<Literal>,
    pub inline: usize,
    pub conclusion: Vec<Literal>,
}

impl Ged {
    /// `None` if the rule with these parts is no GED.
    pub(super) fn of(
        pattern: &Pattern,
        inline: &Formula,
        premise: &Formula,
        requirement: &Formula,
    ) -> Option<Self> {
        let inline = inline.conjuncts();
        let ged = Self {
            premise: literals(&[inline.as_slice(), &premise.conjuncts()].concat())?,
            inline: inline.len(),
            conclusion: literals(&requirement.conjuncts())?,
        };
        pattern.is_definite().then_some(ged)
    }
}

/// `None` unless each of the formulas is a literal.
fn literals(formulas: &[&Formula]) -> Option<Vec<Literal>> {
    let mut literals = Vec::with_capacity(formulas.len());
    for formula in formulas {
        literals.push(literal(formula)?);
    }
    Some(literals)
}

fn literal(formula: &Formula) -> Option<Literal> {
    match formula {
        Formula::Constant(false) => Some(Literal::False),
        Formula::Same(a, b) => Some(Literal::Same(*a, *b)),
        Formula::Present(term) => slot(term).map(|slot| Literal::Equal(slot, slot)),
        Formula::Compare(term, Comparison::Eq, Term::Constant(constant))
        | Formula::Compare(Term::Constant(constant), Comparison::Eq, term) => {
            Some(Literal::Is(slot(term)?, *constant))
        }
        Formula::Compare(a, Comparison::Eq, b) => Some(Literal::Equal(slot(a)?, slot(b)?)),
        Formula::Constant(true)
        | Formula::Not(_)
        | Formula::And(_)
        | Formula::Or(_)
        | Formula::Exists(_)
        | Formula::Compare(..) => None,
    }
}

fn slot(term: &Term) -> Option<Slot> {
    if let Term::Property(var, property) = term {
        Some((*var, *property))
    } else {
        None
    }
}
