//! The time that a question may take.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

#[derive(Clone, Debug)]
pub(super) struct Budget {
    pub length: Duration,
    deadline: Option<Instant>,
    /// Stays set, so that whoever gave up and whoever asks later agree.
    spent: Arc<AtomicBool>,
}

impl Budget {
    pub fn new(start: Instant, length: Duration) -> Self {
        Self { length, deadline: start.checked_add(length), spent: Arc::default() }
    }

    pub fn is_spent(&self) -> bool {
        if !self.was_spent() && self.deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            self.spent.store(true, Ordering::Relaxed);
        }
        self.was_spent()
    }

    /// Whether anything has been cut short. A search that found nothing means nothing then.
    pub fn was_spent(&self) -> bool {
        self.spent.load(Ordering::Relaxed)
    }

    pub fn reason(&self) -> String {
        format!("the time budget of {} s ran out", self.length.as_secs_f64())
    }
}
