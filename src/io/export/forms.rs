//! Finds the first of several related types that a whole column fits. `None` if it fits none.

use datafusion::arrow::array::{
    BooleanArray, Float64Array, Int64Array, StringViewArray, UInt64Array,
};
use datafusion::arrow::datatypes::DataType;
use itertools::Itertools;

use super::header::Declared;
use super::parse::{self, canonical, convert, respell};
use super::pieces::{Fit, Pieces};
use super::{ExportOptions, dates};
use crate::common::diagnostic::Result;
use crate::value::Digits;

pub(super) fn integers(cells: &Pieces) -> Result<Option<Pieces>> {
    let fit = cells.first_fit(&[
        &|cells| convert::<_, Int64Array>(cells, canonical::<i64>),
        &|cells| convert::<_, UInt64Array>(cells, canonical::<u64>),
    ]);
    Ok(fit?.ok())
}

/// pandas writes `2.0` for 2 in a column with a gap.
pub(super) fn integers_written_as_floats(cells: &Pieces) -> Result<Option<Pieces>> {
    let integer = |text: &str| canonical::<i64>(text.strip_suffix(".0").unwrap_or(text));
    let fit = cells.first_fit(&[&|cells| convert::<_, Int64Array>(cells, integer)]);
    Ok(fit?.ok())
}

pub(super) fn booleans(cells: &Pieces) -> Result<Option<Pieces>> {
    let fit = cells.first_fit(&[&|cells| convert::<_, BooleanArray>(cells, parse::boolean)]);
    Ok(fit?.ok())
}

/// Integers, or else floats, or else decimals.
pub(super) fn numbers(cells: &Pieces, mark: char) -> Result<Option<Pieces>> {
    let integer = |text: &str| respell(text, mark)?.parse().ok();
    let float = |text: &str| parse::exact_float(&respell(text, mark)?);
    let fit = cells.first_fit(&[
        &|cells| convert::<_, Int64Array>(cells, integer),
        &|cells| convert::<_, Float64Array>(cells, float),
    ]);
    match fit? {
        Ok(numbers) => Ok(Some(numbers)),
        Err(_) => decimals(cells, mark),
    }
}

/// Numbers with a fraction and more digits than a float holds. Long whole numbers alone are codes, and stay text.
fn decimals(cells: &Pieces, mark: char) -> Result<Option<Pieces>> {
    let mut most = Digits {
        whole: 1,
        places: 0,
    };
    for piece in 0..cells.pieces.len() {
        for text in parse::values(&cells.cells(piece)?) {
            let Some(digits) = parse::digits(text, mark) else {
                return Ok(None);
            };
            most = most.holding(digits);
        }
    }
    let data_type = match most.in_256_bits().filter(|_| most.places > 0) {
        Some(DataType::Decimal256(all, places)) if most.fit_128_bits() => {
            DataType::Decimal128(all, places)
        }
        Some(wide) => wide,
        None => return Ok(None),
    };
    let fit = cells.first_fit(&[&|cells| parse::decimals(cells, mark, &data_type)]);
    Ok(fit?.ok())
}

/// Dates, or else timestamps. A time that names no zone is in `zone`, or else in UTC.
pub(super) fn instants(cells: &Pieces, day_first: bool, zone: Option<&str>) -> Result<Fit> {
    let read = |text: &str| dates::readings(text, zone)[usize::from(!day_first)];
    cells.first_fit(&[
        &|cells| parse::dates(cells, read),
        &|cells| parse::microseconds(cells, read),
        &|cells| parse::nanoseconds(cells, read),
    ])
}

pub(super) fn times_or_texts(cells: &Pieces) -> Result<Pieces> {
    let times = cells.first_fit(&[&parse::times])?;
    Ok(times.unwrap_or_else(|_| cells.clone()))
}

/// The column in the type that its file states.
pub(super) fn declared(
    cells: &Pieces,
    declared: Declared,
    zone: Option<&str>,
    options: &ExportOptions,
) -> Result<Fit> {
    match declared {
        Declared::Integer => {
            cells.first_fit(&[&|cells| convert::<i64, Int64Array>(cells, |text| text.parse().ok())])
        }
        Declared::Float => {
            let float = |text: &str| {
                text.parse()
                    .ok()
                    .or_else(|| respell(text, ',')?.parse().ok())
            };
            cells.first_fit(&[&|cells| convert::<f64, Float64Array>(cells, float)])
        }
        Declared::Boolean => {
            cells.first_fit(&[&|cells| convert::<_, BooleanArray>(cells, parse::boolean_or_bit)])
        }
        Declared::Instant => {
            let is_clear = |text: &str| {
                options.day_first.is_some() || dates::readings(text, zone).into_iter().all_equal()
            };
            let clear = |cells: &StringViewArray| {
                convert::<_, BooleanArray>(cells, |text| is_clear(text).then_some(true))
            };
            match cells.first_fit(&[&clear])? {
                Ok(_) => instants(cells, options.day_first.unwrap_or(true), zone),
                unclear => Ok(unclear),
            }
        }
        Declared::Time => times_or_texts(cells).map(Ok),
        Declared::Text | Declared::Ignored => Ok(Ok(cells.clone())),
    }
}

/// neo4j-admin and Neptune take every word that they do not know for false.
pub(super) fn lenient_booleans(cells: &Pieces) -> Result<Fit> {
    let boolean = |text: &str| parse::boolean_or_bit(text).or(Some(false));
    cells.first_fit(&[&|cells| convert::<_, BooleanArray>(cells, boolean)])
}
