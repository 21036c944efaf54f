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

use super::exec::KeyJoinExec;
use super::spec::{InputColumn, JoinSpec, Side, Sides};
use crate::common::diagnostic::Result;
use crate::common::settings::Settings;

/// Ends the names of the key columns on the side of a join that the planner wants held in memory.
pub(crate) const BUILD_MARK: &str = "__build";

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
        replace_joins(plan, config, has_keys_with_one_form)
    }

    fn name(&self) -> &str {
        "graphdep_spill_every_join"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

fn is_marked(spec: &JoinSpec) -> bool {
    spec.build_keys()
        .any(|key| key.name().ends_with(BUILD_MARK))
}

/// Our join compares the bits of floats. Only the planner's keys are sure to have one zero and no NaN.
fn has_keys_with_one_form(spec: &JoinSpec) -> bool {
    spec.build_keys()
        .all(|key| !key.data_type().is_floating() && !key.data_type().is_nested())
}

fn replace_joins(
    plan: Arc<dyn ExecutionPlan>,
    config: &ConfigOptions,
    is_wanted: fn(&JoinSpec) -> bool,
) -> Result<Arc<dyn ExecutionPlan>> {
    let settings = config.extensions.get::<Settings>();
    if !settings.is_some_and(|settings| settings.key_join) {
        return Ok(plan);
    }
    let replaced = plan.transform_up(|node| match spec_of(&node).filter(is_wanted) {
        Some(spec) => {
            let join = KeyJoinExec::new(inputs_of(&node), spec);
            Ok(Transformed::yes(Arc::new(join) as _))
        }
        None => Ok(Transformed::no(node)),
    });
    Ok(replaced?.data)
}

fn inputs_of(join: &Arc<dyn ExecutionPlan>) -> Sides<Arc<dyn ExecutionPlan>> {
    let children = join.children();
    Sides {
        build: Arc::clone(children[0]),
        probe: Arc::clone(children[1]),
    }
}

/// What one of DataFusion's joins computes, if it is one and ours can compute the same.
fn spec_of(node: &Arc<dyn ExecutionPlan>) -> Option<JoinSpec> {
    if node.fetch().is_some() || node.boundedness().is_unbounded() {
        return None;
    }
    if node.is::<CrossJoinExec>() {
        return keyless_spec(node, JoinType::Inner, None, None);
    }
    if let Some(join) = node.downcast_ref::<NestedLoopJoinExec>() {
        let projection = join.projection().as_deref();
        return keyless_spec(node, *join.join_type(), join.filter(), projection);
    }

    let join = node.downcast_ref::<HashJoinExec>()?;
    // That is the anti join of `NOT IN`, in which one null key rules out every row.
    if join.null_aware {
        return None;
    }
    let projection = join.projection.as_deref();
    let mut spec = keyless_spec(node, *join.join_type(), join.filter(), projection)?;
    spec.nulls_match = join.null_equality() == NullEquality::NullEqualsNull;
    let index = |key: &Arc<dyn PhysicalExpr>| key.downcast_ref::<Column>().map(Column::index);
    for (build, probe) in join.on() {
        let (build, probe) = (index(build)?, index(probe)?);
        if spec.inputs.build.field(build).data_type() != spec.inputs.probe.field(probe).data_type()
        {
            return None;
        }
        spec.keys.push(Sides { build, probe });
    }
    Some(spec)
}

fn keyless_spec(
    node: &Arc<dyn ExecutionPlan>,
    join_type: JoinType,
    filter: Option<&JoinFilter>,
    projection: Option<&[usize]>,
) -> Option<JoinSpec> {
    let sides_in_output: &[Side] = match join_type {
        JoinType::Inner | JoinType::Left | JoinType::Right => &[Side::Build, Side::Probe],
        JoinType::LeftSemi | JoinType::LeftAnti => &[Side::Build],
        JoinType::RightSemi | JoinType::RightAnti => &[Side::Probe],
        JoinType::Full | JoinType::LeftMark | JoinType::RightMark => return None,
    };
    let plans = inputs_of(node);
    let inputs = Sides {
        build: plans.build.schema(),
        probe: plans.probe.schema(),
    };
    let mut output = Vec::new();
    for &side in sides_in_output {
        let indexes = 0..inputs[side].fields().len();
        output.extend(indexes.map(|index| InputColumn { side, index }));
    }
    if let Some(kept) = projection {
        output = kept.iter().map(|&column| output[column]).collect();
    }
    Some(JoinSpec {
        join_type,
        nulls_match: false,
        keys: Vec::new(),
        filter: filter.cloned(),
        output,
        schema: node.schema(),
        inputs,
    })
}
