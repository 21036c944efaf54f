//! Evaluates expressions on rows. DataFusion does that, on gathered columns, so they mean what they mean in a join.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, UInt32Array};
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::{FieldRef, Schema, SchemaRef};
use datafusion::common::DFSchema;
use datafusion::execution::SessionState;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::optimizer::simplify_expressions::ExprSimplifier;
use datafusion::physical_expr::PhysicalExpr;
use itertools::Itertools;

use super::widening::Widening;
use super::{Rows, Search, Tally};
use crate::common::batches::with_rows;
use crate::common::diagnostic::Result;
use crate::rule::VarId;

pub(in crate::index) struct Formula {
    schema: SchemaRef,
    inputs: Vec<Input>,
    /// Their columns follow those of the inputs.
    widenings: Vec<Widening>,
    exprs: Vec<Arc<dyn PhysicalExpr>>,
}

/// Where one column that the expressions read comes from.
pub(in crate::index) enum Input {
    /// The value for each number of the variable.
    Value(VarId, ArrayRef),
    Number(VarId),
    Mark(Search),
    Aggregate(Tally),
}

impl Formula {
    pub fn new(
        state: &SessionState,
        inputs: Vec<(FieldRef, Input)>,
        exprs: &[Expr],
    ) -> Result<Self> {
        let (mut fields, inputs): (Vec<_>, Vec<_>) = inputs.into_iter().unzip();
        let mut widenings = Vec::new();
        let extract = |expr: &Expr| Widening::extract(expr.clone(), &fields, &mut widenings);
        let exprs: Vec<Expr> = exprs.iter().map(extract).try_collect()?;
        fields.extend(widenings.iter().map(|widening| Arc::clone(&widening.field)));
        let schema = Arc::new(Schema::new(fields));
        let columns = Arc::new(DFSchema::try_from(Arc::clone(&schema))?);
        // Some functions, such as `coalesce` and `now`, can run only once they are simplified.
        let context = SimplifyContext::builder()
            .with_schema(Arc::clone(&columns))
            .with_config_options(Arc::clone(state.config_options()))
            .with_query_execution_start_time(state.execution_props().query_execution_start_time);
        let simplifier = ExprSimplifier::new(context.build());
        let compile = |expr: &Expr| {
            let coerced = simplifier.coerce(expr.clone().unalias(), &columns)?;
            state.create_physical_expr(simplifier.simplify(coerced)?, &columns)
        };
        Ok(Self {
            exprs: exprs.iter().map(compile).try_collect()?,
            schema,
            inputs,
            widenings,
        })
    }

    /// The variables that it reads.
    pub(super) fn reads(&self) -> impl Iterator<Item = VarId> {
        let vars = self.inputs.iter().flat_map(|input| match input {
            Input::Value(var, _) | Input::Number(var) => std::slice::from_ref(var),
            Input::Mark(search) => &search.outer,
            Input::Aggregate(tally) => &tally.outer,
        });
        vars.copied()
    }

    /// One array for each expression.
    pub fn evaluate(&self, rows: &Rows) -> Result<Vec<ArrayRef>> {
        let numbers = |var: &VarId| UInt32Array::new(rows.column(*var).clone(), None);
        let mut columns = Vec::with_capacity(self.inputs.len());
        for input in &self.inputs {
            columns.push(match input {
                Input::Value(var, values) => take(values, &numbers(var), None)?,
                Input::Number(var) => Arc::new(numbers(var)),
                Input::Mark(search) => Arc::new(search.decide(rows)?),
                Input::Aggregate(tally) => tally.evaluate(rows)?,
            });
        }
        for widening in &self.widenings {
            columns.push(widening.evaluate(&columns));
        }
        let batch = with_rows(&self.schema, columns, rows.len)?;
        let values = self.exprs.iter();
        values
            .map(|expr| expr.evaluate(&batch)?.into_array(rows.len))
            .collect()
    }
}
