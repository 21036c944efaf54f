//! A query whose names are resolved against one graph.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{Column, ExprSchema, ScalarValue, internal_datafusion_err};
use datafusion::logical_expr::{Expr, LogicalPlan};
use indexmap::IndexMap;
use itertools::Itertools;

use super::identity::Identity;
use super::paths::Method;
use super::relation::Equality;
use super::sql::NamedQuery;
use super::statistics::Statistics;
use super::typed::Typed;
use crate::common::diagnostic::{Result, Source, Span};
use crate::common::expression::{Columns, column, columns_of};
use crate::common::name;
use crate::graph::{End, Graph, TableId, is_volatile};
use crate::rule::{Element, Lengths, VarId};
use crate::value;

/// Which rows of a rule are wanted.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Rows {
    Matches,
    Violations,
}

#[derive(Debug)]
pub(crate) struct Bound {
    pub(super) graph: Arc<Graph>,
    /// What warnings call the query.
    pub(super) subject: String,
    pub(super) source: Arc<Source>,
    pub(super) vars: BTreeMap<VarId, Var>,
    /// The `MATCH` first, then each other block after the one that holds it.
    pub(super) blocks: Vec<Block>,
    pub(super) paths: Vec<LongPath>,
    pub(super) subqueries: BTreeSet<NamedQuery>,
    /// The counts and aggregates that a rule's rows show, and then the values after `SHOW`.
    pub(super) shown: Vec<Shown>,
    pub unmatchable: Vec<Unmatchable>,
    /// The conjuncts that make a match a violation.
    pub(super) violated: Vec<Expr>,
    /// Every column that atoms and conditions speak of, by its name.
    pub(super) columns: BTreeMap<String, BoundColumn>,
    pub(super) statistics: Statistics,
}

#[derive(Debug)]
pub(super) struct Var {
    pub name: Option<String>,
    pub element: Element,
    /// What the names of its columns start with.
    pub prefix: String,
    /// The block that declares it.
    pub block: BlockId,
    /// The tables that its labels allow.
    pub labelled: Vec<TableId>,
    /// Those of them that its neighbours allow too.
    pub tables: Vec<TableId>,
    pub identity: Identity,
    /// Each property that is read, with one column for each family of types in which tables hold it.
    pub properties: IndexMap<String, Vec<String>>,
    pub derived: Vec<Derived>,
    /// What it had before `SHOW` was bound.
    pub read_by_rule: Option<ColumnCounts>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct ColumnCounts {
    pub properties: usize,
    pub derived: usize,
}

impl Var {
    pub fn shown_properties(&self) -> impl Iterator<Item = (&String, &Vec<String>)> {
        let count = self
            .read_by_rule
            .map_or(usize::MAX, |counts| counts.properties);
        self.properties.iter().take(count)
    }

    pub fn shown_derived(&self) -> &[Derived] {
        let count = self.read_by_rule.map(|counts| counts.derived);
        &self.derived[..count.unwrap_or(self.derived.len())]
    }
}

/// A pattern that the graph's tables can never match.
#[derive(Debug)]
pub(crate) struct Unmatchable {
    pub pattern: String,
    pub cause: String,
}

/// A column of a variable that is no property, such as its labels.
#[derive(Debug)]
pub(super) struct Derived {
    /// What a rule's rows call it, if they show it.
    pub shown: Option<&'static str>,
    pub column: String,
}

#[derive(Debug)]
pub(super) struct Shown {
    /// For its column.
    pub name: String,
    /// For a report.
    pub caption: String,
    pub value: Expr,
    /// It stands after `SHOW`.
    pub is_asked_for: bool,
}

/// A path of variable length. It is a condition of its block, which only `paths` can plan.
#[derive(Debug)]
pub(super) struct LongPath {
    /// Source and target.
    pub ends: [VarId; 2],
    pub lengths: Lengths,
    /// The block of any one of its edges. Its atoms are the two nodes `between` which that lies, and then the edge.
    pub step: BlockId,
    /// Both range over all the tables that the path can touch.
    pub between: [VarId; 2],
    pub method: Method,
    pub span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct BlockId(pub usize);

impl BlockId {
    /// The `MATCH`.
    const ROOT: Self = Self(0);
}

/// Some rows, of which an enclosing block asks whether there are any, or else what their `aggregates` are.
#[derive(Debug, Default)]
pub(super) struct Block {
    pub source: RowSource,
    pub atoms: Vec<Atom>,
    /// Conjuncts. What they ask of another block stands in them as a column, a *mark*.
    pub conditions: Vec<Expr>,
    pub aggregates: Vec<Aggregated>,
    /// The columns of enclosing blocks that it reads.
    pub outer: Columns,
}

#[derive(Debug, Default)]
pub(super) enum RowSource {
    /// The bindings of the block's atoms.
    #[default]
    Pattern,
    /// One for each item of a list. The column `item` holds it.
    Items { list: Expr, item: String },
    /// Those of a subquery. With a `key`, only those in which its right side equals its left.
    Table {
        rows: Box<LogicalPlan>,
        key: Option<Box<Equality>>,
    },
}

#[derive(Debug)]
pub(super) struct Aggregated {
    /// Its mark.
    pub column: String,
    pub call: Expr,
    pub of_no_rows: ScalarValue,
}

/// The nodes, or the edges with their ends, that one element of a pattern can be.
#[derive(Clone, Debug)]
pub(super) struct Atom {
    pub var: VarId,
    /// Source and target; `None` for a node.
    pub ends: Option<[VarId; 2]>,
    /// False for a node of an enclosing block, whose properties come from there.
    pub declares: bool,
    pub branches: Vec<Branch>,
    /// About how many rows the branches have together.
    pub rows: f64,
}

/// One table, read in one direction, that gives rows to an atom.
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

#[derive(Debug)]
pub(super) struct BoundColumn {
    pub field: FieldRef,
    meaning: Meaning,
}

/// What a column holds.
#[derive(Clone, Debug)]
pub(super) enum Meaning {
    Identity(VarId),
    /// The tables that hold it in this column's family of types, and its name there.
    Property(VarId, Vec<TableId>, String),
    /// What each table of the variable puts in a [`Derived`] column.
    Derived(VarId, BTreeMap<TableId, Expr>),
    /// Whether this block has a row, or one of its aggregates.
    Mark(BlockId),
    /// The one value in each row of this block, which is no pattern.
    Item(BlockId),
    /// Whether the path with this index holds.
    Path(usize),
    /// Made up for one step of a plan, and unknown to the query.
    Temporary,
}

impl Atom {
    pub fn variables(&self) -> impl Iterator<Item = VarId> + use<> {
        self.ends.into_iter().flatten().chain([self.var])
    }

    pub fn is_edge(&self) -> bool {
        self.ends.is_some()
    }

    /// The tables of its branches, each once.
    pub fn tables(&self) -> Vec<TableId> {
        let tables = self.branches.iter().map(|branch| branch.table);
        tables.unique().collect()
    }

    /// Whether it is an edge of which there is at most one from one node to another.
    pub fn is_fixed_by_its_ends(&self, graph: &Graph) -> bool {
        let has_nothing_but_ends = |branch: &Branch| {
            let Some(ends) = branch.ends(graph) else {
                return false;
            };
            let is_in_an_end = |name: &String| ends.iter().any(|end| end.columns.contains(name));
            let mut identity = graph[branch.table].identity.iter();
            ends.iter().all(|end| !end.columns.is_empty())
                && identity.all(|part| is_in_an_end(&part.name))
        };
        let ends = self.branches.iter().filter_map(|branch| branch.ends(graph));
        self.is_edge()
            && self.branches.iter().all(has_nothing_but_ends)
            && ends.map(|ends| ends.map(|end| end.vertex)).all_unique()
    }
}

impl Branch {
    /// The ends of its table, in the order of the atom's ends. `None` for a vertex table.
    pub fn ends<'g>(&self, graph: &'g Graph) -> Option<[&'g End; 2]> {
        let [source, destination] = graph[self.table].ends.as_ref()?;
        Some(if self.flipped {
            [destination, source]
        } else {
            [source, destination]
        })
    }
}

impl ExprSchema for Bound {
    fn field_from_column(&self, column: &Column) -> Result<&FieldRef> {
        let found = self.columns.get(&column.name).map(|found| &found.field);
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
        let field = Arc::new(Field::new(&name, data_type, true));
        self.columns
            .insert(name.clone(), BoundColumn { field, meaning });
        name
    }

    pub(super) fn type_of(&self, expr: &Expr) -> Result<DataType> {
        value::type_of(expr, self)
    }

    pub(super) fn column_type(&self, column: &str) -> &DataType {
        self.columns[column].field.data_type()
    }

    pub(super) fn typed(&self, expr: Expr) -> Result<Typed> {
        let data_type = self.type_of(&expr)?;
        Ok(Typed::new(expr, data_type))
    }

    pub(super) fn typed_column(&self, name: &str) -> Typed {
        Typed::new(column(name), self.column_type(name).clone())
    }

    pub(super) fn meaning(&self, column: &str) -> &Meaning {
        self.columns
            .get(column)
            .map_or(&Meaning::Temporary, |found| &found.meaning)
    }

    /// The variable whose identity or property the column holds.
    pub(super) fn owner(&self, column: &str) -> Option<VarId> {
        match self.meaning(column) {
            Meaning::Identity(var) | Meaning::Property(var, ..) | Meaning::Derived(var, _) => {
                Some(*var)
            }
            Meaning::Mark(_) | Meaning::Item(_) | Meaning::Path(_) | Meaning::Temporary => None,
        }
    }

    /// The owners of `columns`, each once.
    pub(super) fn owners(&self, columns: &Columns) -> Vec<VarId> {
        let owners = columns.iter().filter_map(|name| self.owner(name));
        owners.unique().collect()
    }

    pub(super) fn reads_property(&self, expr: &Expr) -> bool {
        expr.column_refs().iter().any(|column| {
            matches!(
                self.meaning(&column.name),
                Meaning::Property(..) | Meaning::Derived(..)
            )
        })
    }

    /// The marks in `expr`, with their blocks.
    pub(super) fn marks(&self, expr: &Expr) -> Vec<(String, &Block)> {
        let block = |name: String| match self.meaning(&name) {
            Meaning::Mark(block) => Some((name, &self.blocks[block.0])),
            _ => None,
        };
        columns_of([expr]).into_iter().filter_map(block).collect()
    }

    pub(super) fn has_marks(&self, expr: &Expr) -> bool {
        !self.marks(expr).is_empty()
    }

    /// The path that `condition` is, if it is one.
    pub(super) fn as_path(&self, condition: &Expr) -> Option<&LongPath> {
        match self.meaning(&condition.try_as_col()?.name) {
            Meaning::Path(at) => Some(&self.paths[*at]),
            _ => None,
        }
    }

    /// The columns that tell which outer row a row of `block` belongs to.
    pub(super) fn ties(&self, block: &Block) -> Columns {
        let mut ties = block.outer.clone();
        ties.retain(|name| matches!(self.meaning(name), Meaning::Identity(_) | Meaning::Item(_)));
        ties
    }

    /// The columns that it takes to evaluate `expr`, its marks included.
    pub(super) fn needs(&self, expr: &Expr) -> Columns {
        if let Some(path) = self.as_path(expr) {
            return self.identities(path.ends);
        }
        let mut columns = columns_of([expr]);
        for (mark, block) in self.marks(expr) {
            columns.remove(&mark);
            columns.extend(block.outer.iter().cloned());
        }
        columns
    }

    pub(super) fn needs_all(&self, exprs: &[Expr]) -> Columns {
        exprs.iter().flat_map(|expr| self.needs(expr)).collect()
    }

    /// The columns that say what `vars` are bound to.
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
            let var = &self.vars[&atom.var];
            columns.extend(var.properties.values().flatten().cloned());
            columns.extend(var.derived.iter().map(|derived| derived.column.clone()));
        }
        columns
    }

    pub(super) fn provides_all(&self, atoms: &[&Atom]) -> Columns {
        atoms.iter().flat_map(|atom| self.provides(atom)).collect()
    }

    /// The block of the `MATCH`.
    pub(super) fn root(&self) -> &Block {
        &self.blocks[BlockId::ROOT.0]
    }

    /// The variables of the `MATCH`.
    pub(super) fn root_variables(&self) -> impl Iterator<Item = VarId> {
        self.vars
            .iter()
            .filter(|(_, var)| var.block == BlockId::ROOT)
            .map(|(id, _)| *id)
    }

    /// Those variables of the `MATCH` that tell one match of a rule from another.
    pub(super) fn named_variables(&self) -> impl Iterator<Item = VarId> {
        self.root_variables()
            .filter(|var| self.vars[var].name.is_some())
    }

    /// The conjuncts that a binding of the `MATCH` must meet to be among `rows`.
    pub(super) fn conditions(&self, rows: Rows) -> Vec<Expr> {
        let mut conditions = self.root().conditions.clone();
        if rows == Rows::Violations {
            conditions.extend_from_slice(&self.violated);
        }
        conditions
    }

    /// Whether every match is a violation, as with `REQUIRE FALSE`.
    pub fn is_always_violated(&self) -> bool {
        self.violated.is_empty()
    }

    /// The branches of all atoms in all blocks.
    fn branches(&self) -> impl Iterator<Item = &Branch> {
        let atoms = self.blocks.iter().flat_map(|block| &block.atoms);
        atoms.flat_map(|atom| &atom.branches)
    }

    /// Whether two runs may find different matches, as with `random()` in a condition, a property or a view.
    pub fn is_volatile(&self) -> Result<bool> {
        let conditions = self.blocks.iter().flat_map(|block| &block.conditions);
        let mut varies = conditions.chain(&self.violated).any(Expr::is_volatile);
        for block in &self.blocks {
            varies |= block.calls().iter().any(Expr::is_volatile);
            varies |= match &block.source {
                RowSource::Pattern => false,
                RowSource::Items { list, .. } => list.is_volatile(),
                RowSource::Table { rows, key } => {
                    is_volatile(rows)? || key.as_ref().is_some_and(|key| key.left.is_volatile())
                }
            };
        }
        for branch in self.branches() {
            varies |= self.graph[branch.table].is_volatile()?;
        }
        Ok(varies)
    }

    /// Adds to `used` the columns of each table that plans of this query can read.
    pub fn note_columns_read(&self, used: &mut HashMap<TableId, Columns>) {
        let mut note = |id: TableId, columns: Columns| used.entry(id).or_default().extend(columns);
        for branch in self.branches() {
            let is_element = self.graph[branch.table].is_element();
            note(
                branch.table,
                columns_of([&branch.label_filter, &is_element]),
            );
        }
        // The stand-in for an edge that is written twice has no name, but a condition compares its identity.
        let mut compared = columns_of(self.blocks.iter().flat_map(|block| &block.conditions));
        compared.extend(self.blocks.iter().flat_map(|block| self.gathered(block)));
        for (&var_id, var) in &self.vars {
            if var.name.is_none() && self.identities([var_id]).is_disjoint(&compared) {
                continue;
            }
            for &id in &var.tables {
                let key = self.graph[id].identity.iter().map(|part| &part.value);
                note(id, columns_of(key));
            }
        }
        for column in self.columns.values() {
            if let Meaning::Derived(_, values) = &column.meaning {
                values
                    .iter()
                    .for_each(|(&id, value)| note(id, columns_of([value])));
            }
            let Meaning::Property(_, tables, name) = &column.meaning else {
                continue;
            };
            for &id in tables {
                let property = self.graph[id].property(name);
                note(id, columns_of(property.map(|property| &property.value)));
            }
        }
    }
}
