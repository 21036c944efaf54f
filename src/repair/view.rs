//! The store as a graph that rules can be planned on. Its keys are the elements' numbers.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use datafusion::prelude::SessionContext;
use itertools::Itertools;

use super::store::{ENDS, ID, Store, is_internal};
use crate::common::diagnostic::Result;
use crate::exec;
use crate::graph::Graph;
use crate::io::TableScript;
use crate::plan;

/// The graph, and for each of its tables, that of the store.
pub(super) async fn view(
    state: &SessionState,
    store: &mut Store,
) -> Result<(Arc<Graph>, Vec<usize>)> {
    let mut tables: Vec<(usize, TableScript, Arc<LogicalPlan>)> = Vec::new();
    for (at, table) in store.tables.iter_mut().enumerate() {
        let columns = table
            .columns
            .iter()
            .map(|(name, column)| (name, Arc::clone(&column.array), true));
        let rows = match &table.view {
            Some(rows) => Arc::clone(rows),
            None => Arc::new(exec::sliced_table(
                state,
                &RecordBatch::try_from_iter_with_nullable(columns)?,
            )?),
        };
        table.view = Some(Arc::clone(&rows));
        let internal = table
            .columns
            .keys()
            .filter(|name| is_internal(name))
            .map(|name| (name.clone(), name.clone()));
        let script = TableScript {
            alias: format!("t{at}"),
            key: vec![ID.into()],
            labels: table.labels.clone(),
            label_column: table.label_column.clone(),
            properties: Some(
                table
                    .properties
                    .iter()
                    .map(|(name, column)| (column.clone(), name.clone()))
                    .chain(internal)
                    .collect(),
            ),
            ..TableScript::default()
        };
        tables.extend(
            table
                .ends
                .is_empty()
                .then(|| (at, script.clone(), Arc::clone(&rows))),
        );
        // Numbers differ from table to table, so each edge finds its ends in just one of these.
        for ends in &table.connects {
            let alias = format!("t{at}_{}_{}", ends[0], ends[1]);
            let ends = ENDS
                .iter()
                .zip(ends)
                .map(|(column, vertices)| (vec![column.to_string()], format!("t{vertices}")))
                .collect();
            tables.push((
                at,
                TableScript {
                    alias,
                    ends,
                    ..script.clone()
                },
                Arc::clone(&rows),
            ));
        }
    }
    tables.sort_by_key(|(_, script, _)| !script.ends.is_empty());
    let origins = tables.iter().map(|(at, ..)| *at).collect_vec();
    let definition = crate::io::definition_over(
        "chased",
        tables.into_iter().map(|(_, script, rows)| (script, rows)),
    );
    let mut graph = plan::resolve_graph(&SessionContext::from(state.clone()), &definition).await?;
    for (table, &at) in graph.tables.iter_mut().zip(&origins) {
        table.proved_attached = store.tables[at].connects.len() == 1;
    }
    Ok((Arc::new(graph), origins))
}
