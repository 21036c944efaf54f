//! Patterns, with numbers for their labels.

use itertools::Itertools;
use petgraph::unionfind::UnionFind;
use smallvec::SmallVec;

use super::graph::{Graph, Id, Labels};
use crate::reason::logic::Label;
use crate::rule::VarId;

/// What a pattern asks of the labels of one element.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct LabelTest {
    pub required: Labels,
    /// For each `A|B`, its alternatives.
    pub choices: Vec<Vec<Labels>>,
}

impl LabelTest {
    pub(super) fn accepts(&self, labels: &[Label]) -> bool {
        let has_all = |wanted: &Labels| wanted.iter().all(|label| labels.contains(label));
        has_all(&self.required)
            && self
                .choices
                .iter()
                .all(|options| options.iter().any(has_all))
    }

    /// Whether it has an `A&B`.
    pub fn asks_for_two(&self) -> bool {
        let mut options = self.choices.iter().flatten();
        self.required.len() > 1 || options.any(|labels| !labels.iter().all_equal())
    }
}

/// An edge of a pattern, with its source and its target.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Link {
    pub edge: VarId,
    pub ends: [VarId; 2],
    pub directed: bool,
}

impl Link {
    /// The elements that `binding` has for its ends.
    pub fn bound_ends(&self, binding: &[Id]) -> [Id; 2] {
        self.ends.map(|end| binding[end.0])
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Pattern {
    /// Its nodes and its edges.
    pub elements: Vec<(VarId, LabelTest)>,
    pub links: Vec<Link>,
}

impl Pattern {
    /// Adds `var` if it is new, and asks that it bear all the labels of one of `options`.
    pub fn require(&mut self, var: VarId, mut options: impl ExactSizeIterator<Item = Labels>) {
        let at = self.position(var).unwrap_or_else(|| {
            self.elements.push((var, LabelTest::default()));
            self.elements.len() - 1
        });
        let (_, test) = &mut self.elements[at];
        match options.len() {
            0 => {}
            1 => {
                test.required.extend(options.next().into_iter().flatten());
                test.required.sort_unstable();
                test.required.dedup();
            }
            _ => test.choices.push(options.collect()),
        }
    }

    pub fn variables(&self) -> impl Iterator<Item = VarId> {
        self.elements.iter().map(|(var, _)| *var)
    }

    pub fn contains(&self, var: VarId) -> bool {
        self.position(var).is_some()
    }

    fn position(&self, var: VarId) -> Option<usize> {
        self.variables().position(|known| known == var)
    }

    /// The place of a variable that a link names. [`Self::connect`] has made it an element.
    pub(super) fn place(&self, var: VarId) -> usize {
        self.position(var)
            .expect("every variable of a link is an element of its pattern")
    }

    pub fn test(&self, var: VarId) -> &LabelTest {
        self.test_at(self.place(var))
    }

    pub(super) fn test_at(&self, place: usize) -> &LabelTest {
        let (_, test) = &self.elements[place];
        test
    }

    /// Adds `link`, and those of its variables that are new.
    pub fn connect(&mut self, link: Link) {
        for var in [link.ends[0], link.edge, link.ends[1]] {
            self.require(var, std::iter::empty());
        }
        self.links.push(link);
    }

    pub fn link(&self, edge: VarId) -> Option<&Link> {
        self.links.iter().find(|link| link.edge == edge)
    }

    pub fn nodes(&self) -> impl Iterator<Item = VarId> {
        self.variables().filter(|var| self.link(*var).is_none())
    }

    /// The nodes of `graph`, or for an edge variable its edges, that have the labels of `var`.
    pub fn elements_like(&self, var: VarId, graph: &Graph) -> impl Iterator<Item = Id> {
        let (test, is_edge) = (self.test(var), self.link(var).is_some());
        let ids = graph.ids();
        ids.filter(move |&id| graph.ends(id).is_some() == is_edge && test.accepts(graph.labels(id)))
    }

    pub fn is_match(&self, graph: &Graph, binding: &[Id]) -> bool {
        let has_labels = |(var, test): &(VarId, LabelTest)| {
            let element = graph.elements.get(binding[var.0].at());
            matches!(element, Some(Some(element)) if test.accepts(&element.labels))
        };
        let has_ends = |link: &Link| {
            let [source, target] = link.bound_ends(binding);
            let actual = graph.ends(binding[link.edge.0]);
            actual == Some([source, target]) || (!link.directed && actual == Some([target, source]))
        };
        self.elements.iter().all(has_labels) && self.links.iter().all(has_ends)
    }

    /// Whether the pattern, read as a graph, leaves nothing open.
    pub fn is_definite(&self) -> bool {
        let has_one_link_per_edge = self.nodes().count() + self.links.len() == self.elements.len();
        has_one_link_per_edge
            && self
                .elements
                .iter()
                .all(|(_, test)| test.choices.is_empty())
            && self.links.iter().all(|link| link.directed)
    }

    /// It is asked of every rule, so unlike [`Self::parts`] it allocates nothing for a small pattern.
    pub fn is_connected(&self) -> bool {
        let mut reached: SmallVec<[VarId; 16]> = self.variables().take(1).collect();
        let mut next = 0;
        while let Some(&var) = reached.get(next) {
            for link in &self.links {
                let linked = [link.edge, link.ends[0], link.ends[1]];
                if !linked.contains(&var) {
                    continue;
                }
                for other in linked {
                    if !reached.contains(&other) {
                        reached.push(other);
                    }
                }
            }
            next += 1;
        }
        reached.len() == self.elements.len()
    }

    /// The connected components, in the order of their first elements.
    pub fn parts(&self) -> Vec<Pattern> {
        let components = self.components();
        let last = components.iter().copied().max().unwrap_or(0);
        let mut parts = vec![Pattern::default(); last + 1];
        for (element, &component) in self.elements.iter().zip(&components) {
            parts[component].elements.push(element.clone());
        }
        for link in &self.links {
            let component = components[self.place(link.edge)];
            parts[component].links.push(*link);
        }
        parts
    }

    /// The component of each element, numbered from 0.
    fn components(&self) -> Vec<usize> {
        let mut sets = UnionFind::<usize>::new(self.elements.len());
        for link in &self.links {
            for end in link.ends {
                sets.union(self.place(link.edge), self.place(end));
            }
        }
        let mut roots = Vec::new();
        let number = |root| {
            let known = roots.iter().position(|known| *known == root);
            known.unwrap_or_else(|| {
                roots.push(root);
                roots.len() - 1
            })
        };
        sets.into_labeling().into_iter().map(number).collect()
    }
}
