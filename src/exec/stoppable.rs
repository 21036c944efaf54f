//! Lets a monitor stop a nested-loop join.
//!
//! That join pairs a batch with its whole other side before it pauses, if few pairs pass. So dropping its stream may
//! take minutes to have effect. Its condition is the one place at which our code runs meanwhile.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::{Arc, OnceLock};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{FieldRef, Schema};
use datafusion::execution::TaskContext;
use datafusion::logical_expr::ColumnarValue;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::joins::utils::JoinFilter;
use datafusion::physical_plan::joins::{NestedLoopJoinExec, NestedLoopJoinExecBuilder};

use crate::common::diagnostic::Result;
use crate::common::monitor::Monitor;

/// The same join, with a condition that fails once [`watch`] has given it a monitor and that is cancelled.
pub(super) fn stoppable(join: &NestedLoopJoinExec) -> Result<Arc<dyn ExecutionPlan>> {
    let filter = join.filter().map(|filter| {
        let condition = Stoppable {
            condition: Arc::clone(filter.expression()),
            monitor: Arc::default(),
        };
        let columns = filter.column_indices().to_vec();
        JoinFilter::new(Arc::new(condition), columns, Arc::clone(filter.schema()))
    });
    let builder = NestedLoopJoinExecBuilder::from(join);
    Ok(Arc::new(builder.with_filter(filter).build()?))
}

/// Gives such a `join` the monitor of the session that runs it, which an optimizer rule does not see.
pub(super) fn watch(join: &Arc<dyn ExecutionPlan>, context: &TaskContext) {
    let filter = join.downcast_ref().and_then(NestedLoopJoinExec::filter);
    if let Some(condition) =
        filter.and_then(|filter| filter.expression().downcast_ref::<Stoppable>())
        && let Some(monitor) = context.session_config().get_extension::<Monitor>()
    {
        condition.monitor.get_or_init(|| monitor);
    }
}

#[derive(Debug)]
struct Stoppable {
    condition: Arc<dyn PhysicalExpr>,
    monitor: Arc<OnceLock<Arc<Monitor>>>,
}

impl PhysicalExpr for Stoppable {
    fn return_field(&self, schema: &Schema) -> Result<FieldRef> {
        self.condition.return_field(schema)
    }

    fn evaluate(&self, pairs: &RecordBatch) -> Result<ColumnarValue> {
        if let Some(monitor) = self.monitor.get() {
            monitor.fail_if_cancelled()?;
        }
        self.condition.evaluate(pairs)
    }

    fn children(&self) -> Vec<&Arc<dyn PhysicalExpr>> {
        vec![&self.condition]
    }

    fn with_new_children(
        self: Arc<Self>,
        children: Vec<Arc<dyn PhysicalExpr>>,
    ) -> Result<Arc<dyn PhysicalExpr>> {
        Ok(Arc::new(Self {
            condition: Arc::clone(&children[0]),
            monitor: Arc::clone(&self.monitor),
        }))
    }

    fn fmt_sql(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.condition.fmt_sql(f)
    }
}

impl fmt::Display for Stoppable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.condition.fmt(f)
    }
}

impl PartialEq for Stoppable {
    fn eq(&self, other: &Self) -> bool {
        self.condition.eq(&other.condition)
    }
}

impl Eq for Stoppable {}

impl Hash for Stoppable {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.condition.hash(state);
    }
}
