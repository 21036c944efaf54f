//! Mends one condition at a time. An edit is first tried on its fault alone, which is cheap, and kept only if the whole
//! graph is the better for it. So conditions that share no value cost the sum of their tries, and not the product.

use itertools::Itertools;

use super::candidates::Candidates;
use super::faults::{self, Cell, Draft, Edit, Fault, Problem};
use super::groups::Group;
use super::sorts;
use crate::reason::interpretation::Interpretation;
use crate::reason::logic::{Sort, Value};

/// Of the cells that one condition reads, so many are changed singly.
const MOST_CELLS: usize = 12;
/// What a trial costs, in the steps of a ration.
const STEPS_PER_TRIAL: usize = 100;

/// The best draft that it finds. It stops when the effort's trials have brought nothing for any condition.
pub(super) fn mend<'a>(
    problem: Problem<'a>,
    candidates: &mut Candidates,
    mut draft: Draft<'a>,
) -> Draft<'a> {
    loop {
        let mut mender = Mender {
            problem,
            candidates,
            draft: &draft,
            scratch: draft.model.clone(),
            trials_left: 0,
        };
        match draft.faults.iter().find_map(|fault| mender.mend(fault)) {
            Some(better) => draft = better,
            None => return draft,
        }
    }
}

struct Mender<'a, 'b> {
    problem: Problem<'a>,
    candidates: &'b mut Candidates,
    draft: &'b Draft<'a>,
    /// A copy of the draft's graph, in which edits are made and undone.
    scratch: Interpretation,
    /// For the condition at hand.
    trials_left: usize,
}

impl<'a> Mender<'a, '_> {
    fn mend(&mut self, fault: &Fault) -> Option<Draft<'a>> {
        let (model, group) = (&self.draft.model, self.problem.group);
        let evaluator = model.evaluator(self.problem.question.theory.context);
        let badness = fault.badness(&evaluator);
        for cells in fault.cells_by_condition(&evaluator, model) {
            self.trials_left = self.problem.question.effort.trials;
            for edit in self.plain_edits(&cells) {
                if let Some(better) = self.attempt(fault, badness, &edit) {
                    return Some(better);
                }
            }
            for &cell in cells.iter().take(MOST_CELLS) {
                if self.trials_left == 0 {
                    break;
                }
                let values = self.candidates.for_cell(group, model, cell, &cells);
                let (sets, read) = (sets_to_change(group, model, cell), fault.cells(model));
                for value in values {
                    let setting = |set: &Vec<Cell>| {
                        set.iter()
                            .map(|&cell| (cell, Some(value.clone())))
                            .collect()
                    };
                    let mut edits = sets
                        .iter()
                        .map(setting)
                        .chain(shift(model, &read, cell, &value));
                    if let Some(better) = edits.find_map(|edit| self.attempt(fault, badness, &edit))
                    {
                        return Some(better);
                    }
                }
            }
        }
        None
    }

    /// The draft after `edit`, if that lessens both the `badness` of `fault` and that of the whole.
    fn attempt(&mut self, fault: &Fault, badness: usize, edit: &Edit) -> Option<Draft<'a>> {
        let context = self.problem.question.theory.context;
        if self.trials_left == 0 || context.budget.is_spent_after(STEPS_PER_TRIAL) {
            self.trials_left = 0;
            return None;
        }
        self.trials_left -= 1;
        let undo = faults::apply(&mut self.scratch, edit);
        let derived = fault.derived_values(&self.scratch.evaluator(context), edit);
        let undo_derived = faults::apply(&mut self.scratch, &derived);
        let helps = fault.badness(&self.scratch.evaluator(context)) < badness;
        faults::apply(&mut self.scratch, &undo_derived);
        faults::apply(&mut self.scratch, &undo);
        if !helps {
            return None;
        }
        let edit = [edit.clone(), derived].concat();
        let is_better = |trial: &Draft| trial.badness < self.draft.badness;
        let trial = self.draft.edited(self.problem, &edit);
        if is_better(&trial) {
            return Some(trial);
        }
        // Other rules may work out values from those that have changed.
        let evaluator = trial.model.evaluator(context);
        let faults = trial.faults.iter();
        let derived = faults.flat_map(|fault| fault.derived_values(&evaluator, &edit));
        let derived = Some(derived.collect_vec()).filter(|derived| !derived.is_empty())?;
        Some(trial.edited(self.problem, &derived)).filter(is_better)
    }

    /// Edits of all the `cells` at once: fill the absent ones, make all zero or one, and make them equal.
    fn plain_edits(&self, cells: &[Cell]) -> Vec<Edit> {
        let model = &self.draft.model;
        let sort = |cell: Cell| {
            let wanted = self.candidates.sorts.get(&cell.property).copied();
            let held = cell.get(model).map(Value::sort);
            wanted.or(held).unwrap_or(Sort::Number)
        };
        let plain = |cell: Cell, rank: usize| sorts::plain(sort(cell), rank);
        let first_that = |is_alike: &dyn Fn(Cell) -> bool| {
            let mut alike = cells.iter().filter(|cell| is_alike(**cell));
            alike.find_map(|cell| cell.get(model).cloned())
        };
        let ways: [&dyn Fn(Cell) -> Option<Value>; 5] = [
            &|cell| cell.get(model).cloned().or(Some(plain(cell, 0))),
            &|cell| Some(plain(cell, 0)),
            &|cell| Some(plain(cell, 1)),
            // Two points are then one.
            &|cell| first_that(&|other| other.property == cell.property),
            &|cell| first_that(&|other| sort(other) == sort(cell)),
        ];
        let edits = ways.map(|way| cells.iter().map(|&cell| (cell, way(cell))).collect());
        // With no edit at all, only what can be worked out changes.
        [Edit::new()].into_iter().chain(edits).unique().collect()
    }
}

/// The sets of cells to change with `cell`. Equal values are mostly meant to be, above all within one property. And what
/// suits one element may have to suit all that are like it.
fn sets_to_change(group: &Group, model: &Interpretation, cell: Cell) -> Vec<Vec<Cell>> {
    let is_of_property = |other: &Cell| other.property == cell.property;
    let labels = |cell: &Cell| model.graph.labels(cell.id);
    let equals = group.equals(model, cell);
    let alike = group
        .cells()
        .filter(|other| is_of_property(other) && labels(other) == labels(&cell));
    let sets = [
        equals.iter().copied().filter(is_of_property).collect(),
        vec![cell],
        equals,
        alike.collect(),
    ];
    sets.into_iter().unique().collect()
}

/// If `cell` is to move to another instant, the edit that moves all those among `cells` as far. That keeps the spans
/// between them.
fn shift(model: &Interpretation, cells: &[Cell], cell: Cell, to: &Value) -> Option<Edit> {
    let instant = |value: &Value| match value {
        Value::Instant(instant) => Some(*instant),
        _ => None,
    };
    let span = instant(to)?.checked_sub(instant(cell.get(model)?)?)?;
    let moved = |&cell: &Cell| {
        let later = instant(cell.get(model)?)?.checked_add(span)?;
        Some((cell, Some(Value::Instant(later))))
    };
    Some(cells.iter().filter_map(moved).collect_vec()).filter(|edit| edit.len() > 1)
}
