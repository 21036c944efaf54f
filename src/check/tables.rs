//! Reads each table once, where memory allows, and checks its structure.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::execution::SessionState;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use futures::TryStreamExt;
use indexmap::IndexMap;

use super::run::Steps;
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

/// Rows to copy. One table of the session may serve as several vertex and edge tables.
#[derive(Default)]
struct Source {
    serves: Vec<TableId>,
    columns: Columns,
}

/// What the structure check found in one table.
struct Checked {
    id: TableId,
    findings: Vec<StructureFinding>,
    /// A copy of the edges both of whose ends are nodes.
    attached: Option<Cached>,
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
            copies: HashMap::new(),
            read_by_rules,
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
            if let Some(copy) = cache.keep(&plan, usize::MAX).await?.map(Arc::new) {
                log::debug!("a check keeps a table in memory");
                for id in serves {
                    tables.replace(id, Arc::clone(&copy));
                }
            }
        }
        Ok(tables)
    }

    fn replace(&mut self, id: TableId, copy: Arc<Cached>) {
        self.graph.tables[id.0] = self.graph[id].copied_to(Arc::new(copy.plan.clone()), copy.rows);
        self.copies.insert(id, copy);
    }

    /// Dangling edges match nothing. So the copies lose them here, and no rule has to test those
    /// edges' ends again.
    pub async fn check_structure(
        &mut self,
        state: &Arc<SessionState>,
        cache: &Arc<Cache>,
        steps: &mut Steps<'_>,
    ) -> Result<Vec<StructureFinding>> {
        let unpruned = Arc::new(self.graph.clone());
        let mut checks = Vec::new();
        for id in unpruned.ids() {
            let prunes = unpruned[id].ends.is_some()
                && self.copies.contains_key(&id)
                && self.read_by_rules.contains(&id);
            let cache = prunes.then(|| Arc::clone(cache));
            checks.push(check_table(
                Arc::clone(state),
                Arc::clone(&unpruned),
                id,
                cache,
            ));
        }

        let mut results = super::side_by_side(state, checks);
        let mut findings = Vec::new();
        // `unpruned` still holds the rows of a replaced copy, so they still count against the cache.
        let mut replaced_copies = Vec::new();
        while let Some(checked) = results.try_next().await? {
            let id = checked.id;
            let dangles = checked
                .findings
                .iter()
                .any(|finding| finding.problem == Problem::DanglingEdge);
            self.graph.tables[id.0].proved_attached = !dangles || checked.attached.is_some();
            if dangles && let Some(attached) = checked.attached {
                replaced_copies.push(self.copies.remove(&id));
                self.replace(id, Arc::new(attached));
            }
            findings.extend(checked.findings);
            steps.finish(&unpruned[id].alias);
        }
        Ok(findings)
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

/// With a `cache`, also keeps the attached edges there if they fit.
async fn check_table(
    state: Arc<SessionState>,
    graph: Arc<Graph>,
    id: TableId,
    cache: Option<Arc<Cache>>,
) -> Result<Checked> {
    let mut attached = None;
    if let Some(cache) = cache {
        let plan = structure::attached_edges(&graph, id)?;
        attached = cache.keep(&plan, usize::MAX).await?;
    }
    let attached_rows = attached.as_ref().map(|copy| copy.rows as u64);
    let census = structure::take_census(&state, &graph, id, attached_rows).await?;
    let findings = structure::findings(&graph[id], census);
    Ok(Checked {
        id,
        findings,
        attached,
    })
}
