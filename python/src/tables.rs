//! Tables that come from Python, and the graph that they are said to make.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use datafusion::arrow::array::{
    ArrayRef, NullArray, RecordBatch, RecordBatchOptions, RecordBatchReader,
};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::arrow::error::ArrowError;
use datafusion::arrow::ffi_stream::{ArrowArrayStreamReader, FFI_ArrowArrayStream};
use datafusion::catalog::TableProvider;
use datafusion::error::Result;
use datafusion_graphdep::for_python::Workspace;
use datafusion_graphdep::{Diagnostic, GraphDefinition};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::error;
use crate::stream::STREAM_CAPSULE;

/// All the rows of a stream, in the memory in which they came. A stream may give them only once, and rules scan often.
#[pyclass(frozen, from_py_object, module = "graphdep._native")]
#[derive(Clone)]
pub struct Table {
    schema: SchemaRef,
    batches: Arc<[RecordBatch]>,
}

#[pymethods]
impl Table {
    /// Reads on the calling thread, to which the source of the stream may be bound.
    ///
    /// The columns that are `untyped` hold only nulls, and lose the type in which they come.
    #[new]
    fn new(py: Python, capsule: &Bound<PyCapsule>, untyped: Vec<String>) -> PyResult<Self> {
        let pointer = capsule.pointer_checked(Some(STREAM_CAPSULE))?;
        // SAFETY: a capsule of this name holds an `ArrowArrayStream`. It is moved out, and the capsule's is marked as released.
        let stream = unsafe { FFI_ArrowArrayStream::from_raw(pointer.as_ptr().cast()) };
        let mut reader = without_gil(py, move || ArrowArrayStreamReader::try_new(stream))?;
        let schema = plain_schema(&reader.schema(), &untyped)?;
        let mut batches = Vec::new();
        while let Some(batch) = without_gil(py, || reader.next().transpose())? {
            batches.push(with_schema(&batch, &schema).map_err(error::to_python)?);
            py.check_signals()?;
        }
        Ok(Self {
            schema,
            batches: batches.into(),
        })
    }

    fn is_empty(&self) -> bool {
        self.batches.iter().all(|batch| batch.num_rows() == 0)
    }
}

impl Table {
    pub fn provider(&self, workspace: &Workspace) -> Result<Arc<dyn TableProvider>> {
        workspace.table_of(Arc::clone(&self.schema), &self.batches)
    }
}

fn with_schema(batch: &RecordBatch, schema: &SchemaRef) -> Result<RecordBatch> {
    let column = |(values, field): (&ArrayRef, &Arc<Field>)| -> ArrayRef {
        match field.data_type() {
            DataType::Null => Arc::new(NullArray::new(values.len())),
            _ => Arc::clone(values),
        }
    };
    let columns = std::iter::zip(batch.columns(), schema.fields()).map(column);
    let rows = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    Ok(RecordBatch::try_new_with_options(
        Arc::clone(schema),
        columns.collect(),
        &rows,
    )?)
}

fn without_gil<T: Send>(
    py: Python,
    read: impl FnOnce() -> Result<T, ArrowError> + Send,
) -> PyResult<T> {
    let cause = match py.detach(|| catch_unwind(AssertUnwindSafe(read))) {
        Ok(Ok(value)) => return Ok(value),
        Ok(Err(cause)) => cause.into(),
        Err(panic) => error::of_panic(panic),
    };
    Err(error::plain(Diagnostic::of(&cause).summary()))
}

/// Without the notes that libraries leave in a schema, as a Parquet file is read.
fn plain_schema(schema: &Schema, untyped: &[String]) -> PyResult<SchemaRef> {
    let mut fields: Vec<Field> = Vec::new();
    for field in schema.fields() {
        if fields.iter().any(|earlier| earlier.name() == field.name()) {
            return Err(error::plain(format!(
                "two columns are called `{}`",
                field.name()
            )));
        }
        let data_type = if untyped.contains(field.name()) {
            DataType::Null
        } else {
            field.data_type().clone()
        };
        fields.push(Field::new(field.name(), data_type, true));
    }
    Ok(Arc::new(Schema::new(fields)))
}

/// A table of which nothing is left to be found.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Declared {
    name: String,
    table: Table,
    key: Vec<String>,
    /// For edges, the columns and the vertex table of the source and of the destination.
    ends: Option<[(Vec<String>, String); 2]>,
    label: Option<String>,
    label_column: Option<String>,
}

/// Registers the `tables`, and gives the graph that they make.
pub fn define(workspace: &Workspace, name: &str, tables: Vec<Declared>) -> Result<GraphDefinition> {
    let mut graph = GraphDefinition::new(name);
    for declared in tables {
        let rows = declared.table.provider(workspace)?;
        workspace.add_table(&declared.name, Arc::clone(&rows))?;
        let rows = workspace.ctx.read_table(rows)?;
        let mut table =
            datafusion_graphdep::Table::dataframe(&declared.name, rows).key(declared.key);
        if let Some(label) = declared.label {
            table = table.label(label);
        }
        if let Some(column) = declared.label_column {
            table = table.label_column(column);
        }
        graph = match declared.ends {
            Some([(source, from), (destination, to)]) => {
                graph.edges(table.source(source, from).destination(destination, to))
            }
            None => graph.vertices(table),
        };
    }
    Ok(graph)
}
