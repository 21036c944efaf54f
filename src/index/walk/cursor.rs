//! Takes rows through a sequence of steps, one chunk and one step at a time.

use super::distinct::Seen;
use super::{CHUNK, Rows, Sequence};
use crate::common::diagnostic::Result;

pub(super) struct Cursor {
    /// The rows that wait for a step. Those on top have come furthest, and go on first.
    stack: Vec<Frame>,
    /// For each step.
    seen: Vec<Seen>,
    /// In a search, which outer rows have a match.
    settled: Vec<bool>,
}

/// At least one row.
pub(super) struct Frame {
    /// The index of their next step.
    step: usize,
    rows: Rows,
}

pub(super) enum Progress {
    /// These rows have passed the last step.
    Found(Rows),
    Working,
    Done,
}

impl Cursor {
    pub fn new(sequence: &Sequence) -> Self {
        Self::for_search(sequence, 0)
    }

    pub fn for_search(sequence: &Sequence, outer_rows: usize) -> Self {
        Self {
            stack: Vec::new(),
            seen: sequence.steps.iter().map(|_| Seen::default()).collect(),
            settled: vec![false; outer_rows],
        }
    }

    pub fn start(&mut self, rows: Rows) {
        self.push(0, rows);
    }

    pub fn take_over(&mut self, frame: Frame) {
        self.stack.push(frame);
    }

    fn push(&mut self, step: usize, rows: Rows) {
        if rows.len > 0 {
            self.stack.push(Frame { step, rows });
        }
    }

    pub fn advance(&mut self, sequence: &Sequence) -> Result<Progress> {
        let Some(Frame { step: at, rows }) = self.stack.pop() else {
            return Ok(Progress::Done);
        };
        let Some(step) = sequence.steps.get(at) else {
            return Ok(Progress::Found(rows));
        };
        let chunk = rows.slice(0, rows.len.min(CHUNK));
        let (used, children) = step.apply(&chunk, &mut self.seen[at], &self.settled)?;
        self.push(at, rows.slice(used, rows.len - used));
        self.push(at + 1, children);
        Ok(Progress::Working)
    }

    /// Gives away half of the rows that have the most work ahead of them.
    pub fn split(&mut self, sequence: &Sequence) -> Option<Frame> {
        let has_work_ahead = |frame: &Frame| frame.step < sequence.steps.len();
        let frame = self.stack.iter_mut().find(|frame| {
            frame.rows.len > 1 && frame.step <= sequence.last_to_share && has_work_ahead(frame)
        })?;
        let half = frame.rows.len / 2;
        let rows = frame.rows.slice(half, frame.rows.len - half);
        frame.rows = frame.rows.slice(0, half);
        Some(Frame {
            step: frame.step,
            rows,
        })
    }

    /// Notes that these outer rows have a match, and need no other.
    pub fn settle(&mut self, origins: &[u32]) {
        for &origin in origins {
            self.settled[origin as usize] = true;
        }
    }

    pub fn into_settled(self) -> Vec<bool> {
        self.settled
    }
}
