//! Reads each table once for the joins, where memory allows, and checks its structure if the index has not.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::execution::SessionState;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use futures::TryStreamExt;
use indexmap::IndexMap;

use super::structure;
use crate::common::diagnostic::Result;
use crate::common::expression::{Columns, column, columns_of};
use crate::exec::{Cache, Cached};
use crate::graph::{Graph, TableId};
use crate::index::Census;
use crate::plan;

/// A graph over copies of its tables, as far as they fit.
pub(super) struct Tables {
    pub graph: Graph,
    /// They count against the cache as long as they are held.
    copies: Vec<Cached>,
}

/// Rows to copy. One table of the session may serve as several vertex and edge tables.
#[derive(Default)]
struct Source {
    serves: Vec<TableId>,
    columns: Columns,
}

impl Tables {
    /// Copies the columns that the rules read, and those that the structure check reads.
    pub async fn read(
        state: &SessionState,
        cache: &Cache,
        graph: &Graph,
        mut columns_read: HashMap<TableId, Columns>,
        checks_structure: bool,
    ) -> Result<Self> {
        let read_by_rules: Vec<TableId> = columns_read.keys().copied().collect();
        if checks_structure {
            for id in graph.ids() {
                columns_read.entry(id).or_default();
            }
        }
        let mut sources = sources(graph, columns_read);
        // What only the structure check reads gets the memory that is left.
        sources.sort_by_key(|_, source| !source.serves.iter().any(|id| read_by_rules.contains(id)));

        let mut tables = Self {
            graph: graph.clone(),
            copies: Vec::new(),
        };
        for (rows, Source { serves, columns }) in sources {
            let row_count = plan::estimate_rows(state, &graph[serves[0]]).await?;
            let least_bytes = row_count * 8.0 * columns.len() as f64;
            if cache.free() == 0 || least_bytes > cache.free() as f64 {
                continue;
            }
            let plan = LogicalPlanBuilder::from(Arc::clone(rows))
                .project(columns.iter().map(column))?
                .build()?;
            if let Some(copy) = cache.keep(&plan, usize::MAX).await? {
                log::debug!("a check keeps a table in memory");
                for id in serves {
                    let rows = Arc::new(copy.plan.clone());
                    tables.graph.tables[id.0] = graph[id].copied_to(rows, copy.rows);
                }
                tables.copies.push(copy);
            }
        }
        Ok(tables)
    }

    /// Takes the census of each table by joins.
    pub async fn take_census(&self, state: &Arc<SessionState>) -> Result<Vec<Census>> {
        let graph = Arc::new(self.graph.clone());
        let count = |id: TableId| {
            let (state, graph) = (Arc::clone(state), Arc::clone(&graph));
            async move { structure::take_census(&state, &graph, id).await }
        };
        let counts = super::side_by_side(state, graph.ids().map(count).collect());
        counts.try_collect().await
    }
}

/// Groups the tables in `columns_read` by their rows, and adds the columns of their keys and ends.
fn sources(
    graph: &Graph,
    mut columns_read: HashMap<TableId, Columns>,
) -> IndexMap<&Arc<LogicalPlan>, Source> {
    let mut sources: IndexMap<_, Source> = IndexMap::new();
    for id in graph.ids() {
        let Some(columns) = columns_read.remove(&id) else {
            continue;
        };
        let table = &graph[id];
        let source = sources.entry(&table.rows).or_default();
        source.serves.push(id);
        source.columns.extend(columns);
        let ends = table.ends.iter().flatten().flat_map(|end| &end.stored);
        source
            .columns
            .extend(columns_of(ends.chain([&table.is_element()])));
    }
    sources
}
