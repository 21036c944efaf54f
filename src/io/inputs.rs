//! The files behind a graph's tables.

use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::datasource::listing::{ListingTable, ListingTableUrl};
use datafusion::datasource::source_as_provider;
use datafusion::logical_expr::LogicalPlan;

use super::lake::Parts;
use super::local_path;

/// Each scan of files under `plan`, with their locations.
pub(crate) fn file_scans(plan: &LogicalPlan) -> Vec<(LogicalPlan, Vec<ListingTableUrl>)> {
    let mut scans = Vec::new();
    let _ = plan.apply(|node| {
        if let LogicalPlan::TableScan(scan) = node
            && let Ok(provider) = source_as_provider(&scan.source)
        {
            if let Some(table) = provider.downcast_ref::<ListingTable>() {
                scans.push((node.clone(), table.table_paths().clone()));
            } else if let Some(table) = provider.downcast_ref::<Parts>() {
                scans.push((node.clone(), table.locations.clone()));
            }
        }
        Ok(TreeNodeRecursion::Continue)
    });
    scans
}

/// A local file or folder under `plans`, or one of the `others`, that writing `path` would replace, or become a part of.
pub(crate) fn input_touched_by(
    plans: &[Arc<LogicalPlan>],
    others: &[PathBuf],
    path: &Path,
) -> Option<PathBuf> {
    let path = std::path::absolute(path).ok()?;
    let (real, rest) = path
        .ancestors()
        .find_map(|known| Some((known.canonicalize().ok()?, path.strip_prefix(known).ok()?)))?;
    // What does not exist yet may still lead back up.
    let path = rest.components().fold(real, |mut path, part| {
        if part == Component::ParentDir {
            _ = path.pop()
        } else {
            path.push(part)
        }
        path
    });
    let urls = plans
        .iter()
        .flat_map(|plan| file_scans(plan))
        .flat_map(|(_, urls)| urls);
    let inputs = urls
        .filter_map(|url| local_path(url.as_str()))
        .chain(others.iter().cloned());
    inputs
        .filter_map(|input| input.canonicalize().ok())
        .find(|input| input.starts_with(&path) || path.starts_with(input))
}
