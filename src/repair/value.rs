//! Values of any type, as the chase compares and stores them.

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::arrow::util::display::array_value_to_string;
use datafusion::common::ScalarValue;
use indexmap::IndexMap;

use crate::graph::types::{Family, common_type};

/// `None` for a null or a NaN.
pub(super) fn present(value: ScalarValue) -> Option<ScalarValue> {
    let is_nan = value.data_type().is_floating()
        && matches!(value.cast_to(&DataType::Float64), Ok(ScalarValue::Float64(Some(float))) if float.is_nan());
    (!value.is_null() && !is_nan).then_some(value)
}

/// One form for all the values that a rule takes as equal.
pub(super) fn canonical(value: &ScalarValue) -> ScalarValue {
    let whole = |integer: i128| ScalarValue::Decimal128(Some(integer), 38, 0);
    match value {
        ScalarValue::Int64(Some(integer)) => return whole(i128::from(*integer)),
        ScalarValue::Utf8View(text) | ScalarValue::LargeUtf8(text) => return ScalarValue::Utf8(text.clone()),
        _ => {}
    }
    let own = value.data_type();
    let form = match Family::of(&own) {
        Family::Number if own.is_integer() || matches!(own, DataType::Decimal128(_, 0)) => DataType::Decimal128(38, 0),
        Family::Number => DataType::Float64,
        Family::Instant => DataType::Timestamp(TimeUnit::Nanosecond, None),
        _ => return value.clone(),
    };
    match value.cast_to(&form) {
        Ok(ScalarValue::Float64(Some(float))) if float.fract() == 0.0 && float.abs() < 1e37 => whole(float as i128),
        other => other.unwrap_or(value.clone()),
    }
}

/// `value` in the type `to`, if that leaves it the same. Text may spell a date.
pub(super) fn exactly(value: &ScalarValue, to: &DataType) -> Option<ScalarValue> {
    if value.data_type() == *to {
        return Some(value.clone());
    }
    let converted = value.cast_to(to).ok()?;
    let is_spelled = value.data_type().is_string() && to.is_temporal();
    (is_spelled
        || canonical(&converted) == canonical(value)
        || to.is_nested() && Family::of(to) == Family::of(&value.data_type()))
    .then_some(converted)
}

/// The type that a column of type `own` needs in order to hold `value`.
pub(super) fn type_for(value: &ScalarValue, own: &DataType) -> Option<DataType> {
    match () {
        () if own.is_null() => Some(value.data_type()),
        () if exactly(value, own).is_some() => Some(own.clone()),
        () => common_type(own, &value.data_type()).filter(|wider| exactly(value, wider).is_some()),
    }
}

pub(super) fn text(value: &ScalarValue) -> String {
    match value {
        ScalarValue::Int64(Some(integer)) => integer.to_string(),
        _ => value
            .to_array()
            .ok()
            .and_then(|array| array_value_to_string(&array, 0).ok())
            .unwrap_or_else(|| value.to_string()),
    }
}

/// The value that all of `values` have; or, if `by_majority`, that more than half have.
pub(super) fn agreed<'a>(values: impl Iterator<Item = &'a ScalarValue>, by_majority: bool) -> Option<&'a ScalarValue> {
    let mut votes: IndexMap<ScalarValue, (usize, &ScalarValue)> = IndexMap::new();
    values.for_each(|value| votes.entry(canonical(value)).or_insert((0, value)).0 += 1);
    let all: usize = votes.values().map(|(count, _)| count).sum();
    votes.into_values().find(|(count, _)| *count == all || by_majority && 2 * count > all).map(|(_, value)| value)
}
