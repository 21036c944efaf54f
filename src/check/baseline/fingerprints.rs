//! A bag of rows that takes 21 bytes for each, however long their keys are.

use std::hash::{BuildHasher, Hash};

use foldhash::quality::FixedState;
use rayon::slice::ParallelSliceMut;

/// Two hashes with different seeds, so that different rows do not share one by chance.
pub(super) type Fingerprint = u128;

pub(super) fn fingerprint(row: &impl Hash) -> Fingerprint {
    let [high, low] = [0x243f_6a88_85a3_08d3, 0x1319_8a2e_0370_7344]
        .map(|seed| u128::from(FixedState::with_seed(seed).hash_one(row)));
    high << 64 | low
}

#[derive(Default)]
pub(super) struct Fingerprints {
    /// Each once.
    sorted: Vec<Fingerprint>,
    /// For each, how many of its rows have not been met again.
    unmet: Vec<u32>,
    /// Where those with the same first bits start, and then where the last end.
    starts: Vec<usize>,
}

impl Fingerprints {
    pub fn new(mut sorted: Vec<Fingerprint>) -> Self {
        sorted.par_sort_unstable();
        let runs = sorted.chunk_by(|a, b| a == b);
        let unmet = runs
            .map(|run| u32::try_from(run.len()).unwrap_or(u32::MAX))
            .collect();
        sorted.dedup();
        let mut bag = Self {
            starts: vec![0; sorted.len() / 8 + 2],
            sorted,
            unmet,
        };
        for at in 0..bag.sorted.len() {
            let bucket = bag.bucket(bag.sorted[at]);
            bag.starts[bucket + 1] += 1;
        }
        for bucket in 1..bag.starts.len() {
            bag.starts[bucket] += bag.starts[bucket - 1];
        }
        bag
    }

    fn bucket(&self, fingerprint: Fingerprint) -> usize {
        let buckets = self.starts.len() as u128 - 1;
        (((fingerprint >> 64) * buckets) >> 64) as usize
    }

    fn position(&self, fingerprint: Fingerprint) -> Option<usize> {
        if self.sorted.is_empty() {
            return None;
        }
        let bucket = self.bucket(fingerprint);
        (self.starts[bucket]..self.starts[bucket + 1]).find(|&at| self.sorted[at] == fingerprint)
    }

    /// Takes out up to so many such `rows`, and says how many there were. So one known row never excuses two.
    pub fn take(&mut self, fingerprint: Fingerprint, rows: u64) -> u64 {
        let Some(at) = self.position(fingerprint) else {
            return 0;
        };
        let taken = self.unmet[at].min(u32::try_from(rows).unwrap_or(u32::MAX));
        self.unmet[at] -= taken;
        taken.into()
    }

    pub fn unmet(&self) -> u64 {
        self.unmet.iter().copied().map(u64::from).sum()
    }
}
