//! Brings the two sides of a comparison to types in which it is right.
//!
//! DataFusion's own choice of type would round, overflow, or differ between a filter and a join key.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::functions::math::abs;
use datafusion::logical_expr::{Expr, lit};
use itertools::Itertools;

use super::arithmetic::exact_form;
use super::bound::{Bound, Meaning};
use super::identity::tag_of;
use super::typed::{Typed, choices, tested};
use super::{decimals, times};
use crate::common::diagnostic::{Diagnostic, Result};
use crate::common::expression::{choose, column};
use crate::value::{self, Family, common_type};

impl Bound {
    /// The two sides of a comparison, if there can be one.
    pub(super) fn comparable(&self, left: &Typed, right: &Typed) -> Option<(Expr, Expr)> {
        let (left, right) = (
            &times::spelled(left, &right.data_type)?,
            &times::spelled(right, &left.data_type)?,
        );
        let is_number = |side: &Typed| Family::of(&side.data_type) == Family::Number;
        if is_number(left) && is_number(right) {
            return self.comparable_numbers(left, right);
        }
        let common = common_type(&left.data_type, &right.data_type)?;
        let family = Family::of(&common);
        if family == Family::Instant {
            return self.comparable_instants(left, right);
        }
        let fitted = |side: &Typed| {
            if family == Family::interval() {
                times::length(&side.expr)
            } else if value::is_time(&common) {
                side.clone().converted_to(&common)
            } else {
                side.expr.clone()
            }
        };
        Some((fitted(left), fitted(right)))
    }

    fn comparable_numbers(&self, left: &Typed, right: &Typed) -> Option<(Expr, Expr)> {
        let sides = decimals::as_compared(vec![left.clone(), right.clone()]);
        let (left, right) = sides.iter().collect_tuple()?;
        if left.data_type.is_floating() || right.data_type.is_floating() {
            let common = common_type(&left.data_type, &right.data_type)?;
            return Some((
                self.as_float(left, right, &common),
                self.as_float(right, left, &common),
            ));
        }
        let exact = |side: &Typed| match exact_form(&side.expr) {
            Some(exact) => self.typed(exact.clone()).ok(),
            None => Some(side.clone()),
        };
        Some(decimals::comparable(exact(left)?, exact(right)?))
    }

    /// A constant that meets a 32-bit float is rounded as that was, so that a stored 0.3 equals `0.3`.
    fn as_float(&self, side: &Typed, other: &Typed, common: &DataType) -> Expr {
        let literal = side.expr.as_literal();
        let Some(constant) = literal.and_then(|value| value.cast_to(common).ok()) else {
            let exact = exact_form(&side.expr).unwrap_or(&side.expr);
            return value::convert(exact.clone(), &side.data_type, common);
        };
        let Some(rounded) = to_32_bits(&side.expr).map(|rounded| lit(f64::from(rounded))) else {
            return lit(constant);
        };
        if other.data_type == DataType::Float32 {
            return rounded;
        }
        match self.was_32_bits(&other.expr) {
            Some(was_32_bits) => choose([(was_32_bits, rounded)], Some(lit(constant))),
            None => lit(constant),
        }
    }

    /// For a property that only some of a variable's tables hold in 32 bits: true for the rows of those tables.
    fn was_32_bits(&self, value: &Expr) -> Option<Expr> {
        let value = value::before_normalizing(value);
        if let Expr::ScalarFunction(call) = value
            && call.func == abs()
        {
            return self.was_32_bits(call.args.first()?);
        }
        let Meaning::Property(var, tables, name) = self.meaning(&value.try_as_col()?.name) else {
            return None;
        };
        let is_narrow = |&&table: &&_| {
            self.graph[table]
                .property(name)
                .is_some_and(|property| property.data_type == DataType::Float32)
        };
        let tags = tables
            .iter()
            .filter(is_narrow)
            .map(|&table| tag_of(table))
            .collect_vec();
        let tag = self.vars[var].identity.tag.as_ref()?;
        (!tags.is_empty()).then(|| column(tag).in_list(tags, false))
    }

    /// `value` with its constants fitted to the alternatives beside them, as in `coalesce(x.score, 0.0)`.
    ///
    /// Otherwise the constant's type would win: 64 bits over a 32-bit float, or nanoseconds over the year 9999.
    pub(super) fn with_fitted_choices(&self, value: Expr) -> Result<Expr> {
        let fitted = value.transform_up(|mut expr| {
            self.fit_constants(tested(&mut expr))?;
            self.fit_constants(choices(&mut expr))?;
            Ok(Transformed::yes(expr))
        });
        Ok(fitted?.data)
    }

    /// `expr`, with the values that its outermost operation chooses among or tests in a form in which that is right.
    pub(super) fn with_alike_operands(&self, mut expr: Expr) -> Result<Expr> {
        decimals::make_alike(self.with_types(tested(&mut expr))?);
        decimals::make_alike(self.with_types(choices(&mut expr))?);
        self.by_lengths(expr)
    }

    fn with_types<'e>(&self, values: Vec<&'e mut Expr>) -> Result<Vec<(&'e mut Expr, DataType)>> {
        let with_type = |value: &'e mut Expr| {
            let data_type = self.type_of(value)?;
            Ok((value, data_type))
        };
        values.into_iter().map(with_type).collect()
    }

    fn fit_constants(&self, group: Vec<&mut Expr>) -> Result<()> {
        let (varying, constants): (Vec<_>, Vec<_>) =
            group.into_iter().partition(|value| value.any_column_refs());
        let varying_types: Vec<DataType> = varying
            .iter()
            .map(|value| self.type_of(value))
            .try_collect()?;
        let Ok(to) = varying_types.iter().all_equal_value() else {
            return Ok(());
        };
        for constant in constants {
            let fitted = match to {
                DataType::Float32 => to_32_bits(constant).map(ScalarValue::from),
                DataType::Timestamp(..) => {
                    times::evaluated(constant).and_then(|instant| times::exactly_as(&instant, to))
                }
                _ => None,
            };
            if let Some(fitted) = fitted {
                *constant = lit(fitted);
            }
        }
        Ok(())
    }
}

/// The nearest 32-bit float to a constant of 64 bits, if it is within their range.
pub(super) fn to_32_bits(constant: &Expr) -> Option<f32> {
    let Some(ScalarValue::Float64(Some(wide))) = constant.as_literal() else {
        return None;
    };
    let narrow = *wide as f32;
    (narrow.is_normal() || *wide == 0.0).then_some(narrow)
}

/// The error for two values that cannot be compared.
pub(super) fn mismatch(left: &Typed, right: &Typed) -> Diagnostic {
    let families = [left, right].map(|typed| Family::of(&typed.data_type));
    let text = [left, right]
        .into_iter()
        .find_map(|typed| typed.expr.as_literal()?.try_as_str()?);
    let hint = match text {
        Some(text) if text.parse::<f64>().is_ok() && families.contains(&Family::Number) => {
            format!("did you mean `{text}`, without quotes?")
        }
        Some(_) if families.contains(&Family::Instant) => "write a date as `'2024-12-31'`".into(),
        _ if families.contains(&Family::Instant) && families.contains(&Family::Number) => {
            "turn the number into a time with `to_timestamp_millis`, `to_timestamp_seconds`, \
             `to_timestamp_micros` or `to_timestamp_nanos`. For a year, write `date_part('year', ...)`"
                .into()
        }
        _ if matches!(left.expr, Expr::BinaryExpr(_)) && left.data_type == DataType::Boolean => {
            "comparisons do not chain: write `0 < x AND x < 100`".into()
        }
        _ if value::item_type(&right.data_type).is_some() => {
            "to look in a list, write `x IN list`, without parentheses".into()
        }
        _ => "convert one side with `CAST` or `TRY_CAST`".into(),
    };
    Diagnostic::new(format!(
        "cannot compare {} with {}",
        families[0], families[1]
    ))
    .hint(hint)
}
