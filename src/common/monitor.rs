//! Watching long work, and stopping it, from another thread.

use std::fmt;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use datafusion::execution::SessionState;
use futures::future::{Either, select};
use tokio::sync::Notify;

use super::diagnostic::{Diagnostic, Result};

/// How far a check, a discovery or a chase has come.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress<'a> {
    /// How many steps are done. The steps of a chase are its rounds.
    pub done: usize,
    /// How many there are in all, where that is known. It may grow.
    pub total: Option<usize>,
    /// What is being worked on, in a few words.
    pub step: &'a str,
}

type Listener = Arc<dyn Fn(Progress) + Send + Sync>;

/// Is told of the progress of work, and can cancel it. Its clones are the same monitor.
///
/// Give it to a session with [`monitored`](crate::GraphDepExt::monitored), which has an example, or to a
/// [`Reasoner`](crate::Reasoner::monitor).
#[derive(Clone, Default)]
pub struct Monitor {
    listener: Option<Listener>,
    cancellation: Arc<Cancellation>,
}

#[derive(Default)]
struct Cancellation {
    is_asked: AtomicBool,
    waiters: Notify,
}

impl Monitor {
    /// A monitor that calls `listener` at each step, on whichever thread takes it.
    pub fn with_progress(listener: impl Fn(Progress) + Send + Sync + 'static) -> Self {
        Self {
            listener: Some(Arc::new(listener)),
            ..Self::default()
        }
    }

    /// Stops the work that is under way, and any that starts later. A session's work ends with an error, and a
    /// reasoner answers unknown.
    pub fn cancel(&self) {
        self.cancellation.is_asked.store(true, SeqCst);
        self.cancellation.waiters.notify_waiters();
    }

    /// Whether [`cancel`](Self::cancel) has been called.
    pub fn is_cancelled(&self) -> bool {
        self.cancellation.is_asked.load(SeqCst)
    }

    /// The session's monitor, or else one that nobody watches.
    pub(crate) fn of(state: &SessionState) -> Self {
        let given = state.config().get_extension::<Self>();
        given.map(Arc::unwrap_or_clone).unwrap_or_default()
    }

    pub(crate) fn report(&self, done: usize, total: Option<usize>, step: &str) {
        if let Some(listener) = &self.listener {
            listener(Progress { done, total, step });
        }
    }

    pub(crate) fn fail_if_cancelled(&self) -> Result<()> {
        if self.is_cancelled() {
            return cancelled();
        }
        Ok(())
    }

    /// The result of `work`. Once cancelled, that is an error whatever `work` gives, since it may have been cut short.
    pub(crate) async fn watch<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        // Made before the flag is read, so that no cancellation falls between the two.
        let cancellation = pin!(self.cancellation.waiters.notified());
        self.fail_if_cancelled()?;
        match select(cancellation, pin!(work)).await {
            Either::Right((result, _)) if !self.is_cancelled() => result,
            _ => cancelled(),
        }
    }

    pub(crate) fn cancel_on_drop(&self) -> CancelOnDrop {
        CancelOnDrop(self.clone())
    }
}

fn cancelled<T>() -> Result<T> {
    Diagnostic::new("the work was cancelled").err()
}

/// Held by a future, it passes the dropping of that future on to work on another thread.
pub(crate) struct CancelOnDrop(Monitor);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

impl fmt::Debug for Monitor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut monitor = f.debug_struct("Monitor");
        monitor.field("is_cancelled", &self.is_cancelled());
        monitor.finish_non_exhaustive()
    }
}
