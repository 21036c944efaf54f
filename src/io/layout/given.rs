//! Takes tables that are no files, such as data frames, for the tables of a folder.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::catalog::TableProvider;
use datafusion::functions::expr_fn::{abs, trunc};
use datafusion::functions_nested::expr_fn::string_to_array;
use datafusion::prelude::{DataFrame, Expr, SessionContext, cast, ident, lit};
use itertools::Itertools;

use super::columns::Reading;
use super::files::Group;
use crate::common::diagnostic::{Diagnostic, Result};
use crate::graph::Skipped;
use crate::io::export::{Role, role};
use crate::value::Family;

/// A name is used whole: `sales_2023` and `sales_2024` are two tables, where files so named are parts of one.
pub(super) fn groups(tables: Vec<(String, Arc<dyn TableProvider>)>) -> Vec<Group> {
    // In the order in which a folder lists its files.
    let tables = tables.into_iter().sorted_by(|a, b| a.0.cmp(&b.0));
    tables
        .map(|(name, rows)| Group::given(&name, rows))
        .collect()
}

/// `rows`, with the types that a text file would give the columns which make the graph.
///
/// pandas makes floats of integers as soon as one is missing. Where a column `may_refer` to nodes although it is no
/// known end, such a gap is taken as the sign of that.
pub(super) async fn as_if_from_text(
    ctx: &SessionContext,
    rows: &Arc<dyn TableProvider>,
    reading: &Reading,
    may_refer: bool,
) -> Result<Arc<dyn TableProvider>> {
    let table = ctx.read_table(Arc::clone(rows))?;
    let (mut columns, mut is_changed) = (Vec::new(), false);
    for field in rows.schema().fields() {
        let (name, column) = (field.name(), ident(field.name()));
        let lists_labels = role(name) == Some(Role::Label) && !reading.kind.is_edges();
        let changed = match Family::of(field.data_type()) {
            Family::Number if field.data_type().is_floating() => {
                let is_key = reading.key_columns().contains(name)
                    || may_refer && any(&table, column.clone().is_null()).await?;
                let is_whole = is_key && !any(&table, is_no_integer(field)).await?;
                is_whole.then(|| cast(column.clone(), DataType::Int64))
            }
            Family::Text if lists_labels => {
                let text = cast(column.clone(), DataType::Utf8);
                let has_several = any(&table, text.clone().like(lit("%;%"))).await?;
                has_several.then(|| string_to_array(text, lit(";"), lit("")))
            }
            _ => None,
        };
        is_changed |= changed.is_some();
        columns.push(changed.map_or(column, |changed| changed.alias(name)));
    }
    if !is_changed {
        return Ok(Arc::clone(rows));
    }
    Ok(table.select(columns)?.into_view())
}

async fn any(table: &DataFrame, condition: Expr) -> Result<bool> {
    let first = table.clone().filter(condition)?.limit(0, Some(1))?;
    Ok(first.count().await? > 0)
}

/// True for a float that has a fraction, or is so large that it may stand for several integers.
fn is_no_integer(floats: &Field) -> Expr {
    let exact_bits = match floats.data_type() {
        DataType::Float64 => f64::MANTISSA_DIGITS,
        DataType::Float32 => f32::MANTISSA_DIGITS,
        _ => 11,
    };
    let value = cast(ident(floats.name()), DataType::Float64);
    let is_inexact = abs(value.clone()).gt_eq(lit((1_u64 << exact_bits) as f64));
    value.clone().not_eq(trunc(vec![value])).or(is_inexact)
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
