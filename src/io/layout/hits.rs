//! Counts which vertex tables have the keys at the ends of edges, where names allow several.
//!
//! One join serves all ends: each key gets a bit for every table that has it, and the ends are grouped by those bits.

use std::collections::HashMap;

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::{DataType, Int64Type};
use datafusion::prelude::SessionContext;
use itertools::Itertools;

use super::Found;
use super::ends::{as_key, candidates, type_of};
use crate::common::diagnostic::Result;
use crate::common::name::quote_name;
use crate::exec::BUILD_MARK;

/// The bits of a positive integer.
const TABLES_PER_WORD: usize = 63;
/// A query has no more ends than this, so that it is quick to plan.
const ENDS_AT_ONCE: usize = 128;

/// By the table of the session and its column.
pub(super) type HitsByEnd = HashMap<(String, String), Hits>;

/// Sets of vertex tables, each with how many edges have a key that just those tables have.
#[derive(Default)]
pub(super) struct Hits(Vec<(Vec<i64>, u64)>);

impl Hits {
    /// How many edges have a key of one of these vertex tables.
    pub fn in_any(&self, tables: &[usize]) -> u64 {
        let has = |bits: &[i64], table: usize| bits[table / TABLES_PER_WORD] & bit(table) != 0;
        let sets = self.0.iter();
        let hit = sets.filter(|(bits, _)| tables.iter().any(|&table| has(bits, table)));
        hit.map(|(_, edges)| edges).sum()
    }
}

fn bit(table: usize) -> i64 {
    1 << (table % TABLES_PER_WORD)
}

/// A column of keys, or of ends.
struct Keys<'a> {
    table: &'a str,
    column: &'a str,
    data_type: DataType,
}

impl<'a> Keys<'a> {
    async fn new(ctx: &SessionContext, of: &'a Found, column: &'a str) -> Result<Self> {
        let table = &of.script.table;
        Ok(Self {
            table,
            column,
            data_type: type_of(ctx, table, column).await?,
        })
    }

    /// The keys as `k`, and the `constants` beside them.
    fn select(&self, constants: &str, are_integers: bool) -> String {
        let key = as_key(&quote_name(self.column), &self.data_type, are_integers);
        format!(
            "SELECT {key} AS k, {constants} FROM {}",
            quote_name(self.table)
        )
    }
}

pub(super) async fn count(
    ctx: &SessionContext,
    edges: &[Found],
    vertices: &[Found],
) -> Result<HitsByEnd> {
    let (mut ends, mut wanted) = (Vec::new(), Vec::new());
    for table in edges {
        for (column, tables) in candidates(table, vertices) {
            if tables.len() > 1 {
                ends.push(Keys::new(ctx, table, column).await?);
                wanted.extend(tables);
            }
        }
    }
    let mut keys = Vec::new();
    for at in wanted.into_iter().unique() {
        let table = &vertices[at];
        keys.push((at, Keys::new(ctx, table, &table.script.key[0]).await?));
    }

    let words = vertices.len().div_ceil(TABLES_PER_WORD);
    let mut by_end = HitsByEnd::new();
    for ends in ends.chunks(ENDS_AT_ONCE) {
        let mut hits = ends.iter().map(|_| Hits::default()).collect_vec();
        for batch in ctx.sql(&query(ends, &keys, words)).await?.collect().await? {
            for row in 0..batch.num_rows() {
                let value =
                    |column: usize| batch.column(column).as_primitive::<Int64Type>().value(row);
                let bits = (2..2 + words).map(value).collect();
                hits[value(0) as usize].0.push((bits, value(1) as u64));
            }
        }
        let names = ends.iter().map(|end| (end.table.into(), end.column.into()));
        by_end.extend(names.zip(hits));
    }
    Ok(by_end)
}

/// Its rows have the place of an end, a count, and so many `words` of bits.
fn query(ends: &[Keys], keys: &[(usize, Keys)], words: usize) -> String {
    let mut columns = ends.iter().chain(keys.iter().map(|(_, keys)| keys));
    let are_integers = columns.all(|column| column.data_type.is_integer());
    let with_bit = |(table, keys): &(usize, Keys)| {
        let word = |at: usize| {
            if at == table / TABLES_PER_WORD {
                bit(*table)
            } else {
                0
            }
        };
        let bits = (0..words)
            .map(|at| format!("{} AS w{at}", word(at)))
            .join(", ");
        keys.select(&bits, are_integers)
    };
    let with_place =
        |(at, end): (usize, &Keys)| end.select(&format!("{at} AS place"), are_integers);
    let all_keys = keys.iter().map(with_bit).join(" UNION ALL ");
    let all_ends = ends.iter().enumerate().map(with_place).join(" UNION ALL ");
    let united = (0..words)
        .map(|at| format!("bit_or(w{at}) AS w{at}"))
        .join(", ");
    let bits = (0..words).map(|at| format!("w{at}")).join(", ");
    format!(
        "SELECT place, count(*), {bits} FROM (SELECT k AS k{BUILD_MARK}, {united} FROM ({all_keys}) GROUP BY k) \
         JOIN ({all_ends}) ON k{BUILD_MARK} = k GROUP BY place, {bits}"
    )
}
