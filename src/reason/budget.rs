//! The time that a question may take.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::{Duration, Instant};

#[derive(Clone, Debug)]
pub(super) struct Budget {
    pub length: Duration,
    deadline: Option<Instant>,
    /// The steps taken and the most allowed, for an attempt that must end at the same point on every machine.
    ration: Option<(Arc<AtomicUsize>, usize)>,
    /// Stays set, so that whoever gave up and whoever asks later agree.
    spent: Arc<AtomicBool>,
}

impl Budget {
    pub fn new(start: Instant, length: Duration) -> Self {
        Self {
            length,
            deadline: start.checked_add(length),
            ration: None,
            spent: Arc::default(),
        }
    }

    /// A budget that also ends after so many steps. Spending it leaves this one as it is.
    pub fn rationed(&self, steps: usize) -> Self {
        Self {
            ration: Some((Arc::default(), steps)),
            spent: Arc::default(),
            ..*self
        }
    }

    pub fn is_spent(&self) -> bool {
        self.is_spent_after(1)
    }

    pub fn is_spent_after(&self, steps: usize) -> bool {
        let is_used_up = |(taken, most): &(Arc<AtomicUsize>, usize)| {
            taken.fetch_add(steps, Relaxed) + steps > *most
        };
        let is_late = |deadline| Instant::now() >= deadline;
        if !self.was_spent()
            && (self.ration.as_ref().is_some_and(is_used_up) || self.deadline.is_some_and(is_late))
        {
            self.spent.store(true, Relaxed);
        }
        self.was_spent()
    }

    /// Whether anything has been cut short. A search that found nothing means nothing then.
    pub fn was_spent(&self) -> bool {
        self.spent.load(Relaxed)
    }

    pub fn reason(&self) -> String {
        format!("the time budget of {} s ran out", self.length.as_secs_f64())
    }
}
