//! Gives the literal of an `EXISTS` its meaning: a match makes it true, and where it is true there is a match.

use std::ops::ControlFlow;

use itertools::Itertools;

use super::encode::{Encoder, Existential, Scope};
use super::solver::Lit;
use super::universe::Universe;
use crate::reason::budget::Budget;
use crate::reason::effort::Closing;
use crate::reason::matcher::{Graph, Id};
use crate::rule::{Element, VarId};

/// An `EXISTS` that holds in the last solution, though the proposal has no match for it.
pub(super) struct Unmet {
    /// Its index in [`Encoder::existentials`].
    pub at: usize,
    /// The depth that its new elements would have.
    pub depth: usize,
}

impl Existential<'_> {
    /// A binding of the rule's variables in which only the outer ones are bound.
    fn outer_binding(&self, stand_in: impl Fn(Id) -> Id) -> Vec<Id> {
        let mut binding = vec![Id::NONE; self.rule.variables.list.len()];
        self.bind_outer(&mut binding, stand_in);
        binding
    }

    fn bind_outer(&self, binding: &mut [Id], stand_in: impl Fn(Id) -> Id) {
        for (var, &id) in self.target.outer.iter().zip(&self.outer) {
            binding[var.0] = stand_in(id);
        }
    }

    /// One more than the depth of its deepest outer element.
    fn depth(&self, universe: &Universe) -> usize {
        let depths = self.outer.iter().map(|&id| universe.depth(id));
        1 + depths.max().unwrap_or(0)
    }
}

impl<'a> Encoder<'a> {
    /// Ties each `EXISTS` to the matches that the proposal has for it, and returns those that hold without one.
    pub fn unmet_existentials(&mut self, proposal: &Graph, budget: &Budget) -> Vec<Unmet> {
        let mut unmet = Vec::new();
        // A nested `EXISTS` may be added on the way. It has no value before the next solution.
        for at in 0..self.existentials.len() {
            let existential = self.existentials[at].clone();
            let outer_exist = existential
                .outer
                .iter()
                .map(|&id| self.universe.exists(id))
                .collect_vec();
            let solver = self.solver();
            let holds = solver.is_true(existential.holds);
            let is_met_by_new_elements = holds && existential.is_made;
            if is_met_by_new_elements || !outer_exist.iter().all(|exists| solver.is_true(*exists)) {
                continue;
            }
            let is_unmatched = self
                .tie_to_matches(&existential, &outer_exist, proposal, budget)
                .is_continue();
            if holds && is_unmatched {
                let depth = existential.depth(&self.universe);
                unmet.push(Unmet { at, depth });
            }
        }
        unmet
    }

    /// Goes through the matches of the target's pattern, and breaks at the first at which its condition is true.
    fn tie_to_matches(
        &mut self,
        existential: &Existential<'a>,
        outer_exist: &[Lit],
        proposal: &Graph,
        budget: &Budget,
    ) -> ControlFlow<()> {
        // The proposal has only roots, but a clause must speak of the outer elements themselves.
        let mut roots = existential.outer_binding(|id| self.universe.root(id));
        let mut tie = |found: &mut [Id]| {
            let mut binding = found.to_vec();
            existential.bind_outer(&mut binding, |id| id);
            let facts = self.match_facts(existential, &binding);
            let solver = self.solver();
            let is_match = solver.and(facts.into_iter().chain(outer_exist.iter().copied()));
            // If `is_match` is new, neither it nor its negation is true, and the clause is added.
            let is_obeyed = solver.is_true(!is_match)
                || solver.is_true(is_match) && solver.is_true(existential.holds);
            if !is_obeyed {
                solver.implies([is_match], existential.holds);
            }
            if solver.is_true(is_match) {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        };
        let plan = &existential.target.plan;
        plan.run(proposal, &proposal.nodes, &mut roots, budget, &mut tie)
    }

    /// That `binding` matches the target's pattern, and that it satisfies its condition.
    fn match_facts(&mut self, existential: &Existential<'a>, binding: &[Id]) -> [Lit; 2] {
        let (rule, target) = (existential.rule, &existential.target);
        [
            self.universe.is_match(&target.pattern, binding),
            self.formula(&target.condition, Scope { rule, binding }),
        ]
    }

    /// Gives an `EXISTS` new elements, which exist where it holds, and returns them with their variables.
    pub fn make(&mut self, unmet: &Unmet, closing: Option<Closing>) -> Vec<(Id, VarId)> {
        self.existentials[unmet.at].is_made = true;
        let existential = self.existentials[unmet.at].clone();
        let (target, holds) = (&existential.target, existential.holds);
        let (pattern, outer) = (&target.pattern, &target.outer);
        let mut binding = existential.outer_binding(|id| id);
        let universe = &mut self.universe;
        let new = match closing {
            Some(Closing::Shared(from, likeness)) if unmet.depth >= from => {
                universe.share(pattern, outer, &mut binding, likeness, unmet.depth)
            }
            _ => universe.add(pattern, outer, &mut binding, holds, unmet.depth),
        };
        if let Some(Closing::Chosen(folded_at)) = closing {
            for &var in &new {
                let limit = match existential.rule.variables[var].element {
                    Element::Node => folded_at,
                    // An edge between the deepest nodes is one deeper than they are.
                    Element::Edge => folded_at + 1,
                };
                if unmet.depth >= limit {
                    self.universe.fold(binding[var.0], limit);
                }
            }
        }
        for fact in self.match_facts(&existential, &binding) {
            self.solver().implies([holds], fact);
        }
        // The elements are new even if no clause is.
        self.solver().is_stale = true;
        new.into_iter().map(|var| (binding[var.0], var)).collect()
    }
}
