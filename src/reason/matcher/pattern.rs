//! Patterns, with numbers for their labels.

use itertools::Itertools;
use petgraph::unionfind::UnionFind;
use smallvec::SmallVec;

use super::graph::{Graph, Id, Labels};
use crate::reason::logic::Label;
use crate::rule::VarId;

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

    pub fn asks_for_two(&self) -> bool {
        self.required.len() > 1
            || self
                .choices
                .iter()
                .flatten()
                .any(|all| !all.iter().all_equal())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Link {
    pub edge: VarId,
    pub ends: [VarId; 2],
    pub directed: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Pattern {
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
        let test = &mut self.elements[at].1;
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

    pub(super) fn position(&self, var: VarId) -> Option<usize> {
        self.elements.iter().position(|(known, _)| *known == var)
    }

    /// The place of a variable that a link names. [`Self::connect`] has made it an element.
    pub(super) fn place(&self, var: VarId) -> usize {
        self.position(var)
            .expect("every variable of a link is an element of its pattern")
    }

    pub fn test(&self, var: VarId) -> &LabelTest {
        &self.elements[self.place(var)].1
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
        self.elements
            .iter()
            .map(|(var, _)| *var)
            .filter(|var| self.link(*var).is_none())
    }

    pub fn is_match(&self, graph: &Graph, binding: &[Id]) -> bool {
        let joins = |link: &Link| {
            let ([source, target], own) = (
                link.ends.map(|end| binding[end.0]),
                graph.ends(binding[link.edge.0]),
            );
            own == Some([source, target]) || !link.directed && own == Some([target, source])
        };
        let fits = |(var, test): &(VarId, LabelTest)| matches!(graph.elements.get(binding[var.0].at()), Some(Some(element)) if test.accepts(&element.labels));
        self.elements.iter().all(fits) && self.links.iter().all(joins)
    }

    /// Whether the pattern, read as a graph, leaves nothing open.
    pub fn is_definite(&self) -> bool {
        self.elements
            .iter()
            .all(|(_, test)| test.choices.is_empty())
            && self.links.iter().all(|link| link.directed)
            && self.nodes().count() + self.links.len() == self.elements.len()
    }

    /// The component of each element, numbered from 0.
    pub fn components(&self) -> Vec<usize> {
        let mut sets = UnionFind::<usize>::new(self.elements.len());
        for (edge, end) in self
            .links
            .iter()
            .flat_map(|link| link.ends.map(|end| (link.edge, end)))
        {
            sets.union(self.place(edge), self.place(end));
        }
        let (roots, mut seen) = (sets.into_labeling(), Vec::new());
        let number = |root| {
            seen.iter()
                .position(|known| *known == root)
                .unwrap_or_else(|| (seen.len(), seen.push(root)).0)
        };
        roots.into_iter().map(number).collect()
    }

    pub fn is_connected(&self) -> bool {
        let mut reached: SmallVec<[VarId; 16]> =
            self.elements.iter().take(1).map(|(var, _)| *var).collect();
        let mut next = 0;
        while let Some(&var) = reached.get(next) {
            let touching = self
                .links
                .iter()
                .map(|link| [link.edge, link.ends[0], link.ends[1]]);
            for other in touching.filter(|three| three.contains(&var)).flatten() {
                if !reached.contains(&other) {
                    reached.push(other);
                }
            }
            next += 1;
        }
        reached.len() == self.elements.len()
    }

    /// The connected components.
    pub fn parts(&self) -> Vec<Pattern> {
        let components = self.components();
        let part = |own: usize| {
            let elements = self
                .elements
                .iter()
                .zip(&components)
                .filter(|(_, of)| **of == own)
                .map(|(element, _)| element.clone());
            let mut part = Pattern {
                elements: elements.collect(),
                links: vec![],
            };
            part.links = self
                .links
                .iter()
                .filter(|link| part.position(link.edge).is_some())
                .copied()
                .collect();
            part
        };
        (0..=components.iter().copied().max().unwrap_or(0))
            .map(part)
            .collect()
    }
}
