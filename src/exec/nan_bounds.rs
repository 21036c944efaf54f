//! Keeps NaN from being read as a number.
//!
//! Parquet's bounds leave NaN out. Where a file's least and greatest value are equal, DataFusion takes the column for
//! a constant and does not read it, so a NaN in it would become that value.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::stats::{ColumnStatistics, Precision};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::FileScanConfig;
use datafusion::datasource::source::DataSourceExec;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;

/// Forgets the bounds of a file's floating-point columns where they are equal.
#[derive(Debug)]
pub struct DistrustFloatConstants;

fn seems_constant(column: &ColumnStatistics) -> bool {
    column.min_value == column.max_value
        && column
            .min_value
            .get_value()
            .is_some_and(|min| min.data_type().is_floating())
}

fn is_affected(file: &PartitionedFile) -> bool {
    file.statistics
        .iter()
        .flat_map(|statistics| &statistics.column_statistics)
        .any(seems_constant)
}

fn without_bounds(mut file: PartitionedFile) -> PartitionedFile {
    let columns = file
        .statistics
        .iter_mut()
        .flat_map(|statistics| &mut Arc::make_mut(statistics).column_statistics);
    for column in columns.filter(|column| seems_constant(column)) {
        (column.min_value, column.max_value) = (Precision::Absent, Precision::Absent);
    }
    file
}

impl PhysicalOptimizerRule for DistrustFloatConstants {
    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        _: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let rewritten = plan.transform_up(|node| {
            let scan = node.downcast_ref::<DataSourceExec>();
            let scan = scan.and_then(|scan| scan.data_source().downcast_ref::<FileScanConfig>());
            let Some(scan) = scan.filter(|scan| {
                scan.file_groups
                    .iter()
                    .any(|group| group.iter().any(is_affected))
            }) else {
                return Ok(Transformed::no(node));
            };
            let mut scan = scan.clone();
            for group in &mut scan.file_groups {
                *group = group.iter().cloned().map(without_bounds).collect();
            }
            Ok(Transformed::yes(DataSourceExec::from_data_source(scan) as _))
        });
        Ok(rewritten?.data)
    }

    fn name(&self) -> &str {
        "graphdep_distrust_float_constants"
    }

    fn schema_check(&self) -> bool {
        true
    }
}
