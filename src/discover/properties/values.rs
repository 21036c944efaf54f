//! Properties that take one of a few values.
//!
//! A set is closed if a clear gap parts its values from the rest. Where frequencies just tail off, there are more
//! values to come. A rare value that is spelt almost like a common one is an error, however often it was made.

use std::cmp::Reverse;

use foldhash::{HashMap, HashSet};
use itertools::Itertools;

use super::demand::{Demand, Test};
use super::{Part, required};
use crate::discover::candidate::Candidate;
use crate::discover::data::{ABSENT, Role, Sort};
use crate::discover::frame::{Frame, Property, Term};
use crate::discover::options::RuleKind;
use crate::discover::search::Search;
use crate::discover::{minority, names};
use crate::distance::edit_distance;

pub(super) const MOST_TEXTS: usize = 30;
pub(super) const MOST_INTEGERS: usize = 12;
const LONGEST_VALUE: usize = 80;
/// The rarest allowed value is so many times as frequent as any other that is no misspelling.
const GAP: usize = 4;
/// How many values a sentence lists.
const MOST_IN_WORDS: usize = 6;

/// A value, and how often it occurs.
#[derive(Clone, Copy)]
pub(super) struct Tally {
    pub code: u32,
    pub count: usize,
    /// One row that has it.
    pub row: u32,
}

/// The most frequent first.
pub(super) fn tallies(property: Property, rows: &[u32]) -> Vec<Tally> {
    let mut by_code: HashMap<u32, Tally> = HashMap::default();
    for &row in rows {
        let code = property.code(row);
        let first = Tally {
            code,
            count: 0,
            row,
        };
        by_code.entry(code).or_insert(first).count += 1;
    }
    by_code.remove(&ABSENT);
    let all = by_code.into_values();
    all.sorted_by_key(|tally| (Reverse(tally.count), tally.code))
        .collect()
}

/// `n.p = 1` or `n.p IN (1, 2)`, and the same in words.
pub(super) fn one_of(property: Property, values: &[Tally]) -> (String, String) {
    let literals = values
        .iter()
        .map(|value| property.column.literal(value.row));
    let by_size = |literal: &String| (literal.parse::<i128>().ok(), literal.clone());
    let literals = literals.sorted_by_cached_key(by_size).collect_vec();
    let sql = match &literals[..] {
        [only] => format!("{} = {only}", property.sql()),
        several => format!("{} IN ({})", property.sql(), several.join(", ")),
    };
    let words = match literals.len() <= MOST_IN_WORDS {
        true => names::listed(&literals, "or"),
        false => format!("one of {} values", literals.len()),
    };
    (sql, format!("{} is {words}", property.words()))
}

/// Whether a script can spell the value on one short line.
pub(super) fn is_printable(property: Property, value: Tally) -> bool {
    property.column.sort != Sort::Text || {
        let text = property.text(value.row);
        text.len() <= LONGEST_VALUE && !text.contains(char::is_control)
    }
}

pub(super) fn propose<'f>(
    frame: &'f Frame,
    property: Property<'f>,
    part: &Part,
    search: &Search,
) -> Option<Demand<'f>> {
    let most = match (property.column.sort, property.column.role) {
        (_, Role::Key) => return None,
        (Sort::Text, _) => MOST_TEXTS,
        (Sort::Integer, _) => MOST_INTEGERS,
        (Sort::Boolean, _) if part.rows.len() < frame.len => 1,
        _ => return None,
    };
    let sampled: HashSet<u32> = part.sample.iter().map(|&row| property.code(row)).collect();
    if !search.may_accept(part.sample.len(), sampled.len().saturating_sub(most + 1)) {
        return None;
    }

    let tallies = tallies(property, &part.rows);
    let present: usize = tallies.iter().map(|tally| tally.count).sum();
    let is_frequent = |count: usize| {
        (count >= 5 && count * 100 >= present) || (count >= 3 && count * 10 >= present)
    };
    let mut allowed: Vec<Tally> = Vec::new();
    let (mut least_frequent, mut most_of_others, mut has_misspellings) = (present, 0, false);
    for &value in tallies.iter().take(2 * most + 1) {
        let is_misspelt = allowed
            .iter()
            .any(|&common| is_misspelling(property, value, common));
        if is_frequent(value.count) && !is_misspelt {
            least_frequent = value.count;
            allowed.push(value);
        } else if value.count >= 5 && is_real_minority(frame, property, part, value) {
            allowed.push(value);
        } else if is_misspelt {
            has_misspellings = true;
        } else {
            most_of_others = most_of_others.max(value.count);
        }
    }
    let exceptions = present - allowed.iter().map(|value| value.count).sum::<usize>();
    let is_closed = (1..=most).contains(&allowed.len())
        && least_frequent >= GAP * most_of_others
        && search.accepts(present, exceptions);
    if !is_closed || !allowed.iter().all(|&value| is_printable(property, value)) {
        return None;
    }

    let (requirement, words) = one_of(property, &allowed);
    let title = match allowed.len() {
        1 => words.clone(),
        _ => format!("{} is a known value", property.words()),
    };
    let test = Test::OneOf {
        property,
        codes: allowed.iter().map(|value| value.code).collect(),
        has_misspellings,
    };
    Some(Demand {
        words,
        ..Demand::new(RuleKind::Values, test, requirement, title)
    })
}

/// Whether `rare` looks like a slip in writing `common`.
pub(super) fn is_misspelling(property: Property, rare: Tally, common: Tally) -> bool {
    if property.column.sort != Sort::Text || !is_printable(property, rare) {
        return false;
    }
    let [slip, word] = [rare, common].map(|value| property.text(value.row).trim().to_lowercase());
    if slip == word {
        return rare.count * GAP <= common.count;
    }
    // `level 1` and `level 2` are both meant.
    let [slip_letters, letters] =
        [&slip, &word].map(|text| text.replace(|c: char| c.is_ascii_digit(), "0"));
    let is_near =
        word.starts_with(&slip) || 2 * edit_distance(&slip, &word) <= word.chars().count();
    let rarity = if word.chars().count() <= 2 { 40 } else { 15 };
    is_near && slip_letters != letters && rare.count * rarity <= common.count
}

fn is_real_minority(frame: &Frame, property: Property, part: &Part, value: Tally) -> bool {
    let rows = part.rows.iter().copied();
    let bearers = rows.filter(|&row| property.code(row) == value.code);
    let others = frame.paired_properties();
    let others = others.filter(|other| *other != property && !other.column.is_nearly_unique());
    let bearers = bearers.collect_vec();
    minority::is_explained(frame, &bearers, others) || are_set_apart_by_edges(frame, &bearers)
}

/// Whether the `rows` are most of the nodes that lack some edge, as continents are the places that lie in no other.
fn are_set_apart_by_edges(frame: &Frame, rows: &[u32]) -> bool {
    let Some(label) = frame.node_label() else {
        return false;
    };
    required::steps_from(frame).into_iter().any(|step| {
        let lacks = |&row: &u32| step.lists().of(label.node_at(row)).is_empty();
        rows.iter().all(lacks) && frame.len - label.lists(step.lists()).count() <= 2 * rows.len()
    })
}

/// A chase never overwrites a value with a constant. It does mend a misspelling if the rule is that all agree.
pub(super) fn state_constant_as_agreement(
    frame: &Frame,
    demand: &Demand,
    candidate: &mut Candidate,
) {
    if let Test::OneOf {
        property,
        ref codes,
        has_misspellings: true,
    } = demand.test
        && codes.len() == 1
    {
        candidate.statement = frame.dependency(&[], Term::Property(property));
        candidate.title = format!("{} {} is the same in all", frame.label(), property.words());
    }
}
