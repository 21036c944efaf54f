//! Keeps DataFusion's nested-loop join from spilling.
//!
//! When its left side does not fit, it runs that half-read side again and loses the rows that were read already
//! (apache/datafusion#24676). It tries that only if it sees a disk. So the join is shown none, and then fails with
//! "out of memory" instead. Its inputs get the disk back. On the way, the join is made
//! [`stoppable`](super::stoppable).

use std::fmt;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::config::ConfigOptions;
use datafusion::execution::disk_manager::{DiskManagerBuilder, DiskManagerMode};
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::joins::NestedLoopJoinExec;
use datafusion::physical_plan::{
    ChildrenPropertiesMode, DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties,
    ReplaceChildrenOptions,
};

use super::memory::is_limited;
use super::stoppable::{stoppable, watch};
use crate::common::diagnostic::Result;

#[derive(Debug)]
pub(super) struct NeverSpillNestedLoops;

impl PhysicalOptimizerRule for NeverSpillNestedLoops {
    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        _: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let guarded = plan.transform_up(|node| {
            let Some(join) = node.downcast_ref::<NestedLoopJoinExec>() else {
                return Ok(Transformed::no(node));
            };
            let inputs = node
                .children()
                .into_iter()
                .map(|input| DiskExec::over(input, Disk::Restored))
                .collect();
            let join = stoppable(join)?.replace_children(
                inputs,
                ReplaceChildrenOptions::new(ChildrenPropertiesMode::Keep),
            )?;
            Ok(Transformed::yes(DiskExec::over(&join, Disk::Hidden)))
        });
        Ok(guarded?.data)
    }

    fn name(&self) -> &str {
        "graphdep_never_spill_nested_loops"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

#[derive(Clone, Copy, Debug)]
enum Disk {
    Hidden,
    Restored,
}

/// The context from which the disk was hidden. It travels in the configuration of the one without a disk.
struct WithDisk(Arc<TaskContext>);

/// Runs its input with or without the disk.
#[derive(Debug)]
struct DiskExec {
    input: Arc<dyn ExecutionPlan>,
    disk: Disk,
}

impl DiskExec {
    fn over(input: &Arc<dyn ExecutionPlan>, disk: Disk) -> Arc<dyn ExecutionPlan> {
        Arc::new(Self {
            input: Arc::clone(input),
            disk,
        })
    }
}

fn without_disk(context: Arc<TaskContext>) -> Result<Arc<TaskContext>> {
    if !is_limited(context.memory_pool().as_ref()) {
        return Ok(context);
    }
    let disk_manager = Arc::new(
        DiskManagerBuilder::default()
            .with_mode(DiskManagerMode::Disabled)
            .build()?,
    );
    let runtime = RuntimeEnv {
        disk_manager,
        ..context.runtime_env().as_ref().clone()
    };
    let config = context
        .session_config()
        .clone()
        .with_extension(Arc::new(WithDisk(context)));
    // The join reads nothing else of its context.
    Ok(Arc::new(
        TaskContext::default()
            .with_session_config(config)
            .with_runtime(Arc::new(runtime)),
    ))
}

impl ExecutionPlan for DiskExec {
    fn name(&self) -> &str {
        "DiskExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.input.properties()
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.input]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(
        self: Arc<Self>,
        children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Self::over(&children[0], self.disk))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let context = match self.disk {
            Disk::Hidden => {
                watch(&self.input, &context);
                without_disk(context)?
            }
            Disk::Restored => match context.session_config().get_extension::<WithDisk>() {
                Some(original) => Arc::clone(&original.0),
                None => context,
            },
        };
        self.input.execute(partition, context)
    }
}

impl DisplayAs for DiskExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let may_spill = matches!(self.disk, Disk::Restored);
        write!(f, "DiskExec: may_spill={may_spill}")
    }
}
