//! Adjacency lists: for each node, the nodes that its edges lead to, sorted and each once.
//!
//! Putting each edge straight into its list would miss the cache every time. So the edges are first dealt into
//! *buckets*, each for a range of nodes that fits the cache, and then each bucket is sorted by counting. Threads share
//! out the edges in the first step and the buckets in the second, so none writes where another does.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::Arc;

use futures::future::try_join_all;

use super::budget::Lease;
use super::edges::EdgeSet;
use crate::common::diagnostic::Result;
use crate::exec;

/// About how many nodes, or edges, go into one bucket.
const BUCKET_SIZE: usize = 1 << 15;
/// Dealing into more than this many would itself miss the cache.
const MOST_BUCKETS: usize = 512;

/// How many nodes are copied or compared at once.
pub(super) const WIDTH: usize = 8;

/// Orders parallel edges by their numbers. Those that it finds equal are one edge.
pub(super) type EdgeOrder = Arc<dyn Fn(u32, u32) -> Ordering + Send + Sync>;

pub(super) struct Lists {
    content: Content,
    lease: Lease,
}

#[derive(Default)]
struct Content {
    neighbours: Jagged,
    /// For each item of `neighbours`, the edges that lead to it. Empty for a pattern that binds no edge.
    edges: Jagged,
}

impl Lists {
    /// The most that building takes: the buckets, and the lists twice while the threads' parts are put together.
    pub fn bytes_to_build(edges: &EdgeSet, keeps_edges: bool) -> usize {
        let numbers_per_edge = if keeps_edges { 6 } else { 3 };
        size_of::<u32>() * (2 * edges.sources + numbers_per_edge * edges.count)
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
        let content = match order {
            Some(order) => build(WithEdges(order), edges, tasks).await?,
            None => build(NodesOnly, edges, tasks).await?,
        };
        lease.shrink_to(content.neighbours.bytes() + content.edges.bytes());
        Ok(Self { content, lease })
    }

    pub fn bytes(&self) -> usize {
        self.lease.bytes()
    }

    /// How many nodes have a list.
    pub fn len(&self) -> usize {
        self.content.neighbours.starts.len() - 1
    }

    #[inline]
    pub fn list(&self, node: u32) -> List<'_> {
        let Jagged { starts, items } = &self.content.neighbours;
        let (start, end) = (starts[node as usize], starts[node as usize + 1]);
        List {
            onward: &items[start as usize..],
            len: (end - start) as usize,
        }
    }

    /// The lists of `nodes` as one: the place at which each starts, the place at which the last ends, and their items.
    pub fn joined(&self, nodes: Range<usize>) -> (&[u32], &[u32]) {
        let Jagged { starts, items } = &self.content.neighbours;
        let places = starts[nodes.start] as usize..starts[nodes.end] as usize;
        (&starts[nodes.start..=nodes.end], &items[places])
    }

    /// The edges to the neighbour at one of those places.
    pub fn edges_at(&self, place: usize) -> &[u32] {
        self.content.edges.list(place)
    }

    pub fn edges_between(&self, from: u32, to: u32) -> &[u32] {
        let first = self.content.neighbours.starts[from as usize] as usize;
        match self.list(from).nodes().binary_search(&to) {
            Ok(at) => self.edges_at(first + at),
            Err(_) => &[],
        }
    }
}

/// The neighbours of one node.
#[derive(Clone, Copy, Default)]
pub(super) struct List<'l> {
    /// They, and then the lists of later nodes.
    onward: &'l [u32],
    len: usize,
}

impl<'l> List<'l> {
    #[inline]
    pub fn nodes(self) -> &'l [u32] {
        &self.onward[..self.len]
    }

    /// A list of at most so many nodes, filled up to whole blocks by what follows it.
    ///
    /// The length of a short list cannot be predicted, and a loop over blocks hardly depends on it.
    #[inline]
    pub fn blocks_up_to(self, most: usize) -> Option<&'l [[u32; WIDTH]]> {
        let (blocks, _) = self.onward.as_chunks();
        let count = self.len.div_ceil(WIDTH).max(1);
        blocks.get(..count).filter(|_| self.len <= most)
    }
}

/// Lists that stand one after the other.
struct Jagged {
    /// Where each list starts, and then where the last ends.
    starts: Vec<u32>,
    items: Vec<u32>,
}

impl Default for Jagged {
    fn default() -> Self {
        Self {
            starts: vec![0],
            items: vec![],
        }
    }
}

impl Jagged {
    fn append(&mut self, other: Self) {
        let before = self.items.len() as u32;
        let ends = other.starts[1..].iter();
        self.starts.extend(ends.map(|end| before + end));
        self.items.extend(other.items);
    }

    fn end_list(&mut self) {
        self.starts.push(self.items.len() as u32);
    }

    #[inline]
    fn list(&self, list: usize) -> &[u32] {
        &self.items[self.starts[list] as usize..self.starts[list + 1] as usize]
    }

    fn bytes(&self) -> usize {
        size_of_val(&self.starts[..]) + size_of_val(&self.items[..])
    }
}

/// What lists hold of each edge.
trait Kind: Clone + Send + 'static {
    type Item: Copy + Ord + Default + Send + 'static;

    fn item(to: u32, edge: u32) -> Self::Item;

    /// Adds the list of the next node. Its `items` are sorted, and may repeat.
    fn add_list(&self, items: &mut [Self::Item], content: &mut Content);
}

#[derive(Clone)]
struct NodesOnly;

impl Kind for NodesOnly {
    type Item = u32;

    fn item(to: u32, _: u32) -> u32 {
        to
    }

    #[inline]
    fn add_list(&self, items: &mut [u32], content: &mut Content) {
        let mut previous = None;
        for &node in &*items {
            if previous.replace(node) != Some(node) {
                content.neighbours.items.push(node);
            }
        }
        content.neighbours.end_list();
    }
}

#[derive(Clone)]
struct WithEdges(EdgeOrder);

impl Kind for WithEdges {
    type Item = (u32, u32);

    fn item(to: u32, edge: u32) -> (u32, u32) {
        (to, edge)
    }

    fn add_list(&self, items: &mut [(u32, u32)], content: &mut Content) {
        let Self(order) = self;
        for parallel in items.chunk_by_mut(|a, b| a.0 == b.0) {
            parallel.sort_unstable_by(|a, b| order(a.1, b.1));
            let distinct = parallel.chunk_by(|a, b| order(a.1, b.1).is_eq());
            content.edges.items.extend(distinct.map(|equal| equal[0].1));
            content.edges.end_list();
            content.neighbours.items.push(parallel[0].0);
        }
        content.neighbours.end_list();
    }
}

/// The edges that start in one range of nodes, each with its start. There is one piece from each thread.
struct Bucket<T> {
    nodes: Range<usize>,
    pieces: Vec<Vec<(u32, T)>>,
}

impl<T> Bucket<T> {
    fn edges(&self) -> usize {
        self.pieces.iter().map(Vec::len).sum()
    }
}

async fn build<K: Kind>(kind: K, edges: Arc<EdgeSet>, tasks: usize) -> Result<Content> {
    let buckets = deal::<K>(&edges, tasks).await?;
    let mut shares: Vec<Vec<Bucket<K::Item>>> = (0..tasks).map(|_| Vec::new()).collect();
    let (all_work, mut work_before) = (edges.count + edges.sources, 0);
    for bucket in buckets {
        let task = work_before * tasks / all_work;
        work_before += bucket.edges() + bucket.nodes.len();
        shares[task].push(bucket);
    }

    let sort_share = |(task, share): (usize, Vec<Bucket<K::Item>>)| {
        // The first part has room for the others too.
        let (nodes, items) = match task {
            0 => (edges.sources, edges.count),
            _ => (
                share.iter().map(|bucket| bucket.nodes.len()).sum(),
                share.iter().map(Bucket::edges).sum(),
            ),
        };
        let mut content = Content::default();
        content.neighbours.starts.reserve_exact(nodes);
        content.neighbours.items.reserve_exact(items);
        let kind = kind.clone();
        exec::spawn(async move {
            for bucket in share {
                sort_bucket(&kind, bucket, &mut content);
            }
            Ok(content)
        })
    };
    let sorting: Vec<_> = shares.into_iter().enumerate().map(sort_share).collect();
    let join = |mut all: Content, part: Content| {
        all.neighbours.append(part.neighbours);
        all.edges.append(part.edges);
        all
    };
    let parts = try_join_all(sorting).await?;
    Ok(parts.into_iter().reduce(join).unwrap_or_default())
}

async fn deal<K: Kind>(edges: &Arc<EdgeSet>, tasks: usize) -> Result<Vec<Bucket<K::Item>>> {
    let wanted = (edges.count.max(edges.sources) / BUCKET_SIZE).clamp(1, MOST_BUCKETS);
    let width = edges.sources.div_ceil(wanted).next_power_of_two();
    let (count, shift) = (edges.sources.div_ceil(width), width.ilog2());
    let deal_share = |task: usize| {
        let edges = Arc::clone(edges);
        exec::spawn(async move {
            let expected = edges.count / tasks * width / edges.sources.max(width);
            let with_room = |_| Vec::with_capacity(expected + expected / 8);
            let mut pieces: Vec<_> = (0..count).map(with_room).collect();
            edges.for_each_in_share(task, tasks, |from, to, edge| {
                pieces[from as usize >> shift].push((from, K::item(to, edge)));
            });
            Ok(pieces)
        })
    };
    let mut dealt = try_join_all((0..tasks).map(deal_share)).await?;
    let bucket = |at: usize| Bucket {
        nodes: at * width..edges.sources.min((at + 1) * width),
        pieces: dealt
            .iter_mut()
            .map(|pieces| std::mem::take(&mut pieces[at]))
            .collect(),
    };
    Ok((0..count).map(bucket).collect())
}

fn sort_bucket<K: Kind>(kind: &K, bucket: Bucket<K::Item>, content: &mut Content) {
    let place = |node: u32| node as usize - bucket.nodes.start;
    // For each node: first the length of its list, then the start, and once the list is filled its end.
    let mut cursors = vec![0u32; bucket.nodes.len()];
    for piece in &bucket.pieces {
        for &(from, _) in piece {
            cursors[place(from)] += 1;
        }
    }
    let mut total = 0;
    for cursor in &mut cursors {
        total += std::mem::replace(cursor, total);
    }
    let mut items = vec![K::Item::default(); total as usize];
    for piece in &bucket.pieces {
        for &(from, item) in piece {
            let cursor = &mut cursors[place(from)];
            items[*cursor as usize] = item;
            *cursor += 1;
        }
    }
    let mut start = 0;
    for end in cursors {
        let list = &mut items[start..end as usize];
        list.sort_unstable();
        kind.add_list(list, content);
        start = end as usize;
    }
}
