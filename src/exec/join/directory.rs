//! Finds the build rows that have a hash: entries sorted by slot, and a word for each slot that says where it starts.
//!
//! ```text
//! words    [ filter | 0 ] [ filter | 2 ] [ filter | 2 ] [ 3 ]     three slots, and the end of the last
//! entries  (hash, row) (hash, row) (hash, row)                    two in slot 0, none in slot 1, one in slot 2
//! ```
//!
//! The high half of a word is a small Bloom filter of its slot, so a probe without a partner mostly ends after one
//! read. Equal keys lie side by side, so a hub costs no more per row than any other key. The layout is that of
//! Birler, Schmidt, Fent and Neumann, "Simple, Efficient, and Robust Hash Tables for Join Processing" (2024).
//!
//! The high bits of a hash choose its slot. The highest of those choose its *part*: a run of slots that one thread
//! sorts within its cache.

use std::ops::Range;

use datafusion::arrow::array::RecordBatch;
use itertools::Itertools;
use prefetch_index::prefetch_index;
use rayon::prelude::*;

use super::hashes::KeyHashes;
use super::spec::{JoinSpec, Side};
use crate::common::batches::total_rows;
use crate::common::diagnostic::Result;

/// The probe rows that are looked up together: few enough that what was fetched for them is still at hand.
pub(super) const GROUP: usize = 256;
/// Large tables are sorted in parts of about this many rows, which fit a core's cache.
const PART_ROWS: usize = 1 << 14;
/// Up to this many words stay in the cache, so fetching them ahead gains nothing.
const CACHED_WORDS: usize = 1 << 16;

#[derive(Clone, Copy, Default)]
#[repr(C, packed(4))]
pub(super) struct Entry {
    pub hash: u64,
    pub row: u32,
}

/// A probe row that may have a partner, and the entries to look at.
#[derive(Clone, Copy)]
pub(super) struct Candidate {
    pub row: u32,
    pub start: u32,
    pub end: u32,
}

/// How many slots and parts a directory has, as powers of two.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    slot_bits: u32,
    part_bits: u32,
}

impl Shape {
    pub fn for_rows(rows: usize) -> Self {
        // A small table gets more slots, and so fewer false hits, as long as it stays in cache.
        let slots_if_small = (4 * rows).min(1 << 14);
        let slots = (rows / 2).max(slots_if_small).max(2);
        Self {
            slot_bits: slots.next_power_of_two().ilog2(),
            part_bits: (rows / PART_ROWS).next_power_of_two().ilog2().min(8),
        }
    }

    /// Whether the table is large enough to be built on all threads.
    pub fn is_parallel(self) -> bool {
        self.part_bits > 1
    }

    /// For rayon's `with_min_len`. Work that is not split stays on the calling thread.
    pub fn least_items_per_task(self) -> usize {
        if self.is_parallel() { 1 } else { usize::MAX }
    }

    fn slots(self) -> usize {
        1 << self.slot_bits
    }

    fn parts(self) -> usize {
        1 << self.part_bits
    }

    fn slots_per_part(self) -> usize {
        1 << (self.slot_bits - self.part_bits)
    }

    fn slot(self, hash: u64) -> usize {
        (hash >> (64 - self.slot_bits)) as usize
    }

    fn part(self, hash: u64) -> usize {
        // In two steps, since a shift by all 64 bits is not allowed.
        (hash >> 32 >> (32 - self.part_bits)) as usize
    }
}

/// Two bits of the high half of a word, chosen by the low bits of the hash.
fn filter_bits(hash: u64) -> u64 {
    let (first, second) = (hash & 31, hash >> 5 & 31);
    u64::from(1u32 << first | 1 << second) << 32
}

/// The low half of a word.
fn position(word: u64) -> u32 {
    word as u32
}

/// The entries of the build side, divided among the parts but not yet sorted.
pub(super) struct Scattered {
    shape: Shape,
    /// For each task that hashed some batches, its entries in each part.
    by_task: Vec<Vec<Vec<Entry>>>,
}

impl Scattered {
    pub fn new(spec: &JoinSpec, batches: &[RecordBatch], shape: Shape) -> Result<Self> {
        let tasks = if shape.is_parallel() {
            2 * rayon::current_num_threads()
        } else {
            1
        };
        let mut shares = Vec::new();
        let mut first_row = 0;
        for share in batches.chunks(batches.len().div_ceil(tasks).max(1)) {
            shares.push((first_row, share));
            first_row += total_rows(share);
        }
        let by_task = shares
            .into_par_iter()
            .with_min_len(shape.least_items_per_task())
            .map(|(first_row, share)| scatter(spec, share, first_row, shape))
            .collect::<Result<_>>()?;
        Ok(Self { shape, by_task })
    }

    fn entries(&self, part: usize) -> impl Iterator<Item = &Entry> {
        self.by_task.iter().flat_map(move |parts| &parts[part])
    }

    fn size(&self, part: usize) -> usize {
        self.by_task.iter().map(|parts| parts[part].len()).sum()
    }

    /// Sorts one part by counting. Its `sorted` entries start at position `first` of the whole table.
    fn sort(&self, part: usize, words: &mut [u64], sorted: &mut [Entry], first: usize) {
        let last_slot = self.shape.slots_per_part() - 1;
        let slot = |entry: &Entry| self.shape.slot(entry.hash) & last_slot;
        for entry in self.entries(part) {
            let word = &mut words[slot(entry)];
            *word = (*word + 1) | filter_bits(entry.hash);
        }
        // Each slot's count becomes its end.
        let mut start = first as u64;
        for word in words.iter_mut() {
            let count = u64::from(position(*word));
            *word += start;
            start += count;
        }
        // The end moves back to the start as the slot is filled.
        for entry in self.entries(part) {
            let word = &mut words[slot(entry)];
            *word -= 1;
            sorted[position(*word) as usize - first] = *entry;
        }
    }
}

/// The entries of `batches` in each part. Their rows are numbered from `first_row`.
fn scatter(
    spec: &JoinSpec,
    batches: &[RecordBatch],
    mut first_row: usize,
    shape: Shape,
) -> Result<Vec<Vec<Entry>>> {
    let expected = total_rows(batches) / shape.parts();
    let new_part = |_| Vec::with_capacity(expected + expected / 8);
    let mut parts = (0..shape.parts()).map(new_part).collect_vec();
    for batch in batches {
        let keys = KeyHashes::new(spec, Side::Build, batch)?;
        for (row, &hash) in keys.hashes.iter().enumerate() {
            if keys.is_usable(row) {
                let row = (first_row + row) as u32;
                parts[shape.part(hash)].push(Entry { hash, row });
            }
        }
        first_row += batch.num_rows();
    }
    Ok(parts)
}

pub(super) struct Directory {
    shape: Shape,
    /// The filter in the high half of each word, and the slot's first entry in the low half.
    words: Vec<u64>,
    entries: Vec<Entry>,
}

impl Directory {
    pub fn new(scattered: Scattered) -> Self {
        let shape = scattered.shape;
        let sizes = (0..shape.parts()).map(|part| scattered.size(part));
        let sizes = sizes.collect_vec();
        let total = sizes.iter().sum();

        // The first write to a page is slow, so all threads share even the zeroing.
        let zeros = rayon::iter::repeat_n(Entry::default(), total);
        let mut entries = Vec::new();
        entries.par_extend(zeros.with_min_len(shape.least_items_per_task().max(PART_ROWS)));
        let mut words = vec![0; shape.slots() + 1];
        words[shape.slots()] = total as u64;

        let mut parts = Vec::new();
        let (mut unassigned, mut first) = (entries.as_mut_slice(), 0);
        for (part_words, size) in words.chunks_exact_mut(shape.slots_per_part()).zip(sizes) {
            let (part_entries, rest) = unassigned.split_at_mut(size);
            parts.push((part_words, part_entries, first));
            unassigned = rest;
            first += size;
        }
        parts
            .into_par_iter()
            .enumerate()
            .with_min_len(shape.least_items_per_task())
            .for_each(|(part, (words, entries, first))| {
                scattered.sort(part, words, entries, first);
            });
        Self {
            shape,
            words,
            entries,
        }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.words[..]) + size_of_val(&self.entries[..])
    }

    pub fn entries(&self, candidate: Candidate) -> &[Entry] {
        &self.entries[candidate.start as usize..candidate.end as usize]
    }

    /// Replaces `candidates` by those among a [`GROUP`] of `rows`, and fetches their entries into the cache.
    ///
    /// No read here waits for another or decides a branch, so the processor has many cache misses under way at once.
    pub fn look_up(&self, hashes: &[u64], rows: Range<usize>, candidates: &mut Vec<Candidate>) {
        let word = |hash: u64| self.words[self.shape.slot(hash)];
        let group = &hashes[rows.clone()];
        if self.words.len() > CACHED_WORDS {
            for &hash in group {
                prefetch_index(&self.words, self.shape.slot(hash));
            }
        }

        // Every row is written to the next free place, but only one that passes the filter keeps it.
        let (mut passed, mut count) = ([0; GROUP + 1], 0);
        for (row, &hash) in rows.zip(group) {
            passed[count] = row as u32;
            let passes = filter_bits(hash) & !word(hash) == 0;
            count += usize::from(passes);
        }

        candidates.clear();
        candidates.extend(passed[..count].iter().map(|&row| {
            let slot = self.shape.slot(hashes[row as usize]);
            Candidate {
                row,
                start: position(self.words[slot]),
                end: position(self.words[slot + 1]),
            }
        }));
        // A slot that passed its filter is not empty.
        for candidate in candidates {
            prefetch_index(&self.entries, candidate.start as usize);
            prefetch_index(&self.entries, candidate.end as usize - 1);
        }
    }
}
