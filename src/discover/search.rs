//! What all parts of one discovery share: its thresholds, its clock, its progress and its notes.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rayon::prelude::*;

use super::options::{DiscoverOptions, RuleKind};
use crate::common::diagnostic::Result;
use crate::common::monitor::Monitor;

/// The share of a timeout that goes to finding candidates. The rest is for dropping those that others imply.
const SHARE_FOR_MINING: f64 = 0.85;

pub(super) struct Search {
    pub options: DiscoverOptions,
    started: Instant,
    /// Something was left undone, for lack of time or because nobody waits for the result.
    is_cut_short: AtomicBool,
    monitor: Monitor,
    steps: AtomicUsize,
    steps_done: AtomicUsize,
    notes: Mutex<BTreeSet<String>>,
}

pub(super) struct StopOnDrop(Arc<Search>);

impl Drop for StopOnDrop {
    fn drop(&mut self) {
        self.0.cut_short();
    }
}

impl Search {
    pub fn start(options: DiscoverOptions, monitor: Monitor) -> Self {
        monitor.report(0, Some(1), "reading the graph");
        Self {
            options,
            started: Instant::now(),
            is_cut_short: AtomicBool::new(false),
            monitor,
            steps: AtomicUsize::new(1),
            steps_done: AtomicUsize::new(0),
            notes: Mutex::default(),
        }
    }

    pub fn wants(&self, kind: RuleKind) -> bool {
        self.options.kinds.is_empty() || self.options.kinds.contains(&kind)
    }

    pub fn wants_any(&self, kinds: &[RuleKind]) -> bool {
        kinds.iter().any(|&kind| self.wants(kind))
    }

    pub fn min_support(&self) -> usize {
        self.options.min_support
    }

    /// The share of exceptions that a rule may have.
    pub fn tolerance(&self) -> f64 {
        // So that 19 of 20 reach 0.95, however that is rounded.
        1.0 - self.options.min_confidence + 1e-12
    }

    /// Whether a rule with these exact figures is worth proposing.
    pub fn accepts(&self, support: usize, exceptions: usize) -> bool {
        support >= self.min_support() && exceptions as f64 <= self.tolerance() * support as f64
    }

    /// Whether a rule with these figures in a sample may yet be accepted.
    pub fn may_accept(&self, sampled: usize, exceptions: usize) -> bool {
        let allowed = self.tolerance() * sampled as f64;
        exceptions as f64 <= allowed + 3.0 * allowed.sqrt() + 1.0
    }

    pub fn stop_on_drop(self: &Arc<Self>) -> StopOnDrop {
        StopOnDrop(Arc::clone(self))
    }

    pub fn time_left(&self) -> Option<Duration> {
        let timeout = self.options.timeout?;
        Some(timeout.saturating_sub(self.started.elapsed()))
    }

    /// The result of `work`, unless the time runs out first.
    pub async fn within_time<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        match self.time_left() {
            Some(left) => tokio::time::timeout(left, work).await.ok(),
            None => Some(work.await),
        }
    }

    /// Whether to stop looking for candidates. Whoever is told so must leave out what is not fully counted.
    pub fn must_stop(&self) -> bool {
        let is_late = |timeout: Duration| {
            self.started.elapsed().as_secs_f64() >= timeout.as_secs_f64() * SHARE_FOR_MINING
        };
        if self.options.timeout.is_some_and(is_late) {
            self.cut_short();
        }
        self.is_cut_short()
    }

    pub fn cut_short(&self) {
        self.is_cut_short.store(true, Relaxed);
    }

    pub fn is_cut_short(&self) -> bool {
        self.is_cut_short.load(Relaxed)
    }

    pub fn expect_steps(&self, steps: usize) {
        self.steps.fetch_add(steps, Relaxed);
    }

    pub fn announce(&self, what: &str) {
        let (done, steps) = (self.steps_done.load(Relaxed), self.steps.load(Relaxed));
        self.monitor.report(done, Some(steps), what);
    }

    /// Does one of the expected steps for each item, side by side and while there is time. Results keep their order.
    pub fn each<T: Sync, Found: Send>(
        &self,
        items: &[T],
        name: impl Fn(&T) -> &str + Sync,
        work: impl Fn(&T) -> Result<Vec<Found>> + Sync,
    ) -> Result<Vec<Found>> {
        let step = |item| {
            self.announce(name(item));
            let found = work(item);
            self.steps_done.fetch_add(1, Relaxed);
            found
        };
        let in_time = items
            .par_iter()
            .with_max_len(1)
            .filter(|_| !self.must_stop());
        let found: Vec<Vec<Found>> = in_time.map(step).collect::<Result<_>>()?;
        Ok(found.into_iter().flatten().collect())
    }

    /// Tells the user what the search has left out.
    pub fn note(&self, note: String) {
        self.notes.lock().insert(note);
    }

    pub fn notes(&self) -> Vec<String> {
        self.notes.lock().iter().cloned().collect()
    }
}
