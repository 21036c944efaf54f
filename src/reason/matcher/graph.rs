//! Small graphs in memory.

use petgraph::unionfind::UnionFind;
use smallvec::SmallVec;

use crate::reason::logic::Label;

/// A node or an edge.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Id(pub u32);

impl Id {
    pub const NONE: Id = Id(u32::MAX);

    pub fn at(self) -> usize {
        self.0 as usize
    }
}

pub(crate) type Labels = SmallVec<[Label; 2]>;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Element {
    pub labels: Labels,
    pub ends: Option<[Id; 2]>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Graph {
    /// `None` for an id that is not in use, such as one merged into another.
    pub elements: Vec<Option<Element>>,
    /// For each node, the edges that leave it and those that enter it, each with its other end.
    pub(super) adjacent: Vec<[Vec<(Id, Id)>; 2]>,
    /// The [`signature`] of each element's labels.
    signatures: Vec<u64>,
    pub nodes: Vec<Id>,
}

/// One bit for each label, so that most elements fail a test at a glance.
pub(super) fn signature(labels: &[Label]) -> u64 {
    labels
        .iter()
        .fold(0, |bits, label| bits | 1 << (label.0 % u64::BITS))
}

impl Graph {
    pub fn new(elements: Vec<Option<Element>>) -> Self {
        let signatures = elements
            .iter()
            .map(|element| element.as_ref().map_or(0, |own| signature(&own.labels)))
            .collect();
        let mut graph = Self {
            adjacent: vec![Default::default(); elements.len()],
            signatures,
            ..Self::default()
        };
        for (at, element) in elements.iter().enumerate() {
            match element.as_ref().map(|element| element.ends) {
                Some(Some(ends)) => (0..2).for_each(|side| {
                    graph.adjacent[ends[side].at()][side].push((Id(at as u32), ends[1 - side]))
                }),
                Some(None) => graph.nodes.push(Id(at as u32)),
                None => {}
            }
        }
        Self { elements, ..graph }
    }

    pub fn labels(&self, id: Id) -> &[Label] {
        self.elements[id.at()]
            .as_ref()
            .map_or(&[], |element| &element.labels)
    }

    pub(super) fn may_bear(&self, id: Id, labels: u64) -> bool {
        self.signatures[id.at()] & labels == labels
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
        for [source, target] in self
            .elements
            .iter()
            .flatten()
            .filter_map(|element| element.ends)
        {
            sets.union(source.0, target.0);
        }
        let mut components =
            indexmap::IndexMap::<u32, Vec<Id>, foldhash::fast::FixedState>::default();
        self.nodes.iter().for_each(|node| {
            components
                .entry(sets.find_mut(node.0))
                .or_default()
                .push(*node)
        });
        components.into_values().collect()
    }
}
