//! For each node, the nodes that the edges of one label lead to: sorted, and each once.
//!
//! A graph may have thousands of edge labels. So the room that one takes depends on its edges, not on all nodes.

use std::ops::Range;

use itertools::Itertools;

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

impl Sources {
    fn slot(&self, node: u32) -> Option<usize> {
        match self {
            Self::From(first) => node.checked_sub(*first).map(|slot| slot as usize),
            Self::Listed(nodes) => nodes.binary_search(&node).ok(),
        }
    }
}

impl Adjacency {
    /// Sorts by counting, and so goes through the `edges` several times.
    pub fn new(edges: impl Iterator<Item = [u32; 2]> + Clone) -> Self {
        let sources = edges.clone().map(|[from, _]| from);
        let widen = |(first, last, count): (u32, u32, usize), node: u32| {
            (first.min(node), last.max(node), count + 1)
        };
        let (first, last, count) = sources.clone().fold((u32::MAX, 0, 0), widen);
        let (sources, slots) = if count > 0 && (last - first) as usize <= MOST_SPARSE * count {
            (Sources::From(first), (last - first) as usize + 1)
        } else {
            let nodes = sources.sorted_unstable().dedup().collect_vec();
            let slots = nodes.len();
            (Sources::Listed(nodes), slots)
        };
        let slot = |node: u32| sources.slot(node).expect("each source has a slot");

        // `starts` first has the sizes, then the ends. Filling each list from its end leaves the starts.
        let mut starts = vec![0; slots + 1];
        edges.clone().for_each(|[from, _]| starts[slot(from)] += 1);
        for at in 1..starts.len() {
            starts[at] += starts[at - 1];
        }
        let mut targets = vec![0; count];
        edges.for_each(|[from, to]| {
            let start = &mut starts[slot(from)];
            *start -= 1;
            targets[*start as usize] = to;
        });
        let mut lists = Self {
            sources,
            starts,
            targets,
        };
        lists.sort_each_list();
        lists
    }

    /// It also drops the repeats of parallel edges, and closes the gaps that they leave.
    fn sort_each_list(&mut self) {
        let mut kept = 0;
        for slot in 0..self.slots() {
            let list = self.starts[slot] as usize..self.starts[slot + 1] as usize;
            self.targets[list.clone()].sort_unstable();
            self.starts[slot] = kept as u32;
            let mut previous = None;
            for at in list {
                let target = self.targets[at];
                if previous.replace(target) != Some(target) {
                    self.targets[kept] = target;
                    kept += 1;
                }
            }
        }
        *self.starts.last_mut().expect("the last list has an end") = kept as u32;
        self.targets.truncate(kept);
    }

    /// How many nodes have a list, which may be empty.
    pub fn slots(&self) -> usize {
        self.starts.len() - 1
    }

    /// A node's place among those.
    pub fn slot(&self, node: u32) -> Option<usize> {
        self.sources.slot(node).filter(|&slot| slot < self.slots())
    }

    /// How many pairs of nodes it joins.
    pub fn len(&self) -> usize {
        self.targets.len()
    }

    pub fn of(&self, node: u32) -> &[u32] {
        self.slot(node).map_or(&[], |slot| self.list(slot))
    }

    pub fn joins(&self, from: u32, to: u32) -> bool {
        self.of(from).binary_search(&to).is_ok()
    }

    /// The nodes that have edges, in order, with their lists.
    pub fn lists(&self) -> impl Iterator<Item = (u32, &[u32])> + Clone {
        self.lists_within(0..u32::MAX)
    }

    /// The same for some nodes only.
    pub fn lists_within(&self, nodes: Range<u32>) -> impl Iterator<Item = (u32, &[u32])> + Clone {
        let slots_before = |node: u32| match &self.sources {
            Sources::From(first) => (node.saturating_sub(*first) as usize).min(self.slots()),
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
