//! Keeps Ballista from repartitioning inside a stage.
//!
//! It optimizes each stage again, and spreads an input of one partition over the session's target number. Each task
//! then sees the whole of that input, and repeats the rows of the others. So the scheduler's session has a target of
//! one, and only the planning of the whole query knows the real number.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::execution::context::QueryPlanner;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::ExecutionPlan;

pub(crate) fn hide_target(mut state: SessionState) -> SessionState {
    let target = std::mem::replace(
        &mut state.config_mut().options_mut().execution.target_partitions,
        1,
    );
    let planner = Planner {
        stock: Arc::clone(state.query_planner()),
        target,
    };
    SessionStateBuilder::new_from_existing(state)
        .with_query_planner(Arc::new(planner))
        .build()
}

#[derive(Debug)]
struct Planner {
    stock: Arc<dyn QueryPlanner + Send + Sync>,
    target: usize,
}

#[async_trait]
impl QueryPlanner for Planner {
    async fn create_physical_plan(
        &self,
        plan: &LogicalPlan,
        session: &dyn Session,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let state = session.as_any().downcast_ref::<SessionState>();
        let mut state = state
            .ok_or_else(|| internal_datafusion_err!("the scheduler has a SessionState"))?
            .clone();
        state.config_mut().options_mut().execution.target_partitions = self.target;
        self.stock.create_physical_plan(plan, &state).await
    }
}
