//! Binds `COUNT { ... }` and `VALUE { ... RETURN ... }`.
//!
//! Each call of an aggregate function becomes a mark of the pattern's block. What `RETURN` does with those calls is
//! an ordinary expression over the marks.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::functions::core::expr_fn::r#struct;
use datafusion::functions_aggregate::sum::sum_udaf;
use datafusion::logical_expr::{AggregateUDF, Expr};
use datafusion::sql::sqlparser::ast;
use itertools::Itertools;

use super::Binder;
use super::combinations::about_arguments;
use crate::common::diagnostic::{Diagnostic, Result, Span};
use crate::common::expression::{any, choose, column, substitute};
use crate::exec::{self, row_count};
use crate::plan::arithmetic;
use crate::plan::bound::{Aggregated, BlockId, Meaning, Shown};
use crate::plan::typed::{Typed, Value, as_one};
use crate::rule::{self, Aggregate, Kind, Lookup, Template};
use crate::value::{self, Digits};

impl Binder<'_> {
    pub(super) fn aggregate(&mut self, aggregate: &Aggregate) -> Result<Value> {
        // `BETWEEN` has its value twice.
        if let Some(value) = self.aggregates.get(aggregate) {
            return Ok(value.clone());
        }
        let value = self.nested(|binder| {
            let block = binder.block(&aggregate.query)?;
            match &aggregate.result {
                Some(result) => binder.result(block, result),
                None => Ok(vec![binder.add_aggregate(block, row_count())?]),
            }
        })?;
        self.aggregates.insert(aggregate.clone(), value.clone());
        if self.nesting == 0 {
            self.show(aggregate, &value);
        }
        Ok(value)
    }

    fn show(&mut self, aggregate: &Aggregate, value: &Value) {
        let (name, caption) = match (&aggregate.alias, &aggregate.result) {
            (Some(alias), _) => (alias.text.as_str(), alias.text.clone()),
            (None, Some(result)) => ("value", self.variables.text(result)),
            (None, None) => {
                let pattern = self.variables.query(&aggregate.query, " ");
                ("count", format!("COUNT {{ {pattern} }}"))
            }
        };
        self.bound.shown.push(Shown {
            name: name.into(),
            caption,
            value: as_one(value.clone()),
            is_asked_for: false,
        });
    }

    /// What follows `RETURN`.
    fn result(&mut self, block: BlockId, result: &rule::Expr) -> Result<Value> {
        self.returning = Some(block);
        let value = self.value(result)?;
        let mut calls = result.descendants();
        let has_call = calls.any(|part| self.aggregate_function(part).is_some());
        let exprs = value.iter().map(|typed| typed.expr.clone()).collect_vec();
        let read = self.bound.owners(&self.bound.needs_all(&exprs));
        if !has_call || read.iter().any(|var| self.bound.vars[var].block >= block) {
            let error = Diagnostic::new("`RETURN` must sum up all bindings in one value")
                .hint("put the properties of the pattern inside an aggregate, such as `sum(...)` or `max(...)`");
            return self.fail(result.span, error);
        }
        Ok(value)
    }

    /// The aggregate function that `expr` calls, if it calls one.
    pub(super) fn aggregate_function(&self, expr: &rule::Expr) -> Option<Arc<AggregateUDF>> {
        let name = match &expr.kind {
            Kind::Call(name, _) => name.text.clone(),
            Kind::Sql(Template(sql), _) => match sql.as_ref() {
                ast::Expr::Function(function) => function.name.to_string().to_lowercase(),
                _ => return None,
            },
            _ => return None,
        };
        let is_scalar = self.state.scalar_functions().contains_key(&name);
        let function = self.state.aggregate_functions().get(&name);
        function.filter(|_| !is_scalar).cloned()
    }

    /// The value of `expr`, which calls `function`.
    pub(super) fn aggregate_call(
        &mut self,
        function: &AggregateUDF,
        expr: &rule::Expr,
    ) -> Result<Value> {
        let Some(block) = self.returning else {
            let error = Diagnostic::new("a condition sees one match at a time, so it cannot aggregate").hint(
                "write `COUNT { (a)-[:label]->() }`, or `VALUE { (a)-[:label]->(b) RETURN sum(b.x) }`",
            );
            return self.fail(expr.span, error);
        };
        let mut operands = Vec::new();
        for operand in expr.operands() {
            operands.push(self.nested(|binder| match function.name() {
                "count" => Ok(vec![binder.countable(operand)?]),
                _ => binder.operand(operand),
            })?);
        }
        if operands.iter().any(Vec::is_empty) {
            return Ok(vec![]);
        }
        let combinations = self.combinations(expr.span, &operands)?;
        let attempts = combinations
            .iter()
            .map(|one| self.call_on(function, expr, one));
        let (mut calls, errors): (Vec<Expr>, Vec<_>) = attempts.partition_result();
        if calls.len() > 1 {
            let error = Diagnostic::new("the tables hold this in types that cannot be compared");
            return self.fail(
                expr.span,
                error.hint("narrow the variable with a label, or `CAST`"),
            );
        }
        match calls.pop() {
            Some(call) => Ok(vec![self.add_exact_aggregate(block, call, expr.span)?]),
            None => self.clash(expr.span, about_arguments(&errors[0]), vec![]),
        }
    }

    /// One value that is null where `expr` is absent, and differs where that does. It may be a whole element.
    fn countable(&mut self, expr: &rule::Expr) -> Result<Typed> {
        let (mut parts, is_element) = match expr.kind {
            Kind::Lookup(Lookup::Element(var), _) => {
                let identity = self.bound.identities([var]);
                (identity.iter().map(column).collect_vec(), true)
            }
            _ => {
                let alternatives = self.operand(expr)?.into_iter();
                (alternatives.map(|typed| typed.expr).collect(), false)
            }
        };
        let is_present = any(parts.iter().map(|part| part.clone().is_not_null()));
        self.bound.typed(match parts.len() {
            0 => value::null_of(&DataType::Int64),
            1 => parts.remove(0),
            _ if is_element => r#struct(parts),
            _ => choose([(is_present, r#struct(parts))], None),
        })
    }

    /// The call that `expr` makes, if `operands` fit it.
    fn call_on(
        &self,
        function: &AggregateUDF,
        expr: &rule::Expr,
        operands: &[Typed],
    ) -> Result<Expr> {
        let call = match &expr.kind {
            Kind::Sql(template, _) => {
                let planned = self.plan_template(template, operands)?.unalias();
                substitute(planned, |hole| {
                    Some(operands.get(Template::hole_index(hole)?)?.expr.clone())
                })?
            }
            _ => function.call(operands.iter().map(|typed| typed.expr.clone()).collect()),
        };
        if !matches!(call, Expr::AggregateFunction(_)) {
            return Diagnostic::new("`RETURN` takes an aggregate without `OVER`").err();
        }
        self.coerced(call)
    }

    /// As [`Self::add_aggregate`], but a sum does not wrap around, and a NaN is absent.
    fn add_exact_aggregate(&mut self, block: BlockId, mut call: Expr, span: Span) -> Result<Typed> {
        let mut summed = None;
        if let Expr::AggregateFunction(sum) = &mut call
            && sum.func == sum_udaf()
            && let [term] = &mut sum.params.args[..]
        {
            let typed = self.bound.typed(term.clone())?;
            if typed.data_type.is_integer() {
                *term = arithmetic::widened(&typed);
            } else if let Some(roomy) = with_room_to_add_up(&typed.data_type) {
                *term = value::convert(typed.expr, &typed.data_type, &roomy);
            }
            summed = Some(typed.data_type);
        }
        let result = self.add_aggregate(block, call);
        let result = result.or_else(|error| self.fail(span, about_arguments(&error)))?;
        let (expr, data_type) = match summed {
            Some(DataType::Int64) => (arithmetic::narrowed(result.expr), DataType::Int64),
            _ => value::normalize(result.expr, &result.data_type),
        };
        Ok(Typed::new(expr, data_type))
    }

    /// The mark that holds `call` over the rows of `block`.
    pub(super) fn add_aggregate(&mut self, block: BlockId, call: Expr) -> Result<Typed> {
        let data_type = self.bound.type_of(&call)?;
        let schema = self.schema_of(&call)?;
        let of_no_rows = exec::Aggregator::new(self.state, &call, &schema)?.of_no_rows();
        let of_no_rows = of_no_rows.or_else(|_| ScalarValue::try_new_null(&data_type))?;
        let wanted = format!("total{}", block.0);
        let name = self
            .bound
            .add_column(&wanted, data_type.clone(), Meaning::Mark(block));
        let outer = self.outer_columns(block, &[], std::slice::from_ref(&call));
        let block = &mut self.bound.blocks[block.0];
        block.outer.extend(outer);
        block.aggregates.push(Aggregated {
            column: name.clone(),
            call,
            of_no_rows: of_no_rows.cast_to(&data_type)?,
        });
        Ok(Typed::new(column(name), data_type))
    }
}

/// A decimal type in which a sum of such decimals can gain the ten digits that DataFusion allows for.
fn with_room_to_add_up(decimal: &DataType) -> Option<DataType> {
    let digits = Digits::of(decimal)?;
    let total = Digits {
        whole: digits.whole + 10,
        ..digits
    };
    if !total.fit_128_bits() {
        return digits.in_256_bits();
    }
    let (all, places) = (digits.all().try_into(), digits.places.try_into());
    Some(DataType::Decimal128(all.ok()?, places.ok()?))
}
