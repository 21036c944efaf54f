//! Gives each column the narrowest type that holds every one of its cells exactly. What is in doubt stays text.

use std::iter::zip;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, StringViewArray};
use datafusion::arrow::datatypes::DataType;
use datafusion::arrow::util::display::array_value_to_string;
use itertools::Itertools;
use rayon::prelude::*;

use super::grid::Grid;
use super::header::{self, Declared, Role};
use super::json::Kinds;
use super::pieces::{At, Fit, Pieces};
use super::{ExportOptions, doubts, forms, lists, nested, parse};
use crate::common::diagnostic::{Diagnostic, Result};
use crate::common::name;

/// A column before it has a type.
pub(super) struct Column {
    pub header: String,
    pub cells: Pieces,
    json: Kinds,
    declaration: Option<Declaration>,
    /// The table has a column such as `:ID` or `~from`.
    is_for_a_loader: bool,
}

/// What a file says of a column.
struct Declaration {
    name: String,
    kind: Declared,
    is_list: bool,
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
    Settled(Pieces),
    /// Only this convention fits, which is evidence for the other columns.
    Telling(Pieces, Convention),
    /// The column as each of the question's answers reads it.
    Doubtful(Question, [Pieces; 2]),
    /// A cell that is not of the declared type.
    Misfit(At),
}

/// Reads `cells` under both conventions. `None` if neither fits.
fn weigh(cells: &Pieces, question: Question) -> Result<Option<Typed>> {
    let read = |convention| match convention {
        Convention::DecimalPoint => forms::numbers(cells, '.'),
        Convention::DecimalComma => forms::numbers(cells, ','),
        Convention::DayFirst => forms::instants(cells, true, None).map(Fit::ok),
        Convention::MonthFirst => forms::instants(cells, false, None).map(Fit::ok),
    };
    let [first, second] = question.answers();
    Ok(match (read(first)?, read(second)?) {
        (Some(a), Some(b)) => match a.find_beside(&b, |a, b| (a != b).then_some(0))? {
            None => Some(Typed::Settled(a)),
            Some(_) => Some(Typed::Doubtful(question, [a, b])),
        },
        (Some(column), None) => Some(Typed::Telling(column, first)),
        (None, Some(column)) => Some(Typed::Telling(column, second)),
        (None, None) => None,
    })
}

impl Column {
    /// By what the header or the file's format says, and otherwise by the cells.
    fn typed(&self, grid: &Grid, options: &ExportOptions) -> Result<Typed> {
        let cells = &self.cells;
        let role = header::role(&self.header);
        let is_label = role == Some(Role::Label) || header::folded(&self.header) == "labels";
        let is_key = role.is_some() || options.keys.contains(&self.header);
        let mut texts = options.text.iter();
        if texts.any(|name| header::is_named(&self.header, name)) {
            return Ok(Typed::Settled(cells.clone()));
        }
        let fit = match &self.declaration {
            Some(declaration) => self.as_declared(declaration, grid, options)?,
            None if self.json.lists || self.json.objects => {
                let nested = nested::column(cells, self.json, grid.depth, options)?;
                Ok(nested.unwrap_or_else(|| cells.clone()))
            }
            None if is_label => self.labels(options)?,
            None if header::folded(&self.header) == "label" => {
                return self.infer(&self.trimmed(options)?);
            }
            None if is_key => Ok(self.keys()?),
            None => return self.infer(cells),
        };
        Ok(fit.map_or_else(Typed::Misfit, Typed::Settled))
    }

    fn as_declared(
        &self,
        declaration: &Declaration,
        grid: &Grid,
        options: &ExportOptions,
    ) -> Result<Fit> {
        let zone = header::option(&self.header, "timezone");
        let read = |form: &dyn Fn(&Pieces) -> Result<Fit>| match declaration.is_list {
            true => lists::delimited(&self.cells, options, form),
            false => form(&self.cells),
        };
        match read(&|cells| forms::declared(cells, declaration.kind, zone, options))? {
            Err(at) if declaration.kind == Declared::Boolean && self.is_for_a_loader => {
                log::warn!(
                    "{} is no boolean. Such words are read as false, as neo4j-admin and Neptune do. The option `text={}` keeps them",
                    self.cite(grid, at)?,
                    declaration.name
                );
                read(&forms::lenient_booleans)
            }
            fit => Ok(fit),
        }
    }

    fn labels(&self, options: &ExportOptions) -> Result<Fit> {
        let delimiter = lists::delimiter(options);
        let has_several = |cells: &_| parse::values(cells).any(|labels| labels.contains(delimiter));
        if self.cells.any(has_several)? {
            return lists::delimited(&self.cells, options, |items| Ok(Ok(items.clone())));
        }
        self.trimmed(options).map(Ok)
    }

    /// A stray space would take an element out of reach of the rules about its label.
    fn trimmed(&self, options: &ExportOptions) -> Result<Pieces> {
        let is_padded = |cells: &StringViewArray| {
            let mut texts = cells.iter().flatten();
            texts.any(|text| text.trim().len() < text.len())
        };
        if options.trim.is_some() || self.json.is_json() || !self.cells.any(is_padded)? {
            return Ok(self.cells.clone());
        }
        self.cells.alike(DataType::Utf8View, |piece| {
            let cells = self.cells.cells(piece)?;
            let trimmed: StringViewArray = cells.iter().map(|cell| cell.map(str::trim)).collect();
            Ok(Arc::new(trimmed))
        })
    }

    /// Integers only if no key is lost, as `NA` would be.
    fn keys(&self) -> Result<Pieces> {
        let cells = &self.cells;
        if self.json.texts {
            return Ok(cells.clone());
        }
        let integers = match forms::integers(cells)? {
            None => forms::integers_written_as_floats(cells)?,
            plain => plain,
        };
        let whole = integers.filter(|keys| keys.null_count() == cells.null_count());
        Ok(whole.unwrap_or_else(|| cells.clone()))
    }

    fn infer(&self, cells: &Pieces) -> Result<Typed> {
        if !cells.any(|cells| parse::values(cells).next().is_some())? {
            return Ok(Typed::Settled(cells.clone()));
        }
        if !self.json.texts {
            for form in [forms::integers, forms::booleans] {
                if let Some(column) = form(cells)? {
                    return Ok(Typed::Settled(column));
                }
            }
            let numbers = if self.json.is_json() {
                forms::numbers(cells, '.')?.map(Typed::Settled)
            } else {
                weigh(cells, Question::DecimalMark)?
            };
            if let Some(numbers) = numbers {
                return Ok(numbers);
            }
        }
        match weigh(cells, Question::DateOrder)? {
            Some(instants) => Ok(instants),
            None => forms::times_or_texts(cells).map(Typed::Settled),
        }
    }

    /// `1.234` is a fraction in a file with commas between its fields, and `1,234` is one in a file with semicolons.
    fn usual_answer(&self, question: Question, grid: &Grid) -> Result<Option<Convention>> {
        let has_comma = |cells: &_| parse::values(cells).any(|text| text.contains(','));
        let has_comma = self.cells.any(has_comma)?;
        Ok(match (question, has_comma, grid.is_semicolon_separated) {
            (Question::DecimalMark, false, false) => Some(Convention::DecimalPoint),
            (Question::DecimalMark, true, true) => Some(Convention::DecimalComma),
            _ => None,
        })
    }

    /// Decides a doubt by the options, by the `evidence` of other columns, or by what is usual.
    fn settle(
        &self,
        typed: Typed,
        evidence: &[Convention],
        grid: &Grid,
        options: &ExportOptions,
    ) -> Result<Pieces> {
        let (question, [first, second]) = match typed {
            Typed::Settled(column) | Typed::Telling(column, _) => return Ok(column),
            Typed::Doubtful(question, readings) => (question, readings),
            Typed::Misfit(at) => {
                let cell = self.cite(grid, at)?;
                let is_in_header = header::declaration(&self.header).is_some();
                let source = if is_in_header {
                    "the header"
                } else {
                    "its `<key>`"
                };
                let message =
                    format!("cannot read {cell} is not clearly of the type that {source} gives");
                return Diagnostic::new(message).err();
            }
        };
        let answers = question.answers();
        let in_evidence = answers
            .into_iter()
            .filter(|answer| evidence.contains(answer));
        let answer = question
            .answer_in(options)
            .or(in_evidence.exactly_one().ok())
            .or(self.usual_answer(question, grid)?);
        match answer {
            Some(answer) if answer == answers[0] => Ok(first),
            Some(_) => Ok(second),
            None => {
                let at = first.find_beside(&second, first_difference)?;
                question
                    .ask(&self.cite(grid, at.unwrap_or_default())?)
                    .err()
            }
        }
    }

    pub fn cite(&self, grid: &Grid, at: At) -> Result<String> {
        let (place, cell) = (grid.place(at)?, self.cells.cell(at)?);
        Ok(format!("{place}: `{cell}` in column `{}`", self.header))
    }
}

/// Each of the columns that were taken from `grid`, with its name.
pub(super) fn columns(
    grid: &Grid,
    untyped: Vec<Column>,
    options: &ExportOptions,
) -> Result<Vec<(String, Pieces)>> {
    let typed = untyped.par_iter().map(|column| column.typed(grid, options));
    let typed: Vec<Typed> = typed.collect::<Result<_>>()?;
    let evidence = typed
        .iter()
        .filter_map(|typed| match typed {
            Typed::Telling(_, convention) => Some(*convention),
            _ => None,
        })
        .collect_vec();

    let mut columns: Vec<(String, Pieces)> = Vec::new();
    for (column, typed) in zip(untyped, typed) {
        let values = column.settle(typed, &evidence, grid, options)?;
        if column.declaration.is_none() && !column.json.is_json() {
            doubts::warn_of_two_spellings(grid, &column, &values)?;
        }
        let mut wanted = column
            .declaration
            .map_or(column.header, |declared| declared.name);
        if options.colons_in_names {
            wanted = wanted.replace("\\:", ":");
        }
        let is_taken = |name: &str| columns.iter().any(|(taken, _)| taken == name);
        columns.push((name::fresh(&wanted, is_taken), values));
    }
    Ok(columns)
}

/// Leaves out the columns that the header says to ignore, and those with neither a name nor a cell.
pub(super) fn take_columns(grid: &mut Grid, options: &ExportOptions) -> Result<Vec<Column>> {
    let mut columns = Vec::new();
    let may_declare = !options.colons_in_names || header::declares_types(grid.columns.keys());
    let has_roles = grid.columns.keys().any(|name| header::role(name).is_some());
    for (at, (header, column)) in std::mem::take(&mut grid.columns).into_iter().enumerate() {
        let in_header = header::declaration(&header);
        let is_ignored = matches!(in_header, Some((_, Declared::Ignored, _)));
        if is_ignored || column.is_empty() && header == header::unnamed(at) {
            continue;
        }
        let in_file = column.declared.map(|kind| (header.as_str(), kind, false));
        let declaration = in_file.or(in_header.filter(|_| may_declare));
        columns.push(Column {
            declaration: declaration.map(|(name, kind, is_list)| Declaration {
                name: name.into(),
                kind,
                is_list,
            }),
            is_for_a_loader: has_roles && column.declared.is_none(),
            json: column.json,
            cells: grid.cells(column)?,
            header,
        });
    }
    Ok(columns)
}

/// The first row in which two readings differ. An integer and an equal float do not.
fn first_difference(a: &ArrayRef, b: &ArrayRef) -> Option<usize> {
    let shown = |array: &ArrayRef, row: usize| {
        let text = array_value_to_string(array, row).ok()?;
        Some(text.trim_end_matches(".0").to_string())
    };
    (0..a.len()).find(|&row| shown(a, row) != shown(b, row))
}
