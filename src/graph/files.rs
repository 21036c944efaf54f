//! The files behind a graph's tables.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::datasource::listing::{ListingTable, ListingTableUrl};
use datafusion::datasource::source_as_provider;
use datafusion::error::DataFusionError;
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use futures::TryStreamExt;
use itertools::Itertools;

use super::Graph;
use crate::diagnostic::Diagnostic;
use crate::{execute, load, options};

/// Each scan of files under `plan`, with their locations.
fn file_scans(plan: &LogicalPlan) -> Vec<(LogicalPlan, Vec<ListingTableUrl>)> {
    let mut scans = Vec::new();
    let _ = plan.apply(|node| {
        if let LogicalPlan::TableScan(scan) = node
            && let Ok(provider) = source_as_provider(&scan.source)
            && let Some(table) = provider.downcast_ref::<ListingTable>()
        {
            scans.push((node.clone(), table.table_paths().clone()));
        }
        Ok(TreeNodeRecursion::Continue)
    });
    scans
}

impl Graph {
    /// The local files and folders that the graph is read from.
    pub fn input_paths(&self) -> Vec<PathBuf> {
        let urls = self.tables.iter().flat_map(|table| file_scans(&table.rows)).flat_map(|(_, urls)| urls);
        urls.filter_map(|url| load::local_path(url.as_str())?.canonicalize().ok()).unique().collect()
    }

    /// An input that writing `path` would replace, or become a part of.
    pub fn input_touched_by(&self, path: &Path) -> Option<PathBuf> {
        let path = std::path::absolute(path).ok()?;
        let (real, rest) = path.ancestors().find_map(|known| Some((known.canonicalize().ok()?, path.strip_prefix(known).ok()?)))?;
        let path = real.join(rest);
        self.input_paths().into_iter().find(|input| input.starts_with(&path) || path.starts_with(input))
    }
}

/// `error`, or better the name of the file that caused it. DataFusion's errors seldom have that.
pub(crate) async fn blame(state: &SessionState, plans: &[Arc<LogicalPlan>], error: DataFusionError) -> DataFusionError {
    let is_about_data = matches!(
        error.find_root(),
        DataFusionError::ArrowError(..) | DataFusionError::ParquetError(_) | DataFusionError::ObjectStore(_) | DataFusionError::IoError(_)
    );
    if !is_about_data || options::is_distributed(state) {
        return error;
    }
    for (scan, urls) in plans.iter().flat_map(|plan| file_scans(plan)).unique().collect_vec() {
        let read = async { execute::stream(state, &scan).await?.try_for_each(|_| async { Ok(()) }).await };
        if let Err(cause) = read.await {
            let shown = |url: &ListingTableUrl| load::local_path(url.as_str()).map_or(url.to_string(), |path| path.display().to_string());
            let error = Diagnostic::of(&cause).within(format!("cannot read `{}`", urls.iter().map(shown).join("`, `")));
            return error.hint("the file is damaged, or does not fit the table's columns").into();
        }
    }
    error
}
