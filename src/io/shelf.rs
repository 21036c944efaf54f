//! Keeps the pieces of a file that is being read: in memory, or on disk where a memory limit leaves no room.

use std::io::{BufReader, Read, Seek, SeekFrom, Write};
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, RecordBatch};
use datafusion::arrow::ipc::reader::StreamReader;
use datafusion::arrow::ipc::writer::StreamWriter;
use datafusion::common::{internal_err, resources_datafusion_err};
use datafusion::error::DataFusionError;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::execution::{SpillFile, SpillWriter};
use datafusion::prelude::SessionContext;
use parking_lot::Mutex;

use crate::common::batches::Tally;
use crate::common::diagnostic::Result;
use crate::common::monitor::Monitor;
use crate::common::settings;
use crate::exec;

/// Pieces stay in memory while the pool is filled less than one part in so many. Queries need the rest.
const PARTS_OF_LIMIT: usize = 16;
/// What is assumed of a pool that does not name its limit.
const USUAL_LIMIT: usize = 1 << 30;
const PURPOSE: &str = "reading a text file";

/// The default keeps everything in memory. A file on disk is deleted with the last of its pieces.
#[derive(Default)]
pub(super) struct Shelf {
    limited: Option<Limited>,
    /// Each piece passes here, which makes this the place to stop.
    monitor: Monitor,
}

struct Limited {
    runtime: Arc<RuntimeEnv>,
    limit: usize,
    reservation: MemoryReservation,
    file: Mutex<Option<OpenFile>>,
}

struct OpenFile {
    file: Arc<dyn SpillFile>,
    writer: Box<dyn SpillWriter>,
    length: u64,
}

/// An array on a shelf.
#[derive(Clone)]
pub(super) struct Piece {
    pub rows: usize,
    pub nulls: usize,
    pub bytes: usize,
    place: Place,
}

#[derive(Clone)]
enum Place {
    Memory {
        array: ArrayRef,
        _reservation: Option<Arc<MemoryReservation>>,
    },
    Disk {
        file: Arc<dyn SpillFile>,
        start: u64,
    },
}

impl Shelf {
    pub fn new(ctx: &SessionContext) -> Arc<Self> {
        let (state, runtime) = (ctx.state(), ctx.runtime_env());
        let monitor = Monitor::of(&state);
        let pool = &runtime.memory_pool;
        // A cluster refuses a table that is in memory, and would not know one on disk.
        if !exec::is_limited(pool.as_ref()) || settings::is_distributed(&state) {
            return Arc::new(Self {
                limited: None,
                monitor,
            });
        }
        let limited = Limited {
            limit: exec::stated_limit(pool.as_ref()).unwrap_or(USUAL_LIMIT),
            reservation: MemoryConsumer::new("graphdep text").register(pool),
            file: Mutex::default(),
            runtime,
        };
        Arc::new(Self {
            limited: Some(limited),
            monitor,
        })
    }

    pub fn memory_limit(&self) -> Option<usize> {
        self.limited.as_ref().map(|limited| limited.limit)
    }

    pub fn put(&self, array: ArrayRef) -> Result<Piece> {
        self.monitor.fail_if_cancelled()?;
        let (rows, nulls) = (array.len(), array.null_count());
        let bytes = Tally::default().add_arrays(std::slice::from_ref(&array));
        let place = match &self.limited {
            Some(limited) => limited.put(array, bytes)?,
            None => Place::Memory {
                array,
                _reservation: None,
            },
        };
        Ok(Piece {
            rows,
            nulls,
            bytes,
            place,
        })
    }
}

impl Limited {
    fn put(&self, array: ArrayRef, bytes: usize) -> Result<Place> {
        let has_room = self.runtime.memory_pool.reserved() + bytes <= self.limit / PARTS_OF_LIMIT;
        if has_room || !self.runtime.disk_manager.tmp_files_enabled() {
            let reservation = self.reservation.new_empty();
            reservation.try_grow(bytes)?;
            return Ok(Place::Memory {
                array,
                _reservation: Some(Arc::new(reservation)),
            });
        }
        let batch = RecordBatch::try_from_iter_with_nullable([("", array, true)])?;
        let mut encoder = StreamWriter::try_new(Vec::with_capacity(bytes), batch.schema_ref())?;
        encoder.write(&batch)?;
        self.append(&encoder.into_inner()?)
    }

    fn append(&self, encoded: &[u8]) -> Result<Place> {
        let mut guard = self.file.lock();
        let open = match &mut *guard {
            Some(open) => open,
            unopened => {
                let file = self.runtime.disk_manager.create_tmp_file(PURPOSE)?;
                unopened.insert(OpenFile {
                    writer: file.open_writer()?,
                    file,
                    length: 0,
                })
            }
        };
        let written = open.writer.write_all(encoded);
        written
            .and_then(|()| open.writer.flush())
            .map_err(|cause| {
                resources_datafusion_err!("cannot write a temporary file for {PURPOSE}: {cause}")
            })?;
        let start = open.length;
        open.length += encoded.len() as u64;
        Ok(Place::Disk {
            file: Arc::clone(&open.file),
            start,
        })
    }
}

impl Piece {
    pub fn get(&self) -> Result<ArrayRef> {
        match &self.place {
            Place::Memory { array, .. } => Ok(Arc::clone(array)),
            Place::Disk { file, start } => {
                let path = file.path().ok_or_else(|| {
                    resources_datafusion_err!("{PURPOSE} needs temporary files on a local disk")
                })?;
                let mut file = std::fs::File::open(path)?;
                file.seek(SeekFrom::Start(*start))?;
                first_array(BufReader::new(file))
            }
        }
    }
}

fn first_array(encoded: impl Read) -> Result<ArrayRef> {
    match StreamReader::try_new(encoded, None)?.next() {
        Some(batch) => Ok(Arc::clone(batch?.column(0))),
        None => internal_err!("a temporary file is cut short"),
    }
}

/// Whether memory or the disk has failed, so that `error` says nothing about the file that was being read.
pub(super) fn is_fault_of_machine(error: &DataFusionError) -> bool {
    matches!(
        error.find_root(),
        DataFusionError::IoError(_)
            | DataFusionError::ResourcesExhausted(_)
            | DataFusionError::ArrowError(..)
            | DataFusionError::Internal(_)
    )
}
