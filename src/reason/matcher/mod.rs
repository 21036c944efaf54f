//! Small graphs in memory, and the homomorphisms of patterns into them.

use std::ops::ControlFlow;

use foldhash::HashSet;
use itertools::Itertools;
use petgraph::unionfind::UnionFind;

use super::budget::Budget;
use super::logic::Label;
use crate::rule::VarId;

/// A node or an edge.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Id(pub u32);

impl Id {
    pub const NONE: Id = Id(u32::MAX);

    pub fn at(self) -> usize {
        self.0 as usize
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Element {
    pub labels: Vec<Label>,
    pub ends: Option<[Id; 2]>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Graph {
    /// `None` for an id that is not in use, such as one merged into another.
    pub elements: Vec<Option<Element>>,
    /// For each node, the edges that leave it and those that enter it, each with its other end.
    adjacent: Vec<[Vec<(Id, Id)>; 2]>,
    pub nodes: Vec<Id>,
}

impl Graph {
    pub fn new(elements: Vec<Option<Element>>) -> Self {
        let mut graph = Self { adjacent: vec![Default::default(); elements.len()], nodes: vec![], elements: vec![] };
        for (at, element) in elements.iter().enumerate() {
            match element.as_ref().map(|element| element.ends) {
                Some(Some(ends)) => {
                    (0..2).for_each(|side| graph.adjacent[ends[side].at()][side].push((Id(at as u32), ends[1 - side])))
                }
                Some(None) => graph.nodes.push(Id(at as u32)),
                None => {}
            }
        }
        Self { elements, ..graph }
    }

    pub fn labels(&self, id: Id) -> &[Label] {
        self.elements[id.at()].as_ref().map_or(&[], |element| &element.labels)
    }

    pub fn ends(&self, id: Id) -> Option<[Id; 2]> {
        self.elements[id.at()].as_ref()?.ends
    }

    pub fn leaving(&self, node: Id) -> &[(Id, Id)] {
        &self.adjacent[node.at()][0]
    }

    /// The nodes of each connected component.
    pub fn components(&self) -> Vec<Vec<Id>> {
        let mut sets = UnionFind::<u32>::new(self.elements.len());
        for [source, target] in self.elements.iter().flatten().filter_map(|element| element.ends) {
            sets.union(source.0, target.0);
        }
        let mut components = indexmap::IndexMap::<u32, Vec<Id>, foldhash::fast::FixedState>::default();
        self.nodes.iter().for_each(|node| components.entry(sets.find_mut(node.0)).or_default().push(*node));
        components.into_values().collect()
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct LabelTest {
    pub required: Vec<Label>,
    /// For each `A|B`, its alternatives.
    pub choices: Vec<Vec<Vec<Label>>>,
}

impl LabelTest {
    fn accepts(&self, labels: &[Label]) -> bool {
        let has_all = |wanted: &Vec<Label>| wanted.iter().all(|label| labels.contains(label));
        has_all(&self.required) && self.choices.iter().all(|options| options.iter().any(has_all))
    }

    pub fn asks_for_two(&self) -> bool {
        self.required.len() > 1 || self.choices.iter().flatten().any(|all| !all.iter().all_equal())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Link {
    pub edge: VarId,
    pub ends: [VarId; 2],
    pub directed: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Pattern {
    pub elements: Vec<(VarId, LabelTest)>,
    pub links: Vec<Link>,
}

impl Pattern {
    /// Adds `var` if it is new, and asks that it bear all the labels of one of `options`.
    pub fn require(&mut self, var: VarId, mut options: Vec<Vec<Label>>) {
        let at = self.position(var).unwrap_or_else(|| {
            self.elements.push((var, LabelTest::default()));
            self.elements.len() - 1
        });
        let test = &mut self.elements[at].1;
        match options.len() {
            0 => {}
            1 => {
                test.required.append(&mut options[0]);
                test.required.sort_unstable();
                test.required.dedup();
            }
            _ => test.choices.push(options),
        }
    }

    fn position(&self, var: VarId) -> Option<usize> {
        self.elements.iter().position(|(known, _)| *known == var)
    }

    pub fn test(&self, var: VarId) -> &LabelTest {
        &self.elements[self.position(var).unwrap_or_default()].1
    }

    pub fn link(&self, edge: VarId) -> Option<&Link> {
        self.links.iter().find(|link| link.edge == edge)
    }

    pub fn nodes(&self) -> impl Iterator<Item = VarId> {
        self.elements.iter().map(|(var, _)| *var).filter(|var| self.link(*var).is_none())
    }

    /// Whether the pattern, read as a graph, leaves nothing open.
    pub fn is_definite(&self) -> bool {
        self.elements.iter().all(|(_, test)| test.choices.is_empty())
            && self.links.iter().all(|link| link.directed)
            && self.nodes().count() + self.links.len() == self.elements.len()
    }

    /// The component of each element, numbered from 0.
    pub fn components(&self) -> Vec<usize> {
        let mut sets = UnionFind::<usize>::new(self.elements.len());
        for (edge, end) in self.links.iter().flat_map(|link| link.ends.map(|end| (link.edge, end))) {
            sets.union(self.position(edge).unwrap_or_default(), self.position(end).unwrap_or_default());
        }
        let (roots, mut seen) = (sets.into_labeling(), Vec::new());
        let number =
            |root| seen.iter().position(|known| *known == root).unwrap_or_else(|| (seen.len(), seen.push(root)).0);
        roots.into_iter().map(number).collect()
    }

    pub fn is_connected(&self) -> bool {
        self.components().iter().all(|component| *component == 0)
    }

    /// The connected components.
    pub fn parts(&self) -> Vec<Pattern> {
        let components = self.components();
        let part = |own: usize| {
            let elements =
                self.elements.iter().zip(&components).filter(|(_, of)| **of == own).map(|(element, _)| element.clone());
            let mut part = Pattern { elements: elements.collect(), links: vec![] };
            part.links = self.links.iter().filter(|link| part.position(link.edge).is_some()).copied().collect();
            part
        };
        (0..=components.iter().copied().max().unwrap_or(0)).map(part).collect()
    }
}

/// An order in which to bind the variables of a pattern.
#[derive(Debug)]
pub(super) struct Plan {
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
#[derive(Debug)]
struct Slot {
    var: VarId,
    is_bound: bool,
    test: LabelTest,
}

#[derive(Debug)]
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
    pub fn new(pattern: &Pattern, given: &[VarId], wanted: &[VarId]) -> Self {
        let (mut bound, mut links, mut actions) = (given.to_vec(), pattern.links.clone(), Vec::new());
        let slot = |var: VarId, bound: &mut Vec<VarId>| {
            let is_bound = bound.contains(&var);
            bound.push(var);
            Slot { var, is_bound, test: pattern.test(var).clone() }
        };
        let mut nodes = pattern.nodes().collect_vec();
        actions
            .extend(nodes.extract_if(.., |node| given.contains(node)).map(|node| Action::Node(slot(node, &mut bound))));
        loop {
            // Edges that only test come first, then those to the node with most ties to what is bound.
            let ties = |node: VarId| {
                links
                    .iter()
                    .filter(|link| link.ends.contains(&node) && link.ends.iter().any(|end| bound.contains(end)))
                    .count()
            };
            let urgency =
                |link: &Link| link.ends.iter().find(|end| !bound.contains(end)).map_or(usize::MAX, |&free| ties(free));
            let next = links
                .iter()
                .enumerate()
                .rev()
                .filter(|(_, link)| link.ends.iter().any(|end| bound.contains(end)))
                .max_by_key(|(_, link)| urgency(link));
            if let Some((at, &link)) = next {
                links.remove(at);
                let side = usize::from(!bound.contains(&link.ends[0]));
                let (edge, to) = (slot(link.edge, &mut bound), slot(link.ends[1 - side], &mut bound));
                actions.push(Action::Edge {
                    from: link.ends[side],
                    sides: if link.directed { side..side + 1 } else { 0..2 },
                    edge,
                    to,
                });
                continue;
            }
            nodes.retain(|node| !bound.contains(node));
            let Some(&start) = nodes.iter().find(|node| wanted.contains(node)).or(nodes.first()) else { break };
            actions.push(Action::Node(slot(start, &mut bound)));
        }

        let touched = |action: &Action| match action {
            Action::Node(node) => [node.var; 3],
            Action::Edge { from, edge, to, .. } => [*from, edge.var, to.var],
        };
        let first_use = |var: &VarId| actions.iter().position(|action| touched(action).contains(var));
        let settled =
            wanted.iter().filter(|var| !given.contains(var)).filter_map(first_use).max().map_or(0, |last| last + 1);
        let frontier = |at: usize| {
            let matters =
                |var: &VarId| wanted.contains(var) || actions[at..].iter().any(|action| touched(action).contains(var));
            let has_shrunk =
                pattern.links.len() > SMALL_PATTERN && at > 0 && !touched(&actions[at - 1]).iter().all(matters);
            has_shrunk.then(|| actions[..at].iter().flat_map(touched).unique().filter(matters).collect())
        };
        let frontiers = (0..actions.len()).map(frontier).collect_vec();
        Self {
            steps: actions.into_iter().zip(frontiers).map(|(action, frontier)| Step { action, frontier }).collect(),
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
        let mut run = Run { plan: self, graph, nodes, budget, found, continued: None, tries: 0 };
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
        let fits = (!slot.is_bound || binding[slot.var.0] == id) && slot.test.accepts(self.graph.labels(id));
        if fits {
            binding[slot.var.0] = id;
        }
        fits
    }

    /// Continues with whether it found a match.
    fn extend(&mut self, at: usize, binding: &mut [Id]) -> ControlFlow<(), bool> {
        const MOST_REMEMBERED: usize = 1 << 20;
        let Some(step) = self.plan.steps.get(at) else { return (self.found)(binding).map_continue(|()| true) };
        self.tries += 1;
        if self.tries.is_multiple_of(1024) && self.budget.is_spent() {
            return ControlFlow::Break(());
        }
        if let Some(frontier) = &step.frontier {
            let (continued, state) =
                (self.continued.get_or_insert_default(), (at, frontier.iter().map(|var| binding[var.0]).collect()));
            if if continued.len() < MOST_REMEMBERED { !continued.insert(state) } else { continued.contains(&state) } {
                return ControlFlow::Continue(false);
            }
        }
        let (graph, is_settled, mut any) = (self.graph, at >= self.plan.settled, false);
        match &step.action {
            Action::Node(node) => {
                let own = [binding[node.var.0]];
                for &id in if node.is_bound { &own } else { self.nodes } {
                    any |= self.fits(node, id, binding) && self.extend(at + 1, binding)?;
                    if any && is_settled {
                        break;
                    }
                }
            }
            Action::Edge { from, sides, edge, to } => {
                for &(id, other) in graph.adjacent[binding[from.0].at()][sides.clone()].iter().flatten() {
                    any |= self.fits(edge, id, binding)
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
