//! Rules in the form that reasoning works on: names as numbers, and conditions in two-valued logic.

mod compile;
mod ged;
mod temporal;

use std::collections::BTreeSet;
use std::sync::Arc;

pub(super) use compile::compile;
pub(super) use ged::{Ged, Literal, Slot};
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
    /// Each opaque function, as an expression with `NULL` in the place of each argument.
    pub functions: Interned<Expr>,
    /// Some rule asks for `A&B`.
    pub combines_labels: bool,
    /// Some rule adds or subtracts.
    pub has_sums: bool,
    /// Values may be dates or timestamps.
    pub has_instants: bool,
    /// Values may be times of day.
    pub has_times: bool,
    /// Some constant text is also read as the instant or the time that it spells.
    pub reads_texts: bool,
    /// No constant is a timestamp within a day, so a model may hold dates.
    pub allows_dates: bool,
    /// The properties that an opaque function reads. It could tell a date from the timestamp of its midnight.
    pub read_by_functions: BTreeSet<Property>,
    /// Some rule applies a function that may take lists.
    pub has_lists: bool,
}

impl Vocabulary {
    fn intern_label(&mut self, name: &Name) -> Label {
        let (index, _) = self.labels.insert_full(name.text.clone());
        Label(index as u32)
    }

    fn intern_property(&mut self, name: &Name) -> Property {
        let (index, _) = self.properties.insert_full(name.text.clone());
        Property(index as u32)
    }

    fn intern_constant(&mut self, value: &Value) -> Constant {
        let (index, _) = self.constants.insert_full(value.clone());
        Constant(index as u32)
    }

    fn intern_function(&mut self, shape: &Expr, metric: Option<Metric>) -> Function {
        self.has_lists |= matches!(metric, None | Some(Metric::Euclidean));
        let (index, _) = self.functions.insert_full(shape.clone());
        Function { index, metric }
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

/// A condition that is true or false, and never null.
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

/// What an `EXISTS` asks for.
#[derive(Debug)]
pub(super) struct Target {
    pub pattern: Arc<Pattern>,
    pub condition: Formula,
    /// The variables of enclosing patterns that it mentions.
    pub outer: Vec<VarId>,
    /// Finds the matches that extend a binding of `outer`.
    pub plan: Plan,
}

/// A value, which may be absent.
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
            Self::Constant(_) => true,
            Self::Absent | Self::Property(..) | Self::Apply(..) | Self::Truth(_) => false,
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

/// A rule: at each match of `pattern` at which `inline` and `premise` hold, so does `requirement`.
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
    /// The same as lists of literals, if it is a GED.
    pub ged: Option<Ged>,
    /// The variables of the pattern that the conditions read.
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

    /// Whether it has a `WHERE`.
    pub fn is_conditional(&self) -> bool {
        !matches!(self.premise, Formula::Constant(true))
    }

    /// A rule that fires where this one is met.
    pub fn with_requirement_as_premise(&self) -> Self {
        Self {
            rule: Arc::clone(&self.rule),
            pattern: Arc::clone(&self.pattern),
            inline: self.inline.clone(),
            premise: self.requirement.clone(),
            requirement: Formula::Constant(true),
            ged: None,
            read: self.read.clone(),
            functions: self.functions.clone(),
            ..*self
        }
    }

    /// Every formula and term in its conditions.
    pub fn parts(&self) -> impl Iterator<Item = Part<'_>> {
        let formulas = [&self.inline, &self.premise, &self.requirement];
        formulas.into_iter().flat_map(Formula::parts)
    }
}

/// A part of a formula.
#[derive(Clone, Copy)]
pub(super) enum Part<'a> {
    Formula(&'a Formula),
    Term(&'a Term),
}

type Parts<'a> = SmallVec<[Part<'a>; 8]>;

impl<'a> Part<'a> {
    /// The variables that it names itself.
    fn variables(self) -> SmallVec<[VarId; 4]> {
        match self {
            Self::Formula(Formula::Same(a, b)) => smallvec![*a, *b],
            Self::Formula(Formula::Exists(target)) => SmallVec::from_slice(&target.outer),
            Self::Term(Term::Property(var, _)) => smallvec![*var],
            Self::Formula(
                Formula::Constant(_)
                | Formula::Not(_)
                | Formula::And(_)
                | Formula::Or(_)
                | Formula::Compare(..)
                | Formula::Present(_),
            )
            | Self::Term(
                Term::Absent
                | Term::Constant(_)
                | Term::Sum(..)
                | Term::Abs(_)
                | Term::Apply(..)
                | Term::Truth(_),
            ) => SmallVec::new(),
        }
    }

    /// Every formula and term inside this one, and itself. Each comes before those inside it.
    pub fn with_descendants(self) -> impl Iterator<Item = Part<'a>> {
        let mut stack: Parts = smallvec![self];
        std::iter::from_fn(move || {
            let next = stack.pop()?;
            next.push_children(&mut stack);
            Some(next)
        })
    }

    /// The properties that are read inside it. Some may repeat.
    pub fn slots(self) -> impl Iterator<Item = Slot> {
        self.with_descendants().filter_map(|part| match part {
            Self::Term(&Term::Property(var, property)) => Some((var, property)),
            Self::Term(_) | Self::Formula(_) => None,
        })
    }

    /// Adds the parts that lie directly inside it.
    fn push_children(self, stack: &mut Parts<'a>) {
        match self {
            Self::Formula(formula) => match formula {
                Formula::Not(inner) => stack.push(Self::Formula(inner)),
                Formula::And(parts) | Formula::Or(parts) => {
                    stack.extend(parts.iter().map(Self::Formula))
                }
                Formula::Exists(target) => stack.push(Self::Formula(&target.condition)),
                Formula::Compare(a, _, b) => stack.extend([Self::Term(a), Self::Term(b)]),
                Formula::Present(term) => stack.push(Self::Term(term)),
                Formula::Constant(_) | Formula::Same(..) => {}
            },
            Self::Term(term) => match term {
                Term::Sum(a, _, b) => stack.extend([Self::Term(a), Self::Term(b)]),
                Term::Abs(inner) => stack.push(Self::Term(inner)),
                Term::Apply(_, arguments) => stack.extend(arguments.iter().map(Self::Term)),
                Term::Truth(both) => stack.extend(both.iter().map(Self::Formula)),
                Term::Absent | Term::Constant(_) | Term::Property(..) => {}
            },
        }
    }
}

impl Formula {
    /// The formulas that must all hold, through any nesting of `AND`. `TRUE` has none.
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
        Part::Formula(self).with_descendants()
    }

    /// The variables that it reads, those of its targets included. Some may repeat.
    pub fn variables(&self) -> Vec<VarId> {
        self.parts().flat_map(Part::variables).collect()
    }
}
