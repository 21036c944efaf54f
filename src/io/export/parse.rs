//! Reads a column of text as integers, numbers, booleans, instants or lists: every cell exactly, or not at all.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, BooleanArray, Date32Array, Float64Array, Int64Array, ListArray,
    StringViewArray, StringViewBuilder, TimestampMicrosecondArray, UInt64Array,
};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::datatypes::{Date32Type, Field};
use itertools::Itertools;
use serde_json::Value;

use super::header::Declared;
use super::{ExportOptions, dates};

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

pub(super) fn numbers(cells: &StringViewArray, decimal: char) -> Option<ArrayRef> {
    let exact = |text: &str| {
        let spelled = respell(text, decimal)?;
        let is_long_integer = !spelled.contains(['.', 'e'])
            && spelled
                .parse::<i64>()
                .map_or(true, |integer| integer.unsigned_abs() > 1 << 53);
        spelled
            .parse::<f64>()
            .ok()
            .filter(|float| float.is_finite() && !is_long_integer)
    };
    convert::<_, Int64Array>(cells, |text| respell(text, decimal)?.parse().ok())
        .or_else(|_| convert::<_, Float64Array>(cells, exact))
        .ok()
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

pub(super) fn instants(cells: &StringViewArray, day_first: bool) -> Parsed {
    let read = |text: &str| {
        let [with_day_first, with_month_first] = dates::readings(text);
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
    let timestamp = |text: &str| {
        read(text).map(|(date, time)| {
            date.and_time(time.unwrap_or_default())
                .and_utc()
                .timestamp_micros()
        })
    };
    convert::<_, Date32Array>(cells, date)
        .or_else(|_| convert::<_, TimestampMicrosecondArray>(cells, timestamp))
}

/// Each cell cut into items, and the items given a type.
pub(super) fn lists(
    cells: &StringViewArray,
    cut: impl Fn(&str) -> Vec<Option<String>>,
    typed: impl FnOnce(&StringViewArray) -> Parsed,
) -> Parsed {
    let mut items = StringViewBuilder::new();
    let mut lengths = Vec::new();
    for cell in cells {
        let list = cell.map_or(vec![], &cut);
        lengths.push(list.len());
        items.extend(list);
    }
    let offsets = OffsetBuffer::<i32>::from_lengths(lengths);
    let row_of = |item: usize| offsets.partition_point(|start| *start as usize <= item) - 1;
    let items = typed(&items.finish()).map_err(|Misfit(item)| Misfit(row_of(item)))?;
    let field = Arc::new(Field::new_list_field(items.data_type().clone(), true));
    let nulls = cells.nulls().cloned();
    Ok(Arc::new(ListArray::new(field, offsets, items, nulls)))
}

pub(super) fn at_semicolons(text: &str) -> Vec<Option<String>> {
    text.split(';')
        .map(str::trim)
        .filter(|item| !item.is_empty())
        .map(|item| Some(item.into()))
        .collect()
}

pub(super) fn json_items(text: &str) -> Vec<Option<String>> {
    let item = |item: &Value| {
        (!item.is_null()).then(|| item.as_str().map_or_else(|| item.to_string(), String::from))
    };
    serde_json::from_str::<Vec<Value>>(text).map_or_else(
        |_| vec![Some(text.into())],
        |items| items.iter().map(item).collect(),
    )
}

pub(super) fn declared(
    cells: &StringViewArray,
    declared: Declared,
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
                options.day_first.is_some() || dates::readings(text).into_iter().all_equal()
            };
            convert::<_, BooleanArray>(cells, |text| is_clear(text).then_some(true))
                .and_then(|_| instants(cells, options.day_first.unwrap_or(true)))
        }
        Declared::Text | Declared::Ignored => Ok(texts(cells)),
    }
}
