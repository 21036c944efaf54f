//! Brings the two sides of a comparison to types in which it is right.
//!
//! DataFusion's own choice of type would round, overflow, or differ between a filter and a join key.

use datafusion::arrow::compute::kernels::cast_utils::parse_decimal;
use datafusion::arrow::datatypes::{DataType, Decimal256Type, DecimalType};
use datafusion::common::ScalarValue;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::functions::math::abs;
use datafusion::logical_expr::{Expr, lit};
use itertools::Itertools;

use super::arithmetic::{decimal, exact_form, plain_digits};
use super::bound::{Bound, Meaning};
use super::identity::tag_of;
use super::times;
use super::typed::{CHOOSERS, Typed};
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
        let common = common_type(&left.data_type, &right.data_type)?;
        let family = Family::of(&common);
        if family == Family::Instant {
            return self.comparable_instants(left, right);
        }
        let fitted = |side: &Typed, other: &Typed| match family {
            Family::Number if common.is_floating() => self.as_float(side, other, &common),
            Family::Number => exact_form(&side.expr).unwrap_or(&side.expr).clone(),
            _ if family == Family::interval() => times::length(&side.expr),
            _ if value::is_time(&common) => {
                value::convert(side.expr.clone(), &side.data_type, &common)
            }
            _ => side.expr.clone(),
        };
        Some((fitted(left, right), fitted(right, left)))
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
            let groups: Vec<Vec<&mut Expr>> = match &mut expr {
                Expr::ScalarFunction(call) if CHOOSERS.contains(&call.name()) => {
                    vec![call.args.iter_mut().collect()]
                }
                Expr::Case(case) => {
                    let (mut tests, mut results): (Vec<_>, Vec<_>) = case
                        .when_then_expr
                        .iter_mut()
                        .map(|(when, then)| (&mut **when, &mut **then))
                        .unzip();
                    tests.extend(case.expr.as_deref_mut());
                    results.extend(case.else_expr.as_deref_mut());
                    vec![tests, results]
                }
                _ => return Ok(Transformed::no(expr)),
            };
            for group in groups {
                self.fit_constants(group)?;
            }
            Ok(Transformed::yes(expr))
        });
        Ok(fitted?.data)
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
fn to_32_bits(constant: &Expr) -> Option<f32> {
    let Some(ScalarValue::Float64(Some(wide))) = constant.as_literal() else {
        return None;
    };
    let narrow = *wide as f32;
    (narrow.is_normal() || *wide == 0.0).then_some(narrow)
}

/// A number as it is written, beside an integer or a decimal: a float would lose digits.
pub(super) fn written_beside(digits: &str, other: &DataType) -> Option<Typed> {
    let (whole, fraction) = plain_digits(digits)?;
    // Such an integer compares exactly as it is.
    if digits.parse::<i64>().is_ok() {
        return None;
    }
    let (precision, scale) = match *other {
        DataType::Decimal32(precision, scale)
        | DataType::Decimal64(precision, scale)
        | DataType::Decimal128(precision, scale)
        | DataType::Decimal256(precision, scale) => (i32::from(precision), i32::from(scale)),
        _ if other.is_integer() && fraction == 0 && digits.parse::<u64>().is_err() => (0, 0),
        _ => return None,
    };
    let places = fraction.max(scale);
    let all_digits = u8::try_from(whole.max(precision - scale) + places).ok()?;
    let places = i8::try_from(places).ok()?;
    let constant = match other {
        DataType::Decimal256(..) if all_digits <= Decimal256Type::MAX_PRECISION => {
            let value = parse_decimal::<Decimal256Type>(digits, all_digits, places).ok()?;
            ScalarValue::Decimal256(Some(value), all_digits, places)
        }
        _ => decimal(digits, all_digits, places)?,
    };
    Some(Typed::constant(constant))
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
        _ => "convert one side with `CAST` or `TRY_CAST`".into(),
    };
    Diagnostic::new(format!(
        "cannot compare {} with {}",
        families[0], families[1]
    ))
    .hint(hint)
}
