//! For each node, the nodes that the edges of one label lead to: sorted, and each once.
//!
//! A graph may have thousands of edge labels. So the room that one takes depends on its edges, not on all nodes.

use std::ops::Range;

use rayon::prelude::*;

/// Where more nodes than this lie between two that have edges, on average, they get no empty lists.
const MOST_SPARSE: usize = 8;

pub(in crate::discover) struct Adjacency {
    sources: Sources,
    /// Where each list starts in `targets`, and where the last ends.
    starts: Vec<u32>,
    targets: Vec<u32>,
}

/// The nodes that have a list.
enum Sources {
    From(u32),
    Listed(Vec<u32>),
}

impl Adjacency {
    pub fn new(edges: impl Iterator<Item = [u32; 2]>) -> Self {
        let packed = edges.map(|[from, to]| u64::from(from) << 32 | u64::from(to));
        let mut packed: Vec<u64> = packed.collect();
        packed.par_sort_unstable();
        packed.dedup();
        let source_of = |edge: &u64| (edge >> 32) as u32;
        let first = packed.first().map_or(0, source_of);
        let span = (packed.last().map_or(0, source_of) - first) as usize;
        let mut sources = match span <= MOST_SPARSE * packed.len() {
            true => Sources::From(first),
            false => Sources::Listed(Vec::new()),
        };
        let (mut starts, mut start) = (Vec::new(), 0);
        for list in packed.chunk_by(|a, b| source_of(a) == source_of(b)) {
            let source = source_of(&list[0]);
            match &mut sources {
                Sources::From(first) => starts.resize((source - *first) as usize, start),
                Sources::Listed(nodes) => nodes.push(source),
            }
            starts.push(start);
            start += list.len() as u32;
        }
        starts.push(start);
        Self {
            sources,
            starts,
            targets: packed.iter().map(|&edge| edge as u32).collect(),
        }
    }

    /// How many pairs of nodes it joins.
    pub fn len(&self) -> usize {
        self.targets.len()
    }

    pub fn of(&self, node: u32) -> &[u32] {
        let slot = match &self.sources {
            Sources::From(first) => node.checked_sub(*first).map(|slot| slot as usize),
            Sources::Listed(nodes) => nodes.binary_search(&node).ok(),
        };
        let slot = slot.filter(|slot| slot + 1 < self.starts.len());
        slot.map_or(&[], |slot| self.list(slot))
    }

    pub fn joins(&self, from: u32, to: u32) -> bool {
        self.of(from).binary_search(&to).is_ok()
    }

    /// The nodes that have edges, in order, with their lists.
    pub fn lists(&self) -> impl Iterator<Item = (u32, &[u32])> {
        self.lists_within(0..u32::MAX)
    }

    /// The same for some nodes only.
    pub fn lists_within(&self, nodes: Range<u32>) -> impl Iterator<Item = (u32, &[u32])> {
        let slots_before = |node: u32| match &self.sources {
            Sources::From(first) => {
                (node.saturating_sub(*first) as usize).min(self.starts.len() - 1)
            }
            Sources::Listed(listed) => listed.partition_point(|&other| other < node),
        };
        let slots = slots_before(nodes.start)..slots_before(nodes.end);
        let lists = slots.map(|slot| (self.source(slot), self.list(slot)));
        lists.filter(|(_, list)| !list.is_empty())
    }

    pub fn pairs(&self) -> impl Iterator<Item = [u32; 2]> {
        (self.lists()).flat_map(|(from, list)| list.iter().map(move |&to| [from, to]))
    }

    /// One of the [`Self::pairs`].
    pub fn pair(&self, at: u32) -> [u32; 2] {
        let slot = self.starts.partition_point(|&start| start <= at) - 1;
        [self.source(slot), self.targets[at as usize]]
    }

    fn source(&self, slot: usize) -> u32 {
        match &self.sources {
            Sources::From(first) => first + slot as u32,
            Sources::Listed(nodes) => nodes[slot],
        }
    }

    fn list(&self, slot: usize) -> &[u32] {
        &self.targets[self.starts[slot] as usize..self.starts[slot + 1] as usize]
    }
}
