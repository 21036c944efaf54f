//! Reads cells of text as integers, numbers, booleans or instants: every cell exactly, or not at all.

use std::sync::Arc;

use chrono::{DateTime, NaiveTime, Timelike, Utc};
use datafusion::arrow::array::{
    Array, ArrayRef, Date32Array, StringViewArray, Time64NanosecondArray,
    TimestampMicrosecondArray, TimestampNanosecondArray,
};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Date32Type};
use itertools::Itertools;

use super::dates::Instant;
use crate::value::{Digits, FLOAT_DIGITS};

/// The first row whose cell is not of the type that was tried.
pub(super) struct Misfit(pub usize);

pub(super) type Parsed = Result<ArrayRef, Misfit>;

/// These mean that there is no value, but only among numbers, dates or booleans: `NA` is also Namibia.
const MISSING: [&str; 9] = [
    "NA", "N/A", "n/a", "#N/A", "NULL", "null", "None", "NaN", "nan",
];

/// Every cell through `parse`.
pub(super) fn convert<T, A: FromIterator<Option<T>> + Array + 'static>(
    cells: &StringViewArray,
    parse: impl Fn(&str) -> Option<T>,
) -> Parsed {
    let cell = |(row, cell): (usize, Option<&str>)| match cell.map(str::trim) {
        Some(text) if !is_missing(text) => parse(text).map(Some).ok_or(Misfit(row)),
        _ => Ok(None),
    };
    let array: Result<A, Misfit> = cells.iter().enumerate().map(cell).collect();
    Ok(Arc::new(array?))
}

pub(super) fn is_missing(text: &str) -> bool {
    text.is_empty() || text.len() <= 4 && MISSING.contains(&text)
}

pub(super) fn values(cells: &StringViewArray) -> impl Iterator<Item = &str> {
    cells
        .iter()
        .flatten()
        .map(str::trim)
        .filter(|text| !is_missing(text))
}

/// An integer that prints as `text` again, so that `007` is none.
pub(super) fn canonical<T: std::str::FromStr>(text: &str) -> Option<T> {
    let is_plain = text == "0"
        || text
            .trim_start_matches('-')
            .starts_with(|c: char| ('1'..='9').contains(&c));
    is_plain.then(|| text.parse().ok())?
}

/// `text` as Rust spells a number, if it is one under this `decimal` mark, with or without marks between thousands.
pub(super) fn respell(text: &str, decimal: char) -> Option<String> {
    let (sign, unsigned) = match text.strip_prefix(['-', '\u{2212}']) {
        Some(unsigned) => ("-", unsigned),
        None => ("", text),
    };
    let (mantissa, exponent) = split_off(unsigned, &['e', 'E']);
    let (whole, fraction) = split_off(mantissa, &[decimal]);
    let is_digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
    let thousands = if decimal == '.' { ',' } else { '.' };
    let groups = whole
        .split([thousands, '\u{a0}', '\u{202f}', '\''])
        .collect_vec();
    let is_grouped = groups.len() == 1
        || (1..=3).contains(&groups[0].len()) && groups[1..].iter().all(|group| group.len() == 3);
    // `12E45` is more often a code than a number.
    let has_plain_exponent = exponent.is_none_or(|exponent| {
        exponent.parse::<i16>().is_ok()
            && (fraction.is_some() || groups[0].len() == 1 || !is_digits(exponent))
    });
    let is_number = is_grouped
        && has_plain_exponent
        && groups.iter().copied().chain(fraction).all(is_digits)
        && !fraction.unwrap_or(whole).is_empty()
        && (whole == "0" || !whole.starts_with('0'));
    if !is_number {
        return None;
    }
    let mut spelled = format!("{sign}{}", groups.concat());
    if let Some(fraction) = fraction {
        spelled.extend([".", fraction]);
    }
    if let Some(exponent) = exponent {
        spelled.extend(["e", exponent]);
    }
    Some(spelled)
}

/// What comes before the first of `marks`, and what after it if there is one.
fn split_off<'a>(text: &'a str, marks: &[char]) -> (&'a str, Option<&'a str>) {
    match text.split_once(marks) {
        Some((before, after)) => (before, Some(after)),
        None => (text, None),
    }
}

/// The float that prints as `spelled` again, given as many digits. What has an exponent is a float anyway.
pub(super) fn exact_float(spelled: &str) -> Option<f64> {
    let float = spelled
        .parse::<f64>()
        .ok()
        .filter(|float| float.is_finite())?;
    if spelled.len() <= FLOAT_DIGITS as usize || spelled.contains('e') {
        return Some(float);
    }
    if !spelled.contains('.') {
        return (spelled.parse::<i64>().ok()?.unsigned_abs() <= 1 << 53).then_some(float);
    }
    let significant = |number: &str| {
        let digits = split_off(number, &['e']).0.replace(['-', '.'], "");
        digits.trim_matches('0').to_string()
    };
    let digits = significant(spelled);
    let places = digits.len().saturating_sub(1);
    let is_exact = digits == significant(&format!("{float:e}"))
        || digits == significant(&format!("{float:.places$e}"));
    is_exact.then_some(float)
}

/// `None` for a number with an exponent, and for what is none.
pub(super) fn digits(text: &str, mark: char) -> Option<Digits> {
    let spelled = respell(text, mark).filter(|spelled| !spelled.contains('e'))?;
    let (whole, fraction) = split_off(spelled.trim_start_matches('-'), &['.']);
    Some(Digits {
        whole: whole.len().try_into().ok()?,
        places: fraction.map_or(0, str::len).try_into().ok()?,
    })
}

/// `data_type` has room for the digits of every cell.
pub(super) fn decimals(cells: &StringViewArray, mark: char, data_type: &DataType) -> Parsed {
    let spellings = convert::<_, StringViewArray>(cells, |text| respell(text, mark))?;
    let numbers = cast(&spellings, data_type).ok();
    numbers
        .filter(|numbers| numbers.null_count() == spellings.null_count())
        .ok_or(Misfit(0))
}

pub(super) fn boolean(text: &str) -> Option<bool> {
    if text.eq_ignore_ascii_case("true") {
        Some(true)
    } else if text.eq_ignore_ascii_case("false") {
        Some(false)
    } else {
        None
    }
}

pub(super) fn boolean_or_bit(text: &str) -> Option<bool> {
    match text {
        "0" => Some(false),
        "1" => Some(true),
        word => boolean(word),
    }
}

pub(super) fn dates(cells: &StringViewArray, read: impl Fn(&str) -> Option<Instant>) -> Parsed {
    convert::<_, Date32Array>(cells, |text| {
        let (date, _) = read(text).filter(|(_, time)| time.is_none())?;
        Some(Date32Type::from_naive_date(date))
    })
}

fn timestamp((date, time): Instant) -> DateTime<Utc> {
    date.and_time(time.unwrap_or_default()).and_utc()
}

pub(super) fn microseconds(
    cells: &StringViewArray,
    read: impl Fn(&str) -> Option<Instant>,
) -> Parsed {
    convert::<_, TimestampMicrosecondArray>(cells, |text| {
        let instant = timestamp(read(text)?);
        instant
            .nanosecond()
            .is_multiple_of(1000)
            .then(|| instant.timestamp_micros())
    })
}

pub(super) fn nanoseconds(
    cells: &StringViewArray,
    read: impl Fn(&str) -> Option<Instant>,
) -> Parsed {
    convert::<_, TimestampNanosecondArray>(cells, |text| {
        timestamp(read(text)?).timestamp_nanos_opt()
    })
}

/// Times of day such as `08:30` and `8:30:15.5`. `3:10` is more often a score or a ratio.
pub(super) fn times(cells: &StringViewArray) -> Parsed {
    let nanoseconds = |text: &str| {
        let parts = text.split([':', '.']).map(str::len).take(3).collect_vec();
        let form = match parts[..] {
            [2, 2] => "%H:%M",
            [1 | 2, 2, 2] if text.len() <= "00:00:00.000000000".len() => "%H:%M:%S%.f",
            _ => return None,
        };
        let time = NaiveTime::parse_from_str(text, form).ok()?;
        let seconds = i64::from(time.num_seconds_from_midnight());
        // A leap second has more nanoseconds than a second.
        (time.nanosecond() < 1_000_000_000)
            .then(|| seconds * 1_000_000_000 + i64::from(time.nanosecond()))
    };
    convert::<_, Time64NanosecondArray>(cells, nanoseconds)
}
