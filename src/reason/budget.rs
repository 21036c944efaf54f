//! The time that a question may take.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::{Duration, Instant};

use crate::common::monitor::Monitor;

#[derive(Clone, Debug)]
pub(super) struct Budget {
    length: Duration,
    deadline: Option<Instant>,
    ration: Option<Ration>,
    monitor: Monitor,
    /// Stays set, so that whoever gave up and whoever asks later agree.
    spent: Arc<AtomicBool>,
}

/// A limit on steps, for an attempt that must end at the same point on every machine.
#[derive(Clone, Debug)]
struct Ration {
    taken: Arc<AtomicUsize>,
    most: usize,
}

impl Ration {
    fn is_used_up_after(&self, steps: usize) -> bool {
        let taken_before = self.taken.fetch_add(steps, Relaxed);
        taken_before + steps > self.most
    }
}

impl Budget {
    pub fn new(start: Instant, length: Duration, monitor: Monitor) -> Self {
        Self {
            length,
            deadline: start.checked_add(length),
            ration: None,
            monitor,
            spent: Arc::default(),
        }
    }

    /// A budget that also ends after so many steps. Spending it leaves this one as it is.
    pub fn rationed(&self, steps: usize) -> Self {
        Self {
            ration: Some(Ration {
                taken: Arc::default(),
                most: steps,
            }),
            spent: Arc::default(),
            monitor: self.monitor.clone(),
            ..*self
        }
    }

    /// Asking counts as one step of a ration.
    pub fn is_spent(&self) -> bool {
        self.is_spent_after(1)
    }

    pub fn is_spent_after(&self, steps: usize) -> bool {
        let is_used_up = |ration: &Ration| ration.is_used_up_after(steps);
        let is_late = |deadline| Instant::now() >= deadline;
        if !self.was_spent()
            && (self.ration.as_ref().is_some_and(is_used_up)
                || self.deadline.is_some_and(is_late)
                || self.monitor.is_cancelled())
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
        if self.monitor.is_cancelled() {
            return "the question was cancelled".into();
        }
        format!("the time budget of {} s ran out", self.length.as_secs_f64())
    }
}
