//! Warns of what was read as it stands, and may not be meant so.

use datafusion::arrow::array::{Array, ArrayRef, AsArray, StringViewArray};
use datafusion::arrow::datatypes::Float64Type;
use foldhash::HashMap;

use super::typing::Column;
use super::{Grid, header, parse};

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
pub(super) fn warn_of_two_spellings(grid: &Grid, column: &Column, typed: &ArrayRef) {
    let Some(numbers) = typed.as_primitive_opt::<Float64Type>() else {
        return;
    };
    let mut first_rows = HashMap::default();
    for (row, number) in numbers.iter().enumerate() {
        let Some(number) = number else { continue };
        let first = *first_rows.entry(number.to_bits()).or_insert(row);
        let (earlier, later) = (
            column.cells.value(first).trim(),
            column.cells.value(row).trim(),
        );
        if earlier != later {
            let (cell, name) = (column.cite(grid, row), &column.header);
            log::warn!(
                "{cell} is read as the same number as `{earlier}`. The option `text={name}` keeps them apart"
            );
            return;
        }
    }
}

/// A spreadsheet may have a row of units below its header, and one of totals at its end.
pub(super) fn warn_of_rows_that_are_no_data(grid: &Grid, columns: &[Column]) {
    let rows = grid.lines.len();
    if rows < 3 {
        return;
    }
    if columns.iter().any(|column| ends_in_a_total(&column.cells)) {
        let place = grid.place(rows - 1);
        log::warn!("{place} looks like a row of totals, and is read as data");
    }
    let below = |column: &Column| column.cells.slice(1, rows - 1);
    let of_numbers = columns.iter().filter(|column| {
        let cells = below(column);
        let head = cells.slice(0, cells.len().min(1000));
        parse::values(&head).next().is_some() && are_numbers(&head)
    });
    let tops: Vec<_> = of_numbers.map(|column| column.cells.slice(0, 1)).collect();
    let is_word = |top: &StringViewArray| !are_numbers(top);
    let is_blank = |top: &StringViewArray| parse::values(top).next().is_none();
    let has_digit = |top: &StringViewArray| {
        parse::values(top).any(|text| text.starts_with(|c: char| c.is_ascii_digit()))
    };
    if tops.iter().any(is_word)
        && tops
            .iter()
            .all(|top| is_blank(top) || is_word(top) && !has_digit(top))
    {
        let place = grid.place(0);
        log::warn!(
            "{place} looks like a row of units. It is read as data, and makes columns of numbers text"
        );
    }
}

fn are_numbers(cells: &StringViewArray) -> bool {
    ['.', ',']
        .iter()
        .any(|mark| parse::numbers(cells, *mark).is_some())
}

fn ends_in_a_total(cells: &StringViewArray) -> bool {
    let mut upwards = cells.iter().rev();
    let last = upwards.next().flatten();
    last.is_some_and(|word| TOTALS.contains(&header::folded(word).as_str()))
        && upwards.all(|cell| cell != last)
}
