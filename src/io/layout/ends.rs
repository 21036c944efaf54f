//! Finds the vertex tables that an edge table connects: by id spaces and names, and failing that, by its keys.

use datafusion::common::TableReference;
use datafusion::prelude::SessionContext;
use itertools::{Itertools, iproduct};

use super::columns::{Kind, referred_to, without_word};
use super::{Finder, Found};
use crate::common::diagnostic::{Diagnostic, Result};
use crate::common::name::quote_name;
use crate::io::TableScript;
use crate::io::export::{Role, folded, role};

pub(super) async fn is_integer(ctx: &SessionContext, table: &str, column: &str) -> Result<bool> {
    let schema = ctx
        .table_provider(TableReference::bare(table))
        .await?
        .schema();
    Ok(schema.field_with_name(column)?.data_type().is_integer())
}

/// The vertex tables and the label in a name such as `Person_knows_Person`.
fn parse_name<'a>(name: &'a str, vertices: &[Found]) -> Option<([usize; 2], &'a str)> {
    let table = |part: &str| {
        vertices.iter().position(|vertex| {
            folded(without_word(&vertex.name, false).unwrap_or(&vertex.name)) == folded(part)
        })
    };
    let cuts = name
        .match_indices(['_', '-'])
        .map(|(at, _)| at)
        .collect_vec();
    cuts.into_iter().array_combinations().find_map(|[a, b]| {
        Some((
            [table(&name[..a])?, table(&name[b + 1..])?],
            &name[a + 1..b],
        ))
    })
}

/// The vertex tables that names allow for one end.
fn named_tables(column: &str, from_file_name: Option<usize>, vertices: &[Found]) -> Vec<usize> {
    let space_of = |vertex: &Found| match role(&vertex.script.key[0]) {
        Some(Role::Id { space, .. }) => space,
        _ => None,
    };
    let by_column = match (role(column), referred_to(column)) {
        (Some(Role::End(_, space)), _) => vertices
            .iter()
            .positions(|vertex| space_of(vertex) == space)
            .collect_vec(),
        (_, Some(table)) => vertices
            .iter()
            .positions(|vertex| {
                folded(&vertex.name).trim_end_matches('s') == table.trim_end_matches('s')
            })
            .collect(),
        _ => vec![],
    };
    match from_file_name {
        Some(table) if by_column.is_empty() || by_column.contains(&table) => vec![table],
        _ if by_column.is_empty() => (0..vertices.len()).collect(),
        _ => by_column,
    }
}

/// SQL that is true for a row `e` whose `column` is a key of one of `tables`.
async fn refers(
    ctx: &SessionContext,
    edges: &Found,
    column: &str,
    tables: &[&Found],
) -> Result<String> {
    let mut are_integers = is_integer(ctx, &edges.script.table, column).await?;
    for vertex in tables {
        are_integers &= is_integer(ctx, &vertex.script.table, &vertex.script.key[0]).await?;
    }
    let form = |value: String| {
        if are_integers {
            value
        } else {
            format!("CAST({value} AS TEXT)")
        }
    };
    let keys = tables.iter().map(|vertex| {
        format!(
            "SELECT {} AS k FROM {}",
            form(quote_name(&vertex.script.key[0])),
            quote_name(&vertex.script.table)
        )
    });
    Ok(format!(
        "EXISTS (SELECT 1 FROM ({}) n WHERE n.k = {})",
        keys.format(" UNION ALL "),
        form(format!("e.{}", quote_name(column)))
    ))
}

async fn count(ctx: &SessionContext, edges: &Found, condition: &str) -> Result<u64> {
    let query = format!(
        "SELECT 1 FROM {} e WHERE {condition}",
        quote_name(&edges.script.table)
    );
    Ok(ctx.sql(&query).await?.count().await? as u64)
}

/// The tables that the keys in `column` are of, that with most first.
async fn tables_by_keys(
    ctx: &SessionContext,
    edges: &Found,
    column: &str,
    candidates: Vec<&'_ Found>,
) -> Result<Vec<usize>> {
    let mut hits = Vec::new();
    for (at, vertex) in candidates.iter().enumerate() {
        hits.push((
            count(ctx, edges, &refers(ctx, edges, column, &[vertex]).await?).await?,
            at,
        ));
    }
    hits.sort_by_key(|&(count, at)| (std::cmp::Reverse(count), at));
    let best = hits[0];
    hits.retain(|(count, _)| *count > 0);
    if hits.len() <= 1 {
        return Ok(vec![best.1]);
    }
    let found = hits.iter().map(|(_, at)| candidates[*at]).collect_vec();
    let attached = count(ctx, edges, &refers(ctx, edges, column, &found).await?).await?;
    match () {
        // No key is in two tables, so each edge says for itself where it ends.
        () if attached == hits.iter().map(|(count, _)| count).sum::<u64>() => {
            Ok(hits.iter().map(|(_, at)| *at).collect())
        }
        // A table that has few of the keys has them by chance.
        () if attached == best.0 && 10 * hits[1].0 < best.0 => Ok(vec![best.1]),
        () => {
            let choices = hits
                .iter()
                .map(|(count, at)| format!("`{}` ({count} rows fit)", candidates[*at].name))
                .join(" or ");
            let error = Diagnostic::new(format!(
                "the layout is ambiguous: column `{column}` of `{}` could refer to {choices}",
                edges.name
            ));
            error
                .hint(format!(
                    "put the tables in the file's name, as in `{}_{}_{}`, or write out `CREATE PROPERTY GRAPH`",
                    found[0].name, edges.name, found[1].name
                ))
                .err()
        }
    }
}

/// One edge table for each pair of vertex tables that the edges connect.
pub(super) async fn connect(
    finder: &mut Finder<'_>,
    mut edges: Found,
    vertices: &[Found],
) -> Result<Vec<TableScript>> {
    let Kind::Edges { ends: columns, .. } = &edges.reading.kind else {
        return Ok(vec![]);
    };
    let parsed = parse_name(
        without_word(&edges.name, true).unwrap_or(&edges.name),
        vertices,
    );
    // The middle of `Person_studyAt_University` is its label even where universities are among the organisations.
    let plain = edges
        .name
        .split('_')
        .collect_tuple::<(&str, &str, &str)>()
        .filter(|(first, ..)| {
            vertices
                .iter()
                .any(|vertex| folded(&vertex.name) == folded(first))
        });
    let label = parsed.map(|(_, label)| label).or(plain
        .map(|(_, label, _)| label)
        .filter(|_| columns.iter().all(|column| referred_to(column).is_some())));
    edges
        .script
        .labels
        .iter_mut()
        .zip(label)
        .for_each(|(own, label)| *own = label.into());

    let mut sides = Vec::new();
    for (side, column) in columns.iter().enumerate() {
        let mut tables = named_tables(column, parsed.map(|(tables, _)| tables[side]), vertices);
        if tables.len() > 1 {
            let found = tables_by_keys(
                finder.ctx,
                &edges,
                column,
                tables.iter().map(|&at| &vertices[at]).collect(),
            )
            .await?;
            tables = found.into_iter().map(|at| tables[at]).collect();
        }
        // The first table takes the dangling edges.
        let mut parts = Vec::new();
        for (at, &table) in tables.iter().enumerate() {
            let condition = match at {
                0 if tables.len() == 1 => "TRUE".into(),
                0 => format!(
                    "NOT {}",
                    refers(
                        finder.ctx,
                        &edges,
                        column,
                        &tables[1..].iter().map(|&at| &vertices[at]).collect_vec()
                    )
                    .await?
                ),
                _ => refers(finder.ctx, &edges, column, &[&vertices[table]]).await?,
            };
            parts.push((&vertices[table].script.alias, condition));
        }
        sides.push(parts);
    }
    let (mut scripts, is_split) = (Vec::new(), sides.iter().any(|parts| parts.len() > 1));
    for ((source, from), (target, to)) in iproduct!(&sides[0], &sides[1]).collect_vec() {
        let mut script = edges.script.clone();
        script.ends = columns
            .iter()
            .zip([source, target])
            .map(|(column, table)| (vec![column.clone()], table.to_string()))
            .collect();
        if is_split {
            let condition = format!("{from}\n    AND {to}");
            if count(finder.ctx, &edges, &condition).await? == 0 {
                continue;
            }
            let part = finder.new_table(&format!("{source}_{}_{target}", edges.script.alias));
            (script.alias, script.table) = (part.alias, part.table);
            finder
                .add_view(
                    &mut script,
                    &format!(
                        "SELECT * FROM {} e WHERE {condition}",
                        quote_name(&edges.script.table)
                    ),
                )
                .await?;
        }
        scripts.push(script);
    }
    Ok(scripts)
}
