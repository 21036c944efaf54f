//! Runs a query again when it loses an executor, and words the errors of a cluster.

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{DataFusionError, Result, exec_datafusion_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use futures::{StreamExt, TryFutureExt, TryStreamExt, stream};

use crate::losses::LOST;

/// How often a query that only reads is tried.
pub(crate) const TRIES: usize = 3;

/// The rows of `query`, which runs on the cluster. It is tried again only while it has given no row.
pub(crate) fn up_to(tries: usize, query: Arc<dyn ExecutionPlan>) -> Result<Arc<dyn ExecutionPlan>> {
    let schema = query.schema();
    let retried = Retried {
        schema: Arc::clone(&schema),
        query,
        tries,
    };
    Ok(Arc::new(StreamingTableExec::try_new(
        schema,
        vec![Arc::new(retried)],
        None,
        [],
        false,
        None,
    )?))
}

#[derive(Debug)]
struct Retried {
    schema: SchemaRef,
    query: Arc<dyn ExecutionPlan>,
    tries: usize,
}

impl PartitionStream for Retried {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, ctx: Arc<TaskContext>) -> SendableRecordBatchStream {
        let (query, mut tries) = (Arc::clone(&self.query), self.tries);
        let started = async move {
            loop {
                let mut rows = query.execute(0, Arc::clone(&ctx))?.map_err(reworded);
                tries -= 1;
                match rows.next().await {
                    Some(Err(error)) if tries > 0 && error.message().starts_with(LOST) => {}
                    first => return Ok(stream::iter(first).chain(rows)),
                }
            }
        };
        Box::pin(RecordBatchStreamAdapter::new(
            Arc::clone(&self.schema),
            started.try_flatten_stream(),
        ))
    }
}

/// Ballista's errors reach the client as text alone.
fn reworded(error: DataFusionError) -> DataFusionError {
    let message = error.message();
    let of_job = message
        .strip_prefix("Job ")
        .and_then(|rest| rest.split_once(" failed: "));
    match of_job.map(|(_, cause)| cause) {
        Some(LOST) => exec_datafusion_err!(
            "{LOST}, or another cannot reach it; the scheduler's log says which"
        ),
        Some(cause) if is_of_fetch(cause) => {
            exec_datafusion_err!("{LOST}, or another cannot reach it: {}", cause.trim_end())
        }
        Some(cause) => {
            let cause = cause
                .split_once("runtime execution error: ")
                .map_or(cause, |(_, inner)| inner);
            exec_datafusion_err!("the cluster could not run the query: {}", cause.trim_end())
        }
        None if is_of_fetch(&message) => {
            exec_datafusion_err!("{LOST}, or this machine cannot reach it: {message}")
        }
        None => exec_datafusion_err!("the exchange with the cluster broke off: {message}"),
    }
}

/// Whether rows could not be fetched from an executor. If it dies in the middle of its reply, Ballista gives the gRPC
/// status as a fault of Arrow's, and the scheduler does not know that work was lost.
fn is_of_fetch(message: &str) -> bool {
    let at_start = ["GrpcConnectionError", "GrpcActionError", "FetchFailed"];
    at_start.iter().any(|kind| message.contains(kind)) || message.contains("Ipc error: code: '")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_tried_again(message: &str) -> bool {
        let error = reworded(exec_datafusion_err!("{message}"));
        error.message().starts_with(LOST)
    }

    #[test]
    fn a_reply_that_breaks_off_is_a_lost_executor() {
        let broken = r#"DataFusionError(Shared(External(ArrowError(IpcError("Arrow error: Ipc error: code: 'Unknown error', message: \"h2 protocol error: error reading a body from connection\"")))))"#;
        let of_task = "Job a1 failed: Task failed due to runtime execution error:";
        assert!(is_tried_again(&format!("{of_task} {broken}")));
        assert!(is_tried_again(broken));
        assert!(!is_tried_again(&format!("{of_task} Divide by zero")));
    }
}
