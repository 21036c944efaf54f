//! Finds the vertex tables that an edge table connects: by id spaces and names, and failing that, by its keys.

use std::cmp::Reverse;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::TableReference;
use datafusion::prelude::SessionContext;
use itertools::Itertools;

use super::columns::{EDGE_WORDS, Kind, NODE_WORDS, is_plural_of, referred_to, without_word};
use super::hits::{Hits, HitsByEnd};
use super::{Finder, Found};
use crate::common::diagnostic::{Diagnostic, Result};
use crate::common::name::{self, quote_name};
use crate::io::export::{Role, folded, role};
use crate::io::{ExportOptions, TableScript};
use crate::value::uuid;

pub(super) async fn type_of(ctx: &SessionContext, table: &str, column: &str) -> Result<DataType> {
    let schema = ctx
        .table_provider(TableReference::bare(table))
        .await?
        .schema();
    Ok(schema.field_with_name(column)?.data_type().clone())
}

/// SQL for `value` as keys are compared: as text, unless all of them are integers.
pub(super) fn as_key(value: &str, data_type: &DataType, are_integers: bool) -> String {
    if are_integers {
        value.to_string()
    } else if *data_type == uuid::TYPE {
        let (digits, dashed) = (uuid::DIGITS, uuid::DASHED);
        format!("regexp_replace(encode(CAST({value} AS BYTEA), 'hex'), '{digits}', '{dashed}')")
    } else {
        format!("CAST({value} AS TEXT)")
    }
}

/// The vertex tables and the label in a name such as `Person_knows_Person`.
fn parse_name<'a>(name: &'a str, vertices: &[Found]) -> Option<([usize; 2], &'a str)> {
    let table = |part: &str| {
        let is_meant =
            |name: &String| folded(without_word(name, &NODE_WORDS).unwrap_or(name)) == folded(part);
        vertices.iter().position(|vertex| {
            let is_merged = vertex.groups.len() > 1;
            is_meant(&vertex.name)
                || is_merged && vertex.groups.iter().any(|group| is_meant(&group.name))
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
            .positions(|vertex| is_plural_of(&vertex.name, &table))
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
pub(super) async fn refers(
    ctx: &SessionContext,
    edges: &Found,
    column: &str,
    tables: &[&Found],
) -> Result<String> {
    let end_type = type_of(ctx, &edges.script.table, column).await?;
    let mut key_types = Vec::new();
    for vertex in tables {
        key_types.push(type_of(ctx, &vertex.script.table, &vertex.script.key[0]).await?);
    }
    let are_integers = end_type.is_integer() && key_types.iter().all(DataType::is_integer);
    let select_keys = |(vertex, data_type): (&&Found, &DataType)| {
        let key = as_key(&quote_name(&vertex.script.key[0]), data_type, are_integers);
        format!(
            "SELECT {key} AS k FROM {}",
            quote_name(&vertex.script.table)
        )
    };
    let keys = tables
        .iter()
        .zip(&key_types)
        .map(select_keys)
        .join(" UNION ALL ");
    let end = as_key(
        &format!("e.{}", quote_name(column)),
        &end_type,
        are_integers,
    );
    Ok(format!(
        "EXISTS (SELECT 1 FROM ({keys}) n WHERE n.k = {end})"
    ))
}

pub(super) async fn count(ctx: &SessionContext, edges: &Found, condition: &str) -> Result<u64> {
    let query = format!(
        "SELECT 1 FROM {} e WHERE {condition}",
        quote_name(&edges.script.table)
    );
    Ok(ctx.sql(&query).await?.count().await? as u64)
}

/// A vertex table, and how many edges have one of its keys at some end.
#[derive(Clone, Copy)]
struct Fit<'a> {
    table: &'a Found,
    edges: u64,
}

/// The tables that the keys in `column` are of, that with most first. The `candidates` are places among the `vertices`.
fn tables_by_keys<'a>(
    edges: &Found,
    column: &str,
    candidates: &[usize],
    vertices: &'a [Found],
    hits: &Hits,
) -> Result<Vec<&'a Found>> {
    let fit = |&at: &usize| Fit {
        table: &vertices[at],
        edges: hits.in_any(&[at]),
    };
    let mut fits = candidates.iter().map(fit).collect_vec();
    fits.sort_by_key(|fit| Reverse(fit.edges));
    let best = fits[0];
    fits.retain(|fit| fit.edges > 0);
    if fits.len() <= 1 {
        return Ok(vec![best.table]);
    }

    let tables = fits.iter().map(|fit| fit.table).collect_vec();
    let attached = hits.in_any(candidates);
    // No key is in two tables, so each edge says for itself where it ends.
    if attached == fits.iter().map(|fit| fit.edges).sum::<u64>() {
        return Ok(tables);
    }
    // A table that has few of the keys has them by chance.
    if attached == best.edges && 10 * fits[1].edges < best.edges {
        return Ok(vec![best.table]);
    }
    let choices = fits
        .iter()
        .map(|fit| format!("`{}` ({} rows fit)", fit.table.name, fit.edges))
        .join(" or ");
    let name = &edges.name;
    let (first, second) = (&tables[0].name, &tables[1].name);
    Diagnostic::new(format!(
        "the layout is ambiguous: column `{column}` of `{name}` could refer to {choices}"
    ))
    .hint(format!(
        "put the tables in its name, as in `{first}_{name}_{second}`, or name them with `--data-option {name}.connects={first},{second}`"
    ))
    .err()
}

/// The edges that end in one vertex table.
struct Share<'a> {
    vertices: &'a str,
    /// SQL that is true for them.
    condition: String,
}

/// Shares the edges out among the vertex tables that the keys at one of their ends are of.
async fn shares<'a>(
    ctx: &SessionContext,
    edges: &Found,
    side: usize,
    vertices: &'a [Found],
    hits: &HitsByEnd,
) -> Result<Vec<Share<'a>>> {
    let (column, candidates) = &candidates(edges, vertices)[side];
    let tables = match hits.get(&(edges.script.table.clone(), column.to_string())) {
        Some(hits) if candidates.len() > 1 => {
            tables_by_keys(edges, column, candidates, vertices, hits)?
        }
        _ => candidates.iter().map(|&at| &vertices[at]).collect(),
    };
    let mut shares = Vec::new();
    for &table in &tables {
        let condition = refers(ctx, edges, column, &[table]).await?;
        shares.push(Share {
            vertices: &table.script.alias,
            condition,
        });
    }
    Ok(shares)
}

/// The places among `vertices` of the tables that the option `connects` names for `edges`.
pub(super) fn said_tables(
    edges: &Found,
    vertices: &[Found],
    options: &ExportOptions,
) -> Result<Option<[usize; 2]>> {
    let Some([source, target]) = options.of_table(&edges.name)?.roles.connects else {
        return Ok(None);
    };
    let names = || vertices.iter().map(|table| table.name.as_str());
    let place = |wanted: &str| -> Result<usize> {
        let found = name::resolve(wanted, names()).map_err(|miss| {
            miss.diagnostic(format!(
                "`{}` is said to connect `{wanted}`, which is no table of nodes",
                edges.name
            ))
        })?;
        Ok(names().take_while(|name| *name != found).count())
    };
    Ok(Some([place(&source)?, place(&target)?]))
}

/// The column of each end, with the vertex tables that names allow for it. Nodes have no ends.
pub(super) fn candidates<'a>(edges: &'a Found, vertices: &[Found]) -> Vec<(&'a str, Vec<usize>)> {
    let Kind::Edges { ends, .. } = &edges.reading.kind else {
        return vec![];
    };
    let name = without_word(&edges.name, &EDGE_WORDS).unwrap_or(&edges.name);
    let parsed = parse_name(name, vertices);
    let of_end = |(side, column): (usize, &'a String)| {
        if let Some(said) = edges.connects {
            return (column.as_str(), vec![said[side]]);
        }
        let in_name = match edges.reading.is_graphml {
            true => vertices
                .iter()
                .position(|nodes| nodes.groups[0].urls() == edges.groups[0].urls()),
            false => parsed.map(|(tables, _)| tables[side]),
        };
        (column.as_str(), named_tables(column, in_name, vertices))
    };
    ends.iter().enumerate().map(of_end).collect()
}

/// The middle of `Person_studyAt_University` is its label even where universities are among the organisations.
fn middle_word<'a>(name: &'a str, columns: &[String; 2], vertices: &[Found]) -> Option<&'a str> {
    let (first, middle, _) = name.split('_').collect_tuple()?;
    let starts_with_table = vertices
        .iter()
        .any(|vertex| folded(&vertex.name) == folded(first));
    let has_space = |column: &str| matches!(role(column), Some(Role::End(_, Some(_))));
    let columns_name_tables = columns
        .iter()
        .all(|column| referred_to(column).is_some() || has_space(column));
    (starts_with_table && columns_name_tables).then_some(middle)
}

/// Where the nodes have id spaces, an end in none of them must not be taken for one in another.
fn refuse_unknown_space(table: &str, column: &str, vertices: &[Found]) -> Result<()> {
    let Some(Role::End(_, Some(wanted))) = role(column) else {
        return Ok(());
    };
    let mut spaces = Vec::new();
    for vertex in vertices {
        match role(&vertex.script.key[0]) {
            Some(Role::Id {
                space: Some(space), ..
            }) if space != wanted => spaces.push(space),
            _ => return Ok(()),
        }
    }
    Diagnostic::new(format!(
        "column `{column}` of `{table}` refers to the id space `{wanted}`, which no file of nodes has"
    ))
    .hint(format!("add that file. These spaces have one: `{}`", spaces.iter().unique().join("`, `")))
    .err()
}

/// One edge table for each pair of vertex tables that the edges connect.
pub(super) async fn connect(
    finder: &mut Finder<'_>,
    mut edges: Found,
    vertices: &[Found],
    hits: &HitsByEnd,
) -> Result<Vec<TableScript>> {
    let Kind::Edges { ends: columns, .. } = &edges.reading.kind else {
        return Ok(vec![]);
    };
    for column in columns {
        refuse_unknown_space(&edges.name, column, vertices)?;
    }
    let name = without_word(&edges.name, &EDGE_WORDS).unwrap_or(&edges.name);
    let parsed = parse_name(name, vertices);
    let label = match parsed {
        Some((_, label)) => Some(label),
        None => middle_word(&edges.name, columns, vertices),
    };
    let label = label.filter(|_| edges.reading.given_label.is_none() && !edges.reading.is_graphml);
    if let (Some(label), Some(from_name)) = (label, edges.script.labels.first_mut()) {
        *from_name = label.into();
    }

    let sources = shares(finder.ctx, &edges, 0, vertices, hits).await?;
    let targets = shares(finder.ctx, &edges, 1, vertices, hits).await?;

    let between = |source: &Share, target: &Share| TableScript {
        ends: vec![
            (vec![columns[0].clone()], source.vertices.to_string()),
            (vec![columns[1].clone()], target.vertices.to_string()),
        ],
        ..edges.script.clone()
    };
    if let ([source], [target]) = (&sources[..], &targets[..]) {
        return Ok(vec![between(source, target)]);
    }
    let mut parts = Vec::new();
    for (source, target) in sources.iter().cartesian_product(&targets) {
        let alias = [source.vertices, &edges.script.alias, target.vertices].join("_");
        let condition = format!("{}\n    AND {}", source.condition, target.condition);
        parts.push((between(source, target), Some(alias), condition));
    }
    // The rows that connect nothing keep the table's name, under which the check reports them.
    let ends_nowhere = |shares: &[Share]| {
        shares
            .iter()
            .map(|share| format!("NOT {}", share.condition))
            .join(" AND ")
    };
    let rest = format!(
        "({})\n    OR ({})",
        ends_nowhere(&sources),
        ends_nowhere(&targets)
    );
    parts.push((between(&sources[0], &targets[0]), None, rest));

    let mut scripts = Vec::new();
    for (mut script, alias, condition) in parts {
        if count(finder.ctx, &edges, &condition).await? == 0 {
            continue;
        }
        let part = finder.new_table(alias.as_ref().unwrap_or(&format!("{}_rest", script.alias)));
        script.table = part.table;
        if alias.is_some() {
            script.alias = part.alias;
        }
        let whole = quote_name(&edges.script.table);
        let query = format!("SELECT * FROM {whole} e WHERE {condition}");
        finder.add_view(&mut script, &query).await?;
        scripts.push(script);
    }
    Ok(scripts)
}
