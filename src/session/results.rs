//! Tables that hold answers rather than data. A cluster leaves them to the client.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::TableProvider;
use datafusion::catalog::streaming::StreamingTable;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::PartitionStream;
use datafusion::prelude::{DataFrame, SessionContext};
use futures::future::BoxFuture;
use futures::{FutureExt, TryFutureExt};

use crate::common::diagnostic::Result;

/// What a statement leaves.
pub(crate) enum Outcome {
    Done,
    /// Rows were written, and this says how many.
    Wrote(DataFrame),
    /// A query that has not run yet.
    Query(DataFrame),
}

type Compute = Box<dyn Fn() -> BoxFuture<'static, Result<Vec<ArrayRef>>> + Send + Sync>;

/// Rows that are known already.
pub(super) fn known(ctx: &SessionContext, rows: RecordBatch) -> Result<DataFrame> {
    let (schema, columns, _) = rows.into_parts();
    ctx.read_table(table(
        schema,
        Box::new(move || std::future::ready(Ok(columns.clone())).boxed()),
    )?)
}

/// A table whose columns `compute` makes each time that it is read.
pub(super) fn deferred(
    columns: &[(&str, DataType)],
    compute: impl Fn() -> BoxFuture<'static, Result<Vec<ArrayRef>>> + Send + Sync + 'static,
) -> Result<Arc<dyn TableProvider>> {
    let fields = columns
        .iter()
        .map(|(name, data_type)| Field::new(*name, data_type.clone(), true));
    table(
        Arc::new(Schema::new(fields.collect::<Vec<_>>())),
        Box::new(compute),
    )
}

fn table(schema: SchemaRef, compute: Compute) -> Result<Arc<dyn TableProvider>> {
    let partition = Deferred {
        schema: Arc::clone(&schema),
        compute,
    };
    Ok(Arc::new(StreamingTable::try_new(
        schema,
        vec![Arc::new(partition)],
    )?))
}

struct Deferred {
    schema: SchemaRef,
    compute: Compute,
}

impl std::fmt::Debug for Deferred {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Deferred")
    }
}

impl PartitionStream for Deferred {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let schema = Arc::clone(&self.schema);
        let batch = (self.compute)()
            .and_then(|columns| async { Ok(RecordBatch::try_new(schema, columns)?) });
        Box::pin(RecordBatchStreamAdapter::new(
            Arc::clone(&self.schema),
            batch.into_stream(),
        ))
    }
}
