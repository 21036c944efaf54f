//! Tables and functions for a session of datafusion-python, which has its own copy of DataFusion.
//!
//! The host gets a rule as an opaque scan. A plan that crossed the boundary would lose its requirements on
//! partitioning and order, and would run without our object stores and memory limit.

use std::fmt;
use std::sync::{Arc, LazyLock};

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::streaming::StreamingTable;
use datafusion::execution::{SendableRecordBatchStream, TaskContext, TaskContextProvider};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::PartitionStream;
use datafusion::prelude::SessionContext;
use datafusion_ffi::table_provider::FFI_TableProvider;
use datafusion_ffi::udf::FFI_ScalarUDF;
use futures::{TryStreamExt, stream};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::error;
use crate::rows::Rows;
use crate::stream::Batches;

/// A provider needs one to decode filters with, and holds it only weakly.
static TASK_CONTEXT: LazyLock<Arc<SessionContext>> =
    LazyLock::new(|| Arc::new(SessionContext::new()));

pub fn provider_capsule(py: Python<'_>, rows: Rows) -> PyResult<Bound<'_, PyCapsule>> {
    let table = StreamingTable::try_new(Arc::clone(&rows.schema), vec![Arc::new(Scan(rows))]);
    let table = Arc::new(table.map_err(error::to_python)?);
    let context: Arc<dyn TaskContextProvider> = TASK_CONTEXT.clone();
    let takes_filters = false;
    let provider = FFI_TableProvider::new(table, takes_filters, None, &context, None);
    PyCapsule::new_with_value(py, provider, c"datafusion_table_provider")
}

/// The distances, and the helpers that the SQL of `graphdep explain --sql` calls.
#[pyfunction]
pub fn distance_capsules(py: Python<'_>) -> PyResult<Vec<Bound<'_, PyCapsule>>> {
    let capsule = |function| {
        PyCapsule::new_with_value(py, FFI_ScalarUDF::from(function), c"datafusion_scalar_udf")
    };
    datafusion_graphdep::udfs()
        .into_iter()
        .map(capsule)
        .collect()
}

struct Scan(Rows);

impl PartitionStream for Scan {
    fn schema(&self) -> &SchemaRef {
        &self.0.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let rows = self.0.clone();
        let batches = stream::once(async move { Batches::start(rows) }).try_flatten();
        Box::pin(RecordBatchStreamAdapter::new(
            Arc::clone(self.schema()),
            batches,
        ))
    }
}

impl fmt::Debug for Scan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("graphdep")
    }
}
