//! Arithmetic on integers that does not wrap around, as DataFusion's does.
//!
//! A result that may not fit 64 bits is worked out as a decimal of 38 digits, and cast back to an integer. A
//! comparison, `abs` and further arithmetic take it without that cast, and so are exact. Anywhere else the cast
//! stays, and a result that does not fit is an error.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::functions::math::abs;
use datafusion::logical_expr::{Expr, Operator, binary_expr, cast, lit};

use super::decimals;
use super::typed::Typed;
use crate::common::diagnostic::{Diagnostic, Result};
use crate::rule::Arithmetic;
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

/// A whole decimal as an integer, behind which [`exact_form`] finds it.
pub(super) fn narrowed(whole: Expr) -> Expr {
    cast(cast(whole, WIDE), DataType::Int64)
}

pub(super) fn widened(integer: &Typed) -> Expr {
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
        return Diagnostic::new(format!("cannot use `{}` on text", op.symbol()))
            .hint("`||` joins two texts, and `CAST` converts one to a number")
            .err();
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
    let (left, right) = (
        &decimals::shielded(op, left, right),
        &decimals::shielded(op, right, left),
    );
    if let Some((left, right)) = decimals::wide_operands(op, left, right) {
        return Ok(binary_expr(left, operator, right));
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
