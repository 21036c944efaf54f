//! Properties that take one of a few values.
//!
//! A set is closed if a clear gap parts its values from the rest. Where frequencies just tail off, there are more
//! values to come. One of the `slips` is left out, however often it was made.

use std::cmp::Reverse;

use foldhash::{HashMap, HashSet};
use itertools::Itertools;

use super::demand::{Demand, Test};
use super::slips::is_slip;
use super::{Part, required};
use crate::discover::candidate::Candidate;
use crate::discover::data::{ABSENT, Role, Sort};
use crate::discover::frame::{Frame, Property, Term};
use crate::discover::options::RuleKind;
use crate::discover::search::Search;
use crate::discover::{minority, names};

pub(super) const MOST_TEXTS: usize = 30;
pub(super) const MOST_INTEGERS: usize = 12;
const LONGEST_VALUE: usize = 80;
/// The rarest allowed value is so many times as frequent as any other that is no slip.
const GAP: usize = 4;
/// So many different misspellings are slips of the hand, and no other value that was meant.
const LEAST_SLIPS: usize = 3;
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
    let (mut least_frequent, mut most_of_others, mut slips) = (present, 0, 0);
    for &value in tallies.iter().take(2 * most + 1) {
        let is_slip = is_slip(property, value, is_frequent(value.count), &allowed);
        if is_frequent(value.count) && !is_slip {
            least_frequent = value.count;
            allowed.push(value);
        } else if is_real_minority(frame, property, part, value, is_slip) {
            allowed.push(value);
        } else if is_slip {
            slips += 1;
        } else {
            most_of_others = most_of_others.max(value.count);
        }
    }
    let exceptions = present - allowed.iter().map(|value| value.count).sum::<usize>();
    let is_closed = (1..=most).contains(&allowed.len())
        && least_frequent >= GAP * most_of_others
        && search.accepts(present, exceptions);
    // A number that is mostly the same, and otherwise anything, has a default and no set of values.
    let has_default =
        property.column.sort == Sort::Integer && allowed.len() == 1 && tallies.len() > most;
    if !is_closed || has_default || !allowed.iter().all(|&value| is_printable(property, value)) {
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
        has_scattered_slips: property.column.sort == Sort::Text
            && slips >= LEAST_SLIPS
            && most_of_others <= 1,
    };
    Some(Demand {
        words,
        ..Demand::new(RuleKind::Values, test, requirement, title)
    })
}

/// Whether something else sets the bearers of a rare value apart.
fn is_real_minority(
    frame: &Frame,
    property: Property,
    part: &Part,
    value: Tally,
    is_slip: bool,
) -> bool {
    if value.count < minority::LEAST_ALIKE {
        return false;
    }
    let rows = part.rows.iter().copied();
    let bearers = rows
        .filter(|&row| property.code(row) == value.code)
        .collect_vec();
    // A property that is worked out from this one repeats its slips, and cannot have more values.
    let can_vouch =
        |other: &Property| !is_slip || other.column.counts.len() > property.column.counts.len();
    let others = frame.paired_properties().filter(can_vouch);
    let others = others.filter(|other| *other != property && !other.column.is_nearly_unique());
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
        has_scattered_slips: true,
    } = demand.test
        && codes.len() == 1
    {
        candidate.kind = RuleKind::Dependency;
        candidate.description =
            format!("All {} have the same {}", frame.plural(), property.words());
        candidate.statement = frame.dependency(&[], Term::Property(property));
        candidate.title = format!("{} {} is the same in all", frame.label(), property.words());
    }
}
