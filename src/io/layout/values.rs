//! Finds what names do not tell, by which values refer to which: keys, ends and foreign keys.
//!
//! Small integers refer to almost any key by chance, so a column of integers needs a hint in its name too.

use datafusion::common::TableReference;
use itertools::Itertools;

use super::columns::{Kind, Reading, is_plural_of, referred_to};
use super::ends::{count, refers, type_of};
use super::files::TRIPLES;
use super::{Finder, Found};
use crate::common::diagnostic::Result;
use crate::common::name::{quote_name, quote_text};
use crate::graph::SharedIds;
use crate::io::TableScript;
use crate::io::export::{Role, folded, role};

/// Words in the name of a key, and in that of a column that refers to one.
const OF_KEYS: [&str; 7] = ["id", "key", "code", "no", "nr", "num", "number"];
const OF_SOURCES: [&str; 5] = ["start", "from", "src", "source", "child"];
const OF_TARGETS: [&str; 10] = [
    "end", "to", "dst", "target", "parent", "by", "via", "boss", "manager", "owner",
];

/// Whether one of `words` is in a name such as `node_id_start` or `reportsTo`.
fn has_word(name: &str, words: &[&str]) -> bool {
    let mut spaced = String::new();
    for (before, c) in std::iter::once(' ').chain(name.chars()).zip(name.chars()) {
        spaced.extend((before.is_lowercase() && c.is_uppercase()).then_some(' '));
        spaced.extend(c.to_lowercase());
    }
    let mut found = spaced.split(|c: char| !c.is_alphabetic());
    found.any(|word| words.contains(&word))
}

fn may_refer(name: &str) -> bool {
    [&["id", "key"][..], &OF_SOURCES, &OF_TARGETS]
        .iter()
        .any(|words| has_word(name, words))
}

fn is_present(column: &str) -> String {
    format!("e.{} IS NOT NULL", quote_name(column))
}

impl Finder<'_> {
    /// The columns of text, and those of integers whose name passes `is_hinted`. Also those of floats with a name such
    /// as `city_id`, which pandas writes for integers with gaps.
    async fn key_like_columns(
        &self,
        table: &Found,
        is_hinted: fn(&str) -> bool,
    ) -> Result<Vec<String>> {
        let rows = self
            .ctx
            .table_provider(TableReference::bare(table.script.table.as_str()))
            .await?;
        let schema = rows.schema();
        let fitting = schema.fields().iter().filter(|field| {
            field.data_type().is_string()
                || field.data_type().is_integer() && is_hinted(field.name())
                || field.data_type().is_floating() && referred_to(field.name()).is_some()
        });
        Ok(fitting.map(|field| field.name().clone()).collect())
    }

    /// Whether `column` has the value `name`. A header with that name is then a row of data.
    async fn holds(&self, table: &Found, column: &str, name: &str) -> Result<bool> {
        let is_name = format!(
            "TRY_CAST({} AS TEXT) = {}",
            quote_name(column),
            quote_text(name)
        );
        Ok(count(self.ctx, table, &is_name).await? > 0)
    }

    /// The share of the values in `column` that are keys of `vertices`.
    async fn share(&self, table: &Found, column: &str, vertices: &[&Found]) -> Result<f64> {
        if vertices.is_empty() {
            return Ok(0.0);
        }
        let fitting = count(
            self.ctx,
            table,
            &refers(self.ctx, table, column, vertices).await?,
        )
        .await?;
        Ok(fitting as f64 / count(self.ctx, table, &is_present(column)).await?.max(1) as f64)
    }

    /// The ends most of whose values are keys of none of the `vertices`.
    pub(super) async fn loose_ends<'f>(
        &self,
        edges: &'f [Found],
        vertices: &[Found],
    ) -> Result<Vec<(&'f Found, &'f String)>> {
        let mut loose = Vec::new();
        // A file beside triples describes some of their nodes, and seldom lists them all.
        for table in edges.iter().filter(|table| table.name != TRIPLES) {
            let Kind::Edges { ends, .. } = &table.reading.kind else {
                continue;
            };
            for column in ends {
                if self
                    .share(table, column, &vertices.iter().collect_vec())
                    .await?
                    < 0.5
                {
                    loose.push((table, column));
                }
            }
        }
        Ok(loose)
    }

    /// `table` as nodes, if one unique column has more of the `loose_ends` than any other, and half of one of them.
    ///
    /// Beside other nodes, those ends may simply dangle, so the column's name must be that of a key.
    pub(super) async fn as_nodes(
        &self,
        table: &mut Found,
        loose_ends: &[(&Found, &String)],
        has_other_nodes: bool,
    ) -> Result<Option<Reading>> {
        let is_hinted = |name: &str| has_word(name, &OF_KEYS) || name == "column1";
        let mut keys = self.key_like_columns(table, is_hinted).await?;
        keys.retain(|key| !has_other_nodes || has_word(key, &OF_KEYS));
        let mut scored = Vec::new();
        for key in keys {
            table.script.key = vec![key.clone()];
            let mut score = 0.0;
            for (edges, end) in loose_ends {
                if self.holds(edges, end, &key).await? {
                    return Ok(None);
                }
                let share = self.share(edges, end, &[table]).await?;
                score += if share >= 0.5 { share } else { 0.0 };
            }
            if score > 0.0 && self.is_nearly_unique(table, &key).await? {
                scored.push((score, key));
            }
        }
        let [(_, key)] = &scored.into_iter().max_set_by(|a, b| a.0.total_cmp(&b.0))[..] else {
            return Ok(None);
        };
        let name = &table.name;
        log::warn!(
            "by its values, `{name}` holds nodes with the key `{key}`. Confirm it with the option `{name}.key={key}`, or `ignore` it"
        );
        Ok(Some(Reading::nodes(key)))
    }

    /// A key may have a few duplicates, which the check then reports.
    async fn is_nearly_unique(&self, table: &Found, column: &str) -> Result<bool> {
        let query = format!(
            "SELECT DISTINCT {} FROM {}",
            quote_name(column),
            quote_name(&table.script.table)
        );
        let different = self.ctx.sql(&query).await?.count().await?;
        Ok(different as f64 >= 0.9 * count(self.ctx, table, "TRUE").await? as f64)
    }

    /// `table` as edges, if just two of its columns mostly hold keys of the `vertices`.
    ///
    /// Beside other edges it may be a list to look things up in, so the columns' names must be those of ends.
    pub(super) async fn as_edges(
        &self,
        table: &Found,
        vertices: &[Found],
        has_other_edges: bool,
    ) -> Result<Option<Reading>> {
        let mut columns = self.key_like_columns(table, may_refer).await?;
        columns.retain(|column| !has_other_edges || may_refer(column));
        let mut ends = Vec::new();
        for column in columns {
            if self
                .share(table, &column, &vertices.iter().collect_vec())
                .await?
                >= 0.5
            {
                ends.push(column);
            }
        }
        let (source, target) = match &ends[..] {
            [first, second] if has_word(second, &OF_SOURCES) && !has_word(first, &OF_SOURCES) => {
                (second, first)
            }
            [first, second] => (first, second),
            _ => return Ok(None),
        };
        for nodes in vertices {
            if self.holds(nodes, &nodes.script.key[0], source).await? {
                return Ok(None);
            }
        }
        let name = &table.name;
        log::warn!(
            "by its values, `{name}` holds edges from `{source}` to `{target}`. Confirm it with the option `{name}.ends={source},{target}`, or `ignore` it"
        );
        Ok(Some(Reading::edges(source, target)))
    }

    /// An edge table for each column of `table` that refers to a key of the `vertices`. Its name is the label.
    pub(super) async fn foreign_keys(
        &mut self,
        table: &Found,
        vertices: &[Found],
    ) -> Result<Vec<TableScript>> {
        let mut scripts = Vec::new();
        for column in self.key_like_columns(table, |_| true).await? {
            if column == table.script.key[0] || Some(&column) == table.script.label_column.as_ref()
            {
                continue;
            }
            let is_named = |other: &&Found| {
                folded(&other.script.key[0]) == folded(&column) && other.name != table.name
                    || referred_to(&column).is_some_and(|one| is_plural_of(&other.name, &one))
            };
            // A column that is named after a table refers to it, however many of its values dangle.
            let mut targets = vertices
                .iter()
                .filter(is_named)
                .map(|other| &other.script.alias)
                .collect_vec();
            let is_text = type_of(self.ctx, &table.script.table, &column)
                .await?
                .is_string();
            if targets.is_empty() && (is_text || may_refer(&column)) {
                for other in vertices {
                    if self.share(table, &column, &[other]).await? >= 0.9 {
                        targets.push(&other.script.alias);
                    }
                }
            }
            match targets[..] {
                [] => {}
                [target] => scripts.push(self.edges_by(table, column, target)),
                _ => log::warn!(
                    "column `{column}` of `{}` could refer to `{}`, so it makes no edges",
                    table.name,
                    targets.iter().join("` or `")
                ),
            }
        }
        Ok(scripts)
    }

    fn edges_by(&mut self, table: &Found, column: String, target: &str) -> TableScript {
        let nodes = &table.script;
        TableScript {
            alias: self.new_table(&format!("{}_{column}", nodes.alias)).alias,
            ends: vec![
                (nodes.key.clone(), nodes.alias.clone()),
                (vec![column.clone()], target.into()),
            ],
            labels: vec![column],
            label_column: None,
            properties: Some(vec![]),
            ..nodes.clone()
        }
    }

    pub(super) async fn any_key_like_a_float(&self, vertices: &[Found]) -> Result<bool> {
        for table in vertices {
            let (rows, key) = (&table.script.table, &table.script.key[0]);
            if type_of(self.ctx, rows, key).await?.is_string() {
                // Only the first rows are read, since most tables have no such key.
                let (rows, key) = (quote_name(rows), quote_name(key));
                let query = format!(
                    "SELECT 1 FROM (SELECT {key} FROM {rows} LIMIT 10000) WHERE {key} LIKE '%.0'"
                );
                if self.ctx.sql(&query).await?.count().await? > 0 {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    /// Of `tables` of nodes, or of edges.
    pub(super) async fn shared_ids(&self, tables: &[Found]) -> Result<Vec<SharedIds>> {
        let space = |table: &Found| {
            let key = table.script.key.first()?;
            // Each GraphML file has ids of its own, and only Neptune gives edges a space.
            let has_space = !table.reading.is_graphml
                && (!table.reading.kind.is_edges() || key.starts_with('~'));
            match role(key) {
                Some(Role::Id { space, .. }) if has_space => Some(space),
                _ => None,
            }
        };
        let mut shared = Vec::new();
        for table in tables.iter().filter(|table| space(table).is_some()) {
            let is_beside = |other: &&Found| {
                other.script.alias != table.script.alias && space(other) == space(table)
            };
            let others = tables.iter().filter(is_beside).collect_vec();
            if !others.is_empty() {
                let is_shared = refers(self.ctx, table, &table.script.key[0], &others).await?;
                let query = format!(
                    "SELECT * FROM {} e WHERE {is_shared}",
                    quote_name(&table.script.table)
                );
                let found = SharedIds {
                    table: table.script.alias.clone(),
                    key: table.script.key[0].clone(),
                    count: count(self.ctx, table, &is_shared).await?,
                    rows: self.ctx.sql(&query).await?.into_unoptimized_plan(),
                };
                shared.extend((found.count > 0).then_some(found));
            }
        }
        Ok(shared)
    }
}
