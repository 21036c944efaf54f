//! Work that several streams wait for, and that is done once.

use std::sync::Arc;

use datafusion::error::DataFusionError;
use futures::future::{BoxFuture, Shared};
use futures::{FutureExt, TryFutureExt};
use parking_lot::Mutex;

use super::step_aside;
use crate::common::diagnostic::Result;

type Pending<T> = BoxFuture<'static, Result<Arc<T>, Arc<DataFusionError>>>;

/// The last stream to ask takes the work away, so that its result is freed when the streams end, not with the plan.
pub(super) struct Once<T>(Mutex<Option<Started<T>>>);

struct Started<T> {
    work: Shared<Pending<T>>,
    /// How many streams have yet to ask for it.
    takers_left: usize,
}

impl<T> Default for Once<T> {
    fn default() -> Self {
        Self(Mutex::new(None))
    }
}

impl<T> std::fmt::Debug for Once<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Once")
    }
}

impl<T: Send + Sync + 'static> Once<T> {
    /// The work that so many `takers` will ask for. The first of them calls `start`.
    pub fn take(
        &self,
        takers: usize,
        start: impl FnOnce() -> BoxFuture<'static, Result<T>>,
    ) -> Pending<T> {
        let mut slot = self.0.lock();
        let mut started = slot.take().unwrap_or_else(|| Started {
            work: start().map_ok(Arc::new).map_err(Arc::new).boxed().shared(),
            takers_left: takers,
        });
        let work = started.work.clone();
        if started.takers_left > 1 {
            started.takers_left -= 1;
            *slot = Some(started);
        }
        Box::pin(async move {
            let outcome = work.await;
            // The taker that finished the work has woken the others.
            step_aside().await;
            outcome
        })
    }
}
