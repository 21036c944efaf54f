//! Hands the rows of a rule or a pattern to the host's query.
//!
//! Where it can, the plan becomes a view. DataFusion inlines that, so the query stays one stock plan that can be
//! optimized, unparsed or shipped. Otherwise the rows are a [`PlannedApart`] table, which plans them when it is
//! scanned, in graphdep's own session. That is for three cases:
//!
//! - Planning must wait for data, and the caller's runtime has no other thread.
//! - The host's session could give wrong rows for the plan: see [`exec::runs_safely`].
//! - The plan is too deep for the stack of a host's thread.
//!
//! Either way the index may run in place of the joins. For a view, see [`super::offers`].

use std::sync::{Arc, LazyLock};

use async_trait::async_trait;
use datafusion::arrow::datatypes::{DataType, FieldRef, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::exec_datafusion_err;
use datafusion::common::tree_node::TreeNode;
use datafusion::datasource::ViewTable;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{
    Expr, LogicalPlan, LogicalPlanBuilder, TableProviderFilterPushDown, TableType,
};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::{DataFrame, SessionContext};
use futures::FutureExt;
use itertools::Itertools;
use tokio::runtime::{Builder, Handle, Runtime};

use super::offers::Offers;
use crate::common::batches::nullable;
use crate::common::diagnostic::{Diagnostic, Result};
use crate::common::expression::column;
use crate::common::monitor::Monitor;
use crate::common::settings;
use crate::common::stack;
use crate::exec::{self, SealedExec};
use crate::graph::Graph;
use crate::index::{self, IndexWalkExec};
use crate::plan::{Planned, Request};

/// The most levels of operators and expressions that are left to a host's optimizer.
const MOST_DEPTH: usize = 80;

/// The rows for the Rust API.
pub(super) async fn frame(
    ctx: &SessionContext,
    offers: &Offers,
    graph: &Arc<Graph>,
    request: Request,
) -> Result<DataFrame> {
    let state = ctx.state();
    let planned = stack::deep(Box::pin(request.plan(&state, graph))).await?;
    if stack::with_room(|| can_inline(&state, &planned.joins))? {
        return Ok(DataFrame::new(state, inlined(offers, planned)?));
    }
    ctx.read_table(PlannedApart::of(planned))
}

fn inlined(offers: &Offers, planned: Planned) -> Result<LogicalPlan> {
    // DataFusion fails when it pushes the reading of a field through the projection of an offer.
    let has_fields =
        |field: &FieldRef| matches!(field.data_type(), DataType::Struct(_) | DataType::Map(..));
    let can_offer = !planned.joins.schema().fields().iter().any(has_fields);
    match planned.by_index.filter(|_| can_offer) {
        Some(query) => offers.offer(planned.joins, query),
        None => Ok(planned.joins),
    }
}

/// The rows for a table function, which cannot be asynchronous.
pub(super) fn table(
    state: &SessionState,
    offers: &Offers,
    graph: &Arc<Graph>,
    request: Request,
) -> Result<Arc<dyn TableProvider>> {
    stack::with_room(|| {
        // A cluster takes nothing but stock plans, so for it there is no way around waiting.
        let planned = if is_only_thread() && !settings::is_distributed(state) {
            request.plan(state, graph).now_or_never().transpose()?
        } else {
            Some(wait_for(state, request.plan(state, graph))?)
        };
        Ok(match planned {
            Some(planned) if can_inline(state, &planned.joins)? => {
                Arc::new(ViewTable::new(inlined(offers, planned)?, None))
            }
            Some(planned) => PlannedApart::of(planned),
            None => PlannedApart::table(
                &*request.schema(state, graph)?,
                Source::Unplanned(request, Arc::clone(graph)),
            ),
        })
    })
}

/// Whether the caller's runtime may stand still while this thread waits. A table may need that runtime to answer.
fn is_only_thread() -> bool {
    Handle::try_current().is_ok_and(|runtime| runtime.metrics().num_workers() == 1)
}

/// Marks a session whose runtime is known to let a thread block in place. A host's may forbid that.
pub(crate) struct PlansInPlace;

fn wait_for<T: Send>(
    state: &SessionState,
    future: impl Future<Output = Result<T>> + Send,
) -> Result<T> {
    let monitor = Monitor::of(state);
    let future = monitor.watch(Box::pin(future));
    if state.config().get_extension::<PlansInPlace>().is_some() {
        return tokio::task::block_in_place(|| Handle::current().block_on(future));
    }
    wait_on_another_thread(future)
}

/// Runs `future` on another thread and runtime, since a runtime's own thread may not block on one.
fn wait_on_another_thread<T: Send>(future: impl Future<Output = Result<T>> + Send) -> Result<T> {
    static RUNTIME: LazyLock<std::io::Result<Runtime>> = LazyLock::new(|| {
        Builder::new_multi_thread()
            .worker_threads(2)
            .enable_all()
            .build()
    });
    let runtime = RUNTIME
        .as_ref()
        .map_err(|cause| exec_datafusion_err!("cannot start a thread: {cause}"))?;
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new()
            .spawn_scoped(scope, || stack::with_room(|| runtime.block_on(future)))?;
        thread
            .join()
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

fn can_inline(state: &SessionState, plan: &LogicalPlan) -> Result<bool> {
    Ok(settings::is_distributed(state)
        || (plan_depth(plan)? <= MOST_DEPTH && exec::runs_safely(state, plan)?))
}

fn plan_depth(plan: &LogicalPlan) -> Result<usize> {
    let mut below = 0;
    for input in plan.inputs() {
        below = below.max(plan_depth(input)?);
    }
    for expr in plan.expressions() {
        below = below.max(expression_depth(&expr)?);
    }
    Ok(below + 1)
}

fn expression_depth(expr: &Expr) -> Result<usize> {
    let mut below = 0;
    expr.apply_children(|operand| {
        below = below.max(expression_depth(operand)?);
        Ok(datafusion::common::tree_node::TreeNodeRecursion::Continue)
    })?;
    Ok(below + 1)
}

/// A table that the host's query sees only from outside. Its filters, columns and limit still reach the plan.
struct PlannedApart {
    schema: SchemaRef,
    source: Source,
}

enum Source {
    Planned(Box<Planned>),
    Unplanned(Request, Arc<Graph>),
}

impl PlannedApart {
    fn of(planned: Planned) -> Arc<dyn TableProvider> {
        let schema = Arc::clone(planned.joins.schema().inner());
        Self::table(&schema, Source::Planned(Box::new(planned)))
    }

    fn table(schema: &Schema, source: Source) -> Arc<dyn TableProvider> {
        Arc::new(Self {
            schema: nullable(schema),
            source,
        })
    }

    async fn plan(&self, state: &SessionState) -> Result<Planned> {
        let (request, graph) = match &self.source {
            Source::Planned(planned) => return Ok(planned.as_ref().clone()),
            Source::Unplanned(request, graph) => (request, graph),
        };
        let planned = request.plan(state, graph).await?;
        let columns = |schema: &Schema| {
            schema
                .fields()
                .iter()
                .map(|field| (field.name().clone(), field.data_type().clone()))
                .collect_vec()
        };
        if columns(planned.joins.schema().as_arrow()) != columns(&self.schema) {
            let message = format!(
                "the labels of graph `{}` have changed, and with them the columns",
                graph.name
            );
            return Diagnostic::new(message).hint("run the query again").err();
        }
        Ok(planned)
    }
}

impl std::fmt::Debug for PlannedApart {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("PlannedApart")
    }
}

#[async_trait]
impl TableProvider for PlannedApart {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::View
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> Result<Vec<TableProviderFilterPushDown>> {
        Ok(vec![TableProviderFilterPushDown::Exact; filters.len()])
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let state = session.as_any().downcast_ref::<SessionState>();
        let state =
            state.ok_or_else(|| exec_datafusion_err!("the rows of a rule need a SessionState"))?;
        let state = exec::own_session(state)?;
        let schema = datafusion::common::project_schema(&self.schema, projection)?;
        let Planned { joins, by_index } = stack::deep(Box::pin(self.plan(&state))).await?;
        // A filter or a limit may spare the joins most of their work, and the index none.
        let wants_all_rows = filters.is_empty() && limit.is_none();
        let by_index = by_index.filter(|_| wants_all_rows && index::is_enabled(&state));
        if let Some(query) = by_index.and_then(|query| query.with_outputs(&schema)) {
            let columns = schema.fields().iter().map(|field| column(field.name()));
            let joins = LogicalPlanBuilder::from(joins).project(columns)?.build()?;
            return Ok(Arc::new(IndexWalkExec::new(&state, query, joins, schema)?));
        }
        let view = ViewTable::new(joins, None);
        let physical = stack::deep(view.scan(state.as_ref(), projection, filters, limit)).await?;
        Ok(Arc::new(SealedExec::new(physical, schema)))
    }
}
