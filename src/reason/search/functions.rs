//! What is known of functions: equal arguments give equal results, constants give what SQL says, and distances obey
//! the laws of their metrics. Each law is added when a solution breaks it.

use foldhash::{HashMap, HashSet};
use indexmap::IndexMap;
use itertools::Itertools;

use super::differences::Solution;
use super::distances::{self, Side};
use super::scale::MOST_UNITS;
use super::solver::Lit;
use super::values::{Point, Unknown, Values};
use crate::reason::logic::{Function, Sort, Value};
use crate::reason::theory::Context;
use crate::rule::{Comparison, Metric};

/// Between how many constants the distances of one metric are worked out, pair by pair.
const MOST_LANDMARKS: usize = 40;
/// Up to this many units, a float tells one unit from the next.
const MOST_EXACT_UNITS: f64 = 1e15;

#[derive(Clone, PartialEq, Eq, Hash)]
struct Application {
    function: Function,
    arguments: Vec<Unknown>,
}

/// What a solution makes of the arguments of one application.
type Points = Vec<Option<Point>>;

#[derive(Default)]
pub(super) struct Applications {
    results: IndexMap<Application, Unknown, foldhash::fast::FixedState>,
    /// The applications, by their index in `results`, and the constants at which they have been worked out.
    worked_out: HashSet<(usize, Vec<Option<Value>>)>,
}

impl Applications {
    /// The result of `function` on `arguments`.
    pub fn apply(
        &mut self,
        values: &mut Values,
        function: Function,
        arguments: Vec<Unknown>,
    ) -> Unknown {
        let application = Application {
            function,
            arguments,
        };
        if function.metric.is_some() {
            let mut mirrored = application.clone();
            distances::swap_ends(&mut mirrored.arguments);
            if let Some(known) = self.results.get(&mirrored) {
                return *known;
            }
        }
        if let Some(known) = self.results.get(&application) {
            return *known;
        }
        let result = values.unknown();
        if let Some(metric) = function.metric {
            distances::describe(values, metric, &application.arguments, &result);
        }
        self.results.insert(application, result);
        result
    }

    /// Adds the laws that `solution` breaks.
    pub fn settle(&mut self, values: &mut Values, solution: &Solution, context: Context) {
        if self.results.is_empty() {
            return;
        }
        let points_of = |application: &Application| -> Points {
            let arguments = application.arguments.iter();
            arguments
                .map(|argument| values.point(solution, argument))
                .collect()
        };
        let points = self.results.keys().map(points_of).collect_vec();
        self.equate_results(values, solution, &points);
        self.round_edit_distances(values);
        let constants = Constants::new(values, solution, context);
        self.work_out_constants(values, context, &constants, &points);
        self.measure_landmarks(values, &constants, &points);
        // Paths cost the most, so they wait for a solution that breaks no other law.
        if !values.solver.is_stale {
            self.close_triangles(values, &points);
        }
    }

    /// Equal arguments give equal results.
    fn equate_results(&self, values: &mut Values, solution: &Solution, points: &[Points]) {
        let mut first_at: HashMap<(Function, Points), (Vec<Unknown>, Unknown)> = HashMap::default();
        for ((application, result), points) in self.results.iter().zip(points) {
            let mut arguments = application.arguments.clone();
            let mut points = points.clone();
            // A distance is the same both ways, so its lesser end goes first.
            let [from, to] = distances::ends(&points);
            if application.function.metric.is_some() && from > to {
                distances::swap_ends(&mut arguments);
                distances::swap_ends(&mut points);
            }
            let (first_arguments, first_result) = first_at
                .entry((application.function, points))
                .or_insert_with(|| (arguments.clone(), *result));
            if values.point(solution, result) != values.point(solution, first_result) {
                let same_arguments = values.all_identical(&arguments, first_arguments);
                let same_result = values.identical(result, first_result);
                values.solver.implies([same_arguments], same_result);
            }
        }
    }

    fn round_edit_distances(&self, values: &mut Values) {
        for (application, result) in &self.results {
            if application.function.metric == Some(Metric::Edit) {
                distances::round_edit_distance(values, result);
            }
        }
    }

    /// Where all the arguments lie on constants, the result is what SQL says.
    fn work_out_constants(
        &mut self,
        values: &mut Values,
        context: Context,
        constants: &Constants,
        points: &[Points],
    ) {
        for (at, ((application, result), points)) in self.results.iter().zip(points).enumerate() {
            let function = application.function;
            let Some(known) = constants.at(points) else {
                continue;
            };
            let is_new = self.worked_out.insert((at, known.clone()));
            if !is_new || depends_on_number_type(context, function, &known) {
                continue;
            }
            let Some(has_this_value) = result_at(values, context, function, &known, result) else {
                continue;
            };
            let known = known
                .iter()
                .map(|value| values.constant(value.as_ref()))
                .collect_vec();
            let has_these_arguments = values.all_identical(&application.arguments, &known);
            values.solver.implies([has_these_arguments], has_this_value);
        }
    }

    /// Applies each metric to the pairs of its *landmarks*: the constants on which an end of a distance lies.
    ///
    /// The distance between two constants is a side of triangles, even if no rule asks for it.
    fn measure_landmarks(&mut self, values: &mut Values, constants: &Constants, points: &[Points]) {
        let mut landmarks: IndexMap<Function, Vec<Vec<Option<Value>>>> = IndexMap::new();
        for (application, points) in self.results.keys().zip(points) {
            if application.function.metric.is_some() {
                let found = distances::ends(points)
                    .into_iter()
                    .filter_map(|end| constants.at(end))
                    .filter(|end| !end.contains(&None));
                landmarks
                    .entry(application.function)
                    .or_default()
                    .extend(found);
            }
        }
        for (function, landmarks) in landmarks {
            let distinct = landmarks.iter().unique().take(MOST_LANDMARKS).collect_vec();
            for [a, b] in distinct.into_iter().array_combinations() {
                let arguments = a
                    .iter()
                    .chain(b)
                    .map(|value| values.constant(value.as_ref()))
                    .collect();
                self.apply(values, function, arguments);
            }
        }
    }

    fn close_triangles(&self, values: &mut Values, points: &[Points]) {
        let functions = self.results.keys().map(|application| application.function);
        for function in functions.unique() {
            if !function
                .metric
                .is_some_and(distances::obeys_triangle_inequality)
            {
                continue;
            }
            let mut sides = Vec::new();
            for ((application, result), points) in self.results.iter().zip(points) {
                if application.function == function && values.solver.is_true(result.present) {
                    sides.push(Side::new(&application.arguments, points, *result));
                }
            }
            distances::close_triangles(values, &sides);
        }
    }
}

/// The rules' constants that have an exact place, by their points in one solution. The absent value is one of them.
struct Constants(HashMap<Option<Point>, Option<Value>>);

impl Constants {
    fn new(values: &mut Values, solution: &Solution, context: Context) -> Self {
        let mut by_point = HashMap::default();
        for value in &context.vocabulary.constants {
            if values.scale.place(value).is_some() {
                let constant = values.constant(Some(value));
                by_point.insert(values.point(solution, &constant), Some(value.clone()));
            }
        }
        by_point.insert(None, None);
        Self(by_point)
    }

    /// The constant at each of `points`, if each has one.
    fn at(&self, points: &[Option<Point>]) -> Option<Vec<Option<Value>>> {
        points
            .iter()
            .map(|point| self.0.get(point).cloned())
            .collect()
    }
}

/// A function may treat `2` and `2.0` differently, and the solver does not tell them apart.
fn depends_on_number_type(
    context: Context,
    function: Function,
    arguments: &[Option<Value>],
) -> bool {
    let has_numbers = arguments
        .iter()
        .flatten()
        .any(|value| value.sort() == Sort::Number);
    if function.metric.is_some() || !has_numbers {
        return false;
    }
    let result_with = |typed: fn(f64) -> Value| {
        let retype = |value: &Value| value.as_f64().map_or_else(|| value.clone(), typed);
        let retyped = arguments
            .iter()
            .map(|value| value.as_ref().map(retype))
            .collect_vec();
        context
            .functions
            .apply(context.vocabulary, function, &retyped)
            .ok()
    };
    result_with(Value::Float) != result_with(Value::number)
}

/// What holds of the `result` of `function` on `arguments`, whether columns hold floats or decimals.
fn result_at(
    values: &mut Values,
    context: Context,
    function: Function,
    arguments: &[Option<Value>],
    result: &Unknown,
) -> Option<Lit> {
    let Context {
        functions,
        vocabulary,
        ..
    } = context;
    let shape = &vocabulary.functions[function.index];
    if arguments.is_empty()
        && let Some(readings) = functions.readings_if_rounded(shape)
    {
        return Some(is_between(values, result, readings));
    }
    let value = functions.apply(vocabulary, function, arguments).ok()?;
    if function.metric.is_none()
        && let Ok(on_decimals) = functions.apply_to_decimals(shape, arguments)
        && on_decimals != value
    {
        let readings = [value?.as_f64()?, on_decimals?.as_f64()?];
        return Some(is_between(values, result, readings));
    }
    Some(has_value(values, result, value))
}

/// That `result` is a number between two `readings`, or within their rounding.
fn is_between(values: &mut Values, result: &Unknown, readings: [f64; 2]) -> Lit {
    /// Several times the error of a float.
    const SLACK: f64 = 1e-15;
    let [a, b] = readings.map(|reading| reading * values.scale.whole as f64);
    let slack = a.abs().max(b.abs()) * SLACK;
    let (below, above) = ((a.min(b) - slack).floor(), (a.max(b) + slack).ceil());
    let mut facts = vec![result.is(Sort::Number)];
    for (op, units) in [(Comparison::Ge, below), (Comparison::Le, above)] {
        if units.abs() < MOST_UNITS as f64 {
            facts.push(values.compare_place(result, op, units as i128));
        }
    }
    values.solver.and(facts)
}

/// As much as the solver can know of `result` being `value`.
fn has_value(values: &mut Values, result: &Unknown, value: Option<Value>) -> Lit {
    if let Some(value) = &value
        && values.scale.place(value).is_none()
    {
        return is_near(values, result, value);
    }
    let constant = values.constant(value.as_ref());
    values.identical(result, &constant)
}

/// That `result` has the sort of `value`, and if that is a number, lies between the units on either side of it.
fn is_near(values: &mut Values, result: &Unknown, value: &Value) -> Lit {
    let mut facts = vec![result.is(value.sort())];
    let units = value
        .as_f64()
        .map(|number| number * values.scale.whole as f64);
    if let Some(units) = units.filter(|units| units.abs() < MOST_EXACT_UNITS) {
        let (below, above) = (units.ceil() - 1.0, units.floor() + 1.0);
        facts.push(values.compare_place(result, Comparison::Gt, below as i128));
        facts.push(values.compare_place(result, Comparison::Lt, above as i128));
    }
    values.solver.and(facts)
}
