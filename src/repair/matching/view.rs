//! Some tables of the store as a graph that rules can be planned on. Its keys are the elements' numbers.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use datafusion::prelude::SessionContext;
use itertools::Itertools;

use crate::common::diagnostic::Result;
use crate::exec;
use crate::graph::{Graph, TableId};
use crate::io::{self, TableScript};
use crate::plan;
use crate::repair::directory::Topic;
use crate::repair::store::{ENDS, ID, Store, StoreTable, is_internal};

pub(super) struct View {
    graph: Graph,
    /// For each table of the store that it shows, those of the graph.
    shown: HashMap<usize, Vec<TableId>>,
}

/// A table of the view. An edge table of the store gives one for each pair of vertex tables that it connects.
struct ViewTable {
    origin: usize,
    script: TableScript,
    rows: Arc<LogicalPlan>,
}

impl View {
    /// It shows the tables with elements of the `topics`.
    pub async fn of(
        state: &SessionState,
        store: &mut Store,
        topics: BTreeSet<&Topic>,
    ) -> Result<Self> {
        let with_ends = |at: usize| {
            store.tables[at]
                .connects
                .iter()
                .flatten()
                .copied()
                .chain([at])
        };
        let wanted = topics
            .into_iter()
            .flat_map(|topic| store.directory.tables(topic));
        let wanted = wanted.flat_map(with_ends).collect();
        let tables = view_tables(state, store, wanted)?;
        let origins = tables.iter().map(|table| table.origin).collect_vec();
        let scripts = tables.into_iter().map(|table| (table.script, table.rows));
        let definition = io::definition_over("chased", scripts);
        let session = SessionContext::from(state.clone());
        let mut graph = plan::resolve_graph(&session, &definition).await?;
        for (table, &origin) in graph.tables.iter_mut().zip(&origins) {
            // An end is null or the number of a node. With one pair of tables, that node is where the edge looks.
            table.proved_attached = store.tables[origin].connects.len() == 1;
        }
        let shown = origins.into_iter().zip(graph.ids()).into_group_map();
        Ok(Self { graph, shown })
    }

    /// The graph for one job, which is planned the quicker for having no other tables.
    pub fn part(&self, store: &Store, topics: &BTreeSet<Topic>) -> Graph {
        let tables = topics
            .iter()
            .flat_map(|topic| store.directory.tables(topic));
        let shown = tables.filter_map(|at| self.shown.get(&at));
        self.graph.restricted_to(shown.flatten().copied())
    }
}

/// Vertex tables come first, as in any graph.
fn view_tables(
    state: &SessionState,
    store: &mut Store,
    wanted: BTreeSet<usize>,
) -> Result<Vec<ViewTable>> {
    let mut vertex_tables = Vec::new();
    let mut edge_tables = Vec::new();
    for origin in wanted {
        let table = &mut store.tables[origin];
        let rows = rows_as_plan(state, table)?;
        let script = script_without_ends(origin, table);
        let view_table = |script| ViewTable {
            origin,
            script,
            rows: Arc::clone(&rows),
        };
        if !table.holds_edges() {
            vertex_tables.push(view_table(script));
            continue;
        }
        // Numbers differ from table to table, so each edge finds its ends in just one of these.
        for &[sources, destinations] in &table.connects {
            let end = |column: &str, vertices| (vec![column.to_string()], alias(vertices));
            edge_tables.push(view_table(TableScript {
                alias: format!("{}_{sources}_{destinations}", script.alias),
                ends: vec![end(ENDS[0], sources), end(ENDS[1], destinations)],
                ..script.clone()
            }));
        }
    }
    vertex_tables.extend(edge_tables);
    Ok(vertex_tables)
}

fn alias(origin: usize) -> String {
    format!("t{origin}")
}

fn rows_as_plan(state: &SessionState, table: &mut StoreTable) -> Result<Arc<LogicalPlan>> {
    if let Some(rows) = &table.view {
        return Ok(Arc::clone(rows));
    }
    let columns = table.columns.iter();
    let columns = columns.map(|(name, column)| (name, Arc::clone(&column.array), true));
    let batch = RecordBatch::try_from_iter_with_nullable(columns)?;
    let rows = Arc::new(exec::sliced_table(state, &batch)?);
    table.view = Some(Arc::clone(&rows));
    Ok(rows)
}

/// The columns that the store adds are properties too, so that a job's plan can ask for them.
fn script_without_ends(origin: usize, table: &StoreTable) -> TableScript {
    let mut properties = table.properties_by_column();
    for name in table.columns.keys().filter(|name| is_internal(name)) {
        properties.push((name.clone(), name.clone()));
    }
    TableScript {
        alias: alias(origin),
        key: vec![ID.into()],
        labels: table.labels.clone(),
        label_column: table.label_column.clone(),
        properties: Some(properties),
        ..TableScript::default()
    }
}
