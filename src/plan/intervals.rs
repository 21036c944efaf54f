//! Makes `greatest`, `least`, `nullif` and `CASE x WHEN` go by the lengths of intervals, as a comparison does.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::logical_expr::{Case, Expr, lit};
use itertools::Itertools;

use super::bound::Bound;
use super::times;
use super::typed::Typed;
use crate::common::diagnostic::{Diagnostic, Result};
use crate::common::expression::choose;
use crate::value::Family;

/// A call is rewritten with three copies of each argument, so nested calls grow fast.
const MOST_PARTS: usize = 10_000;

impl Bound {
    /// `expr`, rewritten if its outermost operation compares intervals.
    pub(super) fn by_lengths(&self, expr: Expr) -> Result<Expr> {
        match expr {
            Expr::Case(case) if case.expr.is_some() => self.case_by_lengths(case),
            Expr::ScalarFunction(call)
                if ["greatest", "least", "nullif"].contains(&call.name()) =>
            {
                self.call_by_lengths(call)
            }
            other => Ok(other),
        }
    }

    fn case_by_lengths(&self, mut case: Case) -> Result<Expr> {
        let whens = case.when_then_expr.iter_mut().map(|(when, _)| when);
        let tests = case.expr.iter_mut().chain(whens).collect_vec();
        if let Some(intervals) = self.as_intervals(tests.iter().map(|test| test.as_ref()))? {
            for (test, interval) in tests.into_iter().zip(&intervals) {
                **test = length(interval);
            }
        }
        Ok(Expr::Case(case))
    }

    fn call_by_lengths(&self, call: ScalarFunction) -> Result<Expr> {
        let Some(intervals) = self.as_intervals(call.args.iter())? else {
            return Ok(Expr::ScalarFunction(call));
        };
        refuse_if_large(&call)?;
        let lengths = intervals.iter().map(length).collect_vec();
        if call.name() == "nullif" {
            let unless_equal = call.func.call(lengths).is_not_null();
            return Ok(choose([(unless_equal, intervals[0].expr.clone())], None));
        }
        let cases = lengths.iter().zip(intervals);
        let cases = cases.map(|(length, interval)| (length.clone().into(), interval.expr.into()));
        let cases = cases.collect();
        let wanted = call.func.call(lengths);
        Ok(Expr::Case(Case::new(Some(wanted.into()), cases, None)))
    }

    /// `None` unless one of `values` is an interval, and each other is one, spells one or is null.
    fn as_intervals<'e>(
        &self,
        values: impl Iterator<Item = &'e Expr>,
    ) -> Result<Option<Vec<Typed>>> {
        let is_interval = |value: &Typed| Family::of(&value.data_type) == Family::interval();
        let values: Vec<Typed> = values
            .map(|value| self.typed(value.clone()))
            .try_collect()?;
        let Some(first) = values.iter().find(|value| is_interval(value)) else {
            return Ok(None);
        };
        let as_interval = |value: &Typed| {
            let spelled = times::spelled(value, &first.data_type)?;
            (is_interval(&spelled) || spelled.data_type.is_null()).then_some(spelled)
        };
        Ok(values.iter().map(as_interval).collect())
    }
}

fn length(interval: &Typed) -> Expr {
    match interval.data_type {
        DataType::Null => lit(ScalarValue::Decimal128(None, 38, 0)),
        _ => times::length(&interval.expr),
    }
}

fn refuse_if_large(call: &ScalarFunction) -> Result<()> {
    let mut parts = 0;
    for argument in &call.args {
        argument.apply(|_| {
            parts += 1;
            Ok(TreeNodeRecursion::Continue)
        })?;
    }
    if parts > MOST_PARTS {
        return Diagnostic::new(format!("`{}` of intervals nests too deep", call.name())).err();
    }
    Ok(())
}
