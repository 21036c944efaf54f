//! One call of an aggregate function, made ready to run outside a plan.

use std::sync::Arc;

use datafusion::common::{DFSchema, ScalarValue};
use datafusion::execution::SessionState;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{Expr, GroupsAccumulator};
use datafusion::physical_expr::GroupsAccumulatorAdapter;
use datafusion::physical_expr::aggregate::{AggregateFunctionExpr, LoweredAggregateBuilder};

use crate::common::diagnostic::Result;

pub(crate) struct Aggregator(Arc<AggregateFunctionExpr>);

impl Aggregator {
    /// The arguments of `call` have the types that its function takes, and read the columns of `schema`.
    pub fn new(state: &SessionState, call: &Expr, schema: &DFSchema) -> Result<Self> {
        let mut call = call.clone();
        if let Expr::AggregateFunction(function) = &mut call {
            // The caller applies it.
            function.params.filter = None;
        }
        let context = PhysicalPlanningContext::default();
        let properties = state.execution_props();
        let builder =
            LoweredAggregateBuilder::new(&call, schema, schema.as_arrow(), properties, &context);
        Ok(Self(builder.build()?.aggregate))
    }

    pub fn of_no_rows(&self) -> Result<ScalarValue> {
        self.0.create_accumulator()?.evaluate()
    }

    /// Each group must get at least one row.
    pub fn for_groups(&self) -> Result<Box<dyn GroupsAccumulator>> {
        if self.0.groups_accumulator_supported() {
            return self.0.create_groups_accumulator();
        }
        let function = Arc::clone(&self.0);
        let for_one_group = move || function.create_accumulator();
        Ok(Box::new(GroupsAccumulatorAdapter::new(for_one_group)))
    }
}
