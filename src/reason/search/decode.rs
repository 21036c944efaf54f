//! Reads values off the number line: the inverse of [`Scale::place`].

use std::sync::Arc;

use foldhash::HashMap;
use itertools::Itertools;

use super::differences::Solution;
use super::scale::{HOUR, Scale};
use super::values::{Instants, Point, Values};
use crate::reason::logic::{DAY, Sort, Value};

/// What may join a text constant to a serial number, from the most readable to the one that sorts first.
const SEPARATORS: [&str; 5] = ["t", "-", " ", "\u{1}", "\0"];

/// A value for each point, such that the values are ordered as the points are.
pub(super) fn decode(
    values: &Values,
    solution: &Solution,
    points: impl Iterator<Item = Point>,
) -> HashMap<Point, Value> {
    let points = points.sorted().dedup().collect_vec();
    let decoder = Decoder {
        scale: values.scale,
        instants: values.instants,
        divisor: solution.divisor,
        one: values.scale.whole.saturating_mul(solution.divisor),
        serial_width: points.len().to_string().len(),
    };
    points
        .into_iter()
        .enumerate()
        .map(|(serial, point)| (point, decoder.value(point, serial)))
        .collect()
}

struct Decoder<'a> {
    scale: &'a Scale,
    instants: Instants,
    /// Places count in `1 / divisor` of a unit.
    divisor: i128,
    /// The place of the number 1.
    one: i128,
    /// Serial numbers are padded to this many digits, so that they sort as texts do.
    serial_width: usize,
}

impl Decoder<'_> {
    /// `serial` is the position of the point among all, in their order.
    fn value(&self, Point { sort, place }: Point, serial: usize) -> Value {
        match sort {
            Sort::Number => match self.integer(place) {
                Some(integer) => Value::Integer(integer),
                None => Value::Float(self.float(place)),
            },
            Sort::List => Value::List(self.float(place)),
            Sort::Boolean => Value::Boolean(place > 0),
            Sort::Instant => match (self.instants, self.floor(place)) {
                (Instants::WholeDays, Some(day)) => Value::Instant(day.saturating_mul(DAY)),
                _ => Value::Instant(self.microseconds(place, DAY)),
            },
            Sort::Time => Value::Time(self.microseconds(place, HOUR)),
            Sort::Text => Value::Text(self.text(place, serial)),
        }
    }

    /// The whole number at or below `place`, if it is not too large.
    fn floor(&self, place: i128) -> Option<i64> {
        i64::try_from(place.div_euclid(self.one)).ok()
    }

    /// The whole number exactly at `place`.
    fn integer(&self, place: i128) -> Option<i64> {
        self.floor(place).filter(|_| place % self.one == 0)
    }

    fn float(&self, place: i128) -> f64 {
        let last_digit = self.divisor.saturating_mul(self.scale.factor);
        if place % last_digit != 0 {
            return place as f64 / self.one as f64;
        }
        // Parsing rounds once, where dividing floats would round three times.
        let decimals = (self.scale.whole / self.scale.factor).ilog10();
        format!("{}e-{decimals}", place / last_digit)
            .parse()
            .unwrap_or_default()
    }

    /// Where the number 1 stands for `in_one` microseconds.
    fn microseconds(&self, place: i128, in_one: i64) -> i64 {
        let microsecond = (self.one / i128::from(in_one)).max(1);
        i64::try_from(place.div_euclid(microsecond)).unwrap_or_default()
    }

    /// The constant at `place`, or a new text between the constants on either side of it.
    fn text(&self, place: i128, serial: usize) -> Arc<str> {
        let texts = &self.scale.texts;
        if let Some(rank) = self.integer(place)
            && let Some(constant) = texts.get(rank as usize)
        {
            return constant.clone();
        }
        let rank = self.floor(place).unwrap_or(i64::MAX).max(0) as usize;
        let rank = rank.min(texts.len() - 1);
        let (below, above) = (&texts[rank], texts.get(rank + 1));
        // `:` sorts after every digit, and so stands for any serial number.
        let stays_between = |prefix: &String| {
            above.is_none_or(|above| format!("{prefix}:").as_str() < above.as_ref())
        };
        let prefix = SEPARATORS
            .into_iter()
            .map(|separator| format!("{below}{separator}"))
            .find(stays_between)
            .unwrap_or_default();
        format!("{prefix}{serial:0width$}", width = self.serial_width).into()
    }
}
