//! Lets the index run a rule inside a host's query, whose logical plan stays stock and can still be shipped.
//!
//! 1. Where the index is expected to win, the joins go into the query as always, with an *offer* kept here.
//! 2. An analyzer rule finds those joins. If they are unchanged, and nothing above them would be pushed into them, it
//!    *marks* them with an alias, which the optimizer leaves in place.
//! 3. A query planner puts the index in the place of each mark, and hands the plan to the host's own planner.
//!
//! Whatever loses an offer or a mark leaves the joins, which give the same rows.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::DFSchema;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::datasource::provider_as_source;
use datafusion::execution::context::QueryPlanner;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::{
    Distinct, Expr, LogicalPlan, LogicalPlanBuilder, Projection, SubqueryAlias, TableType,
};
use datafusion::optimizer::AnalyzerRule;
use datafusion::physical_plan::ExecutionPlan;
use parking_lot::Mutex;

use crate::common::diagnostic::Result;
use crate::common::expression::column;
use crate::common::stack;
use crate::index::{self, IndexWalkExec, Query};

/// The offers of one session.
#[derive(Debug, Default)]
pub(super) struct Offers(Mutex<Vec<Offer>>);

#[derive(Debug)]
struct Offer {
    /// The schema of the projection above the joins. Copies of a plan share it, so its address tells that projection
    /// from all others, and the offer ends when no query holds it any more.
    handle: Weak<DFSchema>,
    joins: Arc<LogicalPlan>,
    mark: String,
    query: Arc<Query>,
}

impl Offers {
    /// Adds the analyzer rule and the query planner to a copy of `state`.
    pub fn hook(
        self: &Arc<Self>,
        state: &SessionState,
        copy: SessionStateBuilder,
    ) -> SessionStateBuilder {
        // Any rule before it might change the joins.
        let mut rules = state.analyzer().rules.clone();
        rules.insert(0, Arc::new(MarkOffers(Arc::clone(self))));
        let planner = TakeOffers {
            offers: Arc::clone(self),
            host: Arc::clone(state.query_planner()),
        };
        copy.with_analyzer_rules(rules)
            .with_query_planner(Arc::new(planner))
    }

    /// A plan with the rows of `joins`, for which `query` may stand.
    pub fn offer(&self, joins: LogicalPlan, query: Query) -> Result<LogicalPlan> {
        static NEXT: AtomicU64 = AtomicU64::new(1);
        let joins = Arc::new(joins);
        let fields = joins.schema().fields().iter();
        let columns = fields.map(|field| column(field.name()).alias(field.name()));
        let above = Projection::try_new(columns.collect(), Arc::clone(&joins))?;
        self.open().push(Offer {
            handle: Arc::downgrade(&above.schema),
            joins,
            mark: format!("graphdep_index{}", NEXT.fetch_add(1, Ordering::Relaxed)),
            query: Arc::new(query),
        });
        Ok(LogicalPlan::Projection(above))
    }

    fn open(&self) -> parking_lot::MutexGuard<'_, Vec<Offer>> {
        let mut offers = self.0.lock();
        offers.retain(|offer| offer.handle.strong_count() > 0);
        offers
    }

    /// The mark for the joins below a projection, if they were offered and the host has not rewritten them.
    fn mark_for(&self, above: &Projection) -> Result<Option<String>> {
        let offers = self.open();
        let is_for_it = |offer: &&Offer| offer.handle.as_ptr() == Arc::as_ptr(&above.schema);
        let Some(offer) = offers.iter().find(is_for_it) else {
            return Ok(None);
        };
        let is_unchanged =
            offer.joins == above.input && sources(&offer.joins)? == sources(&above.input)?;
        Ok(is_unchanged.then(|| offer.mark.clone()))
    }

    fn query_for(&self, marked: &SubqueryAlias) -> Option<Arc<Query>> {
        let offers = self.open();
        let offer = offers
            .iter()
            .find(|offer| offer.mark == marked.alias.table());
        Some(Arc::clone(&offer?.query))
    }
}

/// The addresses of the tables that `plan` scans. Plans that are equal may still differ in those.
fn sources(plan: &LogicalPlan) -> Result<Vec<*const ()>> {
    let mut sources = Vec::new();
    plan.apply_with_subqueries(|node| {
        if let LogicalPlan::TableScan(scan) = node {
            sources.push(Arc::as_ptr(&scan.source).cast());
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(sources)
}

#[derive(Debug)]
struct MarkOffers(Arc<Offers>);

impl AnalyzerRule for MarkOffers {
    fn name(&self) -> &str {
        "graphdep_mark_offers"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        if self.0.open().is_empty() {
            return Ok(plan);
        }
        // A mark that is there already comes from a plan that was optimized before. A filter may be above it by now.
        plan.apply_with_subqueries(|node| {
            if let LogicalPlan::SubqueryAlias(old) = node {
                let mut offers = self.0.open();
                offers.retain(|offer| offer.mark != old.alias.table());
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        let marked = plan.transform_down(|node| {
            if let Some(marked) = self.marked(&node)? {
                return Ok(Transformed::new(marked, true, TreeNodeRecursion::Jump));
            }
            let onward = if asks_for_all_rows(&node) {
                TreeNodeRecursion::Continue
            } else {
                TreeNodeRecursion::Jump
            };
            Ok(Transformed::new(node, false, onward))
        });
        Ok(marked?.data)
    }
}

impl MarkOffers {
    fn marked(&self, node: &LogicalPlan) -> Result<Option<LogicalPlan>> {
        let LogicalPlan::Projection(above) = node else {
            return Ok(None);
        };
        let Some(mark) = self.0.mark_for(above)? else {
            return Ok(None);
        };
        let marked = LogicalPlanBuilder::from(Arc::clone(&above.input)).alias(mark)?;
        marked.project(above.expr.clone())?.build().map(Some)
    }
}

/// Whether the optimizer pushes neither a filter nor a limit from `node` into the plans below it.
fn asks_for_all_rows(node: &LogicalPlan) -> bool {
    match node {
        LogicalPlan::Limit(limit) => is_ordered(&limit.input),
        LogicalPlan::Projection(_)
        | LogicalPlan::SubqueryAlias(_)
        | LogicalPlan::Aggregate(_)
        | LogicalPlan::Distinct(Distinct::All(_))
        | LogicalPlan::Sort(_)
        | LogicalPlan::Union(_)
        | LogicalPlan::Copy(_)
        | LogicalPlan::Dml(_)
        | LogicalPlan::Analyze(_) => true,
        _ => false,
    }
}

fn is_ordered(plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::Projection(projection) => is_ordered(&projection.input),
        other => matches!(other, LogicalPlan::Sort(_)),
    }
}

#[derive(Debug)]
struct TakeOffers {
    offers: Arc<Offers>,
    host: Arc<dyn QueryPlanner + Send + Sync>,
}

#[async_trait]
impl QueryPlanner for TakeOffers {
    async fn create_physical_plan(
        &self,
        plan: &LogicalPlan,
        session: &dyn Session,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let state = session.as_any().downcast_ref::<SessionState>();
        let has_offers = !self.offers.open().is_empty();
        let Some(state) = state.filter(|state| has_offers && index::is_enabled(state)) else {
            return self.host.create_physical_plan(plan, session).await;
        };
        let take = |node: LogicalPlan| match self.by_index(&node, state)? {
            Some(scan) => Ok(Transformed::yes(scan)),
            None => Ok(Transformed::no(node)),
        };
        let plan = stack::with_room(|| plan.clone().transform_down(take))?.data;
        self.host.create_physical_plan(&plan, session).await
    }
}

impl TakeOffers {
    /// A scan of the index, if `node` is a mark. The optimizer may have dropped columns from it, or added some.
    fn by_index(&self, node: &LogicalPlan, state: &SessionState) -> Result<Option<LogicalPlan>> {
        let LogicalPlan::SubqueryAlias(marked) = node else {
            return Ok(None);
        };
        let schema = Arc::clone(marked.schema.inner());
        let query = self.offers.query_for(marked);
        let Some(query) = query.and_then(|query| query.with_outputs(&schema)) else {
            return Ok(None);
        };
        let joins = marked.input.as_ref().clone();
        let table = Walked(Arc::new(IndexWalkExec::new(state, query, joins, schema)?));
        let source = provider_as_source(Arc::new(table));
        let scan = LogicalPlanBuilder::scan(marked.alias.clone(), source, None)?;
        scan.build().map(Some)
    }
}

/// A finished operator as a table. It is made after optimizing, so it is asked for all its columns and rows.
#[derive(Debug)]
struct Walked(Arc<IndexWalkExec>);

#[async_trait]
impl TableProvider for Walked {
    fn schema(&self) -> SchemaRef {
        self.0.schema()
    }

    fn table_type(&self) -> TableType {
        TableType::View
    }

    async fn scan(
        &self,
        _: &dyn Session,
        _: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::clone(&self.0) as _)
    }
}
