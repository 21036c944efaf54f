//! The few types of values that reasoning gives to the properties of a model.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::{DataType, Float64Type, TimeUnit};
use datafusion::common::ScalarValue;

use super::Family;
use super::scalar::{as_whole_number, present};
use crate::common::name::quote_text;

#[derive(Clone, Debug)]
pub(crate) enum Value {
    Integer(i64),
    /// Never NaN.
    Float(f64),
    Text(Arc<str>),
    Boolean(bool),
    /// Microseconds since 1970.
    Instant(i64),
    /// Microseconds since midnight.
    Time(i64),
    /// A list of one number, which is enough to put lists at any distance.
    List(f64),
}

/// Values of different sorts are never equal, unequal, less or greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Sort {
    Number,
    Text,
    Boolean,
    Instant,
    Time,
    List,
}

impl Sort {
    pub const ALL: [Sort; 6] = [
        Sort::Number,
        Sort::Text,
        Sort::Boolean,
        Sort::Instant,
        Sort::Time,
        Sort::List,
    ];
}

/// In microseconds.
pub(crate) const DAY: i64 = 86_400_000_000;
const TIME: DataType = DataType::Time64(TimeUnit::Microsecond);
const INSTANT: DataType = DataType::Timestamp(TimeUnit::Microsecond, None);

impl Value {
    pub fn sort(&self) -> Sort {
        match self {
            Self::Integer(_) | Self::Float(_) => Sort::Number,
            Self::Text(_) => Sort::Text,
            Self::Boolean(_) => Sort::Boolean,
            Self::Instant(_) => Sort::Instant,
            Self::Time(_) => Sort::Time,
            Self::List(_) => Sort::List,
        }
    }

    /// An integer where `number` is one.
    pub fn number(number: f64) -> Self {
        if number.fract() == 0.0 && number.abs() < 9e15 {
            Self::Integer(number as i64)
        } else {
            Self::Float(number)
        }
    }

    pub fn as_f64(&self) -> Option<f64> {
        match self {
            Self::Integer(integer) => Some(*integer as f64),
            Self::Float(float) => Some(*float),
            _ => None,
        }
    }

    /// The instant or the time of day that this text spells. Only beside `dates` does a check read `'2020-1-1'`.
    pub fn spelled(&self, dates: bool) -> Option<Value> {
        let Self::Text(text) = self else { return None };
        let types = [
            (INSTANT, text.contains('-')),
            (DataType::Date32, dates && text.contains('-')),
            (TIME, text.contains(':')),
        ];
        let mut likely = types
            .iter()
            .filter(|(_, is_likely)| *is_likely && text.starts_with(|c: char| c.is_ascii_digit()));
        likely.find_map(|(data_type, _)| Self::of(&self.scalar().cast_to(data_type).ok()?))
    }

    /// Whether a column of dates could not hold it, though it is an instant.
    pub fn is_within_day(&self) -> bool {
        matches!(self, Self::Instant(instant) if instant % DAY != 0)
    }

    /// As a check compares them.
    pub fn compare(&self, other: &Self) -> Option<Ordering> {
        match (self, other) {
            (Self::Integer(a), Self::Integer(b)) | (Self::Instant(a), Self::Instant(b)) => {
                Some(a.cmp(b))
            }
            (Self::Time(a), Self::Time(b)) => Some(a.cmp(b)),
            (Self::Text(a), Self::Text(b)) => Some(a.cmp(b)),
            (Self::Boolean(a), Self::Boolean(b)) => Some(a.cmp(b)),
            (Self::List(a), Self::List(b)) => a.partial_cmp(b),
            _ => self.as_f64()?.partial_cmp(&other.as_f64()?),
        }
    }

    /// `None` for a null, a NaN, and a type that models do not have.
    pub fn of(scalar: &ScalarValue) -> Option<Self> {
        let to = match Family::of(&scalar.data_type()) {
            Family::Number if scalar.data_type().is_integer() => DataType::Int64,
            Family::Number => DataType::Float64,
            Family::Text => DataType::Utf8,
            Family::Instant => INSTANT,
            family if family == Family::of(&TIME) => TIME,
            _ => scalar.data_type(),
        };
        match present(scalar.cast_to(&to).ok()?)? {
            ScalarValue::Int64(integer) => integer.map(Self::Integer),
            ScalarValue::Float64(float) => float.map(|float| Self::Float(float + 0.0)),
            ScalarValue::Utf8(text) => text.map(|text| Self::Text(text.into())),
            ScalarValue::Boolean(boolean) => boolean.map(Self::Boolean),
            ScalarValue::TimestampMicrosecond(instant, _) => instant.map(Self::Instant),
            ScalarValue::Time64Microsecond(time) => time.map(Self::Time),
            ScalarValue::List(list) => {
                match list
                    .values()
                    .as_primitive_opt::<Float64Type>()?
                    .iter()
                    .collect::<Vec<_>>()[..]
                {
                    [only] => only.map(Self::List),
                    _ => None,
                }
            }
            _ => None,
        }
    }

    pub fn scalar(&self) -> ScalarValue {
        match self {
            Self::Integer(integer) => (*integer).into(),
            Self::Float(float) => (*float).into(),
            Self::Text(text) => text.as_ref().into(),
            Self::Boolean(boolean) => (*boolean).into(),
            Self::Instant(instant) => ScalarValue::TimestampMicrosecond(Some(*instant), None),
            Self::Time(time) => ScalarValue::Time64Microsecond(Some(*time)),
            Self::List(only) => ScalarValue::List(ScalarValue::new_list_nullable(
                &[(*only).into()],
                &DataType::Float64,
            )),
        }
    }
}

/// Exact, unlike [`Value::compare`], which rounds a large integer beside a float.
impl PartialEq for Value {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Integer(integer), Self::Float(float))
            | (Self::Float(float), Self::Integer(integer)) => {
                as_whole_number(*float) == Some(i128::from(*integer))
            }
            _ => self.compare(other) == Some(Ordering::Equal),
        }
    }
}

impl Eq for Value {}

impl Hash for Value {
    fn hash<H: Hasher>(&self, state: &mut H) {
        match self {
            Self::Text(text) => text.hash(state),
            Self::Instant(micros) | Self::Time(micros) => micros.hash(state),
            Self::Boolean(boolean) => boolean.hash(state),
            Self::Integer(integer) => (*integer as f64).to_bits().hash(state),
            Self::Float(float) | Self::List(float) => (float + 0.0).to_bits().hash(state),
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Integer(integer) => write!(f, "{integer}"),
            Self::Float(float) => write!(f, "{float:?}"),
            Self::Text(text) => f.write_str(&quote_text(text)),
            Self::Boolean(boolean) => f.write_str(if *boolean { "TRUE" } else { "FALSE" }),
            Self::Instant(_) | Self::Time(_) => {
                let word = if self.sort() == Sort::Time {
                    "TIME"
                } else {
                    "TIMESTAMP"
                };
                write!(
                    f,
                    "{word} '{}'",
                    self.scalar()
                        .cast_to(&DataType::Utf8)
                        .map_err(|_| fmt::Error)?
                )
            }
            Self::List(only) => write!(f, "[{only:?}]"),
        }
    }
}
