//! A SAT solver with gates, and with atoms `x - y <= c` over dense numbers.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

pub(super) use batsat::Lit;
use batsat::{Callbacks, SolverInterface, SolverOpts, lbool};
use foldhash::HashMap;
use itertools::Itertools;

use super::differences::{Differences, Number, Weight};
use crate::reason::budget::Budget;

/// Stops the solver when the time is up, or after a number of conflicts.
struct Limits {
    budget: Budget,
    conflicts_left: Arc<AtomicU64>,
}

impl Callbacks for Limits {
    fn on_new_clause(&mut self, _: &[Lit], kind: batsat::ClauseKind) {
        if matches!(kind, batsat::ClauseKind::Learnt) {
            let _ =
                self.conflicts_left
                    .fetch_update(Ordering::Relaxed, Ordering::Relaxed, |left| {
                        left.checked_sub(1)
                    });
        }
    }

    fn stop(&self) -> bool {
        self.conflicts_left.load(Ordering::Relaxed) == 0 || self.budget.is_spent()
    }
}

pub(super) struct Solver {
    sat: batsat::Solver<Limits>,
    pub differences: Differences,
    pub truth: Lit,
    gates: HashMap<Vec<Lit>, Lit>,
    /// For each pair `x < y`, the atoms `x - y <= c` by `c`.
    bounds: HashMap<[Number; 2], BTreeMap<Weight, Lit>>,
    /// The last solution.
    values: Vec<bool>,
    conflicts_left: Arc<AtomicU64>,
    /// Something has been added since the last solution.
    pub is_stale: bool,
}

impl Solver {
    pub fn new(budget: &Budget) -> Self {
        let conflicts_left = Arc::new(AtomicU64::new(u64::MAX));
        let mut sat = batsat::Solver::new(
            SolverOpts::default(),
            Limits {
                budget: budget.clone(),
                conflicts_left: Arc::clone(&conflicts_left),
            },
        );
        let truth = Lit::new(sat.new_var_default(), true);
        sat.add_clause_reuse(&mut vec![truth]);
        let (gates, bounds) = Default::default();
        Self {
            sat,
            differences: Differences::default(),
            truth,
            gates,
            bounds,
            values: vec![],
            conflicts_left,
            is_stale: true,
        }
    }

    /// Gives up after this many more conflicts.
    pub fn limit_conflicts(&mut self, conflicts: u64) {
        self.conflicts_left.store(conflicts, Ordering::Relaxed);
    }

    pub fn len(&self) -> usize {
        self.sat.num_vars() as usize
    }

    pub fn constant(&self, truth: bool) -> Lit {
        if truth { self.truth } else { !self.truth }
    }

    fn variable(&mut self, preference: lbool, is_decided: bool) -> Lit {
        self.is_stale = true;
        Lit::new(self.sat.new_var(preference, is_decided), true)
    }

    /// A choice that is false unless something needs it, which keeps models small.
    pub fn choice(&mut self) -> Lit {
        self.variable(lbool::FALSE, true)
    }

    pub fn clause(&mut self, literals: impl IntoIterator<Item = Lit>) {
        let mut clause: Vec<Lit> = literals.into_iter().collect();
        self.is_stale |= !clause.iter().any(|&literal| self.value(literal));
        self.sat.add_clause_reuse(&mut clause);
    }

    pub fn implies(&mut self, premises: impl IntoIterator<Item = Lit>, conclusion: Lit) {
        self.clause(
            premises
                .into_iter()
                .map(|premise| !premise)
                .chain([conclusion]),
        );
    }

    pub fn and(&mut self, inputs: impl IntoIterator<Item = Lit>) -> Lit {
        let mut inputs: Vec<Lit> = inputs
            .into_iter()
            .filter(|input| *input != self.truth)
            .collect();
        inputs.sort_unstable();
        inputs.dedup();
        match inputs[..] {
            [] => return self.truth,
            [only] => return only,
            _ if inputs.contains(&!self.truth)
                || inputs.windows(2).any(|pair| pair[0] == !pair[1]) =>
            {
                return !self.truth;
            }
            _ => {}
        }
        if let Some(known) = self.gates.get(&inputs) {
            return *known;
        }
        let gate = self.variable(lbool::UNDEF, false);
        inputs.iter().for_each(|&input| self.implies([gate], input));
        self.implies(inputs.clone(), gate);
        self.gates.insert(inputs, gate);
        gate
    }

    pub fn or(&mut self, inputs: impl IntoIterator<Item = Lit>) -> Lit {
        !self.and(inputs.into_iter().map(|input| !input))
    }

    pub fn iff(&mut self, a: Lit, b: Lit) -> Lit {
        let cases = [self.and([a, b]), self.and([!a, !b])];
        self.or(cases)
    }

    /// `x - y <= most`.
    pub fn at_most(&mut self, x: Number, y: Number, most: Weight) -> Lit {
        if x == y {
            return self.constant(most >= Weight::default());
        } else if x > y {
            return !self.at_most(y, x, most.negated());
        }
        let known = self.bounds.entry([x, y]).or_default();
        if let Some(atom) = known.get(&most) {
            return *atom;
        }
        let (tighter, looser) = (
            known.range(..most).next_back().map(|(_, atom)| *atom),
            known.range(most..).next().map(|(_, atom)| *atom),
        );
        let atom = self.variable(lbool::UNDEF, true);
        self.bounds.entry([x, y]).or_default().insert(most, atom);
        self.differences.define(atom, x, y, most);
        tighter
            .into_iter()
            .for_each(|tighter| self.implies([tighter], atom));
        looser
            .into_iter()
            .for_each(|looser| self.implies([atom], looser));
        atom
    }

    /// The tightest bound on `x - y` that the last solution chose, and its atom.
    pub fn chosen_bound(&self, x: Number, y: Number) -> Option<(Weight, Lit)> {
        let atoms = self.bounds.get(&[x.min(y), x.max(y)])?.iter();
        let oriented = atoms.map(|(&most, &atom)| {
            if x < y {
                (most, atom)
            } else {
                (most.negated(), !atom)
            }
        });
        oriented.filter(|(_, atom)| self.value(*atom)).min()
    }

    /// The pairs of numbers that some atom relates.
    pub fn related(&self) -> impl Iterator<Item = [Number; 2]> + use<> {
        self.bounds.keys().copied().sorted()
    }

    /// `None` if it was stopped.
    pub fn solve(&mut self, assumptions: &[Lit]) -> Option<bool> {
        let result = self
            .sat
            .solve_limited_th(&mut self.differences, assumptions);
        if result == lbool::TRUE {
            self.values = self
                .sat
                .get_model()
                .iter()
                .map(|value| *value == lbool::TRUE)
                .collect();
            self.is_stale = false;
        }
        (result != lbool::UNDEF).then_some(result == lbool::TRUE)
    }

    /// Whether the last refutation used the assumption.
    pub fn was_needed(&self, assumption: Lit) -> bool {
        self.sat.unsat_core_contains_var(assumption.var())
    }

    /// In the last solution. What is newer than that is false, and so is its negation.
    pub fn value(&self, literal: Lit) -> bool {
        self.values.get(literal.var().idx() as usize) == Some(&literal.sign())
    }
}
