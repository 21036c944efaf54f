//! Gives each column the narrowest type that holds every one of its cells exactly. What is in doubt stays text.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, BooleanArray, Date32Array, Float64Array, Int64Array, ListArray,
    StringViewArray, StringViewBuilder, TimestampMicrosecondArray, UInt64Array,
};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::datatypes::{Date32Type, Field};
use itertools::Itertools;
use rayon::prelude::*;
use serde_json::Value;

use super::header::{self, Declared, Role};
use super::{ExportOptions, Grid, dates};
use crate::common::diagnostic::{Diagnostic, Result};
use crate::common::name;

/// These mean that there is no value, but only among numbers, dates or booleans: `NA` is also Namibia.
const MISSING: [&str; 9] = [
    "NA", "N/A", "n/a", "#N/A", "NULL", "null", "None", "NaN", "nan",
];

/// Every cell through `parse`, or the first row that it rejects.
fn convert<T, A: FromIterator<Option<T>> + Array + 'static>(
    cells: &StringViewArray,
    parse: impl Fn(&str) -> Option<T>,
) -> Result<ArrayRef, usize> {
    let cell = |(row, cell): (usize, Option<&str>)| {
        cell.map(str::trim)
            .filter(|text| !is_missing(text))
            .map(|text| parse(text).ok_or(row))
            .transpose()
    };
    Ok(Arc::new(
        cells
            .iter()
            .enumerate()
            .map(cell)
            .collect::<Result<A, usize>>()?,
    ))
}

fn is_missing(text: &str) -> bool {
    text.is_empty() || text.len() <= 4 && MISSING.contains(&text)
}

fn values(cells: &StringViewArray) -> impl Iterator<Item = &str> {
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

fn integers(cells: &StringViewArray) -> Option<ArrayRef> {
    convert::<_, Int64Array>(cells, canonical::<i64>)
        .or_else(|_| convert::<_, UInt64Array>(cells, canonical::<u64>))
        .ok()
}

/// `text` as Rust spells a number, if it is one under this `decimal` mark, with or without marks between thousands.
fn respell(text: &str, decimal: char) -> Option<String> {
    let (sign, rest) = text
        .strip_prefix(['-', '\u{2212}'])
        .map_or(("", text), |rest| ("-", rest));
    let (mantissa, exponent) = rest
        .split_once(['e', 'E'])
        .map_or((rest, None), |(mantissa, exponent)| {
            (mantissa, Some(exponent))
        });
    let (whole, fraction) = mantissa
        .split_once(decimal)
        .map_or((mantissa, None), |(whole, fraction)| {
            (whole, Some(fraction))
        });
    let is_digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
    let groups = whole
        .split([
            if decimal == '.' { ',' } else { '.' },
            '\u{a0}',
            '\u{202f}',
            '\'',
        ])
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
    let suffix = fraction
        .map(|fraction| format!(".{fraction}"))
        .into_iter()
        .chain(exponent.map(|exponent| format!("e{exponent}")))
        .join("");
    is_number.then(|| format!("{sign}{}{suffix}", groups.concat()))
}

fn numbers(cells: &StringViewArray, decimal: char) -> Option<ArrayRef> {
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
    [false, true]
        .into_iter()
        .find(|truth| text.eq_ignore_ascii_case(if *truth { "true" } else { "false" }))
}

fn instants(cells: &StringViewArray, day_first: bool) -> Result<ArrayRef, usize> {
    let read = |text: &str| dates::readings(text)[usize::from(!day_first)];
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

/// A column that can be read in two ways: with a decimal point or comma, or with the day or the month first.
struct Doubt {
    readings: [ArrayRef; 2],
    is_date: bool,
}

enum Typed {
    Settled(ArrayRef),
    /// Only one of two readings fits, which is evidence for the other columns.
    Telling(ArrayRef, Doubted),
    Doubtful(Doubt),
}

/// Whether it is about dates, and which reading.
type Doubted = (bool, usize);

fn weigh(readings: [Option<ArrayRef>; 2], is_date: bool) -> Option<Typed> {
    Some(match readings {
        [Some(first), Some(second)] if *first == *second => Typed::Settled(first),
        [Some(first), Some(second)] => Typed::Doubtful(Doubt {
            readings: [first, second],
            is_date,
        }),
        [Some(first), None] => Typed::Telling(first, (is_date, 0)),
        [None, second] => Typed::Telling(second?, (is_date, 1)),
    })
}

fn infer(cells: &StringViewArray, may_be_number: bool) -> Typed {
    let text = || Typed::Settled(Arc::new(cells.clone()));
    if values(cells).next().is_none() {
        return text();
    }
    let plain = || {
        integers(cells)
            .or_else(|| convert::<_, BooleanArray>(cells, boolean).ok())
            .map(Typed::Settled)
    };
    let number =
        || plain().or_else(|| weigh(['.', ','].map(|decimal| numbers(cells, decimal)), false));
    may_be_number
        .then(number)
        .flatten()
        .or_else(|| {
            weigh(
                [true, false].map(|day_first| instants(cells, day_first).ok()),
                true,
            )
        })
        .unwrap_or_else(text)
}

/// Each cell cut into items, and the items given a type.
fn lists(
    cells: &StringViewArray,
    cut: impl Fn(&str) -> Vec<Option<String>>,
    typed: impl FnOnce(&StringViewArray) -> Result<ArrayRef, usize>,
) -> Result<ArrayRef, usize> {
    let mut items = StringViewBuilder::new();
    let lengths = cells
        .iter()
        .map(|cell| {
            cell.map_or(vec![], &cut)
                .into_iter()
                .map(|item| items.append_option(item))
                .count()
        })
        .collect_vec();
    let offsets = OffsetBuffer::<i32>::from_lengths(lengths);
    let items = typed(&items.finish())
        .map_err(|item| offsets.partition_point(|start| *start as usize <= item) - 1)?;
    Ok(Arc::new(ListArray::new(
        Arc::new(Field::new_list_field(items.data_type().clone(), true)),
        offsets,
        items,
        cells.nulls().cloned(),
    )))
}

fn at_semicolons(text: &str) -> Vec<Option<String>> {
    text.split(';')
        .map(str::trim)
        .filter(|item| !item.is_empty())
        .map(|item| Some(item.into()))
        .collect()
}

fn json_items(text: &str) -> Vec<Option<String>> {
    let item = |item: &Value| {
        (!item.is_null()).then(|| item.as_str().map_or_else(|| item.to_string(), String::from))
    };
    serde_json::from_str::<Vec<Value>>(text).map_or_else(
        |_| vec![Some(text.into())],
        |items| items.iter().map(item).collect(),
    )
}

fn declared(
    cells: &StringViewArray,
    declared: Declared,
    options: &ExportOptions,
) -> Result<ArrayRef, usize> {
    match declared {
        Declared::Integer => convert::<i64, Int64Array>(cells, |text| text.parse().ok()),
        Declared::Float => convert::<f64, Float64Array>(cells, |text| {
            text.parse()
                .or_else(|_| respell(text, ',').unwrap_or_default().parse())
                .ok()
        }),
        Declared::Boolean => convert::<_, BooleanArray>(cells, |text| {
            boolean(text).or(["0", "1"]
                .iter()
                .position(|digit| *digit == text)
                .map(|digit| digit == 1))
        }),
        Declared::Instant => {
            let is_clear = |text: &str| {
                options.day_first.is_some() || dates::readings(text).into_iter().all_equal()
            };
            convert::<_, BooleanArray>(cells, |text| is_clear(text).then_some(true))
                .and_then(|_| instants(cells, options.day_first.unwrap_or(true)))
        }
        Declared::Text | Declared::Ignored => Ok(Arc::new(cells.clone())),
    }
}

/// The error is the row of a cell that does not fit the declared type.
fn type_column(
    name: &str,
    cells: &StringViewArray,
    [is_quoted, is_list]: [bool; 2],
    options: &ExportOptions,
) -> Result<Typed, usize> {
    let (text, role) = (
        |cells: &StringViewArray| Ok(Arc::new(cells.clone()) as ArrayRef),
        header::role(name),
    );
    let is_label = role == Some(Role::Label) || header::folded(name) == "labels";
    Ok(Typed::Settled(match header::declaration(name) {
        Some((_, kind, true)) => {
            lists(cells, at_semicolons, |items| declared(items, kind, options))?
        }
        Some((_, kind, false)) => declared(cells, kind, options)?,
        None if is_list => {
            let has_text = is_quoted || cells.iter().flatten().any(|list| list.contains('"'));
            lists(cells, json_items, |items| {
                (!has_text)
                    .then(|| numbers(items, '.'))
                    .flatten()
                    .map_or_else(|| text(items), Ok)
            })?
        }
        None if is_label && values(cells).any(|labels| labels.contains(';')) => {
            lists(cells, at_semicolons, text)?
        }
        None if is_label => text(cells)?,
        None if role.is_some() || options.keys.iter().any(|key| key == name) => integers(cells)
            .filter(|keys| keys.null_count() == cells.null_count() && !is_quoted)
            .map_or_else(|| text(cells), Ok)?,
        None => return Ok(infer(cells, !is_quoted)),
    }))
}

pub(super) fn columns(grid: &mut Grid, options: &ExportOptions) -> Result<Vec<(String, ArrayRef)>> {
    let rows = grid.lines.len();
    let raw = std::mem::take(&mut grid.columns)
        .into_iter()
        .enumerate()
        .filter_map(|(at, (name, mut cells))| {
            let is_ignored = matches!(header::declaration(&name), Some((_, Declared::Ignored, _)))
                || cells.rows == 0 && name == header::unnamed(at);
            (cells.rows..rows).for_each(|_| cells.texts.append_null());
            (!is_ignored).then(|| (name, cells.texts.finish(), [cells.is_quoted, cells.is_list]))
        });
    let raw = raw.collect_vec();
    let typed: Vec<Result<Typed, usize>> = raw
        .par_iter()
        .map(|(name, cells, flags)| type_column(name, cells, *flags, options))
        .collect();
    let evidence = typed
        .iter()
        .filter_map(|typed| {
            if let Ok(Typed::Telling(_, doubted)) = typed {
                Some(*doubted)
            } else {
                None
            }
        })
        .collect_vec();

    let mut columns: Vec<(String, ArrayRef)> = Vec::new();
    for ((name, cells, _), typed) in raw.iter().zip(typed) {
        let cite = |row: usize| {
            format!(
                "{}: `{}` in column `{name}`",
                grid.place(row),
                cells.value(row)
            )
        };
        let array = match typed {
            Err(row) => {
                return Diagnostic::new(format!(
                    "cannot read {} is not clearly of the type that the header gives",
                    cite(row)
                ))
                .err();
            }
            Ok(Typed::Settled(array) | Typed::Telling(array, _)) => array,
            Ok(Typed::Doubtful(Doubt { readings, is_date })) => {
                let told = if is_date {
                    options.day_first.map(|first| usize::from(!first))
                } else {
                    options.decimal.map(|mark| usize::from(mark == ','))
                };
                let shown = evidence
                    .iter()
                    .filter(|(about, _)| *about == is_date)
                    .map(|(_, reading)| *reading)
                    .unique()
                    .exactly_one()
                    .ok();
                // `1.234` is a fraction, unless the file has decimal commas or may well have.
                let has = |mark: char| values(cells).any(|text| text.contains(mark));
                let usual = (!is_date && grid.is_semicolon_separated == has(','))
                    .then_some(usize::from(has(',')));
                let row = (0..rows)
                    .find(|&row| shown_at(&readings[0], row) != shown_at(&readings[1], row))
                    .unwrap_or_default();
                match told.or(shown).or(usual) {
                    Some(reading) => Arc::clone(&readings[reading]),
                    None if is_date => {
                        let error = Diagnostic::new(format!(
                            "cannot read {} may have the day or the month first",
                            cite(row)
                        ));
                        return error.hint("say which: `--data-option date_order=dmy` or `mdy`; in SQL, `OPTIONS (date_order 'dmy')`").err();
                    }
                    None => {
                        let error = Diagnostic::new(format!(
                            "cannot read {} may be a fraction or a number of thousands",
                            cite(row)
                        ));
                        return error.hint("name the decimal mark: `--data-option decimal=,` or `decimal=.`; in SQL, `OPTIONS (decimal ',')`").err();
                    }
                }
            }
        };
        let wanted = header::declaration(name).map_or(name.as_str(), |(property, ..)| property);
        columns.push((
            name::fresh(wanted, |name| columns.iter().any(|(own, _)| own == name)),
            array,
        ));
    }
    Ok(columns)
}

/// The same for an integer and an equal float.
fn shown_at(array: &ArrayRef, row: usize) -> Option<String> {
    datafusion::arrow::util::display::array_value_to_string(array, row)
        .ok()
        .map(|text| text.trim_end_matches(".0").into())
}
