//! Tasks and streams that have the stack which a deep plan needs.

use datafusion::common::runtime::SpawnedTask;
use datafusion::error::DataFusionError;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::StreamExt;

use crate::common::diagnostic::Result;
use crate::common::stack;

/// Runs `task` on any thread of the runtime. Dropping the result cancels it.
pub(crate) async fn spawn<T: Send + 'static>(
    task: impl Future<Output = Result<T>> + Send + 'static,
) -> Result<T> {
    SpawnedTask::spawn(stack::deep(task))
        .join_unwind()
        .await
        .map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))?
}

/// `stream`, polled with room on the stack: each operator of a pipeline polls the one below it.
pub(super) fn with_stack(mut stream: SendableRecordBatchStream) -> SendableRecordBatchStream {
    let schema = stream.schema();
    let batches = futures::stream::poll_fn(move |context| {
        stack::with_room_for_operator(|| stream.poll_next_unpin(context))
    });
    Box::pin(RecordBatchStreamAdapter::new(schema, batches))
}
