//! Where plausible numbers end.
//!
//! A bound is not the largest number, which may be an outlier. It is where the tail would end if there were a
//! hundred times the data, judged by how the quantiles spread out, and then rounded outwards.

/// Fewer numbers than this say too little of their tails.
const LEAST_FOR_A_RANGE: usize = 50;
/// Beyond this, floats no longer tell whole numbers apart.
const LARGEST_BOUND: f64 = 1e15;
/// A tail is taken to grow so much faster than it is seen to.
const CAUTION: f64 = 1.5;
/// Between the growth of a bell curve, about 0.9, and that of an exponential tail, about 1.5.
const MOST_GROWTH: f64 = 1.3;
/// So many times as many numbers lie just before a cliff as beyond it.
const CLIFF: usize = 7;
const LEAST_BEYOND_A_CLIFF: usize = 4;

/// Where the upper tail of some numbers ends.
pub(super) struct Fence {
    pub at: f64,
    /// How far the trusted numbers reach.
    pub spread: f64,
    /// The tail fades so slowly that the fence is little more than a guess.
    pub is_loose: bool,
    /// A bound is rounded to a step of at most this size.
    slack: f64,
}

impl Fence {
    pub fn above(sorted: &[f64]) -> Option<Self> {
        let median = sorted.get(sorted.len() / 2)?;
        let beyond_the_median = &sorted[sorted.partition_point(|number| number <= median)..];
        // Where most numbers are the same, such as no discount, the others have a range of their own.
        if beyond_the_median.len() * 5 < sorted.len() {
            return Self::trusting(beyond_the_median, 0.8);
        }
        Self::trusting(sorted, 0.94)
    }

    /// The smallest numbers, up to the share `trusted`, are taken to be no outliers.
    fn trusting(sorted: &[f64], trusted: f64) -> Option<Self> {
        if sorted.len() < LEAST_FOR_A_RANGE {
            return None;
        }
        let place = |numbers: &[f64], share: f64| (share * (numbers.len() - 1) as f64) as usize;
        let quantile = |numbers: &[f64], share: f64| numbers[place(numbers, share)];
        let median = quantile(sorted, 0.5);
        let spread = quantile(sorted, trusted) - quantile(sorted, 1.0 - trusted);

        // What lies beyond a wide gap must not shape the tail.
        let is_gap = |pair: &[f64]| pair[1] - pair[0] > spread.max(pair[0] - median);
        let from = place(sorted, trusted);
        let gap = sorted[from..].windows(2).position(is_gap);
        let inliers = gap.map_or(sorted, |gap| &sorted[..=from + gap]);

        // How far the numbers rise for each tenfold rarity: from one in two to one in ten, and on to one in a hundred.
        let [half, tenth, hundredth] = [0.5, 0.9, 0.99].map(|share| quantile(inliers, share));
        let (early_rise, late_rise) = ((tenth - half) / 5f64.log10(), hundredth - tenth);
        if spread <= 0.0 || early_rise <= 0.0 {
            return None;
        }
        let growth = CAUTION * late_rise / early_rise;
        let tenfolds = (sorted.len() as f64).log10().ceil() as i32;
        let reach: f64 = (1..=tenfolds)
            .map(|steps| late_rise * growth.powi(steps))
            .sum();
        // A fifth of the spread, and more where the numbers are few.
        let margin = spread * (0.2 + 20.0 / sorted.len() as f64);
        let at = hundredth + reach + margin;

        // If numbers thin out steadily up to the fence and beyond, the tail is simply longer than it seemed.
        let count_above =
            |limit: f64| sorted.len() - sorted.partition_point(|&number| number <= limit);
        let beyond = count_above(at);
        let just_before = count_above(hundredth.midpoint(at)) - beyond;
        (beyond == 0 || 2 * just_before < beyond).then_some(Self {
            at,
            spread,
            is_loose: growth > MOST_GROWTH,
            slack: spread.max(reach / 5.0).max(at.abs() / 1000.0),
        })
    }

    /// Percentages fill their range up to 100. A few just beyond it are errors, though no tail would tell.
    pub fn moved_to_cliff(self, sorted: &[f64]) -> Self {
        let (count, hundredth) = (sorted.len(), sorted.len().div_ceil(100));
        let steepness = |beyond: usize| {
            let (inside, outside) = sorted.split_at(count - beyond);
            let (edge, typical) = (inside[inside.len() - 1], outside[beyond / 2]);
            let is_full = edge - inside[inside.len() - hundredth] <= self.spread / 40.0;
            let as_near =
                inside.len() - inside.partition_point(|&number| number <= edge - (typical - edge));
            let is_cliff =
                edge < outside[0] && typical < self.at && is_full && as_near >= CLIFF * beyond;
            // Whether zero is a floor is a question of sign.
            let is_at_zero = edge.abs() * 100.0 < self.spread;
            (is_cliff && !is_at_zero).then_some((as_near as f64 / beyond as f64, edge))
        };
        let cliffs = (LEAST_BEYOND_A_CLIFF..=2 * hundredth).filter_map(steepness);
        match cliffs.max_by(|a, b| a.0.total_cmp(&b.0)) {
            Some((_, edge)) => {
                let is_often_reached =
                    sorted.iter().filter(|&&number| number == edge).count() >= 10;
                let slack = self.spread / if is_often_reached { 100.0 } else { 10.0 };
                Self {
                    at: edge,
                    slack,
                    is_loose: true,
                    ..self
                }
            }
            None => self,
        }
    }

    /// A round number at or beyond the fence, with at most so many `places` after its point.
    pub fn rounded(&self, places: i32) -> Option<f64> {
        let exponent = (self.slack.log10().floor() as i32).max(-places);
        let steps = (self.at / 10f64.powi(exponent) - 1e-9).ceil();
        // Parsing gives the very float that the digits in a rule will mean.
        let bound: f64 = format!("{steps}e{exponent}").parse().ok()?;
        (bound.abs() < LARGEST_BOUND).then_some(bound)
    }
}
