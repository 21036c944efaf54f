//! Tells a value that was written by mistake from one that is just less common.

use super::values::{Tally, is_printable};
use crate::discover::data::Sort;
use crate::discover::frame::Property;
use crate::distance::edit_distance;

/// What people write for a value that they lack.
const PLACEHOLDERS: [&str; 8] = ["", "-", "?", "n/a", "#n/a", "nan", "null", "undefined"];
/// A word is so many times as frequent as another case of it, at least.
const RARITY_OF_OTHER_CASE: usize = 4;
/// And so many times as frequent as a misspelling of it.
const RARITY_OF_MISSPELLING: usize = 15;
/// Codes of two letters are all close to each other, so there it takes more.
const RARITY_AMONG_SHORT_CODES: usize = 40;
/// A number such as -999 lies so many times as far from zero as any usual one.
const OUTLIER: f64 = 20.0;

/// Whether a `value` is an error, beside the more `usual` ones. If it `is_frequent`, only the plainest signs count.
pub(super) fn is_slip(
    property: Property,
    value: Tally,
    is_frequent: bool,
    usual: &[Tally],
) -> bool {
    let is_minor =
        value.count * RARITY_OF_MISSPELLING <= usual.iter().map(|other| other.count).sum();
    if property.column.sort == Sort::Text {
        let is_placeholder = PLACEHOLDERS.contains(&tidied(property, value).as_str());
        let misspells = |&word: &Tally| is_misspelling(property, value, is_frequent, word);
        return (is_minor && is_placeholder) || usual.iter().any(misspells);
    }
    let size = |value: &Tally| property.number(value.row).abs();
    is_minor
        && property.column.is_measure()
        && size(&value) > OUTLIER * usual.iter().map(size).fold(1.0, f64::max)
}

fn tidied(property: Property, value: Tally) -> String {
    property.text(value.row).trim().to_lowercase()
}

fn is_misspelling(property: Property, rare: Tally, is_frequent: bool, common: Tally) -> bool {
    if !is_printable(property, rare) {
        return false;
    }
    let [slip, word] = [rare, common].map(|value| tidied(property, value));
    if slip == word {
        return rare.count * RARITY_OF_OTHER_CASE <= common.count;
    }
    let (edits, length) = (edit_distance(&slip, &word), word.chars().count());
    let is_near = edits == 1 || (!is_frequent && (word.starts_with(&slip) || 2 * edits <= length));
    // `level 1` and `level 2` are both meant, and so are `active` and `inactive`.
    let without_digits = |text: &str| text.replace(|c: char| c.is_ascii_digit(), "0");
    let is_other_word = without_digits(&slip) == without_digits(&word)
        || (edits > 1 && (slip.ends_with(&word) || word.ends_with(&slip)));
    let rarity = if length <= 2 {
        RARITY_AMONG_SHORT_CODES
    } else {
        RARITY_OF_MISSPELLING
    };
    is_near && length > 1 && !is_other_word && rare.count * rarity <= common.count
}
