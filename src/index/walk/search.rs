//! Decides an `EXISTS` for a chunk of rows.

use std::sync::atomic::{AtomicU8, Ordering};

use datafusion::arrow::array::BooleanArray;
use datafusion::arrow::buffer::BooleanBuffer;
use itertools::{Itertools, izip};

use super::cursor::{Cursor, Progress};
use super::{ORIGIN, Rows, Sequence};
use crate::common::diagnostic::Result;
use crate::rule::VarId;

const UNKNOWN: u8 = 0;
const NO: u8 = 1;
const YES: u8 = 2;

pub(in crate::index) struct Search {
    pub outer: Vec<VarId>,
    pub sequence: Sequence,
    /// With one outer variable, the answers so far. They keep a hub from being searched once for each of its rows.
    pub answers: Option<Answers>,
}

/// One byte for each number of a variable. Threads that race store the same answer.
pub(in crate::index) struct Answers(Vec<AtomicU8>);

impl Answers {
    pub fn unknown(size: usize) -> Self {
        Self((0..size).map(|_| AtomicU8::new(UNKNOWN)).collect())
    }

    fn get(&self, number: u32) -> u8 {
        self.0[number as usize].load(Ordering::Relaxed)
    }

    fn set(&self, number: u32, has_match: bool) {
        let answer = if has_match { YES } else { NO };
        self.0[number as usize].store(answer, Ordering::Relaxed);
    }
}

impl Search {
    /// For each of `rows`, whether it has a match.
    pub(super) fn decide(&self, rows: &Rows) -> Result<BooleanArray> {
        let (Some(answers), &[var]) = (&self.answers, &self.outer[..]) else {
            return Ok(self.run(rows)?.into());
        };
        let numbers: &[u32] = rows.column(var);
        let is_open = |number: &u32| answers.get(*number) == UNKNOWN;
        let open = numbers.iter().copied().filter(is_open).sorted_unstable();
        let open = Rows::of(var, open.dedup().collect());
        for (&number, has_match) in izip!(open.column(var), self.run(&open)?) {
            answers.set(number, has_match);
        }
        let has_match = |row: usize| answers.get(numbers[row]) == YES;
        Ok(BooleanBuffer::collect_bool(rows.len, has_match).into())
    }

    fn run(&self, rows: &Rows) -> Result<Vec<bool>> {
        let origins = (0..rows.len as u32).collect();
        let mut cursor = Cursor::for_search(&self.sequence, rows.len);
        cursor.start(rows.only(&self.outer).with(ORIGIN, origins));
        loop {
            match cursor.advance(&self.sequence)? {
                Progress::Found(matches) => cursor.settle(matches.column(ORIGIN)),
                Progress::Working => {}
                Progress::Done => return Ok(cursor.into_settled()),
            }
        }
    }
}
