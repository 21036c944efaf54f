//! Tells a count that chance explains from one that it does not.

/// Whether `observed` events are so much fewer than the `expected` that something must prevent them.
pub(super) fn is_far_below(observed: usize, expected: f64) -> bool {
    expected >= 5.0 && observed as f64 <= (expected - 2.0 * expected.sqrt()) / 3.0
}

/// Whether `observed` events are so much more than the `expected` that they must have another cause.
pub(super) fn is_far_above(observed: usize, expected: f64) -> bool {
    observed as f64 > 3.0 * expected + 3.0 * expected.sqrt() + 3.0
}

/// Whether so many of the `exceptions` are in the held-out quarter that the rule was fitted to the rest.
pub(super) fn fails_when_held_out(exceptions: usize, held_out: usize) -> bool {
    let expected = exceptions as f64 / 4.0;
    held_out as f64 > 1.25 * expected + 3.0 * (0.75 * expected).sqrt()
}

/// The confidence that a rule has at least, with 97.5% certainty (Wilson, 1927). It grows with the support.
pub(super) fn least_confidence(support: usize, exceptions: usize) -> f64 {
    const Z: f64 = 1.96;
    let (trials, successes) = (support as f64, (support - exceptions) as f64);
    let spread = Z * (successes * exceptions as f64 / trials + Z * Z / 4.0).sqrt();
    (successes + Z * Z / 2.0 - spread) / (trials + Z * Z)
}

/// Whether `count` of `total` values that share a form are too many to be errors.
pub(super) fn is_common(count: usize, total: usize) -> bool {
    let share = count as f64 / total as f64;
    (share >= 0.05 && count >= 3) || (share >= 0.015 && count >= 30)
}

/// How many elements have something not at all, once, twice and so on.
#[derive(Clone, Copy, Default)]
pub(super) struct Multiplicities {
    pub none: usize,
    pub once: usize,
    pub twice: usize,
    pub elements: usize,
    pub sum: usize,
}

impl FromIterator<usize> for Multiplicities {
    fn from_iter<I: IntoIterator<Item = usize>>(counts: I) -> Self {
        let mut all = Self::default();
        for count in counts {
            all.none += usize::from(count == 0);
            all.once += usize::from(count == 1);
            all.twice += usize::from(count == 2);
            all.elements += 1;
            all.sum += count;
        }
        all
    }
}

impl Multiplicities {
    fn mean(&self) -> f64 {
        self.sum as f64 / self.elements as f64
    }

    /// Whether something makes each element have at least one.
    ///
    /// If orders reach customers at random, those with one and two orders tell how many have none (Chao, 1984). Far
    /// fewer than that show a rule. Far more are a bump that is no part of the distribution, and so are errors.
    pub fn is_at_least_one(&self) -> bool {
        let unseen = (self.once as f64).powi(2) / (2 * self.twice).max(1) as f64;
        let if_scattered = self.elements as f64 * (-self.mean()).exp();
        is_far_below(self.none, unseen)
            || self.none as f64 > 8.0 * unseen + 3.0
            || (unseen < 1.0 && is_far_below(self.none, if_scattered))
    }

    pub fn several(&self) -> usize {
        self.elements - self.none - self.once
    }

    /// Whether something keeps each element from having two.
    pub fn is_at_most_one(&self) -> bool {
        let mean = self.mean();
        let if_scattered = self.elements as f64 * (1.0 - (-mean).exp() * (1.0 + mean));
        // An error strikes the same element twice only rarely. A real minority has a tail.
        let more = self.several() - self.twice;
        let by_errors = (self.twice as f64).powi(2) / self.once.max(1) as f64;
        let has_tail = more * 10 > self.twice && is_far_above(more, by_errors);
        is_far_below(self.several(), if_scattered) && !has_tail
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn having(elements_by_count: &[usize]) -> Multiplicities {
        let each = elements_by_count.iter().enumerate();
        each.flat_map(|(count, &elements)| vec![count; elements])
            .collect()
    }

    #[test]
    fn the_empty_end_of_a_poisson_distribution_is_no_rule() {
        let mean_of_four = [18, 73, 147, 195, 195, 156, 104, 60, 30, 13];
        assert!(!having(&mean_of_four).is_at_least_one());
        assert!(having(&[5, 990, 5]).is_at_least_one());
        assert!(having(&[5, 0, 0, 995]).is_at_least_one());
    }

    #[test]
    fn a_sparse_or_long_tailed_edge_is_not_at_most_one() {
        assert!(having(&[0, 990, 10]).is_at_most_one());
        assert!(!having(&[9750, 247, 3]).is_at_most_one());
        assert!(!having(&[0, 960, 20, 10, 6, 4]).is_at_most_one());
    }
}
