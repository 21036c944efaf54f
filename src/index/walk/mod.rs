//! Runs the steps of a route on chunks of rows, depth first, so that memory does not grow with the matches.
//!
//! A row is one number for each variable that is bound and still needed. `step` has what each step does to a chunk,
//! `cursor` takes chunks through the steps, and `worker` shares that among threads.

mod cursor;
mod distinct;
mod formula;
mod intersection;
mod rows;
mod search;
mod sequence;
mod step;
mod tally;
mod widening;
mod worker;

use std::sync::Arc;

use datafusion::arrow::buffer::BooleanBuffer;
pub(super) use formula::{Formula, Input};
use rows::ORIGIN;
pub(super) use rows::{RowBuffer, Rows};
pub(super) use search::{Answers, Search};
pub(super) use sequence::Sequence;
pub(super) use step::{Action, Way};
pub(super) use tally::{Function, Measure, Tally};
pub(super) use worker::Worker;

use crate::common::diagnostic::Result;
use crate::rule::VarId;

/// How many rows a step takes at a time. It gives more only where one node has more neighbours.
pub(super) const CHUNK: usize = 4096;

/// The matches of a `MATCH`.
pub(super) struct Walk {
    pub start: VarId,
    /// The nodes at which to start.
    pub starts: BooleanBuffer,
    pub sequence: Sequence,
}

impl Walk {
    /// Folds the rows into one value for each of so many `threads`.
    pub async fn fold<T: Default + Send + 'static>(
        self: &Arc<Self>,
        threads: usize,
        add: impl Fn(&mut T, &Rows) + Clone + Send + 'static,
    ) -> Result<Vec<T>> {
        let tasks = Worker::team(self, threads).into_iter().map(|mut worker| {
            let add = add.clone();
            crate::exec::spawn(async move {
                let mut value = T::default();
                while let Some(rows) = worker.next().await? {
                    add(&mut value, &rows);
                }
                Ok(value)
            })
        });
        futures::future::try_join_all(tasks.collect::<Vec<_>>()).await
    }
}
