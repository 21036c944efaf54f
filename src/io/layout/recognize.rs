//! Sorts the tables of a folder by what their headers say.

use datafusion::prelude::SessionContext;
use itertools::Itertools;

use super::columns::{self, Reading};
use super::files::{self, Format, Group};
use super::skipped::skip_table;
use super::{known, sniff};
use crate::common::diagnostic::{Diagnostic, Result};
use crate::graph::Skipped;
use crate::io::export::Shape;
use crate::io::{ExportOptions, lake};

#[derive(Default)]
pub(super) struct Recognized {
    pub tables: Vec<(Group, Reading)>,
    /// Tables whose part only their values can tell, each with what is said of its files if they do not.
    pub doubtful: Vec<(Group, Vec<Skipped>)>,
    pub skipped: Vec<Skipped>,
}

/// `schema` is the text of the folder's [`known::SCHEMA_FILE`].
pub(super) async fn recognize(
    ctx: &SessionContext,
    groups: Vec<Group>,
    schema: Option<&str>,
    of_folder: &ExportOptions,
) -> Result<Recognized> {
    let (mut found, mut triples) = (Recognized::default(), Vec::new());
    let (mut pairs, mut doubtful_triples) = (Vec::new(), Vec::new());
    let (mut names, mut all_columns) = (Vec::new(), Vec::new());
    for mut group in groups {
        let (name, options) = (group.name.clone(), group.options(of_folder)?);
        // These come last. Beside other tables, such a file is most often the same graph again.
        let is_graphml = |group: &Group| matches!(group.format, Format::GraphMl(_));
        let mut others = found.tables.iter().map(|(other, _)| other).chain(&triples);
        if is_graphml(&group) && others.any(|other| !is_graphml(other)) {
            if group.format == Format::GraphMl("nodes") {
                let reason = "a GraphML file is not read beside other tables";
                let remedy = "give its own path to `--data`";
                found
                    .skipped
                    .push(skip_table(&group.files[0], reason, remedy));
            }
            continue;
        }
        if group.format == Format::Delta && group.files.len() > 1 {
            let named = group.files.split_off(1);
            for file in lake::outside_delta_table(ctx, &group.urls()[0], &named).await? {
                let reason = "the log of its Delta table does not list it";
                found.skipped.push(skip_table(
                    file,
                    reason,
                    "move it out of that table's folder",
                ));
            }
        }
        let mut head = sniff::group(ctx, &group, &options).await?;
        if head.shape == Some(Shape::TriplesOrWeights) && group.is_named_as_edge_list() {
            head.shape = Some(Shape::EdgeList);
        }
        for column in options
            .text
            .iter()
            .filter(|_| options.is_own(&name, "text"))
        {
            columns::require(column, "text", &head.columns)?;
        }
        let is_said = options.is_own(&name, "key") || options.is_own(&name, "ends");
        let candidate = known::Candidate {
            name: &name,
            head: &head,
            schema,
        };
        if let Some(readings) = known::read(&candidate).filter(|_| !is_said) {
            found
                .tables
                .extend(readings.into_iter().map(|reading| (group.clone(), reading)));
        } else if let Some(mut reading) = columns::read(&group, &head.columns, &options)? {
            reading.is_graphml = is_graphml(&group);
            found.tables.push((group, reading));
        } else if head.shape == Some(Shape::EdgeList) {
            group.format = Format::EdgeList;
            let mut reading = Reading::edges("src", "dst");
            reading.given_label = options.roles.label;
            if options.edge_list {
                found.tables.push((group, reading));
            } else {
                pairs.push((group, reading));
            }
        } else if head.shape == Some(Shape::Triples) {
            triples.push(group);
            names.push(name);
            continue;
        } else if head.shape == Some(Shape::DoubtfulTriples) {
            doubtful_triples.push((sniff::skip(&group, &head), group));
        } else if head.shape == Some(Shape::TriplesOrWeights) {
            let remedy = format!(
                "say that it has two ends and a weight with `--data-option {name}.edge_list=true`, or triples with `{name}.triples=true`"
            );
            let skip = |file| skip_table(file, "its three columns have no names", &remedy);
            found.skipped.extend(group.files.iter().map(skip));
        } else if head.shape == Some(Shape::TriplesInAnotherOrder) {
            let file = group.files[0].shown();
            return Diagnostic::new(format!(
                "the layout is ambiguous: `{file}` seems to hold triples whose predicate comes last"
            ))
            .hint("say which with `--data-option triple_order=sop` or `spo`, or `ignore` the file")
            .err();
        } else if head.looks_like_a_table {
            let skipped = sniff::skip(&group, &head);
            found.doubtful.push((group, skipped));
        } else {
            found.skipped.extend(sniff::skip(&group, &head));
        }
        names.push(name);
        all_columns.extend(head.columns);
    }
    for (skipped, group) in doubtful_triples {
        match triples.is_empty() {
            true => found.doubtful.push((group, skipped)),
            false => triples.push(group),
        }
    }
    // Beside other edges, two columns of numbers are as likely a histogram, or a class for each node.
    let has_edges = !triples.is_empty()
        || found
            .tables
            .iter()
            .any(|(_, reading)| reading.kind.is_edges());
    if pairs.len() == 1 && !has_edges {
        found.tables.append(&mut pairs);
    }
    for (group, _) in pairs {
        let remedy = format!(
            "read it as edges with `--data-option {}.edge_list=true`",
            group.name
        );
        let skip = |file| skip_table(file, "its columns have no names", &remedy);
        found.skipped.extend(group.files.iter().map(skip));
    }
    let named = of_folder.text.iter().map(|name| (name, "text"));
    for (name, option) in named.chain(of_folder.roles.columns()) {
        columns::require(name, option, &all_columns)?;
    }
    let tables = found.tables.iter();
    files::refuse_twins(tables.map(|(group, reading)| (group, reading.kind.is_edges())))?;
    if !triples.is_empty() {
        let group = Group::triples(triples);
        names.push(group.name.clone());
        found.tables.push((group, columns::triples()));
    }
    of_folder.check_tables(&names.iter().map(String::as_str).collect_vec())?;
    Ok(found)
}
