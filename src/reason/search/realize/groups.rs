//! Sorts rules into groups of which no two can read the same cell of a graph. Each group can be given its values alone,
//! so the work is the sum over the groups and not their product.

use std::collections::{BTreeMap, BTreeSet};
use std::ptr;

use foldhash::HashSet;
use itertools::Itertools;

use super::faults::Cell;
use crate::common::sets::SparseSets;
use crate::reason::interpretation::Interpretation;
use crate::reason::logic::{Compiled, Formula, Part, Term};
use crate::reason::matcher::Graph;
use crate::reason::search::attempt::Question;

#[derive(Default)]
pub(super) struct Group {
    /// By their addresses, since the rule of a witness need not be in the theory.
    rules: HashSet<usize>,
    /// Those that its rules may read. No other may be changed for their sake.
    cells: BTreeSet<Cell>,
}

impl Group {
    pub fn covers(&self, rule: &Compiled) -> bool {
        self.rules.contains(&ptr::from_ref(rule).addr())
    }

    pub fn cells(&self) -> impl Iterator<Item = Cell> + Clone {
        self.cells.iter().copied()
    }

    /// `cell`, and those of the others that hold its value.
    pub fn equals(&self, model: &Interpretation, cell: Cell) -> Vec<Cell> {
        match cell.get(model) {
            None => vec![cell],
            held => self
                .cells()
                .filter(|other| other.get(model) == held)
                .collect(),
        }
    }
}

pub(super) fn independent(question: Question, graph: &Graph) -> Vec<Group> {
    let witnessed = question.witnesses.iter().map(|witness| witness.rule);
    let rules = question.theory.rules.iter().copied().chain(witnessed);
    let read = rules.map(|rule| (rule, cells_within_reach(rule, graph)));
    let read = read.collect_vec();
    let mut tied: SparseSets<Cell> = SparseSets::default();
    for (&a, &b) in read
        .iter()
        .flat_map(|(_, cells)| cells.iter().tuple_windows())
    {
        let (a, b) = (tied.survivor(a), tied.survivor(b));
        if a != b {
            tied.merge(a, b);
        }
    }
    let mut groups: BTreeMap<Cell, Group> = BTreeMap::new();
    for (rule, cells) in read {
        if let Some(&first) = cells.first() {
            let group = groups.entry(tied.survivor(first)).or_default();
            group.rules.insert(ptr::from_ref(rule).addr());
            group.cells.extend(cells);
        }
    }
    groups.into_values().collect()
}

/// Each property that `rule` reads, on every element that has the labels of its variable.
fn cells_within_reach(rule: &Compiled, graph: &Graph) -> Vec<Cell> {
    let mut patterns = vec![&rule.pattern];
    let mut cells = Vec::new();
    // A target comes before what stands in it.
    for part in rule.parts() {
        if let Part::Formula(Formula::Exists(target)) = part {
            patterns.push(&target.pattern);
        } else if let Part::Term(&Term::Property(var, property)) = part
            && let Some(pattern) = patterns.iter().find(|pattern| pattern.contains(var))
        {
            let fitting = pattern.elements_like(var, graph);
            cells.extend(fitting.map(|id| Cell { id, property }));
        }
    }
    cells
}
