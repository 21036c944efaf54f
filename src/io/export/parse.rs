//! Reads a column of text as integers, numbers, booleans, instants or lists: every cell exactly, or not at all.

use std::sync::Arc;

use chrono::{NaiveTime, Timelike};
use datafusion::arrow::array::{
    Array, ArrayRef, BooleanArray, Date32Array, Float64Array, Int64Array, ListArray,
    StringViewArray, StringViewBuilder, Time64NanosecondArray, TimestampMicrosecondArray,
    TimestampNanosecondArray, UInt64Array,
};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Date32Type, Field};
use itertools::Itertools;

use super::header::Declared;
use super::{ExportOptions, dates};
use crate::value::{Digits, FLOAT_DIGITS};

/// The first row whose cell is not of the type that was tried.
pub(super) struct Misfit(pub usize);

pub(super) type Parsed = Result<ArrayRef, Misfit>;

/// These mean that there is no value, but only among numbers, dates or booleans: `NA` is also Namibia.
const MISSING: [&str; 9] = [
    "NA", "N/A", "n/a", "#N/A", "NULL", "null", "None", "NaN", "nan",
];

/// Every cell through `parse`.
fn convert<T, A: FromIterator<Option<T>> + Array + 'static>(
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

pub(super) fn texts(cells: &StringViewArray) -> ArrayRef {
    Arc::new(cells.clone())
}

fn is_missing(text: &str) -> bool {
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
fn canonical<T: std::str::FromStr>(text: &str) -> Option<T> {
    let is_plain = text == "0"
        || text
            .trim_start_matches('-')
            .starts_with(|c: char| ('1'..='9').contains(&c));
    is_plain.then(|| text.parse().ok())?
}

pub(super) fn integers(cells: &StringViewArray) -> Option<ArrayRef> {
    convert::<_, Int64Array>(cells, canonical::<i64>)
        .or_else(|_| convert::<_, UInt64Array>(cells, canonical::<u64>))
        .ok()
}

/// pandas writes `2.0` for 2 in a column with a gap.
pub(super) fn integers_written_as_floats(cells: &StringViewArray) -> Option<ArrayRef> {
    let integer = |text: &str| canonical::<i64>(text.strip_suffix(".0").unwrap_or(text));
    convert::<_, Int64Array>(cells, integer).ok()
}

/// `text` as Rust spells a number, if it is one under this `decimal` mark, with or without marks between thousands.
fn respell(text: &str, decimal: char) -> Option<String> {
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

/// Integers, or else floats, or else decimals.
pub(super) fn numbers(cells: &StringViewArray, decimal: char) -> Option<ArrayRef> {
    convert::<_, Int64Array>(cells, |text| respell(text, decimal)?.parse().ok())
        .or_else(|_| {
            convert::<_, Float64Array>(cells, |text| exact_float(&respell(text, decimal)?))
        })
        .ok()
        .or_else(|| decimals(cells, decimal))
}

/// The float that prints as `spelled` again, given as many digits. What has an exponent is a float anyway.
fn exact_float(spelled: &str) -> Option<f64> {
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

/// Numbers with a fraction and more digits than a float holds. Long whole numbers alone are codes, and stay text.
fn decimals(cells: &StringViewArray, decimal: char) -> Option<ArrayRef> {
    let mut most = Digits {
        whole: 1,
        places: 0,
    };
    let mut spellings = StringViewBuilder::new();
    for cell in cells {
        let Some(text) = cell.map(str::trim).filter(|text| !is_missing(text)) else {
            spellings.append_null();
            continue;
        };
        let spelled = respell(text, decimal).filter(|spelled| !spelled.contains('e'))?;
        let (whole, fraction) = split_off(spelled.trim_start_matches('-'), &['.']);
        most = most.holding(Digits {
            whole: whole.len().try_into().ok()?,
            places: fraction.map_or(0, str::len).try_into().ok()?,
        });
        spellings.append_value(spelled);
    }
    let data_type = match most.in_256_bits().filter(|_| most.places > 0)? {
        DataType::Decimal256(all, places) if most.fit_128_bits() => {
            DataType::Decimal128(all, places)
        }
        wide => wide,
    };
    let spellings = spellings.finish();
    let numbers = cast(&spellings, &data_type).ok()?;
    (numbers.null_count() == spellings.null_count()).then_some(numbers)
}

fn boolean(text: &str) -> Option<bool> {
    if text.eq_ignore_ascii_case("true") {
        Some(true)
    } else if text.eq_ignore_ascii_case("false") {
        Some(false)
    } else {
        None
    }
}

pub(super) fn booleans(cells: &StringViewArray) -> Option<ArrayRef> {
    convert::<_, BooleanArray>(cells, boolean).ok()
}

/// A time that names no zone is in `zone`, or else in UTC.
pub(super) fn instants(cells: &StringViewArray, day_first: bool, zone: Option<&str>) -> Parsed {
    let read = |text: &str| {
        let [with_day_first, with_month_first] = dates::readings(text, zone);
        if day_first {
            with_day_first
        } else {
            with_month_first
        }
    };
    let date = |text: &str| {
        read(text)
            .filter(|(_, time)| time.is_none())
            .map(|(date, _)| Date32Type::from_naive_date(date))
    };
    let instant = |text: &str| {
        read(text).map(|(date, time)| date.and_time(time.unwrap_or_default()).and_utc())
    };
    let microseconds = |text: &str| {
        let instant = instant(text).filter(|instant| instant.nanosecond() % 1000 == 0);
        Some(instant?.timestamp_micros())
    };
    let nanoseconds = |text: &str| instant(text)?.timestamp_nanos_opt();
    convert::<_, Date32Array>(cells, date)
        .or_else(|_| convert::<_, TimestampMicrosecondArray>(cells, microseconds))
        .or_else(|_| convert::<_, TimestampNanosecondArray>(cells, nanoseconds))
}

/// Times of day such as `08:30` and `8:30:15.5`, if all cells are. `3:10` is more often a score or a ratio.
pub(super) fn times_or_texts(cells: &StringViewArray) -> ArrayRef {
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
    convert::<_, Time64NanosecondArray>(cells, nanoseconds).unwrap_or_else(|_| texts(cells))
}

/// The items of all cells, and where those of each cell start.
pub(super) fn cut(
    cells: &StringViewArray,
    mut items_of: impl FnMut(&str) -> Vec<Option<String>>,
) -> (StringViewArray, OffsetBuffer<i32>) {
    let mut items = StringViewBuilder::new();
    let mut lengths = Vec::new();
    for cell in cells {
        let list = cell.map_or(vec![], &mut items_of);
        lengths.push(list.len());
        items.extend(list);
    }
    (items.finish(), OffsetBuffer::from_lengths(lengths))
}

/// Puts together what [`cut`] has taken apart.
pub(super) fn list_of(
    cells: &StringViewArray,
    offsets: OffsetBuffer<i32>,
    items: ArrayRef,
) -> ArrayRef {
    let field = Arc::new(Field::new_list_field(items.data_type().clone(), true));
    Arc::new(ListArray::new(
        field,
        offsets,
        items,
        cells.nulls().cloned(),
    ))
}

pub(super) fn list_delimiter(options: &ExportOptions) -> char {
    options.list_delimiter.unwrap_or(';')
}

/// Each cell cut at the list delimiter, and the items given a type.
pub(super) fn lists(
    cells: &StringViewArray,
    options: &ExportOptions,
    typed: impl FnOnce(&StringViewArray) -> Parsed,
) -> Parsed {
    let (items, offsets) = cut(cells, |text| {
        // A backslash keeps a delimiter in its item. No text holds a zero byte.
        let delimiter = list_delimiter(options).to_string();
        let guarded = text.replace(&format!("\\{delimiter}"), "\0");
        let items = guarded
            .split(&delimiter)
            .map(str::trim)
            .filter(|item| !item.is_empty());
        items
            .map(|item| Some(item.replace('\0', &delimiter)))
            .collect()
    });
    let row_of = |item: usize| offsets.partition_point(|start| *start as usize <= item) - 1;
    let items = typed(&items).map_err(|Misfit(item)| Misfit(row_of(item)))?;
    Ok(list_of(cells, offsets, items))
}

pub(super) fn declared(
    cells: &StringViewArray,
    declared: Declared,
    zone: Option<&str>,
    options: &ExportOptions,
) -> Parsed {
    match declared {
        Declared::Integer => convert::<i64, Int64Array>(cells, |text| text.parse().ok()),
        Declared::Float => convert::<f64, Float64Array>(cells, |text| {
            text.parse()
                .or_else(|_| respell(text, ',').unwrap_or_default().parse())
                .ok()
        }),
        Declared::Boolean => convert::<_, BooleanArray>(cells, |text| match text {
            "0" => Some(false),
            "1" => Some(true),
            word => boolean(word),
        }),
        Declared::Instant => {
            let is_clear = |text: &str| {
                options.day_first.is_some() || dates::readings(text, zone).into_iter().all_equal()
            };
            convert::<_, BooleanArray>(cells, |text| is_clear(text).then_some(true))
                .and_then(|_| instants(cells, options.day_first.unwrap_or(true), zone))
        }
        Declared::Time => Ok(times_or_texts(cells)),
        Declared::Text | Declared::Ignored => Ok(texts(cells)),
    }
}
