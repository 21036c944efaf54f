//! Arithmetic on integers that does not wrap around, as DataFusion's does.
//!
//! A result that may not fit 64 bits is worked out as a decimal of 38 digits, and cast back to an integer. A
//! comparison, `abs` and further arithmetic take it without that cast, and so are exact. Anywhere else the cast
//! stays, and a result that does not fit is an error.

use datafusion::arrow::compute::kernels::cast_utils::parse_decimal;
use datafusion::arrow::datatypes::{DataType, Decimal128Type, DecimalType};
use datafusion::common::ScalarValue;
use datafusion::functions::math::abs;
use datafusion::logical_expr::{Expr, Operator, binary_expr, cast, lit};

use super::typed::Typed;
use crate::common::diagnostic::{Diagnostic, Result};
use crate::rule::{self, Arithmetic, Kind};
use crate::value;

/// Holds any integer of 64 bits, signed or not.
const WIDE: DataType = DataType::Decimal128(20, 0);

/// The decimal behind an integer that this module has worked out.
pub(super) fn exact_form(value: &Expr) -> Option<&Expr> {
    let Expr::Cast(narrowed) = value else {
        return None;
    };
    (narrowed.field.data_type().is_signed_integer() && is_wide(&narrowed.expr))
        .then_some(&narrowed.expr)
}

/// Whether `value` is a decimal that this module has made of integers.
fn is_wide(value: &Expr) -> bool {
    match value {
        Expr::Cast(widened) => *widened.field.data_type() == WIDE,
        Expr::BinaryExpr(both) => {
            matches!(
                both.op,
                Operator::Plus | Operator::Minus | Operator::Multiply
            ) && is_wide(&both.left)
                && is_wide(&both.right)
        }
        Expr::ScalarFunction(call) => call.func == abs() && call.args.iter().all(is_wide),
        _ => false,
    }
}

/// What an operand of a wide operation was before it was widened.
pub(super) fn before_widening(value: &Expr) -> &Expr {
    match value {
        Expr::Cast(widened) if *widened.field.data_type() == WIDE => &widened.expr,
        other => other,
    }
}

fn widened(integer: &Typed) -> Expr {
    exact_form(&integer.expr)
        .cloned()
        .unwrap_or_else(|| cast(integer.expr.clone(), WIDE))
}

/// How many bits the integer's magnitude can take; `None` for other types, and for `UInt64`, which is always wide.
fn bits(value: &Typed) -> Option<u32> {
    if !value.data_type.is_integer() || value.data_type == DataType::UInt64 {
        return None;
    }
    Some(match value.expr.as_literal() {
        Some(ScalarValue::Int64(Some(constant))) => {
            u64::BITS - constant.unsigned_abs().leading_zeros()
        }
        _ => 8 * value.data_type.primitive_width()? as u32,
    })
}

fn may_overflow(op: Arithmetic, left: &Typed, right: &Typed) -> bool {
    let (Some(left), Some(right)) = (bits(left), bits(right)) else {
        return false;
    };
    match op {
        Arithmetic::Add | Arithmetic::Subtract => left.max(right) + 1 >= i64::BITS,
        Arithmetic::Multiply => left + right >= i64::BITS,
        // Arrow reports the one quotient that does not fit.
        Arithmetic::Divide | Arithmetic::Remainder => false,
    }
}

/// `value` as an operand beside one of the type `other`. Narrow and unsigned integers would wrap around.
fn operand(value: &Typed, other: &DataType) -> Expr {
    match exact_form(&value.expr) {
        Some(exact) if other.is_floating() => cast(exact.clone(), other.clone()),
        Some(exact) if other.is_decimal() => exact.clone(),
        Some(exact) => cast(exact.clone(), DataType::Int64),
        _ if value.data_type == DataType::UInt64 => cast(value.expr.clone(), WIDE),
        _ if value.data_type.is_integer() => {
            value::convert(value.expr.clone(), &value.data_type, &DataType::Int64)
        }
        _ => value.expr.clone(),
    }
}

/// `left op right`.
pub(super) fn binary(op: Arithmetic, left: &Typed, right: &Typed) -> Result<Expr> {
    let has_text = left.data_type.is_string() || right.data_type.is_string();
    // Beside a date or a time, a text may spell an interval.
    let has_time = left.data_type.is_temporal() || right.data_type.is_temporal();
    if has_text && !has_time {
        return Diagnostic::new(format!("cannot use `{}` on text", op.symbol())).err();
    }
    let operator = match op {
        Arithmetic::Add => Operator::Plus,
        Arithmetic::Subtract => Operator::Minus,
        Arithmetic::Multiply => Operator::Multiply,
        Arithmetic::Divide => Operator::Divide,
        Arithmetic::Remainder => Operator::Modulo,
    };
    if may_overflow(op, left, right) {
        return Ok(cast(
            binary_expr(widened(left), operator, widened(right)),
            DataType::Int64,
        ));
    }
    let are_integers = left.data_type.is_integer() && right.data_type.is_integer();
    let are_decimals_now = [left, right]
        .iter()
        .any(|side| side.data_type == DataType::UInt64);
    let (left, right) = (
        operand(left, &right.data_type),
        operand(right, &left.data_type),
    );
    if op == Arithmetic::Divide && are_integers && are_decimals_now {
        // A quotient of integers is whole.
        let remainder = left.clone() % right.clone();
        return Ok(cast((left - remainder) / right, WIDE));
    }
    Ok(binary_expr(left, operator, right))
}

/// A constant such as `0.20` as a decimal, if it meets one. As a float it would make the whole result a float.
pub(super) fn beside_decimal(
    written: &rule::Expr,
    op: Arithmetic,
    other: &DataType,
) -> Option<Typed> {
    /// With more places than this, a result would have too few digits left before its point.
    const MOST_PLACES: i32 = 24;
    let Kind::Number(digits) = &written.kind else {
        return None;
    };
    let other_places = value::places_of(other).filter(|_| other.is_decimal())?;
    let (whole, places) = plain_digits(digits)?;
    let is_integer = digits.parse::<i64>().is_ok() || digits.parse::<u64>().is_ok();
    // A quotient of decimals is cut off sooner than one of floats.
    if is_integer || op == Arithmetic::Divide || places + i32::from(other_places) > MOST_PLACES {
        return None;
    }
    let all_digits = u8::try_from(whole + places).ok()?;
    decimal(digits, all_digits, i8::try_from(places).ok()?).map(Typed::constant)
}

/// How many digits a number has before and after its point. `None` with an exponent, which asks for a float.
pub(super) fn plain_digits(number: &str) -> Option<(i32, i32)> {
    let unsigned = number.trim_start_matches('-');
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    let count = |part: &str| {
        let is_plain = part.bytes().all(|byte| byte.is_ascii_digit());
        i32::try_from(part.len()).ok().filter(|_| is_plain)
    };
    Some((count(whole)?, count(fraction)?))
}

/// `None` if that is more digits than a `Decimal128` has.
pub(super) fn decimal(number: &str, digits: u8, places: i8) -> Option<ScalarValue> {
    if digits > Decimal128Type::MAX_PRECISION {
        return None;
    }
    let value = parse_decimal::<Decimal128Type>(number, digits, places).ok()?;
    Some(ScalarValue::Decimal128(Some(value), digits, places))
}

/// `-value`, if it is a signed integer. The least of them has no opposite in its own type.
pub(super) fn negation(value: &Typed) -> Option<Expr> {
    let opposite = || {
        cast(
            cast(lit(0i64), WIDE) - widened(value),
            value.data_type.clone(),
        )
    };
    value.data_type.is_signed_integer().then(opposite)
}

/// `abs(value)`, if it is a signed integer.
pub(super) fn magnitude(value: &Typed) -> Option<Expr> {
    // A sum or a product that was left in 64 bits is far from the least of them.
    let is_safe = matches!(&value.expr, Expr::BinaryExpr(both) if both.op != Operator::Divide);
    let exact = || cast(abs().call(vec![widened(value)]), value.data_type.clone());
    (value.data_type.is_signed_integer() && !is_safe).then(exact)
}
