//! States a bound query for the index, if it is one that the index can run.
//!
//! The index follows single edges. So it takes a pattern that they connect, in which they tie each pattern in braces to
//! the nodes around it. Pairs that only a condition connects, as in `WHERE a.email = b.email`, are left to the joins.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, ExprSchemable, Operator, lit};
use itertools::Itertools;

use super::Layout;
use super::bound::{Atom, Block, Bound, Meaning, RowSource, Rows};
use super::problem::Planner;
use super::similarity::Similarity;
use super::tables::estimate_rows;
use crate::common::batches::nullable;
use crate::common::diagnostic::Result;
use crate::common::expression::{column, columns_of, sides};
use crate::graph::{Graph, TableId};
use crate::index::{self, Needs, Query, Source};
use crate::rule::{Element, VarId};
use crate::value;

/// About the least bytes that a snapshot for `needs` takes. If they are past the limit, it is not worth reading.
pub(crate) async fn bytes_for_index(
    state: &SessionState,
    graph: &Graph,
    needs: &Needs,
) -> Result<f64> {
    let mut bytes = 0.0;
    for id in needs.tables().collect_vec() {
        bytes += estimate_rows(state, &graph[id]).await? * needs.bytes_per_row(graph, id) as f64;
    }
    Ok(bytes)
}

impl Bound {
    /// A rule's rows as users see them. `None` if only joins can give them.
    pub fn for_index(&self, rows: Rows) -> Result<Option<Query>> {
        let (columns, _) = self.output();
        self.select_for_index(rows, self.named_variables().collect(), columns)
    }

    /// The columns of those rows, without planning the joins.
    pub fn schema(&self) -> Result<(SchemaRef, Layout)> {
        let (columns, layout) = self.output();
        let field = |column: &Expr| column.to_field(self).map(|(_, field)| field);
        let fields: Vec<FieldRef> = columns.iter().map(field).try_collect()?;
        Ok((nullable(&Schema::new(fields)), layout))
    }

    /// `outputs`, for each distinct binding of `vars`.
    pub(super) fn select_for_index(
        &self,
        rows: Rows,
        vars: BTreeSet<VarId>,
        outputs: Vec<Expr>,
    ) -> Result<Option<Query>> {
        let mut counted = self.with_determined_ends(vars);
        let aggregated = self
            .blocks
            .iter()
            .filter(|block| !block.aggregates.is_empty());
        counted.extend(aggregated.flat_map(|block| self.counted_in(block)));
        if !self.can_be_walked(&counted) || self.is_volatile()? {
            return Ok(None);
        }
        if outputs.iter().any(Expr::is_volatile) {
            return Ok(None);
        }
        let variable = |(&id, var): (&VarId, &super::bound::Var)| {
            let variable = index::Variable {
                shown: self.shown_variable(id),
                tables: var.tables.clone(),
                is_counted: counted.contains(&id),
            };
            (id, variable)
        };
        let mut query = Query {
            graph: Arc::clone(&self.graph),
            variables: self.vars.iter().map(variable).collect(),
            blocks: Vec::new(),
            columns: self.index_columns(),
            outputs,
            joins_can_skip_pairs: false,
        };
        for (at, block) in self.blocks.iter().enumerate() {
            let conditions = match at {
                0 => self.conditions(rows),
                _ => block.conditions.clone(),
            };
            for condition in &conditions {
                query.joins_can_skip_pairs |=
                    condition.exists(|part| Ok(self.is_far_link(part)))?;
            }
            query.blocks.push(self.index_block(block, conditions)?);
        }
        query.rewritten().map(Some)
    }

    /// `vars`, and the nodes that they leave no choice about: the ends of a bound edge.
    fn with_determined_ends(&self, mut vars: BTreeSet<VarId>) -> BTreeSet<VarId> {
        loop {
            let before = vars.len();
            for atom in &self.root().atoms {
                let Some(ends) = atom.ends.filter(|_| vars.contains(&atom.var)) else {
                    continue;
                };
                let is_directed = atom.branches.iter().all(|branch| !branch.flipped);
                if is_directed || ends.iter().any(|end| vars.contains(end)) {
                    vars.extend(ends);
                }
            }
            if vars.len() == before {
                return vars;
            }
        }
    }

    fn can_be_walked(&self, counted: &BTreeSet<VarId>) -> bool {
        let planner = Planner::new(self);
        let is_counted_node =
            |var: &VarId| counted.contains(var) && self.vars[var].element == Element::Node;
        let Some(start) = self.root_variables().find(is_counted_node) else {
            return false;
        };
        // Where an end refers to something other than a key, one edge may have several rows with different ends.
        let has_fixed_ends = |id: &TableId| {
            let mut ends = self.graph[*id].ends.iter().flatten();
            ends.all(|end| !end.columns.is_empty())
        };
        let mut counted_tables = counted.iter().flat_map(|var| &self.vars[var].tables);
        // An `EXISTS` is decided for more rows than match, and a condition that can fail must not see those.
        let can_search = |block: &Block| {
            let outer = self.owners(&block.outer).into_iter().collect();
            let calls = block.calls();
            let mut evaluated = block.conditions.iter().chain(&calls);
            matches!(block.source, RowSource::Pattern)
                && reaches_all(block, outer)
                && !evaluated.any(|expr| planner.can_fail(expr))
                && !calls.iter().any(is_ordered)
        };
        let mut atoms = self.blocks.iter().flat_map(|block| &block.atoms);
        self.paths.is_empty()
            && atoms.all(|atom| !atom.branches.is_empty())
            && counted_tables.all(has_fixed_ends)
            && reaches_all(self.root(), BTreeSet::from([start]))
            && self.blocks[1..].iter().all(can_search)
    }

    /// Whether `condition` is an equality or a distance between variables that no single edge joins.
    fn is_far_link(&self, condition: &Expr) -> bool {
        let compares = [Operator::Eq, Operator::NotEq].into_iter().any(|op| {
            sides(condition, op).is_some_and(|(a, b)| a.any_column_refs() && b.any_column_refs())
        });
        if !compares && Similarity::of(self, condition).is_none() {
            return false;
        }
        let vars = self.owners(&columns_of([condition]));
        let has_all = |atom: &Atom| vars.iter().all(|var| atom.variables().contains(var));
        !self.root().atoms.iter().any(has_all)
    }

    fn index_columns(&self) -> BTreeMap<String, index::Column> {
        let mut columns = BTreeMap::new();
        for (name, bound) in &self.columns {
            let source = match self.meaning(name) {
                Meaning::Identity(var) | Meaning::Property(var, ..) | Meaning::Derived(var, _) => {
                    let tables = self.vars[var].tables.iter();
                    let values = tables.map(|&id| self.value_in(id, *var, name));
                    Source::Value(*var, values.collect())
                }
                Meaning::Mark(block) => {
                    let mut aggregates = self.blocks[block.0].aggregates.iter();
                    match aggregates.find(|one| one.column == *name) {
                        Some(one) => Source::Aggregate(Box::new(index::Aggregate {
                            block: block.0,
                            call: one.call.clone(),
                            of_no_rows: one.of_no_rows.clone(),
                        })),
                        None => Source::Mark(block.0),
                    }
                }
                Meaning::Item(_) | Meaning::Path(_) | Meaning::Temporary => continue,
            };
            let field = Arc::clone(&bound.field);
            columns.insert(name.clone(), index::Column { field, source });
        }
        for &var in self.vars.keys() {
            let name = number_of(var);
            let field = Arc::new(Field::new(&name, DataType::UInt32, false));
            let source = Source::Number(var);
            columns.insert(name, index::Column { field, source });
        }
        columns
    }

    /// What a row of the table `id` puts in a column of `var`.
    fn value_in(&self, id: TableId, var: VarId, name: &str) -> Expr {
        let table = &self.graph[id];
        let key = table.identity.iter().map(|part| part.value.clone());
        let key = key.collect_vec();
        let mut identity = self.vars[&var].identity.values(id, table, &key);
        self.property_value(id, name)
            .or_else(|| Some(identity.find(|(column, _)| *column == name)?.1))
            .unwrap_or_else(|| value::null_of(self.column_type(name)))
    }

    fn index_block(&self, block: &Block, conditions: Vec<Expr>) -> Result<index::Block> {
        let (mut nodes, mut edges) = (Vec::new(), Vec::new());
        for atom in &block.atoms {
            match atom.ends {
                None => nodes.push(self.index_node(atom)),
                Some(ends) => edges.push(index_edge(atom, ends)),
            }
        }
        let planner = Planner::new(self);
        let condition = |condition: Expr| -> Result<index::Condition> {
            Ok(index::Condition {
                reads: self.owners(&self.needs(&condition)).into_iter().collect(),
                waits: planner.can_fail(&condition),
                selectivity: self.selectivity(&condition),
                shown: self.shown_condition(&condition)?,
                expr: self.comparing_numbers(planner.with_cutoff(condition))?,
            })
        };
        Ok(index::Block {
            nodes,
            edges,
            conditions: conditions.into_iter().map(condition).try_collect()?,
            outer: self.owners(&block.outer).into_iter().collect(),
        })
    }

    fn index_node(&self, atom: &Atom) -> index::Node {
        let filter = |id: &TableId| {
            let branch = atom.branches.iter().find(|branch| branch.table == *id);
            branch.map_or(lit(false), |branch| branch.label_filter.clone())
        };
        index::Node {
            var: atom.var,
            filters: self.vars[&atom.var].tables.iter().map(filter).collect(),
            estimate: atom.rows,
        }
    }

    /// `condition`, in which `a = b` compares the numbers of two nodes that are numbered alike, and not their keys.
    fn comparing_numbers(&self, condition: Expr) -> Result<Expr> {
        let mut nodes = self.owners(&columns_of([&condition]));
        nodes.retain(|var| self.vars[var].element == Element::Node);
        let by_numbers: HashMap<Expr, Expr> = itertools::iproduct!(&nodes, &nodes)
            .filter(|(a, b)| a != b && self.vars[a].tables == self.vars[b].tables)
            .map(|(&a, &b)| {
                let same_number = column(number_of(a)).eq(column(number_of(b)));
                (self.same(a, b), same_number)
            })
            .collect();
        let replaced = condition.transform_down(|part| {
            Ok(match by_numbers.get(&part) {
                Some(same_number) => Transformed::yes(same_number.clone()),
                None => Transformed::no(part),
            })
        });
        Ok(replaced?.data)
    }
}

fn is_ordered(call: &Expr) -> bool {
    matches!(call, Expr::AggregateFunction(function) if !function.params.order_by.is_empty())
}

/// The column with the number of a variable. No column of a bound query has two underscores in a row.
fn number_of(var: VarId) -> String {
    format!("number__{}", var.0)
}

fn index_edge(atom: &Atom, ends: [VarId; 2]) -> index::Edge {
    let tables = atom.branches.iter().map(|branch| index::EdgeTable {
        table: branch.table,
        flipped: branch.flipped,
        filter: branch.label_filter.clone(),
    });
    index::Edge {
        var: atom.var,
        ends,
        tables: tables.collect(),
        estimate: atom.rows,
        shown_filters: Vec::new(),
    }
}

/// Whether the edges of `block` lead from the `reached` variables to each of its nodes.
fn reaches_all(block: &Block, mut reached: BTreeSet<VarId>) -> bool {
    loop {
        let before = reached.len();
        for ends in block.atoms.iter().filter_map(|atom| atom.ends) {
            if ends.iter().any(|end| reached.contains(end)) {
                reached.extend(ends);
            }
        }
        if reached.len() == before {
            let mut nodes = block.atoms.iter().filter(|atom| !atom.is_edge());
            return nodes.all(|node| reached.contains(&node.var));
        }
    }
}
