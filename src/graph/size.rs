//! How many rows a table has, and how many bear each label.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::Int64Type;
use datafusion::datasource::physical_plan::FileScanConfig;
use datafusion::datasource::source::DataSourceExec;
use datafusion::datasource::source_as_provider;
use datafusion::execution::SessionState;
use datafusion::functions_aggregate::count::count_all;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder, cast};
use datafusion::physical_plan::ExecutionPlan;

use super::{ElementTable, Graph, types};
use crate::diagnostic::Result;
use crate::execute;
use crate::expression::column;

/// A guess at the bytes that one value takes in a text file.
const BYTES_PER_FIELD: f64 = 10.0;

impl Graph {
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

/// The size of the largest table under `plan`.
async fn estimate(state: &SessionState, plan: &LogicalPlan) -> Result<f64> {
    let (mut pending, mut rows) = (vec![plan], 0f64);
    while let Some(plan) = pending.pop() {
        pending.extend(plan.inputs());
        let provider = match plan {
            LogicalPlan::TableScan(scan) => source_as_provider(&scan.source).ok(),
            LogicalPlan::Values(values) => {
                rows = rows.max(values.values.len() as f64);
                None
            }
            _ => None,
        };
        let Some(provider) = provider else { continue };
        let known = match provider.statistics().and_then(|statistics| statistics.num_rows.get_value().copied()) {
            Some(rows) => Some(rows as f64),
            None => {
                scanned_rows(provider.scan(state, Some(&vec![]), &[], None).await?, provider.schema().fields().len())
            }
        };
        rows = rows.max(match known {
            Some(rows) => rows,
            None => execute::count(state, plan.clone()).await? as f64,
        });
    }
    Ok(rows)
}

fn scanned_rows(scan: Arc<dyn ExecutionPlan>, columns: usize) -> Option<f64> {
    let source = scan.downcast_ref::<DataSourceExec>()?.data_source();
    if let Some(rows) = source.partition_statistics(None).ok()?.num_rows.get_value() {
        return Some(*rows as f64);
    }
    let files = source.downcast_ref::<FileScanConfig>()?.file_groups.iter().flat_map(|group| group.iter());
    Some(files.map(|file| file.object_meta.size).sum::<u64>() as f64 / (BYTES_PER_FIELD * columns.max(1) as f64))
}
