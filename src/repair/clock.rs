//! Says when a chase has to stop, so that it is done within a second of its timeout.

use std::time::{Duration, Instant};

/// How long after the deadline the graph may still be read, or the result be put together.
const GRACE: Duration = Duration::from_millis(300);
/// About how long it takes to list a change and to write it.
const PER_CHANGE: Duration = Duration::from_micros(2);
/// And about how many rows of the graph are written in that time.
const ROWS_PER_CHANGE: usize = 12;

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

    pub(super) fn is_running(self) -> bool {
        self.deadline.is_some()
    }

    /// The clock whose deadline leaves the time to write so many `changes` and `rows`.
    pub(super) fn leaving_time_for(self, changes: usize, rows: usize) -> Self {
        let work = changes + rows / ROWS_PER_CHANGE;
        let to_finish = PER_CHANGE.mul_f64(work as f64).saturating_sub(GRACE);
        let earlier =
            |deadline: Instant| deadline.checked_sub(to_finish).unwrap_or_else(Instant::now);
        Self {
            deadline: self.deadline.map(earlier),
        }
    }

    pub(super) fn is_up(self) -> bool {
        self.deadline
            .is_some_and(|deadline| Instant::now() >= deadline)
    }

    /// The clock for work whose loss would cost more than a short delay.
    pub(crate) fn with_grace(self) -> Self {
        let later = |deadline: Instant| deadline.checked_add(GRACE);
        Self {
            deadline: self.deadline.and_then(later),
        }
    }

    /// The result of `work`, unless it is still waiting for something at the deadline.
    pub async fn limit<T>(self, work: impl Future<Output = T>) -> Option<T> {
        match self.deadline {
            Some(deadline) => tokio::time::timeout_at(deadline.into(), work).await.ok(),
            None => Some(work.await),
        }
    }
}
