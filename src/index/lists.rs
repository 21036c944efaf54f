//! Adjacency lists: for each node, the nodes that its edges lead to, sorted and each once.
//!
//! They are built by counting. Each thread takes a range of the nodes, so that none writes where another does.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::Arc;

use futures::future::try_join_all;

use super::budget::Lease;
use super::edges::EdgeSet;
use crate::common::diagnostic::Result;
use crate::exec;

/// Orders parallel edges by their numbers. Those that it finds equal are one edge.
pub(super) type EdgeOrder = Arc<dyn Fn(u32, u32) -> Ordering + Send + Sync>;

pub(super) struct Lists {
    neighbours: Jagged<u32>,
    /// For each item of `neighbours`, the edges that lead to it. Empty for a pattern that binds no edge.
    edges: Jagged<u32>,
    lease: Lease,
}

impl Lists {
    /// The most that building takes: the lists stand twice while the threads' parts are put together.
    pub fn bytes_to_build(edges: &EdgeSet, keeps_edges: bool) -> usize {
        let numbers_per_edge = if keeps_edges { 3 } else { 1 };
        2 * size_of::<u32>() * (edges.sources + numbers_per_edge * edges.count)
    }

    /// With an `order`, the lists keep the edges too.
    pub async fn build(
        edges: Arc<EdgeSet>,
        order: Option<EdgeOrder>,
        threads: usize,
        mut lease: Lease,
    ) -> Result<Self> {
        let tasks = edges.tasks(threads);
        if tasks > 1 {
            log::debug!("the index builds lists on all threads");
        }
        let build_part = |task: usize| {
            let start_of = |task: usize| (edges.sources * task / tasks) as u32;
            let nodes = start_of(task)..start_of(task + 1);
            let (edges, order) = (Arc::clone(&edges), order.clone());
            exec::spawn(async move {
                Ok(match order {
                    Some(order) => with_edges(&edges, &nodes, &order),
                    None => (without_edges(&edges, &nodes), Jagged::default()),
                })
            })
        };
        let parts = try_join_all((0..tasks).map(build_part)).await?;
        let (neighbours, edges) = parts.into_iter().unzip();
        let (neighbours, edges) = (Jagged::concat(neighbours), Jagged::concat(edges));
        lease.shrink_to(neighbours.bytes() + edges.bytes());
        Ok(Self {
            neighbours,
            edges,
            lease,
        })
    }

    pub fn bytes(&self) -> usize {
        self.lease.bytes()
    }

    /// How many nodes have a list.
    pub fn len(&self) -> usize {
        self.neighbours.starts.len() - 1
    }

    pub fn neighbours(&self, node: u32) -> &[u32] {
        self.neighbours.list(node as usize)
    }

    /// The edges to each of the [`Self::neighbours`] of `node`.
    pub fn edges_at(&self, node: u32) -> impl Iterator<Item = &[u32]> {
        let places = self.neighbours.places(node as usize);
        places.map(|place| self.edges.list(place))
    }

    pub fn edges_between(&self, from: u32, to: u32) -> &[u32] {
        let first = self.neighbours.places(from as usize).start;
        match self.neighbours(from).binary_search(&to) {
            Ok(at) => self.edges.list(first + at),
            Err(_) => &[],
        }
    }
}

/// Lists that stand one after the other.
struct Jagged<T> {
    /// Where each list starts, and then where the last ends.
    starts: Vec<u32>,
    items: Vec<T>,
}

impl<T> Default for Jagged<T> {
    fn default() -> Self {
        Self {
            starts: vec![0],
            items: vec![],
        }
    }
}

impl<T: Copy + Default> Jagged<T> {
    /// For each of `nodes`, an item for each edge that starts there, in any order.
    fn by_source(edges: &EdgeSet, nodes: &Range<u32>, item: impl Fn(u32, u32) -> T) -> Self {
        let place = |node: u32| (node - nodes.start) as usize;
        let mut starts = vec![0u32; nodes.len() + 1];
        edges.for_each_from(nodes, |from, _, _| starts[place(from) + 1] += 1);
        // Until it is filled, a list has its start in the place of its end.
        let mut total = 0;
        for start in &mut starts[1..] {
            total += std::mem::replace(start, total);
        }
        let mut items = vec![T::default(); total as usize];
        edges.for_each_from(nodes, |from, to, edge| {
            let next = &mut starts[place(from) + 1];
            items[*next as usize] = item(to, edge);
            *next += 1;
        });
        Self { starts, items }
    }

    fn concat(parts: Vec<Self>) -> Self {
        let mut parts = parts.into_iter();
        let mut all = parts.next().unwrap_or_default();
        let rest = parts.as_slice().iter();
        let lists = rest.clone().map(|part| part.starts.len() - 1).sum();
        all.starts.reserve_exact(lists);
        let items = rest.map(|part| part.items.len()).sum();
        all.items.reserve_exact(items);
        for part in parts {
            let before = all.items.len() as u32;
            let ends = part.starts[1..].iter();
            all.starts.extend(ends.map(|end| before + end));
            all.items.extend(part.items);
        }
        all
    }

    fn end_list(&mut self) {
        self.starts.push(self.items.len() as u32);
    }

    fn places(&self, list: usize) -> Range<usize> {
        self.starts[list] as usize..self.starts[list + 1] as usize
    }

    fn list(&self, list: usize) -> &[T] {
        &self.items[self.places(list)]
    }

    fn bytes(&self) -> usize {
        size_of_val(&self.starts[..]) + size_of_val(&self.items[..])
    }
}

fn without_edges(edges: &EdgeSet, nodes: &Range<u32>) -> Jagged<u32> {
    let Jagged {
        mut starts,
        mut items,
    } = Jagged::by_source(edges, nodes, |to, _| to);
    // Repeats are dropped in place, so each list moves down to the end of the one before.
    let (mut start, mut kept) = (0, 0);
    for end in &mut starts[1..] {
        let places = start..*end as usize;
        start = places.end;
        if places.len() > 1 {
            items[places.clone()].sort_unstable();
        }
        let mut previous = None;
        for at in places {
            let node = items[at];
            items[kept] = node;
            kept += usize::from(previous != Some(node));
            previous = Some(node);
        }
        *end = kept as u32;
    }
    items.truncate(kept);
    Jagged { starts, items }
}

/// The neighbours of each node, and the edges to each neighbour.
fn with_edges(
    edges: &EdgeSet,
    nodes: &Range<u32>,
    order: &EdgeOrder,
) -> (Jagged<u32>, Jagged<u32>) {
    let mut unsorted = Jagged::by_source(edges, nodes, |to, edge| (to, edge));
    let (mut neighbours, mut edges) = (Jagged::default(), Jagged::default());
    for node in 0..nodes.len() {
        let places = unsorted.places(node);
        let list = &mut unsorted.items[places];
        list.sort_unstable();
        for parallel in list.chunk_by_mut(|a, b| a.0 == b.0) {
            parallel.sort_unstable_by(|a, b| order(a.1, b.1));
            let distinct = parallel.chunk_by(|a, b| order(a.1, b.1).is_eq());
            edges.items.extend(distinct.map(|equal| equal[0].1));
            edges.end_list();
            neighbours.items.push(parallel[0].0);
        }
        neighbours.end_list();
    }
    (neighbours, edges)
}
