//! How many rows a table has.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::datasource::physical_plan::FileScanConfig;
use datafusion::datasource::source::DataSourceExec;
use datafusion::datasource::source_as_provider;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{FetchType, LogicalPlan, LogicalPlanBuilder, TableScan};
use datafusion::physical_plan::ExecutionPlan;

use crate::common::diagnostic::Result;
use crate::exec;
use crate::graph::ElementTable;

/// A guess at the bytes that one value takes in a text file.
const BYTES_PER_FIELD: f64 = 10.0;
/// Planning reads no more than this of a table whose size is unknown, or that is behind a view.
const MOST_ROWS_READ: usize = 100_000;
/// The size that is assumed for a table that has more.
const LARGE_TABLE: f64 = 1e7;
/// About how many rows there are, from metadata where it says.
pub(crate) async fn estimate_rows(state: &SessionState, table: &ElementTable) -> Result<f64> {
    if let Some(rows) = table.size.read().rows {
        return Ok(rows);
    }
    let rows = estimate(state, &table.rows).await?;
    table.size.write().rows = Some(rows).filter(|rows| *rows > 0.0);
    Ok(rows)
}

/// Some of the rows, for a sample. A view may filter, group or sort, so it gets only the head of each table behind it.
pub(crate) fn rows_to_sample(table: &ElementTable) -> Result<Arc<LogicalPlan>> {
    let needs_whole_tables = |node: &LogicalPlan| {
        Ok(!matches!(
            node,
            LogicalPlan::TableScan(_) | LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_)
        ))
    };
    if !table.rows.exists(needs_whole_tables)? {
        return Ok(Arc::clone(&table.rows));
    }
    let heads = table
        .rows
        .as_ref()
        .clone()
        .transform_up_with_subqueries(|node| match node {
            LogicalPlan::TableScan(_) | LogicalPlan::RecursiveQuery(_) => {
                head(node).map(Transformed::yes)
            }
            other => Ok(Transformed::no(other)),
        });
    Ok(Arc::new(heads?.data))
}

fn head(plan: LogicalPlan) -> Result<LogicalPlan> {
    LogicalPlanBuilder::from(plan)
        .limit(0, Some(MOST_ROWS_READ))?
        .build()
}

/// The size of the largest table under `plan`, or less if a `LIMIT` says so.
async fn estimate(state: &SessionState, plan: &LogicalPlan) -> Result<f64> {
    let mut largest = 0f64;
    // Each plan with the least limit above it.
    let mut pending = vec![(plan, f64::INFINITY)];
    while let Some((plan, mut limit)) = pending.pop() {
        match plan {
            LogicalPlan::TableScan(scan) => {
                largest = largest.max(table_size(state, scan).await?.min(limit))
            }
            LogicalPlan::Values(values) => largest = largest.max(values.values.len() as f64),
            LogicalPlan::Limit(node) => {
                if let Ok(FetchType::Literal(Some(fetch))) = node.get_fetch_type() {
                    limit = limit.min(fetch as f64);
                }
            }
            // Its second input reads its own results, and cannot run alone.
            LogicalPlan::RecursiveQuery(_) => {
                largest = largest.max(LARGE_TABLE.min(limit));
                continue;
            }
            _ => {}
        }
        pending.extend(plan.inputs().into_iter().map(|input| (input, limit)));
    }
    Ok(largest)
}

async fn table_size(state: &SessionState, scan: &TableScan) -> Result<f64> {
    let provider = source_as_provider(&scan.source)?;
    if let Some(rows) = provider
        .statistics()
        .and_then(|statistics| statistics.num_rows.get_value().copied())
    {
        return Ok(rows as f64);
    }
    let columns = provider.schema().fields().len();
    if let Some(rows) = scanned_rows(
        provider.scan(state, Some(&vec![]), &[], None).await?,
        columns,
    ) {
        return Ok(rows);
    }
    let rows = exec::count(state, head(LogicalPlan::TableScan(scan.clone()))?).await?;
    Ok(if rows < MOST_ROWS_READ as u64 {
        rows as f64
    } else {
        LARGE_TABLE
    })
}

fn scanned_rows(scan: Arc<dyn ExecutionPlan>, columns: usize) -> Option<f64> {
    let source = scan.downcast_ref::<DataSourceExec>()?.data_source();
    if let Some(rows) = source.partition_statistics(None).ok()?.num_rows.get_value() {
        return Some(*rows as f64);
    }
    let files = source
        .downcast_ref::<FileScanConfig>()?
        .file_groups
        .iter()
        .flat_map(|group| group.iter());
    Some(
        files.map(|file| file.object_meta.size).sum::<u64>() as f64
            / (BYTES_PER_FIELD * columns.max(1) as f64),
    )
}
