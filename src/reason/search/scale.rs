//! Where values lie on the solver's number line, which counts in *units* so small that constants are integers.
//!
//! Texts are placed on the line in their order, the constants at whole numbers; `FALSE` and `TRUE` are 0 and 1.
//! Instants count in days, so that dates add up as they do in SQL, and times of day in hours.

use std::sync::Arc;

use itertools::Itertools;

use crate::reason::logic::{DAY, Value, Vocabulary};

/// A number that has more decimals than this, or more units than the other, is a value of unknown size.
const MOST_DECIMALS: u32 = 20;
pub(super) const MOST_UNITS: i128 = 10i128.pow(33);
/// In microseconds.
pub(super) const HOUR: i64 = DAY / 24;

/// What does not change from one search under the same rules to the next.
pub(crate) struct Scale {
    /// The units in 1.
    pub(super) whole: i128,
    /// `whole` is this times a power of ten.
    pub(super) factor: i128,
    /// The text constants, in order, with the empty text first.
    pub(super) texts: Vec<Arc<str>>,
}

/// `digits / 10^decimals`.
struct Decimal {
    digits: i128,
    decimals: u32,
}

impl Decimal {
    /// The shortest that reads back as `number`, so that `0.1` is one tenth.
    fn of(number: f64) -> Option<Self> {
        let text = number.to_string();
        let fraction = text.split_once('.').map_or("", |(_, fraction)| fraction);
        let decimals = fraction.len() as u32;
        let digits = text.replace('.', "").parse().ok()?;
        (decimals <= MOST_DECIMALS).then_some(Self { digits, decimals })
    }
}

impl Scale {
    pub fn new(vocabulary: &Vocabulary) -> Self {
        let (factor, least_decimals) = if vocabulary.has_instants || vocabulary.has_times {
            // A day has 864 * 10^8 microseconds, so each is a whole number of units.
            (864, 8)
        } else if vocabulary.functions.is_empty() {
            (1, 0)
        } else {
            // The result of a function may have more decimals than any constant.
            (1, 6)
        };
        let decimals = vocabulary
            .constants
            .iter()
            .filter_map(|value| Decimal::of(value.as_f64()?))
            .map(|number| number.decimals)
            .fold(least_decimals, u32::max);
        let texts = vocabulary.constants.iter().filter_map(|value| match value {
            Value::Text(text) => Some(text.clone()),
            _ => None,
        });
        Self {
            whole: factor * 10i128.pow(decimals),
            factor,
            texts: texts.chain(["".into()]).sorted().dedup().collect(),
        }
    }

    /// The place of `value` on the line, if that is exact.
    pub fn place(&self, value: &Value) -> Option<i128> {
        let (numerator, denominator) = match value {
            Value::Integer(integer) => (i128::from(*integer), 1),
            Value::Instant(instant) => (i128::from(*instant), i128::from(DAY)),
            Value::Time(time) => (i128::from(*time), i128::from(HOUR)),
            Value::Float(float) | Value::List(float) => {
                let Decimal { digits, decimals } = Decimal::of(*float)?;
                (digits, 10i128.pow(decimals))
            }
            Value::Boolean(boolean) => (i128::from(*boolean), 1),
            Value::Text(text) => (self.texts.binary_search(text).ok()? as i128, 1),
        };
        if self.whole % denominator != 0 {
            return None;
        }
        let units = numerator.checked_mul(self.whole / denominator)?;
        (units.abs() <= MOST_UNITS).then_some(units)
    }
}
