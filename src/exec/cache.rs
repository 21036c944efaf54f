//! Keeps results in memory, as far as a budget allows.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::TableReference;
use datafusion::datasource::{MemTable, provider_as_source};
use datafusion::execution::SessionState;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder};
use futures::TryStreamExt;

use super::memory::stated_limit;
use super::run;
use crate::common::batches::{Tally, slices, total_rows, with_rows};
use crate::common::diagnostic::Result;
use crate::common::settings;

/// The memory that one run may fill with results that it will read again.
pub(crate) struct Cache {
    state: SessionState,
    free: Arc<AtomicUsize>,
}

/// Rows in memory. Their bytes return to the cache when this is dropped.
pub(crate) struct Cached {
    pub plan: LogicalPlan,
    pub rows: usize,
    _lease: Lease,
}

struct Lease {
    reservation: MemoryReservation,
    free: Arc<AtomicUsize>,
}

impl Lease {
    /// Takes `bytes` from both the pool and the cache, or from neither.
    fn try_grow(&self, bytes: usize) -> bool {
        if self.reservation.try_grow(bytes).is_err() {
            return false;
        }
        let take = |free: usize| free.checked_sub(bytes);
        let taken = self
            .free
            .fetch_update(Ordering::Relaxed, Ordering::Relaxed, take);
        if taken.is_err() {
            self.reservation.shrink(bytes);
        }
        taken.is_ok()
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.free
            .fetch_add(self.reservation.size(), Ordering::Relaxed);
    }
}

impl Cache {
    /// Takes at most a quarter of a memory limit, so that joins have the rest.
    pub fn new(state: &SessionState) -> Self {
        let wanted = if settings::is_distributed(state) {
            0
        } else {
            settings::of(state).cache_bytes
        };
        let bytes = match stated_limit(state.runtime_env().memory_pool.as_ref()) {
            Some(limit) => wanted.min(limit / 4),
            None => wanted,
        };
        Self {
            state: state.clone(),
            free: Arc::new(bytes.into()),
        }
    }

    pub fn free(&self) -> usize {
        self.free.load(Ordering::Relaxed)
    }

    /// Runs `plan` and keeps its rows; `None` if they do not fit, or take more than `most` bytes.
    pub async fn keep(&self, plan: &LogicalPlan, most: usize) -> Result<Option<Cached>> {
        if self.free() == 0 {
            return Ok(None);
        }
        let reservation =
            MemoryConsumer::new("graphdep cache").register(&self.state.runtime_env().memory_pool);
        let lease = Lease {
            reservation,
            free: Arc::clone(&self.free),
        };
        let mut stream = run::stream(&self.state, plan).await?;
        let (schema, mut batches, mut tally) = (stream.schema(), Vec::new(), Tally::default());
        while let Some(batch) = stream.try_next().await? {
            let bytes = tally.add(&batch);
            if lease.reservation.size() + bytes > most || !lease.try_grow(bytes) {
                return Ok(None);
            }
            // After an `INSERT`, a table's batches may call a column nullable that its schema does not.
            let (_, columns, rows) = batch.into_parts();
            batches.push(with_rows(&schema, columns, rows)?);
        }
        let rows = total_rows(&batches);
        Ok(Some(Cached {
            plan: memory_table(&self.state, schema, batches)?,
            rows,
            _lease: lease,
        }))
    }
}

/// A plan that reads `batches`, with unqualified columns. No two such plans are equal.
pub(crate) fn memory_table(
    state: &SessionState,
    schema: SchemaRef,
    batches: Vec<RecordBatch>,
) -> Result<LogicalPlan> {
    static NEXT: AtomicUsize = AtomicUsize::new(0);
    let count = state
        .config()
        .target_partitions()
        .clamp(1, batches.len().max(1));
    let mut partitions = vec![Vec::new(); count];
    for (at, batch) in batches.into_iter().enumerate() {
        partitions[at % count].push(batch);
    }
    let name = TableReference::bare(format!("memory{}", NEXT.fetch_add(1, Ordering::Relaxed)));
    let scan = LogicalPlanBuilder::scan(
        name,
        provider_as_source(Arc::new(MemTable::try_new(schema, partitions)?)),
        None,
    )?;
    let columns = scan.schema().columns();
    scan.project(
        columns
            .into_iter()
            .map(|column| Expr::Column(column.clone()).alias(column.name)),
    )?
    .build()
}

/// The same for one large batch, cut to the session's size.
pub(crate) fn sliced_table(state: &SessionState, rows: &RecordBatch) -> Result<LogicalPlan> {
    memory_table(
        state,
        rows.schema(),
        slices(rows, state.config().batch_size()),
    )
}
