//! Sums up the violating pairs of a key or a dependency as groups.
//!
//! `pairs` finds the groups among the violations as they are listed. Where those are too many, `large` asks the graph
//! for the largest groups, without pairing their members.

mod large;
mod pairs;

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use datafusion::arrow::array::ArrayRef;
use itertools::Itertools;
pub(super) use large::add_largest;
pub(super) use pairs::Pairs;
use serde::{Serialize, Serializer};

use super::keys::{Element, Key, Keys, Named};
use crate::common::diagnostic::Result;
use crate::graph::Graph;
use crate::rule::{Expr, Kind, Rule};

/// So many members with the same values are named, and so many different values of a group.
const MOST_NAMED: usize = 10;

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Groups {
    pub count: u64,
    /// Those with a new violation first.
    pub largest: Vec<Group>,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Group {
    #[serde(serialize_with = "as_map")]
    pub shared: Vec<Value>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub shared_elements: Vec<Named>,
    pub size: u64,
    /// With a baseline, whether it has a new violation.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub new: Option<bool>,
    /// The most usual values first. A key has one part.
    pub parts: Vec<Part>,
}

/// The members of a group that have the same values.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Part {
    #[serde(serialize_with = "as_map")]
    pub values: Vec<Value>,
    pub size: u64,
    /// Those that the baseline does not know first.
    pub members: Vec<Named>,
    /// How many members have joined a group that the baseline knows.
    #[serde(skip)]
    pub joined: u64,
}

/// The value of a property.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Value {
    pub name: String,
    pub text: Option<String>,
    pub is_text: bool,
    /// It is that of one member, and the others share something that is computed from it.
    pub is_example: bool,
}

fn as_map<S: Serializer>(values: &[Value], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(values.iter().map(|value| (&value.name, &value.text)))
}

impl Groups {
    pub fn elements(&self) -> impl Iterator<Item = &Named> {
        self.largest.iter().flat_map(|group| {
            let members = group.parts.iter().flat_map(|part| &part.members);
            members.chain(&group.shared_elements)
        })
    }
}

/// What a report calls each of the `values` of `rule`: a property's name, unless another has that too.
fn distinct_names(rule: &Rule, values: &[&Expr]) -> Vec<String> {
    let property = |value: &Expr| match &value.kind {
        Kind::Property(_, name) => Some(name.text.clone()),
        _ => None,
    };
    let counts = values.iter().filter_map(|value| property(value)).counts();
    let name = |value: &&Expr| match property(value) {
        Some(name) if counts[&name] == 1 => name,
        _ => rule.variables.text(value),
    };
    values.iter().map(name).collect()
}

/// A column of a batch, with the name of its property.
struct Values<'a> {
    name: &'a str,
    keys: Keys,
    is_text: bool,
}

impl<'a> Values<'a> {
    fn new(name: &'a str, column: &ArrayRef) -> Result<Self> {
        Ok(Self {
            name,
            keys: Keys::new(column)?,
            is_text: column.data_type().is_string(),
        })
    }

    fn get(&self, row: usize) -> Value {
        let key = Some(self.keys.get(row)).filter(|key| *key != Key::Absent);
        Value {
            name: self.name.into(),
            text: key.map(|key| key.to_string()),
            is_text: self.is_text,
            is_example: false,
        }
    }
}

/// A group while its members are counted.
#[derive(Default)]
struct Tally {
    shared: Vec<Value>,
    shared_elements: Vec<Element<'static>>,
    size: u64,
    new: Option<bool>,
    parts: BTreeMap<Vec<Value>, PartTally>,
}

#[derive(Default)]
struct PartTally {
    size: u64,
    known: u64,
    /// Each after whether it is known.
    least: BTreeSet<(bool, Element<'static>)>,
}

impl Tally {
    fn add(&mut self, member: &Element, values: Vec<Value>, is_known: bool) {
        let part = self.parts.entry(values).or_default();
        self.size += 1;
        part.size += 1;
        part.known += u64::from(is_known);
        part.least.insert((is_known, member.to_owned()));
        if part.least.len() > MOST_NAMED {
            part.least.pop_last();
        }
    }

    /// `label` is the one that the rule gives to all members.
    fn into_group(self, graph: &Graph, label: Option<&str>) -> Group {
        let named = |(_, member): (bool, Element)| member.named(graph, label);
        let is_known = self.parts.values().any(|part| part.known > 0);
        let rank = |values: &[Value], part: &PartTally| {
            let is_absent = values.iter().any(|value| value.text.is_none());
            (Reverse(part.size), is_absent, part.least.first().cloned())
        };
        let parts = self
            .parts
            .into_iter()
            .sorted_by_cached_key(|(values, part)| rank(values, part));
        let parts = parts.take(MOST_NAMED).map(|(values, part)| Part {
            values,
            size: part.size,
            joined: if is_known { part.size - part.known } else { 0 },
            members: part.least.into_iter().map(named).collect(),
        });
        Group {
            shared: self.shared,
            shared_elements: self
                .shared_elements
                .iter()
                .map(|one| one.named(graph, None))
                .collect(),
            size: self.size,
            new: self.new,
            parts: parts.collect(),
        }
    }
}
