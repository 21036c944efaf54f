//! Brings what a job's threads log to the Python thread that started the job.

use std::cell::RefCell;
use std::collections::HashSet;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use pyo3::prelude::*;

/// The warnings of one job. Each is given once.
#[derive(Clone, Default)]
pub struct Warnings(Arc<Mutex<Logged>>);

#[derive(Default)]
struct Logged {
    seen: HashSet<String>,
    pending: Vec<String>,
}

thread_local! {
    static OF_THIS_THREAD: RefCell<Option<Warnings>> = const { RefCell::new(None) };
}

/// Rayon's threads serve all jobs. What they log goes to the first job that asks.
static OF_SHARED_THREADS: Mutex<Vec<String>> = Mutex::new(Vec::new());

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Warnings {
    /// Collects what the calling thread logs from now on.
    pub fn listen_to_this_thread(&self) {
        if log::set_logger(&Logger).is_ok() {
            log::set_max_level(log::LevelFilter::Warn);
        }
        OF_THIS_THREAD.set(Some(self.clone()));
    }

    fn add(&self, message: String) {
        let mut logged = lock(&self.0);
        if logged.seen.insert(message.clone()) {
            logged.pending.push(message);
        }
    }

    /// Gives Python those that it has not had yet. That fails where warnings are errors.
    pub fn emit(&self, py: Python) -> PyResult<()> {
        let shared = std::mem::take(&mut *lock(&OF_SHARED_THREADS));
        shared.into_iter().for_each(|message| self.add(message));
        let pending = std::mem::take(&mut lock(&self.0).pending);
        for message in pending {
            py.import("graphdep._errors")?
                .call_method1("warn", (message,))?;
        }
        Ok(())
    }
}

struct Logger;

impl log::Log for Logger {
    fn enabled(&self, metadata: &log::Metadata) -> bool {
        metadata.target().starts_with("datafusion_graphdep")
    }

    fn log(&self, record: &log::Record) {
        if !self.enabled(record.metadata()) {
            return;
        }
        let message = record.args().to_string();
        OF_THIS_THREAD.with_borrow(|warnings| match warnings {
            Some(warnings) => warnings.add(message),
            None => lock(&OF_SHARED_THREADS).push(message),
        });
    }

    fn flush(&self) {}
}
