//! Joins through the disk. Both sides are split by hash, and each part is joined on its own.
//!
//! A part that still does not fit, as one with a hub may not, is joined one piece of its build side at a time, with
//! one pass over its probe side for each piece.

use std::collections::VecDeque;
use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, UInt32Array};
use datafusion::arrow::compute::{BatchCoalescer, take_record_batch};
use datafusion::execution::memory_pool::MemoryConsumer;
use datafusion::execution::{SendableRecordBatchStream, SpillFile, TaskContext};
use datafusion::physical_plan::metrics::SpillMetrics;
use datafusion::physical_plan::{EmptyRecordBatchStream, SpillManager};
use futures::TryStreamExt;
use parking_lot::Mutex;

use super::hashes::KeyHashes;
use super::output::Output;
use super::probe::Prober;
use super::spec::{JoinSpec, Side, Sides};
use super::table::HashTable;
use crate::common::batches::{self, Tally};
use crate::common::diagnostic::Result;
use crate::exec::memory::stated_limit;

const PARTS: usize = 32;
const ROWS_PER_WRITE: usize = 2048;
/// What a pool is taken to hold if it names no limit.
const ASSUMED_LIMIT: usize = 8 << 30;

/// One side of a part. It has no file if it has no rows.
type PartFile = Option<Arc<dyn SpillFile>>;

enum FileCommand<'a> {
    Append(&'a RecordBatch),
    /// Answered with the finished file.
    Close,
}

/// A file that is being written. DataFusion does not export its type, so a closure holds it.
type OpenFile = Box<dyn FnMut(FileCommand) -> Result<PartFile> + Send>;

/// Writes one side of one part.
struct PartWriter {
    manager: SpillManager,
    /// Rows that wait until there are enough for a write.
    waiting: BatchCoalescer,
    file: Option<OpenFile>,
}

impl PartWriter {
    fn new(manager: &SpillManager) -> Self {
        Self {
            manager: manager.clone(),
            waiting: BatchCoalescer::new(Arc::clone(manager.schema()), ROWS_PER_WRITE),
            file: None,
        }
    }

    fn add(&mut self, batch: RecordBatch) -> Result<()> {
        self.waiting.push_batch(batch)?;
        self.write_completed()
    }

    fn write_completed(&mut self) -> Result<()> {
        while let Some(batch) = self.waiting.next_completed_batch() {
            self.write(&batch)?;
        }
        Ok(())
    }

    fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let file = match &mut self.file {
            Some(open) => open,
            None => self.file.insert(create_file(&self.manager)?),
        };
        file(FileCommand::Append(batch))?;
        Ok(())
    }

    fn close(&mut self) -> Result<PartFile> {
        self.waiting.finish_buffered_batch()?;
        self.write_completed()?;
        match self.file.take() {
            Some(mut file) => file(FileCommand::Close),
            None => Ok(None),
        }
    }
}

fn create_file(manager: &SpillManager) -> Result<OpenFile> {
    let mut file = manager.create_in_progress_file("KeyJoinExec")?;
    Ok(Box::new(move |command| match command {
        FileCommand::Append(batch) => file.append_batch(batch).map(|_| None),
        FileCommand::Close => file.finish(),
    }))
}

/// Splits one side into files.
pub(super) struct Spiller {
    spec: Arc<JoinSpec>,
    side: Side,
    manager: SpillManager,
    parts: Vec<Mutex<PartWriter>>,
}

impl Spiller {
    pub fn new(
        spec: &Arc<JoinSpec>,
        side: Side,
        context: &TaskContext,
        metrics: &SpillMetrics,
    ) -> Self {
        let schema = Arc::clone(&spec.inputs[side]);
        let manager = SpillManager::new(context.runtime_env(), metrics.clone(), schema);
        let parts = (0..PARTS).map(|_| Mutex::new(PartWriter::new(&manager)));
        Self {
            spec: Arc::clone(spec),
            side,
            parts: parts.collect(),
            manager,
        }
    }

    pub fn add(&self, batch: &RecordBatch) -> Result<()> {
        if self.spec.keys.is_empty() {
            // All rows belong together. The batch may have no columns, which Arrow's kernels cannot handle.
            let mut only_part = self.parts[0].lock();
            for slice in batches::slices(batch, ROWS_PER_WRITE) {
                only_part.write(&slice)?;
            }
            return Ok(());
        }
        let keys = KeyHashes::new(&self.spec, self.side, batch)?;
        let mut rows_by_part = vec![Vec::new(); PARTS];
        for (row, hash) in keys.hashes.into_iter().enumerate() {
            // A table uses the bits below and above these, for its filters and its slots.
            rows_by_part[(hash >> 11) as usize % PARTS].push(row as u32);
        }
        for (part, rows) in self.parts.iter().zip(rows_by_part) {
            if !rows.is_empty() {
                let rows = take_record_batch(batch, &UInt32Array::from(rows))?;
                part.lock().add(rows)?;
            }
        }
        Ok(())
    }
}

/// Both sides on disk.
pub(super) struct Spilled {
    spec: Arc<JoinSpec>,
    managers: Sides<SpillManager>,
    /// The parts that no stream has taken yet.
    parts: Mutex<Vec<Sides<PartFile>>>,
}

impl Spilled {
    pub fn new(build: &Spiller, probe: &Spiller) -> Result<Self> {
        let mut parts = Vec::with_capacity(PARTS);
        for (build_part, probe_part) in build.parts.iter().zip(&probe.parts) {
            parts.push(Sides {
                build: build_part.lock().close()?,
                probe: probe_part.lock().close()?,
            });
        }
        Ok(Self {
            spec: Arc::clone(&build.spec),
            managers: Sides {
                build: build.manager.clone(),
                probe: probe.manager.clone(),
            },
            parts: Mutex::new(parts),
        })
    }

    /// Joins parts until none is left. Every stream does so, and each takes other parts.
    pub async fn join(&self, context: &TaskContext, output: &mut Output) -> Result<()> {
        while let Some(part) = self.next_part() {
            self.join_part(&part, context, output).await?;
        }
        Ok(())
    }

    fn next_part(&self) -> Option<Sides<PartFile>> {
        self.parts.lock().pop()
    }

    async fn join_part(
        &self,
        part: &Sides<PartFile>,
        context: &TaskContext,
        output: &mut Output,
    ) -> Result<()> {
        let reservation = MemoryConsumer::new("KeyJoinExec part").register(context.memory_pool());
        let mut pieces = Pieces::new(self.read(part, Side::Build)?, piece_bytes(context)).await?;
        // For each probe batch, the rows that earlier pieces have matched.
        let mut matched_before: VecDeque<Vec<bool>> = VecDeque::new();
        loop {
            let table = HashTable::new(&self.spec, pieces.take_next().await?, 1)?;
            reservation.resize(table.bytes());
            let is_last_piece = pieces.are_all_taken();

            let mut prober = Prober::new(&self.spec, &table, output);
            let mut matched_so_far = VecDeque::new();
            let mut probe_side = self.read(part, Side::Probe)?;
            while let Some(batch) = probe_side.try_next().await? {
                let before = matched_before.pop_front().unwrap_or_default();
                let matched = prober.probe(&batch, before).await?;
                if is_last_piece {
                    prober.finish_batch(&batch, &matched).await?;
                } else {
                    matched_so_far.push_back(matched);
                }
            }
            prober.finish().await?;

            if is_last_piece {
                return Ok(());
            }
            matched_before = matched_so_far;
            log::debug!("a spilled join takes a part in pieces");
        }
    }

    fn read(&self, part: &Sides<PartFile>, side: Side) -> Result<SendableRecordBatchStream> {
        let manager = &self.managers[side];
        match &part[side] {
            Some(file) => manager.read_spill_as_stream_unbuffered(Arc::clone(file), None),
            None => {
                let schema = Arc::clone(manager.schema());
                Ok(Box::pin(EmptyRecordBatchStream::new(schema)))
            }
        }
    }
}

/// The size of a piece. The pieces of all streams together take a quarter of the pool.
fn piece_bytes(context: &TaskContext) -> usize {
    let limit = stated_limit(context.memory_pool().as_ref()).unwrap_or(ASSUMED_LIMIT);
    limit / 4 / context.session_config().target_partitions()
}

/// The build side of a part, cut into pieces that fit in memory.
struct Pieces {
    stream: SendableRecordBatchStream,
    /// Read ahead, to know whether a piece is the last.
    upcoming: Option<RecordBatch>,
    piece_bytes: usize,
}

impl Pieces {
    async fn new(mut stream: SendableRecordBatchStream, piece_bytes: usize) -> Result<Self> {
        let upcoming = stream.try_next().await?;
        Ok(Self {
            stream,
            upcoming,
            piece_bytes,
        })
    }

    fn are_all_taken(&self) -> bool {
        self.upcoming.is_none()
    }

    /// At least one batch, if any is left.
    async fn take_next(&mut self) -> Result<Vec<RecordBatch>> {
        let (mut piece, mut tally, mut bytes) = (Vec::new(), Tally::default(), 0);
        while bytes <= self.piece_bytes
            && let Some(batch) = self.upcoming.take()
        {
            bytes += HashTable::bytes_to_build(&batch, &mut tally);
            piece.push(batch);
            self.upcoming = self.stream.try_next().await?;
        }
        Ok(piece)
    }
}
