//! The rows of a running query, for a reader that pulls them.

use std::ffi::CStr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::thread::{self, ThreadId};

use datafusion::arrow::array::{RecordBatch, RecordBatchReader};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::arrow::error::ArrowError;
use datafusion::arrow::ffi_stream::FFI_ArrowArrayStream;
use datafusion::error::Result;
use datafusion_graphdep::{Diagnostic, Monitor};
use futures::{Stream, StreamExt};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;
use tokio::sync::mpsc;

use crate::error;
use crate::job::{self, Job};
use crate::rows::Rows;

pub const STREAM_CAPSULE: &CStr = c"arrow_array_stream";
/// The query runs so many batches ahead of its reader.
const AHEAD: usize = 16;

pub fn capsule<'py>(
    py: Python<'py>,
    reader: impl RecordBatchReader + Send + 'static,
) -> PyResult<Bound<'py, PyCapsule>> {
    PyCapsule::new_with_value(
        py,
        FFI_ArrowArrayStream::new(Box::new(reader)),
        STREAM_CAPSULE,
    )
}

/// Any thread can poll it. Dropping it stops the query.
pub struct Batches {
    received: mpsc::Receiver<RecordBatch>,
    /// `None` once its result has been passed on.
    job: Option<Job<()>>,
    /// Freeing a table from Python may need the GIL. So the query must not be its last owner while the reader waits.
    rows: Rows,
}

impl Batches {
    pub fn start(rows: Rows) -> Result<Self> {
        let (sender, received) = mpsc::channel(AHEAD);
        let query = rows.clone();
        let job = Job::start(Monitor::default(), (), async move |monitor| {
            query
                .read(monitor, async |batch| sender.send(batch).await.is_ok())
                .await
        })?;
        Ok(Self {
            received,
            job: Some(job),
            rows,
        })
    }
}

impl Stream for Batches {
    type Item = Result<RecordBatch>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<Option<Self::Item>> {
        if let Some(batch) = ready!(self.received.poll_recv(context)) {
            return Poll::Ready(Some(Ok(batch)));
        }
        let Some(job) = &mut self.job else {
            return Poll::Ready(None);
        };
        let result = ready!(job.poll(context));
        self.job = None;
        Poll::Ready(result.err().map(Err))
    }
}

/// [`Batches`] for the C stream interface, whose calls block.
pub struct Reader {
    first: Option<RecordBatch>,
    rest: Batches,
    /// Only on this thread is it known that taking the GIL cannot deadlock.
    python_thread: ThreadId,
    /// The process whose threads run the query.
    process: u32,
    /// It is repeated, so that a reader which tries again does not take the stream for complete.
    failure: Option<String>,
}

impl Reader {
    /// Waits for the first batch. Most of a rule's work comes before that, and so do most errors.
    pub fn start(py: Python, rows: Rows) -> PyResult<Self> {
        let mut rest = Batches::start(rows).map_err(error::to_python)?;
        let warnings = rest.job.as_ref().map(|job| job.warnings.clone());
        let first = job::wait(py, |context| rest.poll_next_unpin(context), || Ok(()))?;
        warnings.unwrap_or_default().emit(py)?;
        Ok(Self {
            first: first.transpose().map_err(error::to_python)?,
            rest,
            python_thread: thread::current().id(),
            process: std::process::id(),
            failure: None,
        })
    }

    fn wait_for_batch(&mut self) -> Result<Option<RecordBatch>, String> {
        if self.process != std::process::id() {
            return Err("the stream was opened before a fork; read the rows anew".into());
        }
        let next = if thread::current().id() == self.python_thread {
            Python::attach(|py| self.wait_in_python(py))?
        } else {
            futures::executor::block_on(self.rest.next())
        };
        next.transpose()
            .map_err(|error| Diagnostic::of(&error).summary())
    }

    fn wait_in_python(&mut self, py: Python) -> Result<Option<Result<RecordBatch>>, String> {
        let next = py
            .check_signals()
            .and_then(|()| job::wait(py, |context| self.rest.poll_next_unpin(context), || Ok(())));
        // The interface carries only a text, so the reader raises an error of its own.
        next.map_err(|interruption| {
            self.rest.job = None;
            format!("the query was interrupted: {interruption}")
        })
    }
}

impl Iterator for Reader {
    type Item = Result<RecordBatch, ArrowError>;

    fn next(&mut self) -> Option<Self::Item> {
        if let Some(first) = self.first.take() {
            return Some(Ok(first));
        }
        let failure = match self.failure.take() {
            Some(failure) => failure,
            None => match self.wait_for_batch() {
                Ok(batch) => return batch.map(Ok),
                // It becomes a C string.
                Err(failure) => failure.replace('\0', "?"),
            },
        };
        self.failure = Some(failure.clone());
        Some(Err(ArrowError::ExternalError(failure.into())))
    }
}

impl RecordBatchReader for Reader {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.rest.rows.schema)
    }
}
