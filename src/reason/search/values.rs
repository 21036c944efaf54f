//! Values as the solver sees them: a choice of sort, and a place on the number line that [`Scale`] lays out.

use foldhash::HashMap;
use itertools::Itertools;

use super::differences::Solution;
use super::linear::{Difference, Linear};
use super::network::{Number, Weight};
use super::scale::Scale;
use super::solver::{Lit, Solver};
use crate::reason::logic::{Sort, Value, Vocabulary};
use crate::rule::Comparison;

/// A value that the solver chooses, or a constant in the same form.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Unknown {
    pub present: Lit,
    /// In the order of [`Sort::ALL`]. One of them is true if it is present, and otherwise none.
    sorts: [Lit; 6],
    /// Its place is `number + offset`.
    pub number: Number,
    offset: i128,
}

impl Unknown {
    pub fn is(&self, sort: Sort) -> Lit {
        self.sorts[sort as usize]
    }

    pub fn place(&self) -> Linear {
        Linear::new(self.number, self.offset)
    }
}

/// What a solution makes of a value that is present.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Point {
    pub sort: Sort,
    pub place: i128,
}

/// Which instants a model may have.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Instants {
    Any,
    WholeDays,
}

/// `sum <= 0`, or `sum < 0`.
#[derive(PartialEq, Eq, Hash)]
struct Inequality {
    sum: Linear,
    is_strict: bool,
}

pub(super) struct Values<'a> {
    pub solver: Solver,
    pub scale: &'a Scale,
    vocabulary: &'a Vocabulary,
    pub instants: Instants,
    /// Those whose sort does not yet confine their place.
    unconfined: Vec<Unknown>,
    /// For each number, whether it is a date. Kept only for [`Instants::WholeDays`].
    is_date: HashMap<Number, Lit>,
    /// A variable for each constant that has no exact place.
    inexact: HashMap<Value, Number>,
    /// Comparisons that are no difference constraints. Nothing is known of them.
    opaque: HashMap<Inequality, Lit>,
}

impl<'a> Values<'a> {
    pub fn new(
        solver: Solver,
        scale: &'a Scale,
        vocabulary: &'a Vocabulary,
        instants: Instants,
    ) -> Self {
        let mut is_date = HashMap::default();
        if instants == Instants::WholeDays {
            is_date.insert(Number::ZERO, solver.truth);
        }
        Self {
            solver,
            scale,
            vocabulary,
            instants,
            unconfined: vec![],
            is_date,
            inexact: HashMap::default(),
            opaque: HashMap::default(),
        }
    }

    /// Whether the solver knows the meaning of every constant and comparison.
    pub fn is_exact(&self) -> bool {
        self.inexact.is_empty() && self.opaque.is_empty()
    }

    /// A value that is a number unless it has to be something else.
    pub fn unknown(&mut self) -> Unknown {
        let present = self.solver.choice();
        let unknown = Unknown {
            present,
            sorts: self.choice_of_sort(present),
            number: self.solver.differences.number(),
            offset: 0,
        };
        self.unconfined.push(unknown);
        if self.instants == Instants::WholeDays {
            self.is_date
                .insert(unknown.number, unknown.is(Sort::Instant));
        }
        unknown
    }

    fn choice_of_sort(&mut self, present: Lit) -> [Lit; 6] {
        let solver = &mut self.solver;
        let mut sorts = Sort::ALL.map(|sort| {
            if sort != Sort::Number && self.vocabulary.has(sort) {
                solver.choice()
            } else {
                solver.constant(false)
            }
        });
        let [is_number, other_sorts @ ..] = &mut sorts;
        for &sort in other_sorts.iter() {
            solver.implies([sort], present);
        }
        for [&a, &b] in other_sorts.iter().array_combinations() {
            solver.clause([!a, !b]);
        }
        *is_number = solver.and(other_sorts.iter().map(|&sort| !sort).chain([present]));
        sorts
    }

    /// With `None`, the absent value.
    pub fn constant(&mut self, value: Option<&Value>) -> Unknown {
        let (number, offset) = match value {
            None => (Number::ZERO, 0),
            Some(value) => match self.scale.place(value) {
                Some(place) => (Number::ZERO, place),
                None => (self.number_for_inexact(value), 0),
            },
        };
        let actual_sort = value.map(Value::sort);
        Unknown {
            present: self.solver.constant(value.is_some()),
            sorts: Sort::ALL.map(|sort| self.solver.constant(actual_sort == Some(sort))),
            number,
            offset,
        }
    }

    fn number_for_inexact(&mut self, value: &Value) -> Number {
        let entry = self.inexact.entry(value.clone());
        *entry.or_insert_with(|| self.solver.differences.number())
    }

    /// `sum op 0`.
    pub fn compare_to_zero(&mut self, sum: &Linear, op: Comparison) -> Lit {
        match op {
            Comparison::Le | Comparison::Lt => self.not_above_zero(sum, op == Comparison::Lt),
            Comparison::Eq => {
                let at_most = self.compare_to_zero(sum, Comparison::Le);
                let at_least = self.compare_to_zero(sum, Comparison::Ge);
                self.solver.and([at_most, at_least])
            }
            Comparison::Ne | Comparison::Gt | Comparison::Ge => {
                !self.compare_to_zero(sum, op.negated())
            }
        }
    }

    /// `sum <= 0`, or `sum < 0`.
    fn not_above_zero(&mut self, sum: &Linear, is_strict: bool) -> Lit {
        if let Some(Difference { x, y, units }) = sum.as_difference() {
            let most = if is_strict {
                Weight::just_below(units)
            } else {
                Weight::exactly(units)
            };
            return self.solver.at_most(x, y, most);
        }
        // An opaque comparison and its opposite share one variable: `-s <= 0` is `NOT s < 0`.
        if sum.starts_with_minus() {
            return !self.not_above_zero(&sum.negated(), !is_strict);
        }
        let sum = sum.clone();
        let entry = self.opaque.entry(Inequality { sum, is_strict });
        *entry.or_insert_with(|| self.solver.choice())
    }

    /// `value op units`, whatever its sort.
    pub fn compare_place(&mut self, value: &Unknown, op: Comparison, units: i128) -> Lit {
        self.compare_to_zero(&value.place().minus(&Linear::constant(units)), op)
    }

    /// Both are present, are of one sort, and compare so.
    pub fn compare(&mut self, a: &Unknown, op: Comparison, b: &Unknown) -> Lit {
        let both_of_sort = Sort::ALL.map(|sort| self.solver.and([a.is(sort), b.is(sort)]));
        let comparable = self.solver.or(both_of_sort);
        if comparable == self.solver.constant(false) {
            return comparable;
        }
        let order = self.compare_to_zero(&a.place().minus(&b.place()), op);
        self.solver.and([comparable, order])
    }

    /// Equal, or both absent.
    pub fn identical(&mut self, a: &Unknown, b: &Unknown) -> Lit {
        if a == b {
            return self.solver.truth;
        }
        let equal = self.compare(a, Comparison::Eq, b);
        let both_absent = self.solver.and([!a.present, !b.present]);
        self.solver.or([equal, both_absent])
    }

    /// Each of `a` is [identical](Self::identical) to its counterpart in `b`.
    pub fn all_identical(&mut self, a: &[Unknown], b: &[Unknown]) -> Lit {
        let each = a
            .iter()
            .zip(b)
            .map(|(a, b)| self.identical(a, b))
            .collect_vec();
        self.solver.and(each)
    }

    /// Keeps texts at or after the empty one, booleans at 0 or 1, and times within a day.
    ///
    /// Most values are never any of these, so a value gets the clauses only once a solution has made it one.
    pub fn confine(&mut self) {
        let solver = &self.solver;
        let due = self.unconfined.extract_if(.., |value| {
            [Sort::Text, Sort::Boolean, Sort::Time]
                .iter()
                .any(|sort| solver.is_true(value.is(*sort)))
        });
        let whole = self.scale.whole;
        for value in due.collect_vec() {
            let from_zero = self.compare_place(&value, Comparison::Ge, 0);
            let at_zero = self.compare_place(&value, Comparison::Eq, 0);
            let at_one = self.compare_place(&value, Comparison::Eq, whole);
            self.solver.implies([value.is(Sort::Text)], from_zero);
            self.solver
                .clause([!value.is(Sort::Boolean), at_zero, at_one]);
            if self.vocabulary.has_times {
                let before_midnight = self.compare_place(&value, Comparison::Lt, 24 * whole);
                self.solver.implies([value.is(Sort::Time)], from_zero);
                self.solver.implies([value.is(Sort::Time)], before_midnight);
            }
        }
    }

    /// Tightens each bound between two dates to whole days, so that rounding both down keeps it.
    pub fn round_days(&mut self) {
        if self.instants == Instants::Any {
            return;
        }
        for [x, y] in self.solver.related().flat_map(|[x, y]| [[x, y], [y, x]]) {
            if let Some(x_is_date) = self.chosen_as_date(x)
                && let Some(y_is_date) = self.chosen_as_date(y)
            {
                self.solver
                    .round_bound(x, y, self.scale.whole, &[x_is_date, y_is_date]);
            }
        }
    }

    /// The literal that makes `number` a date, if it is true in the last solution.
    fn chosen_as_date(&self, number: Number) -> Option<Lit> {
        let is_date = *self.is_date.get(&number)?;
        self.solver.is_true(is_date).then_some(is_date)
    }

    pub fn solution(&self) -> Solution {
        let is_true = |atom| self.solver.is_true(atom);
        self.solver.differences.solve(is_true, self.scale.whole)
    }

    /// `None` if `value` is absent, or newer than `solution`.
    pub fn point(&self, solution: &Solution, value: &Unknown) -> Option<Point> {
        let sort = Sort::ALL
            .into_iter()
            .find(|sort| self.solver.is_true(value.is(*sort)))?;
        let place = solution.place(value.number, value.offset)?;
        Some(Point { sort, place })
    }
}
