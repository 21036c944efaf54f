//! Decodes a file once where a rule's joins read the same columns of it several times, as in a triangle or a key.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::config::ConfigOptions;
use datafusion::datasource::physical_plan::FileScanConfig;
use datafusion::datasource::source::DataSourceExec;
use datafusion::error::DataFusionError;
use datafusion::execution::memory_pool::MemoryLimit;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, PlanProperties, collect_partitioned,
    displayable,
};
use futures::{FutureExt, TryFutureExt, stream};

use super::exec::KeyJoinExec;
use super::once::Once;
use crate::diagnostic::Result;
use crate::options::Options;

/// Comes last, when each scan has its filters and partitions.
#[derive(Debug)]
pub(super) struct ShareScans;

/// What a scan reads, if it reads files, the same way each time, and few enough to hold in `most` bytes.
fn identity(plan: &Arc<dyn ExecutionPlan>, most: usize) -> Option<String> {
    let source = plan.downcast_ref::<DataSourceExec>()?.data_source();
    let files = source.downcast_ref::<FileScanConfig>()?;
    let rows = *source.partition_statistics(None).ok()?.num_rows.get_value()?;
    let bytes: u64 = files.file_groups.iter().flat_map(|group| group.iter()).map(|file| file.effective_size()).sum();
    let text = displayable(plan.as_ref()).indent(true).to_string();
    let fits = rows.saturating_mul(16 * plan.schema().fields().len()).saturating_add(2 * bytes as usize) <= most;
    (fits && !text.contains("DynamicFilter")).then(|| format!("{} {text} {:?}", files.object_store_url, plan.schema()))
}

impl PhysicalOptimizerRule for ShareScans {
    fn optimize(&self, plan: Arc<dyn ExecutionPlan>, config: &ConfigOptions) -> Result<Arc<dyn ExecutionPlan>> {
        let most = config.extensions.get::<Options>().map_or(0, |options| options.cache_bytes / 4);
        let shared = plan.transform_down(|plan| {
            if !plan.is::<KeyJoinExec>() {
                return Ok(Transformed::no(plan));
            }
            let mut scans: HashMap<String, (usize, Arc<Once<_>>)> = HashMap::new();
            plan.apply(|node| {
                identity(node, most).into_iter().for_each(|scan| scans.entry(scan).or_default().0 += 1);
                Ok(TreeNodeRecursion::Continue)
            })?;
            let replaced = plan.transform_up(|node| match identity(&node, most).map(|scan| &scans[&scan]) {
                Some((uses @ 2.., rows)) => {
                    Ok(Transformed::yes(
                        Arc::new(SharedScanExec { scan: node, uses: *uses, rows: Arc::clone(rows) }) as _
                    ))
                }
                _ => Ok(Transformed::no(node)),
            })?;
            Ok(Transformed::new(replaced.data, replaced.transformed, TreeNodeRecursion::Jump))
        });
        Ok(shared?.data)
    }

    fn name(&self) -> &str {
        "graphdep_share_scans"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

#[derive(Debug)]
struct SharedScanExec {
    scan: Arc<dyn ExecutionPlan>,
    uses: usize,
    /// The batches of each partition.
    rows: Arc<Once<Vec<Vec<RecordBatch>>>>,
}

impl ExecutionPlan for SharedScanExec {
    fn name(&self) -> &str {
        "SharedScanExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.scan.properties()
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.scan]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    /// A scan that has been changed may no longer be the same as the others.
    fn with_new_children(self: Arc<Self>, mut children: Vec<Arc<dyn ExecutionPlan>>) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(children.remove(0))
    }

    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        if matches!(context.memory_pool().memory_limit(), MemoryLimit::Finite(_)) {
            return self.scan.execute(partition, context);
        }
        let takers = self.uses * self.scan.output_partitioning().partition_count();
        let rows = self.rows.take(takers, || collect_partitioned(Arc::clone(&self.scan), context).boxed());
        let batches = rows
            .map_err(DataFusionError::Shared)
            .map_ok(move |rows| stream::iter(rows[partition].clone().into_iter().map(Ok)));
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches.try_flatten_stream())))
    }
}

impl DisplayAs for SharedScanExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "SharedScanExec: uses={}", self.uses)
    }
}
