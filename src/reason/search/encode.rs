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
        let mut each = |parts: &[Formula]| parts.iter().map(|part| self.formula(part, binding)).collect_vec();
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
            Formula::Compare(a, op, b) if [a, b].iter().any(|term| matches!(term, Term::Sum(..) | Term::Abs(_))) => {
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
                let key = (Arc::as_ptr(target), target.outer.iter().map(|var| binding[var.0]).collect_vec());
                if let Some(known) = self.demanded.get(&key) {
                    return known.holds;
                }
                let holds = self.solver().choice();
                for &id in &key.1 {
                    let exists = self.universe.exists(id);
                    self.solver().implies([holds], exists);
                }
                self.demanded
                    .insert(key, Demanded { target: Arc::clone(target), holds, is_made: false, origin: self.origin });
                holds
            }
        }
    }

    /// The value of `term`; and, beside dates, the date that a constant text spells.
    fn readings(&mut self, term: &Term, binding: &[Id]) -> Vec<Unknown> {
        let vocabulary = self.theory.context.vocabulary;
        let spelled = match term {
            Term::Constant(constant) if vocabulary.has_instants => vocabulary.value(*constant).spelled_instant(),
            _ => None,
        };
        [self.value(term, binding)]
            .into_iter()
            .chain(spelled.map(|instant| self.universe.values.constant(Some(&instant))))
            .collect()
    }

    fn value(&mut self, term: &Term, binding: &[Id]) -> Unknown {
        match term {
            Term::Constant(constant) => {
                self.universe.values.constant(Some(self.theory.context.vocabulary.value(*constant)))
            }
            Term::Property(var, property) => self.universe.property(binding[var.0], *property),
            Term::Apply(function, arguments) => {
                let arguments = arguments.iter().map(|argument| self.value(argument, binding)).collect();
                self.applications.apply(&mut self.universe.values, *function, arguments)
            }
            Term::Truth(both) => {
                let [is_true, is_false] = both.each_ref().map(|formula| self.formula(formula, binding));
                let values = &mut self.universe.values;
                *self.truths.entry([is_true, is_false]).or_insert_with(|| {
                    let (value, is_null) = (values.unknown(), values.solver.and([!is_true, !is_false]));
                    for (when, then) in [(is_true, Some(true)), (is_false, Some(false)), (is_null, None)] {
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

    /// Each sum that `term` can amount to, and when it does. Its operands are added to `operands`.
    fn cases(&mut self, term: &Term, binding: &[Id], operands: &mut Vec<Unknown>) -> Vec<(Lit, Linear)> {
        /// Each `abs` doubles the cases; beyond this many, the sum is a number of unknown size.
        const MOST_CASES: usize = 64;
        let cases = match term {
            Term::Sum(a, subtracts, b) => {
                let pairs = iproduct!(self.cases(a, binding, operands), self.cases(b, binding, operands));
                pairs
                    .map(|((p, a), (q, b))| (self.solver().and([p, q]), a.plus(if *subtracts { -1 } else { 1 }, &b)))
                    .collect_vec()
            }
            Term::Abs(inner) => {
                let split = self.cases(inner, binding, operands).into_iter().flat_map(|(when, sum)| {
                    let is_negative = self.universe.values.sign(&sum, Comparison::Lt);
                    [
                        (self.solver().and([when, is_negative]), Linear::default().plus(-1, &sum)),
                        (self.solver().and([when, !is_negative]), sum),
                    ]
                });
                split.collect()
            }
            other => {
                operands.push(self.value(other, binding));
                vec![(self.solver().truth, Linear::of(&operands[operands.len() - 1]))]
            }
        };
        if cases.len() <= MOST_CASES {
            cases
        } else {
            vec![(self.solver().truth, Linear::of(&self.universe.values.unknown()))]
        }
    }

    fn arithmetic(&mut self, a: &Term, op: Comparison, b: &Term, binding: &[Id]) -> Lit {
        let mut operands = Vec::new();
        let cases = iproduct!(self.cases(a, binding, &mut operands), self.cases(b, binding, &mut operands));
        let values = &mut self.universe.values;
        let ways = cases.map(|((p, a), (q, b))| {
            let order = values.sign(&a.plus(-1, &b), op);
            values.solver.and([p, q, order])
        });
        let (ways, solver) = (ways.collect_vec(), &mut values.solver);
        let order = solver.or(ways);
        let of_numbers = solver.and(operands.iter().map(|operand| operand.is(Sort::Number)).chain([order]));
        if !self.theory.context.vocabulary.has_instants {
            return of_numbers;
        }
        // Nothing is assumed of arithmetic on dates.
        let (has_instant, anything) =
            (solver.or(operands.iter().map(|operand| operand.is(Sort::Instant))), solver.choice());
        let of_instants = solver.and(operands.iter().map(|operand| operand.present).chain([has_instant, anything]));
        solver.or([of_numbers, of_instants])
    }
}
