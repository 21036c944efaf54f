//! Levenshtein distance, and its signatures.
//!
//! Cut a text into `edits + kept` segments. That many edits leave at least `kept` of them whole, so the index has
//! one signature for each choice of `kept` segments, and the probe tries each place to which the edits can have moved
//! them. With `kept = 1` this is Pass-Join (Li, Deng, Wang and Feng, 2011). More segments make more signatures and
//! far fewer candidates.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, BooleanArray, Int64Array};
use datafusion::arrow::datatypes::Int64Type;
use datafusion::common::exec_err;
use itertools::Itertools;
use rapidfuzz::distance::levenshtein;

use super::{map_texts, mix, signature_lists};
use crate::common::diagnostic::Result;

/// Beyond this, a text has more signatures than a join could gain from.
pub(crate) const MOST_EDITS: i64 = 16;
const MOST_KEPT: i64 = 4;

pub(crate) fn edit_distance(a: &str, b: &str) -> usize {
    if a.is_ascii() && b.is_ascii() {
        levenshtein::distance(a.bytes(), b.bytes())
    } else {
        levenshtein::distance(a.chars(), b.chars())
    }
}

pub(super) fn distances(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    Ok(Arc::new(
        map_texts(arguments, |a, b| edit_distance(a, b) as i64).collect::<Int64Array>(),
    ))
}

/// A quick lower bound: each letter that one text has and the other lacks takes an edit.
fn differs_in_letters(a: &str, b: &str, edits: usize) -> bool {
    let [a, b] = [a, b].map(|text| {
        text.bytes().fold(0u64, |letters, byte| {
            letters | u64::from(byte.is_ascii()) << (byte % 64)
        })
    });
    (a & !b).count_ones().max((b & !a).count_ones()) as usize > edits
}

pub(super) fn within(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    let edits = usize::try_from(arguments[2].as_primitive::<Int64Type>().value(0));
    let is_within = |a: &str, b: &str| {
        let Ok(edits) = edits else { return false };
        let cutoff = levenshtein::Args::default().score_cutoff(edits);
        if a == b {
            true
        } else if differs_in_letters(a, b, edits) {
            false
        } else if a.is_ascii() && b.is_ascii() {
            levenshtein::distance_with_args(a.bytes(), b.bytes(), &cutoff).is_some()
        } else {
            levenshtein::distance_with_args(a.chars(), b.chars(), &cutoff).is_some()
        }
    };
    Ok(Arc::new(
        map_texts(arguments, is_within).collect::<BooleanArray>(),
    ))
}

/// For each of the `texts`, a list of signatures that keep two segments.
pub(crate) fn edit_signatures(texts: &ArrayRef, edits: usize, is_probe: bool) -> Result<ArrayRef> {
    signatures(&[
        Arc::clone(texts),
        Arc::new(Int64Array::from(vec![edits as i64])),
        Arc::new(Int64Array::from(vec![2])),
        Arc::new(BooleanArray::from(vec![is_probe])),
    ])
}

pub(super) fn signatures(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    let texts = arguments[0].as_string_view();
    let probe = arguments[3].as_boolean().value(0);
    let [edits, kept] = [1, 2].map(|at| arguments[at].as_primitive::<Int64Type>().value(0));
    if !(0..=MOST_EDITS).contains(&edits)
        || !(1..=MOST_KEPT).contains(&kept)
        || kept > 1 && edits > MOST_KEPT
    {
        return exec_err!("there are no signatures for {edits} edits and {kept} segments");
    }
    let (mut recipes, mut chars, mut hashes) = (HashMap::new(), Vec::new(), Vec::new());
    signature_lists(arguments, |row, signatures| {
        chars.clear();
        chars.extend(texts.value(row).chars());
        let shape = Shape {
            length: chars.len() as i64,
            edits,
            kept,
            probe,
        };
        let recipe: &Recipe = recipes.entry(shape).or_insert_with(|| shape.recipe());
        hashes.clear();
        hashes.extend(recipe.pieces.iter().map(|&(start, end)| {
            chars[start..end].iter().fold(0u64, |hash, &c| {
                hash.wrapping_mul(0x100_0000_01b3).wrapping_add(c as u64)
            })
        }));
        let combined = recipe.seeds.iter().zip(recipe.parts.chunks(kept as usize));
        signatures.extend(combined.map(|(&seed, parts)| {
            parts.iter().fold(seed, |hash, &at| mix(hash, hashes[at])) as i64
        }));
    })
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Shape {
    length: i64,
    edits: i64,
    kept: i64,
    probe: bool,
}

/// The signatures of every text of one length: each is a seed and `kept` of the pieces.
#[derive(Default)]
struct Recipe {
    /// Ranges of characters. Each is hashed once, however many signatures use it.
    pieces: Vec<(usize, usize)>,
    seeds: Vec<u64>,
    /// For each seed in turn, `kept` positions in `pieces`.
    parts: Vec<usize>,
}

impl Recipe {
    fn add(&mut self, seed: u64, pieces: Vec<(usize, usize)>) {
        self.seeds.push(seed);
        for piece in pieces {
            let known = self.pieces.iter().position(|known| *known == piece);
            self.parts.push(known.unwrap_or(self.pieces.len()));
            if known.is_none() {
                self.pieces.push(piece);
            }
        }
    }
}

impl Shape {
    fn segments(self) -> i64 {
        self.edits + self.kept
    }

    fn recipe(self) -> Recipe {
        let mut recipe = Recipe::default();
        // A probe allows for the indexed text to be longer or shorter, and for its segments to have moved.
        let slack = if self.probe { self.edits } else { 0 };
        for indexed in (self.length - slack).max(0)..=self.length + slack {
            for choice in (0..self.segments()).combinations(self.kept as usize) {
                let of_length = mix(0, indexed as u64);
                let seed = choice
                    .iter()
                    .fold(of_length, |hash, &segment| mix(hash, segment as u64));
                let each_shift = choice.iter().map(|_| -slack..=slack);
                for shifts in each_shift.multi_cartesian_product() {
                    let is_possible = !self.probe || self.reaches(indexed, &choice, &shifts);
                    if is_possible && let Some(pieces) = self.pieces(indexed, &choice, &shifts) {
                        recipe.add(seed, pieces);
                    }
                }
            }
        }
        recipe
    }

    /// Where the chosen segments of a text of length `indexed` lie after their shifts, if that is inside this text.
    fn pieces(self, indexed: i64, choice: &[i64], shifts: &[i64]) -> Option<Vec<(usize, usize)>> {
        let start_of = |segment: i64| segment * indexed / self.segments();
        let piece = |(&segment, &shift): (&i64, &i64)| {
            let (start, end) = (start_of(segment) + shift, start_of(segment + 1) + shift);
            (start >= 0 && end <= self.length).then_some((start as usize, end as usize))
        };
        choice.iter().zip(shifts).map(piece).collect()
    }

    /// Whether the edits can turn a text of length `indexed` into one of this length, such that `choice` are the
    /// first segments to stay whole and move by `shifts`. Every segment skipped before them has taken an edit.
    fn reaches(self, indexed: i64, choice: &[i64], shifts: &[i64]) -> bool {
        let (mut next, mut shifted, mut cost) = (0, 0, 0);
        for (&segment, &shift) in choice.iter().zip(shifts) {
            if segment == next && shift != shifted {
                return false;
            }
            cost += (segment - next).max((shift - shifted).abs());
            (next, shifted) = (segment + 1, shift);
        }
        let rest = (self.length - indexed - shifted).abs();
        cost + rest <= self.edits && (rest == 0 || next < self.segments())
    }
}
