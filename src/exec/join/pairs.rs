//! Finds the pairs of a build row and a probe row with equal keys, a limited number at a time.
//!
//! One batch may have millions of pairs, so the search can stop in the middle of a slot and go on from there.

use std::iter::zip;

use datafusion::arrow::array::{
    ArrayRef, AsArray, BooleanBufferBuilder, DynComparator, RecordBatch, make_comparator,
};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::compute::SortOptions;
use datafusion::arrow::datatypes::{DataType, Int64Type};
use itertools::Itertools;

use super::directory::{Candidate, GROUP};
use super::hashes::KeyHashes;
use super::spec::{JoinSpec, Side, Sides};
use super::table::HashTable;
use crate::common::diagnostic::Result;
use crate::common::texts;

/// Pair `n` is build row `build[n]` with probe row `probe[n]`.
pub(super) type Pairs = Sides<Vec<u32>>;

impl Pairs {
    pub fn is_empty(&self) -> bool {
        self.build.is_empty()
    }

    /// The pairs whose bit is set.
    pub fn select(&self, wanted: &BooleanBuffer) -> Self {
        let select = |rows: &[u32]| wanted.set_indices().map(|pair| rows[pair]).collect();
        Self {
            build: select(&self.build),
            probe: select(&self.probe),
        }
    }
}

/// The rows for which one stream has found a partner, on the side whose lone rows come out.
pub(super) struct Matched {
    pub build: BooleanBufferBuilder,
    /// Of the current batch.
    pub probe: Vec<bool>,
}

impl Matched {
    pub fn new(spec: &JoinSpec, table: &HashTable) -> Self {
        let mut build = BooleanBufferBuilder::new(0);
        if spec.lone_rows(Side::Build).is_some() {
            build.append_n(table.rows, false);
        }
        Self {
            build,
            probe: Vec::new(),
        }
    }

    pub fn note(&mut self, spec: &JoinSpec, pairs: &Pairs) {
        if spec.lone_rows(Side::Probe).is_some() {
            for &row in &pairs.probe {
                self.probe[row as usize] = true;
            }
        }
        if spec.lone_rows(Side::Build).is_some() {
            for &row in &pairs.build {
                self.build.set_bit(row as usize, true);
            }
        }
    }
}

/// The search for the pairs of one batch, and how far it has come.
#[derive(Clone)]
pub(super) struct PairSearch<'a> {
    spec: &'a JoinSpec,
    table: &'a HashTable,
    batch: &'a RecordBatch,
    keys: &'a KeyHashes,
    /// How many pairs to give at a time.
    most: usize,
    /// The first row of the batch that has not been looked up.
    next_row: usize,
    /// Of the group of rows that was looked up last.
    candidates: Vec<Candidate>,
    next_candidate: usize,
}

impl<'a> PairSearch<'a> {
    pub fn new(
        spec: &'a JoinSpec,
        table: &'a HashTable,
        batch: &'a RecordBatch,
        keys: &'a KeyHashes,
        most: usize,
    ) -> Self {
        Self {
            spec,
            table,
            batch,
            keys,
            most,
            next_row: 0,
            candidates: Vec::new(),
            next_candidate: 0,
        }
    }

    pub fn is_done(&self) -> bool {
        self.next_candidate == self.candidates.len() && self.next_row == self.keys.hashes.len()
    }

    /// The next pairs with equal keys, less some that cannot change the result, given what is `matched` already.
    ///
    /// Hashes hardly ever collide. So this trusts them at first, and then compares the keys in loops whose reads do not
    /// wait for each other. Only after a collision does it walk again, comparing as it goes.
    pub fn next_pairs(&mut self, matched: &Matched) -> Result<Pairs> {
        let keys = self.spec.compared_keys();
        let before = (!keys.is_empty()).then(|| self.clone());
        let pairs = self.walk(matched, |_, _| true);
        let mut all_equal = true;
        for key in keys {
            all_equal &= self.agree_in(key, &pairs)?;
        }
        let Some(before) = before.filter(|_| !all_equal) else {
            return Ok(pairs);
        };
        *self = before;
        let orders: Vec<_> = keys.iter().map(|key| self.order(key)).try_collect()?;
        Ok(self.walk(matched, |a, b| {
            orders.iter().all(|order| order(a, b).is_eq())
        }))
    }

    /// Whether the two rows of each pair are equal in one part of the key.
    fn agree_in(&self, key: &Sides<usize>, pairs: &Pairs) -> Result<bool> {
        let (build, probe) = (&self.table.columns[key.build], self.batch.column(key.probe));
        let may_pair_nulls = self.spec.nulls_match && build.null_count() + probe.null_count() > 0;
        let rows = zip(&pairs.build, &pairs.probe).map(|(&a, &b)| (a as usize, b as usize));
        Ok(match (build.data_type(), probe.data_type()) {
            (DataType::Int64, DataType::Int64) if !may_pair_nulls => {
                let (build, probe) = (integers(build), integers(probe));
                rows.filter(|&(a, b)| build[a] != probe[b]).count() == 0
            }
            (DataType::Utf8View, DataType::Utf8View) if !may_pair_nulls => {
                let (build, probe) = (build.as_string_view(), probe.as_string_view());
                let wanted = |pair: usize| probe.value(pairs.probe[pair] as usize);
                texts::equal_at(build, &pairs.build, wanted).count_set_bits() == pairs.build.len()
            }
            _ => {
                let order = self.order(key)?;
                rows.filter(|&(a, b)| order(a, b).is_ne()).count() == 0
            }
        })
    }

    /// Compares a build row with a probe row.
    fn order(&self, key: &Sides<usize>) -> Result<DynComparator> {
        let (build, probe) = (&self.table.columns[key.build], self.batch.column(key.probe));
        Ok(make_comparator(build, probe, SortOptions::default())?)
    }

    /// Walks the entries of the candidates, for pairs that have the same hash and are `equal`.
    fn walk(&mut self, matched: &Matched, equal: impl Fn(usize, usize) -> bool) -> Pairs {
        let asks_of_probe = self.spec.asks_only_of(Side::Probe);
        let asks_of_build = self.spec.asks_only_of(Side::Build);
        let has_filter = self.spec.filter.is_some();
        let (directory, most) = (&self.table.directory, self.most);
        let mut pairs = Pairs {
            build: Vec::with_capacity(most),
            probe: Vec::with_capacity(most),
        };
        while !self.is_done() {
            let Some(&candidate) = self.candidates.get(self.next_candidate) else {
                self.look_up_next_group();
                continue;
            };
            let probe_row = candidate.row as usize;
            if asks_of_probe && matched.probe[probe_row] {
                self.next_candidate += 1;
                continue;
            }
            let hash = self.keys.hashes[probe_row];
            for (walked, entry) in directory.entries(candidate).iter().enumerate() {
                if entry.hash != hash || !equal(entry.row as usize, probe_row) {
                    continue;
                }
                // Without a filter the pair is kept all the same: a collision must not hide behind the `break` below.
                let is_known = asks_of_build && matched.build.get_bit(entry.row as usize);
                if is_known && has_filter {
                    continue;
                }
                if pairs.build.len() == most {
                    self.candidates[self.next_candidate].start += walked as u32;
                    return pairs;
                }
                pairs.build.push(entry.row);
                pairs.probe.push(candidate.row);
                // Without a filter, one partner settles a probe row, and a known build row means a known key.
                if !has_filter && (asks_of_probe || is_known) {
                    break;
                }
            }
            self.next_candidate += 1;
        }
        pairs
    }

    fn look_up_next_group(&mut self) {
        let hashes = &self.keys.hashes;
        let rows = self.next_row..hashes.len().min(self.next_row + GROUP);
        self.next_row = rows.end;
        self.next_candidate = 0;
        let directory = &self.table.directory;
        directory.look_up(hashes, rows, &mut self.candidates);
        if let Some(usable) = &self.keys.usable {
            self.candidates
                .retain(|candidate| usable.is_valid(candidate.row as usize));
        }
    }
}

fn integers(key: &ArrayRef) -> &[i64] {
    key.as_primitive::<Int64Type>().values()
}
