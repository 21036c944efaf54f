//! Rules in the form that reasoning works on: names as numbers, and conditions in two-valued logic.

mod compile;
mod temporal;

use std::sync::Arc;

pub(super) use compile::compile;
use indexmap::IndexSet;
use smallvec::{SmallVec, smallvec};

use super::matcher::{Pattern, Plan};
use crate::common::name::Name;
use crate::rule::{Comparison, Expr, Metric, Rule, VarId};
pub(super) use crate::value::simple::{DAY, Sort, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Label(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Property(pub u32);

/// Equal values, such as `1` and `1.0`, are one constant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Constant(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct RuleId(pub u32);

type Interned<T> = IndexSet<T, foldhash::fast::FixedState>;

/// What the numbers stand for.
#[derive(Debug, Default)]
pub(super) struct Vocabulary {
    pub labels: Interned<String>,
    pub properties: Interned<String>,
    pub constants: Interned<Value>,
    /// Each opaque function, as an expression whose operands are `NULL`.
    pub functions: Interned<Expr>,
    pub multi_label: bool,
    /// Some rule adds or subtracts.
    pub has_sums: bool,
    /// Values may be dates or timestamps.
    pub has_instants: bool,
    /// Values may be times of day.
    pub has_times: bool,
    /// Some constant text is also read as the instant or the time that it spells.
    pub reads_texts: bool,
    /// No rule could tell a date from the timestamp of its midnight, other than by adding days.
    pub allows_dates: bool,
    /// Some rule applies a function that may take lists.
    pub has_lists: bool,
}

impl Vocabulary {
    fn intern_label(&mut self, name: &Name) -> Label {
        Label(self.labels.insert_full(name.text.clone()).0 as u32)
    }

    fn intern_property(&mut self, name: &Name) -> Property {
        Property(self.properties.insert_full(name.text.clone()).0 as u32)
    }

    fn intern_constant(&mut self, value: &Value) -> Constant {
        Constant(self.constants.insert_full(value.clone()).0 as u32)
    }

    fn intern_function(&mut self, shape: &Expr, metric: Option<Metric>) -> Function {
        self.has_lists |= matches!(metric, None | Some(Metric::Euclidean));
        Function {
            index: self.functions.insert_full(shape.clone()).0,
            metric,
        }
    }

    pub fn label(&self, label: Label) -> &str {
        &self.labels[label.0 as usize]
    }

    pub fn property(&self, property: Property) -> &str {
        &self.properties[property.0 as usize]
    }

    pub fn value(&self, constant: Constant) -> &Value {
        &self.constants[constant.0 as usize]
    }
}

#[derive(Clone, Debug)]
pub(super) enum Formula {
    Constant(bool),
    Not(Box<Formula>),
    And(Vec<Formula>),
    Or(Vec<Formula>),
    Same(VarId, VarId),
    Exists(Arc<Target>),
    /// Both are present, can be compared, and compare so.
    Compare(Term, Comparison, Term),
    Present(Term),
}

#[derive(Debug)]
pub(super) struct Target {
    pub pattern: Arc<Pattern>,
    pub condition: Formula,
    /// The variables of enclosing patterns that it mentions.
    pub outer: Vec<VarId>,
    /// Finds the matches that extend a binding of `outer`.
    pub plan: Plan,
}

#[derive(Clone, Debug)]
pub(super) enum Term {
    Absent,
    Constant(Constant),
    Property(VarId, Property),
    /// `a + b`, or with `true`, `a - b`.
    Sum(Box<Term>, bool, Box<Term>),
    Abs(Box<Term>),
    Apply(Function, Vec<Term>),
    /// A condition used as a value: where it is true, and where it is false.
    Truth(Box<[Formula; 2]>),
}

impl Term {
    /// Whether a constant is among the things that it adds up.
    pub fn has_constant(&self) -> bool {
        match self {
            Self::Sum(a, _, b) => a.has_constant() || b.has_constant(),
            Self::Abs(inner) => inner.has_constant(),
            other => matches!(other, Self::Constant(_)),
        }
    }
}

/// Of a function that is no distance, all that is known is that equal arguments give equal results.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Function {
    /// Its place in [`Vocabulary::functions`].
    pub index: usize,
    pub metric: Option<Metric>,
}

pub(super) type Slot = (VarId, Property);

/// A literal of a GED.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Literal {
    /// With the same slot twice, it says that the property is present.
    Equal(Slot, Slot),
    Is(Slot, Constant),
    Same(VarId, VarId),
    False,
}

/// A rule that leaves the chase no choices.
#[derive(Debug)]
pub(super) struct Ged {
    /// The first `inline` of them stand in the pattern.
    pub premise: Vec<Literal>,
    pub inline: usize,
    pub conclusion: Vec<Literal>,
}

#[derive(Debug)]
pub(super) struct Compiled {
    pub rule: Arc<Rule>,
    pub pattern: Arc<Pattern>,
    /// The length of a binding: how many variables it has, those of its targets included.
    pub width: usize,
    /// What the pattern says beyond labels and edges: values in braces, and `DIFFERENT NODES`.
    pub inline: Formula,
    pub premise: Formula,
    pub requirement: Formula,
    pub ged: Option<Ged>,
    /// The variables that the conditions read.
    pub read: Vec<VarId>,
    /// The opaque functions and distances that it applies.
    pub functions: Vec<Function>,
    pub has_sums: bool,
    /// It never looks beyond one connected component of a graph.
    pub is_local: bool,
}

impl Compiled {
    pub fn forbids(&self) -> bool {
        matches!(self.requirement, Formula::Constant(false))
    }
}

/// A part of a formula.
#[derive(Clone, Copy)]
pub(super) enum Part<'a> {
    Formula(&'a Formula),
    Term(&'a Term),
}

impl<'a> Part<'a> {
    /// The variables that it names itself.
    fn variables(self) -> impl Iterator<Item = VarId> + use<'a> {
        let (some, more) = match self {
            Self::Formula(Formula::Same(a, b)) => (std::slice::from_ref(a), Some(b)),
            Self::Formula(Formula::Exists(target)) => (&target.outer[..], None),
            Self::Term(Term::Property(var, _)) => (&[][..], Some(var)),
            _ => (&[][..], None),
        };
        some.iter().chain(more).copied()
    }
}

impl Formula {
    pub fn conjuncts(&self) -> Vec<&Formula> {
        fn gather<'a>(formula: &'a Formula, found: &mut Vec<&'a Formula>) {
            match formula {
                Formula::And(parts) => parts.iter().for_each(|part| gather(part, found)),
                Formula::Constant(true) => {}
                other => found.push(other),
            }
        }
        let mut found = Vec::new();
        gather(self, &mut found);
        found
    }

    /// Every formula and term inside this one, and itself.
    pub fn parts(&self) -> impl Iterator<Item = Part<'_>> {
        let mut stack: SmallVec<[Part; 8]> = smallvec![Part::Formula(self)];
        std::iter::from_fn(move || {
            let next = stack.pop()?;
            match next {
                Part::Formula(Self::Not(inner)) => stack.push(Part::Formula(inner)),
                Part::Formula(Self::And(parts) | Self::Or(parts)) => {
                    stack.extend(parts.iter().map(Part::Formula))
                }
                Part::Formula(Self::Exists(target)) => stack.push(Part::Formula(&target.condition)),
                Part::Formula(Self::Compare(a, _, b)) => {
                    stack.extend([Part::Term(a), Part::Term(b)])
                }
                Part::Formula(Self::Present(term)) => stack.push(Part::Term(term)),
                Part::Term(Term::Sum(a, _, b)) => stack.extend([Part::Term(a), Part::Term(b)]),
                Part::Term(Term::Abs(inner)) => stack.push(Part::Term(inner)),
                Part::Term(Term::Apply(_, arguments)) => {
                    stack.extend(arguments.iter().map(Part::Term))
                }
                Part::Term(Term::Truth(both)) => stack.extend(both.iter().map(Part::Formula)),
                Part::Formula(_) | Part::Term(_) => {}
            }
            Some(next)
        })
    }

    /// The variables that it reads, those of its own targets included. Some may repeat.
    pub fn variables(&self) -> Vec<VarId> {
        self.parts().flat_map(Part::variables).collect()
    }
}
