//! Chooses the labels of a table: its name, or a column whose name and values suit.

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::{Field, Schema};
use datafusion::prelude::SessionContext;
use itertools::Itertools;

use super::columns::{EDGE_WORDS, NODE_WORDS, without_word};
use super::{Found, IMPLIED_LABEL};
use crate::common::diagnostic::Result;
use crate::common::name::quote_name;
use crate::io::export::{Role, folded, role};
use crate::value::Family;

/// These are compared without case and punctuation.
const LABELS: [&str; 2] = ["label", "labels"];
/// These are labels only in a table whose name is none.
const TYPES: [&str; 10] = [
    "type",
    "nodetype",
    "edgetype",
    "relation",
    "relationship",
    "rel",
    "predicate",
    "kind",
    "reltype",
    "relationshiptype",
];
/// What Gephi's `Type` says of an edge.
const DIRECTIONS: [&str; 3] = ["Directed", "Undirected", "Mixed"];
/// So many values of a column are looked at.
const SAMPLE: usize = 1000;
/// Fewer rows may all have different labels by chance.
const LEAST_NAMES: usize = 20;

/// `is_only` says that no other table holds such elements.
pub(super) async fn choose(
    ctx: &SessionContext,
    table: &mut Found,
    schema: &Schema,
    is_only: bool,
) -> Result<()> {
    let (reading, script) = (&table.reading, &mut table.script);
    if let Some(Role::Id { label, .. }) = script.key.first().and_then(|key| role(key)) {
        script.labels.extend(label);
    }
    script.labels.extend(reading.given_label.clone());
    if reading.label.is_some() || reading.given_label.is_some() {
        script.label_column = reading.label.clone();
        return Ok(());
    }
    let is_edges = reading.kind.is_edges();
    let words: &[&str] = if is_edges { &EDGE_WORDS } else { &NODE_WORDS };
    let (name, rest_of_name) = match (reading.is_graphml, is_edges) {
        (true, true) => ("Edge", Some("")),
        (true, false) => (IMPLIED_LABEL, Some("")),
        (false, _) => (table.name.as_str(), without_word(&table.name, words)),
    };
    // As `nodes` is, and `social_nodes` where it is the only vertex table.
    let is_generic = rest_of_name == Some("") || is_only && rest_of_name.is_some();
    let is_triples = is_edges
        && schema.fields().len() == 3
        && text_columns(schema, &["predicate", "relation"])
            .next()
            .is_some();
    let name_is_no_label = is_generic || is_triples;

    let mut candidates = Vec::new();
    // In one table for each label, a column `label` is as likely to be the name of a record company.
    if is_generic || is_only {
        candidates.extend(LABELS);
    }
    if name_is_no_label {
        candidates.extend(TYPES);
    }
    for field in text_columns(schema, &candidates).collect_vec() {
        // Gephi and other drawing programs show this column as a node's name.
        let may_be_captions = field.name() == "Label" && schema.field_with_name("Id").is_ok()
            || reading.is_graphml && !is_edges && folded(field.name()) == "label";
        if is_triples || holds_labels(ctx, &script.table, field, may_be_captions).await? {
            script.label_column = Some(field.name().clone());
            break;
        }
    }
    let label = rest_of_name.filter(|name| !name.is_empty()).unwrap_or(name);
    if (script.label_column.is_none() || !name_is_no_label)
        && !script.labels.iter().any(|known| known == label)
    {
        script.labels.push(label.into());
    }
    Ok(())
}

/// The columns of texts, or of lists of them, that have these names, in the order of the names.
fn text_columns<'a>(schema: &'a Schema, names: &'a [&str]) -> impl Iterator<Item = &'a Field> {
    let holds_text = |field: &Field| match Family::of(field.data_type()) {
        Family::List(item) => *item == Family::Text,
        family => family == Family::Text,
    };
    names.iter().filter_map(move |name| {
        let mut fields = schema.fields().iter().map(AsRef::as_ref);
        fields.find(|field| holds_text(field) && folded(field.name()) == *name)
    })
}

/// An empty column holds no labels, nor does one that differs in nearly every row.
async fn holds_labels(
    ctx: &SessionContext,
    table: &str,
    field: &Field,
    may_be_captions: bool,
) -> Result<bool> {
    if field.data_type().is_nested() {
        return Ok(true);
    }
    let (table, column) = (quote_name(table), quote_name(field.name()));
    let query = format!(
        "SELECT arrow_cast({column}, 'Utf8') FROM {table} WHERE {column} <> '' LIMIT {SAMPLE}"
    );
    let batches = ctx.sql(&query).await?.collect().await?;
    let values = batches
        .iter()
        .flat_map(|batch| batch.column(0).as_string::<i32>());
    let values = values.flatten().collect_vec();
    if values.is_empty() {
        let any_row = ctx.sql(&format!("SELECT 1 FROM {table} LIMIT 1")).await?;
        return Ok(any_row.count().await? == 0);
    }
    if let Some(padded) = values.iter().find(|value| value.trim() != **value) {
        log::warn!("the label `{padded}` in table {table} has spaces around it");
    }
    let labels = values.iter().unique().collect_vec();
    let spelling = |label: &str| label.trim_end_matches('.').to_lowercase();
    let sorted = labels.iter().sorted_by_key(|label| spelling(label));
    let twins = sorted
        .tuple_windows()
        .find(|(a, b)| spelling(a) == spelling(b));
    if let Some((a, b)) = twins.filter(|_| !may_be_captions) {
        log::warn!("`{a}` and `{b}` in column {column} of table {table} are different labels");
    }
    let (least_names, least_share) = if may_be_captions {
        (3, 0.7)
    } else {
        (LEAST_NAMES, 0.95)
    };
    let share = labels.len() as f64 / values.len() as f64;
    let are_names = values.len() >= least_names && share >= least_share;
    let is_direction = |value: &&str| {
        DIRECTIONS
            .iter()
            .any(|word| word.eq_ignore_ascii_case(value))
    };
    Ok(!are_names && !values.iter().all(is_direction))
}
