//! Reads the latest version of a Delta table.
//!
//! `delta_kernel` replays the log, and DataFusion reads the files that it names. Only where rows are marked as deleted
//! inside a file, or columns have other names there, does the kernel read the rows too.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Field, Fields, Schema, SchemaRef};
use datafusion::catalog::TableProvider;
use datafusion::catalog::streaming::StreamingTable;
use datafusion::common::ScalarValue;
use datafusion::datasource::listing::{ListingTableUrl, PartitionedFile};
use datafusion::error::DataFusionError;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::stream::RecordBatchReceiverStreamBuilder;
use datafusion::physical_plan::streaming::PartitionStream;
use datafusion::prelude::SessionContext;
use delta_kernel::engine::arrow_conversion::TryIntoArrow;
use delta_kernel::engine::arrow_data::EngineDataArrowExt;
use delta_kernel::scan::Scan;
use delta_kernel::scan::state::ScanFile;
use delta_kernel::table_features::ColumnMappingMode;
use delta_kernel::{Engine, KernelResult, Snapshot};
use delta_kernel_default_engine::DefaultEngine;
use itertools::Itertools;
use object_store::ObjectStore;
use object_store::path::Path;

use super::{Int96, Parts};
use crate::common::diagnostic::{Diagnostic, Result};
use crate::io::location::{self, File};

/// What the log says.
#[derive(Clone)]
struct Version {
    url: String,
    store: Arc<dyn ObjectStore>,
    scan: Arc<Scan>,
    schema: SchemaRef,
    files: Vec<ScanFile>,
}

/// Those of `files` that the latest version of the table at `url` does not have.
pub(crate) async fn outside<'f>(
    ctx: &SessionContext,
    url: &str,
    files: &'f [File],
) -> Result<Vec<&'f File>> {
    let (_, paths) = open(ctx, url).await?;
    let is_listed = |file: &File| {
        ListingTableUrl::parse(&file.url).is_ok_and(|url| paths.contains(url.prefix()))
    };
    Ok(files.iter().filter(|file| !is_listed(file)).collect())
}

/// The latest version, and where its files are.
async fn open(ctx: &SessionContext, url: &str) -> Result<(Version, Vec<Path>)> {
    let root = ListingTableUrl::parse(url)?;
    let store = ctx.runtime_env().object_store(&root)?;
    let owned = url.to_string();
    let version = tokio::task::spawn_blocking(move || Version::latest(owned, store)).await;
    let version = version.map_err(|cause| unreadable(url, cause))?;
    let version = version.map_err(|cause| unreadable(url, cause))?;

    let mut paths = Vec::new();
    for file in &version.files {
        let found = root.get_url().join(&file.path);
        let found = found.map_err(|cause| unreadable(url, cause))?;
        if found.authority() != root.get_url().authority() {
            return Err(unreadable(url, "its log names a file in another store"));
        }
        paths.push(Path::from_url_path(found.path())?);
    }
    Ok((version, paths))
}

pub(crate) async fn read(ctx: &SessionContext, url: &str) -> Result<Arc<dyn TableProvider>> {
    let (version, paths) = open(ctx, url).await?;
    if version.needs_kernel() {
        let schema = Arc::clone(&version.schema);
        return Ok(Arc::new(StreamingTable::try_new(
            schema,
            vec![Arc::new(version)],
        )?));
    }

    let is_stored = |field: &Field| version.scan.physical_schema().contains(field.name());
    let (stored, partition_fields): (Vec<_>, Vec<_>) = version
        .schema
        .fields()
        .iter()
        .cloned()
        .partition(|field| is_stored(field));
    let mut files = Vec::new();
    for (file, path) in version.files.iter().zip(paths) {
        let value = |field: &Arc<Field>| {
            let written = file.partition_values.get(field.name());
            partition_value(written, field.data_type()).map_err(|cause| unreadable(url, cause))
        };
        let mut object = PartitionedFile::new("", file.size.unsigned_abs());
        object.object_meta.location = path;
        files.push(object.with_partition_values(partition_fields.iter().map(value).try_collect()?));
    }
    let format = super::format(ctx, Int96::Microseconds);
    Parts::new(
        format,
        Schema::new(stored),
        partition_fields,
        files,
        &[url.into()],
    )?
    .into_table(ctx)
}

fn unreadable(url: &str, cause: impl std::fmt::Display) -> DataFusionError {
    let table = location::shown(url);
    Diagnostic::new(format!("cannot read the Delta table `{table}`: {cause}")).into()
}

/// The log writes a null as nothing, or as an empty text.
fn partition_value(written: Option<&String>, data_type: &DataType) -> Result<ScalarValue> {
    match written.filter(|text| !text.is_empty()) {
        Some(text) => ScalarValue::try_from_string(text.clone(), data_type),
        None => ScalarValue::try_new_null(data_type),
    }
}

/// An engine has a thread of its own, which a forked process would lack. So none is kept.
fn engine(store: &Arc<dyn ObjectStore>) -> Arc<dyn Engine> {
    Arc::new(DefaultEngine::builder(Arc::clone(store)).build())
}

impl Version {
    /// Blocks.
    fn latest(url: String, store: Arc<dyn ObjectStore>) -> KernelResult<Self> {
        let engine = engine(&store);
        let snapshot = Snapshot::builder_for(&url).build(engine.as_ref())?;
        let declared: Schema = snapshot.schema().as_ref().try_into_arrow()?;
        let fields = declared.fields().iter();
        let fields = fields.map(|field| Field::new(field.name(), field.data_type().clone(), true));
        let scan = snapshot.scan_builder().build()?;
        let mut files = Vec::new();
        for batch in scan.scan_metadata(engine.as_ref())? {
            files = batch?.visit_scan_files(files, Vec::push)?;
        }
        Ok(Self {
            url,
            store,
            scan: Arc::new(scan),
            schema: Arc::new(Schema::new(fields.collect::<Fields>())),
            files,
        })
    }

    fn needs_kernel(&self) -> bool {
        let mapping = self.scan.snapshot().table_properties().column_mapping_mode;
        mapping.is_some_and(|mode| mode != ColumnMappingMode::None)
            || self.files.iter().any(|file| file.dv_info.has_vector())
    }

    /// Blocks, and gives each batch to `take` until that returns false.
    fn read_rows(&self, take: impl Fn(RecordBatch) -> bool) -> KernelResult<()> {
        for rows in self.scan.execute(engine(&self.store))? {
            let rows = rows?.try_into_record_batch()?;
            let columns = rows.columns().iter().zip(self.schema.fields());
            let columns = columns.map(|(column, field)| cast(column, field.data_type()));
            if !take(RecordBatch::try_new(
                Arc::clone(&self.schema),
                columns.try_collect()?,
            )?) {
                break;
            }
        }
        Ok(())
    }
}

impl std::fmt::Debug for Version {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Delta table {}", self.url)
    }
}

impl PartitionStream for Version {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let mut stream = RecordBatchReceiverStreamBuilder::new(Arc::clone(&self.schema), 2);
        let (version, sender) = (self.clone(), stream.tx());
        stream.spawn_blocking(move || {
            let read = version.read_rows(|rows| sender.blocking_send(Ok(rows)).is_ok());
            read.map_err(|cause| unreadable(&version.url, cause))
        });
        stream.build()
    }
}
