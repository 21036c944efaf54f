//! Picks the table that a new element goes into, and adds one where none fits.

use std::collections::BTreeSet;
use std::rc::Rc;

use datafusion::arrow::array::new_empty_array;
use datafusion::arrow::datatypes::DataType;
use foldhash::HashMap;
use itertools::Itertools;

use super::keys::counted_column;
use crate::common::diagnostic::Result;
use crate::common::name;
use crate::repair::directory::Topic;
use crate::repair::store::{Column, ENDS, End, ID, ROUND, Store, StoreTable};
use crate::rule::Element;

/// Shared among all the new elements that bear them.
pub(super) type Labels = Rc<BTreeSet<String>>;

/// Where new elements of one sort go.
#[derive(Clone)]
pub(super) struct Home {
    pub table: usize,
    /// The labels that they bear there, as the graph spells them.
    pub labels: Labels,
}

/// What decides the home of a new element.
#[derive(PartialEq, Eq, Hash)]
struct Sort {
    /// As the rule writes them.
    labels: BTreeSet<String>,
    /// For an edge, the tables at its ends.
    ends: Option<[usize; 2]>,
}

impl Sort {
    fn element(&self) -> Element {
        match self.ends {
            Some(_) => Element::Edge,
            None => Element::Node,
        }
    }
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

fn pick(store: &mut Store, sort: &Sort) -> Result<Home> {
    let (table, labels) = look_for_table(store, sort);
    let table = match table {
        Some(table) => table,
        None => add_table(store, &labels, sort.ends)?,
    };
    let labels = Rc::new(labels);
    Ok(Home { table, labels })
}

/// The table that a new node with `labels` goes into, unless one has to be added for it.
pub(super) fn existing_table(store: &Store, labels: &BTreeSet<String>) -> Option<usize> {
    let labels = labels.clone();
    let (table, _) = look_for_table(store, &Sort { labels, ends: None });
    table
}

/// The other labels that a table may give to a new element with `label`.
pub(in crate::repair) fn labels_that_come_with(
    store: &Store,
    element: Element,
    label: &str,
) -> Vec<String> {
    let tables = store.directory.tables(&Topic::labelled(element, label));
    let tables = tables
        .map(|at| &store.tables[at])
        .filter(|table| can_make_key(table));
    let of_tables = tables.map(|table| &table.labels).collect_vec();
    let is_alone = |labels: &&Vec<String>| labels.iter().all(|other| other == label);
    // A node goes into a table that adds no label if there is one. An edge may not fit its ends.
    if element == Element::Node && of_tables.iter().any(is_alone) {
        return vec![];
    }
    of_tables.into_iter().flatten().unique().cloned().collect()
}

/// The table that fits, if there is one, and the labels that a new element bears.
fn look_for_table(store: &Store, sort: &Sort) -> (Option<usize>, BTreeSet<String>) {
    let written = sort.labels.iter();
    let spelled = written.map(|label| store.directory.label(sort.element(), label));
    let mut labels: BTreeSet<String> = spelled.map(String::from).collect();
    let best = best_table(store, sort, &labels);
    if let Some(best) = best {
        labels.extend(store.tables[best].labels.iter().cloned());
    }
    (best, labels)
}

/// Whether a new row can be given a key there, and an edge its ends.
fn can_take_row(table: &StoreTable, sort: &Sort) -> bool {
    table.declared_ends() == sort.ends && can_make_key(table)
}

fn can_make_key(table: &StoreTable) -> bool {
    table.key.is_empty() || counted_column(table).is_some()
}

fn best_table(store: &Store, sort: &Sort, labels: &BTreeSet<String>) -> Option<usize> {
    let can_take = |at: &usize| can_take_row(&store.tables[*at], sort);
    let knows_all = |table: &StoreTable| {
        labels
            .iter()
            .all(|label| table.known_labels.contains_key(label))
    };
    let topic = labels
        .first()
        .map(|label| Topic::labelled(sort.element(), label));
    let bearers = topic.iter().flat_map(|topic| store.directory.tables(topic));
    let bearers = bearers
        .filter(|at| can_take(at) && knows_all(&store.tables[*at]))
        .collect_vec();
    let is_exact = |at: &&usize| store.tables[**at].adds_no_label_to(labels);
    if let Some(&exact) = bearers.iter().find(is_exact) {
        return Some(exact);
    }
    // A table that would add labels of its own is meant only if the graph came with it as the one home of these.
    if let [only] = bearers[..]
        && !store.tables[only].is_new
    {
        return Some(only);
    }
    store.open_tables.iter().copied().find(can_take)
}

/// Adds an empty table, and returns its position.
fn add_table(
    store: &mut Store,
    labels: &BTreeSet<String>,
    ends: Option<[usize; 2]>,
) -> Result<usize> {
    let mut table = StoreTable {
        alias: new_alias(store, labels, ends.is_some()),
        labels: labels.iter().cloned().collect(),
        is_new: true,
        last_key: Some(0),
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
    store.add_table(table)
}

fn new_alias(store: &Store, labels: &BTreeSet<String>, holds_edges: bool) -> String {
    let wanted = if !labels.is_empty() {
        labels.iter().join("_")
    } else if holds_edges {
        "edge".into()
    } else {
        "node".into()
    };
    name::fresh(&wanted, |name| store.directory.has_alias(name))
}
