//! The laws of metrics, as clauses. A distance has two *ends*: the first half of its arguments, and the second.

use foldhash::HashMap;
use itertools::Itertools;

use super::network::{Number, Weight};
use super::solver::{Bound, Lit, Solver};
use super::values::{Point, Unknown, Values};
use crate::reason::logic::Sort;
use crate::rule::{Comparison, Metric};

const HALF_THE_EQUATOR_KM: i128 = 20_016;

pub(super) fn ends<T>(arguments: &[T]) -> [&[T]; 2] {
    arguments.split_at(arguments.len() / 2).into()
}

pub(super) fn swap_ends<T>(arguments: &mut [T]) {
    arguments.rotate_left(arguments.len() / 2);
}

/// What holds of one distance alone: when it has a value, when that is zero, and how large it can be.
pub(super) fn describe(
    values: &mut Values,
    metric: Metric,
    arguments: &[Unknown],
    result: &Unknown,
) {
    let (sorts, greatest): (&[Sort], _) = match metric {
        Metric::Edit => (&[Sort::Text], None),
        Metric::Jaccard => (&[Sort::Text, Sort::List], Some(1)),
        Metric::JaroWinkler => (&[Sort::Text], Some(1)),
        Metric::Euclidean => (&[Sort::List], None),
        Metric::Haversine => (&[Sort::Number], Some(HALF_THE_EQUATOR_KM)),
    };
    let each_fits = arguments
        .iter()
        .map(|argument| {
            values
                .solver
                .or(sorts.iter().map(|sort| argument.is(*sort)))
        })
        .collect_vec();
    let defined = values.solver.and(each_fits);
    values.solver.implies([result.present], defined);
    values.solver.implies([defined], result.is(Sort::Number));

    let [a, b] = ends(arguments);
    let is_zero = values.compare_place(result, Comparison::Le, 0);
    let coincide = values.all_identical(a, b);
    values.solver.implies([coincide], is_zero);

    let mut bounds = vec![values.compare_place(result, Comparison::Ge, 0)];
    if let Some(greatest) = greatest {
        bounds.push(values.compare_place(result, Comparison::Le, greatest * values.scale.whole));
    }
    for bound in bounds {
        values.solver.clause([bound]);
    }
    // Ends that differ can be at distance zero otherwise: the same words in another order, or a pole at two longitudes.
    if matches!(metric, Metric::Edit | Metric::JaroWinkler) {
        values.solver.implies([defined, is_zero], coincide);
    }
}

/// An edit distance is a whole number, so no bound on it may fall between two.
pub(super) fn round_edit_distance(values: &mut Values, result: &Unknown) {
    let whole = values.scale.whole;
    values
        .solver
        .round_bound(result.number, Number::ZERO, whole, &[]);
    values
        .solver
        .round_bound(Number::ZERO, result.number, whole, &[]);
}

pub(super) fn obeys_triangle_inequality(metric: Metric) -> bool {
    match metric {
        Metric::Edit | Metric::Jaccard | Metric::Euclidean | Metric::Haversine => true,
        Metric::JaroWinkler => false,
    }
}

/// Where the last solution puts the arguments at one end.
type Location<'a> = &'a [Option<Point>];

#[derive(Clone, Copy)]
struct End<'a> {
    arguments: &'a [Unknown],
    location: Location<'a>,
}

/// A distance that has a value in the last solution.
pub(super) struct Side<'a> {
    from: End<'a>,
    to: End<'a>,
    length: Unknown,
}

impl<'a> Side<'a> {
    pub fn new(arguments: &'a [Unknown], points: &'a [Option<Point>], length: Unknown) -> Self {
        let [from_arguments, to_arguments] = ends(arguments);
        let [from_location, to_location] = ends(points);
        Self {
            from: End {
                arguments: from_arguments,
                location: from_location,
            },
            to: End {
                arguments: to_arguments,
                location: to_location,
            },
            length,
        }
    }

    /// The chosen bound on minus its length, if that keeps the length above zero.
    fn lower_bound(&self, solver: &Solver) -> Option<Bound> {
        let bound = solver.chosen_bound(Number::ZERO, self.length.number)?;
        (bound.most < Weight::ZERO).then_some(bound)
    }

    /// The chosen bound on its length, unless that is negative: a path could then get shorter for ever.
    fn upper_bound(&self, solver: &Solver) -> Option<Bound> {
        let bound = solver.chosen_bound(self.length.number, Number::ZERO)?;
        (bound.most >= Weight::ZERO).then_some(bound)
    }
}

/// A way along sides, from the start of a direct side that it is measured against.
#[derive(Clone)]
struct Path<'a> {
    /// The sum of its upper bounds, less the lower bound of the direct side.
    excess: Weight,
    /// The arguments at which it has arrived.
    tip: &'a [Unknown],
    /// That those bounds hold, and that the distances have values.
    assumptions: Vec<Lit>,
    /// Where one side ends and the next starts. The last solution makes the two alike, but another need not.
    joints: Vec<[&'a [Unknown]; 2]>,
}

/// No path of upper bounds may be shorter than the lower bound between its ends.
pub(super) fn close_triangles(values: &mut Values, sides: &[Side]) {
    for direct in sides {
        let Some(mut path) = shortcut(&values.solver, direct, sides) else {
            continue;
        };
        path.joints.push([path.tip, direct.to.arguments]);
        for [a, b] in path.joints {
            path.assumptions.push(values.all_identical(a, b));
        }
        values
            .solver
            .clause(path.assumptions.into_iter().map(|assumed| !assumed));
    }
}

/// The shortest path between the ends of `direct`, if it is shorter than `direct` can be.
fn shortcut<'a>(solver: &Solver, direct: &Side<'a>, sides: &[Side<'a>]) -> Option<Path<'a>> {
    let lower = direct.lower_bound(solver)?;
    let start = Path {
        excess: lower.most,
        tip: direct.from.arguments,
        assumptions: vec![lower.holds, direct.length.present],
        joints: vec![],
    };
    let mut shortest: HashMap<Location, Path> = HashMap::from_iter([(direct.from.location, start)]);
    let mut pending = vec![direct.from.location];
    while let Some(here) = pending.pop() {
        let crossings = sides
            .iter()
            .flat_map(|side| [(side, side.from, side.to), (side, side.to, side.from)]);
        for (side, near, far) in crossings.filter(|(_, near, _)| near.location == here) {
            let Some(upper) = side.upper_bound(solver) else {
                continue;
            };
            let excess = shortest[here].excess + upper.most;
            // A path whose excess has reached zero can lead to no contradiction.
            let to_beat = shortest
                .get(far.location)
                .map_or(Weight::ZERO, |known| known.excess);
            if excess < to_beat {
                let mut path = shortest[here].clone();
                path.excess = excess;
                path.assumptions.extend([upper.holds, side.length.present]);
                path.joints.push([path.tip, near.arguments]);
                path.tip = far.arguments;
                shortest.insert(far.location, path);
                pending.push(far.location);
            }
        }
    }
    shortest.remove(direct.to.location)
}
