//! Takes tables that are no files, such as data frames, for the tables of a folder.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::catalog::TableProvider;
use datafusion::functions::expr_fn::{abs, trunc};
use datafusion::prelude::{SessionContext, cast, ident, lit};
use itertools::Itertools;

use super::columns::Reading;
use super::files::Group;
use crate::common::diagnostic::{Diagnostic, Result};
use crate::graph::Skipped;

/// Up to here, a float tells every integer from the next.
const MOST_EXACT: f64 = (1_u64 << 53) as f64;

/// A name is used whole: `sales_2023` and `sales_2024` are two tables, where files so named are parts of one.
pub(super) fn groups(tables: Vec<(String, Arc<dyn TableProvider>)>) -> Result<Vec<Group>> {
    let names = tables.iter().map(|(name, _)| name);
    if let Some(twin) = names.duplicates_by(|name| name.to_lowercase()).next() {
        return Diagnostic::new(format!("two tables are called `{twin}`, but for case"))
            .hint("rename one")
            .err();
    }
    // In the order in which a folder lists its files.
    let tables = tables.into_iter().sorted_by(|a, b| a.0.cmp(&b.0));
    Ok(tables
        .map(|(name, rows)| Group::given(&name, rows))
        .collect())
}

/// `rows`, with integers in place of the keys and ends that are whole floats. pandas makes floats of integers as soon
/// as one is missing.
pub(super) async fn with_whole_keys(
    ctx: &SessionContext,
    rows: &Arc<dyn TableProvider>,
    reading: &Reading,
) -> Result<Arc<dyn TableProvider>> {
    let table = ctx.read_table(Arc::clone(rows))?;
    let (mut columns, mut has_cast) = (Vec::new(), false);
    for field in rows.schema().fields() {
        let mut column = ident(field.name());
        if field.data_type().is_floating() && reading.key_columns().contains(field.name()) {
            let has_fraction = column.clone().not_eq(trunc(vec![column.clone()]));
            let is_inexact = abs(column.clone()).gt(lit(MOST_EXACT));
            if table
                .clone()
                .filter(has_fraction.or(is_inexact))?
                .count()
                .await?
                == 0
            {
                column = cast(column, DataType::Int64).alias(field.name());
                has_cast = true;
            }
        }
        columns.push(column);
    }
    if !has_cast {
        return Ok(Arc::clone(rows));
    }
    Ok(table.select(columns)?.into_view())
}

/// A folder may hold other things than its graph, but a table that is given is meant to be checked.
pub(super) fn refuse_skipped(skipped: &[Skipped]) -> Result<()> {
    let Some(Skipped { file, reason, .. }) = skipped.first() else {
        return Ok(());
    };
    Diagnostic::new(format!(
        "table `{file}` holds neither nodes nor edges: {reason}"
    ))
    .hint("give it as `Nodes(table, key=...)` or `Edges(table, source=..., target=...)`")
    .err()
}
