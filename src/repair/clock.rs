//! Says when a chase has to stop, so that it is done within a second of its timeout.

use std::time::{Duration, Instant};

/// How long after the deadline the graph may still be read, or the result be put together.
const GRACE: Duration = Duration::from_millis(500);
/// About how long it takes to finish a change, to list it and to write it.
const PER_CHANGE: Duration = Duration::from_micros(2);

#[derive(Clone, Copy)]
pub(crate) struct Clock {
    deadline: Option<Instant>,
}

impl Clock {
    pub fn start(timeout: Option<Duration>) -> Self {
        Self {
            deadline: timeout.and_then(|timeout| Instant::now().checked_add(timeout)),
        }
    }

    /// It is up early if so many `changes`, made or asked for, need the rest of the time.
    pub(super) fn is_up(self, changes: usize) -> bool {
        let to_finish = PER_CHANGE.mul_f64(changes as f64).saturating_sub(GRACE);
        self.deadline
            .is_some_and(|deadline| Instant::now() + to_finish >= deadline)
    }

    /// The result of `work`, unless it is still waiting for something at the deadline.
    pub(super) async fn limit<T>(self, work: impl Future<Output = T>) -> Option<T> {
        match self.deadline {
            Some(deadline) => tokio::time::timeout_at(deadline.into(), work).await.ok(),
            None => Some(work.await),
        }
    }

    /// The same for work without which there is no result at all, and which gets a little longer.
    pub async fn limit_gently<T>(self, work: impl Future<Output = T>) -> Option<T> {
        let deadline = self
            .deadline
            .and_then(|deadline| deadline.checked_add(GRACE));
        Self { deadline }.limit(work).await
    }
}
