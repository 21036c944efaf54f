//! Equality and order between two properties.
//!
//! A price may be below a weight in every row, just because prices are small. So a comparison counts only if it fails
//! far more often once the rows are shuffled.

use std::cmp::{Ordering, Reverse};

use itertools::Itertools;

use super::Part;
use super::boundary::{Floor, leans_negative, mirrored};
use super::demand::{Demand, Test};
use crate::discover::chance::is_far_below;
use crate::discover::data::Sort;
use crate::discover::frame::{Frame, Property};
use crate::discover::options::RuleKind;
use crate::discover::sample;
use crate::discover::search::Search;

const SAMPLE: usize = 2000;
/// So many rows rule out most pairs of properties.
const GLANCE: usize = 40;
/// How many comparisons one frame gives.
const MOST: usize = 100;

struct Proposal<'f> {
    demand: Demand<'f>,
    /// How often it fails on shuffled rows. Of `a < b < c`, the two close pairs fail more often than the far one.
    shuffled_failures: usize,
}

pub(super) fn within<'f>(frame: &'f Frame, part: &Part, search: &Search) -> Vec<Demand<'f>> {
    let properties = frame.paired_properties().collect_vec();
    let pairs = properties
        .iter()
        .copied()
        .array_combinations()
        .map(|[left, right]| (left, right));
    let rows = sample::of(&part.sample, SAMPLE);
    closest(frame, pairs, &rows, RuleKind::Order, search)
}

pub(super) fn across<'f>(frame: &'f Frame, search: &Search) -> Vec<Demand<'f>> {
    let mut pairs = Vec::new();
    // A frame with a variable for the edge is there for the edge's properties.
    let (last, others) = frame.variables.split_last().expect("a frame has variables");
    for other in others {
        pairs.extend(
            other
                .paired_properties()
                .cartesian_product(last.paired_properties()),
        );
    }
    let rows = sample::rows(frame.len, SAMPLE);
    closest(frame, pairs.into_iter(), &rows, RuleKind::Across, search)
}

fn closest<'f>(
    frame: &Frame,
    pairs: impl Iterator<Item = (Property<'f>, Property<'f>)>,
    rows: &[u32],
    kind: RuleKind,
    search: &Search,
) -> Vec<Demand<'f>> {
    let glance = sample::of(rows, GLANCE);
    let proposals = pairs
        .filter(|(left, right)| left.column.sort.compares_with(right.column.sort))
        .map(|(left, right)| Pair { left, right, kind })
        .filter(|pair| pair.is_promising(&glance, search) && !search.must_stop())
        .filter_map(|pair| pair.propose(rows, search))
        .sorted_by_key(|proposal| Reverse(proposal.shuffled_failures))
        .collect_vec();
    if proposals.len() > MOST {
        search.note(format!(
            "Many properties of `{}` are equal or in order. Only the {MOST} closest pairs were tried.",
            frame.label()
        ));
    }
    let closest = proposals.into_iter().take(MOST);
    closest.map(|proposal| proposal.demand).collect()
}

#[derive(Clone, Copy)]
struct Pair<'f> {
    left: Property<'f>,
    right: Property<'f>,
    kind: RuleKind,
}

impl<'f> Pair<'f> {
    fn has_order(self) -> bool {
        self.left.column.is_measure() && self.right.column.is_measure()
    }

    fn with_both(self, rows: &[u32]) -> Vec<u32> {
        let has_both = |&row: &u32| self.left.is_present(row) && self.right.is_present(row);
        rows.iter().copied().filter(has_both).collect()
    }

    /// The left value of one row and the right value of another. Values without a size are only equal or not.
    fn compare(self, (left_row, right_row): (u32, u32)) -> Option<Ordering> {
        let Self { left, right, .. } = self;
        if self.has_order() {
            return left.number(left_row).partial_cmp(&right.number(right_row));
        }
        let are_equal = match left.column.sort {
            Sort::Text => left.text(left_row) == right.text(right_row),
            _ => left.shown(left_row) == right.shown(right_row),
        };
        are_equal.then_some(Ordering::Equal)
    }

    fn failures(
        self,
        rows: impl Iterator<Item = (u32, u32)>,
        holds: fn(Ordering) -> bool,
    ) -> usize {
        rows.filter(|&rows| !self.compare(rows).is_some_and(holds))
            .count()
    }

    fn is_promising(self, glance: &[u32], search: &Search) -> bool {
        let rows = self.with_both(glance);
        let may_hold = |holds| {
            let failures = self.failures(rows.iter().map(|&row| (row, row)), holds);
            search.may_accept(rows.len(), failures)
        };
        may_hold(Ordering::is_le) || (self.has_order() && may_hold(Ordering::is_ge))
    }

    fn propose(self, rows: &[u32], search: &Search) -> Option<Proposal<'f>> {
        let rows = self.with_both(rows);
        let unequal = self.failures(rows.iter().map(|&row| (row, row)), Ordering::is_eq);
        if unequal as f64 <= search.tolerance() * rows.len() as f64 {
            let shuffled_failures = self.failures(sample::shuffled(&rows), Ordering::is_eq);
            return is_far_below(unequal, shuffled_failures as f64).then(|| Proposal {
                demand: self.demand("=", "equals", Ordering::is_eq),
                shuffled_failures,
            });
        }
        if !self.has_order() {
            return None;
        }
        let gaps = rows
            .iter()
            .map(|&row| self.right.number(row) - self.left.number(row));
        let gaps = gaps
            .filter(|gap| gap.is_finite())
            .sorted_unstable_by(f64::total_cmp);
        if leans_negative(gaps.as_slice()) {
            let (left, right) = (self.right, self.left);
            Self {
                left,
                right,
                ..self
            }
            .ascending(&rows, &mirrored(gaps.as_slice()), search)
        } else {
            self.ascending(&rows, gaps.as_slice(), search)
        }
    }

    /// `gaps` are how far the right value is above the left one, in order.
    fn ascending(self, rows: &[u32], gaps: &[f64], search: &Search) -> Option<Proposal<'f>> {
        let floor = Floor::under(gaps)?;
        let is_time = self.left.column.is_time() && self.right.column.is_time();
        // An order that comes so close to holding is a rule, whatever its exceptions look like.
        let is_very_close = floor.exceptions() * if is_time { 50 } else { 100 } <= rows.len();
        if !search.may_accept(rows.len(), floor.exceptions())
            || (floor.has_tail() && !is_very_close)
        {
            return None;
        }
        let shuffled_failures = self.failures(sample::shuffled(rows), Ordering::is_le);
        // Numbers that hardly overlap are of different things, such as a distance and a height.
        let overlaps = is_time || shuffled_failures * 20 >= rows.len();
        let beats_chance = overlaps && is_far_below(floor.exceptions(), shuffled_failures as f64);
        // Birth comes before hiring, even where all births come before all hirings.
        if !(beats_chance || (is_time && self.kind == RuleKind::Order && !floor.has_tail())) {
            return None;
        }
        let mut demand = match (floor.is_strict(), is_time) {
            (true, true) => self.demand("<", "is before", Ordering::is_lt),
            (true, false) => self.demand("<", "is below", Ordering::is_lt),
            (false, true) => self.demand("<=", "is not after", Ordering::is_le),
            (false, false) => self.demand("<=", "is at most", Ordering::is_le),
        };
        demand.needs_exceptions = !beats_chance;
        Some(Proposal {
            demand,
            shuffled_failures,
        })
    }

    fn demand(self, operator: &str, verb: &str, holds: fn(Ordering) -> bool) -> Demand<'f> {
        let Self { left, right, kind } = self;
        let requirement = format!("{} {operator} {}", left.sql(), right.sql());
        let title = format!("{} {verb} {}", left.words(), right.words());
        Demand::new(kind, Test::Compares(left, holds, right), requirement, title)
    }
}
