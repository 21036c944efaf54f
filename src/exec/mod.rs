//! Runs plans: physical operators, the optimizer rules that put them into plans, and the cache.
//!
//! Logical plans stay stock. What makes them fast, and what guards them against faults of DataFusion, is here.

mod cache;
mod join;
mod nan_bounds;
mod nested_loop;
mod once;
mod rules;
mod run;
mod sealed;
mod shared_scan;
mod views;

pub(crate) use cache::{Cache, Cached, sliced_table};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::execution::memory_pool::{MemoryLimit, MemoryPool};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::StreamExt;
pub use nan_bounds::DistrustFloatConstants;
pub(crate) use rules::{install, own_session, runs_safely};
pub(crate) use run::{collect, count, local, numbers, row_count, spawn, stream, totals};
pub(crate) use sealed::SealedExec;
pub(crate) use views::concat_batches;

use crate::common::stack;

/// Ends the names of the key columns on the side of a join that the planner wants held in memory.
pub(crate) const BUILD_MARK: &str = "__build";

/// Whether the pool may refuse memory. One that does not say counts as limited.
fn is_limited(pool: &dyn MemoryPool) -> bool {
    !matches!(pool.memory_limit(), MemoryLimit::Infinite)
}

/// `stream`, polled with room on the stack: each operator of a pipeline polls the one below it.
fn with_stack(mut stream: SendableRecordBatchStream) -> SendableRecordBatchStream {
    let schema = stream.schema();
    let batches = futures::stream::poll_fn(move |context| {
        stack::with_room_for_operator(|| stream.poll_next_unpin(context))
    });
    Box::pin(RecordBatchStreamAdapter::new(schema, batches))
}
