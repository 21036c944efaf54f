//! Groups the things that links force together: elements to merge, or cells to give one value.

use std::hash::Hash;
use std::sync::Arc;

use foldhash::fast::RandomState;
use indexmap::{IndexMap, IndexSet};
use petgraph::unionfind::UnionFind;

use super::demands::{Cause, Link};

/// Things that are forced together.
pub(super) struct Class<T> {
    /// Never empty.
    pub members: Vec<Member<T>>,
    /// The jobs that its links come from.
    pub jobs: Vec<usize>,
}

pub(super) struct Member<T> {
    pub item: T,
    /// The match that best explains why it is in its class.
    pub cause: Arc<Cause>,
}

/// The connected components of `links`.
pub(super) fn classes<T: Hash + Eq>(links: Vec<Link<T>>) -> Vec<Class<T>> {
    // An item's number is its position here.
    let mut causes = Causes::default();
    let mut sets = UnionFind::<usize>::new(2 * links.len());
    let mut jobs_of_items = IndexSet::<(usize, usize), RandomState>::default();
    for Link { pair, cause } in links {
        let [a, b] = pair.map(|item| number(&mut causes, item, &cause));
        sets.union(a, b);
        jobs_of_items.insert((a, cause.job));
    }

    let mut by_root = IndexMap::<usize, Class<T>>::new();
    for (at, (item, cause)) in causes.into_iter().enumerate() {
        let class = by_root.entry(sets.find_mut(at)).or_insert(Class {
            members: vec![],
            jobs: vec![],
        });
        class.members.push(Member { item, cause });
    }
    for (at, job) in jobs_of_items {
        let class = &mut by_root[&sets.find_mut(at)];
        if !class.jobs.contains(&job) {
            class.jobs.push(job);
        }
    }
    by_root.into_values().collect()
}

/// The best cause so far of each item.
type Causes<T> = IndexMap<T, Arc<Cause>, RandomState>;

/// The number of `item`, which `cause` has linked.
fn number<T: Hash + Eq>(causes: &mut Causes<T>, item: T, cause: &Arc<Cause>) -> usize {
    let entry = causes.entry(item);
    let number = entry.index();
    let best = entry.or_insert_with(|| Arc::clone(cause));
    if explains_better(cause, best) {
        *best = Arc::clone(cause);
    }
    number
}

/// The least match is named, whichever plan finished first. One that links a member to itself explains nothing.
fn explains_better(cause: &Cause, other: &Cause) -> bool {
    (cause.is_reflexive(), cause.sort_key()) < (other.is_reflexive(), other.sort_key())
}
