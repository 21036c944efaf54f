//! Brings the two sides of a comparison to types in which it is right.
//!
//! DataFusion's own choice of type would round, overflow, or differ between a filter and a join key.

use datafusion::arrow::compute::kernels::cast_utils::parse_decimal;
use datafusion::arrow::datatypes::{DataType, Decimal128Type, TimeUnit};
use datafusion::common::ScalarValue;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{Expr, cast, lit};
use itertools::Itertools;

use super::arithmetic::exact_form;
use super::bound::{Bound, Meaning};
use super::identity::tag_of;
use super::typed::Typed;
use crate::common::diagnostic::{Diagnostic, Result};
use crate::common::expression::{choose, column};
use crate::value::{self, Family, common_type};

/// The functions that return one of their arguments.
pub(super) const CHOOSERS: [&str; 6] = [
    "coalesce",
    "nullif",
    "nvl",
    "greatest",
    "least",
    "make_array",
];

/// The most digits of a `Decimal128`.
const MOST_DIGITS: i32 = 38;

impl Bound {
    /// The two sides of a comparison, if there can be one.
    pub(super) fn comparable(&self, left: &Typed, right: &Typed) -> Option<(Expr, Expr)> {
        let (left, right) = (
            &spelled(left, &right.data_type)?,
            &spelled(right, &left.data_type)?,
        );
        let common = common_type(&left.data_type, &right.data_type)?;
        let fitted = |side: &Typed, other: &Typed| match Family::of(&common) {
            Family::Number if common.is_floating() => self.as_float(side, other, &common),
            Family::Number => exact_form(&side.expr).unwrap_or(&side.expr).clone(),
            Family::Instant => as_instant(side, other),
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
                    evaluated(constant).and_then(|instant| exactly_as(&instant, to))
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

/// The value of a literal, or of casts of one such as `TIMESTAMP '2020-01-01'`.
fn evaluated(constant: &Expr) -> Option<ScalarValue> {
    match constant {
        Expr::Cast(cast) => evaluated(&cast.expr)?.cast_to(cast.field.data_type()).ok(),
        other => other.as_literal().cloned(),
    }
}

/// The instant in the type `to`, if that holds it.
fn exactly_as(instant: &ScalarValue, to: &DataType) -> Option<ScalarValue> {
    let converted = instant.cast_to(to).ok()?;
    let is_instant = Family::of(&instant.data_type()) == Family::Instant;
    (is_instant && converted.cast_to(&instant.data_type()).ok()? == *instant).then_some(converted)
}

/// A number as it is written, for a comparison with a decimal: a float would lose digits.
pub(super) fn written_beside(digits: &str, other: &DataType) -> Option<Typed> {
    let (DataType::Decimal32(precision, scale)
    | DataType::Decimal64(precision, scale)
    | DataType::Decimal128(precision, scale)) = other
    else {
        return None;
    };
    let unsigned = digits.trim_start_matches('-');
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    let is_plain = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
    // An integer compares exactly as it is, and a number with an exponent is meant as a float.
    if digits.parse::<i64>().is_ok() || !is_plain(whole) || !is_plain(fraction) {
        return None;
    }
    let whole_digits = (whole.len() as i32).max(i32::from(*precision) - i32::from(*scale));
    let places = (fraction.len() as i32).max(i32::from(*scale));
    if whole_digits + places > MOST_DIGITS {
        return None;
    }
    let (precision, scale) = ((whole_digits + places) as u8, places as i8);
    let value = parse_decimal::<Decimal128Type>(digits, precision, scale).ok()?;
    Some(Typed::constant(ScalarValue::Decimal128(
        Some(value),
        precision,
        scale,
    )))
}

/// A constant text as the date, time or interval that it spells, if the `other` side is one. `None` if it spells none.
fn spelled(value: &Typed, other: &DataType) -> Option<Typed> {
    match value.expr.as_literal() {
        Some(text) if value.data_type.is_string() && other.is_temporal() => {
            let parsed = text
                .cast_to(other)
                .or_else(|_| text.cast_to(&value::without_nanoseconds(other)));
            parsed.ok().map(Typed::constant)
        }
        _ => Some(value.clone()),
    }
}

/// `expr`, with microseconds for each `TIMESTAMP '...'` that is outside the years that nanoseconds reach.
pub(super) fn with_far_timestamps(expr: Expr) -> Result<Expr> {
    let rewritten = expr.transform_up(|expr| {
        if let Expr::Cast(original) = &expr
            && let Some(constant) = evaluated(&original.expr)
            && matches!(
                original.field.data_type(),
                DataType::Timestamp(TimeUnit::Nanosecond, _)
            )
            && constant.cast_to(original.field.data_type()).is_err()
            && let Ok(far) =
                constant.cast_to(&value::without_nanoseconds(original.field.data_type()))
        {
            return Ok(Transformed::yes(lit(far)));
        }
        Ok(Transformed::no(expr))
    });
    Ok(rewritten?.data)
}

/// One side of a comparison of dates or timestamps.
fn as_instant(side: &Typed, other: &Typed) -> Expr {
    if side.data_type == other.data_type {
        return side.expr.clone();
    }
    // A constant in the type of the column lets a scan skip rows.
    let fitted =
        |constant: &Typed, to: &Typed| exactly_as(constant.expr.as_literal()?, &to.data_type);
    match (fitted(side, other), fitted(other, side)) {
        (Some(constant), None) => return lit(constant),
        (None, Some(_)) => return side.expr.clone(),
        _ => {}
    }
    // A value without a zone is taken to be in the other's.
    let (side_unit, other_unit) = (
        value::unit_of(&side.data_type),
        value::unit_of(&other.data_type),
    );
    let zone = [&side.data_type, &other.data_type]
        .into_iter()
        .find_map(value::zone_of);
    let in_unit = |unit| {
        value::convert(
            side.expr.clone(),
            &side.data_type,
            &DataType::Timestamp(unit, zone.clone()),
        )
    };
    let finest = side_unit.max(other_unit);
    if finest != TimeUnit::Nanosecond || side_unit == other_unit {
        return in_unit(finest);
    }
    // Nanoseconds end in the year 2262, and any other unit would round. So they are counted in a decimal.
    let nanoseconds_each: i128 = match side_unit {
        TimeUnit::Second => 1_000_000_000,
        TimeUnit::Millisecond => 1_000_000,
        TimeUnit::Microsecond => 1_000,
        TimeUnit::Nanosecond => 1,
    };
    let count = cast(
        cast(in_unit(side_unit), DataType::Int64),
        DataType::Decimal128(20, 0),
    );
    count * lit(ScalarValue::Decimal128(Some(nanoseconds_each), 10, 0))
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
