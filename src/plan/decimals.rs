//! Decides where a constant such as `8.20` is a float, and where it is a decimal with all its digits.
//!
//! It has both readings, and so has what is computed from such constants and integers: a [`Typed`] float with an
//! `exact` twin. The twin is taken beside a decimal, unless a float without one is there too.

use datafusion::arrow::datatypes::{DataType, Decimal128Type, DecimalType};
use datafusion::common::ScalarValue;
use datafusion::functions::expr_fn::{nullif, round};
use datafusion::logical_expr::{Expr, cast, lit};

use super::bound::Bound;
use super::typed::Typed;
use crate::rule::Arithmetic;
use crate::value::{self, Digits, FLOAT_DIGITS};

/// With more places than this, a result of 128 bits would have too few digits left before its point.
const MOST_PLACES: i32 = 24;

/// The number that is written as `digits`. `None` if that is none.
pub(super) fn constant(digits: &str) -> Option<Typed> {
    if let Ok(integer) = digits.parse::<i64>() {
        return Some(Typed::constant(integer.into()));
    }
    if let Ok(large) = digits.parse::<u64>() {
        return Some(Typed::constant(large.into()));
    }
    // Adding zero turns -0.0 into 0.0.
    let float = digits.parse::<f64>().ok()? + 0.0;
    let exact = value::parse_decimal(digits).map(Typed::constant);
    Some(Typed::constant(float.into()).with_exact(exact))
}

/// `members` with the exact twin in place of each float. `None` if a float has none, or there is no float.
pub(super) fn exact_readings(members: &[Typed]) -> Option<Vec<Typed>> {
    if members.iter().all(|member| member.exact.is_none()) {
        return None;
    }
    let reading = |member: &Typed| match &member.exact {
        Some(exact) => Some(exact.as_ref().clone()),
        None if member.data_type.is_floating() => None,
        None => Some(member.clone()),
    };
    members.iter().map(reading).collect()
}

pub(super) fn has_decimal(members: &[Typed]) -> bool {
    members.iter().any(|member| member.data_type.is_decimal())
}

/// The readings in which `members` are compared with each other.
pub(super) fn as_compared(members: Vec<Typed>) -> Vec<Typed> {
    // As a float, such a constant could not be told from the integers near it.
    let is_long_constant = |member: &Typed| {
        let constant = member.exact.as_ref().filter(|exact| is_literal(exact));
        let digits = constant.and_then(|constant| Digits::of(&constant.data_type));
        digits.is_some_and(|digits| digits.all() > FLOAT_DIGITS)
    };
    if has_decimal(&members) || members.iter().any(is_long_constant) {
        exact_readings(&members).unwrap_or(members)
    } else {
        members
    }
}

/// Two integers or decimals, with 256 bits if 128 would not hold the digits of both.
pub(super) fn comparable(left: Typed, right: Typed) -> (Expr, Expr) {
    let needed = digits_of(&left).zip(digits_of(&right));
    let needed = needed.map(|(left, right)| left.holding(right));
    let too_many = needed.filter(|needed| !needed.fit_128_bits());
    let Some(wide) = too_many.and_then(Digits::in_256_bits) else {
        return (left.expr, right.expr);
    };
    // The side beside a constant is left for DataFusion to widen, so that a distance can still be recognized.
    let widened = |side: &Typed, other: &Typed| match side.expr.as_literal() {
        Some(constant) => constant.cast_to(&wide).map_or(side.expr.clone(), lit),
        None if is_literal(other) => side.expr.clone(),
        None => side.clone().converted_to(&wide),
    };
    (widened(&left, &right), widened(&right, &left))
}

/// The operands of `left op right` with 256 bits, if they are decimals and one or the result needs that many.
pub(super) fn wide_operands(op: Arithmetic, left: &Typed, right: &Typed) -> Option<(Expr, Expr)> {
    if !left.data_type.is_decimal() || !right.data_type.is_decimal() {
        return None;
    }
    let (of_left, of_right) = (Digits::of(&left.data_type)?, Digits::of(&right.data_type)?);
    let places = match op {
        Arithmetic::Add | Arithmetic::Subtract | Arithmetic::Remainder => {
            of_left.holding(of_right).places
        }
        Arithmetic::Multiply => of_left.places + of_right.places,
        Arithmetic::Divide => return None,
    };
    // The result of two columns keeps the type that it has in plain SQL, wherever it has one.
    let has_constant = [left, right]
        .iter()
        .any(|side| side.stands_for_float || !side.expr.any_column_refs());
    let most_places = if has_constant {
        MOST_PLACES
    } else {
        Decimal128Type::MAX_SCALE.into()
    };
    if places <= most_places && !has_256_bits(&left.data_type) && !has_256_bits(&right.data_type) {
        return None;
    }
    Some((
        cast(left.expr.clone(), of_left.in_256_bits()?),
        cast(right.expr.clone(), of_right.in_256_bits()?),
    ))
}

/// An `operand` of `op`, hidden from DataFusion's simplifier where that goes wrong with decimals.
///
/// If `x` is never null, it takes `x % 1` for zero, and gives `x * 0` another type than the plan around it expects.
pub(super) fn shielded(op: Arithmetic, operand: &Typed, other: &Typed) -> Typed {
    let is_zero = |constant: &ScalarValue| {
        ScalarValue::new_zero(&other.data_type).is_ok_and(|zero| zero == *constant)
    };
    let is_constant = !other.expr.any_column_refs();
    let is_at_risk = match op {
        Arithmetic::Remainder => is_constant,
        Arithmetic::Multiply => is_constant && other.expr.as_literal().is_none_or(is_zero),
        Arithmetic::Add | Arithmetic::Subtract | Arithmetic::Divide => false,
    };
    let has_decimal = operand.data_type.is_decimal() || other.data_type.is_decimal();
    if !is_at_risk || !has_decimal || !operand.expr.any_column_refs() {
        return operand.clone();
    }
    let hidden = nullif(operand.expr.clone(), value::null_of(&operand.data_type));
    Typed {
        expr: hidden,
        ..operand.clone()
    }
}

/// An operand of a quotient. A quotient of decimals is cut off early, which `a * 1.0 / b` is written to avoid.
pub(super) fn in_quotient(operand: &Typed) -> Typed {
    if operand.stands_for_float && operand.data_type.is_decimal() {
        let float = DataType::Float64;
        Typed::new(operand.clone().converted_to(&float), float)
    } else {
        operand.clone()
    }
}

/// `round(number, places)`, if `number` is a decimal, with a type that stays as it is.
///
/// DataFusion gives the result fewer places once it has worked out `places`, which may be after it has chosen the
/// types of the comparison around it.
pub(super) fn rounded(bound: &Bound, number: &Typed, places: &Typed) -> Option<Expr> {
    if !number.data_type.is_decimal() || !places.data_type.is_integer() {
        return None;
    }
    let rounded = round(vec![number.expr.clone(), places.expr.clone()]);
    let data_type = bound.type_of(&rounded).ok()?;
    Some(cast(rounded, data_type))
}

/// Widens the decimals among `members`, of which one is to be chosen.
///
/// Beside a 64-bit float they become floats, since DataFusion would cut the floats to 15 places. And it does not mix decimals
/// of 256 bits with others.
pub(super) fn make_alike(members: Vec<(&mut Expr, DataType)>) {
    let has = |test: fn(&DataType) -> bool| members.iter().any(|(_, found)| test(found));
    let has_float = has(|found| *found == DataType::Float64);
    let has_wide = has(has_256_bits);
    for (member, data_type) in members {
        let wider = match Digits::of(&data_type) {
            Some(_) if has_float && data_type.is_decimal() => Some(DataType::Float64),
            Some(digits) if has_wide && !has_float => digits.in_256_bits(),
            _ => None,
        };
        if let Some(wider) = wider {
            *member = value::convert(member.clone(), &data_type, &wider);
        }
    }
}

fn has_256_bits(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Decimal256(..))
}

fn is_literal(value: &Typed) -> bool {
    value.expr.as_literal().is_some()
}

/// An integer constant counts with the digits that it has, not with those of its type.
fn digits_of(number: &Typed) -> Option<Digits> {
    match number.expr.as_literal() {
        Some(ScalarValue::Int64(Some(integer))) => Some(Digits {
            whole: integer.unsigned_abs().checked_ilog10().unwrap_or(0) as i32 + 1,
            places: 0,
        }),
        _ => Digits::of(&number.data_type),
    }
}
