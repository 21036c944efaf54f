//! A finished plan that a host's optimizer sees as a leaf, so that it neither changes nor walks it.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::display::DisplayableExecutionPlan;
use datafusion::physical_plan::execution_plan::reset_plan_states;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning,
    PlanProperties,
};
use futures::StreamExt;

use crate::common::diagnostic::Result;
use crate::common::{batches, stack};

pub(crate) struct SealedExec {
    plan: Arc<dyn ExecutionPlan>,
    properties: Arc<PlanProperties>,
}

impl SealedExec {
    /// `schema` has the types of the plan's columns, and may allow more of them to be null.
    pub fn new(plan: Arc<dyn ExecutionPlan>, schema: SchemaRef) -> Self {
        let properties = PlanProperties::new(
            EquivalenceProperties::new(schema),
            Partitioning::UnknownPartitioning(plan.output_partitioning().partition_count()),
            plan.pipeline_behavior(),
            plan.boundedness(),
        );
        Self {
            plan,
            properties: Arc::new(properties),
        }
    }
}

impl ExecutionPlan for SealedExec {
    fn name(&self) -> &str {
        "SealedExec"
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

    fn reset_state(self: Arc<Self>) -> Result<Arc<dyn ExecutionPlan>> {
        let plan = stack::with_room(|| reset_plan_states(Arc::clone(&self.plan)))?;
        Ok(Arc::new(Self::new(plan, self.schema())))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let schema = self.schema();
        let mut rows = stack::with_room(|| self.plan.execute(partition, context))?;
        let rows = futures::stream::poll_fn(move |context| {
            stack::with_room(|| rows.poll_next_unpin(context))
        });
        let with_schema = move |batch: Result<RecordBatch>| {
            let (_, columns, rows) = batch?.into_parts();
            batches::with_rows(&schema, columns, rows)
        };
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            rows.map(with_schema),
        )))
    }
}

impl DisplayAs for SealedExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let inside = DisplayableExecutionPlan::with_metrics(self.plan.as_ref());
        let inside = stack::with_room(|| inside.indent(false).to_string());
        f.write_str("SealedExec")?;
        inside
            .lines()
            .try_for_each(|line| write!(f, "\n| {}", line.trim_end_matches(", metrics=[]")))
    }
}

impl fmt::Debug for SealedExec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, f)
    }
}
