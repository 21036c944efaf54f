//! Turns a formula, at a binding, into a literal of the solver.

use std::sync::Arc;

use foldhash::HashMap;
use itertools::{Itertools, iproduct};

use super::functions::Applications;
use super::linear::Linear;
use super::solver::{Lit, Solver};
use super::universe::Universe;
use super::values::{Instants, Unknown, Values};
use crate::reason::logic::{Formula, Sort, Target, Term, Value, Vocabulary};
use crate::reason::matcher::Id;
use crate::reason::theory::Context;
use crate::rule::{Comparison, Rule, VarId};

/// Each `abs` doubles the cases of a sum; beyond this many, it is a number of unknown size.
const MOST_CASES: usize = 64;

/// The rule that a formula is part of, and the elements that its variables stand for.
#[derive(Clone, Copy)]
pub(super) struct Scope<'a, 'b> {
    pub rule: &'a Arc<Rule>,
    pub binding: &'b [Id],
}

impl Scope<'_, '_> {
    fn element(self, var: VarId) -> Id {
        self.binding[var.0]
    }
}

/// An `EXISTS` at a binding of its outer variables.
#[derive(Clone)]
pub(super) struct Existential<'a> {
    pub rule: &'a Arc<Rule>,
    pub target: Arc<Target>,
    /// The element for each of the target's outer variables.
    pub outer: Vec<Id>,
    pub holds: Lit,
    /// It has been given new elements for its pattern.
    pub is_made: bool,
}

pub(super) struct Encoder<'a> {
    vocabulary: &'a Vocabulary,
    pub universe: Universe<'a>,
    pub applications: Applications,
    /// In the order in which they were met.
    pub existentials: Vec<Existential<'a>>,
    /// The literal of each of the `existentials`, by the identity of its target and by its outer elements.
    existential_literals: HashMap<(*const Target, Vec<Id>), Lit>,
    /// The value of each condition that is used as one, by where it is true and where it is false.
    truth_values: HashMap<[Lit; 2], Unknown>,
}

/// The value of a term. A constant text has a second one if it spells a date or a time.
struct Readings {
    plain: Unknown,
    spelled: Option<Unknown>,
}

impl Readings {
    fn all(&self) -> impl Iterator<Item = &Unknown> + Clone {
        std::iter::once(&self.plain).chain(&self.spelled)
    }
}

/// A sum of numbers and dates. Two dates differ by a number of days.
struct Amount {
    cases: Vec<Case>,
    is_number: Lit,
    is_date: Lit,
}

/// A sum that an [`Amount`] can be, depending on the signs inside each `abs`.
struct Case {
    when: Lit,
    sum: Linear,
}

impl<'a> Encoder<'a> {
    pub fn new(context: Context<'a>, instants: Instants) -> Self {
        let solver = Solver::new(context.budget);
        let values = Values::new(solver, context.scale, context.vocabulary, instants);
        Self {
            vocabulary: context.vocabulary,
            universe: Universe::new(values, context.multi_label),
            applications: Applications::default(),
            existentials: vec![],
            existential_literals: HashMap::default(),
            truth_values: HashMap::default(),
        }
    }

    pub fn values(&mut self) -> &mut Values<'a> {
        &mut self.universe.values
    }

    pub fn solver(&mut self) -> &mut Solver {
        &mut self.universe.values.solver
    }

    pub fn formula(&mut self, formula: &Formula, scope: Scope<'a, '_>) -> Lit {
        match formula {
            Formula::Constant(truth) => self.solver().constant(*truth),
            Formula::Not(inner) => !self.formula(inner, scope),
            Formula::And(parts) => {
                let parts = self.formulas(parts, scope);
                self.solver().and(parts)
            }
            Formula::Or(parts) => {
                let parts = self.formulas(parts, scope);
                self.solver().or(parts)
            }
            Formula::Same(a, b) => self.universe.same(scope.element(*a), scope.element(*b)),
            Formula::Exists(target) => self.exists(target, scope),
            // A sum has a value exactly where it equals itself.
            Formula::Present(term) if is_arithmetic(term) => {
                self.compare_amounts(term, Comparison::Eq, term, scope)
            }
            Formula::Present(term) => self.value(term, scope).present,
            Formula::Compare(a, op, b) if is_arithmetic(a) || is_arithmetic(b) => {
                self.compare_amounts(a, *op, b, scope)
            }
            Formula::Compare(a, op, b) => self.compare_values(a, *op, b, scope),
        }
    }

    fn formulas(&mut self, formulas: &[Formula], scope: Scope<'a, '_>) -> Vec<Lit> {
        formulas
            .iter()
            .map(|formula| self.formula(formula, scope))
            .collect()
    }

    /// A free choice at first. It is tied to matches as proposals call for it.
    fn exists(&mut self, target: &Arc<Target>, scope: Scope<'a, '_>) -> Lit {
        let outer = target
            .outer
            .iter()
            .map(|var| scope.element(*var))
            .collect_vec();
        let key = (Arc::as_ptr(target), outer);
        if let Some(known) = self.existential_literals.get(&key) {
            return *known;
        }
        let (_, outer) = &key;
        let holds = self.solver().choice();
        for &id in outer {
            let exists = self.universe.exists(id);
            self.solver().implies([holds], exists);
        }
        self.existentials.push(Existential {
            rule: scope.rule,
            target: Arc::clone(target),
            outer: outer.clone(),
            holds,
            is_made: false,
        });
        self.existential_literals.insert(key, holds);
        holds
    }

    fn compare_values(&mut self, a: &Term, op: Comparison, b: &Term, scope: Scope<'a, '_>) -> Lit {
        let are_constants = matches!((a, b), (Term::Constant(_), Term::Constant(_)));
        let a = self.readings(a, scope);
        let b = self.readings(b, scope);
        // Beside another constant, a text is just a text.
        if are_constants {
            return self.values().compare(&a.plain, op, &b.plain);
        }
        let ways = iproduct!(a.all(), b.all())
            .map(|(a, b)| self.values().compare(a, op, b))
            .collect_vec();
        self.solver().or(ways)
    }

    fn readings(&mut self, term: &Term, scope: Scope<'a, '_>) -> Readings {
        let plain = self.value(term, scope);
        let mut spelled = None;
        if let Term::Constant(constant) = term
            && let Some(meaning) = self.vocabulary.reading(self.vocabulary.value(*constant))
        {
            spelled = Some(self.values().constant(Some(&meaning)));
        }
        Readings { plain, spelled }
    }

    fn value(&mut self, term: &Term, scope: Scope<'a, '_>) -> Unknown {
        match term {
            Term::Constant(constant) => {
                let value = self.vocabulary.value(*constant);
                self.values().constant(Some(value))
            }
            Term::Property(var, property) => self.universe.property(scope.element(*var), *property),
            Term::Apply(function, arguments) => {
                let arguments = arguments
                    .iter()
                    .map(|argument| self.value(argument, scope))
                    .collect();
                self.applications
                    .apply(&mut self.universe.values, *function, arguments)
            }
            Term::Truth(both) => {
                let [is_true, is_false] =
                    both.each_ref().map(|formula| self.formula(formula, scope));
                let entry = self.truth_values.entry([is_true, is_false]);
                *entry.or_insert_with(|| truth_value(&mut self.universe.values, is_true, is_false))
            }
            // A sum is no argument of anything: see `Compiler::term`.
            Term::Absent | Term::Sum(..) | Term::Abs(_) => self.values().constant(None),
        }
    }

    fn compare_amounts(&mut self, a: &Term, op: Comparison, b: &Term, scope: Scope<'a, '_>) -> Lit {
        let a = self.amount(a, scope);
        let b = self.amount(b, scope);
        let values = self.values();
        let mut ways = Vec::new();
        for (a, b) in iproduct!(&a.cases, &b.cases) {
            let order = values.compare_to_zero(&a.sum.minus(&b.sum), op);
            ways.push(values.solver.and([a.when, b.when, order]));
        }
        let solver = &mut values.solver;
        let both_numbers = solver.and([a.is_number, b.is_number]);
        let both_dates = solver.and([a.is_date, b.is_date]);
        let in_order = solver.or(ways);
        let comparable = solver.or([both_numbers, both_dates]);
        solver.and([in_order, comparable])
    }

    /// What `term` can amount to.
    fn amount(&mut self, term: &Term, scope: Scope<'a, '_>) -> Amount {
        let mut amount = match term {
            Term::Sum(a, subtracts, b) => {
                let a = self.amount(a, scope);
                let b = self.amount(b, scope);
                Amount::sum(self.solver(), &a, *subtracts, &b)
            }
            Term::Abs(inner) => self.amount(inner, scope).absolute(self.values()),
            Term::Absent
            | Term::Constant(_)
            | Term::Property(..)
            | Term::Apply(..)
            | Term::Truth(_) => {
                // Texts do not add up, so only the date that one spells can count.
                let Readings { plain, spelled } = self.readings(term, scope);
                let value = spelled.unwrap_or(plain);
                Amount {
                    cases: vec![self.only_case(&value)],
                    is_number: value.is(Sort::Number),
                    is_date: value.is(Sort::Instant),
                }
            }
        };
        if amount.cases.len() > MOST_CASES {
            let any_size = self.values().unknown();
            amount.cases = vec![self.only_case(&any_size)];
        }
        amount
    }

    fn only_case(&self, value: &Unknown) -> Case {
        Case {
            when: self.universe.values.solver.truth,
            sum: value.place(),
        }
    }
}

fn is_arithmetic(term: &Term) -> bool {
    matches!(term, Term::Sum(..) | Term::Abs(_))
}

/// A value that is `TRUE` where `is_true`, `FALSE` where `is_false`, and otherwise absent.
fn truth_value(values: &mut Values, is_true: Lit, is_false: Lit) -> Unknown {
    let value = values.unknown();
    let is_null = values.solver.and([!is_true, !is_false]);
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
}

impl Amount {
    /// `a + b`, or `a - b`.
    fn sum(solver: &mut Solver, a: &Self, subtracts: bool, b: &Self) -> Self {
        let combine = if subtracts {
            Linear::minus
        } else {
            Linear::plus
        };
        let cases = iproduct!(&a.cases, &b.cases)
            .map(|(a, b)| Case {
                when: solver.and([a.when, b.when]),
                sum: combine(&a.sum, &b.sum),
            })
            .collect();
        let both_numbers = solver.and([a.is_number, b.is_number]);
        let both_dates = solver.and([a.is_date, b.is_date]);
        let date_then_number = solver.and([a.is_date, b.is_number]);
        let number_then_date = solver.and([a.is_number, b.is_date]);
        // Two dates have no sum, and no date can be taken from a number.
        if subtracts {
            Self {
                cases,
                is_number: solver.or([both_numbers, both_dates]),
                is_date: date_then_number,
            }
        } else {
            Self {
                cases,
                is_number: both_numbers,
                is_date: solver.or([date_then_number, number_then_date]),
            }
        }
    }

    fn absolute(self, values: &mut Values) -> Self {
        let mut cases = Vec::new();
        for Case { when, sum } in self.cases {
            let is_negative = values.compare_to_zero(&sum, Comparison::Lt);
            cases.push(Case {
                when: values.solver.and([when, is_negative]),
                sum: sum.negated(),
            });
            cases.push(Case {
                when: values.solver.and([when, !is_negative]),
                sum,
            });
        }
        Self {
            cases,
            is_number: self.is_number,
            is_date: values.solver.constant(false),
        }
    }
}
