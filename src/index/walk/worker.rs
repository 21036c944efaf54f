//! Shares a walk among threads.
//!
//! Each worker takes the next range of start nodes when it has finished one. When there are none left it waits, and a
//! busy worker hands it half of its rows. So the matches around one hub are found by all threads.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use datafusion::physical_plan::metrics::Time;
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::cursor::{Cursor, Frame, Progress};
use super::{CHUNK, Rows, Walk};
use crate::common::diagnostic::Result;
use crate::exec;

pub(in crate::index) struct Worker {
    walk: Arc<Walk>,
    team: Arc<Team>,
    cursor: Cursor,
    is_busy: bool,
    /// Gets the time spent on steps.
    pub time: Time,
}

#[derive(Default)]
struct Team {
    work: Mutex<Work>,
    changed: Notify,
    /// Some worker is waiting for rows.
    is_hungry: AtomicBool,
}

#[derive(Default)]
struct Work {
    next_start: usize,
    handed_over: Vec<Frame>,
    /// How many workers have rows, and so may yet hand some over.
    busy: usize,
}

impl Worker {
    /// So many workers, which between them give each row of `walk` once.
    pub fn team(walk: &Arc<Walk>, size: usize) -> Vec<Self> {
        let team = Arc::<Team>::default();
        let worker = |_| Self {
            walk: Arc::clone(walk),
            team: Arc::clone(&team),
            cursor: Cursor::new(&walk.sequence),
            is_busy: false,
            time: Time::new(),
        };
        (0..size).map(worker).collect()
    }

    pub async fn next(&mut self) -> Result<Option<Rows>> {
        loop {
            // Steps that find nothing must not keep the task from being cancelled.
            tokio::task::consume_budget().await;
            if self.feed_the_hungry() {
                exec::step_aside().await;
            }
            let timer = self.time.timer();
            let progress = self.cursor.advance(&self.walk.sequence)?;
            timer.done();
            match progress {
                Progress::Found(rows) => return Ok(Some(rows)),
                Progress::Working => {}
                Progress::Done if self.find_work().await => {}
                Progress::Done => return Ok(None),
            }
        }
    }

    /// Returns whether it has handed rows over.
    fn feed_the_hungry(&mut self) -> bool {
        let team = &self.team;
        if team.is_hungry.load(Ordering::Relaxed)
            && let Some(frame) = self.cursor.split(&self.walk.sequence)
        {
            log::debug!("a thread hands a part of its walk to another");
            let mut work = team.work.lock();
            work.handed_over.push(frame);
            team.is_hungry.store(false, Ordering::Relaxed);
            team.changed.notify_waiters();
            return true;
        }
        false
    }

    /// Gives the cursor more rows, or returns false when the walk is over.
    async fn find_work(&mut self) -> bool {
        let team = Arc::clone(&self.team);
        loop {
            let changed = team.changed.notified();
            {
                let mut work = team.work.lock();
                work.busy -= usize::from(self.is_busy);
                self.is_busy = self.take_from(&mut work);
                work.busy += usize::from(self.is_busy);
                if self.is_busy {
                    return true;
                }
                if work.busy == 0 {
                    team.changed.notify_waiters();
                    return false;
                }
                team.is_hungry.store(true, Ordering::Relaxed);
            }
            changed.await;
        }
    }

    fn take_from(&mut self, work: &mut Work) -> bool {
        if let Some(frame) = work.handed_over.pop() {
            self.cursor.take_over(frame);
            return true;
        }
        let first = work.next_start;
        let count = CHUNK.min(self.walk.starts.len() - first);
        work.next_start += count;
        let range = self.walk.starts.slice(first, count);
        let nodes = range.set_indices().map(|at| (first + at) as u32);
        self.cursor
            .start(Rows::of(self.walk.start, nodes.collect()));
        count > 0
    }
}
