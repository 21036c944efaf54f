//! A graph with values, and what rules mean on it. Every model passes through here before it is an answer.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};

use itertools::Itertools;
use rayon::prelude::*;

use super::logic::{Compiled, DAY, Formula, Property, RuleId, Sort, Term, Value, Vocabulary};
use super::matcher::{Element, Graph, Id};
use super::matches::{self, PartMatches};
use super::storage::{self, Storage};
use super::theory::{Active, Context, Demand, Theory, Witness};
use crate::rule::VarId;

#[derive(Clone, Debug, Default)]
pub(super) struct Interpretation {
    pub graph: Graph,
    pub values: Vec<Vec<(Property, Value)>>,
    /// For each witness, the match that it stands for.
    pub witnesses: Vec<Vec<Id>>,
    pub storage: Storage,
}

pub(super) struct Evaluator<'a> {
    context: Context<'a>,
    model: &'a Interpretation,
    is_undefined: AtomicBool,
}

impl Interpretation {
    pub fn get(&self, id: Id, property: Property) -> Option<&Value> {
        self.values[id.at()]
            .iter()
            .find(|(own, _)| *own == property)
            .map(|(_, value)| value)
    }

    pub fn set(&mut self, id: Id, property: Property, value: Option<Value>) {
        self.values[id.at()].retain(|(own, _)| *own != property);
        self.values[id.at()].extend(value.map(|value| (property, value)));
    }

    /// The disjoint union.
    pub fn union(parts: Vec<Self>) -> Self {
        let (mut elements, mut all) = (Vec::new(), Self::default());
        for part in parts {
            let shift = |id: Id| {
                if id == Id::NONE {
                    id
                } else {
                    Id(id.0 + all.values.len() as u32)
                }
            };
            let shifted = |element: Element| Element {
                ends: element.ends.map(|ends| ends.map(shift)),
                ..element
            };
            elements.extend(
                part.graph
                    .elements
                    .into_iter()
                    .map(|element| element.map(shifted)),
            );
            all.witnesses.extend(
                part.witnesses
                    .into_iter()
                    .map(|binding| binding.into_iter().map(shift).collect()),
            );
            all.values.extend(part.values);
        }
        Self {
            graph: Graph::new(elements),
            ..all
        }
    }

    /// The same with one of each set of edges that differ in nothing; `None` if there are none such.
    pub fn without_repeated_edges(&self) -> Option<Self> {
        let (mut elements, mut seen) = (
            self.graph.elements.clone(),
            std::collections::HashSet::new(),
        );
        let repeated = elements.iter_mut().enumerate().filter_map(|(at, element)| {
            let is_witness = || self.witnesses.iter().flatten().any(|id| id.at() == at);
            element.take_if(|edge| {
                edge.ends.is_some()
                    && !seen.insert((edge.ends, edge.labels.clone(), &self.values[at]))
                    && !is_witness()
            })
        });
        (repeated.count() > 0).then(|| Self {
            graph: Graph::new(elements),
            ..self.clone()
        })
    }

    /// The same with decimals for its floats, where no function could tell them apart.
    pub fn in_decimals(&self, vocabulary: &Vocabulary) -> Option<Self> {
        let places = storage::places(self.values.iter().flatten().map(|(_, value)| value));
        let decimals =
            Some(places.filter(|_| vocabulary.has_sums && vocabulary.functions.is_empty())?);
        Some(Self {
            storage: Storage {
                decimals,
                ..self.storage
            },
            ..self.clone()
        })
    }

    /// Gives the values the types that they will have in a check: instants are dates if all can be, and a property
    /// that is a float anywhere is one everywhere. True if an integer became a float.
    pub fn settle_types(&mut self, vocabulary: &Vocabulary) -> bool {
        self.storage.dates = vocabulary.allows_dates
            && !self
                .values
                .iter()
                .flatten()
                .any(|(_, value)| value.is_within_day());
        let floats = self
            .values
            .iter()
            .flatten()
            .filter(|(_, value)| matches!(value, Value::Float(_)))
            .map(|(property, _)| *property);
        let (floats, mut has_changed): (Vec<Property>, _) =
            (floats.sorted().dedup().collect(), false);
        for (_, value) in self
            .values
            .iter_mut()
            .flatten()
            .filter(|(property, _)| floats.binary_search(property).is_ok())
        {
            if let Value::Integer(integer) = *value {
                (*value, has_changed) = (Value::Float(integer as f64), true);
            }
        }
        has_changed
    }

    pub fn evaluator<'a>(&'a self, context: Context<'a>) -> Evaluator<'a> {
        Evaluator {
            context,
            model: self,
            is_undefined: AtomicBool::new(false),
        }
    }

    /// Whether this is a model with the `witnesses`. It is not, for all that is known, once the budget is spent.
    pub fn is_model(&self, theory: &Theory, active: Active, witnesses: &[Witness]) -> bool {
        let evaluator = self.evaluator(theory.context);
        let pairs = witnesses.par_iter().zip(&self.witnesses).with_min_len(1024);
        pairs.all(|(witness, binding)| evaluator.meets(witness, &mut binding.clone()))
            && evaluator
                .each_violation(theory, active, &|_| false, &mut |_, _| {
                    ControlFlow::Break(())
                })
                .is_continue()
            && !evaluator.take_undefined()
            && !theory.context.budget.was_spent()
    }
}

impl Evaluator<'_> {
    /// Whether some function has had no value since this was last asked, so that a result may be wrong.
    pub fn take_undefined(&self) -> bool {
        self.is_undefined.swap(false, Ordering::Relaxed)
    }

    fn value(&self, term: &Term, binding: &mut [Id]) -> Option<Value> {
        match term {
            Term::Absent => None,
            Term::Constant(constant) => Some(self.context.vocabulary.value(*constant).clone()),
            Term::Property(var, property) => self.model.get(binding[var.0], *property).cloned(),
            Term::Sum(a, subtracts, b) => {
                match (self.value(a, binding)?, self.value(b, binding)?) {
                    (Value::Integer(a), Value::Integer(b)) => {
                        self.unless_overflowed(if *subtracts {
                            a.checked_sub(b)
                        } else {
                            a.checked_add(b)
                        })
                    }
                    (x, y) if [&x, &y].iter().any(|value| value.sort() == Sort::Instant) => {
                        self.add_dates(&x, *subtracts, &y)
                    }
                    (x, y) => {
                        let sum = x.as_f64()?
                            + if *subtracts {
                                -y.as_f64()?
                            } else {
                                y.as_f64()?
                            };
                        let exact = self.model.storage.exact(sum);
                        // With a constant in it, a sum of decimals may be one of floats.
                        if exact != sum && !sum.is_nan() && (a.has_constant() || b.has_constant()) {
                            self.is_undefined.store(true, Ordering::Relaxed);
                        }
                        (!sum.is_nan()).then_some(Value::Float(exact))
                    }
                }
            }
            Term::Abs(inner) => match self.value(inner, binding)? {
                Value::Integer(integer) => self.unless_overflowed(integer.checked_abs()),
                other => Some(Value::Float(other.as_f64()?.abs())),
            },
            Term::Apply(function, arguments) => {
                let arguments = arguments
                    .iter()
                    .map(|argument| self.value(argument, binding))
                    .collect_vec();
                let result =
                    self.context
                        .functions
                        .apply(self.context.vocabulary, *function, &arguments);
                result
                    .inspect_err(|_| self.is_undefined.store(true, Ordering::Relaxed))
                    .ok()?
            }
            Term::Truth(both) => both
                .iter()
                .position(|formula| self.holds(formula, binding))
                .map(|at| Value::Boolean(at == 0)),
        }
    }

    /// A check goes on with more digits than a model's integers have.
    fn unless_overflowed(&self, integer: Option<i64>) -> Option<Value> {
        self.is_undefined
            .fetch_or(integer.is_none(), Ordering::Relaxed);
        integer.map(Value::Integer)
    }

    /// Timestamps differ by an interval, which models do not have.
    fn add_dates(&self, a: &Value, subtracts: bool, b: &Value) -> Option<Value> {
        let later =
            |date: i64, days: i64| date.checked_add(days.checked_mul(DAY)?).map(Value::Instant);
        let sum = match (a, subtracts, b) {
            _ if !self.model.storage.dates => None,
            (Value::Instant(a), true, Value::Instant(b)) => Some(Value::Integer(a / DAY - b / DAY)),
            (Value::Instant(date), true, Value::Integer(days)) => {
                later(*date, days.saturating_neg())
            }
            (Value::Instant(date), false, Value::Integer(days))
            | (Value::Integer(days), false, Value::Instant(date)) => later(*date, *days),
            _ => None,
        };
        self.is_undefined.fetch_or(sum.is_none(), Ordering::Relaxed);
        sum
    }

    fn stored(&self, term: &Term, binding: &[Id]) -> Option<Option<&Value>> {
        match term {
            Term::Constant(constant) => Some(Some(self.context.vocabulary.value(*constant))),
            Term::Property(var, property) => Some(self.model.get(binding[var.0], *property)),
            _ => None,
        }
    }

    pub fn holds(&self, formula: &Formula, binding: &mut [Id]) -> bool {
        match formula {
            Formula::Constant(truth) => *truth,
            Formula::Not(inner) => !self.holds(inner, binding),
            Formula::And(parts) => parts.iter().all(|part| self.holds(part, binding)),
            Formula::Or(parts) => parts.iter().any(|part| self.holds(part, binding)),
            Formula::Same(a, b) => binding[a.0] == binding[b.0],
            Formula::Present(term) => self.value(term, binding).is_some(),
            Formula::Compare(a, op, b) => {
                let order = |x: Option<&Value>, y: Option<&Value>| {
                    let (x, y) = (x?, y?);
                    let spelled = |term: &Term, value: &Value| {
                        matches!(term, Term::Constant(_))
                            .then(|| value.spelled(self.model.storage.dates))?
                    };
                    match (x, y) {
                        (Value::Instant(_) | Value::Time(_), Value::Text(_)) => {
                            x.compare(&spelled(b, y)?)
                        }
                        (Value::Text(_), Value::Instant(_) | Value::Time(_)) => {
                            spelled(a, x)?.compare(y)
                        }
                        _ => x.compare(y),
                    }
                };
                let order = match (self.stored(a, binding), self.stored(b, binding)) {
                    (Some(x), Some(y)) => order(x, y),
                    _ => order(
                        self.value(a, binding).as_ref(),
                        self.value(b, binding).as_ref(),
                    ),
                };
                order.is_some_and(|order| op.holds(order))
            }
            Formula::Exists(target) => {
                let (graph, plan) = (&self.model.graph, &target.plan);
                let mut found = |binding: &mut [Id]| {
                    if self.holds(&target.condition, binding) {
                        ControlFlow::Break(())
                    } else {
                        ControlFlow::Continue(())
                    }
                };
                plan.run(
                    graph,
                    &graph.nodes,
                    binding,
                    self.context.budget,
                    &mut found,
                )
                .is_break()
            }
        }
    }

    fn is_violated(&self, rule: &Compiled, binding: &mut [Id]) -> bool {
        self.holds(&rule.inline, binding)
            && self.holds(&rule.premise, binding)
            && !self.holds(&rule.requirement, binding)
    }

    pub fn meets(&self, witness: &Witness, binding: &mut [Id]) -> bool {
        let rule = witness.rule;
        rule.pattern.is_match(&self.model.graph, binding)
            && self.holds(&rule.inline, binding)
            && (witness.demand == Demand::Pattern || self.holds(&rule.premise, binding))
            && (witness.demand != Demand::Violation || !self.holds(&rule.requirement, binding))
    }

    /// Calls `found` with each violation, and with each match of the pattern of a rule that is `suspect`.
    pub fn each_violation(
        &self,
        theory: &Theory,
        active: Active,
        suspect: &(dyn Fn(&Compiled) -> bool + Sync),
        found: &mut dyn FnMut(RuleId, &[Id]) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let (index, mut parts) = (&theory.index, PartMatches::default());
        let is_found = |id: RuleId, binding: &mut [Id]| {
            active(id) && (suspect(theory.rule(id)) || self.is_violated(theory.rule(id), binding))
        };
        let mut judge = |id: RuleId, binding: &mut [Id]| match is_found(id, binding) {
            true => found(id, binding),
            false => ControlFlow::Continue(()),
        };
        let relevant = |shape, binding: &mut [Id]| {
            index.shape(shape).is_part
                || index
                    .shape(shape)
                    .rules
                    .iter()
                    .any(|&id| is_found(id, binding))
        };
        matches::each(
            index,
            &self.model.graph,
            self.context.budget,
            relevant,
            |shape, binding| {
                parts.note(index, shape, binding);
                index
                    .shape(shape)
                    .rules
                    .iter()
                    .try_for_each(|&id| judge(id, binding))
            },
        )?;
        for &id in index.disconnected.iter().filter(|id| active(**id)) {
            let rule = theory.rule(id);
            let mut waiting = if suspect(rule) {
                vec![]
            } else {
                [rule.inline.conjuncts(), rule.premise.conjuncts()].concat()
            };
            let mut bound = Vec::new();
            let levels = index.parts(id).iter().map(|&shape| {
                bound.extend(index.pattern(shape).elements.iter().map(|(var, _)| *var));
                let is_ready = |test: &mut &Formula| {
                    test.variables()
                        .iter()
                        .all(|var| bound.contains(var) || !rule.read.contains(var))
                };
                // Matches that show the conditions the same elements are alike.
                let read = |pairs: &&Vec<(VarId, Id)>| {
                    pairs
                        .iter()
                        .filter(|(var, _)| rule.read.contains(var))
                        .copied()
                        .collect_vec()
                };
                (
                    parts.of(shape).iter().unique_by(read).collect_vec(),
                    waiting.extract_if(.., is_ready).collect_vec(),
                )
            });
            self.combine(
                &levels.collect_vec(),
                &mut vec![Id::NONE; index.width],
                &mut |binding| judge(id, binding),
            )?;
        }
        ControlFlow::Continue(())
    }

    /// Each level has the matches of one part, and the premises that can be tested once it is bound.
    fn combine(
        &self,
        levels: &[Level],
        binding: &mut [Id],
        found: &mut dyn FnMut(&mut [Id]) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let Some(((matches, tests), rest)) = levels.split_first() else {
            return found(binding);
        };
        if self.context.budget.is_spent() {
            return ControlFlow::Break(());
        }
        for pairs in matches {
            pairs.iter().for_each(|(var, id)| binding[var.0] = *id);
            if tests.iter().all(|test| self.holds(test, binding)) {
                self.combine(rest, binding, found)?;
            }
        }
        ControlFlow::Continue(())
    }
}

type Level<'a> = (Vec<&'a Vec<(VarId, Id)>>, Vec<&'a Formula>);
