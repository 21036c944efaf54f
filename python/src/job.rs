//! Runs work on threads of its own, while the caller waits without the GIL and answers Ctrl-C.

use std::num::NonZeroUsize;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::pin;
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll, Wake, Waker, ready};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use datafusion::error::{DataFusionError, Result};
use datafusion_graphdep::Monitor;
use futures::future::{Either, select};
use pyo3::prelude::*;
use tokio::sync::oneshot;

use crate::error;
use crate::fork::{self, NoFork};
use crate::warnings::Warnings;

/// Plans are walked recursively, and the largest pattern makes a deep one. Only what is touched takes memory.
const STACK: usize = 256 << 20;
/// The other threads only run plans.
const WORKER_STACK: usize = 64 << 20;
/// How often a waiting thread looks for signals and progress.
const TICK: Duration = Duration::from_millis(50);
/// How long interrupted work is given to remove what it has half written.
const TIME_TO_STOP: Duration = Duration::from_millis(700);
/// How long the end of a job waits for its threads.
const TIME_TO_END: Duration = Duration::from_millis(200);

/// One for each core, unless `GRAPHDEP_THREADS` says otherwise.
pub fn threads() -> Result<usize> {
    let Ok(given) = std::env::var("GRAPHDEP_THREADS") else {
        return Ok(thread::available_parallelism().map_or(1, NonZeroUsize::get));
    };
    let threads = given
        .parse()
        .ok()
        .filter(|threads| (1..=1024).contains(threads));
    threads.ok_or_else(|| {
        DataFusionError::Configuration(format!(
            "GRAPHDEP_THREADS is `{given}`, and no number from 1 to 1024"
        ))
    })
}

/// Work that is under way. Dropping it stops the work.
pub struct Job<T> {
    result: oneshot::Receiver<Result<T>>,
    stopper: Stopper,
    pub warnings: Warnings,
}

/// Work is stopped in two ways: its future is dropped, and its monitor reaches what runs without a pause.
struct Stopper {
    /// `None` once the work is done. Its result may be a query that has the monitor, and is yet to run.
    monitor: Option<Monitor>,
    _wanted: oneshot::Sender<()>,
}

impl Drop for Stopper {
    fn drop(&mut self) {
        if let Some(monitor) = &self.monitor {
            monitor.cancel();
        }
    }
}

impl<T: Send + 'static> Job<T> {
    /// `kept` is dropped when the job's threads have ended.
    pub fn start(
        monitor: Monitor,
        kept: impl Send + 'static,
        work: impl AsyncFnOnce(Monitor) -> Result<T> + Send + 'static,
    ) -> Result<Self> {
        let (threads, warnings) = (threads()?, Warnings::default());
        let (result_sender, result) = oneshot::channel();
        let (wanted, unwanted) = oneshot::channel();
        let (its_monitor, its_warnings) = (monitor.clone(), warnings.clone());
        let main = thread::Builder::new()
            .name("graphdep".into())
            .stack_size(STACK);
        main.spawn(move || {
            let while_wanted = async move {
                match select(unwanted, Box::pin(work(its_monitor))).await {
                    Either::Left(_) => Err(DataFusionError::Execution("stopped".into())),
                    Either::Right((result, _)) => result,
                }
            };
            let result = on_new_runtime(threads, its_warnings, while_wanted);
            drop(kept);
            let _ = result_sender.send(result);
        })?;
        let stopper = Stopper {
            monitor: Some(monitor),
            _wanted: wanted,
        };
        Ok(Self {
            result,
            stopper,
            warnings,
        })
    }

    pub fn poll(&mut self, context: &mut Context) -> Poll<Result<T>> {
        let lost = |_| {
            Err(DataFusionError::Execution(
                "internal error: a thread has ended".into(),
            ))
        };
        let result = ready!(pin!(&mut self.result).poll(context));
        self.stopper.monitor = None;
        Poll::Ready(result.unwrap_or_else(lost))
    }

    /// Stops the work, and waits a little for it to end.
    pub fn stop(self, py: Python) {
        let Self {
            mut result,
            stopper,
            ..
        } = self;
        drop(stopper);
        let deadline = Instant::now() + TIME_TO_STOP;
        let waker = waker_of_this_thread();
        while pin!(&mut result)
            .poll(&mut Context::from_waker(&waker))
            .is_pending()
            && Instant::now() < deadline
        {
            py.detach(|| thread::park_timeout(TICK));
        }
    }
}

fn on_new_runtime<T>(
    threads: usize,
    warnings: Warnings,
    work: impl Future<Output = Result<T>>,
) -> Result<T> {
    let prepare_thread = move || {
        warnings.listen_to_this_thread();
        fork::give_this_thread_a_pool(threads, WORKER_STACK);
    };
    prepare_thread();
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(threads)
        .thread_name("graphdep")
        .thread_stack_size(WORKER_STACK)
        .on_thread_start(prepare_thread)
        .enable_all()
        .build()?;
    let result = catch_unwind(AssertUnwindSafe(|| runtime.block_on(work)));
    fork::finish_work_of_this_thread();
    runtime.shutdown_timeout(TIME_TO_END);
    result.unwrap_or_else(|panic| Err(error::of_panic(panic)))
}

/// The result of `work`, as Python wants it.
pub fn run<T: Send + 'static>(
    py: Python,
    work: impl AsyncFnOnce(Monitor) -> Result<T> + Send + 'static,
) -> PyResult<T> {
    run_with_progress(py, None, work)
}

/// The same, and `on_progress` is called on this thread with the latest of the steps since it was last called.
pub fn run_with_progress<T: Send + 'static>(
    py: Python,
    on_progress: Option<&Bound<PyAny>>,
    work: impl AsyncFnOnce(Monitor) -> Result<T> + Send + 'static,
) -> PyResult<T> {
    let latest = Arc::new(Mutex::new(None));
    let noted = Arc::clone(&latest);
    let monitor = Monitor::with_progress(move |progress| {
        let step = (progress.done, progress.total, progress.step.to_string());
        *noted.lock().unwrap_or_else(PoisonError::into_inner) = Some(step);
    });
    let tell_progress = || {
        let step = latest.lock().unwrap_or_else(PoisonError::into_inner).take();
        match on_progress.zip(step) {
            Some((callback, step)) => callback.call1(step).map(drop),
            None => Ok(()),
        }
    };

    let mut job = Job::start(monitor, NoFork::begin(py), work).map_err(error::to_python)?;
    match wait(py, |context| job.poll(context), tell_progress) {
        Ok(result) => {
            job.warnings.emit(py)?;
            result.map_err(error::to_python)
        }
        Err(interruption) => {
            job.stop(py);
            Err(interruption)
        }
    }
}

/// Waits without the GIL until `poll` is ready. It is an error if a signal's handler raises one, or `meanwhile` does.
pub fn wait<T>(
    py: Python,
    mut poll: impl FnMut(&mut Context) -> Poll<T>,
    mut meanwhile: impl FnMut() -> PyResult<()>,
) -> PyResult<T> {
    let waker = waker_of_this_thread();
    loop {
        meanwhile()?;
        if let Poll::Ready(value) = poll(&mut Context::from_waker(&waker)) {
            return Ok(value);
        }
        py.detach(|| thread::park_timeout(TICK));
        py.check_signals()?;
    }
}

fn waker_of_this_thread() -> Waker {
    struct Unpark(Thread);

    impl Wake for Unpark {
        fn wake(self: Arc<Self>) {
            self.0.unpark();
        }
    }

    Arc::new(Unpark(thread::current())).into()
}
