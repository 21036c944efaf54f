//! Finds the row that has a key. A node's number is its row.
//!
//! Every key becomes a 64-bit *code*. An integer is its own code. Any other key is hashed, with a seed under which no
//! two keys of the table share a code, and a row that is found by a hash is compared with the key.

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, DynComparator, UInt32Array, make_comparator,
};
use datafusion::arrow::buffer::{BooleanBuffer, NullBuffer, ScalarBuffer};
use datafusion::arrow::compute::kernels::cmp::eq;
use datafusion::arrow::compute::{SortOptions, cast, take};
use datafusion::arrow::datatypes::{DataType, Int64Type};
use datafusion::common::hash_utils::{RandomState, create_hashes};
use datafusion::common::{internal_err, resources_err};
use itertools::{Itertools, izip};

use super::code_table::{CodeTable, NO_ROW};
use crate::common::diagnostic::Result;
use crate::common::texts;

/// Each seed fails with a chance below one half, even for the largest table.
const MOST_SEEDS: u64 = 64;

pub(crate) struct Numbering {
    /// One array for each part of the key.
    keys: Vec<ArrayRef>,
    seed: u64,
    rows_by_code: CodeTable,
    /// For each row that repeats a key, the first row with that key.
    repeated: Vec<u32>,
}

impl Numbering {
    /// The most that a numbering takes for each row, beside the keys.
    pub const BYTES_PER_ROW: usize = CodeTable::BYTES_PER_ROW + size_of::<u64>();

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
        let comparators: Vec<DynComparator> = keys
            .iter()
            .map(|part| make_comparator(part, part, SortOptions::default()))
            .try_collect()?;
        let (rows_by_code, repeats) = CodeTable::new(codes, nulls(keys).as_ref());
        for repeat in &repeats {
            let differs =
                |compare: &DynComparator| compare(repeat.first as usize, repeat.row).is_ne();
            if comparators.iter().any(differs) {
                return Ok(None);
            }
        }
        Ok(Some(Self {
            keys: keys.to_vec(),
            seed,
            rows_by_code,
            repeated: repeats.iter().map(|repeat| repeat.first).collect(),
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
                for at in (!&equal_at(stored, &rows, wanted)?).set_indices() {
                    rows[at] = NO_ROW;
                }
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

/// For each of `rows` but [`NO_ROW`], whether its `stored` value is the `wanted` one.
fn equal_at(stored: &ArrayRef, rows: &[u32], wanted: &ArrayRef) -> Result<BooleanBuffer> {
    if let (Some(stored), Some(wanted)) = (stored.as_string_view_opt(), wanted.as_string_view_opt())
    {
        return Ok(texts::equal_at(stored, rows, |at| wanted.value(at)));
    }
    let any_row = |&row: &u32| if row == NO_ROW { 0 } else { row };
    let places = UInt32Array::from_iter_values(rows.iter().map(any_row));
    Ok(eq(&take(stored, &places, None)?, wanted)?.into_parts().0)
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use datafusion::arrow::array::{Int64Array, StringViewArray};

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
