//! A query whose names are resolved against one graph.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{Column, ExprSchema, internal_datafusion_err};
use datafusion::logical_expr::{Expr, ExprSchemable};
use indexmap::IndexMap;

use super::Rows;
use super::identity::Identity;
use super::statistics::Statistics;
use crate::common::diagnostic::Result;
use crate::common::expression::{Columns, columns_of};
use crate::common::name;
use crate::graph::{Graph, TableId};
use crate::rule::{Element, VarId};

#[derive(Debug)]
pub(crate) struct Bound {
    pub(super) graph: Arc<Graph>,
    /// What warnings call the query.
    pub(super) subject: String,
    pub(super) vars: BTreeMap<VarId, Var>,
    /// The `MATCH` first, then each `EXISTS` after the block that holds it.
    pub(super) blocks: Vec<Block>,
    /// What makes a match a violation.
    pub(super) violated: Vec<Expr>,
    pub(super) columns: BTreeMap<String, (FieldRef, Meaning)>,
    pub(super) statistics: Statistics,
}

#[derive(Debug)]
pub(super) struct Var {
    pub name: Option<String>,
    pub element: Element,
    /// What the names of its columns start with.
    pub prefix: String,
    pub block: BlockId,
    /// The tables that its labels allow.
    pub labelled: Vec<TableId>,
    /// Those of them that its neighbours allow too.
    pub tables: Vec<TableId>,
    pub identity: Identity,
    /// Each property that is read, with one column for each family of types in which tables hold it.
    pub properties: IndexMap<String, Vec<String>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct BlockId(pub usize);

/// One pattern with its `WHERE`.
#[derive(Debug, Default)]
pub(super) struct Block {
    pub atoms: Vec<Atom>,
    /// Conjuncts. An `EXISTS` stands in them as a boolean column, its *mark*.
    pub conditions: Vec<Expr>,
    /// The columns of enclosing blocks that it reads.
    pub outer: Columns,
}

/// The nodes, or the edges with their ends, that one element of a pattern can be.
#[derive(Clone, Debug)]
pub(super) struct Atom {
    pub var: VarId,
    pub ends: Option<[VarId; 2]>,
    /// False for a node of an enclosing block, whose properties come from there.
    pub declares: bool,
    pub branches: Vec<Branch>,
    /// About how many rows the branches have together.
    pub rows: f64,
}

#[derive(Clone, Debug)]
pub(super) struct Branch {
    pub table: TableId,
    /// The edge is followed from its destination to its source.
    pub flipped: bool,
    /// What is asked of the table's label column.
    pub label_filter: Expr,
    /// The share of the rows that pass it.
    pub share: f64,
}

#[derive(Clone, Debug)]
pub(super) enum Meaning {
    Identity(VarId),
    /// The tables that hold it in this column's family of types, and its name there.
    Property(VarId, Vec<TableId>, String),
    Mark(BlockId),
    Temporary,
}

impl Atom {
    pub fn variables(&self) -> impl Iterator<Item = VarId> + use<> {
        self.ends.into_iter().flatten().chain([self.var])
    }
}

impl ExprSchema for Bound {
    fn field_from_column(&self, column: &Column) -> Result<&FieldRef> {
        let found = self.columns.get(&column.name).map(|(field, _)| field);
        found.ok_or_else(|| internal_datafusion_err!("the plan has no column {column}"))
    }
}

impl Bound {
    /// Adds a column whose name is close to `wanted` and needs no quotes. Names with `__` are left for joins.
    pub(super) fn add_column(
        &mut self,
        wanted: &str,
        data_type: DataType,
        meaning: Meaning,
    ) -> String {
        let words: Vec<&str> = wanted
            .split(|c: char| !c.is_ascii_alphanumeric())
            .filter(|word| !word.is_empty())
            .collect();
        let name = name::fresh(&words.join("_").to_lowercase(), |name| {
            self.columns.contains_key(name)
        });
        self.columns.insert(
            name.clone(),
            (Arc::new(Field::new(&name, data_type, true)), meaning),
        );
        name
    }

    pub(super) fn type_of(&self, expr: &Expr) -> Result<DataType> {
        expr.get_type(self)
    }

    pub(super) fn column_type(&self, column: &str) -> &DataType {
        self.columns[column].0.data_type()
    }

    pub(super) fn meaning(&self, column: &str) -> &Meaning {
        self.columns
            .get(column)
            .map_or(&Meaning::Temporary, |(_, meaning)| meaning)
    }

    pub(super) fn owner(&self, column: &str) -> Option<VarId> {
        match self.meaning(column) {
            Meaning::Identity(var) | Meaning::Property(var, ..) => Some(*var),
            Meaning::Mark(_) | Meaning::Temporary => None,
        }
    }

    pub(super) fn reads_property(&self, expr: &Expr) -> bool {
        expr.column_refs()
            .iter()
            .any(|column| matches!(self.meaning(&column.name), Meaning::Property(..)))
    }

    /// The marks in `expr`, with their blocks.
    pub(super) fn marks(&self, expr: &Expr) -> Vec<(String, &Block)> {
        let block = |name: String| match self.meaning(&name) {
            Meaning::Mark(block) => Some((name, &self.blocks[block.0])),
            _ => None,
        };
        columns_of([expr]).into_iter().filter_map(block).collect()
    }

    /// The columns that it takes to evaluate `expr`, the `EXISTS` in it included.
    pub(super) fn needs(&self, expr: &Expr) -> Columns {
        let mut columns = columns_of([expr]);
        for (mark, block) in self.marks(expr) {
            columns.remove(&mark);
            columns.extend(block.outer.iter().cloned());
        }
        columns
    }

    pub(super) fn identities(&self, vars: impl IntoIterator<Item = VarId>) -> Columns {
        vars.into_iter()
            .flat_map(|var| self.vars[&var].identity.columns())
            .cloned()
            .collect()
    }

    /// Every column that `atom` can deliver.
    pub(super) fn provides(&self, atom: &Atom) -> Columns {
        let mut columns = self.identities(atom.variables());
        if atom.declares {
            columns.extend(self.vars[&atom.var].properties.values().flatten().cloned());
        }
        columns
    }

    pub(super) fn root_variables(&self) -> impl Iterator<Item = VarId> {
        self.vars
            .iter()
            .filter(|(_, var)| var.block == BlockId(0))
            .map(|(id, _)| *id)
    }

    pub(super) fn named_variables(&self) -> impl Iterator<Item = VarId> {
        self.root_variables()
            .filter(|var| self.vars[var].name.is_some())
    }

    pub(super) fn conditions(&self, rows: Rows) -> Vec<Expr> {
        let violated = self.violated.iter().filter(|_| rows == Rows::Violations);
        self.blocks[0]
            .conditions
            .iter()
            .chain(violated)
            .cloned()
            .collect()
    }

    /// Whether two runs may find different matches, as with `random()` in a condition, a property or a view.
    pub fn is_volatile(&self) -> Result<bool> {
        let mut conditions = self
            .blocks
            .iter()
            .flat_map(|block| &block.conditions)
            .chain(&self.violated);
        let mut is_volatile = conditions.any(Expr::is_volatile);
        for branch in self
            .blocks
            .iter()
            .flat_map(|block| &block.atoms)
            .flat_map(|atom| &atom.branches)
        {
            let table = &self.graph[branch.table];
            is_volatile |= table
                .properties
                .iter()
                .any(|property| property.value.is_volatile());
            is_volatile |= table
                .rows
                .exists(|node| Ok(node.expressions().iter().any(Expr::is_volatile)))?;
        }
        Ok(is_volatile)
    }

    /// Adds to `used` the columns of each table that plans of this query can read.
    pub fn note_columns_read(&self, used: &mut HashMap<TableId, Columns>) {
        for branch in self
            .blocks
            .iter()
            .flat_map(|block| &block.atoms)
            .flat_map(|atom| &atom.branches)
        {
            let table = &self.graph[branch.table];
            used.entry(branch.table)
                .or_default()
                .extend(columns_of([&branch.label_filter, &table.is_element()]));
        }
        for var in self.vars.values().filter(|var| var.name.is_some()) {
            for &id in &var.tables {
                used.entry(id).or_default().extend(columns_of(
                    self.graph[id].identity.iter().map(|part| &part.value),
                ));
            }
        }
        for (_, meaning) in self.columns.values() {
            let Meaning::Property(_, tables, name) = meaning else {
                continue;
            };
            for &id in tables {
                used.entry(id).or_default().extend(columns_of(
                    self.graph[id].property(name).map(|found| &found.value),
                ));
            }
        }
    }
}
