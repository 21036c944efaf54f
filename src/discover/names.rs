//! Turns labels and properties into the names of rules, and reads what a property's name suggests.

use itertools::Itertools;

const LONGEST_NAME: usize = 80;
/// Last words of properties that name a thing, and do not measure it.
const IDENTIFIERS: [&str; 22] = [
    "id", "ids", "key", "code", "no", "nr", "num", "number", "uuid", "guid", "sku", "email",
    "mail", "url", "uri", "iri", "login", "username", "serial", "zip", "phone", "slug",
];

/// Words of properties that tell a time, even where they are stored as numbers.
const TIMES: [&str; 14] = [
    "at",
    "birthday",
    "born",
    "created",
    "date",
    "day",
    "epoch",
    "modified",
    "since",
    "time",
    "timestamp",
    "until",
    "updated",
    "year",
];

/// `isPartOf` and `IS_PART_OF` both give `is`, `part` and `of`.
fn words(text: &str) -> Vec<String> {
    let (mut words, mut previous) = (Vec::<String>::new(), ' ');
    for c in text.chars() {
        if c.is_alphanumeric() {
            let starts_a_word =
                !previous.is_alphanumeric() || (previous.is_lowercase() && c.is_uppercase());
            match words.last_mut().filter(|_| !starts_a_word) {
                Some(word) => word.extend(c.to_lowercase()),
                None => words.push(c.to_lowercase().collect()),
            }
        }
        previous = c;
    }
    words
}

/// The words of `phrase` in snake case. `has hasTag` gives `has_tag`.
pub(super) fn rule_name(phrase: &str) -> String {
    let name = words(phrase)
        .iter()
        .dedup_by(|a, b| a == b && *a == "has")
        .join("_");
    let cut: String = name.chars().take(LONGEST_NAME).collect();
    cut.trim_end_matches('_').to_string()
}

pub(super) fn suggests_identifier(property: &str) -> bool {
    let last = words(property).pop();
    last.is_some_and(|word| IDENTIFIERS.contains(&word.as_str()))
}

pub(super) fn suggests_time(property: &str) -> bool {
    words(property)
        .iter()
        .any(|word| TIMES.contains(&word.as_str()))
}

/// How far from zero a latitude or a longitude can be.
pub(super) fn most_degrees(property: &str) -> Option<f64> {
    match words(property).pop()?.as_str() {
        "lat" | "latitude" => Some(90.0),
        "lon" | "lng" | "longitude" => Some(180.0),
        _ => None,
    }
}

/// `a`, `a and b` or `a, b and c`, with another word for `and` if wanted.
pub(super) fn listed(items: &[impl AsRef<str>], conjunction: &str) -> String {
    let items = items.iter().map(AsRef::as_ref).collect_vec();
    match items.split_last() {
        Some((last, others)) if !others.is_empty() => {
            format!("{} {conjunction} {last}", others.join(", "))
        }
        _ => items.concat(),
    }
}
