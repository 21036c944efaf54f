//! Reads delimited text and JSON Lines as people save them: `CREATE EXTERNAL TABLE ... STORED AS EXPORT`.
//!
//! A file is first cut into cells of text. Each column's type is then chosen with all its cells in view, so that a
//! late surprise changes the type rather than a value.

mod dates;
mod delimited;
mod header;
mod json;
mod parse;
mod records;
mod typing;

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, StringViewBuilder};
use datafusion::datasource::MemTable;
use datafusion::prelude::SessionContext;
use encoding_rs::Encoding;
pub(super) use header::{Role, folded, role};
use indexmap::IndexMap;
use itertools::Itertools;

use super::location::{self, File};
use super::text;
use crate::common::diagnostic::{Diagnostic, Result};
use crate::common::name;

/// What `STORED AS` calls this format.
pub(crate) const FORMAT: &str = "EXPORT";
/// The columns of a file of triples, which has no header.
pub(super) const TRIPLE: [&str; 3] = ["subject", "predicate", "object"];

/// What a file cannot say of itself.
#[derive(Clone, Debug, Default)]
pub(crate) struct ExportOptions {
    delimiter: Option<u8>,
    encoding: Option<&'static Encoding>,
    decimal: Option<char>,
    day_first: Option<bool>,
    /// A file that holds the header of all the others.
    pub(super) header: Option<String>,
    pub(super) triples: bool,
    /// Columns that are whole numbers or text, and are never taken for anything else.
    pub(super) keys: Vec<String>,
    /// The options as they were given.
    pub(super) given: Vec<(String, String)>,
}

impl ExportOptions {
    pub fn set(&mut self, option: &str, value: &str) -> Result<()> {
        let wrong = |wanted: &str| {
            Diagnostic::new(format!("`{value}` is no value for the option `{option}`"))
                .hint(format!("write {wanted}"))
        };
        let known = [
            "delimiter",
            "encoding",
            "decimal",
            "date_order",
            "header",
            "triples",
            "keys",
        ];
        let option = name::resolve(option.trim_start_matches("format."), known)
            .map_err(|miss| miss.diagnostic(format!("there is no option `{option}`")))?;
        match (option, value) {
            ("delimiter", "\\t" | "tab") => self.delimiter = Some(b'\t'),
            ("delimiter", _) => {
                self.delimiter = Some(
                    value
                        .bytes()
                        .exactly_one()
                        .map_err(|_| wrong("one character, or `tab`"))?,
                )
            }
            ("encoding", _) => {
                self.encoding = Some(
                    Encoding::for_label(value.as_bytes())
                        .ok_or_else(|| wrong("a name such as `windows-1252`"))?,
                )
            }
            ("decimal", "." | ",") => self.decimal = value.chars().next(),
            ("decimal", _) => return wrong("`.` or `,`").err(),
            ("date_order", "dmy" | "mdy") => self.day_first = Some(value == "dmy"),
            ("date_order", _) => return wrong("`dmy` or `mdy`").err(),
            ("header", _) => self.header = Some(value.into()),
            ("triples", _) => {
                self.triples = value.parse().map_err(|_| wrong("`true` or `false`"))?
            }
            _ => self.keys = value.split(',').map(String::from).collect(),
        }
        self.given.push((option.into(), value.into()));
        Ok(())
    }
}

/// The cells of one column; null where there is no value.
struct Cells {
    texts: StringViewBuilder,
    rows: usize,
    /// JSON says which of its cells are text, and which are lists.
    is_quoted: bool,
    is_list: bool,
}

/// A table before its columns have types.
#[derive(Default)]
struct Grid {
    columns: IndexMap<String, Cells>,
    /// Each row's line, and the first row of each file.
    lines: Vec<u32>,
    files: Vec<(usize, String)>,
    /// Commas may be decimal commas without being in quotes.
    is_semicolon_separated: bool,
    /// Stop after this many rows.
    most_rows: Option<usize>,
}

impl Grid {
    fn column(&mut self, name: &str) -> usize {
        let new = || Cells {
            texts: StringViewBuilder::new(),
            rows: 0,
            is_quoted: false,
            is_list: false,
        };
        self.columns
            .get_index_of(name)
            .unwrap_or_else(|| self.columns.insert_full(name.into(), new()).0)
    }

    /// Sets a cell of the last row.
    fn set(&mut self, column: usize, text: &str) {
        let (cells, row) = (&mut self.columns[column], self.lines.len() - 1);
        if cells.rows <= row {
            (cells.rows..row).for_each(|_| cells.texts.append_null());
            cells.texts.append_value(text);
            cells.rows = row + 1;
        }
    }

    /// The name of the file that is being read.
    fn current_file(&self) -> String {
        let last = self.files.last();
        last.map(|(_, name)| name.clone()).unwrap_or_default()
    }

    fn is_full(&self) -> bool {
        self.most_rows.is_some_and(|most| self.lines.len() >= most)
    }

    /// "`file`, line n".
    fn place(&self, row: usize) -> String {
        let file = self
            .files
            .iter()
            .rev()
            .find(|(first, _)| *first <= row)
            .map_or("", |(_, name)| name);
        format!("`{file}`, line {}", self.lines[row])
    }

    fn add_file(
        &mut self,
        file: &File,
        text: &str,
        header: Option<&str>,
        options: &ExportOptions,
    ) -> Result<()> {
        let first = self.lines.len();
        self.files.push((first, file.shown()));
        if file.is_json() {
            json::read(self, text)
        } else {
            delimited::read(self, text, header, options)
        }
    }
}

async fn read_text(ctx: &SessionContext, file: &File, options: &ExportOptions) -> Result<String> {
    text::decode(&file.shown(), file.read(ctx).await?, options.encoding)
}

/// What the head of a file looks like.
pub(super) struct Sniffed {
    pub columns: Vec<String>,
    pub looks_like_triples: bool,
}

pub(super) async fn sniff(
    ctx: &SessionContext,
    file: &File,
    options: &ExportOptions,
) -> Result<Sniffed> {
    let text = read_text(ctx, file, options).await?;
    if !file.is_json() {
        return Ok(delimited::sniff(&text, options));
    }
    let mut grid = Grid {
        most_rows: Some(100),
        ..Grid::default()
    };
    grid.add_file(file, &text, None, options)?;
    Ok(Sniffed {
        columns: grid.columns.into_keys().collect(),
        looks_like_triples: false,
    })
}

/// The rows of all the `files`, whose columns are matched by name.
pub(crate) async fn read(
    ctx: &SessionContext,
    files: &[File],
    options: &ExportOptions,
) -> Result<Arc<MemTable>> {
    let header = match &options.header {
        Some(url) => Some(read_text(ctx, &location::file(url)?, options).await?),
        None => None,
    };
    let mut grid = Grid::default();
    for file in files {
        let first = grid.lines.len();
        grid.add_file(
            file,
            &read_text(ctx, file, options).await?,
            header.as_deref(),
            options,
        )?;
        for (name, value) in file.partition_values() {
            let (column, rows) = (grid.column(&name), grid.lines.len());
            let cells = &mut grid.columns[column];
            (cells.rows..rows)
                .for_each(|row| cells.texts.append_option((row >= first).then_some(&value)));
            cells.rows = rows;
        }
    }
    let columns: Vec<(String, ArrayRef)> = typing::columns(&mut grid, options)?;
    if columns.is_empty() {
        return Diagnostic::new(format!(
            "cannot read `{}`: it is empty",
            files.iter().map(File::shown).join("`, `")
        ))
        .err();
    }
    let rows = RecordBatch::try_from_iter_with_nullable(
        columns.into_iter().map(|(name, array)| (name, array, true)),
    )?;
    Ok(Arc::new(MemTable::try_new(
        rows.schema(),
        vec![crate::common::batches::slices(
            &rows,
            ctx.copied_config().batch_size(),
        )],
    )?))
}
