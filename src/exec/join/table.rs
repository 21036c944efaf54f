//! The hash table: entries sorted by slot, and a directory of where each slot starts.
//!
//! Each word of the directory also holds a small Bloom filter of its slot, so a probe without a partner mostly ends
//! after one read. Equal keys lie side by side, so a hub costs no more per row than any other key. The layout is that
//! of Birler, Schmidt, Fent and Neumann, "Simple, Efficient, and Robust Hash Tables for Join Processing" (2024).

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch, new_empty_array};
use datafusion::arrow::buffer::{BooleanBuffer, NullBuffer};
use datafusion::arrow::datatypes::{FieldRef, Int64Type};
use datafusion::common::hash_utils::{RandomState, create_hashes};
use itertools::Itertools;
use parking_lot::Mutex;
use rayon::prelude::*;

use super::exec::Spec;
use crate::common::diagnostic::Result;
use crate::exec::views::concat;

/// What the index takes at most while it is built.
pub(super) const BYTES_PER_ROW: usize = 36;
/// Large tables are sorted in parts of about this many rows, which fit a core's cache.
const PART_ROWS: usize = 1 << 14;

/// The probe rows that are looked up together: few enough that what was fetched for them is still at hand.
pub(super) const GROUP: usize = 256;

#[derive(Clone, Copy, Default)]
#[repr(C, packed(4))]
pub(super) struct Entry {
    pub hash: u64,
    pub row: u32,
}

pub(super) struct Table {
    pub rows: usize,
    /// The build side's columns; empty for those that nothing reads.
    pub columns: Vec<ArrayRef>,
    /// The filter in the high half of each word, and the slot's first entry in the low half.
    directory: Vec<u64>,
    pub entries: Vec<Entry>,
    shift: u32,
    /// How many streams are still probing, and the build rows that the others have matched.
    finished: Mutex<(usize, Option<BooleanBuffer>)>,
}

/// A probe row that may have a partner, and the entries to look at.
#[derive(Clone, Copy)]
pub(super) struct Candidate {
    pub row: u32,
    pub start: u32,
    pub end: u32,
}

/// One to one, so that equal hashes of one integer mean equal integers.
fn scramble(value: u64) -> u64 {
    let value = (value ^ value >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    value ^ value >> 32
}

/// The hash of each row's key, and the rows that can have a partner at all.
pub(super) fn hash_keys(
    spec: &Spec,
    side: usize,
    batch: &RecordBatch,
) -> Result<(Vec<u64>, Option<NullBuffer>)> {
    let keys = spec
        .keys
        .iter()
        .map(|key| batch.column(key[side]))
        .collect_vec();
    let mut hashes = vec![0; batch.num_rows()];
    if spec.has_integer_keys() {
        for key in keys.iter().map(|key| key.as_primitive::<Int64Type>()) {
            let fold = |(hash, value): (&mut u64, i64)| *hash = scramble(*hash ^ value as u64);
            match spec.nulls_match && key.null_count() > 0 {
                true => hashes
                    .iter_mut()
                    .zip(key.iter().map(|value| value.unwrap_or(i64::MIN)))
                    .for_each(fold),
                false => hashes
                    .iter_mut()
                    .zip(key.values().iter().copied())
                    .for_each(fold),
            }
        }
    } else {
        let mut own = hashes.clone();
        for key in &keys {
            own.fill(0);
            create_hashes([*key], &RandomState::default(), &mut own)?;
            hashes
                .iter_mut()
                .zip(&own)
                .for_each(|(hash, own)| *hash = scramble(*hash ^ own));
        }
    }
    let nulls = keys
        .iter()
        .filter(|_| !spec.nulls_match)
        .filter_map(|key| key.logical_nulls());
    Ok((
        hashes,
        nulls
            .filter(|nulls| nulls.null_count() > 0)
            .reduce(|a, b| NullBuffer::new(a.inner() & b.inner())),
    ))
}

/// Two bits of the high half of a word, chosen by the low bits of the hash; the high bits choose the slot.
fn filter_bits(hash: u64) -> u64 {
    u64::from(1u32 << (hash & 31) | 1 << (hash >> 5 & 31)) << 32
}

impl Table {
    pub fn new(spec: &Spec, batches: Vec<RecordBatch>, probers: usize) -> Result<Self> {
        let rows: usize = batches.iter().map(RecordBatch::num_rows).sum();
        // A small table gets more slots, and so fewer false hits, as long as it stays in cache.
        let bits = (rows / 2)
            .max((4 * rows).min(1 << 14))
            .max(2)
            .next_power_of_two()
            .ilog2();
        let part_bits = (rows / PART_ROWS).next_power_of_two().ilog2().min(8);
        let (shift, part_slots) = (64 - bits, 1usize << (bits - part_bits));
        // Work that is not split stays on this thread.
        let least = if part_bits > 1 { 1 } else { usize::MAX };
        if part_bits > 1 {
            log::debug!("a join builds its table on all threads");
        }

        let starts = batches
            .iter()
            .scan(0, |next, batch| {
                Some(std::mem::replace(next, *next + batch.num_rows()))
            })
            .collect_vec();
        let run = batches
            .len()
            .div_ceil(if part_bits > 1 {
                2 * rayon::current_num_threads()
            } else {
                1
            })
            .max(1);
        let scatter = |(batches, starts): (&[RecordBatch], &[usize])| {
            let expected = batches.iter().map(RecordBatch::num_rows).sum::<usize>() >> part_bits;
            let mut parts = (0..1 << part_bits)
                .map(|_| Vec::with_capacity(expected + expected / 8))
                .collect_vec();
            for (batch, start) in batches.iter().zip(starts) {
                let (hashes, usable) = hash_keys(spec, 0, batch)?;
                for (row, &hash) in hashes
                    .iter()
                    .enumerate()
                    .filter(|(row, _)| usable.as_ref().is_none_or(|usable| usable.is_valid(*row)))
                {
                    parts[(hash >> 32 >> (32 - part_bits)) as usize].push(Entry {
                        hash,
                        row: (start + row) as u32,
                    });
                }
            }
            Ok(parts)
        };
        let runs: Vec<Vec<Vec<Entry>>> = batches
            .par_chunks(run)
            .zip(starts.par_chunks(run))
            .with_min_len(least)
            .map(scatter)
            .collect::<Result<_>>()?;

        let columns = concatenate(spec, batches, least)?;

        let sizes = (0..1 << part_bits)
            .map(|part| runs.iter().map(|run| run[part].len()).sum::<usize>())
            .collect_vec();
        let total = sizes.iter().sum();
        let mut entries = Vec::new();
        entries.par_extend(
            rayon::iter::repeat_n(Entry::default(), total).with_min_len(least.max(PART_ROWS)),
        );
        let mut directory = vec![0; (1 << bits) + 1];
        directory[1 << bits] = total as u64;
        let (mut rest, mut first) = (entries.as_mut_slice(), 0);
        let parts = directory
            .chunks_exact_mut(part_slots)
            .zip(&sizes)
            .map(|(slots, &size)| {
                let own;
                (own, rest) = std::mem::take(&mut rest).split_at_mut(size);
                first += size;
                (slots, own, first - size)
            });
        parts
            .collect_vec()
            .into_par_iter()
            .enumerate()
            .with_min_len(least)
            .for_each(|(part, (slots, sorted, first))| {
                let slot = |entry: &Entry| (entry.hash >> shift) as usize & (part_slots - 1);
                for entry in runs.iter().flat_map(|run| &run[part]) {
                    slots[slot(entry)] = (slots[slot(entry)] + 1) | filter_bits(entry.hash);
                }
                // Each slot's count becomes its end, and the end moves back to its start as the slot is filled.
                let mut end = first as u64;
                for word in slots.iter_mut() {
                    let count = u64::from(*word as u32);
                    *word += end;
                    end += count;
                }
                for entry in runs.iter().flat_map(|run| &run[part]) {
                    slots[slot(entry)] -= 1;
                    sorted[slots[slot(entry)] as u32 as usize - first] = *entry;
                }
            });
        drop(runs);

        Ok(Self {
            rows,
            columns,
            directory,
            entries,
            shift,
            finished: Mutex::new((probers, None)),
        })
    }

    /// Notes what one stream has matched. For the last stream, returns what they all have.
    pub fn finish(&self, matched: BooleanBuffer) -> Option<BooleanBuffer> {
        let (probing, all) = &mut *self.finished.lock();
        *all = Some(
            all.take()
                .map_or(matched.clone(), |others| &others | &matched),
        );
        *probing -= 1;
        all.take_if(|_| *probing == 0)
    }

    pub fn bytes(&self) -> usize {
        let columns = crate::common::batches::Tally::default().add_arrays(&self.columns);
        columns + size_of_val(&self.directory[..]) + size_of_val(&self.entries[..])
    }

    /// Finds the candidates among a [`GROUP`] of `rows`, and fetches their first entries.
    ///
    /// No read here waits for another or decides a branch, so the processor has many cache misses under way at once.
    pub fn look_up(&self, hashes: &[u64], rows: Range<usize>, candidates: &mut Vec<Candidate>) {
        let slot = |row: usize| (hashes[row] >> self.shift) as usize;
        if self.directory.len() > 1 << 16 {
            std::hint::black_box(
                rows.clone()
                    .fold(0, |touched, row| touched ^ self.directory[slot(row)]),
            );
        }
        let (mut passed, mut count) = ([0; GROUP + 1], 0);
        for (row, &hash) in rows.clone().zip(&hashes[rows]) {
            passed[count] = row as u32;
            count += usize::from(
                filter_bits(hash) & !self.directory[(hash >> self.shift) as usize] == 0,
            );
        }
        let bounds = |row: u32| [0, 1].map(|next| self.directory[slot(row as usize) + next] as u32);
        candidates.clear();
        candidates.extend(passed[..count].iter().map(|&row| Candidate {
            row,
            start: bounds(row)[0],
            end: bounds(row)[1],
        }));
        let ends = |candidate: &Candidate| {
            self.entries[candidate.start as usize].row
                ^ self.entries[candidate.end as usize - 1].row
        };
        std::hint::black_box(
            candidates
                .iter()
                .map(ends)
                .fold(0, |touched, rows| touched ^ rows),
        );
    }
}

/// One array for each column that the join reads. The batches are freed column by column.
fn concatenate(spec: &Spec, batches: Vec<RecordBatch>, least: usize) -> Result<Vec<ArrayRef>> {
    let compared = spec.compared_keys().iter().map(|[build, _]| (0, *build));
    let read = spec
        .output
        .iter()
        .copied()
        .chain(spec.filter_columns())
        .chain(compared)
        .collect_vec();
    // A key is often another column over again.
    let original = |at: usize| {
        let is_same = |other: &usize| {
            batches
                .iter()
                .all(|batch| Arc::ptr_eq(batch.column(at), batch.column(*other)))
        };
        (0..=at)
            .filter(|_| !batches.is_empty() && read.contains(&(0, at)))
            .find(is_same)
    };
    let originals = (0..spec.inputs[0].fields().len())
        .map(original)
        .collect_vec();
    let pieces = |at: usize| {
        batches
            .iter()
            .filter(|_| originals.contains(&Some(at)))
            .map(|batch| Arc::clone(batch.column(at)))
            .collect_vec()
    };
    let pieces = (0..originals.len()).map(pieces).collect_vec();
    drop(batches);
    let whole = |pieces: Vec<ArrayRef>| concat(pieces[0].data_type(), pieces.iter());
    let columns = pieces
        .into_par_iter()
        .with_min_len(least)
        .map(|pieces| (!pieces.is_empty()).then(|| whole(pieces)).transpose());
    let columns: Vec<Option<ArrayRef>> = columns.collect::<Result<_, _>>()?;
    let column = |(original, field): (&Option<usize>, &FieldRef)| {
        original
            .and_then(|at| columns[at].clone())
            .unwrap_or_else(|| new_empty_array(field.data_type()))
    };
    Ok(originals
        .iter()
        .zip(spec.inputs[0].fields())
        .map(column)
        .collect())
}
