//! Keeps a forked process working. It inherits all memory, and none of the other threads.
//!
//! - A fork waits for the calls that are under way, so the child inherits no lock that one of them holds.
//! - Each job has its own Tokio runtime, so none is left to inherit.
//! - Rayon's global pool cannot be started twice. In a child, each thread is therefore a pool of its own.
//! - A child does not drop what it has inherited, since that would delete its parent's temporary files.

use std::ops::Deref;
use std::sync::OnceLock;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::thread::sleep;
use std::time::Duration;

use pyo3::prelude::*;
use rayon::{ThreadPoolBuilder, Yield};

/// These are polled, because a lock could itself be inherited in the middle of its use.
static CALLS: AtomicUsize = AtomicUsize::new(0);
static FORKS: AtomicUsize = AtomicUsize::new(0);
const PAUSE: Duration = Duration::from_millis(2);

/// While it lives, no fork takes place.
pub struct NoFork(());

impl NoFork {
    /// Waits for a fork that has been announced. The caller holds the GIL, as the fork does when it takes place.
    pub fn begin(py: Python) -> Self {
        while FORKS.load(SeqCst) > 0 {
            py.detach(|| sleep(PAUSE));
        }
        CALLS.fetch_add(1, SeqCst);
        Self(())
    }
}

impl Drop for NoFork {
    fn drop(&mut self) {
        CALLS.fetch_sub(1, SeqCst);
    }
}

#[pyfunction]
pub fn before_fork(py: Python) -> PyResult<()> {
    FORKS.fetch_add(1, SeqCst);
    while CALLS.load(SeqCst) > 0 {
        py.detach(|| sleep(PAUSE));
        py.check_signals()?;
    }
    Ok(())
}

#[pyfunction]
pub fn after_fork(is_child: bool) {
    if is_child {
        FORKS.store(0, SeqCst);
        CALLS.store(0, SeqCst);
    } else {
        FORKS.fetch_sub(1, SeqCst);
    }
}

/// Sees to it that rayon's work from the calling thread gets done.
pub fn give_this_thread_a_pool(threads: usize, stack: usize) {
    static OWNER_OF_GLOBAL_POOL: OnceLock<u32> = OnceLock::new();
    let owner = OWNER_OF_GLOBAL_POOL.get_or_init(|| {
        let pool = ThreadPoolBuilder::new()
            .num_threads(threads)
            .stack_size(stack);
        let _ = pool.thread_name(|_| "graphdep pool".into()).build_global();
        std::process::id()
    });
    if *owner != std::process::id() {
        let alone = ThreadPoolBuilder::new().num_threads(1).use_current_thread();
        // The thread stays its member only as long as the pool lives.
        std::mem::forget(alone.build());
    }
}

/// A thread that is its own pool has nobody else to run what it has spawned.
pub fn finish_work_of_this_thread() {
    while rayon::yield_local() == Some(Yield::Executed) {}
}

/// A value that only the process which made it drops.
pub struct Inheritable<T> {
    /// Always there, except while it is dropped.
    value: Option<T>,
    process: u32,
}

impl<T> Inheritable<T> {
    pub fn new(value: T) -> Self {
        Self {
            value: Some(value),
            process: std::process::id(),
        }
    }
}

impl<T> Deref for Inheritable<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.value.as_ref().expect("it has not been dropped")
    }
}

impl<T> Drop for Inheritable<T> {
    fn drop(&mut self) {
        if self.process != std::process::id() {
            std::mem::forget(self.value.take());
        }
    }
}
