//! Reads delimited text and JSON Lines as people save them: `CREATE EXTERNAL TABLE ... STORED AS EXPORT`.
//!
//! A file is first cut into cells of text. Each column's type is then chosen with all its cells in view, so that a
//! late surprise changes the type rather than a value.

mod dates;
mod delimited;
mod dialect;
mod doubts;
mod head;
mod header;
mod json;
mod nested;
mod options;
mod parse;
mod records;
mod typing;

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, StringViewBuilder};
use datafusion::datasource::MemTable;
use datafusion::prelude::SessionContext;
pub(super) use header::{Role, folded, is_named, role};
use indexmap::IndexMap;
use itertools::Itertools;
pub(crate) use options::ExportOptions;

use super::location::{self, File};
use super::text;
use crate::common::diagnostic::{Diagnostic, Result};

/// What `STORED AS` calls this format.
pub(crate) const FORMAT: &str = "EXPORT";
/// The columns of a file of triples, which has no header.
pub(super) const TRIPLE: [&str; 3] = ["subject", "predicate", "object"];

/// The cells of one column; null where there is no value.
struct Cells {
    texts: StringViewBuilder,
    rows: usize,
    json: json::Kinds,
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
    /// How many JSON objects and lists its rows stand in.
    depth: usize,
}

impl Grid {
    fn column(&mut self, name: &str) -> usize {
        let new = || Cells {
            texts: StringViewBuilder::new(),
            rows: 0,
            json: json::Kinds::default(),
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

    /// Gives the rows from `first` on what the folders of their `file` say, unless the file has such a column.
    fn add_partition_values(&mut self, file: &File, first: usize) {
        for (name, value) in file.partition_values() {
            let (column, rows) = (self.column(&name), self.lines.len());
            let cells = &mut self.columns[column];
            for row in cells.rows..rows {
                cells
                    .texts
                    .append_option(value.as_ref().filter(|_| row >= first));
            }
            cells.rows = rows;
        }
    }

    /// The name of the file that is being read.
    fn current_file(&self) -> String {
        let last = self.files.last();
        last.map(|(_, name)| name.clone()).unwrap_or_default()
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
#[derive(Default)]
pub(super) struct Sniffed {
    pub columns: Vec<String>,
    /// The cells below the header.
    pub first_row: Vec<String>,
    pub looks_like_triples: bool,
    pub looks_like_an_edge_list: bool,
    /// It has rows of one shape, as prose and settings have not.
    pub looks_like_a_table: bool,
}

pub(super) async fn sniff(
    ctx: &SessionContext,
    file: &File,
    options: &ExportOptions,
) -> Result<Sniffed> {
    let text = read_text(ctx, file, options).await?;
    if !file.is_json() {
        return Ok(head::sniff(&text, options));
    }
    // Each row may have other names, so all of them count.
    let mut grid = Grid::default();
    grid.add_file(file, &text, None, options)?;
    let first_cell = |cells: &mut Cells| {
        let texts = cells.texts.finish();
        texts
            .iter()
            .next()
            .flatten()
            .unwrap_or_default()
            .to_string()
    };
    Ok(Sniffed {
        looks_like_a_table: grid.lines.len() > 1,
        first_row: grid.columns.values_mut().map(first_cell).collect(),
        columns: grid.columns.into_keys().collect(),
        ..Sniffed::default()
    })
}

/// What folders such as `year=2024` say, as columns with a row for each file. They are typed as those of a text are.
pub(super) fn partition_columns(
    files: &[File],
    options: &ExportOptions,
) -> Result<Vec<(String, ArrayRef)>> {
    let mut grid = Grid::default();
    for (row, file) in files.iter().enumerate() {
        grid.files.push((row, file.shown()));
        grid.lines.push(1);
        grid.add_partition_values(file, row);
    }
    let untyped = typing::take_columns(&mut grid, options);
    typing::columns(&grid, &untyped, options)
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
    // The head of the first part, which may be the only one with a header.
    let mut first_head: Option<String> = None;
    for file in files {
        let (first, text) = (grid.lines.len(), read_text(ctx, file, options).await?);
        let earlier = first_head
            .as_deref()
            .filter(|earlier| head::continues(earlier, &text, options));
        grid.add_file(file, &text, header.as_deref().or(earlier), options)?;
        if first_head.is_none() && !file.is_json() && !text.trim().is_empty() {
            first_head = Some(text.split_inclusive('\n').take(100).collect());
        }
        grid.add_partition_values(file, first);
    }
    let untyped = typing::take_columns(&mut grid, options);
    doubts::warn_of_rows_that_are_no_data(&grid, &untyped);
    let columns = typing::columns(&grid, &untyped, options)?;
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
