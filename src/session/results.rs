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
use futures::stream::{self, BoxStream};
use futures::{FutureExt, StreamExt, TryFutureExt};

use crate::common::diagnostic::Result;

/// What a statement leaves.
pub(crate) enum Outcome {
    Done,
    /// Rows were written, and this says how many.
    Wrote(DataFrame),
    /// A query that has not run yet.
    Query(DataFrame),
}

type Batches = BoxStream<'static, Result<RecordBatch>>;

/// Rows that are known already.
pub(super) fn known(ctx: &SessionContext, rows: RecordBatch) -> Result<DataFrame> {
    let schema = rows.schema();
    ctx.read_table(streamed(schema, move || {
        stream::iter([Ok(rows.clone())]).boxed()
    })?)
}

/// A table whose columns `compute` makes each time that it is read.
pub(super) fn deferred(
    columns: &[(&str, DataType)],
    compute: impl Fn() -> BoxFuture<'static, Result<Vec<ArrayRef>>> + Send + Sync + 'static,
) -> Result<Arc<dyn TableProvider>> {
    let fields = columns
        .iter()
        .map(|(name, data_type)| Field::new(*name, data_type.clone(), true));
    let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
    streamed(Arc::clone(&schema), move || {
        let schema = Arc::clone(&schema);
        let batch =
            compute().and_then(|columns| async { Ok(RecordBatch::try_new(schema, columns)?) });
        batch.into_stream().boxed()
    })
}

/// The same for rows that come in batches.
pub(super) fn streamed(
    schema: SchemaRef,
    compute: impl Fn() -> Batches + Send + Sync + 'static,
) -> Result<Arc<dyn TableProvider>> {
    let partition = Deferred {
        schema: Arc::clone(&schema),
        compute: Box::new(compute),
    };
    Ok(Arc::new(StreamingTable::try_new(
        schema,
        vec![Arc::new(partition)],
    )?))
}

struct Deferred {
    schema: SchemaRef,
    compute: Box<dyn Fn() -> Batches + Send + Sync>,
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
        Box::pin(RecordBatchStreamAdapter::new(schema, (self.compute)()))
    }
}
