//! Finds the row that has a key. A node's number is its row.
//!
//! Every key becomes a 64-bit *code*. An integer is its own code. Any other key is hashed, with a seed under which no
//! two keys of the table share a code, and a row that is found by a hash is compared with the key.
//!
//! A large table is slow because each look-up waits for memory. So keys are taken in blocks: one loop without branches
//! touches the places, which lets the waits overlap, and the next finds them in the cache.

use std::hint::black_box;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, DynComparator, StringViewArray, UInt32Array, make_comparator,
};
use datafusion::arrow::buffer::{NullBuffer, ScalarBuffer};
use datafusion::arrow::compute::kernels::cmp::eq;
use datafusion::arrow::compute::{SortOptions, cast, take};
use datafusion::arrow::datatypes::{DataType, Int64Type};
use datafusion::common::hash_utils::{RandomState, create_hashes};
use datafusion::common::{internal_err, resources_err};
use itertools::{Itertools, izip};

use crate::common::diagnostic::Result;

/// The number of a key that no row has.
pub(crate) const NO_ROW: u32 = u32::MAX;

const BLOCK: usize = 256;
/// Integer keys need no hashing if their range is at most this many times their number.
const DENSE: u64 = 6;
/// Each seed fails with a chance below one half, even for the largest table.
const MOST_SEEDS: u64 = 64;

pub(crate) struct Numbering {
    /// One array for each part of the key.
    keys: Vec<ArrayRef>,
    seed: u64,
    rows_by_code: RowsByCode,
    /// For each row that repeats a key, the first row with that key.
    repeated: Vec<u32>,
}

impl Numbering {
    /// The most that a numbering takes for each row, beside the keys.
    pub const BYTES_PER_ROW: usize = 2 * size_of::<Slot>() + size_of::<u64>();

    /// A row with a null in its key gets no number.
    pub fn new(keys: Vec<ArrayRef>) -> Result<Self> {
        if keys[0].len() >= NO_ROW as usize {
            return resources_err!("a table has more rows than 32 bits can number");
        }
        for seed in 0..MOST_SEEDS {
            if let Some(numbering) = Self::with_codes(&keys, seed, &codes(&keys, seed)?)? {
                return Ok(numbering);
            }
        }
        internal_err!("no hash tells the keys of a table apart")
    }

    /// `None` if two different keys have one code.
    fn with_codes(keys: &[ArrayRef], seed: u64, codes: &[u64]) -> Result<Option<Self>> {
        let nulls = nulls(keys);
        let comparators: Vec<DynComparator> = keys
            .iter()
            .map(|part| make_comparator(part, part, SortOptions::default()))
            .try_collect()?;
        let mut rows_by_code = RowsByCode::with_room_for(keys, codes);
        let mut repeated = Vec::new();
        for (block, codes) in codes.chunks(BLOCK).enumerate() {
            rows_by_code.touch(codes);
            for (row, &code) in (block * BLOCK..).zip(codes) {
                if nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) {
                    continue;
                }
                let first = rows_by_code.insert(code, row as u32);
                if first as usize == row {
                    continue;
                }
                let differs = |compare: &DynComparator| compare(first as usize, row).is_ne();
                if comparators.iter().any(differs) {
                    return Ok(None);
                }
                repeated.push(first);
            }
        }
        Ok(Some(Self {
            keys: keys.to_vec(),
            seed,
            rows_by_code,
            repeated,
        }))
    }

    /// How many rows have the key of an earlier row.
    pub fn repeats(&self) -> usize {
        self.repeated.len()
    }

    /// How many rows share their key with another row.
    pub fn rows_sharing_a_key(&self) -> usize {
        self.repeats() + self.repeated.iter().unique().count()
    }

    /// For each of `keys`, the first row that has it, or [`NO_ROW`].
    pub fn find(&self, keys: &[ArrayRef]) -> Result<Vec<u32>> {
        if self.keys[0].is_empty() {
            return Ok(vec![NO_ROW; keys[0].len()]);
        }
        let keys: Vec<ArrayRef> = izip!(keys, &self.keys)
            .map(|(part, stored)| cast(part, stored.data_type()))
            .try_collect()?;
        let mut rows = self.rows_by_code.find(&codes(&keys, self.seed)?);
        if let Some(nulls) = nulls(&keys) {
            for at in (!nulls.inner()).set_indices() {
                rows[at] = NO_ROW;
            }
        }
        if !is_integer(&keys) {
            for (stored, wanted) in izip!(&self.keys, &keys) {
                forget_unequal(&mut rows, stored, wanted)?;
            }
        }
        Ok(rows)
    }
}

fn is_integer(keys: &[ArrayRef]) -> bool {
    matches!(keys, [only] if *only.data_type() == DataType::Int64)
}

fn codes(keys: &[ArrayRef], seed: u64) -> Result<ScalarBuffer<u64>> {
    if is_integer(keys) {
        let integers = keys[0].as_primitive::<Int64Type>().values();
        return Ok(integers.inner().clone().into());
    }
    let mut hashes = vec![0; keys[0].len()];
    create_hashes(keys, &RandomState::with_seed(seed), &mut hashes)?;
    Ok(hashes.into())
}

/// The rows with a null in some part, if there are any.
fn nulls(keys: &[ArrayRef]) -> Option<NullBuffer> {
    let of_any_part = keys.iter().fold(None, |so_far, part| {
        NullBuffer::union(so_far.as_ref(), part.logical_nulls().as_ref())
    });
    of_any_part.filter(|nulls| nulls.null_count() > 0)
}

/// Sets to [`NO_ROW`] each of `rows` whose `stored` value is not the `wanted` one.
fn forget_unequal(rows: &mut [u32], stored: &ArrayRef, wanted: &ArrayRef) -> Result<()> {
    if let (Some(stored), Some(wanted)) = (stored.as_string_view_opt(), wanted.as_string_view_opt())
    {
        forget_unequal_texts(rows, stored, wanted);
        return Ok(());
    }
    let any_row = |&row: &u32| if row == NO_ROW { 0 } else { row };
    let places = UInt32Array::from_iter_values(rows.iter().map(any_row));
    let is_equal = eq(&take(stored, &places, None)?, wanted)?;
    for at in (!is_equal.values()).set_indices() {
        rows[at] = NO_ROW;
    }
    Ok(())
}

fn forget_unequal_texts(rows: &mut [u32], stored: &StringViewArray, wanted: &StringViewArray) {
    let last_row = stored.len() - 1;
    let mut found: Vec<&[u8]> = Vec::with_capacity(BLOCK);
    for (block, rows) in rows.chunks_mut(BLOCK).enumerate() {
        let places = rows.iter().map(|&row| last_row.min(row as usize));
        let views = stored.views();
        black_box(places.clone().fold(0, |sum, at| sum ^ views[at]));
        found.clear();
        found.extend(places.map(|at| stored.value(at).as_bytes()));
        let ends = |text: &[u8]| text.first().unwrap_or(&0) ^ text.last().unwrap_or(&0);
        black_box(found.iter().fold(0, |sum, text| sum ^ ends(text)));

        for (at, row, text) in izip!(block * BLOCK.., rows, &found) {
            if *text != wanted.value(at).as_bytes() {
                *row = NO_ROW;
            }
        }
    }
}

enum RowsByCode {
    /// The row of each code from `least` on.
    Dense { least: u64, rows: Vec<u32> },
    /// Open addressing with linear probing, less than half full.
    Hashed(Vec<Slot>),
}

/// Twelve bytes rather than sixteen, so that more of them fit the cache.
#[derive(Clone, Copy)]
#[repr(C, packed(4))]
struct Slot {
    code: u64,
    /// [`NO_ROW`] in a free slot.
    row: u32,
}

impl RowsByCode {
    fn with_room_for(keys: &[ArrayRef], codes: &[u64]) -> Self {
        let integers = codes.iter().map(|&code| code as i64);
        if is_integer(keys)
            && let (Some(least), Some(greatest)) = (integers.clone().min(), integers.max())
            && greatest.abs_diff(least) < DENSE * codes.len() as u64
        {
            return Self::Dense {
                least: least as u64,
                rows: vec![NO_ROW; greatest.abs_diff(least) as usize + 1],
            };
        }
        let free = Slot {
            code: 0,
            row: NO_ROW,
        };
        Self::Hashed(vec![free; 2 * codes.len() + 1])
    }

    fn touch(&self, codes: &[u64]) {
        if let Self::Hashed(slots) = self {
            let homes = codes.iter().map(|&code| home(code, slots));
            black_box(homes.fold(0, |sum, at| sum ^ slots[at].row));
        }
    }

    /// Gives `code` to `row` unless another row has it, and returns the one that has it now.
    fn insert(&mut self, code: u64, row: u32) -> u32 {
        match self {
            Self::Dense { least, rows } => {
                let first = &mut rows[code.wrapping_sub(*least) as usize];
                *first = row.min(*first);
                *first
            }
            Self::Hashed(slots) => {
                let at = probe(code, home(code, slots), slots);
                let row = row.min(slots[at].row);
                slots[at] = Slot { code, row };
                row
            }
        }
    }

    fn find(&self, codes: &[u64]) -> Vec<u32> {
        match self {
            Self::Dense { least, rows } => {
                let row_of = |code: &u64| {
                    let at = usize::try_from(code.wrapping_sub(*least)).ok()?;
                    rows.get(at).copied()
                };
                let found = codes.iter().map(|code| row_of(code).unwrap_or(NO_ROW));
                found.collect()
            }
            Self::Hashed(slots) => {
                let mut found = Vec::with_capacity(codes.len());
                let mut homes = Vec::with_capacity(BLOCK);
                for codes in codes.chunks(BLOCK) {
                    homes.clear();
                    homes.extend(codes.iter().map(|&code| home(code, slots)));
                    black_box(homes.iter().fold(0, |sum, &at| sum ^ slots[at].row));
                    let places = izip!(codes, &homes).map(|(&code, &at)| probe(code, at, slots));
                    found.extend(places.map(|at| slots[at].row));
                }
                found
            }
        }
    }
}

/// Where the search for `code` starts. Two rounds of mixing scatter integers that are evenly spaced.
fn home(code: u64, slots: &[Slot]) -> usize {
    let mixed = code.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let mixed = (mixed ^ (mixed >> 32)).wrapping_mul(0xd6e8_feb8_6659_fd93);
    ((u128::from(mixed) * slots.len() as u128) >> 64) as usize
}

/// The first slot from `at` on that holds `code` or is free.
fn probe(code: u64, mut at: usize, slots: &[Slot]) -> usize {
    loop {
        let slot = slots[at];
        if slot.code == code || slot.row == NO_ROW {
            return at;
        }
        at = if at + 1 == slots.len() { 0 } else { at + 1 };
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use datafusion::arrow::array::Int64Array;

    use super::*;

    fn integers(values: &[Option<i64>]) -> ArrayRef {
        Arc::new(Int64Array::from(values.to_vec()))
    }

    fn texts(values: &[&str]) -> ArrayRef {
        Arc::new(StringViewArray::from(values.to_vec()))
    }

    #[test]
    fn integers_are_found_at_both_ends_of_their_range() {
        for [low, high] in [[-2, 3], [i64::MIN, i64::MAX], [i64::MAX - 2, i64::MAX]] {
            let keys = integers(&[Some(high), Some(low), Some(high), Some(high)]);
            let numbering = Numbering::new(vec![keys]).unwrap();
            let wanted = integers(&[Some(low), Some(high), Some(low + 1), Some(0), None]);
            let rows = numbering.find(&[wanted]).unwrap();
            assert_eq!(rows, [1, 0, NO_ROW, NO_ROW, NO_ROW]);
            assert_eq!(numbering.rows_sharing_a_key(), 3);
        }
    }

    #[test]
    fn a_null_is_not_the_zero_under_it() {
        let numbering = Numbering::new(vec![integers(&[None, Some(0), None])]).unwrap();
        let rows = numbering.find(&[integers(&[Some(0), None])]).unwrap();
        assert_eq!((rows, numbering.repeats()), (vec![1, NO_ROW], 0));
    }

    #[test]
    fn keys_that_share_a_hash_are_told_apart() {
        let both = Numbering::with_codes(&[texts(&["a", "b"])], 0, &[7, 7]).unwrap();
        assert!(both.is_none());

        let one = integers(&[Some(1)]);
        let stored = [texts(&["a text of some length"]), Arc::clone(&one)];
        for other in [
            [texts(&["a text of some lengtH"]), one],
            [Arc::clone(&stored[0]), integers(&[Some(2)])],
        ] {
            let hashes = codes(&other, 0).unwrap();
            let numbering = Numbering::with_codes(&stored, 0, &hashes).unwrap().unwrap();
            assert_eq!(numbering.find(&other).unwrap(), [NO_ROW]);
        }
    }
}
