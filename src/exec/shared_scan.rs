//! Decodes a file once where a rule's joins read the same columns of it several times, as in a triangle or a key.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::config::ConfigOptions;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{FileScanConfig, FileSource, ParquetSource};
use datafusion::datasource::source::DataSourceExec;
use datafusion::error::DataFusionError;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::DynamicFilterPhysicalExpr;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, PlanProperties,
    collect_partitioned,
};
use futures::{FutureExt, TryFutureExt, stream};
use itertools::Itertools;

use super::join::KeyJoinExec;
use super::memory::is_limited;
use super::once::Once;
use crate::common::diagnostic::Result;
use crate::common::settings::Settings;

/// Comes last, when each scan has its filters and partitions.
#[derive(Debug)]
pub(super) struct ShareScans;

/// A scan of Parquet files.
struct Scan<'a> {
    files: &'a FileScanConfig,
    format: &'a ParquetSource,
}

impl<'a> Scan<'a> {
    fn of(plan: &'a Arc<dyn ExecutionPlan>) -> Option<Self> {
        let files = plan
            .downcast_ref::<DataSourceExec>()?
            .data_source()
            .downcast_ref::<FileScanConfig>()?;
        Some(Self {
            files,
            format: files.file_source.downcast_ref()?,
        })
    }

    fn all_files(&self) -> impl Iterator<Item = &PartitionedFile> {
        self.files.file_groups.iter().flat_map(|group| group.iter())
    }

    /// Whether its rows follow from what [`Self::reads_the_same`] compares.
    fn is_predictable(&self) -> Result<bool> {
        let has_dynamic_filter = match self.format.filter() {
            Some(filter) => filter.exists(|part| Ok(part.is::<DynamicFilterPhysicalExpr>()))?,
            None => false,
        };
        let has_row_selection = self.all_files().any(|file| !file.extensions.is_empty());
        Ok(!has_dynamic_filter && !has_row_selection && self.files.limit.is_none())
    }

    /// About how much memory its rows take, if their number is known.
    fn bytes(&self) -> Option<usize> {
        const BYTES_PER_VALUE: usize = 16;
        let rows = *self.files.statistics().num_rows.get_value()?;
        let columns = self.files.projected_schema().ok()?.fields().len();
        let stored: u64 = self.all_files().map(PartitionedFile::effective_size).sum();
        Some(
            rows.saturating_mul(BYTES_PER_VALUE * columns)
                .saturating_add(2 * stored as usize),
        )
    }

    /// Compares what the scans are made of. Their descriptions would not do: those cut long values and lists short.
    fn reads_the_same(&self, other: &Self) -> bool {
        let group_sizes = |scan: &Self| {
            scan.files
                .file_groups
                .iter()
                .map(|group| group.len())
                .collect_vec()
        };
        let is_same_part = |(a, b): (&PartitionedFile, &PartitionedFile)| {
            a.object_meta == b.object_meta
                && a.range == b.range
                && a.partition_values == b.partition_values
        };
        let adapter = |scan: &Self| {
            scan.files
                .expr_adapter_factory
                .as_ref()
                .map(|factory| Arc::as_ptr(factory).cast::<()>())
        };
        self.files.object_store_url == other.files.object_store_url
            && group_sizes(self) == group_sizes(other)
            && self.all_files().zip(other.all_files()).all(is_same_part)
            && self.files.output_ordering == other.files.output_ordering
            && adapter(self) == adapter(other)
            && self.format.table_schema().table_schema()
                == other.format.table_schema().table_schema()
            && self.format.table_parquet_options() == other.format.table_parquet_options()
            && self.format.projection() == other.format.projection()
            && self.format.filter() == other.format.filter()
    }
}

/// Scans that give the same rows.
struct Twins {
    first: Arc<dyn ExecutionPlan>,
    uses: usize,
    rows: Arc<Once<Vec<Vec<RecordBatch>>>>,
}

impl Twins {
    fn admits(&self, plan: &Arc<dyn ExecutionPlan>) -> bool {
        let (Some(first), Some(scan)) = (Scan::of(&self.first), Scan::of(plan)) else {
            return false;
        };
        self.first.schema() == plan.schema()
            && first.reads_the_same(&scan)
            && scan
                .is_predictable()
                .is_ok_and(|is_predictable| is_predictable)
    }
}

/// The scans under `join` that take at most `most_bytes`, in groups.
fn find_twins(join: &Arc<dyn ExecutionPlan>, most_bytes: usize) -> Result<Vec<Twins>> {
    let mut groups: Vec<Twins> = Vec::new();
    join.apply(|node| {
        if let Some(twins) = groups.iter_mut().find(|twins| twins.admits(node)) {
            twins.uses += 1;
        } else if let Some(scan) = Scan::of(node)
            && scan.is_predictable()?
            && scan.bytes().is_some_and(|bytes| bytes <= most_bytes)
        {
            groups.push(Twins {
                first: Arc::clone(node),
                uses: 1,
                rows: Arc::default(),
            });
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(groups)
}

impl PhysicalOptimizerRule for ShareScans {
    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        config: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let most_bytes = config
            .extensions
            .get::<Settings>()
            .map_or(0, |settings| settings.cache_bytes / 4);
        let shared = plan.transform_down(|plan| {
            if !plan.is::<KeyJoinExec>() {
                return Ok(Transformed::no(plan));
            }
            let groups = find_twins(&plan, most_bytes)?;
            let replaced = plan.transform_up(|scan| {
                let Some(twins) = groups
                    .iter()
                    .find(|twins| twins.uses > 1 && twins.admits(&scan))
                else {
                    return Ok(Transformed::no(scan));
                };
                let shared = SharedScanExec {
                    scan,
                    uses: twins.uses,
                    rows: Arc::clone(&twins.rows),
                };
                Ok(Transformed::yes(Arc::new(shared) as _))
            })?;
            Ok(Transformed::new(
                replaced.data,
                replaced.transformed,
                TreeNodeRecursion::Jump,
            ))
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
    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(children.remove(0))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        if is_limited(context.memory_pool().as_ref()) {
            return self.scan.execute(partition, context);
        }
        log::debug!("joins share a scan");
        let takers = self.uses * self.scan.output_partitioning().partition_count();
        let rows = self.rows.take(takers, || {
            collect_partitioned(Arc::clone(&self.scan), context).boxed()
        });
        let batches = rows
            .map_err(DataFusionError::Shared)
            .map_ok(move |rows| stream::iter(rows[partition].clone().into_iter().map(Ok)));
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            batches.try_flatten_stream(),
        )))
    }
}

impl DisplayAs for SharedScanExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "SharedScanExec: uses={}", self.uses)
    }
}
