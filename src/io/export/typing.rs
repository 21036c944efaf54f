//! Gives each column the narrowest type that holds every one of its cells exactly. What is in doubt stays text.

use std::iter::zip;

use datafusion::arrow::array::{Array, ArrayRef, StringViewArray};
use datafusion::arrow::util::display::array_value_to_string;
use itertools::Itertools;
use rayon::prelude::*;

use super::header::{self, Declared, Role};
use super::json::Kinds;
use super::parse::{self, Misfit, Parsed};
use super::{ExportOptions, Grid, doubts, nested};
use crate::common::diagnostic::{Diagnostic, Result};
use crate::common::name;

/// A column before it has a type.
#[derive(Clone)]
pub(super) struct Column {
    pub header: String,
    pub cells: StringViewArray,
    json: Kinds,
    /// A colon in its header may come before a type.
    may_declare: bool,
}

/// One of two ways to write a number, or one of two ways to write a date.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Convention {
    DecimalPoint,
    DecimalComma,
    DayFirst,
    MonthFirst,
}

/// Which pair of conventions a column must choose from.
#[derive(Clone, Copy)]
enum Question {
    DecimalMark,
    DateOrder,
}

impl Question {
    fn answers(self) -> [Convention; 2] {
        match self {
            Self::DecimalMark => [Convention::DecimalPoint, Convention::DecimalComma],
            Self::DateOrder => [Convention::DayFirst, Convention::MonthFirst],
        }
    }

    /// What the user has said.
    fn answer_in(self, options: &ExportOptions) -> Option<Convention> {
        Some(match self {
            Self::DecimalMark if options.decimal? == ',' => Convention::DecimalComma,
            Self::DecimalMark => Convention::DecimalPoint,
            Self::DateOrder if options.day_first? => Convention::DayFirst,
            Self::DateOrder => Convention::MonthFirst,
        })
    }

    /// The error for a `cell` that can be read in both ways.
    fn ask(self, cell: &str) -> Diagnostic {
        let (doubt, hint) = match self {
            Self::DecimalMark => (
                "may be a fraction or a number of thousands",
                "name the decimal mark: `--data-option decimal=,` or `decimal=.`; in SQL, `OPTIONS (decimal ',')`",
            ),
            Self::DateOrder => (
                "may have the day or the month first",
                "say which: `--data-option date_order=dmy` or `mdy`; in SQL, `OPTIONS (date_order 'dmy')`",
            ),
        };
        Diagnostic::new(format!("cannot read {cell} {doubt}")).hint(hint)
    }
}

enum Typed {
    Settled(ArrayRef),
    /// Only this convention fits, which is evidence for the other columns.
    Telling(ArrayRef, Convention),
    /// The column as each of the question's answers reads it.
    Doubtful(Question, [ArrayRef; 2]),
}

/// Reads `cells` under both conventions. `None` if neither fits.
fn weigh(cells: &StringViewArray, question: Question) -> Option<Typed> {
    let read = |convention| match convention {
        Convention::DecimalPoint => parse::numbers(cells, '.'),
        Convention::DecimalComma => parse::numbers(cells, ','),
        Convention::DayFirst => parse::instants(cells, true, None).ok(),
        Convention::MonthFirst => parse::instants(cells, false, None).ok(),
    };
    let [first, second] = question.answers();
    match (read(first), read(second)) {
        (Some(a), Some(b)) if *a == *b => Some(Typed::Settled(a)),
        (Some(a), Some(b)) => Some(Typed::Doubtful(question, [a, b])),
        (Some(array), None) => Some(Typed::Telling(array, first)),
        (None, Some(array)) => Some(Typed::Telling(array, second)),
        (None, None) => None,
    }
}

impl Column {
    fn declaration(&self) -> Option<(&str, Declared, bool)> {
        header::declaration(&self.header).filter(|_| self.may_declare)
    }

    /// By what the header or the file's format says, and otherwise by the cells.
    fn typed(&self, grid: &Grid, options: &ExportOptions) -> Result<Typed, Misfit> {
        let cells = &self.cells;
        let role = header::role(&self.header);
        let is_label = role == Some(Role::Label) || header::folded(&self.header) == "labels";
        let is_key = role.is_some() || options.keys.contains(&self.header);
        if options
            .text
            .iter()
            .any(|name| header::is_named(&self.header, name))
        {
            return Ok(Typed::Settled(parse::texts(cells)));
        }
        let zone = header::option(&self.header, "timezone");
        let array = match self.declaration() {
            Some((_, kind, true)) => parse::lists(cells, options, |items| {
                parse::declared(items, kind, zone, options)
            })?,
            Some((_, kind, false)) => parse::declared(cells, kind, zone, options)?,
            None if self.json.lists || self.json.objects => {
                let nested = nested::column(cells, self.json, grid.depth, options);
                nested.unwrap_or_else(|| parse::texts(cells))
            }
            None if is_label => self.labels(options)?,
            None if header::folded(&self.header) == "label" => {
                return Ok(self.trimmed(options).infer());
            }
            None if is_key => self.keys(),
            None => return Ok(self.infer()),
        };
        Ok(Typed::Settled(array))
    }

    fn labels(&self, options: &ExportOptions) -> Parsed {
        let delimiter = parse::list_delimiter(options);
        if parse::values(&self.cells).any(|labels| labels.contains(delimiter)) {
            return parse::lists(&self.cells, options, |items| Ok(parse::texts(items)));
        }
        Ok(parse::texts(&self.trimmed(options).cells))
    }

    /// A stray space would take an element out of reach of the rules about its label.
    fn trimmed(&self, options: &ExportOptions) -> Self {
        let mut texts = self.cells.iter().flatten();
        let is_padded = options.trim.is_none() && texts.any(|text| text.trim().len() < text.len());
        let mut column = self.clone();
        if is_padded && !self.json.is_json() {
            column.cells = self.cells.iter().map(|cell| cell.map(str::trim)).collect();
        }
        column
    }

    /// Integers only if no key is lost, as `NA` would be.
    fn keys(&self) -> ArrayRef {
        let cells = &self.cells;
        match parse::integers(cells).or_else(|| parse::integers_written_as_floats(cells)) {
            Some(keys) if !self.json.texts && keys.null_count() == cells.null_count() => keys,
            _ => parse::texts(cells),
        }
    }

    fn infer(&self) -> Typed {
        let cells = &self.cells;
        if parse::values(cells).next().is_none() {
            return Typed::Settled(parse::texts(cells));
        }
        if !self.json.texts {
            if let Some(array) = parse::integers(cells).or_else(|| parse::booleans(cells)) {
                return Typed::Settled(array);
            }
            let numbers = if self.json.is_json() {
                parse::numbers(cells, '.').map(Typed::Settled)
            } else {
                weigh(cells, Question::DecimalMark)
            };
            if let Some(numbers) = numbers {
                return numbers;
            }
        }
        weigh(cells, Question::DateOrder)
            .unwrap_or_else(|| Typed::Settled(parse::times_or_texts(cells)))
    }

    /// `1.234` is a fraction in a file with commas between its fields, and `1,234` is one in a file with semicolons.
    fn usual_answer(&self, question: Question, grid: &Grid) -> Option<Convention> {
        let has_comma = parse::values(&self.cells).any(|text| text.contains(','));
        match (question, has_comma, grid.is_semicolon_separated) {
            (Question::DecimalMark, false, false) => Some(Convention::DecimalPoint),
            (Question::DecimalMark, true, true) => Some(Convention::DecimalComma),
            _ => None,
        }
    }

    pub fn cite(&self, grid: &Grid, row: usize) -> String {
        let (place, cell) = (grid.place(row), self.cells.value(row));
        format!("{place}: `{cell}` in column `{}`", self.header)
    }
}

/// Each of the columns that were taken from `grid`, with its name.
pub(super) fn columns(
    grid: &Grid,
    untyped: &[Column],
    options: &ExportOptions,
) -> Result<Vec<(String, ArrayRef)>> {
    let typed: Vec<Result<Typed, Misfit>> = untyped
        .par_iter()
        .map(|column| column.typed(grid, options))
        .collect();
    let evidence = typed
        .iter()
        .filter_map(|typed| match typed {
            Ok(Typed::Telling(_, convention)) => Some(*convention),
            _ => None,
        })
        .collect_vec();

    let mut columns: Vec<(String, ArrayRef)> = Vec::new();
    for (column, typed) in zip(untyped, typed) {
        let array = match typed {
            Ok(Typed::Settled(array) | Typed::Telling(array, _)) => array,
            Ok(Typed::Doubtful(question, [first, second])) => {
                let answers = question.answers();
                let in_evidence = answers
                    .into_iter()
                    .filter(|answer| evidence.contains(answer));
                let answer = question
                    .answer_in(options)
                    .or(in_evidence.exactly_one().ok())
                    .or_else(|| column.usual_answer(question, grid));
                match answer {
                    Some(answer) if answer == answers[0] => first,
                    Some(_) => second,
                    None => {
                        let row = first_difference(&first, &second);
                        return question.ask(&column.cite(grid, row)).err();
                    }
                }
            }
            Err(Misfit(row)) => {
                let cell = column.cite(grid, row);
                let message =
                    format!("cannot read {cell} is not clearly of the type that the header gives");
                return Diagnostic::new(message).err();
            }
        };
        let declared = column.declaration().map(|(property, ..)| property);
        if declared.is_none() && !column.json.is_json() {
            doubts::warn_of_two_spellings(grid, column, &array);
        }
        let mut wanted = declared.unwrap_or(&column.header).to_string();
        if options.colons_in_names {
            wanted = wanted.replace("\\:", ":");
        }
        let is_taken = |name: &str| columns.iter().any(|(taken, _)| taken == name);
        columns.push((name::fresh(&wanted, is_taken), array));
    }
    Ok(columns)
}

/// Leaves out the columns that the header says to ignore, and those with neither a name nor a cell.
pub(super) fn take_columns(grid: &mut Grid, options: &ExportOptions) -> Vec<Column> {
    let mut columns = Vec::new();
    let may_declare = !options.colons_in_names || header::declares_types(grid.columns.keys());
    for (at, (header, mut cells)) in std::mem::take(&mut grid.columns).into_iter().enumerate() {
        let is_ignored = matches!(
            header::declaration(&header),
            Some((_, Declared::Ignored, _))
        );
        if is_ignored || cells.rows == 0 && header == header::unnamed(at) {
            continue;
        }
        for _ in cells.rows..grid.lines.len() {
            cells.texts.append_null();
        }
        columns.push(Column {
            header,
            cells: cells.texts.finish(),
            json: cells.json,
            may_declare,
        });
    }
    columns
}

/// The first row in which two readings differ. An integer and an equal float do not.
fn first_difference(a: &ArrayRef, b: &ArrayRef) -> usize {
    let shown = |array: &ArrayRef, row: usize| {
        let text = array_value_to_string(array, row).ok()?;
        Some(text.trim_end_matches(".0").to_string())
    };
    let differs = |row: &usize| shown(a, *row) != shown(b, *row);
    (0..a.len()).find(differs).unwrap_or_default()
}
