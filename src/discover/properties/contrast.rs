//! How a demand fares in each kind of element, and whether that sets some kinds apart from the others.

use super::demand::Count;
use crate::discover::search::Search;

/// A kind that fails so often plainly has no such rule.
const OFTEN: f64 = 0.25;
/// One that fails so often has none either, if the others fail a tenth as often at most.
const NOW_AND_THEN: f64 = 0.06;
const LEAST_FAILURES: usize = 5;

/// One outcome for each kind.
pub(super) struct Contrast(pub Vec<Outcome>);

/// The figures in a sample of one kind.
pub(super) struct Outcome {
    /// How many elements each sampled one stands for.
    pub weight: f64,
    pub supporting: usize,
    pub failing: usize,
}

impl Outcome {
    fn fails(&self, share: f64) -> bool {
        self.failing >= LEAST_FAILURES && self.failing as f64 >= share * self.supporting as f64
    }
}

impl Contrast {
    /// How many elements of some kinds the demand speaks of, and how often it fails there.
    fn among(&self, is_wanted: impl Fn(&Outcome) -> bool) -> (f64, f64) {
        let (mut support, mut failures) = (0.0, 0.0);
        for kind in self.0.iter().filter(|kind| is_wanted(kind)) {
            support += kind.weight * kind.supporting as f64;
            failures += kind.weight * kind.failing as f64;
        }
        (support, failures / f64::max(support, 1.0))
    }

    pub fn has_failing_kind(&self) -> bool {
        self.0.iter().any(|kind| kind.fails(NOW_AND_THEN))
    }

    /// How often the demand fails in the whole label.
    pub fn usual_rate(&self) -> f64 {
        self.among(|_| true).1
    }

    /// Whether the kinds with this `count` stand apart. Where failures rise by degrees, the best have only been lucky.
    pub fn sets_apart(&self, count: &Count, search: &Search) -> bool {
        let (failing_often, _) = self.among(|kind| kind.fails(OFTEN));
        let is_doubtful = |kind: &Outcome| {
            kind.failing as f64 > 1.0 + search.tolerance() * kind.supporting as f64
        };
        let (in_between, _) = self.among(|kind| is_doubtful(kind) && !kind.fails(OFTEN));
        let (_, rate_elsewhere) = self.among(|kind| kind.fails(NOW_AND_THEN));
        let own_rate = count.exceptions.len() as f64 / count.support as f64;
        failing_often > 2.0 * in_between || 10.0 * own_rate <= rate_elsewhere
    }
}
