//! Prints a model as a pattern.

use std::iter;

use itertools::Itertools;

use super::contents::Contents;
use crate::common::name::spell;
use crate::reason::logic::{Property, Value};
use crate::reason::matcher::Id;

pub(super) fn lines(model: &Contents) -> impl Iterator<Item = String> {
    let graph = &model.interpretation.graph;
    graph.nodes.iter().flat_map(move |&node| {
        let leaving = graph.leaving(node).iter();
        let edges = leaving.map(move |&(edge, target)| edge_line(model, node, edge, target));
        iter::once(node_line(model, node)).chain(edges)
    })
}

fn node_line(model: &Contents, node: Id) -> String {
    format!("({}{})", node_name(model, node), describe(model, node))
}

fn edge_line(model: &Contents, source: Id, edge: Id, target: Id) -> String {
    format!(
        "({})-[{}{}]->({})",
        node_name(model, source),
        edge_name(model, edge),
        describe(model, edge),
        node_name(model, target)
    )
}

/// Nodes without a name go by their place among the nodes: `_1`, `_2`.
fn node_name(model: &Contents, node: Id) -> String {
    if let Some(name) = model.names.get(node) {
        return spell(name);
    }
    let nodes = &model.interpretation.graph.nodes;
    format!("_{}", nodes.partition_point(|other| *other <= node))
}

/// No other line refers to an edge, so a name that was made up for it is left out.
fn edge_name(model: &Contents, edge: Id) -> String {
    match model.names.get(edge) {
        Some(name) if !model.names.is_made_up(edge) => spell(name),
        _ => String::new(),
    }
}

/// The labels and values of an element, as in `:A&B {p: 1}`.
fn describe(model: &Contents, id: Id) -> String {
    let interpretation = &model.interpretation;
    let entry = |(property, value): &(Property, Value)| {
        let name = spell(model.property_name(*property));
        format!("{name}: {}", interpretation.storage.show(value))
    };
    let labels = model.labels_of(id).map(spell).join("&");
    let entries = interpretation.values[id.at()].iter().map(entry);
    let entries = entries.sorted().join(", ");

    let mut text = String::new();
    if !labels.is_empty() {
        text += &format!(":{labels}");
    }
    if !entries.is_empty() {
        text += &format!(" {{{entries}}}");
    }
    text
}
