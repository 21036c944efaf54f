//! Turns a formula, at a binding, into a literal of the solver.

use std::sync::Arc;

use itertools::{Itertools, iproduct};

use super::solver::Lit;
use super::values::{Linear, Unknown};
use super::{Demanded, Search};
use crate::reason::logic::{Formula, Sort, Term, Value};
use crate::reason::matcher::Id;
use crate::rule::Comparison;

impl Search<'_> {
    pub(super) fn formula(&mut self, formula: &Formula, binding: &[Id]) -> Lit {
        let mut each = |parts: &[Formula]| {
            parts
                .iter()
                .map(|part| self.formula(part, binding))
                .collect_vec()
        };
        match formula {
            Formula::And(parts) => {
                let parts = each(parts);
                self.solver().and(parts)
            }
            Formula::Or(parts) => {
                let parts = each(parts);
                self.solver().or(parts)
            }
            Formula::Constant(truth) => self.solver().constant(*truth),
            Formula::Not(inner) => !self.formula(inner, binding),
            Formula::Same(a, b) => self.universe.same(binding[a.0], binding[b.0]),
            Formula::Present(term @ (Term::Sum(..) | Term::Abs(_))) => {
                self.arithmetic(term, Comparison::Eq, term, binding)
            }
            Formula::Present(term) => self.value(term, binding).present,
            Formula::Compare(a, op, b)
                if [a, b]
                    .iter()
                    .any(|term| matches!(term, Term::Sum(..) | Term::Abs(_))) =>
            {
                self.arithmetic(a, *op, b, binding)
            }
            Formula::Compare(a, op, b) => {
                let pairs = iproduct!(self.readings(a, binding), self.readings(b, binding));
                let both_spelled = matches!((a, b), (Term::Constant(_), Term::Constant(_)));
                let ways = pairs
                    .take(if both_spelled { 1 } else { 2 })
                    .map(|(a, b)| self.universe.values.compare(&a, *op, &b))
                    .collect_vec();
                self.solver().or(ways)
            }
            Formula::Exists(target) => {
                let key = (
                    Arc::as_ptr(target),
                    target.outer.iter().map(|var| binding[var.0]).collect_vec(),
                );
                if let Some(known) = self.demanded.get(&key) {
                    return known.holds;
                }
                let holds = self.solver().choice();
                for &id in &key.1 {
                    let exists = self.universe.exists(id);
                    self.solver().implies([holds], exists);
                }
                self.demanded.insert(
                    key,
                    Demanded {
                        target: Arc::clone(target),
                        holds,
                        is_made: false,
                        origin: self.origin,
                    },
                );
                holds
            }
        }
    }

    /// The value of `term`; and the date or time that a constant text spells.
    fn readings(&mut self, term: &Term, binding: &[Id]) -> Vec<Unknown> {
        let vocabulary = self.theory.context.vocabulary;
        let spelled = match term {
            Term::Constant(constant) => vocabulary.reading(vocabulary.value(*constant)),
            _ => None,
        };
        [self.value(term, binding)]
            .into_iter()
            .chain(spelled.map(|instant| self.universe.values.constant(Some(&instant))))
            .collect()
    }

    fn value(&mut self, term: &Term, binding: &[Id]) -> Unknown {
        match term {
            Term::Constant(constant) => self
                .universe
                .values
                .constant(Some(self.theory.context.vocabulary.value(*constant))),
            Term::Property(var, property) => self.universe.property(binding[var.0], *property),
            Term::Apply(function, arguments) => {
                let arguments = arguments
                    .iter()
                    .map(|argument| self.value(argument, binding))
                    .collect();
                self.applications
                    .apply(&mut self.universe.values, *function, arguments)
            }
            Term::Truth(both) => {
                let [is_true, is_false] = both
                    .each_ref()
                    .map(|formula| self.formula(formula, binding));
                let values = &mut self.universe.values;
                *self.truths.entry([is_true, is_false]).or_insert_with(|| {
                    let (value, is_null) =
                        (values.unknown(), values.solver.and([!is_true, !is_false]));
                    for (when, then) in [
                        (is_true, Some(true)),
                        (is_false, Some(false)),
                        (is_null, None),
                    ] {
                        let constant = values.constant(then.map(Value::Boolean).as_ref());
                        let agree = values.identical(&value, &constant);
                        values.solver.implies([when], agree);
                    }
                    value
                })
            }
            // A sum is no argument of anything: see `Compiler::term`.
            Term::Absent | Term::Sum(..) | Term::Abs(_) => self.universe.values.constant(None),
        }
    }

    /// What `term` can amount to.
    fn amount(&mut self, term: &Term, binding: &[Id]) -> Amount {
        /// Each `abs` doubles the cases; beyond this many, the sum is a number of unknown size.
        const MOST_CASES: usize = 64;
        let mut amount = match term {
            Term::Sum(a, subtracts, b) => {
                let (a, b, solver) = (
                    self.amount(a, binding),
                    self.amount(b, binding),
                    self.solver(),
                );
                let sign = if *subtracts { -1 } else { 1 };
                let cases = iproduct!(&a.cases, &b.cases)
                    .map(|((p, a), (q, b))| (solver.and([*p, *q]), a.plus(sign, b)));
                let (cases, never) = (cases.collect(), solver.constant(false));
                let [numbers, dates, date_first, date_last] = [
                    [a.is_number, b.is_number],
                    [a.is_date, b.is_date],
                    [a.is_date, b.is_number],
                    [a.is_number, b.is_date],
                ]
                .map(|both| solver.and(both));
                let (dates, date_last) = if *subtracts {
                    (dates, never)
                } else {
                    (never, date_last)
                };
                Amount {
                    cases,
                    is_number: solver.or([numbers, dates]),
                    is_date: solver.or([date_first, date_last]),
                }
            }
            Term::Abs(inner) => {
                let Amount {
                    cases, is_number, ..
                } = self.amount(inner, binding);
                let split = cases.into_iter().flat_map(|(when, sum)| {
                    let is_negative = self.universe.values.sign(&sum, Comparison::Lt);
                    [
                        (
                            self.solver().and([when, is_negative]),
                            Linear::default().plus(-1, &sum),
                        ),
                        (self.solver().and([when, !is_negative]), sum),
                    ]
                });
                Amount {
                    cases: split.collect(),
                    is_number,
                    is_date: self.solver().constant(false),
                }
            }
            other => {
                let value = self
                    .readings(other, binding)
                    .pop()
                    .unwrap_or_else(|| self.universe.values.constant(None));
                let cases = vec![(self.solver().truth, Linear::of(&value))];
                Amount {
                    cases,
                    is_number: value.is(Sort::Number),
                    is_date: value.is(Sort::Instant),
                }
            }
        };
        if amount.cases.len() > MOST_CASES {
            amount.cases = vec![(
                self.solver().truth,
                Linear::of(&self.universe.values.unknown()),
            )];
        }
        amount
    }

    fn arithmetic(&mut self, a: &Term, op: Comparison, b: &Term, binding: &[Id]) -> Lit {
        let (a, b, values) = (
            self.amount(a, binding),
            self.amount(b, binding),
            &mut self.universe.values,
        );
        let ways = iproduct!(&a.cases, &b.cases).map(|((p, a), (q, b))| {
            let order = values.sign(&a.plus(-1, b), op);
            values.solver.and([*p, *q, order])
        });
        let (ways, solver) = (ways.collect_vec(), &mut values.solver);
        let sorts =
            [[a.is_number, b.is_number], [a.is_date, b.is_date]].map(|both| solver.and(both));
        let both = [solver.or(ways), solver.or(sorts)];
        solver.and(both)
    }
}

/// A sum of numbers and dates. Two dates differ by a number of days.
struct Amount {
    /// Each sum that it can be, and when it is.
    cases: Vec<(Lit, Linear)>,
    is_number: Lit,
    is_date: Lit,
}
