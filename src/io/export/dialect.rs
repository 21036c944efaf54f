//! Finds how a delimited file quotes and pads its fields, from all that it holds.

use itertools::Itertools;

use super::Input;
use super::records::{Escape, Field, Records};
use crate::common::diagnostic::Result;
use crate::io::text::{Fed, Part, after_last_line};

/// So many rows decide whether a file is laid out with spaces.
const ROWS_FOR_PADDING: usize = 1000;

/// How a reader gets through the rest of a file.
#[derive(PartialEq)]
enum Outcome {
    /// Every row has the header's width, on one line.
    Even,
    /// Every row has that width, and some field has a line break.
    EvenWithLineBreaks,
    Ragged,
}

/// The rows begin at the byte `start`.
fn outcome(input: &Input, start: usize, dialect: &Records, width: usize) -> Result<Outcome> {
    let mut outcome = Outcome::Even;
    let read_part = |part: Part| {
        let (mut records, mut fields) = (dialect.over(part.text), Vec::new());
        let has_line_break = |field: &Field| field.is_quoted && field.text.contains('\n');
        while outcome != Outcome::Ragged {
            let used = part.text.len() - records.rest.len();
            match records.next(&mut fields) {
                Ok(None) => break,
                Err(_) if !part.is_last => return Ok(used),
                Ok(Some(_)) if fields.len() == width => {
                    if fields.iter().any(has_line_break) {
                        outcome = Outcome::EvenWithLineBreaks;
                    }
                }
                Ok(Some(_)) | Err(_) => outcome = Outcome::Ragged,
            }
        }
        Ok(part.text.len())
    };
    let fed = input
        .text
        .feed(start, input.chunk_bytes, after_last_line, read_part)?;
    Ok(match fed {
        Fed::Whole => outcome,
        Fed::RowTooLong => Outcome::Ragged,
    })
}

/// `records`, or a reader with other quotes if only that makes rows of `width` fields from the byte `start` on.
pub(super) fn with_fitting_quotes<'a>(
    input: &Input,
    start: usize,
    records: Records<'a>,
    width: usize,
) -> Result<Records<'a>> {
    let (quotes, options) = (input.text.quotes, input.options);
    let may_escape = options.escape.is_none() && quotes.after_backslash;
    // Text between tabs has no need of quotes, and many writers use none.
    let may_lack_quotes =
        options.quote.is_none() && records.delimiter == b'\t' && width > 1 && quotes.any;
    if !may_escape && !may_lack_quotes {
        return Ok(records);
    }
    let outcome_of = |dialect: &Records| outcome(input, start, dialect, width);
    let usual = outcome_of(&records)?;
    let (mut escaping, mut unquoted) = (records.clone(), records.clone());
    escaping.escape = Some(Escape::Backslash);
    unquoted.quote = None;
    if usual == Outcome::Ragged && may_escape && outcome_of(&escaping)? != Outcome::Ragged {
        return Ok(escaping);
    }
    if usual == Outcome::Even || !may_lack_quotes || outcome_of(&unquoted)? != Outcome::Even {
        return Ok(records);
    }
    if usual == Outcome::EvenWithLineBreaks {
        // Only a writer that quotes doubles a quote.
        if quotes.doubled {
            return Ok(records);
        }
        log::warn!(
            "`{}` is read as if a quote were any other character. If its quotes hold line breaks, give the option `quote=\"`",
            input.text.name
        );
    }
    Ok(unquoted)
}

/// Whether the spaces around fields are the file's layout, as in `1, Ann, Rome` or in columns that line up.
pub(super) fn is_laid_out(file: &str, header: &[Field], records: &Records) -> bool {
    let rows = records.clone().head(ROWS_FOR_PADDING);
    let rows = rows.iter().map(|row| &row.fields[..]).collect_vec();
    let is_plain = |field: &&Field| !field.is_quoted && field.is_filled();
    let is_padded = |field: &Field| is_plain(&field) && field.text.trim().len() < field.text.len();
    let padded = rows
        .iter()
        .copied()
        .flatten()
        .filter(|field| is_padded(field))
        .count();
    // One such field may be chance.
    if padded + usize::from(header.iter().any(is_padded)) < 2 {
        return false;
    }

    let always = |fields: Vec<&Field>, has_space: fn(&str) -> bool| {
        let mut plain = fields.into_iter().filter(is_plain).peekable();
        plain.peek().is_some() && plain.all(|field| has_space(&field.text))
    };
    let starts = |text: &str| text.starts_with(char::is_whitespace);
    let ends = |text: &str| text.ends_with(char::is_whitespace);
    let after_delimiters = rows.iter().flat_map(|row| &row[1..]).collect();
    let before_delimiters = rows.iter().flat_map(|row| &row[..row.len() - 1]).collect();
    let widths = |row: &[Field]| {
        let all_but_last = row.iter().dropping_back(1);
        all_but_last
            .map(|field| field.text.chars().count() + 2 * usize::from(field.is_quoted))
            .collect_vec()
    };
    let with_header = std::iter::once(header).filter(|_| rows.len() < 3);
    let lines_up = with_header
        .chain(rows.iter().copied())
        .map(widths)
        .all_equal()
        && rows
            .iter()
            .any(|row| row.iter().dropping_back(1).any(is_padded));
    let is_laid_out = lines_up
        || always(after_delimiters, starts)
        || always(before_delimiters, ends)
        || always(rows.iter().map(|row| &row[0]).collect(), starts)
        || always(rows.iter().filter_map(|row| row.last()).collect(), ends);
    if !is_laid_out && padded > rows.len() {
        log::warn!(
            "many fields of `{file}` have spaces around them, which are kept. The option `trim=true` removes them"
        );
    }
    is_laid_out
}
