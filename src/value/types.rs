//! Which types can be compared with each other, and in which type.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, FieldRef, IntervalMonthDayNano, TimeUnit};
use datafusion::logical_expr::type_coercion::binary::comparison_coercion;
use datafusion::logical_expr::utils::can_hash;

pub(crate) const TEXT: DataType = DataType::Utf8View;
pub(super) const NANOSECONDS_IN_A_DAY: i128 = 24 * 60 * 60 * 1_000_000_000;

/// Values of one family can be compared with each other, and with no others.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Family {
    Number,
    Text,
    Boolean,
    Instant,
    List(Box<Family>),
    Other(String),
}

impl Family {
    pub fn of(data_type: &DataType) -> Self {
        use DataType::{
            Binary, BinaryView, Date32, Date64, FixedSizeBinary, LargeBinary, Timestamp,
        };
        match data_type {
            DataType::Dictionary(_, values) => Self::of(values),
            DataType::RunEndEncoded(_, values) => Self::of(values.data_type()),
            DataType::Boolean => Self::Boolean,
            Date32 | Date64 | Timestamp(..) => Self::Instant,
            DataType::Time32(_) | DataType::Time64(_) => Self::Other("a time of day".into()),
            DataType::Interval(_) | DataType::Duration(_) => Self::interval(),
            Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => Self::bytes(),
            _ if data_type.is_numeric() => Self::Number,
            _ if data_type.is_string() => Self::Text,
            _ => item_type(data_type).map_or_else(
                || Self::Other(data_type.to_string()),
                |item| Self::List(Box::new(Self::of(item))),
            ),
        }
    }

    pub fn interval() -> Self {
        Self::Other("an interval".into())
    }

    pub fn bytes() -> Self {
        Self::Other("binary data".into())
    }
}

impl std::fmt::Display for Family {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Number => f.write_str("a number"),
            Self::Text => f.write_str("text"),
            Self::Boolean => f.write_str("a boolean"),
            Self::Instant => f.write_str("a date or timestamp"),
            Self::List(item) => write!(f, "a list (each item {item})"),
            Self::Other(name) => f.write_str(name),
        }
    }
}

/// The type in which values of two types are compared, if they can be.
pub(crate) fn common_type(a: &DataType, b: &DataType) -> Option<DataType> {
    // A union is left. DataFusion would drop an equality of unions from a join, as if it were true.
    if !can_hash(&without_views_and_runs(a)) {
        return None;
    }
    if a == b {
        return Some(a.clone());
    }
    if Family::of(a) != Family::of(b) {
        return None;
    }
    // DataFusion would round an integer to the 24 bits of a `Float32`.
    if a.is_floating() || b.is_floating() {
        return Some(DataType::Float64);
    }
    // DataFusion knows no common type for times of day in two units.
    if is_time(a) {
        return Some(DataType::Time64(TimeUnit::Nanosecond));
    }
    // It would take a date to nanoseconds even beside a timestamp in another unit.
    if is_timestamp(a) || is_timestamp(b) {
        let finer_unit = unit_of(a).max(unit_of(b));
        return Some(DataType::Timestamp(finer_unit, zone_of(a).or(zone_of(b))));
    }
    comparison_coercion(a, b)
}

/// The same values in plain lists and arrays, at any depth. DataFusion cannot join by list views or runs.
pub(super) fn without_views_and_runs(data_type: &DataType) -> DataType {
    use DataType::{FixedSizeList, LargeList, LargeListView, List, ListView, Map, Struct};
    let plain = |field: &FieldRef| {
        let inner = without_views_and_runs(field.data_type());
        Arc::new(field.as_ref().clone().with_data_type(inner))
    };
    match data_type {
        _ if can_hash(data_type) => data_type.clone(),
        DataType::RunEndEncoded(_, values) => without_views_and_runs(values.data_type()),
        DataType::Dictionary(_, values) => without_views_and_runs(values),
        List(item) | ListView(item) => List(plain(item)),
        LargeList(item) | LargeListView(item) => LargeList(plain(item)),
        FixedSizeList(item, size) => FixedSizeList(plain(item), *size),
        Map(entries, is_sorted) => Map(plain(entries), *is_sorted),
        Struct(fields) => Struct(fields.iter().map(plain).collect()),
        other => other.clone(),
    }
}

/// How many digits an integer or a decimal has after its point.
pub(crate) fn places_of(data_type: &DataType) -> Option<i8> {
    use DataType::{Decimal32, Decimal64, Decimal128, Decimal256};
    match data_type {
        Decimal32(_, places)
        | Decimal64(_, places)
        | Decimal128(_, places)
        | Decimal256(_, places) => Some(*places),
        other => other.is_integer().then_some(0),
    }
}

pub(crate) fn nanoseconds_in(unit: TimeUnit) -> i128 {
    match unit {
        TimeUnit::Second => 1_000_000_000,
        TimeUnit::Millisecond => 1_000_000,
        TimeUnit::Microsecond => 1_000,
        TimeUnit::Nanosecond => 1,
    }
}

/// In nanoseconds. A day counts as 24 hours and a month as 30 days, as in PostgreSQL and DuckDB.
pub(crate) fn length_of(interval: IntervalMonthDayNano) -> i128 {
    let days = 30 * i128::from(interval.months) + i128::from(interval.days);
    days * NANOSECONDS_IN_A_DAY + i128::from(interval.nanoseconds)
}

pub(super) fn is_timestamp(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Timestamp(..))
}

/// The unit in which a date or a timestamp can be held.
pub(crate) fn unit_of(instant: &DataType) -> TimeUnit {
    match instant {
        DataType::Timestamp(unit, _) => *unit,
        DataType::Date64 => TimeUnit::Millisecond,
        _ => TimeUnit::Second,
    }
}

pub(crate) fn zone_of(instant: &DataType) -> Option<Arc<str>> {
    if let DataType::Timestamp(_, zone) = instant {
        zone.clone()
    } else {
        None
    }
}

/// Microseconds in place of nanoseconds, which reach only from the year 1677 to 2262.
pub(crate) fn without_nanoseconds(data_type: &DataType) -> DataType {
    match data_type {
        DataType::Timestamp(TimeUnit::Nanosecond, zone) => {
            DataType::Timestamp(TimeUnit::Microsecond, zone.clone())
        }
        other => other.clone(),
    }
}

/// The type of a column for the values of two types, if one can hold them all.
pub(crate) fn holding_type(a: &DataType, b: &DataType) -> Option<DataType> {
    let has_nanoseconds =
        |data_type: &DataType| matches!(data_type, DataType::Timestamp(TimeUnit::Nanosecond, _));
    // A constant without a zone is taken to be in its column's, and so is a date's first hour.
    let clock = |data_type: &DataType| {
        zone_of(data_type)
            .filter(|zone| !["UTC", "Etc/UTC", "Z", "+00:00"].contains(&zone.as_ref()))
    };
    common_type(a, b).filter(|_| has_nanoseconds(a) == has_nanoseconds(b) && clock(a) == clock(b))
}

pub(crate) fn is_time(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Time32(_) | DataType::Time64(_))
}

pub(crate) fn item_type(data_type: &DataType) -> Option<&DataType> {
    use DataType::{FixedSizeList, LargeList, LargeListView, List, ListView};
    match data_type {
        List(item)
        | LargeList(item)
        | FixedSizeList(item, _)
        | ListView(item)
        | LargeListView(item) => Some(item.data_type()),
        _ => None,
    }
}
