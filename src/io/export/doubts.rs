//! Warns of what was read as it stands, and may not be meant so.

use std::hash::BuildHasher;

use datafusion::arrow::array::{Array, AsArray, StringViewArray};
use datafusion::arrow::datatypes::{DataType, Float64Type};
use foldhash::HashMap;
use foldhash::quality::FixedState;

use super::grid::Grid;
use super::pieces::{At, Pieces};
use super::typing::Column;
use super::{header, parse};
use crate::common::diagnostic::Result;

/// The spellings of so many different numbers of a column are remembered.
const MOST_NUMBERS: usize = 200_000;
/// So many rows show whether a column holds numbers.
const ROWS_FOR_UNITS: usize = 1000;
const MARKS: [char; 2] = ['.', ','];
const TOTALS: [&str; 9] = [
    "total",
    "totals",
    "grandtotal",
    "sum",
    "summe",
    "gesamt",
    "totale",
    "totaal",
    "suma",
];

/// `1.1` and `1.10` may be prices, or versions.
pub(super) fn warn_of_two_spellings(grid: &Grid, column: &Column, typed: &Pieces) -> Result<()> {
    if typed.data_type != DataType::Float64 {
        return Ok(());
    }
    // For each number, the hash of its first spelling, and where that is.
    let mut firsts = HashMap::default();
    for (piece, numbers) in typed.pieces.iter().enumerate() {
        let (cells, numbers) = (column.cells.cells(piece)?, numbers.get()?);
        for (row, number) in numbers.as_primitive::<Float64Type>().iter().enumerate() {
            let Some(number) = number else { continue };
            let spelling = FixedState::default().hash_one(cells.value(row).trim());
            match firsts.get(&number.to_bits()) {
                None if firsts.len() < MOST_NUMBERS => {
                    firsts.insert(number.to_bits(), (spelling, At { piece, row }));
                }
                Some(&(other, first)) if other != spelling => {
                    log::warn!(
                        "{} is read as the same number as `{}`. The option `text={}` keeps them apart",
                        column.cite(grid, At { piece, row })?,
                        column.cells.cell(first)?.trim(),
                        column.header
                    );
                    return Ok(());
                }
                _ => {}
            }
        }
    }
    Ok(())
}

/// A spreadsheet may have a row of units below its header, and one of totals at its end.
pub(super) fn warn_of_rows_that_are_no_data(grid: &Grid, columns: &[Column]) -> Result<()> {
    let Some(last) = grid.last_row().filter(|_| grid.rows() >= 3) else {
        return Ok(());
    };
    // The first cell of each column that has numbers below it.
    let (mut tops, mut has_totals) = (Vec::new(), false);
    for column in columns {
        has_totals |= ends_in_a_total(&column.cells, last)?;
        let head = column.cells.head(1 + ROWS_FOR_UNITS)?;
        let head = head.as_string_view();
        let below = head.slice(1, head.len() - 1);
        if parse::values(&below).next().is_some() && are_numbers(&below) {
            tops.push(parse::values(&head.slice(0, 1)).next().map(String::from));
        }
    }
    if has_totals {
        let place = grid.place(last)?;
        log::warn!("{place} looks like a row of totals, and is read as data");
    }
    let is_word = |top: &String| {
        let is_number = MARKS
            .iter()
            .any(|&mark| parse::respell(top, mark).is_some());
        !is_number && !top.starts_with(|c: char| c.is_ascii_digit())
    };
    if tops.iter().any(Option::is_some) && tops.iter().flatten().all(is_word) {
        let place = grid.place(At::default())?;
        log::warn!(
            "{place} looks like a row of units. It is read as data, and makes columns of numbers text"
        );
    }
    Ok(())
}

fn are_numbers(cells: &StringViewArray) -> bool {
    let all_under = |mark| parse::values(cells).all(|text| parse::respell(text, mark).is_some());
    MARKS.into_iter().any(all_under)
}

/// Whether the `last` cell is a word such as `Total`, and no other is the same.
fn ends_in_a_total(cells: &Pieces, last: At) -> Result<bool> {
    let word = cells.cell(last)?;
    if !TOTALS.contains(&header::folded(&word).as_str()) {
        return Ok(false);
    }
    let mut count = 0;
    for piece in 0..cells.pieces.len() {
        count += cells
            .cells(piece)?
            .iter()
            .filter(|cell| *cell == Some(&word))
            .count();
    }
    Ok(count == 1)
}
