//! Takes tables that are no files, such as data frames, for the tables of a folder.

use std::sync::Arc;

use datafusion::catalog::TableProvider;
use itertools::Itertools;

use super::files::Group;
use crate::common::diagnostic::{Diagnostic, Result};
use crate::graph::Skipped;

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
