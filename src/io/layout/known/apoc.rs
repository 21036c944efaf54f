//! APOC's exports of a Neo4j database, which have nodes and edges in one file.

use super::{Candidate, View};
use crate::io::layout::columns::Reading;

fn nodes(view: View, condition: &str, properties: Vec<(String, String)>) -> Reading {
    let view = View {
        condition: Some(condition.into()),
        optional: properties,
        ..view
    };
    Reading::nodes(":ID").labelled_by(":LABEL").through(view)
}

fn edges(view: View, condition: &str, properties: Vec<(String, String)>) -> Reading {
    let view = View {
        condition: Some(condition.into()),
        optional: properties,
        ..view
    };
    Reading::edges(":START_ID", ":END_ID")
        .labelled_by(":TYPE")
        .through(view)
}

/// Each of `columns` with the name of its property. One that shares a name with one of `taken` was given a suffix.
fn properties<'a>(
    columns: impl IntoIterator<Item = &'a String>,
    taken: impl Fn(&str) -> bool,
) -> Vec<(String, String)> {
    let property = |column: &String| {
        let unsuffixed = column.strip_suffix("_2").filter(|name| taken(name));
        (column.clone(), unsuffixed.unwrap_or(column).to_string())
    };
    columns.into_iter().map(property).collect()
}

/// `_id`, `_labels` and the nodes' properties; then `_start`, `_end`, `_type` and the edges' properties.
pub(super) fn csv(files: &Candidate) -> Option<Vec<Reading>> {
    let columns = &files.head.columns;
    let (id, labels) = (files.position("_id")?, files.position("_labels")?);
    let (start, kind) = (files.position("_start")?, files.position("_type")?);
    if [id, labels, kind] != [0, 1, start + 2] || !files.has(&["_end"]) {
        return None;
    }
    let of_nodes = &columns[2..start];
    let of_edges = properties(&columns[kind + 1..], |name| {
        of_nodes.iter().any(|other| other == name)
    });
    let keys = vec![("keys", "_id,_start,_end".to_string())];
    let view = |name: &str| View {
        options: keys.clone(),
        ..View::named(&format!("{}_{name}", files.name))
    };
    let node_view = view("nodes")
        .with_column("_id", ":ID")
        .with(r#"string_to_array(ltrim("_labels", ':'), ':')"#, ":LABEL");
    let edge_view = view("edges")
        .with_column("_start", ":START_ID")
        .with_column("_end", ":END_ID")
        .with_column("_type", ":TYPE");
    Some(vec![
        nodes(
            node_view,
            r#""_type" IS NULL"#,
            properties(of_nodes, |_| false),
        ),
        edges(edge_view, r#""_type" IS NOT NULL"#, of_edges),
    ])
}

/// A line for each element, whose `type` is `node` or `relationship`.
pub(super) fn json(files: &Candidate) -> Option<Vec<Reading>> {
    let kind = files.head.first_row.get(files.position("type")?)?;
    if kind != "node" || !files.has(&["id", "labels"]) {
        return None;
    }
    let others = |fields: &[&str]| {
        let columns = files.head.columns.iter();
        let others = columns.filter(|column| !fields.contains(&column.as_str()));
        properties(others, |name| {
            fields.contains(&name) || ["start", "end"].contains(&name)
        })
    };
    let view = |name: &str| View {
        options: vec![("keys", "id".into())],
        ..View::named(&format!("{}_{name}", files.name))
    };
    let node_view = view("nodes")
        .with_column("id", ":ID")
        .with_column("labels", ":LABEL");
    let mut tables = vec![nodes(
        node_view,
        r#""type" = 'node'"#,
        others(&["type", "id", "labels"]),
    )];
    // Where there are no relationships, nodes may have properties with these names.
    let is_no_property = |name: &str| {
        let first = files
            .position(name)
            .and_then(|at| files.head.first_row.get(at));
        first.is_some_and(|cell| cell.is_empty())
    };
    if files.has(&["label"]) && is_no_property("start") && is_no_property("end") {
        let edge_view = view("edges")
            .with_column("id", ":ID")
            .with(r#""start"['id']"#, ":START_ID")
            .with(r#""end"['id']"#, ":END_ID")
            .with_column("label", ":TYPE");
        let properties = others(&["type", "id", "label", "start", "end"]);
        tables.push(edges(edge_view, r#""type" <> 'node'"#, properties).with_key(":ID"));
    }
    Some(tables)
}
