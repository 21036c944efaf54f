//! A hash join that runs the planner's equi-joins. The logical plans stay stock, and run without it too.
//!
//! It differs from DataFusion's in three ways. It keeps the build side that the planner chose. All threads build
//! and probe one table, so the larger side is never repartitioned. And it spills when that table does not fit.

mod exec;
mod once;
mod probe;
mod shared_scan;
mod spill;
mod table;

use std::sync::Arc;

use datafusion::catalog::MemoryCatalogProviderList;
use datafusion::common::NullEquality;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::JoinType;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::optimizer::PhysicalOptimizer;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::joins::HashJoinExec;
use exec::{KeyJoinExec, Spec};

use crate::diagnostic::Result;
use crate::options::Options;
use crate::plan::BUILD_MARK;

type Rules = Vec<Arc<dyn PhysicalOptimizerRule + Send + Sync>>;

/// Replaces the hash joins whose keys bear the planner's mark, and leaves the host's own alone.
#[derive(Debug)]
struct UseKeyJoin;

/// Joins are replaced first, before DataFusion swaps sides and repartitions.
fn around(others: Rules) -> Rules {
    let last: Rules = vec![Arc::new(crate::nan_bounds::DistrustFloatConstants), Arc::new(shared_scan::ShareScans)];
    std::iter::once(Arc::new(UseKeyJoin) as _).chain(others).chain(last).collect()
}

/// DataFusion's physical rules and ours, for a new session.
pub(crate) fn default_rules() -> Rules {
    around(PhysicalOptimizer::new().rules)
}

/// Adds the rule to an existing session. That takes building the session anew, so one that would lose its prepared
/// statements, or have a function's alias replace another function, keeps the stock joins.
pub(crate) fn install(state: &mut SessionState) {
    if state.physical_optimizers().iter().any(|rule| rule.name() == UseKeyJoin.name()) {
        return;
    }
    // Only its debug form tells whether a session has prepared statements.
    let mut without_tables = state.clone();
    without_tables.register_catalog_list(Arc::new(MemoryCatalogProviderList::new()));
    let rebuilt = SessionStateBuilder::new_from_existing(state.clone())
        .with_session_id(state.session_id().to_string())
        .with_physical_optimizer_rules(around(state.physical_optimizers().to_vec()))
        .build();
    if format!("{without_tables:?}").contains("prepared_plans: {}")
        && rebuilt.scalar_functions() == state.scalar_functions()
        && rebuilt.aggregate_functions() == state.aggregate_functions()
        && rebuilt.window_functions() == state.window_functions()
    {
        *state = rebuilt;
    }
}

impl PhysicalOptimizerRule for UseKeyJoin {
    fn optimize(&self, plan: Arc<dyn ExecutionPlan>, config: &ConfigOptions) -> Result<Arc<dyn ExecutionPlan>> {
        if !config.extensions.get::<Options>().is_some_and(|options| options.key_join) {
            return Ok(plan);
        }
        let replaced = plan.transform_up(|plan| {
            Ok(match plan.downcast_ref::<HashJoinExec>().and_then(replacement) {
                Some(join) => Transformed::yes(Arc::new(join) as _),
                None => Transformed::no(plan),
            })
        });
        Ok(replaced?.data)
    }

    fn name(&self) -> &str {
        "graphdep_key_join"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

fn replacement(join: &HashJoinExec) -> Option<KeyJoinExec> {
    let schemas = [join.left().schema(), join.right().schema()];
    let index = |key: &Arc<dyn PhysicalExpr>| key.downcast_ref::<Column>().map(Column::index);
    let keys: Vec<[usize; 2]> =
        join.on().iter().map(|(build, probe)| Some([index(build)?, index(probe)?])).collect::<Option<_>>()?;
    let is_ours = keys.iter().any(|[build, _]| schemas[0].field(*build).name().ends_with(BUILD_MARK));
    let types_agree =
        keys.iter().all(|[build, probe]| schemas[0].field(*build).data_type() == schemas[1].field(*probe).data_type());
    let sides: &[usize] = match join.join_type() {
        JoinType::Inner | JoinType::Left | JoinType::Right => &[0, 1],
        JoinType::LeftSemi | JoinType::LeftAnti => &[0],
        JoinType::RightSemi | JoinType::RightAnti => &[1],
        _ => return None,
    };
    if !is_ours || !types_agree || join.contains_projection() || join.null_aware || join.fetch().is_some() {
        return None;
    }
    let spec = Spec {
        join_type: *join.join_type(),
        nulls_match: join.null_equality() == NullEquality::NullEqualsNull,
        keys,
        filter: join.filter().cloned(),
        output: sides
            .iter()
            .flat_map(|&side| (0..schemas[side].fields().len()).map(move |column| (side, column)))
            .collect(),
        schema: join.schema(),
        inputs: schemas,
    };
    Some(KeyJoinExec::new(Arc::clone(join.left()), Arc::clone(join.right()), spec))
}
