//! The Jaro-Winkler distance, and a quick bound that rules most pairs out.
//!
//! With `m` matching characters in texts of lengths `a` and `b`, Jaro's similarity is at most `(m/a + m/b + 1) / 3`.
//! A character that one text has more often than the other cannot match, and that limits `m`. Winkler's bonus for a
//! common prefix then takes a tenth off the distance for each of up to four characters.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Float64Array, StringViewArray};
use datafusion::arrow::datatypes::Float64Type;
use rapidfuzz::distance::jaro_winkler::{BatchComparator, similarity};

use super::map_texts;
use crate::common::diagnostic::Result;

/// More than rounding can put between the bound and the distance.
const MARGIN: f64 = 1e-9;

pub(crate) fn jaro_winkler_distance(a: &str, b: &str) -> f64 {
    if a.is_ascii() && b.is_ascii() {
        1.0 - similarity(a.bytes(), b.bytes())
    } else {
        1.0 - similarity(a.chars(), b.chars())
    }
}

pub(super) fn distances(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    let distances: Float64Array = match beside_one_text(arguments) {
        Some((one, others)) => {
            let one = BatchComparator::new(one.chars());
            let distance = |other: &str| 1.0 - one.similarity(other.chars());
            others.iter().map(|other| other.map(distance)).collect()
        }
        None => map_texts(arguments, jaro_winkler_distance).collect(),
    };
    Ok(Arc::new(distances))
}

/// The distance where it may be within the limit, and infinity where it cannot be.
pub(super) fn distances_up_to(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    let limit = arguments[2].as_primitive::<Float64Type>().value(0) + MARGIN;
    let distance = |a: &Letters, b: &str| {
        if a.least_distance(&Letters::of(b)) > limit {
            f64::INFINITY
        } else {
            jaro_winkler_distance(a.text, b)
        }
    };
    let distances: Float64Array = match beside_one_text(arguments) {
        Some((one, others)) => {
            let one = Letters::of(one);
            let others = others.iter();
            others.map(|other| Some(distance(&one, other?))).collect()
        }
        None => map_texts(arguments, |a, b| distance(&Letters::of(a), b)).collect(),
    };
    Ok(Arc::new(distances))
}

/// If one argument is the same text in every row, as in a cross product: that text, and the other argument.
fn beside_one_text(arguments: &[ArrayRef]) -> Option<(&str, &StringViewArray)> {
    [[0, 1], [1, 0]].into_iter().find_map(|sides| {
        let [one, others] = sides.map(|at| arguments[at].as_string_view());
        let first = one.views().first()?;
        let is_one_text = one.null_count() == 0 && one.views().iter().all(|view| view == first);
        is_one_text.then(|| (one.value(0), others))
    })
}

/// Which characters a text has. Those that are equal modulo 64 count as one, which only weakens the bound.
struct Letters<'t> {
    text: &'t str,
    length: u32,
    once: u64,
    twice: u64,
}

impl<'t> Letters<'t> {
    fn of(text: &'t str) -> Self {
        let (mut length, mut once, mut twice) = (0, 0u64, 0u64);
        for character in text.chars() {
            let bit = 1 << (character as u32 % 64);
            twice |= once & bit;
            once |= bit;
            length += 1;
        }
        Self {
            text,
            length,
            once,
            twice,
        }
    }

    fn most_matches_in(&self, other: &Self) -> u32 {
        let lacking = (self.once & !other.once).count_ones();
        self.length - lacking - (self.twice & !other.twice).count_ones()
    }

    fn least_distance(&self, other: &Self) -> f64 {
        if self.length == 0 || other.length == 0 {
            return 0.0;
        }
        let matches = f64::from(self.most_matches_in(other).min(other.most_matches_in(self)));
        let (a, b) = (f64::from(self.length), f64::from(other.length));
        let jaro = (2.0 - matches * (a + b) / (a * b)) / 3.0;
        // A common prefix has at least as many bytes as characters.
        let starts = self.text.bytes().zip(other.text.bytes()).take(4);
        let prefix = starts.take_while(|(a, b)| a == b).count();
        jaro * (1.0 - 0.1 * prefix as f64)
    }
}
