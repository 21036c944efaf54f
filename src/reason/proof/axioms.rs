//! What the lines of a proof are made of. The prover and the checker share nothing else.

use std::collections::HashMap;

use crate::reason::chase::Step;
use crate::reason::logic::{Compiled, Constant, Literal, Property, Slot};
use crate::reason::matcher::Id;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Term {
    Id(Id),
    Attribute(Id, Property),
    Constant(Constant),
}

impl Term {
    pub fn as_element(self) -> Option<Id> {
        match self {
            Self::Id(id) => Some(id),
            Self::Attribute(..) | Self::Constant(_) => None,
        }
    }
}

/// The order of its sides counts: it takes a line to swap them.
pub(super) type Equality = [Term; 2];

/// The paper writes `FALSE` as two different constants being equal.
pub(super) const FALSE: Equality = [
    Term::Constant(Constant(u32::MAX)),
    Term::Constant(Constant(u32::MAX - 1)),
];

/// An axiom, with what it is applied to.
#[derive(Clone, Debug)]
pub(super) enum Axiom {
    /// GED1: the premise, and each element equal to itself.
    Start,
    /// GED2: equal elements have equal attributes. Beyond the paper, equal edges have equal ends.
    Congruence(Equality),
    /// GED3.
    Symmetry(Equality),
    /// GED4.
    Transitivity(Equality, Equality),
    /// GED5: anything follows from an inconsistency.
    Absurdity,
    /// GED6: a rule applies to a match.
    Rule(Step),
}

#[derive(Clone, Debug)]
pub(super) struct Line {
    pub axiom: Axiom,
    pub adds: Vec<Equality>,
}

/// What `literals` say of the elements of a match.
pub(super) fn instantiate(literals: &[Literal], binding: &[Id]) -> Vec<Equality> {
    let attribute = |(var, property): Slot| Term::Attribute(binding[var.0], property);
    let equality = |literal: &Literal| match *literal {
        Literal::Equal(a, b) => [attribute(a), attribute(b)],
        Literal::Is(slot, constant) => [attribute(slot), Term::Constant(constant)],
        Literal::Same(a, b) => [a, b].map(|var| Term::Id(binding[var.0])),
        Literal::False => FALSE,
    };
    literals.iter().map(equality).collect()
}

/// Each element of the goal's pattern, equal to itself.
pub(super) fn identities(goal: &Compiled, binding: &[Id]) -> impl Iterator<Item = Equality> {
    let elements = goal.pattern.variables().map(|var| Term::Id(binding[var.0]));
    elements.map(|element| [element, element])
}

/// The source and the target of each edge of the goal's pattern.
pub(super) struct Edges(HashMap<Id, [Id; 2]>);

impl Edges {
    pub fn of(goal: &Compiled, binding: &[Id]) -> Self {
        let links = goal.pattern.links.iter();
        let edges = links.map(|link| (binding[link.edge.0], link.bound_ends(binding)));
        Self(edges.collect())
    }

    /// `None` for a node.
    pub fn ends(&self, id: Id) -> Option<[Id; 2]> {
        self.0.get(&id).copied()
    }

    /// What `x = y` says of their sources and of their targets. Nothing, unless both are edges.
    pub fn equal_ends(&self, x: Id, y: Id) -> Vec<Equality> {
        let (Some([x_source, x_target]), Some([y_source, y_target])) = (self.ends(x), self.ends(y))
        else {
            return vec![];
        };
        vec![
            [Term::Id(x_source), Term::Id(y_source)],
            [Term::Id(x_target), Term::Id(y_target)],
        ]
    }
}
