//! Puts a shuffle before every operator that needs its input partitioned by key.
//!
//! DataFusion leaves one out where it can prove that the rows are in place. Ballista plans each stage again without
//! that proof, and then repartitions inside a task that sees only its own share. One join for each stage also keeps
//! physical plans within the depth that protobuf allows.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties, Partitioning, replace_children_if_necessary};

type Plan = Arc<dyn ExecutionPlan>;

#[derive(Debug)]
pub(crate) struct ExplicitShuffles;

impl PhysicalOptimizerRule for ExplicitShuffles {
    fn optimize(&self, plan: Plan, _: &ConfigOptions) -> Result<Plan> {
        Ok(plan.transform_up(|node| with_shuffles(node).map(Transformed::yes))?.data)
    }

    fn name(&self) -> &str {
        "graphdep_explicit_shuffles"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

fn with_shuffles(node: Plan) -> Result<Plan> {
    let needs = node.input_distribution_requirements().into_per_child().into_iter().zip(node.required_input_ordering());
    let mut children = Vec::new();
    for (child, (distribution, order)) in node.children().into_iter().zip(needs) {
        let mut child = Arc::clone(child);
        let wanted = distribution.create_partitioning(child.output_partitioning().partition_count());
        if matches!(wanted, Partitioning::Hash(..)) && !is_shuffled(&child) {
            child = Arc::new(RepartitionExec::try_new(child, wanted)?);
        }
        // A shuffle here or further down may have lost an order.
        if let Some(order) = order.map(|order| order.into_single())
            && !child.equivalence_properties().ordering_satisfy_requirement(order.clone())?
        {
            child = Arc::new(SortExec::new(order.into(), child).with_preserve_partitioning(true));
        }
        children.push(child);
    }
    replace_children_if_necessary(node, children)
}

fn is_shuffled(plan: &Plan) -> bool {
    plan.is::<RepartitionExec>() || plan.downcast_ref::<SortExec>().is_some_and(|sort| is_shuffled(sort.input()))
}
