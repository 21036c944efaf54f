//! Prints the rows of a query as a table, as CSV or as JSON.

use std::io::{self, Write};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::arrow::util::pretty::pretty_format_batches_with_schema;
use datafusion::prelude::DataFrame;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};

use super::args::RowFormat;
use crate::common::diagnostic::Result;
use crate::io::Csv;

type Batches = BoxStream<'static, Result<RecordBatch>>;

pub(super) async fn print_rows(rows: DataFrame, format: RowFormat) -> Result<()> {
    let mut batches = rows.execute_stream().await?;
    let schema = batches.schema();
    // Nothing is printed for a query that fails at once.
    let batches = match batches.try_next().await? {
        Some(first) => stream::iter([Ok(first)]).chain(batches).boxed(),
        None => stream::empty().boxed(),
    };
    let mut out = io::BufWriter::new(io::stdout());
    match format {
        RowFormat::Table => print_table(&mut out, schema, batches).await?,
        RowFormat::Csv => print_csv(&mut out, Csv::Exact, schema, batches).await?,
        RowFormat::Spreadsheet => {
            print_csv(&mut out, Csv::ForSpreadsheets, schema, batches).await?
        }
        RowFormat::Json => print_json(&mut out, batches).await?,
    }
    Ok(out.flush()?)
}

async fn print_table(out: &mut impl Write, schema: SchemaRef, batches: Batches) -> Result<()> {
    let batches: Vec<RecordBatch> = batches.try_collect().await?;
    let table = pretty_format_batches_with_schema(schema, &batches)?.to_string();
    let could_steer_a_terminal = |c: char| c.is_control() && c != '\n' && c != '\t';
    Ok(writeln!(
        out,
        "{}",
        table.replace(could_steer_a_terminal, "?")
    )?)
}

async fn print_json(out: &mut impl Write, mut batches: Batches) -> Result<()> {
    let mut is_open = false;
    while let Some(batch) = batches.try_next().await? {
        for row in crate::io::json_lines(&batch)?.lines() {
            let before = if is_open { ",\n" } else { "[" };
            write!(out, "{before}{row}")?;
            is_open = true;
        }
    }
    let end = if is_open { "]" } else { "[]" };
    Ok(writeln!(out, "{end}")?)
}

async fn print_csv(
    out: &mut impl Write,
    csv: Csv,
    schema: SchemaRef,
    mut batches: Batches,
) -> Result<()> {
    csv.write_header(out, &schema)?;
    while let Some(batch) = batches.try_next().await? {
        csv.write_rows(out, &batch)?;
    }
    Ok(())
}
