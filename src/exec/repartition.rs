//! Keeps DataFusion's repartitioning from hanging under a memory limit.
//!
//! When two of its inputs spill at the same moment, a reader can wait for ever on the wrong file
//! (apache/datafusion#24883). So its inputs are merged first. They still run in parallel, but only one task spills.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::{
    ChildrenPropertiesMode, ExecutionPlan, ExecutionPlanProperties, ReplaceChildrenOptions,
};

use super::join::KeyJoinExec;
use crate::common::diagnostic::Result;

#[derive(Debug)]
pub(super) enum MergeBeforeRepartitioning {
    InEveryPlan,
    /// A host's other queries stay as they are.
    InPlansWithOurJoin,
}

/// One that keeps an order has a file for each input, and is safe.
fn can_hang(repartition: &RepartitionExec) -> bool {
    let inputs = repartition.input().output_partitioning().partition_count();
    inputs > 1 && !repartition.preserve_order()
}

impl PhysicalOptimizerRule for MergeBeforeRepartitioning {
    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        _: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let applies = match self {
            Self::InEveryPlan => true,
            Self::InPlansWithOurJoin => plan.exists(|node| Ok(node.is::<KeyJoinExec>()))?,
        };
        if !applies {
            return Ok(plan);
        }
        let guarded = plan.transform_up(|node| {
            let input = match node.downcast_ref::<RepartitionExec>() {
                Some(repartition) if can_hang(repartition) => Arc::clone(repartition.input()),
                _ => return Ok(Transformed::no(node)),
            };
            let merged = Arc::new(CoalescePartitionsExec::new(input));
            let options = ReplaceChildrenOptions::new(ChildrenPropertiesMode::Keep);
            node.replace_children(vec![merged], options)
                .map(Transformed::yes)
        });
        Ok(guarded?.data)
    }

    fn name(&self) -> &str {
        "graphdep_merge_before_repartitioning"
    }

    fn schema_check(&self) -> bool {
        true
    }
}
