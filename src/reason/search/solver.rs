//! A SAT solver with gates, and with atoms `x - y <= c` over dense numbers.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

pub(super) use batsat::Lit;
use batsat::{Callbacks, SolverInterface, SolverOpts, lbool};
use foldhash::HashMap;
use itertools::Itertools;

use super::differences::Differences;
use super::network::{Number, Weight};
use crate::reason::budget::Budget;

/// Stops the solver when the time is up, or after a number of conflicts.
struct Limits {
    budget: Budget,
    conflicts_left: Arc<AtomicU64>,
}

impl Callbacks for Limits {
    fn on_new_clause(&mut self, _: &[Lit], kind: batsat::ClauseKind) {
        if matches!(kind, batsat::ClauseKind::Learnt) {
            // Each conflict teaches one clause.
            let left = self.conflicts_left.load(Ordering::Relaxed);
            self.conflicts_left
                .store(left.saturating_sub(1), Ordering::Relaxed);
        }
    }

    fn stop(&self) -> bool {
        self.conflicts_left.load(Ordering::Relaxed) == 0 || self.budget.is_spent()
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Solved {
    Satisfiable,
    Unsatisfiable,
    /// It ran out of time or of conflicts.
    Stopped,
}

/// An upper bound on a difference, and the literal that says so.
#[derive(Clone, Copy)]
pub(super) struct Bound {
    pub most: Weight,
    pub holds: Lit,
}

pub(super) struct Solver {
    sat: batsat::Solver<Limits>,
    pub differences: Differences,
    /// The literal that is always true.
    pub truth: Lit,
    /// The output of each `AND` gate, by its sorted inputs.
    gates: HashMap<Vec<Lit>, Lit>,
    /// For each pair `x < y`, the atoms `x - y <= c` by `c`.
    bounds: HashMap<[Number; 2], BTreeMap<Weight, Lit>>,
    /// The last solution: the value of each variable that there was then.
    assignment: Vec<bool>,
    /// Shared with the [`Limits`] inside `sat`.
    conflicts_left: Arc<AtomicU64>,
    /// The last solution no longer counts: there is a new variable or a clause that it does not satisfy, or the
    /// caller has more to check than it could in one go.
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
        Self {
            sat,
            differences: Differences::default(),
            truth,
            gates: HashMap::default(),
            bounds: HashMap::default(),
            assignment: vec![],
            conflicts_left,
            is_stale: true,
        }
    }

    /// Gives up after this many more conflicts.
    pub fn limit_conflicts(&mut self, conflicts: u64) {
        self.conflicts_left.store(conflicts, Ordering::Relaxed);
    }

    pub fn variable_count(&self) -> usize {
        self.sat.num_vars() as usize
    }

    pub fn constant(&self, truth: bool) -> Lit {
        if truth { self.truth } else { !self.truth }
    }

    /// The solver branches only on a variable that `is_decided`, and then tries its `preference` first.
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
        self.is_stale |= !clause.iter().any(|&literal| self.is_true(literal));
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
            _ => {}
        }
        // A literal sorts next to its negation.
        let has_opposites = inputs.windows(2).any(|pair| pair[0] == !pair[1]);
        if has_opposites || inputs.contains(&!self.truth) {
            return !self.truth;
        }
        if let Some(known) = self.gates.get(&inputs) {
            return *known;
        }
        // Its value follows from its inputs, so it needs no decision.
        let gate = self.variable(lbool::UNDEF, false);
        for &input in &inputs {
            self.implies([gate], input);
        }
        self.implies(inputs.iter().copied(), gate);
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
            return self.constant(most >= Weight::ZERO);
        } else if x > y {
            return !self.at_most(y, x, most.negated());
        }
        let known = self.bounds.entry([x, y]).or_default();
        if let Some(atom) = known.get(&most) {
            return *atom;
        }
        let tighter = known.range(..most).next_back().map(|(_, atom)| *atom);
        let looser = known.range(most..).next().map(|(_, atom)| *atom);
        let atom = self.variable(lbool::UNDEF, true);
        self.bounds.entry([x, y]).or_default().insert(most, atom);
        self.differences.define(atom, x, y, most);
        // The theory would find these too, but only by running into a conflict.
        if let Some(tighter) = tighter {
            self.implies([tighter], atom);
        }
        if let Some(looser) = looser {
            self.implies([atom], looser);
        }
        atom
    }

    /// The tightest bound on `x - y` that the last solution chose.
    pub fn chosen_bound(&self, x: Number, y: Number) -> Option<Bound> {
        let atoms = self.bounds.get(&[x.min(y), x.max(y)])?;
        let bounds = atoms.iter().map(|(&most, &atom)| {
            if x < y {
                Bound { most, holds: atom }
            } else {
                Bound {
                    most: most.negated(),
                    holds: !atom,
                }
            }
        });
        bounds
            .filter(|bound| self.is_true(bound.holds))
            .min_by_key(|bound| bound.most)
    }

    /// Tightens the chosen bound on `x - y`, which is a multiple of `step` wherever the `premises` hold.
    pub fn round_bound(&mut self, x: Number, y: Number, step: i128, premises: &[Lit]) {
        let Some(bound) = self.chosen_bound(x, y) else {
            return;
        };
        let rounded = bound.most.rounded_down(step);
        if rounded < bound.most {
            let tighter = self.at_most(x, y, rounded);
            self.implies(premises.iter().copied().chain([bound.holds]), tighter);
        }
    }

    /// The pairs of numbers that some atom relates.
    pub fn related(&self) -> impl Iterator<Item = [Number; 2]> + use<> {
        self.bounds.keys().copied().sorted()
    }

    pub fn solve(&mut self, assumptions: &[Lit]) -> Solved {
        let result = self
            .sat
            .solve_limited_th(&mut self.differences, assumptions);
        if result == lbool::UNDEF {
            return Solved::Stopped;
        } else if result == lbool::FALSE {
            return Solved::Unsatisfiable;
        }
        let values = self.sat.get_model().iter();
        self.assignment = values.map(|value| *value == lbool::TRUE).collect();
        self.is_stale = false;
        Solved::Satisfiable
    }

    /// Whether the last refutation used the assumption.
    pub fn was_needed(&self, assumption: Lit) -> bool {
        self.sat.unsat_core_contains_var(assumption.var())
    }

    /// In the last solution. A literal that is newer than that is not true, and neither is its negation.
    pub fn is_true(&self, literal: Lit) -> bool {
        self.assignment.get(literal.var().idx() as usize) == Some(&literal.sign())
    }
}
