//! Reads delimited text, JSON Lines and GraphML as people save them: `CREATE EXTERNAL TABLE ... STORED AS EXPORT`.
//!
//! A file is first cut into cells of text, which fill a `grid`. Each column's type is then chosen with all its cells in
//! view, so that a late surprise changes the type rather than a value. Both steps work on `pieces` of columns, so a
//! file may be larger than the memory.

mod dates;
mod delimited;
mod dialect;
mod doubts;
mod forms;
mod graphml;
mod grid;
mod head;
mod header;
mod headless;
mod json;
mod lists;
mod nested;
mod options;
mod parse;
mod pieces;
mod records;
mod staged;
mod typing;

use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::catalog::TableProvider;
use datafusion::prelude::SessionContext;
use grid::{Chunk, Grid, PartitionValues};
pub(super) use header::{Role, folded, is_named, role};
pub(super) use headless::Shape;
use itertools::Itertools;
pub(crate) use options::ExportOptions;

use super::location::{self, File};
use super::shelf::Shelf;
use super::text::Text;
use crate::common::diagnostic::{Diagnostic, Result};

/// What `STORED AS` calls this format.
pub(crate) const FORMAT: &str = "EXPORT";
/// The columns of a file of triples, which has no header.
pub(super) const TRIPLE: [&str; 3] = ["subject", "predicate", "object"];
/// A chunk has so many bytes of text for each row of the session's batch size.
const BYTES_PER_ROW: usize = 128;

/// A file that is being read.
struct Input<'a> {
    text: Text,
    partition: Vec<(String, Option<String>)>,
    options: &'a ExportOptions,
    /// About how much of the text makes one chunk.
    chunk_bytes: usize,
}

impl<'a> Input<'a> {
    async fn open(ctx: &SessionContext, file: &File, options: &'a ExportOptions) -> Result<Self> {
        Ok(Self {
            text: Text::open(ctx, file, options.encoding).await?,
            partition: file.partition_values(),
            options,
            chunk_bytes: BYTES_PER_ROW * ctx.copied_config().batch_size().min(1 << 16),
        })
    }

    /// Adds a `chunk` whose lines are those of the file.
    fn add(&self, grid: &mut Grid, chunk: Chunk) -> Result<()> {
        let partition: &PartitionValues = if grid.is_for_names {
            &[]
        } else {
            &self.partition
        };
        let stored = chunk.store(&grid.shelf, partition)?;
        grid.add(stored, &self.text.name, 0);
        Ok(())
    }

    fn refuse<T>(&self, line: u64, cause: &str, hint: &str) -> Result<T> {
        let file = &self.text.name;
        Diagnostic::new(format!("cannot read `{file}`, line {line}: {cause}"))
            .hint(hint)
            .err()
    }
}

/// What the head of a file looks like.
#[derive(Default)]
pub(super) struct Sniffed {
    pub columns: Vec<String>,
    /// The cells below the header.
    pub first_row: Vec<String>,
    /// What its rows are if the first of them is no header.
    pub shape: Option<Shape>,
    /// It has rows of one shape, as prose and settings have not.
    pub looks_like_a_table: bool,
}

pub(super) async fn sniff(
    ctx: &SessionContext,
    file: &File,
    options: &ExportOptions,
) -> Result<Sniffed> {
    let input = Input::open(ctx, file, options).await?;
    // In these formats each row may have other names, so all of them count.
    let mut grid = Grid::new(Shelf::new(ctx));
    grid.is_for_names = true;
    if file.is_json() {
        json::read(&mut grid, &input)?;
        json::name_held_properties(&mut grid);
    } else if file.is_graphml() {
        graphml::read(&mut grid, &input)?;
    } else {
        return Ok(head::sniff(&input.text.head()?.0, options));
    }
    let first_row = grid.columns.values().map(|column| column.first_cell());
    Ok(Sniffed {
        looks_like_a_table: grid.rows() > 1,
        first_row: first_row.try_collect()?,
        columns: grid.columns.into_keys().collect(),
        shape: None,
    })
}

/// What folders such as `year=2024` say, as columns with a row for each file. They are typed as those of a text are.
pub(super) fn partition_columns(
    files: &[File],
    options: &ExportOptions,
) -> Result<Vec<(String, ArrayRef)>> {
    let mut grid = Grid::new(Arc::default());
    for file in files {
        let mut chunk = Chunk::default();
        chunk.add_row(1);
        let stored = chunk.store(&grid.shelf, &file.partition_values())?;
        grid.add(stored, &file.shown(), 0);
    }
    let untyped = typing::take_columns(&mut grid, options)?;
    let columns = typing::columns(&grid, untyped, options)?.into_iter();
    columns
        .map(|(name, column)| Ok((name, column.head(files.len())?)))
        .collect()
}

/// The rows of all the `files`, whose columns are matched by name.
pub(crate) async fn read(
    ctx: &SessionContext,
    files: &[File],
    options: &ExportOptions,
) -> Result<Arc<dyn TableProvider>> {
    let mut grid = cut_into_cells(ctx, files, options).await?;
    let untyped = typing::take_columns(&mut grid, options)?;
    doubts::warn_of_rows_that_are_no_data(&grid, &untyped)?;
    let columns = typing::columns(&grid, untyped, options)?;
    if columns.is_empty() {
        return Diagnostic::new(format!(
            "cannot read `{}`: it is empty",
            files.iter().map(File::shown).join("`, `")
        ))
        .err();
    }
    drop(grid);
    staged::table(ctx, columns)
}

async fn cut_into_cells(
    ctx: &SessionContext,
    files: &[File],
    options: &ExportOptions,
) -> Result<Grid> {
    let mut header = None;
    if let Some(url) = &options.header {
        let text = Text::open(ctx, &location::file(url)?, options.encoding).await?;
        header = Some(text.head()?.0);
    }
    let mut grid = Grid::new(Shelf::new(ctx));
    // The head of the first part, which may be the only one with a header.
    let mut first_head: Option<String> = None;
    for file in files {
        let input = Input::open(ctx, file, options).await?;
        if file.is_json() {
            json::read(&mut grid, &input)?;
            continue;
        }
        if file.is_graphml() {
            graphml::read(&mut grid, &input)?;
            continue;
        }
        let (head, is_whole) = input.text.head()?;
        if is_whole && head.trim().is_empty() {
            continue;
        }
        let earlier = first_head
            .as_deref()
            .filter(|earlier| head::continues(earlier, &head, options));
        delimited::read(&mut grid, &input, &head, header.as_deref().or(earlier))?;
        first_head.get_or_insert_with(|| head.split_inclusive('\n').take(100).collect());
    }
    json::name_held_properties(&mut grid);
    Ok(grid)
}
