//! How many rows a table has, and how many bear each label.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::Int64Type;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::datasource::physical_plan::FileScanConfig;
use datafusion::datasource::source::DataSourceExec;
use datafusion::datasource::source_as_provider;
use datafusion::execution::SessionState;
use datafusion::functions_aggregate::count::count_all;
use datafusion::logical_expr::{FetchType, LogicalPlan, LogicalPlanBuilder, TableScan, cast};
use datafusion::physical_plan::ExecutionPlan;
use itertools::Itertools;

use super::{ElementTable, Graph, types};
use crate::diagnostic::Result;
use crate::execute;
use crate::expression::column;
use crate::rule::Element;

/// A guess at the bytes that one value takes in a text file.
const BYTES_PER_FIELD: f64 = 10.0;
/// Planning reads no more than this of a table whose size is unknown, or that is behind a view.
const MOST_ROWS_READ: usize = 100_000;
/// The size that is assumed for a table that has more.
const LARGE_TABLE: f64 = 1e7;
/// Up to this many labels are looked for one by one, which ends at the first row that bears each.
const FEW_LABELS: usize = 4;

impl Graph {
    /// Makes sure that the `written` labels will resolve as the label columns stand now, and not as they once did.
    pub async fn refresh_labels(&self, state: &SessionState, written: &BTreeSet<(Element, &str)>) -> Result<()> {
        let depends_on_rows = |(element, label): &&(Element, &str)| {
            let tables = || self.tables_of(*element).map(|id| &self[id]);
            tables().any(|table| table.label_column.is_some())
                && !tables().any(|table| table.labels.iter().any(|declared| declared == label))
        };
        let doubtful = written.iter().filter(depends_on_rows).collect_vec();
        if doubtful.len() > FEW_LABELS {
            return self.count_labels(state).await;
        }
        for (element, label) in doubtful {
            if !self.still_bears(state, *element, label).await? {
                return self.count_labels(state).await;
            }
        }
        Ok(())
    }

    /// Whether the table that had most rows with exactly this label still has one.
    async fn still_bears(&self, state: &SessionState, element: Element, label: &str) -> Result<bool> {
        let tables = self.tables_of(element).map(|id| &self[id]);
        let bearers = tables.filter(|table| table.rows_labelled(label) > 0);
        let Some(table) = bearers.max_by_key(|table| table.rows_labelled(label)) else { return Ok(false) };
        let rows = LogicalPlanBuilder::from(Arc::clone(&table.rows)).filter(table.has_label(label))?;
        // Counting the labels will name the file, if one cannot be read.
        Ok(matches!(execute::count(state, rows.limit(0, Some(1))?.build()?).await, Ok(1)))
    }

    /// Reads every label column.
    pub async fn count_labels(&self, state: &SessionState) -> Result<()> {
        for table in &self.tables {
            let Some(labels) = &table.label_column else { continue };
            let mut plan =
                LogicalPlanBuilder::from(Arc::clone(&table.rows)).project([labels.value.clone().alias("label")])?;
            if labels.data_type.is_nested() {
                plan = plan.unnest_column("label")?;
            }
            let plan = plan.aggregate([cast(column("label"), types::TEXT)], [count_all()])?.build()?;
            let batches = match execute::collect(state, &plan).await {
                Ok(batches) => batches,
                Err(error) => return Err(super::blame(state, &[Arc::clone(&table.rows)], error).await),
            };
            let mut by_label = BTreeMap::new();
            for batch in batches {
                let counts = batch.column(1).as_primitive::<Int64Type>().values();
                let labels = batch.column(0).as_string_view().iter().zip(counts);
                by_label.extend(labels.filter_map(|(label, &count)| Some((label?.to_string(), count as u64))));
            }
            table.size.write().by_label = by_label;
        }
        Ok(())
    }
}

impl ElementTable {
    /// About how many rows there are, from metadata where it says.
    pub async fn estimate_rows(&self, state: &SessionState) -> Result<f64> {
        if let Some(rows) = self.size.read().rows {
            return Ok(rows);
        }
        let rows = estimate(state, &self.rows).await?;
        self.size.write().rows = Some(rows).filter(|rows| *rows > 0.0);
        Ok(rows)
    }

    /// Some of the rows, for a sample. A view may filter, group or sort, so it gets only the head of each table behind it.
    pub fn rows_to_sample(&self) -> Result<Arc<LogicalPlan>> {
        let needs_whole_tables = |node: &LogicalPlan| {
            Ok(!matches!(node, LogicalPlan::TableScan(_) | LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_)))
        };
        if !self.rows.exists(needs_whole_tables)? {
            return Ok(Arc::clone(&self.rows));
        }
        let heads = self.rows.as_ref().clone().transform_up_with_subqueries(|node| match node {
            LogicalPlan::TableScan(_) | LogicalPlan::RecursiveQuery(_) => head(node).map(Transformed::yes),
            other => Ok(Transformed::no(other)),
        });
        Ok(Arc::new(heads?.data))
    }

    /// The same table over a copy of its rows.
    pub fn copied_to(&self, rows: Arc<LogicalPlan>, count: usize) -> Self {
        let size = super::Size { rows: Some(count as f64), by_label: self.size.read().by_label.clone() };
        Self { rows, size: Arc::new(size.into()), ..self.clone() }
    }

    /// How many rows the label column gave `label` when it was last read.
    pub fn rows_labelled(&self, label: &str) -> u64 {
        self.size.read().by_label.get(label).copied().unwrap_or(0)
    }
}

fn head(plan: LogicalPlan) -> Result<LogicalPlan> {
    LogicalPlanBuilder::from(plan).limit(0, Some(MOST_ROWS_READ))?.build()
}

/// The size of the largest table under `plan`, or less if a `LIMIT` says so.
async fn estimate(state: &SessionState, plan: &LogicalPlan) -> Result<f64> {
    let mut largest = 0f64;
    // Each plan with the least limit above it.
    let mut pending = vec![(plan, f64::INFINITY)];
    while let Some((plan, mut limit)) = pending.pop() {
        match plan {
            LogicalPlan::TableScan(scan) => largest = largest.max(table_size(state, scan).await?.min(limit)),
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
    if let Some(rows) = provider.statistics().and_then(|statistics| statistics.num_rows.get_value().copied()) {
        return Ok(rows as f64);
    }
    let columns = provider.schema().fields().len();
    if let Some(rows) = scanned_rows(provider.scan(state, Some(&vec![]), &[], None).await?, columns) {
        return Ok(rows);
    }
    let rows = execute::count(state, head(LogicalPlan::TableScan(scan.clone()))?).await?;
    Ok(if rows < MOST_ROWS_READ as u64 { rows as f64 } else { LARGE_TABLE })
}

fn scanned_rows(scan: Arc<dyn ExecutionPlan>, columns: usize) -> Option<f64> {
    let source = scan.downcast_ref::<DataSourceExec>()?.data_source();
    if let Some(rows) = source.partition_statistics(None).ok()?.num_rows.get_value() {
        return Some(*rows as f64);
    }
    let files = source.downcast_ref::<FileScanConfig>()?.file_groups.iter().flat_map(|group| group.iter());
    Some(files.map(|file| file.object_meta.size).sum::<u64>() as f64 / (BYTES_PER_FIELD * columns.max(1) as f64))
}
