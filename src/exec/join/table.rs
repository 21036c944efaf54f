//! The build side in memory, as all the probing streams share it.

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::buffer::BooleanBuffer;
use parking_lot::Mutex;

use super::columns::concatenate;
use super::directory::{Directory, Scattered, Shape};
use super::spec::JoinSpec;
use crate::common::batches::{Tally, total_rows};
use crate::common::diagnostic::Result;

/// What the directory takes at most while it is built.
const DIRECTORY_BYTES_PER_ROW: usize = 36;

pub(super) struct HashTable {
    pub rows: usize,
    /// The build side's columns; empty for those that nothing reads.
    pub columns: Vec<ArrayRef>,
    pub directory: Directory,
    progress: Mutex<Progress>,
}

struct Progress {
    streams_probing: usize,
    /// The build rows for which the streams that have finished found a partner.
    matched: Option<BooleanBuffer>,
}

impl HashTable {
    /// A table of `batches` that so many `streams` will probe.
    pub fn new(spec: &JoinSpec, batches: Vec<RecordBatch>, streams: usize) -> Result<Self> {
        let rows = total_rows(&batches);
        let shape = Shape::for_rows(rows);
        if shape.is_parallel() {
            log::debug!("a join builds its table on all threads");
        }
        // In this order, the batches are freed before the entries are copied.
        let scattered = Scattered::new(spec, &batches, shape)?;
        let columns = concatenate(spec, batches, shape)?;
        Ok(Self {
            rows,
            columns,
            directory: Directory::new(scattered),
            progress: Mutex::new(Progress {
                streams_probing: streams,
                matched: None,
            }),
        })
    }

    /// What `batch` adds to the peak of building a table: itself, its copy and its entries.
    ///
    /// `tally` knows the buffers of the earlier batches, which this one may share.
    pub fn bytes_to_build(batch: &RecordBatch, tally: &mut Tally) -> usize {
        2 * tally.add(batch) + DIRECTORY_BYTES_PER_ROW * batch.num_rows()
    }

    pub fn bytes(&self) -> usize {
        Tally::default().add_arrays(&self.columns) + self.directory.bytes()
    }

    /// Notes the build rows that one stream has matched. For the last stream, returns what they all have.
    pub fn finish_stream(&self, matched: BooleanBuffer) -> Option<BooleanBuffer> {
        let mut progress = self.progress.lock();
        let matched = match progress.matched.take() {
            Some(by_others) => &by_others | &matched,
            None => matched,
        };
        progress.streams_probing -= 1;
        if progress.streams_probing == 0 {
            return Some(matched);
        }
        progress.matched = Some(matched);
        None
    }
}
