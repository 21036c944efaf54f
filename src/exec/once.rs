//! Work that several streams wait for, and that is done once.

use std::sync::Arc;

use datafusion::error::DataFusionError;
use futures::future::{BoxFuture, Shared};
use futures::{FutureExt, TryFutureExt};
use parking_lot::Mutex;

use crate::common::diagnostic::Result;

type Pending<T> = Shared<BoxFuture<'static, Result<Arc<T>, Arc<DataFusionError>>>>;

/// The work, and how many streams have yet to ask for it. The last one takes it away, so that its result is freed
/// when the streams end rather than with the plan.
pub(super) struct Once<T>(Mutex<Option<(Pending<T>, usize)>>);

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
    pub fn take(
        &self,
        takers: usize,
        start: impl FnOnce() -> BoxFuture<'static, Result<T>>,
    ) -> Pending<T> {
        let mut slot = self.0.lock();
        let (work, waiting) = slot.take().unwrap_or_else(|| {
            (
                start().map_ok(Arc::new).map_err(Arc::new).boxed().shared(),
                takers,
            )
        });
        *slot = (waiting > 1).then(|| (work.clone(), waiting - 1));
        work
    }
}
