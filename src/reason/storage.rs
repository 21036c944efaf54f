//! The types of a model's columns. What a rule means depends on them, so a model is tested as it will be written.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;

use super::logic::{DAY, Value};

/// With more digits than this, a decimal would not turn into the same float in every cast.
const MOST_DIGITS: usize = 15;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Storage {
    /// Instants are dates, which can be subtracted to give days, rather than timestamps.
    pub dates: bool,
    /// They are to be so even where a function could tell.
    pub prefers_dates: bool,
    /// Fractions are decimals with this many places, which add up exactly, rather than floats.
    pub decimals: Option<usize>,
}

/// How many decimal places hold all these floats, if a decimal column can.
pub(super) fn places<'a>(values: impl Iterator<Item = &'a Value>) -> Option<usize> {
    let mut whole = 0;
    let mut places = 0;
    for number in values.filter_map(Value::as_f64) {
        let digits = number.abs().to_string();
        let (before, after) = digits.split_once('.').unwrap_or((&digits, ""));
        whole = whole.max(before.len());
        places = places.max(after.len());
    }
    (places > 0 && whole + places < MOST_DIGITS).then_some(places)
}

impl Storage {
    /// `sum` without the error that adding floats has made.
    pub fn exact(self, sum: f64) -> f64 {
        self.decimals
            .and_then(|places| format!("{sum:.places$}").parse().ok())
            .unwrap_or(sum)
    }

    /// `value` as it is written to a column.
    pub fn scalar(self, value: &Value) -> ScalarValue {
        match (value, self.decimals) {
            (Value::Instant(instant), _) if self.dates => {
                ScalarValue::Date32(i32::try_from(instant / DAY).ok())
            }
            (Value::Float(float), Some(places)) => {
                let digits = format!("{float:.places$}").replace('.', "").parse().ok();
                ScalarValue::Decimal128(digits, MOST_DIGITS as u8, places as i8)
            }
            _ => value.scalar(),
        }
    }

    /// `value` as a rule would spell it.
    pub fn show(self, value: &Value) -> String {
        match self.scalar(value) {
            date if date.data_type() == DataType::Date32 => format!("DATE '{date}'"),
            _ => value.to_string(),
        }
    }
}
