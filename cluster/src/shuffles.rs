//! Puts a shuffle before every operator that needs its input partitioned by key.
//!
//! DataFusion leaves one out where it can prove that the rows are in place. Ballista plans each stage again without
//! that proof, and then repartitions inside a task that sees only its own share. One join for each stage also keeps
//! physical plans within the depth that protobuf allows.

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{JoinType, Result};
use datafusion::datasource::source::DataSourceExec;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::expressions::{Column, lit};
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::joins::NestedLoopJoinExec;
use datafusion::physical_plan::projection::{ProjectionExec, ProjectionExpr};
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::union::UnionExec;
use datafusion::physical_plan::{
    ExecutionPlan, ExecutionPlanProperties, Partitioning, replace_children_if_necessary,
};

type Plan = Arc<dyn ExecutionPlan>;

#[derive(Debug)]
pub(crate) struct ExplicitShuffles;

impl PhysicalOptimizerRule for ExplicitShuffles {
    fn optimize(&self, plan: Plan, _: &ConfigOptions) -> Result<Plan> {
        Ok(plan
            .transform_up(|node| with_shuffles(node).map(Transformed::yes))?
            .data)
    }

    fn name(&self) -> &str {
        "graphdep_explicit_shuffles"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

fn with_shuffles(node: Plan) -> Result<Plan> {
    let needs = node
        .input_distribution_requirements()
        .into_per_child()
        .into_iter()
        .zip(node.required_input_ordering());
    let count = |plan: &Plan| plan.output_partitioning().partition_count();
    let partitions = node.children().into_iter().map(count).max().unwrap_or(1);
    let is_whole = partitions == 1 && node.children().len() == 1;
    let mut children = Vec::new();
    for (child, (distribution, order)) in node.children().into_iter().zip(needs) {
        let mut child = Arc::clone(child);
        let wanted = distribution.create_partitioning(partitions);
        let is_in_place = count(&child) == partitions && (is_shuffled(&child) || is_whole);
        if matches!(wanted, Partitioning::Hash(..)) && !is_in_place {
            child = Arc::new(RepartitionExec::try_new(child, wanted)?);
        } else if count(&child) > 1 && remembers_matches(&node) {
            child = gathered(child)?;
        } else if node.is::<UnionExec>() && !only_reads(&child) {
            child = scattered(child)?;
        }
        // A shuffle here or further down may have lost an order.
        if let Some(order) = order.map(|order| order.into_single())
            && !child
                .equivalence_properties()
                .ordering_satisfy_requirement(order.clone())?
        {
            child = Arc::new(SortExec::new(order.into(), child).with_preserve_partitioning(true));
        }
        children.push(child);
    }
    replace_children_if_necessary(node, children)
}

fn is_shuffled(plan: &Plan) -> bool {
    plan.is::<RepartitionExec>()
        || plan
            .downcast_ref::<SortExec>()
            .is_some_and(|sort| is_shuffled(sort.input()))
}

/// Any other branch of a union needs a stage of its own. Ballista gives a task no share of the branches that are not
/// its own, but an operator that gathers its input ignores that, and every task then repeats its rows. And it swaps a
/// constant row for another operator, fails to add up the tasks' metrics, and drops a task's rows with them.
fn only_reads(plan: &Plan) -> bool {
    match plan
        .downcast_ref::<RepartitionExec>()
        .map(RepartitionExec::partitioning)
    {
        Some(Partitioning::Hash(..)) => true,
        other
            if other.is_some()
                || plan.is::<ProjectionExec>()
                || plan.is::<FilterExec>()
                || plan.is::<UnionExec>() =>
        {
            plan.children().into_iter().all(only_reads)
        }
        _ => plan.is::<DataSourceExec>(),
    }
}

/// The same rows in as many partitions, after a shuffle.
fn scattered(plan: Plan) -> Result<Plan> {
    const MOST_KEYS: usize = 2;
    let (schema, partitions) = (plan.schema(), plan.output_partitioning().partition_count());
    let columns = schema
        .fields()
        .iter()
        .enumerate()
        .filter(|(_, field)| !field.data_type().is_nested());
    let keys: Vec<_> = columns
        .take(MOST_KEYS)
        .map(|(at, field)| Arc::new(Column::new(field.name(), at)) as _)
        .collect();
    if keys.is_empty() {
        return gathered(plan);
    }
    Ok(Arc::new(RepartitionExec::try_new(
        plan,
        Partitioning::Hash(keys, partitions),
    )?))
}

/// Such a join answers for each left row once it has seen all the right rows, so it must be one task.
fn remembers_matches(plan: &Plan) -> bool {
    use JoinType::{Full, Left, LeftAnti, LeftMark, LeftSemi};
    let join = plan.downcast_ref::<NestedLoopJoinExec>();
    join.is_some_and(|join| {
        matches!(
            join.join_type(),
            Left | LeftSemi | LeftAnti | LeftMark | Full
        )
    })
}

/// All the rows in one partition, by a shuffle, which planning a stage again cannot remove.
fn gathered(plan: Plan) -> Result<Plan> {
    if !plan.schema().fields().is_empty() {
        return Ok(Arc::new(RepartitionExec::try_new(
            plan,
            Partitioning::Hash(vec![lit(0)], 1),
        )?));
    }
    // Ballista cannot shuffle rows that have no columns.
    let padded = ProjectionExec::try_new([(lit(0), "padding".to_string())], plan)?;
    Ok(Arc::new(ProjectionExec::try_new(
        Vec::<ProjectionExpr>::new(),
        gathered(Arc::new(padded))?,
    )?))
}
