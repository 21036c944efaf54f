//! Reads tables as data lakes keep them: Parquet in parts and partitions, and Delta.

mod delta;
mod formats;
mod parts;
mod schema;

use std::sync::Arc;

use datafusion::arrow::array::{Array, AsArray};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef, TimestampMicrosecondType};
use datafusion::catalog::TableProvider;
use datafusion::common::ScalarValue;
use datafusion::datasource::file_format::FileFormat;
use datafusion::datasource::file_format::parquet::ParquetFormat;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::prelude::SessionContext;
pub(super) use delta::{outside as outside_delta_table, read as read_delta};
pub(super) use formats::{delta_root, refuse_other_formats};
use futures::{StreamExt, TryStreamExt, stream};
use itertools::Itertools;
use object_store::ObjectMeta;
pub(super) use parts::Parts;

use super::export::{self, ExportOptions};
use super::location::File;
use crate::common::diagnostic::{Diagnostic, Result};

const FOOTERS_AT_ONCE: usize = 32;

pub(super) struct ParquetTable {
    pub rows: Arc<dyn TableProvider>,
    /// DataFusion's `STORED AS PARQUET` gives the same rows from these files.
    pub is_plain: bool,
}

/// The unit in which INT96, the timestamp of Spark, Hive and Impala, is read. Nanoseconds end in the year 2262.
#[derive(Clone, Copy, PartialEq)]
enum Int96 {
    Nanoseconds,
    Microseconds,
}

fn format(ctx: &SessionContext, int96: Int96) -> Arc<ParquetFormat> {
    let mut options = ctx.state().default_table_options().parquet;
    if int96 == Int96::Microseconds {
        options.global.coerce_int96 = Some("us".into());
    }
    Arc::new(ParquetFormat::new().with_options(options))
}

/// What the end of a file says.
struct Footer {
    object: ObjectMeta,
    in_nanoseconds: SchemaRef,
    in_microseconds: SchemaRef,
}

async fn footers(ctx: &SessionContext, files: &[File]) -> Result<Vec<Footer>> {
    let state = &ctx.state();
    let (nano, micro) = (
        &format(ctx, Int96::Nanoseconds),
        &format(ctx, Int96::Microseconds),
    );
    let mut reads = Vec::new();
    for file in files {
        reads.push(async move {
            let (store, object) = file.object(ctx).await?;
            let objects = std::slice::from_ref(&object);
            let name_the_file =
                |error| Diagnostic::of(&error).within(format!("cannot read `{}`", file.shown()));
            let in_nanoseconds = nano.infer_schema(state, &store, objects).await;
            let in_microseconds = micro.infer_schema(state, &store, objects).await;
            Ok(Footer {
                in_nanoseconds: in_nanoseconds.map_err(name_the_file)?,
                in_microseconds: in_microseconds.map_err(name_the_file)?,
                object,
            })
        });
    }
    stream::iter(reads)
        .buffered(FOOTERS_AT_ONCE)
        .try_collect()
        .await
}

/// The columns that are stored in one file.
pub(super) async fn parquet_columns(ctx: &SessionContext, file: &File) -> Result<SchemaRef> {
    let mut footers = footers(ctx, std::slice::from_ref(file)).await?;
    Ok(footers.remove(0).in_nanoseconds)
}

/// The rows of exactly these `files`, of which there is at least one. `locations` are what messages call them.
pub(super) async fn read_parquet(
    ctx: &SessionContext,
    files: &[File],
    locations: &[String],
    options: &ExportOptions,
) -> Result<ParquetTable> {
    let footers = footers(ctx, files).await?;
    let partition_columns = export::partition_columns(files, options)?;
    let parts = |int96: Int96| -> Result<Parts> {
        let schemas = footers.iter().map(|footer| match int96 {
            Int96::Nanoseconds => &footer.in_nanoseconds,
            Int96::Microseconds => &footer.in_microseconds,
        });
        let stored = schema::merge(files.iter().zip(schemas))?;
        let in_paths = partition_columns.iter();
        let in_paths = in_paths.filter(|(name, _)| stored.field_with_name(name).is_err());
        let field = |(name, values): &(String, Arc<dyn Array>)| {
            Arc::new(Field::new(name, values.data_type().clone(), true))
        };
        let mut objects = Vec::new();
        for (at, footer) in footers.iter().enumerate() {
            let values = in_paths
                .clone()
                .map(|(_, values)| ScalarValue::try_from_array(values, at));
            let object = PartitionedFile::new_from_meta(footer.object.clone());
            objects.push(object.with_partition_values(values.try_collect()?));
        }
        let partition_fields = in_paths.map(field).collect();
        Parts::new(
            format(ctx, int96),
            stored,
            partition_fields,
            objects,
            locations,
        )
    };

    let mut chosen = parts(Int96::Nanoseconds)?;
    let mut is_plain = partition_columns.is_empty()
        && footers
            .iter()
            .map(|footer| footer.in_nanoseconds.fields())
            .all_equal();
    let int96_columns = footers
        .iter()
        .flat_map(Footer::int96_columns)
        .unique()
        .collect_vec();
    if !int96_columns.is_empty() {
        let in_microseconds = parts(Int96::Microseconds)?;
        if !fit_nanoseconds(ctx, in_microseconds.clone(), &int96_columns).await? {
            (chosen, is_plain) = (in_microseconds, false);
        }
    }
    let rows = chosen.into_table(ctx)?;
    Ok(ParquetTable { rows, is_plain })
}

impl Footer {
    fn int96_columns(&self) -> impl Iterator<Item = &str> {
        let (nano, micro): (&Schema, &Schema) = (&self.in_nanoseconds, &self.in_microseconds);
        let pairs = nano.fields().iter().zip(micro.fields());
        let differing = pairs.filter(|(nano, micro)| nano.data_type() != micro.data_type());
        differing.map(|(field, _)| field.name().as_str())
    }
}

/// Whether each time in `columns` can be told in nanoseconds. Those inside lists and structs are taken not to be.
async fn fit_nanoseconds(ctx: &SessionContext, table: Parts, columns: &[&str]) -> Result<bool> {
    let rows = ctx.read_table(table.into_table(ctx)?)?;
    let columns = columns.iter().map(|name| datafusion::prelude::ident(*name));
    let mut batches = rows.select(columns.collect_vec())?.execute_stream().await?;
    while let Some(batch) = batches.try_next().await? {
        for column in batch.columns() {
            let Some(times) = column.as_primitive_opt::<TimestampMicrosecondType>() else {
                if matches!(column.data_type(), DataType::Timestamp(..)) {
                    continue;
                }
                return Ok(false);
            };
            if times
                .iter()
                .flatten()
                .any(|time| time.checked_mul(1000).is_none())
            {
                return Ok(false);
            }
        }
    }
    Ok(true)
}
