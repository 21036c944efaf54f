//! Tells from a table's columns whether it holds nodes or edges, and which columns are keys and labels.

use datafusion::arrow::datatypes::Schema;
use itertools::{Itertools, iproduct};

use super::files::Group;
use crate::io::TableScript;
use crate::io::export::{Role, TRIPLE, folded, role};
use crate::value::Family;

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
const LABELS: [&str; 2] = ["label", "labels"];
/// These are labels only in a table whose name is none.
const TYPES: [&str; 8] = [
    "type",
    "nodetype",
    "edgetype",
    "relation",
    "relationship",
    "rel",
    "predicate",
    "kind",
];
const NODE_WORDS: [&str; 5] = ["nodes", "node", "vertices", "vertex", "entities"];
const EDGE_WORDS: [&str; 8] = [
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
}

pub(super) fn triples() -> Reading {
    Reading {
        kind: Kind::Edges {
            ends: [TRIPLE[0].into(), TRIPLE[2].into()],
            id: None,
        },
        label: Some(TRIPLE[1].into()),
    }
}

/// What is left of `name` without a first or last word such as `nodes`; `None` if it has none.
pub(super) fn without_word(name: &str, is_edges: bool) -> Option<&str> {
    let is_word = |word: &str| {
        if is_edges {
            &EDGE_WORDS[..]
        } else {
            &NODE_WORDS
        }
        .contains(&word.to_lowercase().as_str())
    };
    let separators = ['_', '-', '.', ' '];
    let first = name
        .split_once(separators)
        .filter(|(word, _)| is_word(word))
        .map(|(_, rest)| rest);
    let last = name
        .rsplit_once(separators)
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

pub(super) fn read(group: &Group, columns: &[String]) -> Option<Reading> {
    let with_role = |wanted: &dyn Fn(&Role) -> bool| {
        columns
            .iter()
            .find(|column| role(column).is_some_and(|role| wanted(&role)))
            .cloned()
    };
    let named = |word: &str| {
        columns
            .iter()
            .find(|column| folded(column) == word)
            .cloned()
    };
    let (label, explicit_id) = (
        with_role(&|role| *role == Role::Label),
        with_role(&|role| matches!(role, Role::Id { .. })),
    );
    if let [Some(source), Some(target)] =
        [0, 1].map(|side| with_role(&|role| matches!(role, Role::End(own, _) if *own == side)))
    {
        return Some(Reading {
            kind: Kind::Edges {
                ends: [source, target],
                id: explicit_id,
            },
            label,
        });
    } else if let Some(id) = explicit_id {
        return Some(Reading {
            kind: Kind::Nodes { id },
            label,
        });
    }
    let own_id = [
        folded(&group.name),
        folded(&group.name).trim_end_matches('s').into(),
    ]
    .map(|name| name + "id");
    let id = IDS
        .iter()
        .copied()
        .chain(own_id.iter().map(String::as_str))
        .find_map(named);
    let mut places = group.files[0]
        .path
        .iter()
        .rev()
        .skip(1)
        .map(String::as_str)
        .chain([group.name.as_str()]);
    let says_nodes = id.is_some() && places.any(|place| without_word(place, false).is_some());
    let pairs = iproduct!(ENDS, ["", "id"])
        .map(|(words, suffix)| words.map(|word| format!("{word}{suffix}")));
    let mut pairs = pairs.chain([["startid".into(), "endid".into()]]);
    let by_words = pairs.find_map(|[source, target]| Some([named(&source)?, named(&target)?]));
    // A table with `id` and foreign keys holds nodes; one with only foreign keys holds edges.
    let references = columns
        .iter()
        .filter(|column| referred_to(column).is_some())
        .cloned()
        .collect_array()
        .filter(|_| id.is_none());
    let kind = match by_words.or(references).filter(|_| !says_nodes) {
        Some(ends) => Kind::Edges {
            ends,
            id: named("id").or_else(|| named("edgeid")),
        },
        None => Kind::Nodes { id: id? },
    };
    Some(Reading { kind, label })
}

impl Reading {
    pub fn key_columns(&self) -> impl Iterator<Item = &String> {
        match &self.kind {
            Kind::Nodes { id } => vec![id],
            Kind::Edges { ends, id } => ends.iter().chain(id).collect(),
        }
        .into_iter()
    }

    /// Fills in the key, the labels and the properties. `is_only` says that no other table holds such elements.
    pub fn describe(
        &self,
        script: &mut TableScript,
        group: &Group,
        schema: &Schema,
        is_only: bool,
    ) {
        let is_edges = self.kind.is_edges();
        let own_name = without_word(&group.name, is_edges);
        let is_generic = own_name == Some("") || is_only && own_name.is_some();
        let holds_labels = |name: &&String| {
            let family = schema
                .field_with_name(name)
                .map(|field| Family::of(field.data_type()));
            family.is_ok_and(|family| {
                family == Family::Text || family == Family::List(Box::new(Family::Text))
            })
        };
        let names = schema
            .fields()
            .iter()
            .map(|field| field.name())
            .collect_vec();
        let named = |word: &&str| {
            names
                .iter()
                .copied()
                .filter(holds_labels)
                .find(|name| folded(name) == *word)
                .cloned()
        };
        let is_triples =
            is_edges && names.len() == 3 && named(&"predicate").or(named(&"relation")).is_some();
        // In one table for each label, a column `label` is as likely to be the name of a record company.
        let words = LABELS
            .iter()
            .filter(|_| is_generic || is_only)
            .chain(TYPES.iter().filter(|_| is_generic || is_triples));
        script.label_column = self
            .label
            .clone()
            .or_else(|| words.into_iter().find_map(named));
        if script.label_column.is_none() || self.label.is_none() && !is_generic && !is_triples {
            script.labels.push(
                own_name
                    .filter(|name| !name.is_empty())
                    .unwrap_or(&group.name)
                    .into(),
            );
        }
        script.key = match &self.kind {
            Kind::Nodes { id } => vec![id.clone()],
            Kind::Edges { id, .. } => id.iter().cloned().collect(),
        };
        if names.iter().any(|name| role(name).is_some()) {
            let property = |column: &&String| match role(column) {
                None => Some(column.to_string()),
                Some(Role::Id { property, .. }) => {
                    Some(property.unwrap_or("id".into())).filter(|name| !names.contains(&name))
                }
                Some(_) => None,
            };
            script.properties = Some(
                names
                    .iter()
                    .filter_map(|column| Some((column.to_string(), property(column)?)))
                    .collect(),
            );
        }
    }
}
