//! Collects what the crate logs, for each test apart.
//!
//! Tests share one logger, so a message belongs to the test that its thread is named after.

use std::collections::{BTreeSet, HashMap};
use std::sync::LazyLock;

use parking_lot::Mutex;
use tokio::runtime::{Builder, Runtime};

#[derive(Default)]
struct Logger {
    by_thread: Mutex<HashMap<String, BTreeSet<String>>>,
}

static LOGGER: LazyLock<Logger> = LazyLock::new(Logger::default);

impl log::Log for Logger {
    fn enabled(&self, metadata: &log::Metadata) -> bool {
        metadata.target().starts_with("datafusion_graphdep")
    }

    fn log(&self, record: &log::Record) {
        if self.enabled(record.metadata()) {
            let message = record.args().to_string();
            self.by_thread
                .lock()
                .entry(thread_name())
                .or_default()
                .insert(message);
        }
    }

    fn flush(&self) {}
}

fn thread_name() -> String {
    std::thread::current().name().unwrap_or_default().into()
}

/// Starts to collect, and gives a runtime whose threads log for the calling test.
pub fn runtime() -> Runtime {
    // Only the first test sets the logger.
    let _ = log::set_logger(&*LOGGER);
    log::set_max_level(log::LevelFilter::Debug);
    take();
    Builder::new_multi_thread()
        .worker_threads(2)
        .thread_name(thread_name())
        .enable_all()
        .build()
        .unwrap()
}

/// The calling test's messages since the last call.
pub fn take() -> BTreeSet<String> {
    LOGGER
        .by_thread
        .lock()
        .remove(&thread_name())
        .unwrap_or_default()
}
