//! Runs logical plans in a session.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::datatypes::{Int64Type, SchemaRef};
use datafusion::common::internal_err;
use datafusion::execution::{SendableRecordBatchStream, SessionState, SessionStateBuilder};
use datafusion::functions_aggregate::count::count_all;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder};
use datafusion::physical_plan::{execute_stream, execute_stream_partitioned};
use futures::TryStreamExt;

use super::rules::own_session;
use crate::common::diagnostic::Result;
use crate::common::settings;

pub(crate) async fn stream(
    state: &SessionState,
    plan: &LogicalPlan,
) -> Result<SendableRecordBatchStream> {
    let state = own_session(state)?;
    execute_stream(state.create_physical_plan(plan).await?, state.task_ctx())
}

/// The rows of a plan, in streams that can be read side by side.
pub(crate) struct Partitions {
    pub schema: SchemaRef,
    pub streams: Vec<SendableRecordBatchStream>,
}

pub(crate) async fn partitions(state: &SessionState, plan: &LogicalPlan) -> Result<Partitions> {
    let state = own_session(state)?;
    let plan = state.create_physical_plan(plan).await?;
    Ok(Partitions {
        schema: plan.schema(),
        streams: execute_stream_partitioned(plan, state.task_ctx())?,
    })
}

pub(crate) async fn collect(state: &SessionState, plan: &LogicalPlan) -> Result<Vec<RecordBatch>> {
    stream(state, plan).await?.try_collect().await
}

/// The values of a plan with one row of `BIGINT` columns. A null is 0.
pub(crate) async fn numbers(state: &SessionState, plan: &LogicalPlan) -> Result<Vec<u64>> {
    let batches = collect(state, plan).await?;
    let Some(row) = batches.iter().find(|batch| batch.num_rows() > 0) else {
        return internal_err!("an aggregate returned no row");
    };
    let number = |column: &ArrayRef| {
        let first = column.as_primitive::<Int64Type>().iter().next();
        first.flatten().unwrap_or(0) as u64
    };
    Ok(row.columns().iter().map(number).collect())
}

/// The plan with one row that holds `aggregates` over all the rows of `plan`.
pub(crate) fn totals(
    plan: LogicalPlan,
    aggregates: impl IntoIterator<Item = Expr>,
) -> Result<LogicalPlan> {
    let named = aggregates
        .into_iter()
        .enumerate()
        .map(|(at, aggregate)| aggregate.alias(format!("total{at}")));
    LogicalPlanBuilder::from(plan)
        .aggregate(Vec::<Expr>::new(), named)?
        .build()
}

pub(crate) fn row_count() -> Expr {
    count_all().unalias()
}

pub(crate) async fn count(state: &SessionState, plan: LogicalPlan) -> Result<u64> {
    Ok(numbers(state, &totals(plan, [row_count()])?).await?[0])
}

/// The same session, but one that runs its plans in this process even if `state` sends them to a cluster.
pub(crate) fn local(state: &SessionState) -> SessionState {
    if !settings::is_distributed(state) {
        return state.clone();
    }
    SessionStateBuilder::new_with_default_features()
        .with_runtime_env(Arc::clone(state.runtime_env()))
        .build()
}
