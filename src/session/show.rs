//! The rows of `SHOW RULES` and `SHOW GRAPHS`.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, StringArray};
use itertools::Itertools;

use super::Catalog;
use crate::common::diagnostic::Result;
use crate::graph::Graph;
use crate::rule::{Element, Rule};
use crate::syntax::Object;

pub(super) fn show(catalog: &Catalog, object: Object) -> Result<RecordBatch> {
    match object {
        Object::Rule => show_rules(&catalog.rules(&[])?),
        Object::Graph => show_graphs(&catalog.graphs()),
    }
}

fn show_rules(rules: &[Arc<Rule>]) -> Result<RecordBatch> {
    Ok(RecordBatch::try_from_iter([
        ("rule", column(rules, |rule| Some(rule.name().into()))),
        (
            "class",
            column(rules, |rule| Some(rule.class().to_string())),
        ),
        (
            "severity",
            column(rules, |rule| Some(rule.severity.to_string())),
        ),
        ("comment", column(rules, |rule| rule.comment.clone())),
        ("definition", column(rules, |rule| Some(rule.to_string()))),
    ])?)
}

fn show_graphs(graphs: &[Arc<Graph>]) -> Result<RecordBatch> {
    let aliases = |element: Element| {
        column(graphs, |graph| {
            let mut aliases = graph.tables_of(element).map(|id| &graph[id].alias);
            Some(aliases.join(", "))
        })
    };
    Ok(RecordBatch::try_from_iter([
        ("graph", column(graphs, |graph| Some(graph.name.clone()))),
        ("vertex_tables", aliases(Element::Node)),
        ("edge_tables", aliases(Element::Edge)),
    ])?)
}

fn column<T>(items: &[Arc<T>], value: impl Fn(&T) -> Option<String>) -> ArrayRef {
    let values: StringArray = items.iter().map(|item| value(item)).collect();
    Arc::new(values)
}
