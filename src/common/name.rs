//! How a written name finds what it names: its exact spelling first, else the only one that differs in case alone.

use std::fmt;

use itertools::Itertools;

use crate::common::diagnostic::{Diagnostic, Span};

/// A name as the user wrote it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Name {
    pub text: String,
    pub span: Span,
}

impl Name {
    pub fn new(text: impl Into<String>) -> Self {
        Self {
            text: text.into(),
            span: Span::default(),
        }
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

/// Why a name found nothing.
pub(crate) struct Unresolved {
    /// Several names differ from it in case alone.
    pub ambiguous: bool,
    pub hint: String,
}

impl Unresolved {
    pub fn diagnostic(self, message: impl Into<String>) -> Diagnostic {
        Diagnostic::new(message).hint(self.hint)
    }
}

/// What `name` means among the `known` names. Unlike [`resolve`] it spends nothing on saying why there is none.
pub(crate) fn find<'a>(
    name: &str,
    known: impl Iterator<Item = &'a str> + Clone,
) -> Option<&'a str> {
    let exact = known.clone().find(|known| *known == name);
    exact.or_else(|| case_twins(name, known).exactly_one().ok())
}

/// Whether the two differ in no more than case.
pub(crate) fn are_alike(a: &str, b: &str) -> bool {
    if a.is_ascii() && b.is_ascii() {
        a.eq_ignore_ascii_case(b)
    } else {
        a.to_lowercase() == b.to_lowercase()
    }
}

fn case_twins<'a>(
    name: &str,
    known: impl Iterator<Item = &'a str>,
) -> impl Iterator<Item = &'a str> {
    known.filter(|known| are_alike(known, name)).unique()
}

pub(crate) fn resolve<'a>(
    name: &str,
    known: impl IntoIterator<Item = &'a str>,
) -> Result<&'a str, Unresolved> {
    let known: Vec<&str> = known.into_iter().collect();
    if let Some(found) = find(name, known.iter().copied()) {
        return Ok(found);
    }
    let twins = case_twins(name, known.iter().copied()).join("` and `");
    let ambiguous = !twins.is_empty();
    let hint = if ambiguous {
        format!("`{twins}` differ in case alone: write one of them exactly")
    } else {
        suggest(&name.to_lowercase(), &known)
    };
    Err(Unresolved { ambiguous, hint })
}

/// The groups of `names` that differ in case alone.
pub(crate) fn twin_groups<'a>(names: impl Iterator<Item = &'a str>) -> Vec<Vec<&'a str>> {
    let by_folded = names.unique().into_group_map_by(|name| name.to_lowercase());
    let groups = by_folded.into_values().filter(|group| group.len() > 1);
    groups.sorted().collect()
}

fn suggest(folded: &str, known: &[&str]) -> String {
    const LISTED: usize = 8;
    let distance = |known: &str| strsim::osa_distance(folded, &known.to_lowercase());
    let known: Vec<&str> = known
        .iter()
        .copied()
        .unique()
        .sorted_by_cached_key(|known| distance(known))
        .collect();
    match known.first() {
        None => "there are none".into(),
        Some(nearest) if distance(nearest) <= folded.len().div_ceil(3) => {
            format!("did you mean `{nearest}`?")
        }
        Some(_) => {
            let more = if known.len() > LISTED { ", ..." } else { "" };
            format!(
                "did you mean one of `{}`{more}?",
                known.iter().take(LISTED).join("`, `")
            )
        }
    }
}

/// Words that a rule or variable can bear only in quotes.
#[rustfmt::skip]
const RESERVED: &[&str] = &[
    "AND", "AS", "BETWEEN", "CASE", "ELSE", "END", "EXISTS", "FALSE", "FROM", "ILIKE", "IN", "IS", "LIKE", "NOT", "NULL",
    "OR", "SELECT", "THEN", "TRUE", "WHEN", "WHERE",
];

pub(crate) fn is_reserved(word: &str) -> bool {
    RESERVED
        .iter()
        .any(|reserved| reserved.eq_ignore_ascii_case(word))
}

/// `name` as a script spells it: in double quotes unless it is a plain word.
pub(crate) fn spell(name: &str) -> String {
    let plain = name.starts_with(|c: char| c.is_ascii_alphabetic())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    if plain && !is_reserved(name) {
        name.to_string()
    } else {
        quote_name(name)
    }
}

pub(crate) fn quote_name(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

pub(crate) fn quote_text(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

/// `wanted`, or the first of `wanted_2`, `wanted_3`, ... that is not `taken`.
pub(crate) fn fresh(wanted: &str, taken: impl Fn(&str) -> bool) -> String {
    let mut name = wanted.to_string();
    let mut number = 1;
    while taken(&name) {
        number += 1;
        name = format!("{wanted}_{number}");
    }
    name
}

/// `name` as part of a file name: anything but letters, digits, `_` and `-` is written as `%XX`.
pub(crate) fn file_stem(name: &str) -> String {
    let escape = |c: char| {
        c.to_string()
            .bytes()
            .map(|byte| format!("%{byte:02X}"))
            .collect()
    };
    name.chars()
        .map(|c| {
            if c.is_alphanumeric() || "_-".contains(c) {
                c.to_string()
            } else {
                escape(c)
            }
        })
        .collect()
}
