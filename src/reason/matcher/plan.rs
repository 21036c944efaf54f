//! Chooses the order in which the variables of a pattern are bound.

use std::sync::Arc;

use itertools::Itertools;

use super::graph::{Direction, signature};
use super::pattern::{Link, Pattern};
use crate::rule::VarId;

/// Patterns with more edges than this remember which bindings they have continued.
const SMALL_PATTERN: usize = 6;

/// An order in which to bind the variables of a pattern.
#[derive(Debug)]
pub(crate) struct Plan {
    pub(super) pattern: Arc<Pattern>,
    pub(super) steps: Vec<Step>,
    /// From this step on nothing is bound that matters, so one way to finish is enough.
    pub(super) settled: usize,
}

#[derive(Debug)]
pub(super) struct Step {
    pub action: Action,
    /// The variables that still matter, if some other has just stopped mattering: each of their bindings needs to
    /// be continued only once. That keeps long patterns from taking exponential time.
    pub frontier: Option<Vec<VarId>>,
}

#[derive(Clone, Debug)]
pub(super) enum Action {
    /// Tries each node, or tests the one that is given.
    Node(Variable),
    /// Tries each edge at the node `from`, which is bound, together with its other end.
    Edge {
        from: VarId,
        direction: Direction,
        edge: Variable,
        to: Variable,
    },
}

/// A variable as a step finds it.
#[derive(Clone, Debug)]
pub(super) struct Variable {
    pub var: VarId,
    /// It is given, or an earlier step has bound it.
    pub is_bound: bool,
    /// The [`signature`] of the labels that it requires.
    pub signature: u64,
    /// Its place among the elements of the pattern.
    pub place: u16,
}

impl Action {
    /// The variables that it reads or binds. Some may repeat.
    fn variables(&self) -> [VarId; 3] {
        match self {
            Self::Node(node) => [node.var; 3],
            Self::Edge { from, edge, to, .. } => [*from, edge.var, to.var],
        }
    }

    fn uses(&self, var: &VarId) -> bool {
        self.variables().contains(var)
    }
}

impl Plan {
    /// For matches that extend a binding of `given`. Matches that agree on `wanted` may be reported as one.
    pub fn new(pattern: &Arc<Pattern>, given: &[VarId], wanted: &[VarId]) -> Self {
        let actions = Planner::new(pattern, given).order(given, wanted);
        let is_long = pattern.links.len() > SMALL_PATTERN;
        let steps = actions.iter().enumerate().map(|(at, action)| {
            let (done, to_do) = actions.split_at(at);
            Step {
                action: action.clone(),
                frontier: is_long.then(|| frontier(done, to_do, wanted)).flatten(),
            }
        });
        Self {
            pattern: Arc::clone(pattern),
            steps: steps.collect(),
            settled: actions_until_settled(&actions, given, wanted),
        }
    }
}

/// How many of the `actions` it takes to bind all that is `wanted`.
fn actions_until_settled(actions: &[Action], given: &[VarId], wanted: &[VarId]) -> usize {
    let first_use = |var: &VarId| actions.iter().position(|action| action.uses(var));
    let to_bind = wanted.iter().filter(|var| !given.contains(var));
    let last = to_bind.filter_map(first_use).max();
    last.map_or(0, |last| last + 1)
}

/// The [`Step::frontier`] between the actions that are `done` and those still `to_do`.
fn frontier(done: &[Action], to_do: &[Action], wanted: &[VarId]) -> Option<Vec<VarId>> {
    let matters = |var: &VarId| wanted.contains(var) || to_do.iter().any(|action| action.uses(var));
    if done.last()?.variables().iter().all(matters) {
        return None;
    }
    let bound = done.iter().flat_map(Action::variables).unique();
    Some(bound.filter(matters).collect())
}

/// Orders a pattern greedily.
struct Planner<'a> {
    pattern: &'a Pattern,
    bound: Vec<VarId>,
    /// The links that no action follows yet.
    open_links: Vec<Link>,
}

impl<'a> Planner<'a> {
    fn new(pattern: &'a Pattern, given: &[VarId]) -> Self {
        let mut bound = Vec::with_capacity(given.len() + 2 * pattern.elements.len());
        bound.extend_from_slice(given);
        Self {
            pattern,
            bound,
            open_links: pattern.links.clone(),
        }
    }

    /// Tests the given nodes, follows links from what is bound, and starts at another node only when none is left.
    fn order(mut self, given: &[VarId], wanted: &[VarId]) -> Vec<Action> {
        let mut actions = Vec::with_capacity(self.open_links.len() + 1);
        let mut nodes = self.pattern.nodes().collect_vec();
        for node in nodes.extract_if(.., |node| given.contains(node)) {
            actions.push(Action::Node(self.bind(node)));
        }
        loop {
            while let Some(link) = self.take_most_urgent_link() {
                actions.push(self.follow(link));
            }
            nodes.retain(|node| !self.is_bound(node));
            // The sooner the wanted variables are bound, the sooner the plan is settled.
            let wanted_node = nodes.iter().find(|node| wanted.contains(node));
            let Some(&start) = wanted_node.or(nodes.first()) else {
                return actions;
            };
            actions.push(Action::Node(self.bind(start)));
        }
    }

    fn is_bound(&self, var: &VarId) -> bool {
        self.bound.contains(var)
    }

    fn has_bound_end(&self, link: &Link) -> bool {
        link.ends.iter().any(|end| self.is_bound(end))
    }

    /// Edges that only test come first, then those to the node with most ties to what is bound.
    fn urgency(&self, link: &Link) -> usize {
        let Some(free_end) = link.ends.iter().find(|end| !self.is_bound(end)) else {
            return usize::MAX;
        };
        let is_tie = |other: &&Link| other.ends.contains(free_end) && self.has_bound_end(other);
        self.open_links.iter().filter(is_tie).count()
    }

    fn take_most_urgent_link(&mut self) -> Option<Link> {
        // Backwards, so that the first of equally urgent links wins.
        let links = self.open_links.iter().enumerate().rev();
        let (at, _) = links
            .filter(|(_, link)| self.has_bound_end(link))
            .max_by_key(|(_, link)| self.urgency(link))?;
        Some(self.open_links.remove(at))
    }

    fn follow(&mut self, link: Link) -> Action {
        let [source, target] = link.ends;
        let (from, to, direction) = if self.is_bound(&source) {
            (source, target, Direction::Leaving)
        } else {
            (target, source, Direction::Entering)
        };
        Action::Edge {
            from,
            direction: if link.directed {
                direction
            } else {
                Direction::Either
            },
            edge: self.bind(link.edge),
            to: self.bind(to),
        }
    }

    fn bind(&mut self, var: VarId) -> Variable {
        let is_bound = self.is_bound(&var);
        self.bound.push(var);
        let place = self.pattern.place(var);
        Variable {
            var,
            is_bound,
            signature: signature(&self.pattern.test_at(place).required),
            place: place as u16,
        }
    }
}
