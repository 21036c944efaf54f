//! Jaccard distance, and its signatures.
//!
//! Order all tokens the same way, rare ones first. Two sets that share `o` tokens share one among the first
//! `size - o + 1` of each, and two among the first `size - o + 2` (prefix filtering). Small sets sign with pairs from
//! the longer prefix, which few other sets have. Large ones would have too many pairs, and sign with single tokens.

use std::cmp::{Ordering, Reverse};
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Float64Array, StringViewArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float64Type};
use foldhash::HashMap;
use itertools::Itertools;

use super::{mix, signature_lists};
use crate::common::diagnostic::Result;
use crate::value::TEXT;

/// The largest set that signs with pairs.
const SMALL: usize = 32;
const COMMON_TOKENS: usize = 200;

/// A token behind its hash, by which it is mostly told from others.
type Token<'a> = (u64, &'a str);

fn token(text: &str) -> Token<'_> {
    let word = |chunk: &[u8]| {
        chunk
            .iter()
            .fold(0, |word, &byte| word << 8 | u64::from(byte))
    };
    (text.as_bytes().chunks(8).map(word).fold(0, mix), text)
}

fn read_set<'a>(tokens: impl Iterator<Item = &'a str>, set: &mut Vec<Token<'a>>) {
    set.clear();
    set.extend(tokens.map(token));
    set.sort_unstable();
    set.dedup();
}

fn read_row<'a>(array: &'a dyn Array, row: usize, set: &mut Vec<Token<'a>>) {
    match array.as_list_opt::<i32>() {
        Some(lists) => {
            let (items, offsets) = (lists.values().as_string_view(), lists.value_offsets());
            let present =
                (offsets[row] as usize..offsets[row + 1] as usize).filter(|&at| items.is_valid(at));
            read_set(present.map(|at| items.value(at)), set);
        }
        None => read_set(array.as_string_view().value(row).split_whitespace(), set),
    }
}

fn distance(a: &[Token], b: &[Token]) -> f64 {
    let (mut i, mut j, mut shared) = (0, 0, 0);
    while i < a.len() && j < b.len() {
        let order = a[i].cmp(&b[j]);
        shared += usize::from(order == Ordering::Equal);
        i += usize::from(order.is_le());
        j += usize::from(order.is_ge());
    }
    let union = a.len() + b.len() - shared;
    if union == 0 {
        0.0
    } else {
        (union - shared) as f64 / union as f64
    }
}

pub(crate) fn jaccard_distance(a: &str, b: &str) -> f64 {
    let (mut left, mut right) = (Vec::new(), Vec::new());
    read_set(a.split_whitespace(), &mut left);
    read_set(b.split_whitespace(), &mut right);
    distance(&left, &right)
}

pub(super) fn distances(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    let (a, b) = (&arguments[0], &arguments[1]);
    let texts = a.as_string_view_opt().zip(b.as_string_view_opt());
    let (mut left, mut right) = (Vec::new(), Vec::new());
    let distances = (0..a.len()).map(|row| {
        (a.is_valid(row) && b.is_valid(row)).then(|| {
            if texts.is_some_and(|(a, b)| a.value(row) == b.value(row)) {
                return 0.0;
            }
            read_row(a, row, &mut left);
            read_row(b, row, &mut right);
            distance(&left, &right)
        })
    });
    Ok(Arc::new(distances.collect::<Float64Array>()))
}

/// The tokens that most values of `sample` hold, most common first, with spaces between them.
pub(crate) fn common_tokens(sample: &ArrayRef) -> Result<String> {
    let form = if sample.data_type().is_nested() {
        DataType::new_list(TEXT, true)
    } else {
        TEXT
    };
    let sample = cast(sample, &form)?;
    let (mut counts, mut set) = (HashMap::<&str, usize>::default(), Vec::new());
    for row in (0..sample.len())
        .filter(|&row| sample.is_valid(row))
        .take(1000)
    {
        read_row(&sample, row, &mut set);
        set.iter()
            .for_each(|(_, token)| *counts.entry(token).or_default() += 1);
    }
    let repeated = counts
        .into_iter()
        .filter(|(_, count)| *count > 2)
        .map(|(token, count)| (Reverse(count), token));
    Ok(repeated
        .k_smallest(COMMON_TOKENS)
        .map(|(_, token)| token)
        .join(" "))
}

/// For each of the `texts`, a list of signatures. `common` is what [`common_tokens`] gave.
pub(crate) fn jaccard_signatures(texts: &ArrayRef, limit: f64, common: &str) -> Result<ArrayRef> {
    signatures(&[
        Arc::clone(texts),
        Arc::new(Float64Array::from(vec![limit])),
        Arc::new(StringViewArray::from(vec![common])),
    ])
}

pub(super) fn signatures(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    let similarity = 1.0 - arguments[1].as_primitive::<Float64Type>().value(0) - 1e-9;
    // Any order is lossless, so long as both sides use the same.
    let common = arguments[2].as_string_view().value(0).split_whitespace();
    let ranks: HashMap<u64, u64> = common
        .zip(0..)
        .map(|(text, at)| (token(text).0, u64::MAX - at))
        .collect();
    let (mut set, mut order) = (Vec::new(), Vec::new());
    signature_lists(arguments, |row, signatures| {
        read_row(&arguments[0], row, &mut set);
        order.clear();
        order.extend(
            set.iter()
                .map(|(hash, _)| ranks.get(hash).copied().unwrap_or(hash >> 1)),
        );
        order.sort_unstable();
        let size = order.len();
        let overlap = ((similarity * size as f64).ceil() as usize).clamp(1, size.max(1));
        if size == 0 {
            signatures.push(0);
        } else if overlap == 1 || size as f64 >= similarity * (SMALL + 1) as f64 {
            // Its partner may share a single token, or be too large for pairs.
            signatures.extend(order[..=size - overlap].iter().map(|&token| token as i64));
        }
        if (2..=SMALL).contains(&size) {
            let prefix = order[..size - overlap.max(2) + 2].iter();
            signatures.extend(
                prefix
                    .array_combinations()
                    .map(|[&a, &b]| mix(mix(0, a), b) as i64),
            );
        }
    })
}
