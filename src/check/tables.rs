//! Reads each table once, where memory allows, and checks its structure.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::execution::SessionState;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use futures::TryStreamExt;
use indexmap::IndexMap;

use super::structure::{self, Problem, StructureFinding};
use crate::common::diagnostic::Result;
use crate::common::expression::{Columns, column, columns_of};
use crate::exec::{Cache, Cached};
use crate::graph::{Graph, TableId};
use crate::plan;

/// A graph over copies of its tables, as far as they fit.
pub(super) struct Tables {
    pub graph: Graph,
    copies: HashMap<TableId, Arc<Cached>>,
    read_by_rules: Vec<TableId>,
}

impl Tables {
    /// Copies the columns that the rules have `used`, and those that the structure check reads.
    pub async fn read(
        state: &SessionState,
        cache: &Cache,
        graph: &Graph,
        mut used: HashMap<TableId, Columns>,
        checks_structure: bool,
    ) -> Result<Self> {
        let read_by_rules: Vec<TableId> = used.keys().copied().collect();
        for id in graph.ids().filter(|_| checks_structure) {
            used.entry(id).or_default();
        }
        // One table may serve as several vertex and edge tables.
        let mut sources: IndexMap<&Arc<LogicalPlan>, (Vec<TableId>, Columns)> = IndexMap::new();
        for id in graph.ids() {
            let (table, Some(columns)) = (&graph[id], used.remove(&id)) else {
                continue;
            };
            let (ids, all) = sources.entry(&table.rows).or_default();
            ids.push(id);
            all.extend(columns);
            all.extend(columns_of(
                table
                    .ends
                    .iter()
                    .flatten()
                    .flat_map(|end| &end.stored)
                    .chain([&table.is_element()]),
            ));
        }
        sources.sort_by_key(|_, (ids, _)| !ids.iter().any(|id| read_by_rules.contains(id)));

        let mut tables = Self {
            graph: graph.clone(),
            copies: HashMap::new(),
            read_by_rules,
        };
        for (rows, (ids, columns)) in sources {
            let least_bytes =
                plan::estimate_rows(state, &graph[ids[0]]).await? * 8.0 * columns.len() as f64;
            if cache.free() == 0 || least_bytes > cache.free() as f64 {
                continue;
            }
            let plan = LogicalPlanBuilder::from(Arc::clone(rows))
                .project(columns.iter().map(column))?
                .build()?;
            if let Some(copy) = cache.keep(&plan, usize::MAX).await?.map(Arc::new) {
                log::debug!("a check keeps a table in memory");
                ids.into_iter()
                    .for_each(|id| tables.replace(id, Arc::clone(&copy)));
            }
        }
        Ok(tables)
    }

    fn replace(&mut self, id: TableId, copy: Arc<Cached>) {
        self.graph.tables[id.0] = self.graph[id].copied_to(Arc::new(copy.plan.clone()), copy.rows);
        self.copies.insert(id, copy);
    }

    /// Dangling edges match nothing. So the copies lose them here, and no rule has to test those edges' ends again.
    pub async fn check_structure(
        &mut self,
        state: &Arc<SessionState>,
        cache: &Arc<Cache>,
        mut finished: impl FnMut(&str),
    ) -> Result<Vec<StructureFinding>> {
        let (whole, mut checks) = (Arc::new(self.graph.clone()), Vec::new());
        for id in whole.ids() {
            let prunes = whole[id].ends.is_some()
                && self.copies.contains_key(&id)
                && self.read_by_rules.contains(&id);
            let (state, cache, graph) = (Arc::clone(state), Arc::clone(cache), Arc::clone(&whole));
            checks.push(async move {
                let pruned = if prunes {
                    cache
                        .keep(&structure::attached_edges(&graph, id)?, usize::MAX)
                        .await?
                } else {
                    None
                };
                let attached = pruned.as_ref().map(|pruned| pruned.rows as u64);
                Ok((
                    id,
                    structure::check_structure(&state, &graph, id, attached).await?,
                    pruned,
                ))
            });
        }
        let (mut results, mut all, mut outdated) =
            (super::side_by_side(state, checks), Vec::new(), Vec::new());
        while let Some((id, findings, pruned)) = results.try_next().await? {
            let dangles = findings
                .iter()
                .any(|finding| finding.problem == Problem::DanglingEdge);
            self.graph.tables[id.0].proved_attached = !dangles || pruned.is_some();
            if let Some(pruned) = pruned.filter(|_| dangles) {
                // `whole` still holds the old copy, so it still counts against the cache.
                outdated.push(self.copies.remove(&id));
                self.replace(id, Arc::new(pruned));
            }
            all.extend(findings);
            finished(&whole[id].alias);
        }
        Ok(all)
    }
}
