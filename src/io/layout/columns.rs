//! Tells from a table's columns whether it holds nodes or edges, and which columns are keys.

use datafusion::arrow::datatypes::Schema;
use itertools::{Itertools, iproduct};

use super::files::{Group, SEPARATORS};
use super::known::View;
use crate::common::diagnostic::{Diagnostic, Result};
use crate::common::name;
use crate::io::TableScript;
use crate::io::export::{ExportOptions, Role, TRIPLE, folded, is_named, role};

/// All these are compared without case and punctuation.
const IDS: [&str; 7] = ["id", "nodeid", "vertexid", "vid", "key", "uid", "uuid"];
const ENDS: [[&str; 2]; 8] = [
    ["src", "dst"],
    ["source", "target"],
    ["from", "to"],
    ["source", "destination"],
    ["src", "dest"],
    ["src", "tgt"],
    ["subject", "object"],
    ["head", "tail"],
];
pub(super) const NODE_WORDS: [&str; 5] = ["nodes", "node", "vertices", "vertex", "entities"];
pub(super) const EDGE_WORDS: [&str; 8] = [
    "edges",
    "edge",
    "relationships",
    "relations",
    "rels",
    "links",
    "triples",
    "arcs",
];

pub(super) enum Kind {
    Nodes {
        id: String,
    },
    Edges {
        ends: [String; 2],
        id: Option<String>,
    },
}

impl Kind {
    pub fn is_edges(&self) -> bool {
        matches!(self, Self::Edges { .. })
    }
}

pub(super) struct Reading {
    pub kind: Kind,
    /// The column that is said to hold the labels.
    pub label: Option<String>,
    /// The label that the user gives to every row.
    pub given_label: Option<String>,
    /// How the rows of the files become those of the table, where they are not so already.
    pub view: Option<View>,
    /// The name of its file is then no label, and its equal edges are separate.
    pub is_graphml: bool,
}

pub(super) fn triples() -> Reading {
    Reading::edges(TRIPLE[0], TRIPLE[2]).labelled_by(TRIPLE[1])
}

/// Whether the name of a table, such as `Categories`, is the folded word `one` or its plural.
pub(super) fn is_plural_of(table: &str, one: &str) -> bool {
    let table = folded(table);
    table.trim_end_matches('s') == one.trim_end_matches('s')
        || table.strip_suffix("es") == Some(one)
        || table
            .strip_suffix("ies")
            .is_some_and(|stem| one.strip_suffix('y') == Some(stem))
        || (table.as_str(), one) == ("people", "person")
}

/// What is left of `name` without a first or last word that is one of `words`; `None` if it has none.
pub(super) fn without_word<'a>(name: &'a str, words: &[&str]) -> Option<&'a str> {
    let is_word = |word: &str| words.contains(&word.to_lowercase().as_str());
    let first = name
        .split_once(SEPARATORS)
        .filter(|(word, _)| is_word(word))
        .map(|(_, rest)| rest);
    let last = name
        .rsplit_once(SEPARATORS)
        .filter(|(_, word)| is_word(word))
        .map(|(rest, _)| rest);
    is_word(name).then_some("").or(first).or(last)
}

/// The name of the table that a column such as `Person.id`, `person_id` or `Person1Id` refers to.
pub(super) fn referred_to(column: &str) -> Option<String> {
    let name = column
        .trim_end_matches(|c: char| c.is_ascii_digit())
        .trim_end_matches(['_', '.']);
    let table = [".id", "_id", "_ID", "Id", "ID", " id"]
        .iter()
        .find_map(|suffix| name.strip_suffix(suffix))?;
    Some(folded(table.trim_end_matches(|c: char| c.is_ascii_digit())))
        .filter(|table| !table.is_empty())
}

/// The one of `columns` that the user means by `name` in an option.
pub(super) fn require(name: &str, option: &str, columns: &[String]) -> Result<String> {
    if let Some(found) = columns.iter().find(|column| *column == name) {
        return Ok(found.clone());
    }
    if let Some(found) = columns.iter().find(|column| is_named(column, name)) {
        return Ok(found.clone());
    }
    let message = format!("the option `{option}` names `{name}`, which is no column");
    let found = name::resolve(name, columns.iter().map(String::as_str).unique());
    found
        .map(String::from)
        .map_err(|miss| miss.diagnostic(message).into())
}

/// `None` if the table holds neither nodes nor edges.
pub(super) fn read(
    group: &Group,
    columns: &[String],
    options: &ExportOptions,
) -> Result<Option<Reading>> {
    // An option of the whole folder is for the tables that have its column.
    let given = |name: Option<&String>, option: &str| match name
        .map(|name| require(name, option, columns))
    {
        Some(Err(_)) if !options.is_own(&group.name, option) => Ok(None),
        found => found
            .transpose()
            .map_err(|error| Diagnostic::of(&error).within(format!("table `{}`", group.name))),
    };
    let roles = &options.roles;
    let key = given(roles.key.as_ref(), "key")?;
    let source = given(roles.ends.as_ref().map(|ends| &ends[0]), "ends")?;
    let target = given(roles.ends.as_ref().map(|ends| &ends[1]), "ends")?;
    let found = kind_by_roles(columns).or_else(|| kind_by_names(group, columns));
    let is_own_key = options.is_own(&group.name, "key");
    let kind = match (source.zip(target), key, found) {
        (Some(ends), key, _) => Kind::Edges {
            ends: ends.into(),
            id: key.filter(|_| is_own_key),
        },
        (None, Some(_), Some(edges @ Kind::Edges { .. })) if !is_own_key => edges,
        (None, Some(id), _) => Kind::Nodes { id },
        (None, None, Some(kind)) => kind,
        (None, None, None) => return Ok(None),
    };
    let label = given(roles.label_column.as_ref(), "label_column")?;
    Ok(Some(Reading {
        kind,
        label: label.or_else(|| with_role(columns, |role| role == Role::Label)),
        given_label: roles.label.clone(),
        view: None,
        is_graphml: false,
    }))
}

fn with_role(columns: &[String], is_wanted: impl Fn(Role) -> bool) -> Option<String> {
    let mut columns = columns.iter();
    columns
        .find(|column| role(column).is_some_and(&is_wanted))
        .cloned()
}

/// By headers that state what a column is for, such as `:ID` and `:START_ID`.
fn kind_by_roles(columns: &[String]) -> Option<Kind> {
    let id = with_role(columns, |role| matches!(role, Role::Id { .. }));
    let source = with_role(columns, |role| matches!(role, Role::End(0, _)));
    let target = with_role(columns, |role| matches!(role, Role::End(1, _)));
    match (source, target) {
        (Some(source), Some(target)) => Some(Kind::Edges {
            ends: [source, target],
            id,
        }),
        _ => Some(Kind::Nodes { id: id? }),
    }
}

/// By the names that people usually give such columns.
fn kind_by_names(group: &Group, columns: &[String]) -> Option<Kind> {
    let named = |word: &str| {
        columns
            .iter()
            .find(|column| folded(column) == word)
            .cloned()
    };
    let table = folded(&group.name);
    let id = IDS
        .into_iter()
        .find_map(named)
        .or_else(|| named(&format!("{table}id")))
        .or_else(|| {
            let names_table = |one: &str| !one.is_empty() && is_plural_of(&table, one);
            let mut columns = columns.iter();
            columns
                .find(|column| folded(column).strip_suffix("id").is_some_and(names_table))
                .cloned()
        });

    let folders = group.files[0].path.iter().rev().skip(1);
    let is_said_to_hold_nodes = folders
        .chain([&group.name])
        .any(|name| without_word(name, &NODE_WORDS).is_some());
    if is_said_to_hold_nodes && let Some(id) = id {
        return Some(Kind::Nodes { id });
    }

    let mut ends = iproduct!(ENDS, ["", "id"])
        .map(|(words, suffix)| words.map(|word| format!("{word}{suffix}")))
        .chain([["startid".into(), "endid".into()]])
        .find_map(|[source, target]| Some([named(&source)?, named(&target)?]));
    // A table with `id` and foreign keys holds nodes; one with only two foreign keys holds edges.
    if ends.is_none() && id.is_none() {
        let foreign_keys = columns
            .iter()
            .filter(|column| referred_to(column).is_some());
        ends = foreign_keys.cloned().collect_array();
    }
    match ends {
        Some(ends) => Some(Kind::Edges {
            ends,
            id: named("id").or_else(|| named("edgeid")),
        }),
        None => Some(Kind::Nodes { id: id? }),
    }
}

impl Reading {
    pub fn nodes(key: &str) -> Self {
        Self {
            kind: Kind::Nodes { id: key.into() },
            label: None,
            given_label: None,
            view: None,
            is_graphml: false,
        }
    }

    pub fn edges(source: &str, target: &str) -> Self {
        let ends = [source.into(), target.into()];
        Self {
            kind: Kind::Edges { ends, id: None },
            ..Self::nodes("")
        }
    }

    pub fn with_key(mut self, key: &str) -> Self {
        match &mut self.kind {
            Kind::Nodes { id } => *id = key.into(),
            Kind::Edges { id, .. } => *id = Some(key.into()),
        }
        self
    }

    pub fn labelled(mut self, label: &str) -> Self {
        self.given_label = Some(label.into());
        self
    }

    pub fn labelled_by(mut self, column: &str) -> Self {
        self.label = Some(column.into());
        self
    }

    pub fn through(mut self, view: View) -> Self {
        self.view = Some(view);
        self
    }

    pub fn key_columns(&self) -> impl Iterator<Item = &String> {
        let columns = match &self.kind {
            Kind::Nodes { id } => vec![id],
            Kind::Edges { ends, id } => ends.iter().chain(id).collect(),
        };
        columns.into_iter()
    }

    /// Fills in the key and the properties.
    pub fn describe(&self, script: &mut TableScript, schema: &Schema) {
        script.key = match &self.kind {
            Kind::Nodes { id } => vec![id.clone()],
            Kind::Edges { id, .. } => id.iter().cloned().collect(),
        };
        script.properties = properties_by_roles(schema);
    }
}

/// The columns that are properties, each with the property's name. `None` if no column has a role, so that all are.
fn properties_by_roles(schema: &Schema) -> Option<Vec<(String, String)>> {
    let columns = schema
        .fields()
        .iter()
        .map(|field| field.name())
        .collect_vec();
    if columns.iter().all(|column| role(column).is_none()) {
        return None;
    }
    let mut properties = Vec::new();
    for &column in &columns {
        match role(column) {
            None => properties.push((column.clone(), column.clone())),
            Some(Role::Id { property, .. }) => {
                let name = property.unwrap_or("id".into());
                if !columns.contains(&&name) {
                    properties.push((column.clone(), name));
                }
            }
            Some(_) => {}
        }
    }
    Some(properties)
}
