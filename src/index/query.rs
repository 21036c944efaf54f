//! A rule or a pattern query, as the index needs to know it.
//!
//! A variable is bound to a *number*: the rows of its tables are counted through, one table after the other.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use datafusion::arrow::datatypes::{FieldRef, Schema};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::Expr;

use super::{branches, edge_filters};
use crate::common::diagnostic::Result;
use crate::common::expression::{Columns, columns_of};
use crate::graph::{Graph, TableId};
use crate::rule::VarId;

#[derive(Clone, Debug)]
pub(crate) struct Query {
    pub graph: Arc<Graph>,
    pub variables: BTreeMap<VarId, Variable>,
    /// The `MATCH` first, then each pattern in braces, and each `EXISTS` that is made of a branch.
    pub blocks: Vec<Block>,
    /// What conditions and outputs read, by name.
    pub columns: BTreeMap<String, Column>,
    pub outputs: Vec<Expr>,
    /// Some condition is an equality or a distance between variables, by which joins avoid listing all pairs.
    pub joins_can_skip_pairs: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Variable {
    /// For people to read.
    pub shown: String,
    pub tables: Vec<TableId>,
    /// Bindings that differ in it are different matches, or count apart in an aggregate.
    pub is_counted: bool,
}

/// One pattern with its `WHERE`. Edges connect each new node to the others, or in an `EXISTS` to an outer one.
#[derive(Clone, Debug)]
pub(crate) struct Block {
    pub nodes: Vec<Node>,
    pub edges: Vec<Edge>,
    pub conditions: Vec<Condition>,
    /// The variables of enclosing blocks that it uses.
    pub outer: BTreeSet<VarId>,
}

#[derive(Clone, Debug)]
pub(crate) struct Node {
    pub var: VarId,
    /// What its labels ask of a row, for each table of the variable.
    pub filters: Vec<Expr>,
    /// About how many nodes there are, for a plan that is shown and not run.
    pub estimate: f64,
}

#[derive(Clone, Debug)]
pub(crate) struct Edge {
    pub var: VarId,
    pub ends: [VarId; 2],
    pub tables: Vec<EdgeTable>,
    /// As for a [`Node`].
    pub estimate: f64,
    /// For people to read: the conditions that have gone into the filters of its tables.
    pub shown_filters: Vec<String>,
}

/// One table, read in one direction, that gives edges to a pattern.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct EdgeTable {
    pub table: TableId,
    /// The edge is followed from its destination to its source.
    pub flipped: bool,
    /// What the labels, and conditions on this edge alone, ask of a row.
    pub filter: Expr,
}

/// An edge of a pattern, followed from one of its ends.
#[derive(Clone, Copy)]
pub(super) struct Leg<'q> {
    pub edge: &'q Edge,
    /// 0 or 1: the end at which it starts.
    pub side: usize,
}

#[derive(Clone, Debug)]
pub(crate) struct Condition {
    pub expr: Expr,
    /// For people to read.
    pub shown: String,
    pub reads: BTreeSet<VarId>,
    /// It can raise an error, so it must see only bindings that have passed everything else.
    pub waits: bool,
    /// About which share of the rows it keeps.
    pub selectivity: f64,
}

#[derive(Clone, Debug)]
pub(crate) struct Column {
    pub field: FieldRef,
    pub source: Source,
}

#[derive(Clone, Debug)]
pub(crate) enum Source {
    /// A key or a property, with its expression for each table of the variable.
    Value(VarId, Vec<Expr>),
    Number(VarId),
    /// Whether the block with this index has a match.
    Mark(usize),
    Aggregate(Box<Aggregate>),
}

/// A call of an aggregate function on the bindings of a block.
#[derive(Clone, Debug)]
pub(crate) struct Aggregate {
    pub block: usize,
    pub call: Expr,
    pub of_no_rows: ScalarValue,
}

impl Edge {
    pub(super) fn legs(&self) -> [Leg<'_>; 2] {
        [0, 1].map(|side| Leg { edge: self, side })
    }
}

impl Leg<'_> {
    pub fn from(self) -> VarId {
        self.edge.ends[self.side]
    }

    pub fn to(self) -> VarId {
        self.edge.ends[1 - self.side]
    }
}

impl Query {
    /// A query with the same rows, in which all that concerns one element can be decided for it once.
    pub fn rewritten(mut self) -> Result<Self> {
        edge_filters::push_down(&mut self)?;
        branches::cut_off(&mut self);
        Ok(self)
    }

    pub(super) fn is_counted(&self, var: VarId) -> bool {
        self.variables[&var].is_counted
    }

    /// The variables that it takes to evaluate `exprs`.
    pub fn reads<'e>(&self, exprs: impl IntoIterator<Item = &'e Expr>) -> BTreeSet<VarId> {
        let mut vars = BTreeSet::new();
        for name in columns_of(exprs) {
            match &self.columns[&name].source {
                Source::Value(var, _) | Source::Number(var) => vars.extend([var]),
                Source::Mark(block) => vars.extend(&self.blocks[*block].outer),
                Source::Aggregate(aggregate) => vars.extend(&self.blocks[aggregate.block].outer),
            }
        }
        vars
    }

    /// The blocks that `expr` asks about.
    pub(super) fn marks(&self, expr: &Expr) -> Vec<usize> {
        let block = |name: &String| match &self.columns[name].source {
            Source::Mark(block) => Some(*block),
            Source::Aggregate(aggregate) => Some(aggregate.block),
            Source::Value(..) | Source::Number(_) => None,
        };
        columns_of([expr]).iter().filter_map(block).collect()
    }

    /// The blocks that a run evaluates, and the columns that it reads.
    pub(super) fn in_use(&self) -> (Vec<&Block>, Columns) {
        let conditions = |block: &'_ Block| -> Vec<Expr> {
            let conditions = block.conditions.iter();
            conditions.map(|condition| condition.expr.clone()).collect()
        };
        let mut blocks = BTreeSet::from([0]);
        let mut columns = Columns::new();
        let mut pending = [conditions(&self.blocks[0]), self.outputs.clone()].concat();
        while let Some(expr) = pending.pop() {
            for name in columns_of([&expr]) {
                if let Source::Aggregate(aggregate) = &self.columns[&name].source {
                    pending.push(aggregate.call.clone());
                }
                columns.insert(name);
            }
            for block in self.marks(&expr) {
                if blocks.insert(block) {
                    pending.extend(conditions(&self.blocks[block]));
                }
            }
        }
        let blocks = blocks.into_iter().map(|block| &self.blocks[block]);
        (blocks.collect(), columns)
    }

    /// The same query with only the outputs that `schema` names. `None` if it names something else.
    pub fn with_outputs(&self, schema: &Schema) -> Option<Self> {
        let output = |field: &FieldRef| {
            let is_named_so = |output: &&Expr| output.qualified_name().1 == *field.name();
            self.outputs.iter().find(is_named_so).cloned()
        };
        Some(Self {
            outputs: schema.fields().iter().map(output).collect::<Option<_>>()?,
            ..self.clone()
        })
    }
}
