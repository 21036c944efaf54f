//! Tells what a file of two or three columns without a header holds: triples, or an edge list.

use std::borrow::Cow;
use std::collections::HashSet;

use super::head::{HEAD_ROWS, is_number};
use super::records::{Field, Records, Row};
use super::{ExportOptions, parse};

const DELIMITERS: [u8; 5] = [b'\t', b',', b';', b'|', b' '];
/// So many rows are looked at.
const MOST_ROWS: usize = 100_000;
/// Fewer triples may all have different predicates by chance.
const LEAST_FOR_REPEATS: usize = 20;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Shape {
    Triples,
    /// Neither do its predicates repeat, nor are its objects subjects too. Only other files of triples speak for it.
    DoubtfulTriples,
    /// The third column has numbers, so they may be subject, predicate and object, or two ends and a weight.
    TriplesOrWeights,
    /// The object seems to come second, and the predicate last.
    TriplesInAnotherOrder,
    EdgeList,
}

fn readers<'a>(text: &'a str, options: &ExportOptions) -> impl Iterator<Item = Records<'a>> {
    let delimiters = options
        .delimiter
        .map_or(DELIMITERS.to_vec(), |only| vec![only]);
    let readers = delimiters.into_iter();
    readers.map(move |delimiter| Records::new(text, delimiter, options))
}

/// The reader for a file most of whose first rows have three fields.
pub(super) fn find_triples<'a>(text: &'a str, options: &ExportOptions) -> Option<Records<'a>> {
    let share_of_triples = |records: &Records| {
        let rows = records.clone().head(HEAD_ROWS);
        let triples = rows.iter().filter(|row| row.fields.len() == 3);
        triples.count() as f64 / rows.len() as f64
    };
    readers(text, options).find(|records| share_of_triples(records) > 0.6)
}

/// The reader for a file whose rows, after its comments, all have two fields, or all the same few more. And how many.
pub(super) fn find_edges<'a>(
    text: &'a str,
    options: &ExportOptions,
) -> Option<(Records<'a>, usize)> {
    let of_width = |width: usize| {
        let found = readers(text, options).find(|records| {
            let rows = without_comments(records.clone(), 10 * HEAD_ROWS);
            !rows.is_empty() && rows.iter().all(|row| row.fields.len() == width)
        });
        Some((found?, width))
    };
    (2..=4).find_map(of_width)
}

pub(super) fn is_comment(fields: &[Field]) -> bool {
    fields[0].text.starts_with(['#', '%'])
}

fn without_comments(records: Records<'_>, count: usize) -> Vec<Row<'_>> {
    let mut rows = records.head(count);
    rows.retain(|row| !is_comment(&row.fields));
    rows
}

/// The different values of a column.
fn values<'a>(rows: &'a [Row], column: usize) -> HashSet<&'a Cow<'a, str>> {
    let fields = rows.iter().filter_map(|row| row.fields.get(column));
    fields.map(|field| &field.text).collect()
}

pub(super) fn shape(
    text: &str,
    has_telling_header: bool,
    options: &ExportOptions,
) -> Option<Shape> {
    if !has_telling_header && is_edge_list(text, options) {
        return Some(Shape::EdgeList);
    }
    let records = find_triples(text, options)?;
    let has_tabs = records.delimiter == b'\t';
    let rows = records.head(MOST_ROWS);
    let has_numbers = |at: usize| {
        rows.iter()
            .all(|row| row.fields.get(at).is_some_and(is_number))
    };
    let [first, second, third] = [0, 1, 2].map(|column| values(&rows, column));
    if has_numbers(2) && (has_numbers(1) || second.len() > third.len()) {
        return Some(Shape::TriplesOrWeights);
    }
    // The words of a header would not come again further down.
    let (first_row, others) = rows.split_first()?;
    let is_in_first_row =
        |field: &Field| first_row.fields.iter().any(|word| word.text == field.text);
    let recurs = others
        .iter()
        .flat_map(|row| &row.fields)
        .any(is_in_first_row);
    if !(recurs || others.len() < 3 && has_tabs) {
        return None;
    }
    if !first.is_disjoint(&second) && first.is_disjoint(&third) && third.len() <= second.len() {
        return Some(Shape::TriplesInAnotherOrder);
    }
    let predicates_repeat = rows.len() < LEAST_FOR_REPEATS || 5 * second.len() <= 4 * rows.len();
    match predicates_repeat || !first.is_disjoint(&third) {
        true => Some(Shape::Triples),
        false => Some(Shape::DoubtfulTriples),
    }
}

fn is_integer(field: &Field) -> bool {
    field.text.trim().parse::<i64>().is_ok()
}

/// Whether its first two columns share values, its first row is like the others, and any third column holds weights.
fn is_edge_list(text: &str, options: &ExportOptions) -> bool {
    let Some((records, width)) = find_edges(text, options) else {
        return false;
    };
    let rows = without_comments(records, MOST_ROWS);
    let (sources, targets) = (values(&rows, 0), values(&rows, 1));
    let is_like_others = |field: &Field| {
        let mut others = rows[1..].iter().flat_map(|row| row.fields.iter().take(2));
        is_number(field) || others.any(|other| other.text == field.text)
    };
    if sources.is_disjoint(&targets) || !rows[0].fields[..2].iter().any(is_like_others) {
        return false;
    }
    if width == 2 {
        return true;
    }
    // Files of triples have no comments.
    let is_commented = text.starts_with(['#', '%']);
    let may_be_triples =
        width == 3 && !is_commented && rows.iter().flat_map(|row| &row.fields).all(is_integer);
    let mut weights = rows.iter().flat_map(|row| row.fields.iter().skip(2));
    let is_weight = |field: &Field| is_number(field) || parse::is_missing(field.text.trim());
    weights.clone().any(is_number) && weights.all(is_weight) && !may_be_triples
}
