//! Tasks and streams that have the stack which a deep plan needs.

use std::pin::pin;
use std::task::Poll;

use datafusion::common::runtime::SpawnedTask;
use datafusion::error::DataFusionError;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::metrics::Time;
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

/// Lets a task that this one has just woken start at once.
///
/// Tokio keeps a woken task for the thread that woke it, where it waits while other threads are idle. This puts the
/// caller into the queue that they take from. `yield_now` would hold it back for its own thread too.
pub(crate) async fn step_aside() {
    let mut has_yielded = false;
    std::future::poll_fn(|context| {
        if std::mem::replace(&mut has_yielded, true) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}

/// Adds to `time` what `work` spends running, and not what it spends waiting.
pub(super) async fn timed<T>(time: &Time, work: impl Future<Output = T>) -> T {
    let mut work = pin!(work);
    std::future::poll_fn(|context| {
        let _timer = time.timer();
        work.as_mut().poll(context)
    })
    .await
}

/// `stream`, polled with room on the stack: each operator of a pipeline polls the one below it.
pub(super) fn with_stack(mut stream: SendableRecordBatchStream) -> SendableRecordBatchStream {
    let schema = stream.schema();
    let batches = futures::stream::poll_fn(move |context| {
        stack::with_room_for_operator(|| stream.poll_next_unpin(context))
    });
    Box::pin(RecordBatchStreamAdapter::new(schema, batches))
}
