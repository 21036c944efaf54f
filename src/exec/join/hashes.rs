//! Hashes the keys of a batch, in the same way on both sides of a join.

use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::datatypes::Int64Type;
use datafusion::common::hash_utils::{RandomState, create_hashes};
use itertools::Itertools;

use super::spec::{JoinSpec, Side};
use crate::common::diagnostic::Result;

pub(super) struct KeyHashes {
    /// One for each row.
    pub hashes: Vec<u64>,
    /// The rows that can have a partner, if a null key rules some out.
    pub usable: Option<NullBuffer>,
}

impl KeyHashes {
    pub fn new(spec: &JoinSpec, side: Side, batch: &RecordBatch) -> Result<Self> {
        let keys = spec.keys.iter().map(|key| batch.column(key[side]));
        let keys = keys.collect_vec();
        let mut hashes = vec![0; batch.num_rows()];
        if spec.has_integer_keys() {
            for key in &keys {
                mix_in_integers(&mut hashes, key, spec.nulls_match);
            }
        } else {
            let mut column_hashes = hashes.clone();
            for key in &keys {
                // DataFusion leaves the hash of a null as it finds it.
                column_hashes.fill(0);
                create_hashes([*key], &RandomState::default(), &mut column_hashes)?;
                mix_in(&mut hashes, column_hashes.iter().copied());
            }
        }
        let usable = if spec.nulls_match {
            None
        } else {
            rows_without_null(&keys)
        };
        Ok(Self { hashes, usable })
    }

    pub fn is_usable(&self, row: usize) -> bool {
        self.usable.as_ref().is_none_or(|rows| rows.is_valid(row))
    }
}

fn mix_in_integers(hashes: &mut [u64], key: &ArrayRef, nulls_match: bool) {
    let key = key.as_primitive::<Int64Type>();
    if nulls_match && key.null_count() > 0 {
        // Any number may lie under a null, and all nulls must hash alike.
        let values = key.iter().map(|value| value.unwrap_or(i64::MIN) as u64);
        mix_in(hashes, values);
    } else {
        mix_in(hashes, key.values().iter().map(|&value| value as u64));
    }
}

fn mix_in(hashes: &mut [u64], values: impl Iterator<Item = u64>) {
    for (hash, value) in hashes.iter_mut().zip(values) {
        *hash = scramble(*hash ^ value);
    }
}

/// One to one, so that equal hashes of one integer mean equal integers.
fn scramble(value: u64) -> u64 {
    let value = (value ^ value >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    value ^ value >> 32
}

/// The rows in which no key is null; `None` if that is all of them.
fn rows_without_null(keys: &[&ArrayRef]) -> Option<NullBuffer> {
    keys.iter()
        .filter_map(|key| key.logical_nulls())
        .filter(|nulls| nulls.null_count() > 0)
        .reduce(|a, b| NullBuffer::new(a.inner() & b.inner()))
}
