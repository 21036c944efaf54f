//! KGX, the exchange format of Biolink knowledge graphs: a node's labels are its `category`, an edge's its `predicate`.

use super::{Candidate, View};
use crate::io::layout::columns::Reading;

pub(super) fn read(files: &Candidate) -> Option<Vec<Reading>> {
    let first = |column: &str| files.head.first_row.get(files.position(column)?);
    let is_biolink = |column: &str| first(column).is_some_and(|cell| cell.contains("biolink:"));
    if is_biolink("predicate") && files.has(&["subject", "object"]) {
        let edges = Reading::edges("subject", "object").labelled_by("predicate");
        return Some(vec![if files.has(&["id"]) {
            edges.with_key("id")
        } else {
            edges
        }]);
    }
    if !is_biolink("category") || !files.has(&["id"]) {
        return None;
    }
    let nodes = Reading::nodes("id");
    // JSON has a list there already.
    if first("category")?.starts_with('[') {
        return Some(vec![nodes.labelled_by("category")]);
    }
    let mut view = View::named(files.name).with("string_to_array(category, '|')", ":LABEL");
    view.options.push(("keys", "id".into()));
    for column in &files.head.columns {
        view = view.with_column(column, column);
    }
    Some(vec![nodes.labelled_by(":LABEL").through(view)])
}
