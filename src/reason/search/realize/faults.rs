//! Where a graph with values falls short of being a model, and by how much.

use std::cmp::Ordering;
use std::ops::ControlFlow;

use itertools::Itertools;

use super::groups::Group;
use crate::reason::interpretation::{Evaluator, Interpretation};
use crate::reason::logic::{Compiled, Formula, Part, Property, Term, Value};
use crate::reason::matcher::Id;
use crate::reason::search::attempt::Question;
use crate::reason::theory::Demand;

/// A question, as far as it concerns one group of its rules and their witnesses.
#[derive(Clone, Copy)]
pub(super) struct Problem<'a> {
    pub question: Question<'a>,
    pub group: &'a Group,
}

/// A property of one element.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Cell {
    pub id: Id,
    pub property: Property,
}

impl Cell {
    pub fn get(self, model: &Interpretation) -> Option<&Value> {
        model.get(self.id, self.property)
    }
}

/// New values for some cells.
pub(super) type Edit = Vec<(Cell, Option<Value>)>;

/// Makes the `edit`, and returns the one that undoes it.
pub(super) fn apply(model: &mut Interpretation, edit: &Edit) -> Edit {
    let undo = edit
        .iter()
        .map(|(cell, _)| (*cell, cell.get(model).cloned()));
    let undo = undo.collect();
    for (cell, value) in edit {
        model.set(cell.id, cell.property, value.clone());
    }
    undo
}

/// A match that violates a rule, or a witness that is not what it should be.
#[derive(Clone)]
pub(super) struct Fault<'a> {
    rule: &'a Compiled,
    binding: Vec<Id>,
    /// What is asked of it, if it is a witness.
    demand: Option<Demand>,
}

impl<'a> Fault<'a> {
    /// Mostly the number of comparisons that fail, so that mending part of a fault counts as progress.
    pub fn badness(&self, evaluator: &Evaluator) -> usize {
        let (rule, binding) = (self.rule, &mut self.binding.clone());
        let failing = if self.demand.is_none() && !evaluator.fires(rule, binding) {
            0
        } else {
            let is_unviolated = self.demand == Some(Demand::Violation)
                && evaluator.holds(&rule.requirement, binding);
            let wanted = self.formulas_to_hold().into_iter();
            let shortfalls = wanted.map(|formula| evaluator.shortfall(formula, binding));
            shortfalls.sum::<usize>() + usize::from(is_unviolated)
        };
        failing + usize::from(evaluator.take_undefined())
    }

    fn formulas_to_hold(&self) -> Vec<&'a Formula> {
        let rule = self.rule;
        match self.demand {
            None => vec![&rule.requirement],
            Some(Demand::Pattern) => vec![&rule.inline],
            Some(Demand::Premise | Demand::Violation) => vec![&rule.inline, &rule.premise],
        }
    }

    /// For each failing condition such as `x.total = x.price * x.count`, the value that its property should have. The
    /// cells that `edit` sets are left as they are.
    pub fn derived_values(&self, evaluator: &Evaluator, edit: &Edit) -> Edit {
        let binding = &mut self.binding.clone();
        let mut derived = Edit::new();
        for condition in self
            .formulas_to_hold()
            .into_iter()
            .flat_map(Formula::conjuncts)
        {
            let Formula::Compare(a, op, b) = condition else {
                continue;
            };
            if !op.holds(Ordering::Equal) || evaluator.holds(condition, binding) {
                continue;
            }
            for (side, other) in [(a, b), (b, a)] {
                if let (&Term::Property(var, property), Term::Apply(..) | Term::Sum(..)) =
                    (side, other)
                {
                    let cell = Cell {
                        id: binding[var.0],
                        property,
                    };
                    let is_free = edit.iter().all(|(set, _)| *set != cell);
                    let value = evaluator.value(other, binding).filter(|_| is_free);
                    derived.extend(value.map(|value| (cell, Some(value))));
                }
            }
        }
        derived
    }

    /// The cells of each condition that fails, apart, and then all that the rule reads.
    pub fn cells_by_condition(
        &self,
        evaluator: &Evaluator,
        model: &Interpretation,
    ) -> Vec<Vec<Cell>> {
        let conditions = self.formulas_to_hold().into_iter();
        let conditions = conditions.flat_map(Formula::conjuncts);
        let failing = conditions.filter(|part| !evaluator.holds(part, &mut self.binding.clone()));
        let apart = failing.map(|part| self.cells_of(part, model));
        apart.chain([self.cells(model)]).unique().collect()
    }

    pub fn cells(&self, model: &Interpretation) -> Vec<Cell> {
        let formulas = [
            &self.rule.requirement,
            &self.rule.premise,
            &self.rule.inline,
        ];
        let cells = formulas.map(|formula| self.cells_of(formula, model));
        cells.into_iter().flatten().unique().collect()
    }

    /// The cells that `formula` reads at the fault, and those that its targets may read.
    fn cells_of(&self, formula: &Formula, model: &Interpretation) -> Vec<Cell> {
        let patterns = formula.parts().filter_map(|part| match part {
            Part::Formula(Formula::Exists(target)) => Some(&target.pattern),
            Part::Formula(_) | Part::Term(_) => None,
        });
        let patterns = patterns.collect_vec();
        let mut cells = Vec::new();
        for (var, property) in Part::Formula(formula).slots() {
            if self.rule.read.contains(&var) {
                let id = self.binding[var.0];
                cells.push(Cell { id, property });
            } else if let Some(pattern) = patterns.iter().find(|pattern| pattern.contains(var)) {
                // The variable of a target may stand for any element with its labels.
                let fitting = pattern.elements_like(var, &model.graph);
                cells.extend(fitting.map(|id| Cell { id, property }));
            }
        }
        cells.into_iter().unique().collect()
    }
}

/// A graph with values, and its faults.
pub(super) struct Draft<'a> {
    pub model: Interpretation,
    pub faults: Vec<Fault<'a>>,
    /// The sum over the faults.
    pub badness: usize,
}

impl<'a> Draft<'a> {
    pub fn new(problem: Problem<'a>, mut model: Interpretation) -> Self {
        let Problem { question, group } = problem;
        let theory = question.theory;
        model.settle_types(theory.context.vocabulary);
        let witnesses = question.witnesses.iter().zip(&model.witnesses);
        let mut faults = witnesses
            .filter(|(witness, _)| group.covers(witness.rule))
            .map(|(witness, binding)| Fault {
                rule: witness.rule,
                binding: binding.clone(),
                demand: Some(witness.demand),
            })
            .collect_vec();
        // A function without a value is a fault even where its rule seems to hold.
        let has_functions = |rule: &Compiled| !rule.functions.is_empty();
        let is_active = |id| (question.active)(id) && group.covers(theory.rule(id));
        let evaluator = model.evaluator(theory.context);
        let _ = evaluator.each_violation(theory, &is_active, &has_functions, &mut |id, found| {
            faults.push(Fault {
                rule: theory.rule(id),
                binding: found.to_vec(),
                demand: None,
            });
            ControlFlow::Continue(())
        });
        let mut badness = usize::from(evaluator.take_undefined());
        faults.retain(|fault| {
            let of_fault = fault.badness(&evaluator);
            badness += of_fault;
            of_fault > 0
        });
        Self {
            model,
            faults,
            badness,
        }
    }

    pub fn edited(&self, problem: Problem<'a>, edit: &Edit) -> Self {
        let mut model = self.model.clone();
        apply(&mut model, edit);
        Self::new(problem, model)
    }
}
