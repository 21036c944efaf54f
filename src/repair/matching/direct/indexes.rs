//! Finds the rows of a table by a value, a label or the node at one end. An index is built when it is first needed, and
//! from then on reads only the rows that have changed.
//!
//! Rows are filed under hashes and never taken out, so a list may hold some that do not belong. Whoever reads it tests.

use std::hash::BuildHasher;

use foldhash::HashMap;
use foldhash::fast::FixedState;
use indexmap::IndexMap;
use smallvec::SmallVec;

use super::cells::{Cells, Datum, LabelCells, Property};
use crate::repair::store::{ENDS, Store};

/// An index on more rows than this costs as much as several plans do. It is built once it would have spared them.
const FEW_ROWS: usize = 50_000;
const PLANS_PER_INDEX: usize = 8;

/// What the rows of a table are filed under.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Subject {
    /// The node at this side of an edge.
    End(usize),
    /// As the graph spells it.
    Property(String),
    /// The labels in this column.
    Labels(String),
}

#[derive(Clone, Copy)]
pub(super) struct IndexId(usize);

#[derive(Default)]
pub(in crate::repair) struct Indexes(IndexMap<(usize, Subject), RowIndex, FixedState>);

#[derive(Default)]
struct RowIndex {
    lists: HashMap<u64, SmallVec<[u32; 4]>>,
    /// For each row, the sum of the hashes under which it was last filed.
    fingerprints: Vec<u64>,
    /// How many entries of the table's history it has read. `None` until it is built.
    read: Option<usize>,
    /// How often it has been asked for in vain.
    refusals: usize,
}

type Keys<'a> = SmallVec<[Datum<'a>; 2]>;

fn hash(key: Datum) -> u64 {
    FixedState::default().hash_one(key)
}

impl Indexes {
    /// Brings an index on the table `at` up to date. `None` if it is not worth building yet.
    pub(super) fn prepare<'a>(
        &mut self,
        store: &'a Store,
        at: usize,
        subject: Subject,
    ) -> Option<IndexId> {
        let table = &store.tables[at];
        let keys_of: Box<dyn Fn(usize) -> Keys<'a> + 'a> = match &subject {
            Subject::End(side) => {
                let nodes = Cells::of(&table.columns[ENDS[*side]].array)?;
                Box::new(move |row| nodes.get(row).into_iter().collect())
            }
            Subject::Property(name) => {
                let property = Property::of(store, table, name)?;
                Box::new(move |row| property.get(row).keys().collect())
            }
            Subject::Labels(_) => {
                let labels = LabelCells::of(table)?;
                Box::new(move |row| labels.get(row))
            }
        };
        let entry = self.0.entry((at, subject));
        let (id, index) = (IndexId(entry.index()), entry.or_default());
        if index.read.is_none() && table.rows > FEW_ROWS && index.refusals < PLANS_PER_INDEX {
            index.refusals += 1;
            return None;
        }
        index.fingerprints.resize(table.rows, 0);
        match index.read.replace(table.history.len()) {
            None => (0..table.rows).for_each(|row| index.file(row, &keys_of(row))),
            Some(read) => {
                for &row in table.history[read..]
                    .iter()
                    .flat_map(|changed| changed.rows.values())
                {
                    index.file(row as usize, &keys_of(row as usize));
                }
            }
        }
        Some(id)
    }

    pub(super) fn rows(&self, IndexId(at): IndexId, key: Datum) -> &[u32] {
        self.0[at]
            .lists
            .get(&hash(key))
            .map_or(&[], SmallVec::as_slice)
    }
}

impl RowIndex {
    fn file(&mut self, row: usize, keys: &[Datum]) {
        let hashes = keys.iter().copied().map(hash);
        let fingerprint = hashes.clone().fold(1, u64::wrapping_add);
        if std::mem::replace(&mut self.fingerprints[row], fingerprint) != fingerprint {
            for hash in hashes {
                self.lists.entry(hash).or_default().push(row as u32);
            }
        }
    }
}
