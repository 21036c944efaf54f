//! Carries out a plan on a graph, by backtracking.

use std::ops::ControlFlow;

use foldhash::HashSet;

use super::graph::{Graph, Id};
use super::plan::{Action, Plan, Variable};
use crate::reason::budget::Budget;
use crate::rule::VarId;

/// Beyond so many, a run remembers no more bindings, and may continue some twice.
const MOST_REMEMBERED: usize = 1 << 20;
/// Reading the clock costs more than a try, so the budget is charged for many at once.
const TRIES_PER_CHARGE: usize = 1024;

impl Plan {
    /// Calls `found` with each match, until it breaks or the budget is spent. Parts that are not tied to a given
    /// variable start at one of `nodes`.
    pub fn run(
        &self,
        graph: &Graph,
        nodes: &[Id],
        binding: &mut [Id],
        budget: &Budget,
        found: &mut dyn FnMut(&mut [Id]) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let mut run = Run {
            plan: self,
            graph,
            nodes,
            budget,
            found,
            continued: None,
            tries: 0,
        };
        run.extend(0, binding).map_continue(drop)
    }
}

struct Run<'a> {
    plan: &'a Plan,
    graph: &'a Graph,
    nodes: &'a [Id],
    budget: &'a Budget,
    found: &'a mut dyn FnMut(&mut [Id]) -> ControlFlow<()>,
    /// Steps, each with a binding of its frontier from which it has been taken. Most plans never need the set.
    continued: Option<HashSet<(usize, Vec<Id>)>>,
    tries: usize,
}

impl Run<'_> {
    /// Takes the steps from `at` on. Continues with whether it found a match.
    fn extend(&mut self, at: usize, binding: &mut [Id]) -> ControlFlow<(), bool> {
        self.count_try()?;
        let Some(step) = self.plan.steps.get(at) else {
            (self.found)(binding)?;
            return ControlFlow::Continue(true);
        };
        if let Some(frontier) = &step.frontier
            && !self.is_first_visit(at, frontier, binding)
        {
            return ControlFlow::Continue(false);
        }
        let graph = self.graph;
        let one_is_enough = at >= self.plan.settled;
        let mut has_match = false;
        match &step.action {
            Action::Node(node) => {
                let given = [binding[node.var.0]];
                let candidates = if node.is_bound { &given } else { self.nodes };
                for &id in candidates {
                    if graph.may_bear(id, node.signature) && self.try_bind(node, id, binding) {
                        has_match |= self.extend(at + 1, binding)?;
                    }
                    if has_match && one_is_enough {
                        break;
                    }
                }
            }
            Action::Edge {
                from,
                direction,
                edge,
                to,
            } => {
                for &(id, other_end) in graph.edges_at(binding[from.0], *direction) {
                    if graph.may_bear(id, edge.signature)
                        && graph.may_bear(other_end, to.signature)
                        && self.try_bind(edge, id, binding)
                        && self.try_bind(to, other_end, binding)
                    {
                        has_match |= self.extend(at + 1, binding)?;
                    }
                    if has_match && one_is_enough {
                        break;
                    }
                }
            }
        }
        ControlFlow::Continue(has_match)
    }

    /// Breaks if the budget is spent.
    fn count_try(&mut self) -> ControlFlow<()> {
        self.tries += 1;
        let is_due = self.tries.is_multiple_of(TRIES_PER_CHARGE);
        if is_due && self.budget.is_spent_after(TRIES_PER_CHARGE) {
            return ControlFlow::Break(());
        }
        ControlFlow::Continue(())
    }

    /// Notes that step `at` is taken from this binding of its `frontier`. False if it is known to have been before.
    fn is_first_visit(&mut self, at: usize, frontier: &[VarId], binding: &[Id]) -> bool {
        let continued = self.continued.get_or_insert_default();
        let visit = (at, frontier.iter().map(|var| binding[var.0]).collect());
        if continued.len() < MOST_REMEMBERED {
            continued.insert(visit)
        } else {
            !continued.contains(&visit)
        }
    }

    /// Binds `variable` to `id`, unless it is bound to another element or asks for other labels.
    fn try_bind(&self, variable: &Variable, id: Id, binding: &mut [Id]) -> bool {
        if variable.is_bound && binding[variable.var.0] != id {
            return false;
        }
        let test = self.plan.pattern.test_at(usize::from(variable.place));
        let fits = test.accepts(self.graph.labels(id));
        if fits {
            binding[variable.var.0] = id;
        }
        fits
    }
}
