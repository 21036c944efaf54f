//! A rule as the steps that bind its variables, one each, and the tests between them.
//!
//! A step may offer elements that do not fit, because everything that the rule says is also a test. So how a step finds
//! its elements decides the speed, and never the result.

use super::cells::{Datum, LabelCells, Property};
use super::indexes::IndexId;
use crate::repair::store::Id;
use crate::rule::{Comparison, Link, VarId};

pub(super) struct Program<'a> {
    /// The `MATCH` with its `WHERE`, once for each place to start from.
    pub premises: Vec<Block<'a>>,
    pub requirement: Test<'a>,
}

pub(super) struct Block<'a> {
    /// Those that read only variables from outside.
    pub tests: Vec<Test<'a>>,
    pub steps: Vec<Step<'a>>,
}

pub(super) struct Step<'a> {
    pub var: VarId,
    pub source: Source<'a>,
    /// Those that can be decided once it has bound its variable.
    pub tests: Vec<Test<'a>>,
}

pub(super) enum Source<'a> {
    Given(Vec<Id>),
    /// The nodes at these sides of an edge.
    Ends(VarId, &'static [usize]),
    /// In each table, the rows of the lookup that gives the fewest, or all rows if it has no lookup.
    Tables(Vec<(usize, Vec<Lookup<'a>>)>),
}

/// The rows that any of the `indexes` has under `key`.
pub(super) struct Lookup<'a> {
    pub indexes: Vec<IndexId>,
    pub key: Operand<'a>,
}

#[derive(Clone)]
pub(super) enum Operand<'a> {
    Constant(Datum<'a>),
    /// The number of an element.
    Element(VarId),
    /// By table, in order.
    Property(VarId, Vec<(usize, Property<'a>)>),
}

/// True, false or null, as in SQL.
pub(super) enum Test<'a> {
    Constant(bool),
    Not(Box<Test<'a>>),
    And(Vec<Test<'a>>),
    Or(Vec<Test<'a>>),
    Compare(Comparison, Operand<'a>, Operand<'a>),
    IsNull(Operand<'a>),
    /// The element has all the labels of one of the options. The label cells are by table, in order.
    Labels(VarId, Vec<Vec<&'a str>>, Vec<(usize, LabelCells<'a>)>),
    Joins(Link<'a>),
    Exists(Block<'a>),
}
