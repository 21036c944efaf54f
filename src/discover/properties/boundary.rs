//! Whether zero is a floor for some numbers: for a property, or for the difference between two.

use itertools::Itertools;

use crate::discover::chance::is_far_below;

/// How many of the smallest values tell what zero would look like if it were allowed.
const NEAREST: usize = 20;

/// Whether more of the numbers are below zero than above it.
pub(super) fn leans_negative(sorted: &[f64]) -> bool {
    let not_above = sorted.partition_point(|&number| number <= 0.0);
    sorted.partition_point(|&number| number < 0.0) > sorted.len() - not_above
}

/// The negated numbers, in order.
pub(super) fn mirrored(sorted: &[f64]) -> Vec<f64> {
    sorted.iter().rev().map(|number| -number).collect()
}

/// Numbers of which most are above zero, in order.
pub(super) struct Floor<'a> {
    below: &'a [f64],
    zeros: usize,
    above: &'a [f64],
}

impl<'a> Floor<'a> {
    /// `None` if nothing is above zero.
    pub fn under(sorted: &'a [f64]) -> Option<Self> {
        let below = &sorted[..sorted.partition_point(|&number| number < 0.0)];
        let above = &sorted[sorted.partition_point(|&number| number <= 0.0)..];
        (!above.is_empty()).then_some(Self {
            below,
            zeros: sorted.len() - below.len() - above.len(),
            above,
        })
    }

    pub fn exceptions(&self) -> usize {
        self.below.len()
    }

    fn typical_depth(&self) -> f64 {
        -self.below[self.below.len() / 2]
    }

    /// How far above zero one must go to meet many times as many numbers as there are below it.
    fn height_of_many(&self) -> f64 {
        match (8 * self.below.len() + 8).checked_sub(self.zeros) {
            Some(at) => self.above[at.min(self.above.len() - 1)],
            None => 0.0,
        }
    }

    /// Whether nearly all exceptions are one number, such as -1 for "unknown", or the others keep well away from zero.
    fn stands_apart(&self) -> bool {
        let typical = -self.typical_depth();
        let alike = self
            .below
            .iter()
            .filter(|&&number| number == typical)
            .count();
        let is_spike = alike * 10 >= self.below.len() * 9 && (alike >= 3 || typical == -1.0);
        is_spike || (self.zeros == 0 && 2.0 * self.above[0] > self.height_of_many())
    }

    /// Whether the exceptions just continue the distribution, with no drop at zero.
    pub fn has_tail(&self) -> bool {
        !self.below.is_empty()
            && !self.stands_apart()
            && self.typical_depth() < self.height_of_many()
    }

    /// Whether they lie only a little below zero, as a few places lie below the sea.
    pub fn has_shallow_exceptions(&self) -> bool {
        let typical_height = self.above[self.above.len() / 2];
        !self.below.is_empty()
            && !self.stands_apart()
            && self.typical_depth() * 5.0 < typical_height
    }

    /// Whether zero itself is ruled out, and not just missing by chance.
    pub fn is_strict(&self) -> bool {
        let nearest = self
            .above
            .iter()
            .dedup_with_count()
            .take(NEAREST)
            .collect_vec();
        let ((first_count, &first), (_, &last)) = (nearest[0], nearest[nearest.len() - 1]);
        let second_count = nearest.get(1).map_or(first_count, |&(count, _)| count);
        let if_allowed = first_count.pow(2) as f64 / second_count.max(first_count) as f64;
        let spacing = (last - first) / (nearest.len() - 1).max(1) as f64;
        // A heap of zeros before a gap is a sign of its own.
        let least_gap = spacing * if self.zeros >= 3 { 5.0 } else { 15.0 };
        let starts_far = first >= least_gap && self.zeros * 50 <= self.above.len();
        starts_far || is_far_below(self.zeros, if_allowed)
    }
}
