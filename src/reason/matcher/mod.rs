//! Finds the homomorphisms of a pattern into a small graph.

mod graph;
mod pattern;

use std::ops::ControlFlow;
use std::sync::Arc;

use foldhash::HashSet;
use graph::signature;
pub(super) use graph::{Element, Graph, Id};
use itertools::Itertools;
pub(super) use pattern::{LabelTest, Link, Pattern};

use super::budget::Budget;
use crate::rule::VarId;

/// An order in which to bind the variables of a pattern.
#[derive(Debug)]
pub(super) struct Plan {
    pattern: Arc<Pattern>,
    steps: Vec<Step>,
    /// From this step on nothing is bound that matters, so one way to finish is enough.
    settled: usize,
}

#[derive(Debug)]
struct Step {
    action: Action,
    /// The variables that still matter, if some other has just stopped mattering: each of their bindings needs to
    /// be continued only once. That keeps long patterns from taking exponential time.
    frontier: Option<Vec<VarId>>,
}

/// A variable, and whether an earlier step has bound it.
#[derive(Clone, Debug)]
struct Slot {
    var: VarId,
    is_bound: bool,
    /// The [`signature`] of the labels that `test` requires.
    signature: u64,
    /// The place of its test in the pattern.
    test: u16,
}

#[derive(Clone, Debug)]
enum Action {
    Node(Slot),
    /// `sides` are the lists of adjacent edges to try.
    Edge {
        from: VarId,
        sides: std::ops::Range<usize>,
        edge: Slot,
        to: Slot,
    },
}

/// Patterns with more edges than this remember which bindings they have continued.
const SMALL_PATTERN: usize = 6;

impl Plan {
    /// For matches that extend a binding of `given`. Matches that agree on `wanted` may be reported as one.
    pub fn new(pattern: &Arc<Pattern>, given: &[VarId], wanted: &[VarId]) -> Self {
        let (mut bound, mut links) = (
            Vec::with_capacity(given.len() + 2 * pattern.elements.len()),
            pattern.links.clone(),
        );
        let mut actions = Vec::with_capacity(links.len() + 1);
        bound.extend_from_slice(given);
        let slot = |var: VarId, bound: &mut Vec<VarId>| {
            let is_bound = bound.contains(&var);
            bound.push(var);
            let at = pattern.place(var);
            Slot {
                var,
                is_bound,
                signature: signature(&pattern.elements[at].1.required),
                test: at as u16,
            }
        };
        let mut nodes = pattern.nodes().collect_vec();
        actions.extend(
            nodes
                .extract_if(.., |node| given.contains(node))
                .map(|node| Action::Node(slot(node, &mut bound))),
        );
        loop {
            // Edges that only test come first, then those to the node with most ties to what is bound.
            let ties = |node: VarId| {
                links
                    .iter()
                    .filter(|link| {
                        link.ends.contains(&node) && link.ends.iter().any(|end| bound.contains(end))
                    })
                    .count()
            };
            let urgency = |link: &Link| {
                link.ends
                    .iter()
                    .find(|end| !bound.contains(end))
                    .map_or(usize::MAX, |&free| ties(free))
            };
            let next = links
                .iter()
                .enumerate()
                .rev()
                .filter(|(_, link)| link.ends.iter().any(|end| bound.contains(end)))
                .max_by_key(|(_, link)| urgency(link));
            if let Some((at, &link)) = next {
                links.remove(at);
                let side = usize::from(!bound.contains(&link.ends[0]));
                let (edge, to) = (
                    slot(link.edge, &mut bound),
                    slot(link.ends[1 - side], &mut bound),
                );
                actions.push(Action::Edge {
                    from: link.ends[side],
                    sides: if link.directed { side..side + 1 } else { 0..2 },
                    edge,
                    to,
                });
                continue;
            }
            nodes.retain(|node| !bound.contains(node));
            let Some(&start) = nodes
                .iter()
                .find(|node| wanted.contains(node))
                .or(nodes.first())
            else {
                break;
            };
            actions.push(Action::Node(slot(start, &mut bound)));
        }

        let touched = |action: &Action| match action {
            Action::Node(node) => [node.var; 3],
            Action::Edge { from, edge, to, .. } => [*from, edge.var, to.var],
        };
        let first_use = |var: &VarId| {
            actions
                .iter()
                .position(|action| touched(action).contains(var))
        };
        let settled = wanted
            .iter()
            .filter(|var| !given.contains(var))
            .filter_map(first_use)
            .max()
            .map_or(0, |last| last + 1);
        let frontier = |at: usize| {
            let matters = |var: &VarId| {
                wanted.contains(var)
                    || actions[at..]
                        .iter()
                        .any(|action| touched(action).contains(var))
            };
            let has_shrunk = pattern.links.len() > SMALL_PATTERN
                && at > 0
                && !touched(&actions[at - 1]).iter().all(matters);
            has_shrunk.then(|| {
                actions[..at]
                    .iter()
                    .flat_map(touched)
                    .unique()
                    .filter(matters)
                    .collect()
            })
        };
        let steps = actions.iter().enumerate().map(|(at, action)| Step {
            action: action.clone(),
            frontier: frontier(at),
        });
        Self {
            pattern: Arc::clone(pattern),
            steps: steps.collect(),
            settled,
        }
    }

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
    continued: Option<HashSet<(usize, Vec<Id>)>>,
    tries: usize,
}

impl Run<'_> {
    fn fits(&self, slot: &Slot, id: Id, binding: &mut [Id]) -> bool {
        let fits = (!slot.is_bound || binding[slot.var.0] == id)
            && self.plan.pattern.elements[usize::from(slot.test)]
                .1
                .accepts(self.graph.labels(id));
        if fits {
            binding[slot.var.0] = id;
        }
        fits
    }

    /// Continues with whether it found a match.
    fn extend(&mut self, at: usize, binding: &mut [Id]) -> ControlFlow<(), bool> {
        const MOST_REMEMBERED: usize = 1 << 20;
        const TRIES_PER_LOOK: usize = 1024;
        self.tries += 1;
        if self.tries.is_multiple_of(TRIES_PER_LOOK) && self.budget.is_spent_after(TRIES_PER_LOOK) {
            return ControlFlow::Break(());
        }
        let Some(step) = self.plan.steps.get(at) else {
            return (self.found)(binding).map_continue(|()| true);
        };
        if let Some(frontier) = &step.frontier {
            let (continued, state) = (
                self.continued.get_or_insert_default(),
                (at, frontier.iter().map(|var| binding[var.0]).collect()),
            );
            if if continued.len() < MOST_REMEMBERED {
                !continued.insert(state)
            } else {
                continued.contains(&state)
            } {
                return ControlFlow::Continue(false);
            }
        }
        let (graph, is_settled, mut any) = (self.graph, at >= self.plan.settled, false);
        match &step.action {
            Action::Node(node) => {
                let own = [binding[node.var.0]];
                for &id in if node.is_bound { &own } else { self.nodes } {
                    any |= graph.may_bear(id, node.signature)
                        && self.fits(node, id, binding)
                        && self.extend(at + 1, binding)?;
                    if any && is_settled {
                        break;
                    }
                }
            }
            Action::Edge {
                from,
                sides,
                edge,
                to,
            } => {
                for &(id, other) in graph.adjacent[binding[from.0].at()][sides.clone()]
                    .iter()
                    .flatten()
                {
                    any |= graph.may_bear(id, edge.signature)
                        && graph.may_bear(other, to.signature)
                        && self.fits(edge, id, binding)
                        && self.fits(to, other, binding)
                        && self.extend(at + 1, binding)?;
                    if any && is_settled {
                        break;
                    }
                }
            }
        }
        ControlFlow::Continue(any)
    }
}
