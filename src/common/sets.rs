//! Union-find in which the caller chooses the member that stands for a set.
//!
//! A chase needs that: when two elements become one, a rule says which of them survives. Where any member will do, use
//! petgraph's `UnionFind` itself.

use std::hash::Hash;

use indexmap::IndexSet;
use petgraph::unionfind::UnionFind;

/// Sets of the numbers from 0 up.
#[derive(Clone, Debug)]
pub(crate) struct Sets {
    forest: UnionFind<u32>,
    /// At the root of each tree, the member that stands for its set.
    survivors: Vec<u32>,
}

impl Default for Sets {
    fn default() -> Self {
        Self {
            forest: UnionFind::new_empty(),
            survivors: Vec::new(),
        }
    }
}

impl Sets {
    /// Adds the next number, in a set of its own.
    pub fn add(&mut self) -> u32 {
        let member = self.forest.new_set();
        self.survivors.push(member);
        member
    }

    /// The member that stands for the set of `member`.
    pub fn survivor(&self, member: u32) -> u32 {
        self.survivors[self.forest.find(member) as usize]
    }

    /// Unites two sets. The survivor of `into` stands for both.
    pub fn merge(&mut self, member: u32, into: u32) {
        let survivor = self.survivor(into);
        self.forest.union(member, into);
        self.survivors[self.forest.find(into) as usize] = survivor;
    }
}

/// Sets of any items. One that was never merged takes no room, and stands for itself.
#[derive(Clone, Debug)]
pub(crate) struct SparseSets<T> {
    items: IndexSet<T, foldhash::fast::FixedState>,
    sets: Sets,
}

impl<T> Default for SparseSets<T> {
    fn default() -> Self {
        Self {
            items: IndexSet::default(),
            sets: Sets::default(),
        }
    }
}

impl<T: Copy + Hash + Eq> SparseSets<T> {
    /// The item that stands for the set of `item`.
    pub fn survivor(&self, item: T) -> T {
        match self.items.get_index_of(&item) {
            Some(number) => self.items[self.sets.survivor(number as u32) as usize],
            None => item,
        }
    }

    /// Unites two sets. The survivor of `into` stands for both.
    pub fn merge(&mut self, item: T, into: T) {
        let (item, into) = (self.number(item), self.number(into));
        self.sets.merge(item, into);
    }

    fn number(&mut self, item: T) -> u32 {
        let (number, is_new) = self.items.insert_full(item);
        if is_new {
            self.sets.add();
        }
        number as u32
    }
}

#[cfg(test)]
mod tests {
    use super::SparseSets;

    #[test]
    fn the_chosen_member_survives_also_in_the_smaller_set() {
        let mut sets = SparseSets::default();
        sets.merge('a', 'b');
        sets.merge('c', 'a');
        assert_eq!(
            ['a', 'b', 'c', 'd'].map(|item| sets.survivor(item)),
            ['b', 'b', 'b', 'd']
        );
        sets.merge('c', 'd');
        assert_eq!(
            ['a', 'b', 'c', 'e'].map(|item| sets.survivor(item)),
            ['d', 'd', 'd', 'e']
        );
    }
}
