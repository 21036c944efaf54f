//! Finds the separator and the header of a delimited file, and cuts it into cells.
//!
//! The `csv` crate is not used because it reads an unclosed quote to the end of the file without a word, and does not
//! say whether a field was quoted, which is what tells padding from data.

use std::borrow::Cow;

use itertools::Itertools;

use super::{ExportOptions, Grid, Sniffed, TRIPLE, header};
use crate::common::diagnostic::{Diagnostic, Result};

const DELIMITERS: [u8; 4] = [b',', b'\t', b';', b'|'];
/// How far down the header may stand.
const HEAD_ROWS: usize = 50;

#[derive(Clone)]
struct Field<'a> {
    text: Cow<'a, str>,
    is_quoted: bool,
}

#[derive(Clone)]
struct Records<'a> {
    rest: &'a str,
    delimiter: u8,
    /// Of the start of `rest`.
    line: u32,
}

impl<'a> Records<'a> {
    /// Reads the next row that is not blank into `fields`, and returns its line. The error is the line of a quote that
    /// does not close.
    fn next(&mut self, fields: &mut Vec<Field<'a>>) -> Result<Option<u32>, u32> {
        while !self.rest.is_empty() {
            let line = self.line;
            fields.clear();
            loop {
                fields.push(self.field().ok_or(self.line)?);
                let end = self.rest.bytes().next();
                self.rest = &self.rest[if self.rest.starts_with("\r\n") {
                    2
                } else {
                    usize::from(end.is_some())
                }..];
                if end != Some(self.delimiter) {
                    break;
                }
            }
            self.line += 1;
            if fields.iter().any(|field| !field.text.trim().is_empty()) {
                return Ok(Some(line));
            }
        }
        Ok(None)
    }

    fn field(&mut self) -> Option<Field<'a>> {
        let (delimiter, whole) = (self.delimiter, self.rest);
        let length = |text: &str| {
            text.bytes()
                .position(|byte| byte == delimiter || byte == b'\n' || byte == b'\r')
                .unwrap_or(text.len())
        };
        let plain = Field {
            text: whole[..length(whole)].into(),
            is_quoted: false,
        };
        self.rest = &whole[plain.text.len()..];
        let Some(inside) = whole.trim_start_matches(' ').strip_prefix('"') else {
            return Some(plain);
        };
        let mut end = inside.find('"')?;
        // A quote is doubled; or, by some writers, escaped.
        let is_last = |end: usize| {
            inside[end + 1..][..length(&inside[end + 1..])]
                .trim()
                .is_empty()
        };
        let mut escapes = false;
        loop {
            let skip = match () {
                () if inside[..end].ends_with('\\')
                    && (escapes || !is_last(end) && !inside[end..].starts_with("\"\"")) =>
                {
                    escapes = true;
                    1
                }
                () if inside[end..].starts_with("\"\"") => 2,
                () => break,
            };
            end += skip + inside[end + skip..].find('"')?;
        }
        let text = &inside[..end];
        if !is_last(end) {
            // `"Ace" Hardware` is a field that merely starts with a quote.
            return (!text.contains(['\n', '\r'])).then_some(plain);
        }
        self.line += text.matches('\n').count() as u32;
        self.rest = &inside[end + 1..][length(&inside[end + 1..])..];
        let unescaped = || {
            text.replace(if escapes { "\\\"" } else { "\"\"" }, "\"")
                .replace("\r\n", "\n")
        };
        Some(Field {
            text: if text.contains(['"', '\r']) {
                unescaped().into()
            } else {
                text.into()
            },
            is_quoted: true,
        })
    }

    /// The first rows, each with the reader as it stands after it.
    fn head(mut self, count: usize) -> Vec<(Vec<Field<'a>>, Self)> {
        let row = || {
            let mut fields = Vec::new();
            self.next(&mut fields).ok()??;
            Some((fields, self.clone()))
        };
        std::iter::from_fn(row).take(count).collect()
    }
}

fn filled(fields: &[Field]) -> usize {
    fields
        .iter()
        .filter(|field| !field.text.trim().is_empty())
        .count()
}

/// The header, and the reader after it. Of the separators, that which makes a header and even rows wins.
fn find_header<'a>(
    text: &'a str,
    options: &ExportOptions,
) -> Option<(Vec<Field<'a>>, Records<'a>)> {
    let hint = text
        .trim_start_matches('"')
        .strip_prefix("sep=")
        .and_then(|rest| rest.bytes().next())
        .filter(u8::is_ascii);
    let delimiters = options
        .delimiter
        .or(hint)
        .map_or(DELIMITERS.to_vec(), |only| vec![only]);
    let candidates = delimiters.into_iter().rev().filter_map(|delimiter| {
        let rows = Records {
            rest: text,
            delimiter,
            line: 1,
        }
        .head(HEAD_ROWS)
        .into_iter()
        .skip(usize::from(hint.is_some()))
        .collect_vec();
        let usual = rows
            .iter()
            .map(|(fields, _)| fields.len())
            .counts()
            .into_iter()
            .max_by_key(|&(width, count)| (count, width))?
            .0;
        // A title is narrower than the table under it, or has empty cells.
        let is_telling = |fields: &[Field]| {
            filled(fields) >= usual.min(2)
                && fields.iter().any(|field| header::is_telling(&field.text))
        };
        let telling = rows
            .iter()
            .position(|(fields, _)| is_telling(fields) && !fields[0].text.starts_with("# "));
        let at = telling
            .or_else(|| {
                rows.iter()
                    .position(|(fields, _)| fields.len() >= usual && 2 * filled(fields) > usual)
            })
            .unwrap_or(0);
        let width = rows[at].0.len();
        let even = rows[at..]
            .iter()
            .filter(|(fields, _)| fields.len() == width)
            .count();
        Some((
            (
                width > 1 && 2 * even > rows.len() - at,
                telling.is_some(),
                width > 1,
                10 * even / (rows.len() - at),
                width,
            ),
            rows[at].clone(),
        ))
    });
    candidates
        .max_by_key(|(score, _)| *score)
        .map(|(_, found)| found)
}

/// The reader for a file all of whose first rows have three fields.
fn find_triples<'a>(text: &'a str, options: &ExportOptions) -> Option<Records<'a>> {
    let delimiters = options
        .delimiter
        .map_or(vec![b'\t', b',', b';', b'|', b' '], |only| vec![only]);
    let share = |records: &Records| {
        let rows = records.clone().head(HEAD_ROWS);
        rows.iter().filter(|(fields, _)| fields.len() == 3).count() as f64 / rows.len() as f64
    };
    delimiters
        .into_iter()
        .map(|delimiter| Records {
            rest: text,
            delimiter,
            line: 1,
        })
        .find(|records| share(records) > 0.6)
}

pub(super) fn sniff(text: &str, options: &ExportOptions) -> Sniffed {
    let columns = find_header(text, options)
        .map(|(fields, _)| header::names(fields.iter().map(|field| field.text.as_ref())));
    // The words of a header would not come again further down.
    let rows = find_triples(text, options)
        .map(|records| records.head(100_000))
        .unwrap_or_default();
    let looks_like_triples = rows.split_first().is_some_and(|((first, records), rest)| {
        let recurs = rest
            .iter()
            .flat_map(|(fields, _)| fields)
            .any(|field| first.iter().any(|own| own.text == field.text));
        recurs || rest.len() < 3 && records.delimiter == b'\t'
    });
    Sniffed {
        columns: columns.unwrap_or_default(),
        looks_like_triples,
    }
}

pub(super) fn read(
    grid: &mut Grid,
    text: &str,
    separate_header: Option<&str>,
    options: &ExportOptions,
) -> Result<()> {
    let file = grid
        .files
        .last()
        .map(|(_, name)| name.clone())
        .unwrap_or_default();
    let refuse = |line: u32, cause: String, hint: &str| {
        Diagnostic::new(format!("cannot read `{file}`, line {line}: {cause}"))
            .hint(hint)
            .err()
    };
    let found = match separate_header {
        _ if options.triples => {
            let records = find_triples(text, options).unwrap_or(Records {
                rest: text,
                delimiter: b'\t',
                line: 1,
            });
            Some((
                TRIPLE
                    .map(|name| Field {
                        text: name.into(),
                        is_quoted: false,
                    })
                    .to_vec(),
                records,
            ))
        }
        Some(header) => find_header(header, options).map(|(fields, records)| {
            (
                fields,
                Records {
                    rest: text,
                    line: 1,
                    ..records
                },
            )
        }),
        None => find_header(text, options),
    };
    let Some((header, mut records)) = found else {
        return if text.trim().is_empty() {
            Ok(())
        } else {
            refuse(
                1,
                "there is no header".into(),
                "the first row must name the columns",
            )
        };
    };
    grid.is_semicolon_separated |= records.delimiter == b';';
    let columns = header::names(header.iter().map(|field| field.text.as_ref()))
        .iter()
        .map(|name| grid.column(name))
        .collect_vec();
    let named = header
        .iter()
        .rposition(|field| !field.text.trim().is_empty())
        .map_or(0, |last| last + 1);

    let mut fields = Vec::new();
    loop {
        let line = match records.next(&mut fields) {
            Ok(Some(line)) => line,
            Ok(None) => return Ok(()),
            Err(line) => {
                return refuse(
                    line,
                    "a quote opens and does not close".into(),
                    "a quote inside a field is written twice",
                );
            }
        };
        // Files that were joined repeat their header.
        if fields.len() >= named
            && fields
                .iter()
                .zip(&header)
                .all(|(field, name)| field.text.trim() == name.text.trim())
        {
            continue;
        }
        if fields.len() < named
            || filled(&fields[named.min(fields.len())..]) > 0 && fields.len() != header.len()
        {
            if fields[0].text.starts_with('#') {
                continue;
            }
            let cause = format!(
                "it has {} field(s), and the header has {named}",
                fields.len()
            );
            return refuse(
                line,
                cause,
                &format!(
                    "a field that holds {:?} needs double quotes around it",
                    char::from(records.delimiter)
                ),
            );
        }
        grid.lines.push(line);
        for (field, &column) in fields.iter().zip(&columns) {
            let text = if field.is_quoted {
                field.text.as_ref()
            } else {
                field.text.trim()
            };
            if !text.is_empty() && text != "\\N" {
                grid.set(column, text);
            }
        }
    }
}
