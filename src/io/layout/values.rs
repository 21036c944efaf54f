//! Finds what names do not tell, by which values refer to which: keys, ends and foreign keys.
//!
//! Small integers refer to almost any key by chance, so a column of integers needs a hint in its name too.

use datafusion::common::TableReference;
use itertools::Itertools;

use super::columns::{Kind, Reading, is_plural_of, referred_to};
use super::ends::{count, refers, type_of};
use super::{Finder, Found};
use crate::common::diagnostic::Result;
use crate::common::name::quote_name;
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
    [&OF_KEYS[..], &OF_SOURCES, &OF_TARGETS]
        .iter()
        .any(|words| has_word(name, words))
}

fn is_present(column: &str) -> String {
    format!("e.{} IS NOT NULL", quote_name(column))
}

impl Finder<'_> {
    /// The columns of text, and those of integers whose place and name pass `is_hinted`.
    async fn key_like_columns(
        &self,
        table: &Found,
        is_hinted: fn(usize, &str) -> bool,
    ) -> Result<Vec<String>> {
        let rows = self
            .ctx
            .table_provider(TableReference::bare(table.script.table.as_str()))
            .await?;
        let schema = rows.schema();
        let fitting = schema.fields().iter().enumerate().filter(|(at, field)| {
            field.data_type().is_string()
                || field.data_type().is_integer() && is_hinted(*at, field.name())
        });
        Ok(fitting.map(|(_, field)| field.name().clone()).collect())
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
        for table in edges {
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
    pub(super) async fn as_nodes(
        &self,
        table: &mut Found,
        loose_ends: &[(&Found, &String)],
    ) -> Result<Option<Reading>> {
        let mut scored = Vec::new();
        for key in self
            .key_like_columns(table, |at, name| at == 0 || has_word(name, &OF_KEYS))
            .await?
        {
            table.script.key = vec![key.clone()];
            let mut score = 0.0;
            for (edges, end) in loose_ends {
                let share = self.share(edges, end, &[table]).await?;
                score += if share >= 0.5 { share } else { 0.0 };
            }
            if score > 0.0 && self.is_nearly_unique(table, &key).await? {
                scored.push((score, key));
            }
        }
        let best = scored.into_iter().max_set_by(|a, b| a.0.total_cmp(&b.0));
        Ok(best
            .into_iter()
            .exactly_one()
            .ok()
            .map(|(_, key)| Reading::nodes(&key)))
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
    pub(super) async fn as_edges(
        &self,
        table: &Found,
        vertices: &[Found],
    ) -> Result<Option<Reading>> {
        let mut ends = Vec::new();
        for column in self
            .key_like_columns(table, |_, name| may_refer(name))
            .await?
        {
            if self
                .share(table, &column, &vertices.iter().collect_vec())
                .await?
                >= 0.5
            {
                ends.push(column);
            }
        }
        Ok(match &ends[..] {
            [first, second] if has_word(second, &OF_SOURCES) && !has_word(first, &OF_SOURCES) => {
                Some(Reading::edges(second, first))
            }
            [first, second] => Some(Reading::edges(first, second)),
            _ => None,
        })
    }

    /// An edge table for each column of `table` that refers to a key of the `vertices`. Its name is the label.
    pub(super) async fn foreign_keys(
        &mut self,
        table: &Found,
        vertices: &[Found],
    ) -> Result<Vec<TableScript>> {
        let mut scripts = Vec::new();
        for column in self
            .key_like_columns(table, |_, name| may_refer(name))
            .await?
        {
            if column == table.script.key[0] || Some(&column) == table.script.label_column.as_ref()
            {
                continue;
            }
            let is_named = |other: &&Found| {
                folded(&other.script.key[0]) == folded(&column) && other.name != table.name
                    || referred_to(&column).is_some_and(|one| is_plural_of(&other.name, &one))
            };
            let mut candidates = vertices.iter().filter(is_named).collect_vec();
            let least_share = if candidates.is_empty() { 0.9 } else { 0.5 };
            if candidates.is_empty() {
                candidates.extend(vertices);
            }
            let mut targets = Vec::new();
            for other in candidates {
                if self.share(table, &column, &[other]).await? >= least_share {
                    targets.push(&other.script.alias);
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

    /// Each vertex table with how many of its ids stand in another file of the same id space too.
    pub(super) async fn shared_ids(&self, vertices: &[Found]) -> Result<Vec<(String, u64)>> {
        let space = |table: &Found| match role(&table.script.key[0]) {
            Some(Role::Id { space, .. }) => Some(space),
            _ => None,
        };
        let mut shared = Vec::new();
        for table in vertices.iter().filter(|table| space(table).is_some()) {
            let is_beside = |other: &&Found| {
                other.script.alias != table.script.alias && space(other) == space(table)
            };
            let others = vertices.iter().filter(is_beside).collect_vec();
            if !others.is_empty() {
                let is_shared = refers(self.ctx, table, &table.script.key[0], &others).await?;
                let rows = count(self.ctx, table, &is_shared).await?;
                shared.extend((rows > 0).then(|| (table.script.alias.clone(), rows)));
            }
        }
        Ok(shared)
    }
}
