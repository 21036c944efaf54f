//! The rows behind the faults of structure: samples for a report, and all of them for a file or a query.

mod plans;
mod repeats;
mod report;
mod rows;

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::execution::SessionState;
use datafusion::functions_aggregate::expr_fn::sum;
use datafusion::logical_expr::lit;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use plans::FaultyRows;
pub(super) use report::{Findings, report};
pub(super) use rows::{FINDING, FaultBatch, TEXTS};
pub(crate) use rows::{FaultRow, SCHEMA};

use super::structure::{self, GROUP_SIZE};
use super::{Problem, StructureFinding};
use crate::common::diagnostic::Result;
use crate::common::expression::column;
use crate::exec::{self, Cache, Cached};
use crate::graph::{Graph, Provenance, TableId};
use crate::index::Census;

/// Of the file with all such rows. The name of no rule's file has a dot there.
pub(super) const FILE_STEM: &str = "structure.faults";

/// A finding, and how to get its rows.
pub(super) struct Fault {
    finding: StructureFinding,
    /// `None` for an unread file.
    rows: Option<FaultyRows>,
    /// The rows that the plan reads.
    _copy: Option<Cached>,
}

/// What the index, or the joins, found in one table.
pub(super) struct TableCensus {
    pub counts: Census,
    /// Its dangling edges, if the index has kept them.
    pub dangling: Option<RecordBatch>,
}

impl Fault {
    fn new(table: &str, problem: Problem, count: u64, rows: Option<FaultyRows>) -> Self {
        Self {
            finding: StructureFinding::new(table, problem, count),
            rows,
            _copy: None,
        }
    }

    /// The least so many of its rows, or all in any order.
    async fn rows(
        &self,
        state: &SessionState,
        most: Option<usize>,
    ) -> Result<BoxStream<'static, Result<FaultBatch>>> {
        let Some(rows) = &self.rows else {
            return Ok(stream::iter([FaultBatch::blank()]).boxed());
        };
        let batches = exec::stream(state, &rows.listing(most)?).await?;
        Ok(batches.map(|batch| FaultBatch::listed(&batch?)).boxed())
    }

    /// A property that no rule reads may be one that cannot be read. The rows then go without their values.
    async fn drop_unreadable_contents(&mut self, state: &SessionState) {
        let read_all = async {
            self.rows(state, None)
                .await?
                .try_for_each(|_| async { Ok(()) })
                .await
        };
        if let (Err(error), Some(rows)) = (read_all.await, &mut self.rows) {
            super::warn_of_failed_extra("the values of rows without a key", &error);
            rows.contents.clear();
        }
    }
}

/// The faults that the census of each table shows, and those that came to light when the graph was found in a folder.
pub(super) async fn find(
    state: &SessionState,
    graph: &Graph,
    censuses: Vec<TableCensus>,
) -> Result<Vec<Fault>> {
    let mut faults = Vec::new();
    for (id, census) in graph.ids().zip(censuses) {
        faults.extend(of_table(state, graph, id, census)?);
    }
    for fault in faults
        .iter_mut()
        .filter(|fault| fault.finding.problem == Problem::NullKey)
    {
        fault.drop_unreadable_contents(state).await;
    }
    let Some(Provenance { gaps, .. }) = graph.provenance.as_deref() else {
        return Ok(faults);
    };
    let table_called = |alias: &String| graph.tables.iter().find(|table| table.alias == *alias);
    for shared in &gaps.shared_ids {
        let rows = Some(FaultyRows::by_key(shared.rows.clone(), &shared.key));
        faults.push(Fault::new(
            &shared.table,
            Problem::DuplicateKey,
            shared.count,
            rows,
        ));
    }
    for skipped in gaps.unread() {
        faults.push(Fault::new(&skipped.file, Problem::UnreadFile, 1, None));
    }
    let cache = Cache::new(state);
    for table in gaps.may_repeat.iter().filter_map(table_called) {
        let Some(groups) = repeats::groups(state, table).await? else {
            continue;
        };
        let copy = cache.keep(&groups, usize::MAX).await?;
        let groups = copy.as_ref().map_or(groups, |copy| copy.plan.clone());
        let repeats = exec::totals(groups.clone(), [sum(column(GROUP_SIZE) - lit(1i64))])?;
        let count = exec::numbers(state, &repeats).await?[0];
        let rows = FaultyRows::in_groups(table, groups);
        faults.extend((count > 0).then(|| Fault {
            _copy: copy,
            ..Fault::new(&table.alias, Problem::RepeatedEdge, count, Some(rows))
        }));
    }
    Ok(faults)
}

fn of_table(
    state: &SessionState,
    graph: &Graph,
    id: TableId,
    census: TableCensus,
) -> Result<Vec<Fault>> {
    let (table, counts) = (&graph[id], census.counts);
    let sharing = || {
        Ok(FaultyRows::in_groups(
            table,
            structure::rows_sharing_a_key(table)?,
        ))
    };
    let dangling = || match &census.dangling {
        Some(rows) => Ok(FaultyRows::dangling(
            table,
            exec::sliced_table(state, rows)?,
        )),
        None => FaultyRows::dangling_by_joins(graph, id),
    };
    let problems: [(_, _, &dyn Fn() -> Result<FaultyRows>); 4] = [
        (Problem::DuplicateKey, counts.sharing_a_key, &sharing),
        (Problem::NullKey, counts.without_key, &|| {
            FaultyRows::without_key(table)
        }),
        (Problem::DanglingEdge, counts.dangling, &dangling),
        (Problem::NullEndpoint, counts.without_ends, &|| {
            FaultyRows::without_ends(table)
        }),
    ];
    let found = problems.into_iter().filter(|(_, count, _)| *count > 0);
    found
        .map(|(problem, count, rows)| Ok(Fault::new(&table.alias, problem, count, Some(rows()?))))
        .collect()
}

/// The rows of `structure_faults(...)`.
pub(super) fn all_rows(
    state: Arc<SessionState>,
    faults: Vec<Fault>,
) -> BoxStream<'static, Result<RecordBatch>> {
    let of_fault = move |fault: Fault| {
        let state = Arc::clone(&state);
        async move {
            let rows = fault.rows(&state, None).await?;
            let batches = rows.map_ok(move |rows| {
                // The fault holds the rows that the plan reads.
                let fault = &fault;
                stream::iter(rows.spelled_out(&fault.finding, None))
            });
            Result::<_>::Ok(batches.try_flatten().map_ok(|(batch, _)| batch))
        }
    };
    stream::iter(faults).then(of_fault).try_flatten().boxed()
}
