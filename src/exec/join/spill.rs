//! Joins through the disk. Both sides are split by hash, and each part is joined on its own.
//!
//! A part that still does not fit, as one with a hub may not, is joined one piece of its build side at a time, with
//! one pass over its probe side for each piece.

use std::collections::VecDeque;
use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, UInt32Array};
use datafusion::arrow::compute::{BatchCoalescer, take_record_batch};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryLimit};
use datafusion::execution::{SendableRecordBatchStream, SpillFile, TaskContext};
use datafusion::physical_plan::metrics::SpillMetrics;
use datafusion::physical_plan::{EmptyRecordBatchStream, SpillManager};
use futures::TryStreamExt;
use parking_lot::Mutex;

use super::exec::Spec;
use super::probe::{Matched, Output};
use super::table::{BYTES_PER_ROW, Table, hash_keys};
use crate::common::batches::{self, Tally};
use crate::common::diagnostic::Result;

const PARTS: usize = 32;
const ROWS_PER_WRITE: usize = 2048;

type File = Option<Arc<dyn SpillFile>>;

/// Appends a batch, or with `None` closes the file and returns it. DataFusion does not export the writer's type.
type Writer = Box<dyn FnMut(Option<&RecordBatch>) -> Result<File> + Send>;

/// Splits one side into files.
pub(super) struct Spiller {
    spec: Arc<Spec>,
    side: usize,
    manager: SpillManager,
    parts: Vec<Mutex<(BatchCoalescer, Option<Writer>)>>,
}

impl Spiller {
    pub fn new(
        spec: &Arc<Spec>,
        side: usize,
        context: &TaskContext,
        metrics: &SpillMetrics,
    ) -> Self {
        let schema = &spec.inputs[side];
        let manager = SpillManager::new(context.runtime_env(), metrics.clone(), Arc::clone(schema));
        let parts = (0..PARTS).map(|_| {
            Mutex::new((
                BatchCoalescer::new(Arc::clone(schema), ROWS_PER_WRITE),
                None,
            ))
        });
        Self {
            spec: Arc::clone(spec),
            side,
            manager,
            parts: parts.collect(),
        }
    }

    pub fn add(&self, batch: &RecordBatch) -> Result<()> {
        if self.spec.keys.is_empty() {
            // All rows belong together. The batch may have no columns, which Arrow's kernels cannot handle.
            let (_, writer) = &mut *self.parts[0].lock();
            return batches::slices(batch, ROWS_PER_WRITE)
                .iter()
                .try_for_each(|slice| self.append(slice, writer));
        }
        let mut rows = vec![Vec::new(); PARTS];
        for (row, hash) in hash_keys(&self.spec, self.side, batch)?
            .0
            .into_iter()
            .enumerate()
        {
            // The table uses the bits above these.
            rows[(hash >> 11) as usize % PARTS].push(row as u32);
        }
        for (part, rows) in self
            .parts
            .iter()
            .zip(rows)
            .filter(|(_, rows)| !rows.is_empty())
        {
            let own = take_record_batch(batch, &UInt32Array::from(rows))?;
            let (pending, writer) = &mut *part.lock();
            pending.push_batch(own)?;
            self.write(pending, writer)?;
        }
        Ok(())
    }

    fn write(&self, pending: &mut BatchCoalescer, writer: &mut Option<Writer>) -> Result<()> {
        while let Some(batch) = pending.next_completed_batch() {
            self.append(&batch, writer)?;
        }
        Ok(())
    }

    fn append(&self, batch: &RecordBatch, writer: &mut Option<Writer>) -> Result<()> {
        let write = match writer {
            Some(open) => open,
            None => {
                let mut file = self.manager.create_in_progress_file("KeyJoinExec")?;
                writer.insert(Box::new(move |batch| match batch {
                    Some(batch) => file.append_batch(batch).map(|_| None),
                    None => file.finish(),
                }))
            }
        };
        write(Some(batch)).map(drop)
    }

    fn close(&self, part: usize) -> Result<File> {
        let (pending, writer) = &mut *self.parts[part].lock();
        pending.finish_buffered_batch()?;
        self.write(pending, writer)?;
        writer.take().map_or(Ok(None), |mut write| write(None))
    }
}

pub(super) struct Spilled {
    managers: [SpillManager; 2],
    /// The parts that no stream has taken yet.
    parts: Mutex<Vec<[File; 2]>>,
}

impl Spilled {
    pub fn new(build: &Spiller, probe: &Spiller) -> Result<Self> {
        let parts = (0..PARTS)
            .map(|part| Ok([build.close(part)?, probe.close(part)?]))
            .collect::<Result<_>>()?;
        Ok(Self {
            managers: [build.manager.clone(), probe.manager.clone()],
            parts: Mutex::new(parts),
        })
    }

    fn read(&self, side: usize, files: &[File; 2]) -> Result<SendableRecordBatchStream> {
        match &files[side] {
            Some(file) => {
                self.managers[side].read_spill_as_stream_unbuffered(Arc::clone(file), None)
            }
            None => Ok(Box::pin(EmptyRecordBatchStream::new(Arc::clone(
                self.managers[side].schema(),
            )))),
        }
    }

    fn next_part(&self) -> Option<[File; 2]> {
        self.parts.lock().pop()
    }

    /// Joins parts until none is left.
    pub async fn join(&self, context: &TaskContext, output: &mut Output) -> Result<()> {
        let reservation = MemoryConsumer::new("KeyJoinExec part").register(context.memory_pool());
        let limit = if let MemoryLimit::Finite(limit) = context.memory_pool().memory_limit() {
            limit
        } else {
            8 << 30
        };
        let piece_bytes = limit / 4 / context.session_config().target_partitions();
        while let Some(files) = self.next_part() {
            let mut build = self.read(0, &files)?;
            let mut next = build.try_next().await?;
            // For each probe batch, the rows that earlier pieces have matched.
            let mut earlier: VecDeque<Vec<bool>> = VecDeque::new();
            loop {
                let (mut piece, mut tally, mut bytes) = (Vec::new(), Tally::default(), 0);
                while let Some(batch) = next.take_if(|_| bytes <= piece_bytes) {
                    bytes += 2 * tally.add(&batch) + BYTES_PER_ROW * batch.num_rows();
                    piece.push(batch);
                    next = build.try_next().await?;
                }
                let table = Table::new(&output.spec, piece, 1)?;
                reservation.resize(table.bytes());
                let (mut probe, mut matched) =
                    (self.read(1, &files)?, Matched::new(&output.spec, &table));
                let mut known = std::mem::take(&mut earlier);
                while let Some(batch) = probe.try_next().await? {
                    matched.probe = known.pop_front().unwrap_or_default();
                    output.probe(&table, &batch, &mut matched).await?;
                    match next {
                        Some(_) => earlier.push_back(std::mem::take(&mut matched.probe)),
                        None => output.finish_probe_rows(&batch, &matched.probe).await?,
                    }
                }
                output.finish_table(&table, matched).await?;
                if next.is_none() {
                    break;
                }
                log::debug!("a spilled join takes a part in pieces");
            }
        }
        Ok(())
    }
}
