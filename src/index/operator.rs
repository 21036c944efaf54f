//! The index as an execution plan: each run reads a snapshot of its own, and walks it on all threads.
//!
//! It has one partition, so a host may run it as often as it likes, and never sees half of one run.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::execution::{SendableRecordBatchStream, SessionState, TaskContext};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::metrics::{
    BaselineMetrics, ExecutionPlanMetricsSet, MetricBuilder, MetricsSet, RecordOutput, Time,
};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, Partitioning, PlanProperties,
};
use futures::{StreamExt, TryStreamExt};
use itertools::Itertools;

use super::answer::{Lister, count};
use super::needs::Needs;
use super::query::Query;
use super::snapshot::Snapshot;
use crate::common::batches::with_rows;
use crate::common::diagnostic::Result;
use crate::common::stack;
use crate::exec;

#[derive(Clone)]
pub(crate) struct IndexWalkExec {
    state: Arc<SessionState>,
    query: Arc<Query>,
    /// The plan with the same rows, which runs if the index declines.
    joins: Arc<LogicalPlan>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl IndexWalkExec {
    /// `schema` has a field for each output of `query`.
    pub fn new(
        state: &SessionState,
        query: Query,
        joins: LogicalPlan,
        schema: SchemaRef,
    ) -> Result<Self> {
        let properties = PlanProperties::new(
            EquivalenceProperties::new(schema),
            Partitioning::UnknownPartitioning(1),
            EmissionType::Incremental,
            Boundedness::Bounded,
        );
        Ok(Self {
            state: Arc::new(exec::own_session(state)?.into_owned()),
            query: Arc::new(query),
            joins: Arc::new(joins),
            properties: Arc::new(properties),
            metrics: ExecutionPlanMetricsSet::default(),
        })
    }

    async fn run(self, walk_time: Time) -> Result<SendableRecordBatchStream> {
        let by_index = self.by_index(&walk_time).await?;
        let left_to_joins = MetricBuilder::new(&self.metrics).counter("left_to_joins", 0);
        left_to_joins.add(usize::from(by_index.is_none()));
        match by_index {
            Some(rows) => Ok(rows),
            None => exec::stream(&self.state, &self.joins).await,
        }
    }

    async fn by_index(&self, walk_time: &Time) -> Result<Option<SendableRecordBatchStream>> {
        let metric = || MetricBuilder::new(&self.metrics);
        let mut needs = Needs::default();
        needs.add(&self.query);
        let load_time = metric().subset_time("load_time", 0);
        let timer = load_time.timer();
        let Some(snapshot) = Snapshot::load(&self.state, &self.query.graph, &needs).await? else {
            return Ok(None);
        };
        timer.done();
        metric().counter("rows_read", 0).add(snapshot.rows());
        metric().gauge("index_bytes", 0).set(snapshot.bytes());

        if self.query.outputs.is_empty() {
            let _timer = walk_time.timer();
            let rows = count(&snapshot, &self.query).await?;
            return Ok(rows.map(|rows| self.rows_without_columns(rows)));
        }
        let prepare_time = metric().subset_time("prepare_time", 0);
        let timer = prepare_time.timer();
        let Some(lister) = Lister::new(&snapshot, &self.query).await? else {
            return Ok(None);
        };
        timer.done();
        let mut rows = lister.rows(&self.schema(), walk_time);
        // Until a row has gone out, the joins can still take over.
        let first = rows.try_next().await;
        let Some(first) = super::unless_joins_may_succeed(first.map(Some))? else {
            return Ok(None);
        };
        let rows = futures::stream::iter(first.map(Ok)).chain(rows.fuse());
        // The walk reads the snapshot's arrays, so their memory stays reserved until it ends.
        let rows = rows.inspect(move |_| {
            let _held = &snapshot;
        });
        Ok(Some(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            rows,
        ))))
    }

    fn rows_without_columns(&self, rows: u64) -> SendableRecordBatchStream {
        /// Batches without columns take no memory, but what reads them may make a column of that length.
        const MOST_ROWS: u64 = 1 << 16;
        let schema = self.schema();
        let batch =
            move |start: u64| with_rows(&schema, vec![], MOST_ROWS.min(rows - start) as usize);
        let batches = (0..rows).step_by(MOST_ROWS as usize).map(batch);
        let batches = futures::stream::iter(batches);
        Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches))
    }
}

impl ExecutionPlan for IndexWalkExec {
    fn name(&self) -> &str {
        "IndexWalkExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(
        self: Arc<Self>,
        _: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self)
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }

    fn execute(&self, partition: usize, _: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let baseline = BaselineMetrics::new(&self.metrics, partition);
        let run = self.clone().run(baseline.elapsed_compute().clone());
        let schema = self.schema();
        let batches = futures::stream::once(stack::deep(Box::pin(run)))
            .try_flatten()
            .map(move |batch| {
                let (_, columns, rows) = batch?.into_parts();
                Ok(with_rows(&schema, columns, rows)?.record_output(&baseline))
            });
        let stream = RecordBatchStreamAdapter::new(self.schema(), batches);
        Ok(datafusion::physical_plan::coop::make_cooperative(Box::pin(
            stream,
        )))
    }
}

impl DisplayAs for IndexWalkExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let mut needs = Needs::default();
        needs.add(&self.query);
        let mut tables = needs.tables().map(|id| &self.query.graph[id].alias);
        let title = match format {
            DisplayFormatType::TreeRender => "",
            DisplayFormatType::Default | DisplayFormatType::Verbose => "IndexWalkExec: ",
        };
        write!(f, "{title}tables=[{}]", tables.join(", "))
    }
}

impl fmt::Debug for IndexWalkExec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, f)
    }
}
