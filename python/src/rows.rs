//! A query that has not run yet. It runs anew each time that it is read.

use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, RecordBatchIterator, RecordBatchOptions};
use datafusion::arrow::compute::{cast, concat_batches};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::arrow::ffi::FFI_ArrowSchema;
use datafusion::arrow::util::pretty::pretty_format_batches_with_schema;
use datafusion::error::Result;
use datafusion::logical_expr::LogicalPlan;
use datafusion::prelude::DataFrame;
use datafusion_graphdep::Monitor;
use datafusion_graphdep::for_python::{Workspace, blame};
use futures::TryStreamExt;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::fork::Inheritable;
use crate::{error, host, job, stream};

#[pyclass(frozen, skip_from_py_object, module = "graphdep._native")]
#[derive(Clone)]
pub struct Rows {
    /// The workspace has the folder in which the query spills.
    query: Arc<Inheritable<(DataFrame, Workspace)>>,
    pub schema: SchemaRef,
}

impl Rows {
    pub fn of_query(query: DataFrame, workspace: Workspace) -> Self {
        Self {
            schema: exported(query.schema().as_arrow()),
            query: Arc::new(Inheritable::new((query, workspace))),
        }
    }

    pub fn of_batch(rows: &RecordBatch, workspace: &Workspace) -> Result<Self> {
        Ok(Self::of_query(
            workspace.ctx.read_batch(rows.clone())?,
            workspace.clone(),
        ))
    }

    fn query(&self) -> DataFrame {
        self.query.0.clone()
    }

    fn watched_query(&self, monitor: Monitor) -> DataFrame {
        let (mut state, plan) = self.query().into_parts();
        state.config_mut().set_extension(Arc::new(monitor));
        DataFrame::new(state, plan)
    }

    /// Runs the query, and gives each batch to `take` until that returns false.
    pub async fn read(
        &self,
        monitor: Monitor,
        mut take: impl AsyncFnMut(RecordBatch) -> bool,
    ) -> Result<()> {
        let reading = async {
            let mut batches = self.watched_query(monitor).execute_stream().await?;
            while let Some(batch) = batches.try_next().await? {
                if !take(with_schema(&batch, &self.schema)?).await {
                    break;
                }
            }
            Ok(())
        };
        self.with_blame(reading.await).await
    }

    async fn with_blame<T>(&self, result: Result<T>) -> Result<T> {
        match result {
            Ok(value) => Ok(value),
            Err(error) => Err(blame(self.query(), error).await),
        }
    }

    /// DataFusion builds no query on top of an `EXPLAIN`, so its rows are taken first.
    fn composable(&self, py: Python) -> PyResult<Self> {
        if !matches!(
            self.query.0.logical_plan(),
            LogicalPlan::Explain(_) | LogicalPlan::Analyze(_)
        ) {
            return Ok(self.clone());
        }
        let rows = concat_batches(&self.schema, &self.collect(py)?).map_err(Into::into);
        rows.and_then(|rows| Self::of_batch(&rows, &self.query.1))
            .map_err(error::to_python)
    }

    fn collect(&self, py: Python) -> PyResult<Vec<RecordBatch>> {
        let rows = self.clone();
        job::run(py, async move |monitor| {
            let mut batches = Vec::new();
            let keep = async |batch| {
                batches.push(batch);
                true
            };
            rows.read(monitor, keep).await?;
            Ok(batches)
        })
    }
}

#[pymethods]
impl Rows {
    fn columns(&self) -> Vec<String> {
        self.schema
            .fields()
            .iter()
            .map(|field| field.name().clone())
            .collect()
    }

    fn limit(&self, py: Python, rows: usize) -> PyResult<Self> {
        let query = self
            .composable(py)?
            .query()
            .limit(0, Some(rows))
            .map_err(error::to_python)?;
        Ok(Self::of_query(query, self.query.1.clone()))
    }

    fn count(&self, py: Python) -> PyResult<usize> {
        let rows = self.composable(py)?;
        job::run(py, async move |monitor| {
            rows.with_blame(rows.watched_query(monitor).count().await)
                .await
        })
    }

    fn text(&self, py: Python) -> PyResult<String> {
        let table = pretty_format_batches_with_schema(Arc::clone(&self.schema), &self.collect(py)?);
        Ok(table
            .map_err(|cause| error::to_python(cause.into()))?
            .to_string())
    }

    fn schema_capsule<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyCapsule>> {
        let schema = FFI_ArrowSchema::try_from(self.schema.as_ref());
        PyCapsule::new_with_value(
            py,
            schema.map_err(|cause| error::to_python(cause.into()))?,
            c"arrow_schema",
        )
    }

    /// The rest of the query runs while the stream is read.
    fn stream_capsule<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyCapsule>> {
        stream::capsule(py, stream::Reader::start(py, self.clone())?)
    }

    /// The query runs to its end first, so that any error is raised as ours.
    fn collected_capsule<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyCapsule>> {
        let batches = self.collect(py)?.into_iter().map(Ok);
        stream::capsule(
            py,
            RecordBatchIterator::new(batches, Arc::clone(&self.schema)),
        )
    }

    fn provider_capsule<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyCapsule>> {
        host::provider_capsule(py, self.clone())
    }
}

/// Many functions of pyarrow do not take views, so texts and bytes leave as plain arrays.
fn exported(schema: &Schema) -> SchemaRef {
    let fields = schema.fields().iter().map(|field| {
        let data_type = match field.data_type() {
            DataType::Utf8View => DataType::LargeUtf8,
            DataType::BinaryView => DataType::LargeBinary,
            other => other.clone(),
        };
        Field::new(field.name(), data_type, true)
    });
    Arc::new(Schema::new(fields.collect::<Vec<_>>()))
}

/// A reader of the C interface takes the types on trust, so each batch must have exactly those of the schema.
fn with_schema(batch: &RecordBatch, schema: &SchemaRef) -> Result<RecordBatch> {
    let columns = std::iter::zip(batch.columns(), schema.fields());
    let columns = columns.map(|(column, field)| cast(column, field.data_type()));
    let rows = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    Ok(RecordBatch::try_new_with_options(
        Arc::clone(schema),
        columns.collect::<Result<_, _>>()?,
        &rows,
    )?)
}
