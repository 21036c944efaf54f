//! Finds the separator and the header of a delimited file, and reads its cells.

use std::iter::zip;

use itertools::Itertools;

use super::records::{Field, Records, Row, UnclosedQuote};
use super::{ExportOptions, Grid, Sniffed, TRIPLE, dialect, header};
use crate::common::diagnostic::{Diagnostic, Result};

const DELIMITERS: [u8; 4] = [b',', b'\t', b';', b'|'];
const TRIPLE_DELIMITERS: [u8; 5] = [b'\t', b',', b';', b'|', b' '];
/// How far down the header may stand.
const HEAD_ROWS: usize = 50;

fn filled(fields: &[Field]) -> usize {
    fields.iter().filter(|field| field.is_filled()).count()
}

fn column_names(header: &[Field]) -> Vec<String> {
    header::names(header.iter().map(|field| field.text.as_ref()))
}

/// How well a delimiter cuts a file into a table. Earlier fields weigh more.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Fit {
    /// There are several columns, and most rows are as wide as the header.
    is_table: bool,
    /// The header has a name such as `id`.
    has_telling_header: bool,
    has_several_columns: bool,
    tenths_as_wide_as_header: usize,
    width: usize,
}

/// Of the delimiters, that which makes a header and even rows wins.
fn find_header<'a>(text: &'a str, options: &ExportOptions) -> Option<(Fit, Row<'a>)> {
    // Excel's first line `sep=;`.
    let stated = text
        .trim_start_matches('"')
        .strip_prefix("sep=")
        .and_then(|rest| rest.bytes().next())
        .filter(u8::is_ascii);
    let delimiters = match options.delimiter.or(stated) {
        Some(only) => vec![only],
        None => DELIMITERS.to_vec(),
    };
    // Of equal fits `max_by_key` takes the last, and the first delimiter is the most usual.
    let candidates = delimiters.into_iter().rev().filter_map(|delimiter| {
        let rows = Records::new(text, delimiter, options).head(HEAD_ROWS);
        let below_statement = rows.get(usize::from(stated.is_some())..)?;
        header_among(below_statement, options)
    });
    candidates.max_by_key(|(fit, _)| *fit)
}

/// A title above the header is narrower than the table, or has empty cells.
fn header_among<'a>(rows: &[Row<'a>], options: &ExportOptions) -> Option<(Fit, Row<'a>)> {
    let widths = rows.iter().map(|row| row.fields.len()).counts();
    let (usual_width, _) = widths
        .into_iter()
        .max_by_key(|&(width, count)| (count, width))?;
    let is_telling = |Row { fields, .. }: &Row| {
        filled(fields) >= usual_width.min(2)
            && fields.iter().any(|field| header::is_telling(&field.text))
            && !fields[0].text.starts_with("# ")
    };
    let is_full =
        |Row { fields, .. }: &Row| fields.len() >= usual_width && 2 * filled(fields) > usual_width;
    let telling = rows.iter().position(is_telling);
    let start = telling
        .or_else(|| rows.iter().position(is_full))
        .filter(|_| options.has_header.is_none())
        .unwrap_or(0);

    let table = &rows[start..];
    let width = table[0].fields.len();
    let as_wide = table.iter().filter(|row| row.fields.len() == width).count();
    let fit = Fit {
        is_table: width > 1 && 2 * as_wide > table.len(),
        has_telling_header: telling.is_some(),
        has_several_columns: width > 1,
        tenths_as_wide_as_header: 10 * as_wide / table.len(),
        width,
    };
    Some((fit, table[0].clone()))
}

/// The reader for a file most of whose first rows have three fields.
fn find_triples<'a>(text: &'a str, options: &ExportOptions) -> Option<Records<'a>> {
    let delimiters = match options.delimiter {
        Some(only) => vec![only],
        None => TRIPLE_DELIMITERS.to_vec(),
    };
    let share_of_triples = |records: &Records| {
        let rows = records.clone().head(HEAD_ROWS);
        let triples = rows.iter().filter(|row| row.fields.len() == 3);
        triples.count() as f64 / rows.len() as f64
    };
    delimiters
        .into_iter()
        .map(|delimiter| Records::new(text, delimiter, options))
        .find(|records| share_of_triples(records) > 0.6)
}

/// Whether the file is three columns without a header, whose words would not come again further down.
fn looks_like_triples(text: &str, options: &ExportOptions) -> bool {
    let Some(records) = find_triples(text, options) else {
        return false;
    };
    let has_tabs = records.delimiter == b'\t';
    let rows = records.head(100_000);
    let Some((first, others)) = rows.split_first() else {
        return false;
    };
    let is_in_first_row = |field: &Field| first.fields.iter().any(|word| word.text == field.text);
    let recurs = others
        .iter()
        .flat_map(|row| &row.fields)
        .any(is_in_first_row);
    recurs || others.len() < 3 && has_tabs
}

pub(super) fn sniff(text: &str, options: &ExportOptions) -> Sniffed {
    let is_said_to_be_triples = options.triples || options.triple_order.is_some();
    let has_named_columns = options.has_header == Some(true) || !options.columns.is_empty();
    let Some((fit, header)) = find_header(text, options) else {
        return Sniffed::default();
    };
    Sniffed {
        columns: if is_said_to_be_triples {
            vec![]
        } else {
            names(&header.fields, options)
        },
        looks_like_triples: is_said_to_be_triples
            || !has_named_columns && looks_like_triples(text, options),
        looks_like_a_table: fit.is_table
            && fit.tenths_as_wide_as_header >= 9
            && !header.rest.head(1).is_empty(),
    }
}

/// The names of the columns of a file whose first row is `first`.
fn names(first: &[Field], options: &ExportOptions) -> Vec<String> {
    if !options.columns.is_empty() {
        header::names(options.columns.iter().map(String::as_str))
    } else if options.has_header == Some(false) && options.header.is_none() {
        (0..first.len()).map(header::unnamed).collect()
    } else {
        column_names(first)
    }
}

/// A file whose rows are about to be read.
struct Opened<'a> {
    names: Vec<String>,
    /// As it is written, if there is one.
    header: Vec<Field<'a>>,
    records: Records<'a>,
}

fn open<'a>(
    text: &'a str,
    separate_header: Option<&'a str>,
    options: &ExportOptions,
) -> Option<Opened<'a>> {
    if options.triples {
        let names = options
            .triple_order
            .unwrap_or([0, 1, 2])
            .map(|place| TRIPLE[place]);
        return Some(Opened {
            names: names.map(String::from).to_vec(),
            header: names.map(Field::plain).to_vec(),
            records: find_triples(text, options).unwrap_or(Records::new(text, b'\t', options)),
        });
    }
    let (_, Row { fields, rest }) = find_header(separate_header.unwrap_or(text), options)?;
    let from_the_start = Records::new(text, rest.delimiter, options);
    let names = names(&fields, options);
    let (header, records) = match (separate_header, options.has_header) {
        (Some(_), _) => (fields, from_the_start),
        (None, Some(false)) => (vec![], from_the_start),
        (None, _) => (fields, rest),
    };
    Some(Opened {
        names,
        header,
        records,
    })
}

pub(super) fn read(
    grid: &mut Grid,
    text: &str,
    separate_header: Option<&str>,
    options: &ExportOptions,
) -> Result<()> {
    let file = grid.current_file();
    let refuse = |line: u32, cause: &str, hint: &str| {
        Diagnostic::new(format!("cannot read `{file}`, line {line}: {cause}"))
            .hint(hint)
            .err()
    };
    let Some(Opened {
        names,
        header,
        records,
    }) = open(text, separate_header, options)
    else {
        if text.trim().is_empty() {
            return Ok(());
        }
        return refuse(
            1,
            "there is no header",
            "the first row must name the columns",
        );
    };
    grid.is_semicolon_separated |= records.delimiter == b';';
    let mut records = dialect::with_fitting_quotes(records, names.len(), options);
    let trims = options
        .trim
        .unwrap_or_else(|| dialect::is_laid_out(&header, &records));
    let columns = names.iter().map(|name| grid.column(name)).collect_vec();
    // A header may end in empty fields, which the rows need not have.
    let named = match header.iter().rposition(Field::is_filled) {
        Some(last) if options.columns.is_empty() => last + 1,
        _ => names.len(),
    };

    let mut fields = Vec::new();
    loop {
        let line = match records.next(&mut fields) {
            Ok(Some(line)) => line,
            Ok(None) => return Ok(()),
            Err(UnclosedQuote { line }) => {
                let hint = "a quote inside a field is written twice. If not here, give the option `escape=\\` or `quote=none`";
                return refuse(line, "a quote opens and does not close", hint);
            }
        };
        let fits =
            fields.len() == names.len() || fields.len() >= named && filled(&fields[named..]) == 0;
        // Files that were joined repeat their header.
        let is_header = !header.is_empty()
            && fields.len() >= named
            && zip(&fields, &header).all(|(field, name)| field.text.trim() == name.text.trim());
        let is_comment = !fits && fields[0].text.starts_with('#');
        if is_header || is_comment {
            continue;
        }
        let is_short = fields.len() < named;
        if !(fits || is_short && options.pads_short_rows) {
            let cause = format!(
                "it has {} field(s), and the header has {named}",
                fields.len()
            );
            let delimiter = char::from(records.delimiter);
            let hint = if is_short {
                "if the last fields of a row may be left out, give the option `short_rows=pad`"
                    .into()
            } else {
                format!("a field that holds {delimiter:?} needs double quotes around it")
            };
            return refuse(line, &cause, &hint);
        }
        grid.lines.push(line);
        for (field, &column) in zip(&fields, &columns) {
            let trimmed = field.text.trim();
            let is_padding =
                !field.is_quoted && (trims || trimmed.is_empty() && options.trim.is_none());
            let text = if is_padding { trimmed } else { &field.text };
            if !text.is_empty() && !options.is_null(text) {
                grid.set(column, text);
            }
        }
    }
}
