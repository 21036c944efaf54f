//! What some queries need of a graph's tables.

use std::collections::{BTreeMap, BTreeSet};

use datafusion::logical_expr::{Expr, lit};
use indexmap::IndexSet;
use itertools::izip;

use super::numbering::Numbering;
use super::query::{Query, Source};
use crate::common::expression::as_bool;
use crate::graph::{ElementTable, Graph, TableId};

#[derive(Clone, Default)]
pub(crate) struct Needs {
    pub(super) tables: BTreeMap<TableId, TableNeeds>,
}

#[derive(Clone, Default)]
pub(super) struct TableNeeds {
    /// A row is read if it passes one of these.
    pub filters: IndexSet<Expr>,
    /// Computed for each row that is read, and kept.
    pub values: IndexSet<Expr>,
    /// Some pattern follows its edges.
    pub is_followed: bool,
    /// Its keys are searched for duplicates. Those of a vertex table always are.
    pub compares_keys: bool,
    /// Its dangling edges are kept, for a report.
    pub lists_dangling: bool,
}

impl Needs {
    /// Adds what a structure check needs: the keys and the ends of all rows.
    pub fn add_structure(&mut self, graph: &Graph) {
        for id in graph.ids() {
            let table = self.of(id);
            table.filters.insert(lit(true));
            table.compares_keys = !graph[id].keyless;
            table.lists_dangling = graph[id].ends.is_some();
        }
    }

    pub fn add(&mut self, query: &Query) {
        let (blocks, columns) = query.in_use();
        for block in blocks {
            for node in &block.nodes {
                let is_new = !block.outer.contains(&node.var);
                for (&id, filter) in izip!(&query.variables[&node.var].tables, &node.filters) {
                    if is_new || as_bool(filter).is_none() {
                        self.of(id).add_filter(filter);
                    }
                }
            }
            for edge in &block.edges {
                for part in &edge.tables {
                    let table = self.of(part.table);
                    table.add_filter(&part.filter);
                    table.is_followed = true;
                    if query.is_counted(edge.var) {
                        table.tell_edges_apart(&query.graph[part.table]);
                    }
                }
            }
        }
        for name in columns {
            if let Source::Value(var, values) = &query.columns[&name].source {
                for (&id, value) in izip!(&query.variables[var].tables, values) {
                    self.of(id).values.insert(value.clone());
                }
            }
        }
    }

    pub fn tables(&self) -> impl Iterator<Item = TableId> {
        self.tables.keys().copied()
    }

    /// About the least bytes that a snapshot takes for each row of a table.
    pub fn bytes_per_row(&self, graph: &Graph, id: TableId) -> usize {
        let needs = &self.tables[&id];
        let for_structure = match graph[id].ends {
            None => Numbering::BYTES_PER_ROW,
            // Its ends, and one list.
            Some(_) if needs.is_followed => 4 * size_of::<u32>(),
            Some(_) => 0,
        };
        let is_wide = |value: &&Expr| !needs.filters.contains(*value);
        for_structure + size_of::<u64>() * needs.values.iter().filter(is_wide).count()
    }

    fn of(&mut self, id: TableId) -> &mut TableNeeds {
        self.tables.entry(id).or_default()
    }
}

impl TableNeeds {
    fn add_filter(&mut self, filter: &Expr) {
        self.filters.insert(filter.clone());
        if as_bool(filter).is_none() {
            self.values.insert(filter.clone());
        }
    }

    /// Equal keyless rows are one edge, and are found by their values. Rows with a key must differ in it.
    fn tell_edges_apart(&mut self, table: &ElementTable) {
        if table.keyless {
            let identity = table.identity.iter().map(|part| part.value.clone());
            self.values.extend(identity);
        } else {
            self.compares_keys = true;
        }
    }
}

/// The tables in which rows that share a key would change the result. Where a node only has to exist, they do not.
pub(super) fn need_unique_keys(query: &Query) -> BTreeSet<TableId> {
    let (blocks, columns) = query.in_use();
    let mut vars = BTreeSet::new();
    for name in columns {
        if let Source::Value(var, _) = query.columns[&name].source {
            vars.insert(var);
        }
    }
    for node in blocks.iter().flat_map(|block| &block.nodes) {
        if node.filters.iter().any(|filter| as_bool(filter).is_none()) {
            vars.insert(node.var);
        }
    }
    let mut tables = BTreeSet::new();
    for (var, variable) in &query.variables {
        let is_vertex_table = |id: &&TableId| query.graph[**id].ends.is_none();
        if variable.is_counted {
            tables.extend(&variable.tables);
        } else if vars.contains(var) {
            tables.extend(variable.tables.iter().filter(is_vertex_table));
        }
    }
    tables
}
