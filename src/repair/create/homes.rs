//! Picks the table that a new element goes into, and adds one where none fits.

use std::collections::{BTreeSet, HashMap};

use datafusion::arrow::array::new_empty_array;
use datafusion::arrow::datatypes::DataType;
use itertools::Itertools;

use super::keys::counted_column;
use crate::common::diagnostic::Result;
use crate::common::name;
use crate::repair::store::{Column, ENDS, End, ID, ROUND, Store, StoreTable};

/// Where new elements of one sort go.
#[derive(Clone)]
pub(super) struct Home {
    pub table: usize,
    /// The labels that they bear there, as the graph spells them.
    pub labels: BTreeSet<String>,
}

/// What decides the home of a new element.
#[derive(PartialEq, Eq, Hash)]
struct Sort {
    /// As the rule writes them.
    labels: BTreeSet<String>,
    /// For an edge, the tables at its ends.
    ends: Option<[usize; 2]>,
}

/// The homes that one round has picked.
#[derive(Default)]
pub(super) struct Homes {
    picked: HashMap<Sort, Home>,
}

impl Homes {
    /// `ends` has the tables at the ends of an edge, and is `None` for a node.
    pub fn find(
        &mut self,
        store: &mut Store,
        labels: &BTreeSet<String>,
        ends: Option<[usize; 2]>,
    ) -> Result<Home> {
        let labels = labels.clone();
        let sort = Sort { labels, ends };
        if let Some(home) = self.picked.get(&sort) {
            return Ok(home.clone());
        }
        let home = pick(store, &sort)?;
        self.picked.insert(sort, home.clone());
        Ok(home)
    }
}

/// A vertex table for a new node, or an edge table for a new edge.
struct Candidate<'a> {
    at: usize,
    table: &'a StoreTable,
    known_labels: BTreeSet<String>,
}

fn pick(store: &mut Store, sort: &Sort) -> Result<Home> {
    let (table, labels) = look_for_table(store, sort)?;
    let table = table.unwrap_or_else(|| add_table(store, &labels, sort.ends));
    Ok(Home { table, labels })
}

/// The table that a new node with `labels` goes into, unless one has to be added for it.
pub(super) fn existing_table(store: &Store, labels: &BTreeSet<String>) -> Result<Option<usize>> {
    let labels = labels.clone();
    let (table, _) = look_for_table(store, &Sort { labels, ends: None })?;
    Ok(table)
}

/// The table that fits, if there is one, and the labels that a new element bears.
fn look_for_table(store: &Store, sort: &Sort) -> Result<(Option<usize>, BTreeSet<String>)> {
    let mut candidates = Vec::new();
    for (at, table) in store.tables.iter().enumerate() {
        if table.holds_edges() == sort.ends.is_some() {
            candidates.push(Candidate {
                at,
                table,
                known_labels: table.known_labels()?,
            });
        }
    }
    let mut labels = as_spelled_in(&candidates, &sort.labels);
    candidates.retain(|candidate| can_take_row(candidate.table, sort.ends));
    let best = best_candidate(&candidates, &labels);
    if let Some(best) = best {
        labels.extend(best.table.labels.iter().cloned());
    }
    Ok((best.map(|best| best.at), labels))
}

fn as_spelled_in(candidates: &[Candidate], written: &BTreeSet<String>) -> BTreeSet<String> {
    let known = candidates.iter().flat_map(|table| &table.known_labels);
    let known = known.map(String::as_str);
    let spelling = |label: &String| {
        let resolved = name::resolve(label, known.clone());
        resolved.unwrap_or(label).to_string()
    };
    written.iter().map(spelling).collect()
}

/// Whether a new row can be given a key there, and an edge its ends.
fn can_take_row(table: &StoreTable, ends: Option<[usize; 2]>) -> bool {
    let can_make_key = table.key.is_empty() || counted_column(table).is_some();
    can_make_key && ends.is_none_or(|ends| table.declared_ends() == Some(ends))
}

fn best_candidate<'c, 'a>(
    candidates: &'c [Candidate<'a>],
    labels: &BTreeSet<String>,
) -> Option<&'c Candidate<'a>> {
    let bearers = candidates
        .iter()
        .filter(|candidate| !labels.is_empty() && labels.is_subset(&candidate.known_labels))
        .collect_vec();
    let exact = bearers
        .iter()
        .find(|bearer| bearer.table.adds_no_label_to(labels));
    if let Some(exact) = exact {
        return Some(exact);
    }
    // A table that would add labels of its own is meant only if it is the one home of these.
    if let [only] = bearers[..] {
        return Some(only);
    }
    // A table whose labels all come from a column can take any.
    candidates
        .iter()
        .find(|Candidate { table, .. }| table.label_column.is_some() && table.labels.is_empty())
}

/// Adds an empty table, and returns its position.
fn add_table(store: &mut Store, labels: &BTreeSet<String>, ends: Option<[usize; 2]>) -> usize {
    let mut table = StoreTable {
        alias: new_alias(store, labels, ends.is_some()),
        labels: labels.iter().cloned().collect(),
        ..StoreTable::default()
    };
    let mut columns = vec![(ID, DataType::Int64), (ROUND, DataType::UInt32)];
    if let Some(ends) = ends {
        let end = |vertices| End {
            vertices,
            columns: vec![],
        };
        table.ends = ends.map(end).into();
        table.connects.insert(ends);
        columns.extend(ENDS.map(|name| (name, DataType::Int64)));
    } else {
        // It is no property, so that rules are free to give `id` values of their own.
        table.key.push("key".into());
        columns.push(("key", DataType::Int64));
    }
    if labels.is_empty() {
        table.label_column = Some("label".into());
        columns.push(("label", DataType::Utf8));
    }
    for (name, data_type) in columns {
        let column = Column::new(new_empty_array(&data_type));
        table.columns.insert(name.into(), column);
    }
    store.tables.push(table);
    store.tables.len() - 1
}

fn new_alias(store: &Store, labels: &BTreeSet<String>, holds_edges: bool) -> String {
    let wanted = if !labels.is_empty() {
        labels.iter().join("_")
    } else if holds_edges {
        "edge".into()
    } else {
        "node".into()
    };
    name::fresh(&wanted, |name| {
        let mut aliases = store.tables.iter().map(|table| &table.alias);
        aliases.any(|alias| alias.to_lowercase() == name.to_lowercase())
    })
}
