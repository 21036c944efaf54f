//! Small graphs in memory.

use indexmap::IndexMap;
use petgraph::unionfind::UnionFind;
use smallvec::SmallVec;

use crate::reason::logic::Label;

/// A node or an edge.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Id(pub u32);

impl Id {
    /// What a binding has for a variable that is not bound. It is greater than every other id.
    pub const NONE: Id = Id(u32::MAX);

    pub fn at(self) -> usize {
        self.0 as usize
    }
}

pub(crate) type Labels = SmallVec<[Label; 2]>;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Element {
    pub labels: Labels,
    /// The source and the target of an edge; `None` for a node.
    pub ends: Option<[Id; 2]>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Graph {
    /// `None` for an id that is not in use, such as one merged into another.
    pub elements: Vec<Option<Element>>,
    adjacent: Vec<Adjacent>,
    /// The [`signature`] of each element's labels.
    signatures: Vec<u64>,
    pub nodes: Vec<Id>,
}

/// The edges at a node, each with its other end.
#[derive(Clone, Debug, Default)]
struct Adjacent {
    leaving: Vec<(Id, Id)>,
    entering: Vec<(Id, Id)>,
}

/// Which of the edges at a node are meant.
#[derive(Clone, Copy, Debug)]
pub(super) enum Direction {
    Leaving,
    Entering,
    Either,
}

/// One bit for each label, so that most elements fail a test at a glance.
pub(super) fn signature(labels: &[Label]) -> u64 {
    labels
        .iter()
        .fold(0, |bits, label| bits | 1 << (label.0 % u64::BITS))
}

impl Graph {
    pub fn new(elements: Vec<Option<Element>>) -> Self {
        let mut adjacent = vec![Adjacent::default(); elements.len()];
        let mut signatures = vec![0; elements.len()];
        let mut nodes = Vec::new();
        for (at, element) in elements.iter().enumerate() {
            let Some(element) = element else { continue };
            let id = Id(at as u32);
            signatures[at] = signature(&element.labels);
            match element.ends {
                Some([source, target]) => {
                    adjacent[source.at()].leaving.push((id, target));
                    adjacent[target.at()].entering.push((id, source));
                }
                None => nodes.push(id),
            }
        }
        Self {
            elements,
            adjacent,
            signatures,
            nodes,
        }
    }

    /// The ids that are in use.
    pub fn ids(&self) -> impl Iterator<Item = Id> {
        let ids = (0..self.elements.len() as u32).map(Id);
        ids.filter(|id| self.elements[id.at()].is_some())
    }

    pub fn labels(&self, id: Id) -> &[Label] {
        self.elements[id.at()]
            .as_ref()
            .map_or(&[], |element| &element.labels)
    }

    /// False only if the element lacks one of the labels that have this [`signature`].
    pub(super) fn may_bear(&self, id: Id, signature: u64) -> bool {
        self.signatures[id.at()] & signature == signature
    }

    pub fn ends(&self, id: Id) -> Option<[Id; 2]> {
        self.elements[id.at()].as_ref()?.ends
    }

    /// The edges that leave `node`, each with its target.
    pub fn leaving(&self, node: Id) -> &[(Id, Id)] {
        &self.adjacent[node.at()].leaving
    }

    /// Each edge with its other end.
    pub(super) fn edges_at(
        &self,
        node: Id,
        direction: Direction,
    ) -> impl Iterator<Item = &(Id, Id)> {
        let Adjacent { leaving, entering } = &self.adjacent[node.at()];
        match direction {
            Direction::Leaving => leaving.iter().chain(&[][..]),
            Direction::Entering => entering.iter().chain(&[][..]),
            Direction::Either => leaving.iter().chain(&entering[..]),
        }
    }

    /// The nodes of each connected component.
    pub fn components(&self) -> Vec<Vec<Id>> {
        let mut sets = UnionFind::<u32>::new(self.elements.len());
        for element in self.elements.iter().flatten() {
            if let Some([source, target]) = element.ends {
                sets.union(source.0, target.0);
            }
        }
        let mut components = IndexMap::<u32, Vec<Id>, foldhash::fast::FixedState>::default();
        for &node in &self.nodes {
            let root = sets.find_mut(node.0);
            components.entry(root).or_default().push(node);
        }
        components.into_values().collect()
    }
}
