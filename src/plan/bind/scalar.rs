//! Gives types to a rule's expressions and turns them into DataFusion's.
//!
//! An expression is translated for the place in which it stands: [`Binder::value`] anywhere, [`Binder::operand`] in a
//! comparison, [`Binder::condition`] where true, false and null all matter, and [`Binder::truth`] in a filter.

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{Expr, Operator, Volatility, binary_expr, lit, try_cast};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;
use itertools::Itertools;

use super::{Assignment, Binder};
use crate::common::diagnostic::{Diagnostic, Result, Span};
use crate::common::expression::{all, any, not_true, sides};
use crate::distance;
use crate::plan::arithmetic::exact_form;
use crate::plan::compare::{mismatch, to_32_bits};
use crate::plan::decimals;
use crate::plan::typed::{Typed, Value, as_one, first_present};
use crate::rule::{self, Comparison, Kind, Lookup};
use crate::value::{self, Family};

impl Binder<'_> {
    /// An expression that is true exactly where `condition` is `wanted`, and false or null elsewhere.
    #[deny(clippy::wildcard_enum_match_arm)]
    pub(super) fn truth(&mut self, condition: &rule::Expr, wanted: bool) -> Result<Expr> {
        Ok(match &condition.kind {
            Kind::Bool(value) => lit(*value == wanted),
            Kind::Not(inner) => self.truth(inner, !wanted)?,
            Kind::And(parts) if wanted => all(self.truths(parts, true)?),
            Kind::And(parts) => any(self.truths(parts, false)?),
            Kind::Or(parts) if wanted => any(self.truths(parts, true)?),
            Kind::Or(parts) => all(self.truths(parts, false)?),
            Kind::Compare(op, left, right) => {
                let op = if wanted { *op } else { op.negated() };
                any(self.compare(op, left, right)?)
            }
            Kind::Lookup(Lookup::InTable(query), operands) => {
                let membership = self.in_table(condition.span, &operands[0], query)?;
                if wanted {
                    membership.is_found
                } else {
                    membership.not_in()
                }
            }
            Kind::Same(..) | Kind::Exists(_) | Kind::IsNull(_) => {
                let never_null = self.condition(condition)?;
                if wanted {
                    never_null
                } else {
                    not_true(never_null)
                }
            }
            Kind::Null
            | Kind::Number(_)
            | Kind::Text(_)
            | Kind::Property(..)
            | Kind::In(..)
            | Kind::Arithmetic(..)
            | Kind::Call(..)
            | Kind::Sql(..)
            | Kind::Aggregate(_)
            | Kind::Lookup(..) => {
                let maybe_null = self.condition(condition)?;
                if wanted { maybe_null } else { !maybe_null }
            }
        })
    }

    fn truths(&mut self, parts: &[rule::Expr], wanted: bool) -> Result<Vec<Expr>> {
        parts.iter().map(|part| self.truth(part, wanted)).collect()
    }

    /// `expr` as one column of a result.
    pub(super) fn shown(&mut self, expr: &rule::Expr) -> Result<Expr> {
        self.value(expr).map(as_one)
    }

    /// The value of `assignment` as one column, in the reading in which a check would compare it with the property.
    pub(super) fn assigned(&mut self, assignment: &Assignment) -> Result<Expr> {
        let mut value = if assignment.value.is_constant() {
            self.operand(&assignment.value)?
        } else {
            self.value(&assignment.value)?
        };
        let property = self.value(&assignment.property)?;
        if assignment.is_guess {
            let stored = self.stored_types(&assignment.property)?;
            value.retain(|typed| could_be_stored(typed, &stored));
        }
        if let [only] = &mut value[..]
            && let Some(number) = property.iter().find(|held| held.data_type.is_numeric())
        {
            *only = decimals::as_compared(vec![only.clone(), number.clone()]).remove(0);
            if number.data_type == DataType::Float32
                && let Some(rounded) = to_32_bits(&only.expr)
            {
                *only = Typed::constant(rounded.into());
            }
        }
        let value = as_one(value);
        Ok(match exact_form(&value) {
            Some(exact) if assignment.is_guess => try_cast(exact.clone(), DataType::Int64),
            _ => value,
        })
    }

    /// The boolean alternative of `expr`.
    pub(super) fn condition(&mut self, expr: &rule::Expr) -> Result<Expr> {
        let value = self.value(expr)?;
        let is_boolean = |typed: &&Typed| typed.data_type == DataType::Boolean;
        if let Some(boolean) = value.iter().find(is_boolean) {
            return match expr.kind {
                Kind::Call(..) | Kind::Sql(..) => {
                    self.bound.with_fitted_choices(boolean.expr.clone())
                }
                _ => Ok(boolean.expr.clone()),
            };
        }
        let Some(other) = value.first() else {
            return Ok(unknown());
        };
        let found = Family::of(&other.data_type);
        let error = Diagnostic::new(format!("expected a condition, found {found}"))
            .hint("compare it with something, or add `IS NOT NULL`");
        self.clash(expr.span, error, unknown())
    }

    fn each_condition(&mut self, parts: &[rule::Expr]) -> Result<Vec<Expr>> {
        parts.iter().map(|part| self.condition(part)).collect()
    }

    #[deny(clippy::wildcard_enum_match_arm)]
    pub(super) fn value(&mut self, expr: &rule::Expr) -> Result<Value> {
        if let Some(function) = self.aggregate_function(expr) {
            return self.aggregate_call(&function, expr);
        }
        Ok(match &expr.kind {
            Kind::Null => vec![],
            Kind::Bool(value) => boolean(lit(*value)),
            Kind::Text(text) => vec![Typed::constant(text.as_str().into())],
            Kind::Number(digits) => vec![self.number(digits, expr.span)?],
            Kind::Property(var, name) => self.property(*var, name)?,
            Kind::Same(a, b) => boolean(self.bound.same(*a, *b)),
            Kind::Exists(query) => boolean(self.exists(query)?),
            Kind::Not(inner) => boolean(!self.condition(inner)?),
            Kind::And(parts) => boolean(all(self.each_condition(parts)?)),
            Kind::Or(parts) => boolean(any(self.each_condition(parts)?)),
            Kind::Compare(op, left, right) => {
                let comparisons = self.compare(*op, left, right)?;
                boolean(first_present(comparisons).unwrap_or(unknown()))
            }
            Kind::IsNull(inner) => boolean(is_absent(&self.operand(inner)?)),
            Kind::In(value, list) => boolean(self.membership(value, list)?),
            Kind::Arithmetic(op, left, right) => self.arithmetic(expr.span, *op, left, right)?,
            Kind::Call(name, arguments) => self.call(expr.span, name, arguments)?,
            Kind::Sql(template, operands) => self.sql(expr.span, template, operands)?,
            Kind::Aggregate(aggregate) => self.aggregate(aggregate)?,
            Kind::Lookup(lookup, operands) => self.lookup(expr.span, lookup, operands)?,
        })
    }

    pub(super) fn number(&self, digits: &str, span: Span) -> Result<Typed> {
        match decimals::constant(digits) {
            Some(number) => Ok(number),
            None => self.fail(span, Diagnostic::new(format!("`{digits}` is not a number"))),
        }
    }

    /// A value that is about to be compared: constants are worked out, and a computed NaN is absent like a stored one.
    pub(super) fn operand(&mut self, expr: &rule::Expr) -> Result<Value> {
        let alternatives = self.value(expr)?.into_iter();
        alternatives.map(|typed| self.normalized(typed)).collect()
    }

    pub(super) fn normalized(&self, typed: Typed) -> Result<Typed> {
        // Columns and literals are in that form from the start.
        if matches!(typed.expr, Expr::Column(_) | Expr::Literal(..)) {
            return Ok(typed);
        }
        let mut expr = self.bound.with_fitted_choices(typed.expr)?;
        let mut data_type = self.bound.type_of(&expr)?;
        if distance::metric_of(&expr).is_none() {
            (expr, data_type) = value::normalize(expr, &data_type);
        }
        // A constant that fails is left to fail when the plan runs, if a row gets that far.
        if is_constant(&expr)?
            && let Ok(result) = self.evaluate(&expr)
        {
            expr = lit(ScalarValue::try_from_array(&result, 0)?);
        }
        let exact = typed.exact.map(|exact| self.normalized(*exact));
        // A constant whose exact reading cannot be worked out is a float.
        let is_usable =
            |exact: &Typed| expr.as_literal().is_none() || exact.expr.as_literal().is_some();
        let exact = exact.transpose()?.filter(is_usable);
        Ok(Typed::new(expr, data_type).with_exact(exact))
    }

    /// An array with the one value of `constant`.
    fn evaluate(&self, constant: &Expr) -> Result<ArrayRef> {
        let no_columns = DFSchema::empty();
        // Some functions, such as `coalesce`, exist only to be simplified away.
        let simplifier = ExprSimplifier::new(SimplifyContext::default());
        let simple = simplifier.simplify(simplifier.coerce(constant.clone(), &no_columns)?)?;
        let compiled = self.state.create_physical_expr(simple, &no_columns)?;
        let one_row = RecordBatch::try_from_iter([("row", ScalarValue::Null.to_array()?)])?;
        compiled.evaluate(&one_row)?.into_array(1)
    }

    /// The comparison of each pair of alternatives that can be compared.
    fn compare(
        &mut self,
        op: Comparison,
        left: &rule::Expr,
        right: &rule::Expr,
    ) -> Result<Vec<Expr>> {
        let (left_value, right_value) = (self.operand(left)?, self.operand(right)?);
        self.compare_values(op, &left_value, &right_value, left.span.to(right.span))
    }

    pub(super) fn compare_values(
        &self,
        op: Comparison,
        left: &Value,
        right: &Value,
        span: Span,
    ) -> Result<Vec<Expr>> {
        let comparisons = left
            .iter()
            .cartesian_product(right)
            .filter_map(|(left, right)| self.bound.comparable(left, right))
            .map(|(left, right)| binary_expr(left, operator(op), right))
            .collect_vec();
        // A side that is always absent clashes with nothing.
        match (left.first(), right.first()) {
            (Some(left), Some(right)) if comparisons.is_empty() => {
                self.clash(span, mismatch(left, right), vec![])
            }
            _ => Ok(comparisons),
        }
    }

    /// `value IN (list)`.
    fn membership(&mut self, value: &rule::Expr, list: &[rule::Expr]) -> Result<Expr> {
        let value = self.operand(value)?;
        let mut items = Vec::new();
        for item in list {
            items.push((self.operand(item)?, item.span));
        }
        self.is_among(value, items)
    }

    /// One `IN` for the constants that meet the value as it is, and an equality for each other item.
    pub(super) fn is_among(&self, value: Value, items: Vec<(Value, Span)>) -> Result<Expr> {
        let mut constants = Vec::new();
        let mut tests = Vec::new();
        for (item, span) in items {
            let equalities = self.compare_values(Comparison::Eq, &value, &item, span)?;
            let is_equal = first_present(equalities).unwrap_or(unknown());
            match constant_equated_with(&value, &is_equal) {
                Some(constant) => constants.push(constant.clone()),
                None => tests.push(is_equal),
            }
        }
        if let [only] = &value[..]
            && !constants.is_empty()
        {
            let negated = false;
            tests.insert(0, only.expr.clone().in_list(constants, negated));
        }
        Ok(any(tests))
    }
}

pub(super) fn boolean(expr: Expr) -> Value {
    vec![Typed::new(expr, DataType::Boolean)]
}

/// The third truth value.
pub(super) fn unknown() -> Expr {
    lit(ScalarValue::Boolean(None))
}

fn operator(comparison: Comparison) -> Operator {
    match comparison {
        Comparison::Eq => Operator::Eq,
        Comparison::Ne => Operator::NotEq,
        Comparison::Lt => Operator::Lt,
        Comparison::Le => Operator::LtEq,
        Comparison::Gt => Operator::Gt,
        Comparison::Ge => Operator::GtEq,
    }
}

/// Whether `value` is of the kind of one of the `stored` types, if there are any. A constant text may spell a time.
fn could_be_stored(value: &Typed, stored: &[DataType]) -> bool {
    let is_spelled = value.data_type.is_string() && value.expr.as_literal().is_some();
    let takes = |held: &DataType| {
        Family::of(held) == Family::of(&value.data_type) || is_spelled && held.is_temporal()
    };
    stored.is_empty() || stored.iter().any(takes)
}

/// `value IS NULL`. An integer result is tested in its exact form, which cannot overflow.
fn is_absent(value: &Value) -> Expr {
    all(value.iter().map(|typed| {
        let exact = exact_form(&typed.expr).unwrap_or(&typed.expr);
        exact.clone().is_null()
    }))
}

/// Whether `expr` has the same value in every row and every run.
fn is_constant(expr: &Expr) -> Result<bool> {
    let varies = expr.exists(|part| {
        Ok(match part {
            Expr::ScalarFunction(call) => call.func.signature().volatility != Volatility::Immutable,
            other => matches!(other, Expr::Column(_)),
        })
    })?;
    Ok(!varies)
}

/// The constant of `condition`, if that is `value = constant` for a value with one alternative.
fn constant_equated_with<'e>(value: &Value, condition: &'e Expr) -> Option<&'e Expr> {
    let [only] = &value[..] else { return None };
    let (left, right) = sides(condition, Operator::Eq)?;
    (*left == only.expr && right.as_literal().is_some()).then_some(right)
}
