//! Finds real values for a proposal, where the solver knew too little of some function to choose them.
//!
//! This is a local search: change a value that a violated rule reads, and keep the change if it does no harm. It
//! proves nothing when it fails, and what it finds is checked like any other model.

use std::ops::ControlFlow;

use itertools::Itertools;

use super::vary::{self, Dice};
use crate::reason::interpretation::Interpretation;
use crate::reason::logic::{Compiled, Formula, Part, Property, Term, Value};
use crate::reason::matcher::Id;
use crate::reason::theory::{Active, Theory, Witness};

/// How many changes are tried on a small graph.
const MOST_TRIALS: usize = 30_000;
/// A trial checks the whole graph, so it counts once more for each so many elements.
const ELEMENTS_PER_TRIAL: usize = 50;
/// One harmful change in so many is kept, as a way out of a dead end.
const ODDS_OF_KEEPING_HARM: usize = 200;

/// A property of one element.
#[derive(Clone, Copy)]
struct Cell {
    id: Id,
    property: Property,
}

/// A match that violates a rule, or a witness that is not what it should be.
struct Fault<'a> {
    rule: &'a Compiled,
    binding: Vec<Id>,
}

struct Assessment<'a> {
    faults: Vec<Fault<'a>>,
    /// Mostly the number of conjuncts that fail, so that mending part of a fault counts as progress.
    badness: usize,
}

pub(super) fn realize(
    theory: &Theory,
    active: Active,
    witnesses: &[Witness],
    mut model: Interpretation,
) -> Option<Interpretation> {
    let vocabulary = theory.context.vocabulary;
    model.settle_types(vocabulary);
    let mut assessment = assess(theory, active, witnesses, &model);
    // It may be only the rounding of floats that is at fault.
    if !assessment.faults.is_empty()
        && let Some(exact) = model.in_decimals(vocabulary)
        && exact.is_model(theory, active, witnesses)
    {
        return Some(exact);
    }
    let mut dice = Dice::new();
    // Gathered on first use: most proposals have no fault.
    let mut seeds = None;
    let trials = MOST_TRIALS / (1 + model.values.len() / ELEMENTS_PER_TRIAL);
    for _ in 0..trials {
        if assessment.faults.is_empty() || theory.context.budget.is_spent() {
            break;
        }
        let cells = cells_read(dice.pick(&assessment.faults)?, &model);
        let cell = *dice.pick(&cells)?;
        let seeds = seeds.get_or_insert_with(|| vary::seeds(theory, witnesses));
        let value = new_value(&mut dice, &model, &cells, seeds);
        let mut trial = with_value(&mut dice, &model, cell, value);
        trial.settle_types(vocabulary);
        let trial_assessment = assess(theory, active, witnesses, &trial);
        if trial_assessment.badness <= assessment.badness || dice.one_in(ODDS_OF_KEEPING_HARM) {
            model = trial;
            assessment = trial_assessment;
        }
    }
    model.is_model(theory, active, witnesses).then_some(model)
}

/// A value near that of one of `cells`, or near one of the `seeds`; or the absent value.
fn new_value(
    dice: &mut Dice,
    model: &Interpretation,
    cells: &[Cell],
    seeds: &[Value],
) -> Option<Value> {
    let current = cells
        .iter()
        .filter_map(|cell| model.get(cell.id, cell.property).cloned())
        .collect_vec();
    let source = if dice.one_in(2) && !current.is_empty() {
        &current
    } else {
        seeds
    };
    let start = dice.pick(source)?.clone();
    vary::vary(dice, start, seeds)
}

/// A copy of `model` in which `cell` has `value`.
fn with_value(
    dice: &mut Dice,
    model: &Interpretation,
    cell: Cell,
    value: Option<Value>,
) -> Interpretation {
    let mut changed = model.clone();
    // Values that are equal are mostly meant to be, and change together.
    if let Some(old) = model.get(cell.id, cell.property)
        && let Some(new) = &value
        && dice.one_in(2)
    {
        for (_, other) in changed.values.iter_mut().flatten() {
            if other == old {
                *other = new.clone();
            }
        }
    }
    changed.set(cell.id, cell.property, value);
    changed
}

fn assess<'a>(
    theory: &Theory<'a>,
    active: Active,
    witnesses: &[Witness<'a>],
    model: &Interpretation,
) -> Assessment<'a> {
    let evaluator = model.evaluator(theory.context);
    let failing_conjuncts = |formula: &Formula, binding: &[Id]| {
        formula
            .conjuncts()
            .iter()
            .filter(|part| !evaluator.holds(part, &mut binding.to_vec()))
            .count()
    };
    let mut faults = Vec::new();
    let mut badness = 0;
    for (witness, binding) in witnesses.iter().zip(&model.witnesses) {
        if !evaluator.meets(witness, &mut binding.clone()) || evaluator.take_undefined() {
            badness += 1 + failing_conjuncts(&witness.rule.premise, binding);
            faults.push(Fault {
                rule: witness.rule,
                binding: binding.clone(),
            });
        }
    }
    let _ = evaluator.each_violation(theory, active, &|_| false, &mut |rule, binding| {
        let rule = theory.rule(rule);
        badness += failing_conjuncts(&rule.requirement, binding);
        faults.push(Fault {
            rule,
            binding: binding.to_vec(),
        });
        ControlFlow::Continue(())
    });
    if evaluator.take_undefined() {
        badness += 1;
    }
    Assessment { faults, badness }
}

/// The cells that the rule reads at the fault, and those that its targets may read.
fn cells_read(fault: &Fault, model: &Interpretation) -> Vec<Cell> {
    let Fault { rule, binding } = fault;
    let formulas = [&rule.inline, &rule.premise, &rule.requirement];
    let mut cells = Vec::new();
    for part in formulas.into_iter().flat_map(Formula::parts) {
        let Part::Term(&Term::Property(var, property)) = part else {
            continue;
        };
        if rule.read.contains(&var) {
            let id = binding[var.0];
            cells.push(Cell { id, property });
        } else {
            // The variable of a target may stand for any element.
            let ids = (0..model.values.len() as u32).map(Id);
            let having_it = ids.filter(|&id| model.get(id, property).is_some());
            cells.extend(having_it.map(|id| Cell { id, property }));
        }
    }
    cells
}
