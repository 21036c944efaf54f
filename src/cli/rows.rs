//! Prints the rows of a query as a table, as CSV or as JSON.

use std::io::{self, Write};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::arrow::util::pretty::pretty_format_batches_with_schema;
use datafusion::prelude::DataFrame;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use itertools::Itertools;

use super::args::RowFormat;
use crate::common::diagnostic::Result;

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
        RowFormat::Csv => print_csv(&mut out, schema, batches).await?,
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

async fn print_csv(out: &mut impl Write, schema: SchemaRef, mut batches: Batches) -> Result<()> {
    let names = schema
        .fields()
        .iter()
        .map(|field| csv_field(field.name().clone()));
    writeln!(out, "{}", names.format(","))?;
    while let Some(batch) = batches.try_next().await? {
        write_csv(out, &batch)?;
    }
    Ok(())
}

/// An empty text is quoted, to tell it from a null.
fn csv_field(text: String) -> String {
    if text.is_empty() || text.contains([',', '"', '\n', '\r']) {
        crate::common::name::quote_name(&text)
    } else {
        text
    }
}

/// Arrow's own writer refuses lists and structs.
fn write_csv(out: &mut impl Write, batch: &RecordBatch) -> Result<()> {
    let options = FormatOptions::default();
    let formatters: Vec<ArrayFormatter> = batch
        .columns()
        .iter()
        .map(|column| ArrayFormatter::try_new(column, &options))
        .try_collect()?;
    let nulls = batch
        .columns()
        .iter()
        .map(|column| column.logical_nulls())
        .collect_vec();
    for row in 0..batch.num_rows() {
        let fields = formatters
            .iter()
            .zip(&nulls)
            .map(|(formatter, nulls)| match nulls {
                Some(nulls) if nulls.is_null(row) => Ok(String::new()),
                _ => formatter.value(row).try_to_string().map(csv_field),
            });
        writeln!(
            out,
            "{}",
            fields.process_results(|mut fields| fields.join(","))?
        )?;
    }
    Ok(())
}
