//! Reads each table once, where memory allows.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::execution::SessionState;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use indexmap::IndexMap;

use crate::diagnostic::Result;
use crate::expression::{Columns, column, columns_of};
use crate::graph::{Graph, TableId};
use crate::memory::{Cache, Cached};

/// `graph` over copies of the columns that the rules have `used`, and that the structure check reads.
pub(super) async fn read_once(
    state: &SessionState,
    cache: &Cache,
    graph: &Graph,
    mut used: HashMap<TableId, Columns>,
    checks_structure: bool,
) -> Result<(Graph, Vec<Cached>)> {
    let read_by_rules: Vec<TableId> = used.keys().copied().collect();
    for id in graph.ids().filter(|_| checks_structure) {
        used.entry(id).or_default();
    }
    // One table may serve as several vertex and edge tables.
    let mut sources: IndexMap<&Arc<LogicalPlan>, (Vec<TableId>, Columns)> = IndexMap::new();
    for id in graph.ids() {
        let (table, Some(columns)) = (&graph[id], used.remove(&id)) else { continue };
        let (ids, all) = sources.entry(&table.rows).or_default();
        ids.push(id);
        all.extend(columns);
        all.extend(columns_of(table.ends.iter().flatten().flat_map(|end| &end.stored).chain([&table.is_element()])));
    }
    sources.sort_by_key(|_, (ids, _)| !ids.iter().any(|id| read_by_rules.contains(id)));

    let (mut copy, mut kept) = (graph.clone(), Vec::new());
    for (rows, (ids, columns)) in sources {
        let least_bytes = graph[ids[0]].estimate_rows(state).await? * 8.0 * columns.len() as f64;
        if cache.free() == 0 || least_bytes > cache.free() as f64 {
            continue;
        }
        let plan = LogicalPlanBuilder::from(Arc::clone(rows)).project(columns.iter().map(column))?.build()?;
        let Some(cached) = cache.keep(&plan, usize::MAX).await? else { continue };
        let rows = Arc::new(cached.plan.clone());
        for id in ids {
            copy.tables[id.0] = graph[id].copied_to(Arc::clone(&rows), cached.rows);
        }
        kept.push(cached);
    }
    Ok((copy, kept))
}
