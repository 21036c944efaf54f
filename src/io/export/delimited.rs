//! Reads the cells of a delimited file.

use std::iter::zip;

use itertools::{Itertools, izip};

use super::head::{self, Columns, Opened, filled};
use super::header::{self, Declared};
use super::records::{Field, UnclosedQuote};
use super::{ExportOptions, Grid, dialect};
use crate::common::diagnostic::{Diagnostic, Result};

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
        columns: Columns { names, composites },
        header,
        records,
    }) = head::open(text, separate_header, options)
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
    let is_said = options.has_header.is_some() || options.edge_list || !options.columns.is_empty();
    if header.is_empty() && !is_said && separate_header.is_none() {
        log::warn!(
            "the first row of `{file}` is like the others, and is read as data. The option `has_header` settles it"
        );
    }
    grid.is_semicolon_separated |= records.delimiter == b';';
    let mut records = dialect::with_fitting_quotes(&file, records, names.len(), options);
    let trims = options
        .trim
        .unwrap_or_else(|| dialect::is_laid_out(&file, &header, &records));
    let columns = names.iter().map(|name| grid.column(name)).collect_vec();
    let joined = composites
        .iter()
        .map(|composite| (grid.column(&composite.name), &composite.parts));
    let joined = joined.collect_vec();
    // Neptune and neo4j-admin write an empty text as `""`.
    let is_declared_text =
        |name: &String| matches!(header::declaration(name), Some((_, Declared::Text, false)));
    let keeps_empty = names.iter().map(is_declared_text).collect_vec();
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
        let is_comment = !fits && fields[0].text.starts_with('#')
            || options.edge_list && head::is_comment_in_edge_list(&fields);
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
        for &(column, parts) in &joined {
            let parts = parts.iter().filter_map(|&at| fields.get(at));
            let whole = parts.map(|field| &field.text).join("");
            if !whole.is_empty() {
                grid.set(column, &whole);
            }
        }
        for (field, &column, &keeps_empty) in izip!(&fields, &columns, &keeps_empty) {
            let trimmed = field.text.trim();
            let is_padding =
                !field.is_quoted && (trims || trimmed.is_empty() && options.trim.is_none());
            let text = if is_padding { trimmed } else { &field.text };
            if (!text.is_empty() || keeps_empty && field.is_quoted) && !options.is_null(text) {
                grid.set(column, text);
            }
        }
    }
}
