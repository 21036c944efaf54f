//! Values as the solver sees them: a choice of sort, and a place on the number line.
//!
//! Texts are placed on the line in their order, the constants at whole numbers; `FALSE` and `TRUE` are 0 and 1.
//! Instants count in days, so that dates add up as they do in SQL, and times of day in hours.

use foldhash::HashMap;
use itertools::Itertools;

use super::differences::{Number, Weight};
use super::solver::{Lit, Solver};
use crate::reason::logic::{DAY, Sort, Value, Vocabulary};
use crate::rule::Comparison;

/// A number that has more decimals than this, or more units than the other, is a value of unknown size.
const MOST_DECIMALS: u32 = 20;
const MOST_UNITS: i128 = 10i128.pow(33);
const HOUR: i64 = DAY / 24;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Unknown {
    pub present: Lit,
    sorts: [Lit; 6],
    pub number: Number,
    offset: i128,
}

impl Unknown {
    pub fn is(&self, sort: Sort) -> Lit {
        self.sorts[sort as usize]
    }
}

/// A sum of variables with their factors, and of a constant.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Linear(Vec<(Number, i64)>, i128);

impl Linear {
    pub fn of(value: &Unknown) -> Self {
        Self(
            if value.number == Number::ZERO {
                vec![]
            } else {
                vec![(value.number, 1)]
            },
            value.offset,
        )
    }

    pub fn plus(&self, factor: i64, other: &Self) -> Self {
        let terms = self
            .0
            .iter()
            .copied()
            .chain(other.0.iter().map(|&(number, own)| (number, factor * own)))
            .sorted();
        let terms = terms.coalesce(|a, b| {
            if a.0 == b.0 {
                Ok((a.0, a.1 + b.1))
            } else {
                Err((a, b))
            }
        });
        Self(
            terms.filter(|(_, factor)| *factor != 0).collect(),
            self.1 + i128::from(factor) * other.1,
        )
    }
}

/// What does not change from one search under the same rules to the next.
pub(crate) struct Scale {
    /// The units in 1.
    pub whole: i128,
    /// `whole` is this times a power of ten: 864 makes a microsecond a whole number of units.
    factor: i128,
    /// The text constants, in order, with the empty text first.
    texts: Vec<std::sync::Arc<str>>,
}

/// The digits of `number`, and how many of them are decimals.
fn digits(number: f64) -> Option<(i128, u32)> {
    let text = number.to_string();
    let decimals = text
        .split_once('.')
        .map_or(0, |(_, decimals)| decimals.len()) as u32;
    text.replace('.', "")
        .parse()
        .ok()
        .zip((decimals <= MOST_DECIMALS).then_some(decimals))
}

impl Scale {
    pub fn new(vocabulary: &Vocabulary) -> Self {
        let decimals = vocabulary
            .constants
            .iter()
            .filter_map(|value| Some(digits(value.as_f64()?)?.1))
            .max()
            .unwrap_or(0);
        let (factor, least) = match () {
            () if vocabulary.has_instants || vocabulary.has_times => (864, 8),
            () => (
                1,
                if vocabulary.functions.is_empty() {
                    0
                } else {
                    6
                },
            ),
        };
        let texts = vocabulary.constants.iter().filter_map(|value| {
            if let Value::Text(text) = value {
                Some(text.clone())
            } else {
                None
            }
        });
        Self {
            whole: factor * 10i128.pow(decimals.max(least)),
            factor,
            texts: texts.chain(["".into()]).sorted().dedup().collect(),
        }
    }

    /// The place of `value` on the line, if that is exact.
    pub fn place(&self, value: &Value) -> Option<i128> {
        let (count, per_whole) = match value {
            Value::Integer(integer) => (i128::from(*integer), 1),
            Value::Instant(instant) => (i128::from(*instant), i128::from(DAY)),
            Value::Time(time) => (i128::from(*time), i128::from(HOUR)),
            Value::Float(float) | Value::List(float) => {
                digits(*float).map(|(all, decimals)| (all, 10i128.pow(decimals)))?
            }
            Value::Boolean(boolean) => (i128::from(*boolean), 1),
            Value::Text(text) => (self.texts.binary_search(text).ok()? as i128, 1),
        };
        let units = (self.whole % per_whole == 0).then_some(self.whole / per_whole)?;
        count
            .checked_mul(units)
            .filter(|units| units.abs() <= MOST_UNITS)
    }
}

pub(super) struct Values<'a> {
    pub solver: Solver,
    pub scale: &'a Scale,
    vocabulary: &'a Vocabulary,
    /// Those whose sort does not yet confine their place.
    unconfined: Vec<Unknown>,
    /// Where instants must be whole days: for each number, whether it is one.
    days: Option<HashMap<Number, Lit>>,
    inexact: HashMap<Value, Number>,
    /// Comparisons that are no difference constraints. Nothing is known of them.
    opaque: HashMap<(Linear, bool), Lit>,
}

/// A solution's values.
pub(super) struct Solution {
    places: Vec<i128>,
    divisor: i128,
}

impl<'a> Values<'a> {
    pub fn new(
        solver: Solver,
        scale: &'a Scale,
        vocabulary: &'a Vocabulary,
        whole_days: bool,
    ) -> Self {
        let days = whole_days.then(|| [(Number::ZERO, solver.truth)].into_iter().collect());
        Self {
            solver,
            scale,
            vocabulary,
            unconfined: vec![],
            days,
            inexact: HashMap::default(),
            opaque: HashMap::default(),
        }
    }

    pub fn is_exact(&self) -> bool {
        self.inexact.is_empty() && self.opaque.is_empty()
    }

    /// A value that is a number unless it has to be something else.
    pub fn unknown(&mut self) -> Unknown {
        let solver = &mut self.solver;
        let present = solver.choice();
        let possible = Sort::ALL.map(|sort| sort != Sort::Number && self.vocabulary.has(sort));
        let mut sorts = possible.map(|possible| {
            if possible {
                solver.choice()
            } else {
                solver.constant(false)
            }
        });
        sorts[1..]
            .iter()
            .for_each(|&sort| solver.implies([sort], present));
        sorts[1..]
            .iter()
            .array_combinations()
            .for_each(|[&a, &b]| solver.clause([!a, !b]));
        sorts[0] = solver.and(sorts[1..].iter().map(|&sort| !sort).chain([present]));
        let unknown = Unknown {
            present,
            sorts,
            number: solver.differences.number(),
            offset: 0,
        };
        self.unconfined.push(unknown);
        self.days
            .iter_mut()
            .for_each(|days| _ = days.insert(unknown.number, unknown.is(Sort::Instant)));
        unknown
    }

    pub fn constant(&mut self, value: Option<&Value>) -> Unknown {
        let (number, offset) = match value.map(|value| (value, self.scale.place(value))) {
            Some((value, None)) => (
                *self
                    .inexact
                    .entry(value.clone())
                    .or_insert_with(|| self.solver.differences.number()),
                0,
            ),
            other => (
                Number::ZERO,
                other.and_then(|(_, place)| place).unwrap_or(0),
            ),
        };
        let sorts = Sort::ALL.map(|sort| {
            self.solver
                .constant(value.is_some_and(|value| value.sort() == sort))
        });
        Unknown {
            present: self.solver.constant(value.is_some()),
            sorts,
            number,
            offset,
        }
    }

    /// `sum <= 0`, or `sum < 0`.
    fn not_above_zero(&mut self, sum: &Linear, strict: bool) -> Lit {
        let (x, y, factor) = match sum.0[..] {
            [] => (Number::ZERO, Number::ZERO, 1),
            [(x, factor)] => (x, Number::ZERO, factor),
            [(x, factor), (y, opposite)] if factor == -opposite => (x, y, factor),
            _ => (Number::ZERO, Number::ZERO, 0),
        };
        if factor == 0 || sum.1 % i128::from(factor) != 0 {
            return match sum.0[0].1 > 0 {
                true => *self
                    .opaque
                    .entry((sum.clone(), strict))
                    .or_insert_with(|| self.solver.choice()),
                false => !self.not_above_zero(&Linear::default().plus(-1, sum), !strict),
            };
        }
        let (x, y) = if factor > 0 { (x, y) } else { (y, x) };
        self.solver.at_most(
            x,
            y,
            Weight::bound(-sum.1 / i128::from(factor.abs()), strict),
        )
    }

    /// `sum op 0`.
    pub fn sign(&mut self, sum: &Linear, op: Comparison) -> Lit {
        match op {
            Comparison::Le | Comparison::Lt => self.not_above_zero(sum, op == Comparison::Lt),
            Comparison::Eq => {
                let both = [
                    self.sign(sum, Comparison::Le),
                    self.sign(sum, Comparison::Ge),
                ];
                self.solver.and(both)
            }
            _ => !self.sign(sum, op.negated()),
        }
    }

    /// `value op units`, whatever its sort.
    pub fn placed(&mut self, value: &Unknown, op: Comparison, units: i128) -> Lit {
        self.sign(&Linear::of(value).plus(-1, &Linear(vec![], units)), op)
    }

    pub fn compare(&mut self, a: &Unknown, op: Comparison, b: &Unknown) -> Lit {
        let sorts = Sort::ALL.map(|sort| self.solver.and([a.is(sort), b.is(sort)]));
        let comparable = self.solver.or(sorts);
        if comparable == self.solver.constant(false) {
            return comparable;
        }
        let order = self.sign(&Linear::of(a).plus(-1, &Linear::of(b)), op);
        self.solver.and([comparable, order])
    }

    /// Equal, or both absent.
    pub fn identical(&mut self, a: &Unknown, b: &Unknown) -> Lit {
        if a == b {
            return self.solver.truth;
        }
        let cases = [
            self.compare(a, Comparison::Eq, b),
            self.solver.and([!a.present, !b.present]),
        ];
        self.solver.or(cases)
    }

    /// Keeps texts at or after the empty one, booleans at 0 or 1, and times within a day, from the first time that a value is one.
    pub fn confine(&mut self) {
        let solver = &self.solver;
        let due = self.unconfined.extract_if(.., |value| {
            [Sort::Text, Sort::Boolean, Sort::Time]
                .iter()
                .any(|sort| solver.value(value.is(*sort)))
        });
        for value in due.collect_vec() {
            let from_start = self.placed(&value, Comparison::Ge, 0);
            let truths =
                [0, self.scale.whole].map(|place| self.placed(&value, Comparison::Eq, place));
            self.solver.implies([value.is(Sort::Text)], from_start);
            self.solver
                .clause([!value.is(Sort::Boolean), truths[0], truths[1]]);
            if self.vocabulary.has_times {
                let before_midnight = self.placed(&value, Comparison::Lt, 24 * self.scale.whole);
                self.solver.implies([value.is(Sort::Time)], from_start);
                self.solver.implies([value.is(Sort::Time)], before_midnight);
            }
        }
    }

    /// Tightens each bound between two dates to whole days, so that rounding both down keeps it.
    pub fn round_days(&mut self) {
        let (Some(days), whole) = (&self.days, self.scale.whole) else {
            return;
        };
        for [x, y] in self.solver.related().flat_map(|[x, y]| [[x, y], [y, x]]) {
            let is_date = |number| {
                days.get(&number)
                    .copied()
                    .filter(|is_date| self.solver.value(*is_date))
            };
            let Some(((x_is, y_is), (most, atom))) = is_date(x)
                .zip(is_date(y))
                .zip(self.solver.chosen_bound(x, y))
            else {
                continue;
            };
            let rounded = most.rounded_down(whole);
            if rounded < most {
                let tighter = self.solver.at_most(x, y, rounded);
                self.solver.implies([x_is, y_is, atom], tighter);
            }
        }
    }

    pub fn solution(&self) -> Solution {
        let (places, divisor) = self
            .solver
            .differences
            .solve(|atom| self.solver.value(atom), self.scale.whole);
        Solution { places, divisor }
    }

    /// The sort and place that `solution` gives `value`; `None` if it is absent.
    pub fn point(&self, solution: &Solution, value: &Unknown) -> Option<(Sort, i128)> {
        let sort = Sort::ALL
            .into_iter()
            .find(|sort| self.solver.value(value.is(*sort)))?;
        Some((
            sort,
            solution
                .places
                .get(value.number.at())?
                .saturating_add(value.offset.saturating_mul(solution.divisor)),
        ))
    }

    /// A value for each point, such that the values are ordered as the points are.
    pub fn realize(
        &self,
        solution: &Solution,
        points: impl Iterator<Item = (Sort, i128)>,
    ) -> HashMap<(Sort, i128), Value> {
        let (one, texts) = (
            self.scale.whole.saturating_mul(solution.divisor),
            &self.scale.texts,
        );
        // Parsing rounds once, where dividing floats would round three times.
        let (step, decimals) = (
            solution.divisor.saturating_mul(self.scale.factor),
            (self.scale.whole / self.scale.factor).ilog10(),
        );
        let float = |place: i128| match place % step {
            0 => format!("{}e-{decimals}", place / step)
                .parse()
                .unwrap_or_default(),
            _ => place as f64 / one as f64,
        };
        let micros = |place: i128, unit: i64| {
            i64::try_from(place.div_euclid((one / i128::from(unit)).max(1))).unwrap_or_default()
        };
        let points = points.sorted().dedup().collect_vec();
        let width = points.len().to_string().len();
        let value = |at: usize, (sort, place): (Sort, i128)| match (
            sort,
            i64::try_from(place.div_euclid(one)),
            place % one == 0,
        ) {
            (Sort::Number, Ok(integer), true) => Value::Integer(integer),
            (Sort::Number, ..) => Value::Float(float(place)),
            (Sort::List, ..) => Value::List(float(place)),
            (Sort::Boolean, ..) => Value::Boolean(place > 0),
            (Sort::Instant, Ok(day), _) if self.days.is_some() => {
                Value::Instant(day.saturating_mul(DAY))
            }
            (Sort::Instant, ..) => Value::Instant(micros(place, DAY)),
            (Sort::Time, ..) => Value::Time(micros(place, HOUR)),
            (Sort::Text, rank, is_whole) => {
                match rank
                    .ok()
                    .and_then(|rank| texts.get(rank as usize))
                    .filter(|_| is_whole)
                {
                    Some(constant) => Value::Text(constant.clone()),
                    None => {
                        let below = (rank.unwrap_or(i64::MAX).max(0) as usize).min(texts.len() - 1);
                        let fits = |start: &String| {
                            texts
                                .get(below + 1)
                                .is_none_or(|above| format!("{start}:").as_str() < above.as_ref())
                        };
                        let mut starts = ["t", "-", " ", "\u{1}", "\0"]
                            .into_iter()
                            .map(|glue| format!("{}{glue}", texts[below]));
                        Value::Text(
                            format!("{}{at:0width$}", starts.find(fits).unwrap_or_default()).into(),
                        )
                    }
                }
            }
        };
        points
            .into_iter()
            .enumerate()
            .map(|(at, point)| (point, value(at, point)))
            .collect()
    }
}
