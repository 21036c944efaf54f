//! Reads the build side into a hash table. If it turns out not to fit, both sides go to disk.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::physical_plan::metrics::{SpillMetrics, Time};
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use futures::TryStreamExt;
use futures::future::try_join_all;
use parking_lot::Mutex;

use super::spec::{JoinSpec, Side, Sides};
use super::spill::{Spilled, Spiller};
use super::table::HashTable;
use crate::common::batches::{self, Tally};
use crate::common::diagnostic::Result;
use crate::exec::memory::stated_limit;
use crate::exec::tasks::spawn;

pub(super) enum Built {
    InMemory {
        table: HashTable,
        /// Gives the table's memory back to the pool when it is dropped.
        _reservation: MemoryReservation,
    },
    Spilled(Spilled),
}

pub(super) async fn build(
    inputs: Sides<Arc<dyn ExecutionPlan>>,
    spec: Arc<JoinSpec>,
    context: Arc<TaskContext>,
    metrics: SpillMetrics,
    time: Time,
) -> Result<Built> {
    let collector = Arc::new(Collector::new(&spec, &context, &metrics));
    let sink = Arc::clone(&collector);
    drain(&inputs.build, &context, &time, move |batch| sink.add(batch)).await?;

    let spiller = collector.state.lock().spiller.take();
    let Some(build_side) = spiller else {
        let streams = inputs.probe.output_partitioning().partition_count();
        let _timer = time.timer();
        return collector.table(streams);
    };
    log::debug!("a join spills to disk");
    let probe_side = Arc::new(Spiller::new(&spec, Side::Probe, &context, &metrics));
    let sink = Arc::clone(&probe_side);
    drain(&inputs.probe, &context, &time, move |batch| {
        sink.add(&batch)
    })
    .await?;
    Spilled::new(&build_side, &probe_side).map(Built::Spilled)
}

/// Takes the batches of the build side from all its partitions at once.
struct Collector {
    spec: Arc<JoinSpec>,
    context: Arc<TaskContext>,
    metrics: SpillMetrics,
    /// Under a memory limit, how full the table may make the pool. Operators further up must still find room.
    ceiling: Option<usize>,
    state: Mutex<Collected>,
}

struct Collected {
    batches: Vec<RecordBatch>,
    rows: usize,
    tally: Tally,
    reservation: MemoryReservation,
    /// From the first batch that does not fit, all batches go here.
    spiller: Option<Arc<Spiller>>,
}

impl Collector {
    fn new(spec: &Arc<JoinSpec>, context: &Arc<TaskContext>, metrics: &SpillMetrics) -> Self {
        let pool = context.memory_pool();
        Self {
            spec: Arc::clone(spec),
            context: Arc::clone(context),
            metrics: metrics.clone(),
            ceiling: stated_limit(pool.as_ref()).map(|limit| limit / 3 * 2),
            state: Mutex::new(Collected {
                batches: Vec::new(),
                rows: 0,
                tally: Tally::default(),
                reservation: MemoryConsumer::new("KeyJoinExec").register(pool),
                spiller: None,
            }),
        }
    }

    fn add(&self, mut batch: RecordBatch) -> Result<()> {
        if self.ceiling.is_some() {
            batch = batches::compact(batch)?;
        }
        let mut state = self.state.lock();
        if state.spiller.is_none() && self.reserve_for(&batch, &mut state) {
            state.batches.push(batch);
            return Ok(());
        }

        let new_spiller = || Spiller::new(&self.spec, Side::Build, &self.context, &self.metrics);
        let spiller = state.spiller.get_or_insert_with(|| Arc::new(new_spiller()));
        let spiller = Arc::clone(spiller);
        let held = std::mem::take(&mut state.batches);
        state.reservation.free();
        // The other partitions need not wait for the disk.
        drop(state);
        for batch in held.into_iter().chain([batch]) {
            spiller.add(&batch)?;
        }
        Ok(())
    }

    /// Tries to make room for `batch` in the table, and says whether that worked.
    fn reserve_for(&self, batch: &RecordBatch, state: &mut Collected) -> bool {
        let bytes = HashTable::bytes_to_build(batch, &mut state.tally);
        state.rows += batch.num_rows();
        let pool_after = self.context.memory_pool().reserved().saturating_add(bytes);
        // Entries number their rows in 32 bits.
        state.rows < u32::MAX as usize
            && self.ceiling.is_none_or(|ceiling| pool_after <= ceiling)
            && state.reservation.try_grow(bytes).is_ok()
    }

    /// The table of all that was collected, for so many `streams` to probe.
    fn table(&self, streams: usize) -> Result<Built> {
        let (batches, reservation) = {
            let mut state = self.state.lock();
            (std::mem::take(&mut state.batches), state.reservation.take())
        };
        let table = HashTable::new(&self.spec, batches, streams)?;
        reservation.resize(table.bytes());
        Ok(Built::InMemory {
            table,
            _reservation: reservation,
        })
    }
}

/// Feeds `sink` every batch of `plan`, with one task for each partition. `time` gets what the sink takes.
async fn drain(
    plan: &Arc<dyn ExecutionPlan>,
    context: &Arc<TaskContext>,
    time: &Time,
    sink: impl Fn(RecordBatch) -> Result<()> + Send + Sync + 'static,
) -> Result<()> {
    let sink = Arc::new(sink);
    let mut tasks = Vec::new();
    for partition in 0..plan.output_partitioning().partition_count() {
        let stream = plan.execute(partition, Arc::clone(context))?;
        let (sink, time) = (Arc::clone(&sink), time.clone());
        let feed = stream.try_for_each(move |batch| {
            let _timer = time.timer();
            std::future::ready(sink(batch))
        });
        tasks.push(spawn(feed));
    }
    try_join_all(tasks).await?;
    Ok(())
}
