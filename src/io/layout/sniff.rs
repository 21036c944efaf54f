//! Looks at the head of a group of files, and says why one that holds neither nodes nor edges is left out.

use datafusion::prelude::SessionContext;
use itertools::Itertools;

use super::columns::{EDGE_WORDS, NODE_WORDS, without_word};
use super::files::{Format, Group};
use super::skipped;
use crate::common::diagnostic::Result;
use crate::graph::Skipped;
use crate::io::export::{self, ExportOptions, Sniffed};
use crate::io::shelf::is_fault_of_machine;
use crate::io::{File, lake};

/// Other things than tables go by these extensions.
const OF_ANY_TEXT: [&str; 4] = ["json", "txt", "dat", ""];

pub(super) async fn group(
    ctx: &SessionContext,
    group: &Group,
    options: &ExportOptions,
) -> Result<Sniffed> {
    let urls = group.urls();
    let rows = match (&group.given, group.format) {
        (Some(rows), _) => rows.schema(),
        (None, Format::Parquet) => lake::parquet_columns(ctx, &group.files[0]).await?,
        (None, Format::Delta) => lake::read_delta(ctx, &urls[0]).await?.schema(),
        _ => return text(ctx, group, options).await,
    };
    let in_file = rows.fields().iter().map(|field| field.name().clone());
    let in_path = group.files[0]
        .partition_values()
        .into_iter()
        .map(|(name, _)| name);
    Ok(Sniffed {
        columns: in_file.chain(in_path).unique().collect(),
        looks_like_a_table: true,
        ..Sniffed::default()
    })
}

async fn text(ctx: &SessionContext, group: &Group, options: &ExportOptions) -> Result<Sniffed> {
    let is_named_as_table = [&NODE_WORDS[..], &EDGE_WORDS]
        .iter()
        .any(|words| without_word(&group.name, words).is_some());
    let mut sniffed = Sniffed::default();
    // A writer may leave some parts empty.
    for file in group.header.iter().chain(&group.files) {
        let may_be_no_table = OF_ANY_TEXT.contains(&file.name_parts().1.as_str());
        match export::sniff(ctx, file, options).await {
            Ok(found) if found.columns.is_empty() && found.shape.is_none() => {}
            Ok(mut found) => {
                found.looks_like_a_table |= is_named_as_table
                    || !may_be_no_table
                    || found.first_row.iter().any(|cell| is_list_of_objects(cell));
                return Ok(found);
            }
            // A column without a name has the file skipped as no table, rather than as empty.
            Err(error) if may_be_no_table && !is_fault_of_machine(&error) => {
                sniffed.columns.push(String::new());
                sniffed.looks_like_a_table = is_named_as_table;
            }
            Err(error) => return Err(error),
        }
    }
    Ok(sniffed)
}

fn is_list_of_objects(json: &str) -> bool {
    json.strip_prefix('[')
        .is_some_and(|items| items.trim_start().starts_with('{'))
}

pub(super) fn skip(group: &Group, sniffed: &Sniffed) -> Vec<Skipped> {
    if sniffed.columns.is_empty() {
        let empty = |file: &File| match file.name_parts().1.as_str() {
            other if OF_ANY_TEXT.contains(&other) => skipped::skip(file, "it is empty"),
            _ => skipped::skip_table(file, "it is empty", "export it again"),
        };
        return group.header.iter().chain(&group.files).map(empty).collect();
    }
    let mut skipped = group.skip("it has no column for a node's id, nor two for an edge's ends");
    if sniffed.looks_like_a_table {
        let table = &group.name;
        for one in &mut skipped {
            let (file, _) = one
                .file
                .split_once("/_delta_log")
                .unwrap_or((&one.file, ""));
            one.remedy = Some(format!(
                "name its key with `--data-option {table}.key=COLUMN` or its ends with `{table}.ends=FROM,TO`, \
                 or leave it out with `ignore={file}`"
            ));
        }
    }
    skipped
}
