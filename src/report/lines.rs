//! A group, a faulty row or a suspect, as a line of text.

use itertools::Itertools;

use super::sample::{ABSENT, shortened};
use crate::check::{Captions, FaultRow, Group, Named, Part, Problem, Suspect, Value};
use crate::common::name::quote_text;
use crate::common::wording::{counted, grouped, printable};

/// So many members of a group are named on a line, and so many odd values.
const MOST_NAMED: usize = 3;

/// As in `Person 17 "Ann"`. It has no caption if that is among the values that are `told` anyway.
fn element<'v>(
    element: &Named,
    captions: &Captions,
    mut told: impl Iterator<Item = &'v Value>,
) -> String {
    let caption = captions.get(&element.table, &element.key);
    let news = caption.filter(|(name, text)| {
        !told.any(|value| value.name == *name && value.text.as_ref() == Some(text))
    });
    with_caption(element, news.map(|(_, text)| text))
}

fn with_caption(element: &Named, caption: Option<&String>) -> String {
    let caption = caption.map_or(String::new(), |text| format!(" \"{}\"", shortened(text)));
    format!(
        "{} {}{caption}",
        printable(&element.kind),
        shortened(&element.key)
    )
}

fn value(value: &Value) -> String {
    match &value.text {
        None => ABSENT.into(),
        Some(text) if value.is_text => quote_text(&shortened(text)),
        Some(text) => shortened(text),
    }
}

fn in_parentheses(items: impl Iterator<Item = String>) -> String {
    match &items.collect_vec()[..] {
        [only] => only.clone(),
        several => format!("({})", several.join(", ")),
    }
}

/// As in `34 airports`, where that is what the members of `parts` are.
fn counted_members(count: u64, parts: &[Part]) -> String {
    let kinds = parts
        .iter()
        .flat_map(|part| &part.members)
        .map(|member| &member.kind);
    let one = printable(kinds.dedup().exactly_one().map_or("element", |kind| kind));
    let follows_consonant = |stem: &&str| !stem.ends_with(['a', 'e', 'o', 'u']);
    let many = match one.strip_suffix('y').filter(follows_consonant) {
        Some(stem) => format!("{stem}ies"),
        None if ["ss", "x", "ch", "sh"].iter().any(|end| one.ends_with(end)) => format!("{one}es"),
        None if one.ends_with(['s', 'S']) || one.chars().count() < 3 => one.clone(),
        None => format!("{one}s"),
    };
    counted(count, &one, &many)
}

fn members(group: &Group, part: &Part, captions: &Captions) -> String {
    let named = part.members.iter().take(MOST_NAMED);
    let named = named
        .map(|member| element(member, captions, group.shared.iter().chain(&part.values)))
        .collect_vec();
    match part.size - named.len() as u64 {
        0 => named.join(", "),
        more => format!("{} and {} more", named.join(", "), grouped(more)),
    }
}

/// What the members of `group` have in common, as in `icao 'none'`.
pub(super) fn shared(group: &Group, captions: &Captions) -> String {
    let elements = group
        .shared_elements
        .iter()
        .map(|one| element(one, captions, std::iter::empty()));
    let values = group.shared.iter().map(|one| {
        let like = if one.is_example { " as in" } else { "" };
        format!("{}{like} {}", printable(&one.name), value(one))
    });
    elements.chain(values).join(", ")
}

/// The members of a key's group. Or the usual value of a dependency's, and then the odd ones.
pub(super) fn disagreement(group: &Group, captions: &Captions) -> String {
    let (first, others) = group.parts.split_first().expect("a group has a member");
    if first.values.is_empty() {
        let count = counted_members(group.size, &group.parts);
        return format!("{count}: {}", members(group, first, captions));
    }
    let values = |part: &Part| in_parentheses(part.values.iter().map(value));
    let names = in_parentheses(first.values.iter().map(|one| printable(&one.name)));
    let has_usual = others
        .first()
        .is_some_and(|second| first.size > second.size);
    let odd = if has_usual { others } else { &group.parts[..] };
    let odd = &odd[..odd.len().min(MOST_NAMED)];
    let described = odd
        .iter()
        .map(|part| format!("{} in {}", values(part), members(group, part, captions)));
    let mut text = described.collect_vec().join("; ");
    let mut told: u64 = odd.iter().map(|part| part.size).sum();
    if has_usual {
        let usual = counted_members(first.size, &group.parts);
        let joined = match (first.joined, first.members.first()) {
            (0, _) | (_, None) => String::new(),
            (count, Some(member)) => {
                let member = element(member, captions, std::iter::empty());
                format!(" ({} new, as {member})", grouped(count))
            }
        };
        text = format!("{} in {usual}{joined}, but {text}", values(first));
        told += first.size;
    }
    if told < group.size {
        text += &format!("; other values in {} more", grouped(group.size - told));
    }
    format!("{names} is {text}")
}

pub(super) fn fault_row(problem: Problem, row: &FaultRow) -> String {
    let text = |text: &Option<String>| text.as_deref().map_or("null".into(), shortened);
    let (key, ends) = (
        text(&row.key),
        format!("{} -> {}", text(&row.source), text(&row.destination)),
    );
    let has_ends = row.source.is_some() || row.destination.is_some();
    // An edge without a key has its ends for one.
    let [source, destination] =
        [&row.source, &row.destination].map(|end| end.as_deref().unwrap_or("null"));
    let is_keyless = row.key == Some(format!("{source} -> {destination}"));
    let edge = if has_ends && !is_keyless {
        format!("{key}: {ends}")
    } else {
        key.clone()
    };
    match (problem, row.missing_end.as_deref()) {
        (Problem::DuplicateKey, _) if row.rows > 1 => {
            format!("key {key}, in {} rows", grouped(row.rows))
        }
        (Problem::DuplicateKey, _) => format!("key {key}, in another file too"),
        (Problem::RepeatedEdge, _) => format!("{key}, in {} rows", grouped(row.rows + 1)),
        (Problem::NullKey, _) if row.contents.is_some() => text(&row.contents),
        (_, Some("both")) => format!("{edge}, and neither is a node"),
        (_, Some("source")) => format!("{edge}, whose source {} is no node", text(&row.source)),
        (_, Some(_)) => format!(
            "{edge}, whose destination {} is no node",
            text(&row.destination)
        ),
        (_, None) => edge,
    }
}

pub(super) fn suspect_name(suspect: &Suspect) -> String {
    with_caption(&suspect.element, suspect.name.as_ref())
}

pub(super) fn suspect_rules(suspect: &Suspect) -> String {
    let named = suspect
        .rules
        .iter()
        .take(MOST_NAMED)
        .map(|name| printable(name))
        .join(", ");
    match suspect.rules.len().saturating_sub(MOST_NAMED) {
        0 => named,
        more => format!("{named} and {more} more"),
    }
}
