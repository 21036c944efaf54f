//! Which labels the label columns hold, and how many rows bear each.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::Int64Type;
use datafusion::execution::SessionState;
use datafusion::functions_aggregate::count::count_all;
use datafusion::logical_expr::{LogicalPlanBuilder, cast};
use itertools::Itertools;

use crate::common::diagnostic::Result;
use crate::common::expression::column;
use crate::exec;
use crate::graph::Graph;
use crate::rule::Element;
use crate::value;

/// Up to this many labels are looked for one by one, which ends at the first row that bears each.
const FEW_LABELS: usize = 4;

/// Makes sure that the `written` labels will resolve as the label columns stand now, and not as they once did.
pub(crate) async fn refresh_labels(
    state: &SessionState,
    graph: &Graph,
    written: &BTreeSet<(Element, &str)>,
) -> Result<()> {
    if !graph.has_label_column() {
        return Ok(());
    }
    let depends_on_rows = |(element, label): &&(Element, &str)| {
        let tables = || graph.tables_of(*element).map(|id| &graph[id]);
        tables().any(|table| table.label_column.is_some())
            && !tables().any(|table| table.labels.iter().any(|declared| declared == label))
    };
    let doubtful = written.iter().filter(depends_on_rows).collect_vec();
    if doubtful.len() > FEW_LABELS {
        return count_labels(state, graph).await;
    }
    for (element, label) in doubtful {
        if !still_bears(state, graph, *element, label).await? {
            return count_labels(state, graph).await;
        }
    }
    Ok(())
}

/// Whether the table that had most rows with exactly this label still has one.
async fn still_bears(
    state: &SessionState,
    graph: &Graph,
    element: Element,
    label: &str,
) -> Result<bool> {
    let tables = graph.tables_of(element).map(|id| &graph[id]);
    let bearers = tables.filter(|table| table.rows_labelled(label) > 0);
    let Some(table) = bearers.max_by_key(|table| table.rows_labelled(label)) else {
        return Ok(false);
    };
    let rows = LogicalPlanBuilder::from(Arc::clone(&table.rows)).filter(table.has_label(label))?;
    // Counting the labels will name the file, if one cannot be read.
    Ok(matches!(
        exec::count(state, rows.limit(0, Some(1))?.build()?).await,
        Ok(1)
    ))
}

/// Reads every label column.
pub(super) async fn count_labels(state: &SessionState, graph: &Graph) -> Result<()> {
    for table in &graph.tables {
        let Some(labels) = &table.label_column else {
            continue;
        };
        let mut plan = LogicalPlanBuilder::from(Arc::clone(&table.rows))
            .project([labels.value.clone().alias("label")])?;
        if labels.data_type.is_nested() {
            plan = plan.unnest_column("label")?;
        }
        let plan = plan
            .aggregate([cast(column("label"), value::TEXT)], [count_all()])?
            .build()?;
        let batches = match exec::collect(state, &plan).await {
            Ok(batches) => batches,
            Err(error) => return Err(super::blame(state, &[Arc::clone(&table.rows)], error).await),
        };
        let mut by_label = BTreeMap::new();
        for batch in batches {
            let counts = batch.column(1).as_primitive::<Int64Type>().values();
            let labels = batch.column(0).as_string_view().iter().zip(counts);
            by_label.extend(
                labels.filter_map(|(label, &count)| Some((label?.to_string(), count as u64))),
            );
        }
        table.size.write().by_label = by_label;
    }
    Ok(())
}
