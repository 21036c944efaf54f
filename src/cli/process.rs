//! The process around a command: threads, signals, output, and how it ends.

use std::collections::BTreeSet;
use std::io::{self, Write};

use datafusion::error::DataFusionError;
use parking_lot::Mutex;

use super::Exit;
use super::args::Format;
use crate::common::diagnostic::{Diagnostic, Result};
use crate::io::remove_unfinished;

/// Plans are walked recursively, and the largest pattern makes a deep one. Only what is touched takes memory.
const STACK: usize = 256 << 20;
/// The other threads only run plans. Many stacks of the larger size would exhaust a limit on address space.
const WORKER_STACK: usize = 64 << 20;
const ERROR: u8 = 2;
const INTERRUPTED: i32 = 130;

pub(super) fn run<F: Future<Output = Result<Exit>>>(
    threads: usize,
    command: impl FnOnce() -> F + Send + 'static,
) -> u8 {
    static LAST_PANIC: Mutex<String> = Mutex::new(String::new());
    std::panic::set_hook(Box::new(|panic| {
        *LAST_PANIC.lock() = panic
            .to_string()
            .replace('\n', " ")
            .replace("panicked", "failed")
    }));
    if log::set_logger(&Warnings).is_ok() {
        log::set_max_level(log::LevelFilter::Warn);
    }
    let main = std::thread::Builder::new()
        .stack_size(STACK)
        .spawn(move || {
            std::thread::Builder::new().spawn(exit_on_interrupt)?;
            let _ = rayon::ThreadPoolBuilder::new()
                .num_threads(threads)
                .stack_size(WORKER_STACK)
                .build_global();
            let runtime = tokio::runtime::Builder::new_multi_thread()
                .worker_threads(threads)
                .thread_stack_size(WORKER_STACK)
                .enable_all()
                .build()?;
            let exit = runtime.block_on(command());
            runtime.shutdown_background();
            exit
        });
    let error = match main.map(|thread| thread.join()) {
        Ok(Ok(Ok(exit))) => return exit as u8,
        Ok(Ok(Err(error))) if is_closed_pipe(&error) => return Exit::Yes as u8,
        Ok(Ok(Err(error))) => describe(&error),
        Ok(Err(_)) => Diagnostic::new(format!("internal error: {}", LAST_PANIC.lock())),
        Err(cause) => Diagnostic::new(format!("cannot start a thread: {cause}")),
    };
    note(&error);
    ERROR
}

pub(super) fn describe(error: &DataFusionError) -> Diagnostic {
    match error.find_root() {
        DataFusionError::ResourcesExhausted(_) => Diagnostic::of(error)
            .within("out of memory")
            .hint("raise `--memory-limit`"),
        _ => Diagnostic::of(error),
    }
}

fn is_closed_pipe(error: &DataFusionError) -> bool {
    matches!(error, DataFusionError::IoError(cause) if cause.kind() == io::ErrorKind::BrokenPipe)
}

/// Writes a verdict to standard output. A reader that has gone does not change the verdict.
pub(super) fn print(text: impl std::fmt::Display) -> Result<()> {
    let mut out = io::BufWriter::new(io::stdout().lock());
    match write!(out, "{text}").and_then(|()| out.flush()) {
        Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => {
            Diagnostic::new(format!("cannot write the output: {cause}")).err()
        }
        _ => Ok(()),
    }
}

pub(super) fn print_json(value: &impl serde::Serialize) -> Result<()> {
    print(
        serde_json::to_string_pretty(value)
            .map_err(|cause| DataFusionError::External(cause.into()))?
            + "\n",
    )
}

pub(super) fn print_as(
    format: Format,
    result: &(impl std::fmt::Display + serde::Serialize),
) -> Result<()> {
    if format == Format::Json {
        print_json(result)
    } else {
        print(result)
    }
}

/// Writes a line to standard error.
pub(super) fn note(text: impl std::fmt::Display) {
    let _ = writeln!(io::stderr(), "{text}");
}

/// Told of Ctrl-C while something [`interruptible`] runs.
static LISTENER: Mutex<Option<tokio::sync::oneshot::Sender<()>>> = Mutex::new(None);

/// Ctrl-C stops `work` and not the process; the result is then `None`.
pub(super) async fn interruptible<T>(work: impl Future<Output = T>) -> Option<T> {
    let (sender, interrupted) = tokio::sync::oneshot::channel();
    *LISTENER.lock() = Some(sender);
    tokio::select! { result = work => Some(result), _ = interrupted => None }
}

/// On a thread of its own, so that it answers however busy the others are.
fn exit_on_interrupt() -> io::Result<()> {
    let interrupt = async {
        loop {
            tokio::signal::ctrl_c().await?;
            if LISTENER
                .lock()
                .take()
                .is_none_or(|listener| listener.send(()).is_err())
            {
                return io::Result::Ok(());
            }
        }
    };
    tokio::runtime::Builder::new_current_thread().enable_io().build()?.block_on(async {
        #[cfg(unix)]
        {
            let mut terminate = tokio::signal::unix::signal(tokio::signal::unix::SignalKind::terminate())?;
            tokio::select! { interrupt = interrupt => interrupt, _ = terminate.recv() => Ok(()) }
        }
        #[cfg(not(unix))]
        interrupt.await
    })?;
    remove_unfinished();
    note("\ninterrupted");
    std::process::exit(INTERRUPTED)
}

/// Prints each of this crate's warnings once.
struct Warnings;

impl log::Log for Warnings {
    fn enabled(&self, metadata: &log::Metadata) -> bool {
        metadata.target().starts_with(env!("CARGO_CRATE_NAME"))
    }

    fn log(&self, record: &log::Record) {
        static SEEN: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
        if self.enabled(record.metadata()) && SEEN.lock().insert(record.args().to_string()) {
            note(format_args!(
                "warning: {}",
                crate::common::wording::printable(&record.args().to_string())
            ));
        }
    }

    fn flush(&self) {}
}
