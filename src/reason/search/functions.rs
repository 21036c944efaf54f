//! What is known of functions: equal arguments give equal results, constants give what SQL says, and distances obey
//! the laws of their metrics. Each law is added when a solution breaks it.

use foldhash::{HashMap, HashSet};
use indexmap::IndexMap;
use itertools::Itertools;

use super::differences::{Number, Weight};
use super::solver::Lit;
use super::values::{Solution, Unknown, Values};
use crate::reason::logic::{Function, Sort, Value};
use crate::reason::theory::Context;
use crate::rule::{Comparison, Metric};

const HALF_THE_EQUATOR_KM: i128 = 20_016;

type Point = Vec<Option<(Sort, i128)>>;

#[derive(Default)]
pub(super) struct Applications {
    results: IndexMap<(Function, Vec<Unknown>), Unknown, foldhash::fast::FixedState>,
    /// The applications, with constants for their arguments, whose results have been worked out.
    worked_out: HashSet<(usize, Vec<Option<Value>>)>,
}

fn all_identical(values: &mut Values, a: &[Unknown], b: &[Unknown]) -> Lit {
    let each = a
        .iter()
        .zip(b)
        .map(|(a, b)| values.identical(a, b))
        .collect_vec();
    values.solver.and(each)
}

fn halves<T>(arguments: &[T]) -> [&[T]; 2] {
    arguments.split_at(arguments.len() / 2).into()
}

impl Applications {
    pub fn is_empty(&self) -> bool {
        self.results.is_empty()
    }

    pub fn apply(
        &mut self,
        values: &mut Values,
        function: Function,
        arguments: Vec<Unknown>,
    ) -> Unknown {
        let mirrored = function.metric.map(|_| {
            halves(&arguments)
                .into_iter()
                .rev()
                .flatten()
                .copied()
                .collect_vec()
        });
        if let Some(known) = mirrored
            .into_iter()
            .chain([arguments.clone()])
            .find_map(|arguments| self.results.get(&(function, arguments)))
        {
            return *known;
        }
        let result = values.unknown();
        if let Some(metric) = function.metric {
            describe_distance(values, metric, &arguments, &result);
        }
        self.results.insert((function, arguments), result);
        result
    }

    pub fn settle(&mut self, values: &mut Values, solution: &Solution, context: Context) {
        let points = self
            .results
            .keys()
            .map(|(_, arguments)| {
                arguments
                    .iter()
                    .map(|value| values.point(solution, value))
                    .collect_vec()
            })
            .collect_vec();
        let mut first_with: HashMap<(Function, Point), (Vec<Unknown>, Unknown)> =
            HashMap::default();
        for (((function, arguments), result), own) in self.results.iter().zip(&points) {
            let turn = if function.metric.is_some() && halves(own)[0] > halves(own)[1] {
                own.len() / 2
            } else {
                0
            };
            let (mut arguments, mut own) = (arguments.clone(), own.clone());
            arguments.rotate_left(turn);
            own.rotate_left(turn);
            let (others, other) = first_with
                .entry((*function, own))
                .or_insert((arguments.clone(), *result));
            if values.point(solution, result) != values.point(solution, other) {
                let (alike, agree) = (
                    all_identical(values, &arguments, others),
                    values.identical(result, other),
                );
                values.solver.implies([alike], agree);
            }
        }
        self.round_edit_distances(values);
        self.work_out_constants(values, solution, context, &points);
        if !values.solver.is_stale {
            let distances = self
                .results
                .keys()
                .map(|(function, _)| *function)
                .unique()
                .collect_vec();
            for function in distances
                .into_iter()
                .filter(|function| !matches!(function.metric, None | Some(Metric::JaroWinkler)))
            {
                self.close_triangles(values, function, &points);
            }
        }
    }

    /// An edit distance is a whole number, so no bound on it may fall between two.
    fn round_edit_distances(&self, values: &mut Values) {
        let whole = values.scale.whole;
        for (_, result) in self
            .results
            .iter()
            .filter(|((function, _), _)| function.metric == Some(Metric::Edit))
        {
            let bounds = [
                (result.number, Number::ZERO, Comparison::Le, 1),
                (Number::ZERO, result.number, Comparison::Ge, -1),
            ];
            for (x, y, op, sign) in bounds {
                let Some((most, atom)) = values.solver.chosen_bound(x, y) else {
                    continue;
                };
                let rounded = most.rounded_down(whole);
                if rounded < most {
                    let tighter = values.placed(result, op, sign * rounded.units);
                    values.solver.implies([atom], tighter);
                }
            }
        }
    }

    fn work_out_constants(
        &mut self,
        values: &mut Values,
        solution: &Solution,
        context: Context,
        points: &[Point],
    ) {
        let exact = context
            .vocabulary
            .constants
            .iter()
            .filter(|value| values.scale.place(value).is_some())
            .collect_vec();
        let at_point = exact.into_iter().map(|value| {
            let constant = values.constant(Some(value));
            (values.point(solution, &constant), Some(value.clone()))
        });
        let constants: HashMap<_, _> = at_point.chain([(None, None)]).collect();
        let as_constants = |point: &[Option<(Sort, i128)>]| {
            point
                .iter()
                .map(|point| constants.get(point).cloned())
                .collect::<Option<Vec<_>>>()
        };
        // The distance between two constants is a side of triangles, even if no rule asks for it.
        let mut landmarks: IndexMap<Function, Vec<Vec<Option<Value>>>> = IndexMap::new();
        for (at, (((function, arguments), result), own)) in
            self.results.iter().zip(points).enumerate()
        {
            if function.metric.is_some() {
                landmarks.entry(*function).or_default().extend(
                    halves(own)
                        .into_iter()
                        .filter_map(as_constants)
                        .filter(|half| !half.contains(&None)),
                );
            }
            // A function may treat `2` and `2.0` differently, and the solver does not tell them apart.
            let is_typed = |known: &Vec<Option<Value>>| {
                function.metric.is_some()
                    || known
                        .iter()
                        .flatten()
                        .all(|value| value.sort() != Sort::Number)
                    || {
                        let floats = known
                            .iter()
                            .map(|value| {
                                value
                                    .as_ref()
                                    .map(|value| value.as_f64().map_or(value.clone(), Value::Float))
                            })
                            .collect_vec();
                        let integers = known
                            .iter()
                            .map(|value| {
                                value.as_ref().map(|value| {
                                    value.as_f64().map_or(value.clone(), Value::number)
                                })
                            })
                            .collect_vec();
                        [floats, integers]
                            .iter()
                            .map(|typed| {
                                context
                                    .functions
                                    .apply(context.vocabulary, *function, typed)
                                    .ok()
                            })
                            .all_equal()
                    }
            };
            let Some(known) = as_constants(own)
                .filter(|known| self.worked_out.insert((at, known.clone())) && is_typed(known))
            else {
                continue;
            };
            let Ok(value) = context
                .functions
                .apply(context.vocabulary, *function, &known)
            else {
                continue;
            };
            let known = known
                .iter()
                .map(|value| values.constant(value.as_ref()))
                .collect_vec();
            let (alike, has_value) = (
                all_identical(values, arguments, &known),
                has_value(values, result, value),
            );
            values.solver.implies([alike], has_value);
        }
        for (function, landmarks) in landmarks {
            for [a, b] in landmarks
                .iter()
                .unique()
                .take(40)
                .collect_vec()
                .into_iter()
                .array_combinations()
            {
                let arguments = a
                    .iter()
                    .chain(b)
                    .map(|value| values.constant(value.as_ref()))
                    .collect();
                self.apply(values, function, arguments);
            }
        }
    }

    /// No path of upper bounds may be shorter than the lower bound between its ends.
    fn close_triangles(&self, values: &mut Values, function: Function, points: &[Point]) {
        let own = self
            .results
            .iter()
            .zip(points)
            .filter(|(((own, _), result), _)| {
                *own == function && values.solver.value(result.present)
            });
        let sides = own
            .map(|(((_, arguments), result), point)| (halves(arguments), halves(point), result))
            .collect_vec();
        for (ends, [from, to], result) in &sides {
            let Some((least, at_least)) = values
                .solver
                .chosen_bound(Number::ZERO, result.number)
                .filter(|(least, _)| *least < Weight::default())
            else {
                continue;
            };
            // For each point reached: the bound, the arguments that stand there, and the assumptions on the way.
            let mut reached = HashMap::from_iter([(
                *from,
                (least, ends[0], vec![at_least, result.present], vec![]),
            )]);
            let mut pending = vec![*from];
            while let Some(here) = pending.pop() {
                for ((arguments, at, result), side) in sides
                    .iter()
                    .cartesian_product(0..2)
                    .filter(|((_, at, _), side)| at[*side] == here)
                {
                    let Some((most, at_most)) = values
                        .solver
                        .chosen_bound(result.number, Number::ZERO)
                        .filter(|(most, _)| *most >= Weight::default())
                    else {
                        continue;
                    };
                    let (sum, standing, mut bounds, mut joints) = reached[here].clone();
                    if sum + most
                        < reached
                            .get(at[1 - side])
                            .map_or(Weight::default(), |(known, ..)| *known)
                    {
                        bounds.extend([at_most, result.present]);
                        joints.push((standing, arguments[side]));
                        reached.insert(
                            at[1 - side],
                            (sum + most, arguments[1 - side], bounds, joints),
                        );
                        pending.push(at[1 - side]);
                    }
                }
            }
            if let Some((_, standing, bounds, joints)) = reached.remove(to) {
                let joints = joints
                    .into_iter()
                    .chain([(standing, ends[1])])
                    .map(|(a, b)| all_identical(values, a, b))
                    .collect_vec();
                values
                    .solver
                    .clause(bounds.into_iter().chain(joints).map(|assumed| !assumed));
            }
        }
    }
}

/// As much as the solver can know of `result` being `value`.
fn has_value(values: &mut Values, result: &Unknown, value: Option<Value>) -> Lit {
    match value {
        Some(value) if values.scale.place(&value).is_none() => {
            let units = value
                .as_f64()
                .map(|number| number * values.scale.whole as f64)
                .filter(|units| units.abs() < 1e15);
            let bounds = units.into_iter().flat_map(|units| {
                [
                    (Comparison::Gt, units.ceil() - 1.0),
                    (Comparison::Lt, units.floor() + 1.0),
                ]
            });
            let bounds = bounds
                .map(|(op, units)| values.placed(result, op, units as i128))
                .collect_vec();
            values
                .solver
                .and(bounds.into_iter().chain([result.is(value.sort())]))
        }
        exact => {
            let constant = values.constant(exact.as_ref());
            values.identical(result, &constant)
        }
    }
}

fn describe_distance(values: &mut Values, metric: Metric, arguments: &[Unknown], result: &Unknown) {
    let (sorts, most): (&[Sort], _) = match metric {
        Metric::Edit => (&[Sort::Text], None),
        Metric::Jaccard => (&[Sort::Text, Sort::List], Some(1)),
        Metric::JaroWinkler => (&[Sort::Text], Some(1)),
        Metric::Euclidean => (&[Sort::List], None),
        Metric::Haversine => (&[Sort::Number], Some(HALF_THE_EQUATOR_KM)),
    };
    let fit = arguments
        .iter()
        .map(|argument| {
            values
                .solver
                .or(sorts.iter().map(|sort| argument.is(*sort)))
        })
        .collect_vec();
    let defined = values.solver.and(fit);
    values.solver.implies([result.present], defined);
    values.solver.implies([defined], result.is(Sort::Number));
    let [a, b] = halves(arguments);
    let (is_zero, coincide) = (
        values.placed(result, Comparison::Le, 0),
        all_identical(values, a, b),
    );
    values.solver.implies([coincide], is_zero);
    let mut bounds = vec![values.placed(result, Comparison::Ge, 0)];
    bounds
        .extend(most.map(|most| values.placed(result, Comparison::Le, most * values.scale.whole)));
    bounds
        .into_iter()
        .for_each(|bound| values.solver.clause([bound]));
    if matches!(metric, Metric::Edit | Metric::JaroWinkler) {
        values.solver.implies([defined, is_zero], coincide);
    }
}
