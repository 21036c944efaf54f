//! Decides what to read of each table, and which properties only hold the graph together.

use std::collections::BTreeSet;

use datafusion::logical_expr::Expr;
use indexmap::IndexSet;
use itertools::Itertools;

use super::column::Role;
use crate::discover::names;
use crate::graph::{Attribute, ElementTable, Graph};
use crate::plan;

type ColumnNames = BTreeSet<String>;

/// In the order of the graph's tables.
pub(in crate::discover) struct Selection(pub(super) Vec<TableSelection>);

/// The places are those among `values`.
#[derive(Default)]
pub(super) struct TableSelection {
    values: IndexSet<Expr>,
    /// What tells elements apart. Empty for edges whose ends do.
    pub identity: Vec<usize>,
    /// A node's key as a report shows it.
    pub shown_key: usize,
    pub labels: Option<usize>,
    pub properties: Vec<Property>,
    /// Properties that get no rules, as they repeat an end, a label or a node's own property.
    pub ignored: Vec<String>,
    /// Two of its edges can have the same ends.
    pub allows_parallel_edges: bool,
}

pub(super) struct Property {
    pub name: String,
    pub role: Role,
    pub place: usize,
}

impl Selection {
    pub fn of(graph: &Graph) -> Self {
        let mut references = vec![ColumnNames::new(); graph.tables.len()];
        let mut is_hosted = vec![false; graph.tables.len()];
        for (at, table) in graph.tables.iter().enumerate() {
            let Some(ends) = &table.ends else { continue };
            let stored = [0, 1].map(|side| columns_in(&ends[side].stored));
            references[at] = &stored[0] | &stored[1];
            for side in [0, 1] {
                let (host, far_end) = (ends[side].vertex, &stored[1 - side]);
                if holds_edges(&graph[host], table, &stored[side]) {
                    references[host.0].extend(far_end.iter().cloned());
                    is_hosted[at] = true;
                }
            }
        }
        let tables = graph.tables.iter().enumerate();
        let select = |(at, table)| TableSelection::of(table, &references[at], is_hosted[at]);
        Self(tables.map(select).collect())
    }

    pub fn values(&self) -> Vec<Vec<Expr>> {
        self.0
            .iter()
            .map(|table| table.values.iter().cloned().collect())
            .collect()
    }
}

/// Whether the `edges` are rows of this vertex table: they have all its columns, and their `near_end` is its key.
fn holds_edges(vertices: &ElementTable, edges: &ElementTable, near_end: &ColumnNames) -> bool {
    let names = |table: &ElementTable| -> ColumnNames {
        table
            .rows
            .schema()
            .fields()
            .iter()
            .map(|field| field.name().clone())
            .collect()
    };
    let own = names(vertices);
    let far_ends = edges.ends.iter().flatten().flat_map(|end| &end.stored);
    let read = &columns_in(far_ends) | &columns_of(&edges.properties);
    *near_end == columns_of(&vertices.identity)
        && own.is_subset(&names(edges))
        && read.is_subset(&own)
}

/// Whether a value is a column, perhaps in another type, and not worked out from one.
fn is_stored(value: &Expr) -> bool {
    match value {
        Expr::Cast(cast) => is_stored(&cast.expr),
        other => matches!(other, Expr::Column(_)),
    }
}

fn columns_in<'a>(values: impl IntoIterator<Item = &'a Expr>) -> ColumnNames {
    let columns = values.into_iter().flat_map(Expr::column_refs);
    columns.map(|column| column.name.clone()).collect()
}

fn columns_of<'a>(attributes: impl IntoIterator<Item = &'a Attribute>) -> ColumnNames {
    columns_in(attributes.into_iter().map(|attribute| &attribute.value))
}

impl TableSelection {
    /// `references` are its columns that are the ends of edges. It is hosted if its rows are those of a vertex table.
    fn of(table: &ElementTable, references: &ColumnNames, is_hosted: bool) -> Self {
        let mut selection = Self::default();
        let key = columns_of(&table.identity);
        let is_node = table.ends.is_none();
        let label_column = table.label_column.as_ref();
        let structural = references | &columns_of(label_column);
        if is_node || !key.is_subset(references) {
            let parts = table.identity.iter();
            selection.identity = parts.map(|part| selection.select(&part.value)).collect();
        }
        if is_node {
            selection.shown_key = selection.select(&plan::shown_key_of(table).0);
        }
        selection.allows_parallel_edges = !is_node && !is_hosted && !key.is_subset(&structural);
        selection.labels = label_column.map(|column| selection.select(&column.value));

        for property in &table.properties {
            let columns = columns_of([property]);
            let is_in = |others: &ColumnNames| !columns.is_empty() && columns.is_subset(others);
            let is_key_part = |part: &Attribute| part.value == property.value;
            let is_in_key = !table.keyless
                && (table.identity.iter().any(is_key_part)
                    || (is_in(&key) && is_stored(&property.value)));
            if is_hosted || (is_in(&structural) && !(is_node && is_in_key)) {
                selection.ignored.push(property.name.clone());
                continue;
            }

            let role = match (is_in_key, key.len()) {
                (true, 1) => Role::Key,
                (true, _) => Role::KeyPart,
                _ if names::suggests_identifier(&property.name) => Role::Identifier,
                _ => Role::Plain,
            };
            let place = selection.select(&property.value);
            let name = property.name.clone();
            selection.properties.push(Property { name, role, place });
        }
        selection
    }

    fn select(&mut self, value: &Expr) -> usize {
        self.values.insert_full(value.clone()).0
    }

    pub fn property(&self, name: &str) -> Option<&Property> {
        let named = self.properties.iter().filter(|found| found.name == name);
        named.exactly_one().ok()
    }
}
