//! Runs plans: physical operators, the optimizer rules that put them into plans, and the cache.
//!
//! Logical plans stay stock. What makes them fast, and what guards them against faults of DataFusion, is here.

mod aggregator;
mod cache;
mod join;
mod memory;
mod nan_bounds;
mod nested_loop;
mod once;
mod repartition;
mod rules;
mod run;
mod sealed;
mod shared_scan;
mod stoppable;
mod tasks;
mod views;

pub(crate) use aggregator::Aggregator;
pub(crate) use cache::{Cache, Cached, memory_table, sliced_table};
pub(crate) use join::BUILD_MARK;
pub(crate) use memory::{is_limited, stated_limit};
pub use nan_bounds::DistrustFloatConstants;
pub(crate) use rules::{install, own_session, runs_safely};
pub(crate) use run::{collect, count, local, numbers, partitions, row_count, stream, totals};
pub(crate) use sealed::SealedExec;
pub(crate) use tasks::{spawn, step_aside};
pub(crate) use views::{concat, concat_batches};
