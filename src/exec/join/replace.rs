//! The optimizer rules that put the join in place of DataFusion's.

use std::sync::Arc;

use datafusion::common::NullEquality;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::logical_expr::JoinType;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::joins::utils::JoinFilter;
use datafusion::physical_plan::joins::{CrossJoinExec, HashJoinExec, NestedLoopJoinExec};
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};

use super::exec::{KeyJoinExec, Spec};
use crate::common::diagnostic::Result;
use crate::common::settings::Settings;
use crate::exec::BUILD_MARK;

/// Replaces the hash joins whose keys bear the planner's mark, and leaves the host's own alone.
#[derive(Debug)]
pub(crate) struct UseKeyJoin;

/// Replaces the other hash joins, and the joins without keys. Under a memory limit DataFusion's would fail.
#[derive(Debug)]
pub(crate) struct SpillEveryJoin;

impl PhysicalOptimizerRule for UseKeyJoin {
    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        config: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        replace_joins(plan, config, is_marked)
    }

    fn name(&self) -> &str {
        "graphdep_key_join"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

impl PhysicalOptimizerRule for SpillEveryJoin {
    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        config: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        // Our join compares the bits of floats. Only the planner's keys are sure to have one zero and no NaN.
        replace_joins(plan, config, |spec| {
            spec.build_keys()
                .all(|key| !key.data_type().is_floating() && !key.data_type().is_nested())
        })
    }

    fn name(&self) -> &str {
        "graphdep_spill_every_join"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

fn is_marked(spec: &Spec) -> bool {
    spec.build_keys()
        .any(|key| key.name().ends_with(BUILD_MARK))
}

fn replace_joins(
    plan: Arc<dyn ExecutionPlan>,
    config: &ConfigOptions,
    is_wanted: fn(&Spec) -> bool,
) -> Result<Arc<dyn ExecutionPlan>> {
    if !config
        .extensions
        .get::<Settings>()
        .is_some_and(|options| options.key_join)
    {
        return Ok(plan);
    }
    let replaced = plan.transform_up(|node| {
        let Some(spec) = spec_of(&node).filter(is_wanted) else {
            return Ok(Transformed::no(node));
        };
        let inputs = node.children();
        let join = KeyJoinExec::new(Arc::clone(inputs[0]), Arc::clone(inputs[1]), spec);
        Ok(Transformed::yes(Arc::new(join) as _))
    });
    Ok(replaced?.data)
}

/// What one of DataFusion's joins computes, if it is one and ours can compute the same.
fn spec_of(node: &Arc<dyn ExecutionPlan>) -> Option<Spec> {
    if node.fetch().is_some() || node.boundedness().is_unbounded() {
        return None;
    }
    if node.is::<CrossJoinExec>() {
        return keyless_spec(node, JoinType::Inner, None, None);
    }
    if let Some(join) = node.downcast_ref::<NestedLoopJoinExec>() {
        return keyless_spec(
            node,
            *join.join_type(),
            join.filter(),
            join.projection().as_deref(),
        );
    }
    let join = node
        .downcast_ref::<HashJoinExec>()
        .filter(|join| !join.null_aware)?;
    let mut spec = keyless_spec(
        node,
        *join.join_type(),
        join.filter(),
        join.projection.as_deref(),
    )?;
    spec.nulls_match = join.null_equality() == NullEquality::NullEqualsNull;
    let index = |key: &Arc<dyn PhysicalExpr>| key.downcast_ref::<Column>().map(Column::index);
    for (build, probe) in join.on() {
        let (build, probe) = (index(build)?, index(probe)?);
        if spec.inputs[0].field(build).data_type() != spec.inputs[1].field(probe).data_type() {
            return None;
        }
        spec.keys.push([build, probe]);
    }
    Some(spec)
}

fn keyless_spec(
    node: &Arc<dyn ExecutionPlan>,
    join_type: JoinType,
    filter: Option<&JoinFilter>,
    projection: Option<&[usize]>,
) -> Option<Spec> {
    let sides: &[usize] = match join_type {
        JoinType::Inner | JoinType::Left | JoinType::Right => &[0, 1],
        JoinType::LeftSemi | JoinType::LeftAnti => &[0],
        JoinType::RightSemi | JoinType::RightAnti => &[1],
        JoinType::Full | JoinType::LeftMark | JoinType::RightMark => return None,
    };
    let inputs = [0, 1].map(|side| node.children()[side].schema());
    let mut output = Vec::new();
    for &side in sides {
        output.extend((0..inputs[side].fields().len()).map(|column| (side, column)));
    }
    if let Some(kept) = projection {
        output = kept.iter().map(|&at| output[at]).collect();
    }
    Some(Spec {
        join_type,
        nulls_match: false,
        keys: vec![],
        filter: filter.cloned(),
        output,
        schema: node.schema(),
        inputs,
    })
}
