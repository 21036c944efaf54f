//! Single values of any type, as the chase of data compares and stores them.

use datafusion::arrow::datatypes::{DataType, IntervalMonthDayNano, IntervalUnit, TimeUnit};
use datafusion::arrow::util::display::array_value_to_string;
use datafusion::common::ScalarValue;
use indexmap::IndexMap;

use super::digits::{float_with_digits, shortest_decimal};
use super::types::NANOSECONDS_IN_A_DAY;
use super::{FLOAT_DIGITS, Family, common_type, length_of, nanoseconds_in, parse_decimal};

/// `None` for a null or a NaN.
pub(crate) fn present(value: ScalarValue) -> Option<ScalarValue> {
    let is_nan = value.data_type().is_floating()
        && matches!(value.cast_to(&DataType::Float64), Ok(ScalarValue::Float64(Some(float))) if float.is_nan());
    (!value.is_null() && !is_nan).then_some(value)
}

/// One form for all the values that a rule takes as equal.
pub(crate) fn canonical(value: &ScalarValue) -> ScalarValue {
    let whole = |integer: i128| ScalarValue::Decimal128(Some(integer), 38, 0);
    match value {
        ScalarValue::Int64(Some(integer)) => return whole(i128::from(*integer)),
        ScalarValue::Utf8View(text) | ScalarValue::LargeUtf8(text) => {
            return ScalarValue::Utf8(text.clone());
        }
        _ => {}
    }
    let data_type = value.data_type();
    let is_whole = data_type.is_integer() || matches!(data_type, DataType::Decimal128(_, 0));
    let form = match Family::of(&data_type) {
        Family::Number if is_whole => DataType::Decimal128(38, 0),
        Family::Number if data_type.is_decimal() => return canonical_decimal(value),
        Family::Number => DataType::Float64,
        Family::Instant => return canonical_instant(value),
        family if family == Family::interval() => {
            return canonical_interval(value).unwrap_or(value.clone());
        }
        _ => return value.clone(),
    };
    match value.cast_to(&form) {
        Ok(ScalarValue::Float64(Some(float))) => as_whole_number(float).map_or(float.into(), whole),
        other => other.unwrap_or(value.clone()),
    }
}

/// The integer that `float` equals, if there is one that a decimal can hold.
pub(super) fn as_whole_number(float: f64) -> Option<i128> {
    (float.fract() == 0.0 && float.abs() < 1e37).then_some(float as i128)
}

/// The float that prints as the decimal does, if it has a fraction. Otherwise its digits without trailing zeros.
fn canonical_decimal(value: &ScalarValue) -> ScalarValue {
    /// The greatest power of ten that a float holds exactly.
    const MOST_EXACT_PLACES: i8 = 22;
    let (mut digits, mut places) = match value {
        ScalarValue::Decimal32(Some(digits), _, places) => (i128::from(*digits), *places),
        ScalarValue::Decimal64(Some(digits), _, places) => (i128::from(*digits), *places),
        ScalarValue::Decimal128(Some(digits), _, places) => (*digits, *places),
        other => {
            return match parse_decimal(&text(other)) {
                Some(narrow @ ScalarValue::Decimal128(..)) => canonical_decimal(&narrow),
                wide => wide.unwrap_or(other.clone()),
            };
        }
    };
    while places > 0 && digits % 10 == 0 {
        digits /= 10;
        places -= 1;
    }
    let shortest = ScalarValue::Decimal128(Some(digits), 38, places);
    if places <= 0 {
        return shortest;
    }
    // The common case needs no detour through text.
    if digits.unsigned_abs() < 10u128.pow(FLOAT_DIGITS as u32) && places <= MOST_EXACT_PLACES {
        return ScalarValue::from(digits as f64 / 10f64.powi(places.into()));
    }
    float_with_digits(&text(&shortest)).map_or(shortest, ScalarValue::from)
}

/// The length of an interval, as whole days and the rest of a day.
fn canonical_interval(value: &ScalarValue) -> Option<ScalarValue> {
    let length = match (value.data_type(), value.cast_to(&DataType::Int64)) {
        (DataType::Duration(unit), Ok(ScalarValue::Int64(count))) => {
            i128::from(count?) * nanoseconds_in(unit)
        }
        _ => match value.cast_to(&DataType::Interval(IntervalUnit::MonthDayNano)) {
            Ok(ScalarValue::IntervalMonthDayNano(interval)) => length_of(interval?),
            _ => return None,
        },
    };
    let days = length.div_euclid(NANOSECONDS_IN_A_DAY).try_into().ok()?;
    let rest = length.rem_euclid(NANOSECONDS_IN_A_DAY).try_into().ok()?;
    let interval = IntervalMonthDayNano::new(0, days, rest);
    Some(ScalarValue::IntervalMonthDayNano(Some(interval)))
}

/// Whether `value` stays the same as a float. Only an integer or a decimal may not.
pub(crate) fn fits_a_float(value: &ScalarValue) -> bool {
    match value {
        ScalarValue::Int64(Some(integer)) => *integer as f64 as i128 == i128::from(*integer),
        ScalarValue::UInt64(Some(integer)) => *integer as f64 as i128 == i128::from(*integer),
        _ if value.data_type().is_decimal() && !value.is_null() => {
            float_with_digits(&text(value)).is_some()
        }
        _ => true,
    }
}

/// The instant in the finest unit that reaches its year.
fn canonical_instant(value: &ScalarValue) -> ScalarValue {
    let units = [
        TimeUnit::Nanosecond,
        TimeUnit::Microsecond,
        TimeUnit::Millisecond,
        TimeUnit::Second,
    ];
    units
        .into_iter()
        .find_map(|unit| value.cast_to(&DataType::Timestamp(unit, None)).ok())
        .unwrap_or(value.clone())
}

/// `value` in the type `to`, if that leaves it the same. Text may spell a date.
pub(crate) fn exactly(value: &ScalarValue, to: &DataType) -> Option<ScalarValue> {
    if value.data_type() == *to {
        return Some(value.clone());
    }
    if let ScalarValue::Float64(Some(float)) = value
        && to.is_decimal()
    {
        let converted = exactly(&shortest_decimal(*float)?, to)?;
        // A check compares the two as floats.
        return (converted.cast_to(&DataType::Float64).ok()? == *value).then_some(converted);
    }
    let converted = value.cast_to(to).ok()?;
    let is_spelled = value.data_type().is_string() && to.is_temporal();
    let is_same_list = to.is_nested() && Family::of(to) == Family::of(&value.data_type());
    let is_same = is_spelled || is_same_list || canonical(&converted) == canonical(value);
    is_same.then_some(converted)
}

/// The type that a column of type `column` needs in order to hold `value`.
pub(crate) fn type_for(value: &ScalarValue, column: &DataType) -> Option<DataType> {
    if column.is_null() || value.data_type() == *column {
        return Some(value.data_type());
    }
    if exactly(value, column).is_some() {
        return Some(column.clone());
    }
    common_type(column, &value.data_type()).filter(|wider| exactly(value, wider).is_some())
}

/// The value as a report shows it.
pub(crate) fn text(value: &ScalarValue) -> String {
    match value {
        ScalarValue::Int64(Some(integer)) => integer.to_string(),
        ScalarValue::Int32(Some(integer)) => integer.to_string(),
        ScalarValue::Utf8(Some(text)) | ScalarValue::Utf8View(Some(text)) => text.clone(),
        _ => value
            .to_array()
            .ok()
            .and_then(|array| array_value_to_string(&array, 0).ok())
            .unwrap_or_else(|| value.to_string()),
    }
}

/// The value that all of `values` have; or, if `by_majority`, that more than half have.
pub(crate) fn agreed<'a>(
    values: impl Iterator<Item = &'a ScalarValue>,
    by_majority: bool,
) -> Option<&'a ScalarValue> {
    // Equal values may differ in form. The first one stands for them all.
    let mut votes: IndexMap<ScalarValue, (&ScalarValue, usize)> = IndexMap::new();
    let mut voters = 0;
    for value in values {
        let (_, count) = votes.entry(canonical(value)).or_insert((value, 0));
        *count += 1;
        voters += 1;
    }
    let needed = if by_majority { voters / 2 + 1 } else { voters };
    let winner = votes.into_values().find(|(_, count)| *count >= needed);
    winner.map(|(value, _)| value)
}
