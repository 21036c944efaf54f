//! A table from 64-bit codes to rows.
//!
//! A large table is slow because each look-up waits for memory. So a look-up reads one cache line and nearly never
//! branches, and that line is asked for some turns ahead, so that the waits overlap.

use datafusion::arrow::buffer::NullBuffer;
use itertools::Itertools;
use prefetch_index::prefetch_index;
use rayon::prelude::*;

/// The row of a code that is not in the table.
pub(crate) const NO_ROW: u32 = u32::MAX;

/// How many turns ahead the place of a code is fetched.
const AHEAD: usize = 24;
/// Integers need no hashing if their range is at most this many times their number.
const DENSE: u64 = 6;
const SLOTS: usize = 5;
const LEAST_PER_THREAD: usize = 1 << 14;
/// Each thread reads all the codes, so more would gain little.
const MOST_THREADS: usize = 8;

/// A row that has the code of an earlier one.
pub(super) struct Repeat {
    pub first: u32,
    pub row: usize,
}

pub(super) enum CodeTable {
    /// The row of each code from `least` on.
    Dense { least: u64, rows: Vec<u32> },
    /// Half full. A code whose line is full goes into the next one that is not.
    Hashed(Vec<Line>),
}

#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub(super) struct Line {
    codes: [u64; SLOTS],
    /// [`NO_ROW`] in the free slots, which follow the others, and in the one place after the slots.
    rows: [u32; SLOTS + 1],
}

impl Line {
    const EMPTY: Self = Self {
        codes: [0; SLOTS],
        rows: [NO_ROW; SLOTS + 1],
    };

    /// The row in the first slot that has `code`. Which slot that is cannot be predicted, so it is computed.
    #[inline]
    fn row_of(&self, code: u64) -> u32 {
        let mut has_code = 1u32;
        for stored in self.codes.iter().rev() {
            has_code = 2 * has_code + u32::from(*stored == code);
        }
        self.rows[has_code.trailing_zeros() as usize]
    }

    fn is_full(&self) -> bool {
        self.rows[SLOTS - 1] != NO_ROW
    }

    fn add(&mut self, code: u64, row: u32) {
        let free = self.rows.iter().filter(|row| **row != NO_ROW).count();
        self.codes[free] = code;
        self.rows[free] = row;
    }
}

impl CodeTable {
    pub const BYTES_PER_ROW: usize = (2 * size_of::<Line>()).div_ceil(SLOTS);

    /// Gives each code to the first row that has it, and returns the other rows too. Those in `nulls` have no code.
    pub fn new(codes: &[u64], nulls: Option<&NullBuffer>) -> (Self, Vec<Repeat>) {
        let has_code = |row: usize| nulls.is_none_or(|nulls| nulls.is_valid(row));
        let signed = codes.iter().map(|&code| code as i64);
        let (least, greatest) = signed.fold((i64::MAX, i64::MIN), |(least, greatest), code| {
            (least.min(code), greatest.max(code))
        });
        if greatest.abs_diff(least) >= DENSE * codes.len() as u64 {
            return Self::hashed(codes, has_code);
        }
        let mut rows = vec![NO_ROW; greatest.abs_diff(least) as usize + 1];
        let (least, mut repeats) = (least as u64, Vec::new());
        for row in (0..codes.len()).filter(|&row| has_code(row)) {
            match &mut rows[codes[row].wrapping_sub(least) as usize] {
                place @ &mut NO_ROW => *place = row as u32,
                &mut first => repeats.push(Repeat { first, row }),
            }
        }
        (Self::Dense { least, rows }, repeats)
    }

    /// Each thread fills one part of the lines.
    fn hashed(codes: &[u64], has_code: impl Fn(usize) -> bool + Sync) -> (Self, Vec<Repeat>) {
        let size = 2 * codes.len() / SLOTS + 1;
        let threads = (codes.len() / LEAST_PER_THREAD).clamp(1, MOST_THREADS);
        let part_size = size.div_ceil(threads.min(rayon::current_num_threads()));
        let mut lines = Vec::new();
        // The first write to a page is slow, so that is shared too.
        let empty = rayon::iter::repeat_n(Line::EMPTY, size);
        lines.par_extend(empty.with_min_len(LEAST_PER_THREAD));
        let fill = |(part, lines): (usize, &mut [Line])| {
            let mut filler = Filler::new(lines, codes);
            filler.add_own(part * part_size, size, &has_code);
            (filler.repeats, filler.left_over)
        };
        let parts = lines.par_chunks_mut(part_size).enumerate();
        let (repeats, left_over): (Vec<_>, Vec<_>) = parts.map(fill).unzip();

        // A code that ran off the end of its part goes on in the next, and after the last in the first.
        let mut filler = Filler::new(&mut lines, codes);
        for row in left_over.concat() {
            filler.add(row, home(codes[row], size));
        }
        for row in std::mem::take(&mut filler.left_over) {
            filler.add(row, 0);
        }
        let repeats = repeats
            .into_iter()
            .flatten()
            .chain(filler.repeats)
            .collect();
        (Self::Hashed(lines), repeats)
    }

    pub fn find(&self, codes: &[u64]) -> Vec<u32> {
        match self {
            Self::Dense { least, rows } => {
                let row_of = |code: &u64| {
                    let at = usize::try_from(code.wrapping_sub(*least)).ok()?;
                    rows.get(at).copied()
                };
                let found = codes.iter().map(|code| row_of(code).unwrap_or(NO_ROW));
                found.collect()
            }
            Self::Hashed(lines) => {
                let homes = codes.iter().map(|&code| home(code, lines.len()));
                let homes = homes.collect_vec();
                let row_of = |(turn, &code): (usize, &u64)| {
                    if let Some(&later) = homes.get(turn + AHEAD) {
                        prefetch_index(lines, later);
                    }
                    let found = search(code, homes[turn], lines).or_else(|| search(code, 0, lines));
                    found.map_or(NO_ROW, |(_, row)| row)
                };
                codes.iter().enumerate().map(row_of).collect()
            }
        }
    }
}

/// Puts codes into some lines.
struct Filler<'a> {
    lines: &'a mut [Line],
    codes: &'a [u64],
    repeats: Vec<Repeat>,
    /// The rows for which all lines up to the last were full.
    left_over: Vec<usize>,
}

impl<'a> Filler<'a> {
    fn new(lines: &'a mut [Line], codes: &'a [u64]) -> Self {
        Self {
            lines,
            codes,
            repeats: Vec::new(),
            left_over: Vec::new(),
        }
    }

    /// Adds the rows whose home is in its lines, which start at `first_line` of a table of this `size`.
    fn add_own(&mut self, first_line: usize, size: usize, has_code: impl Fn(usize) -> bool) {
        const BLOCK: usize = 1024;
        let mut own = [(0, 0); BLOCK];
        for (block, codes) in self.codes.chunks(BLOCK).enumerate() {
            // Each row is written down, and overwritten unless it belongs here: a branch could not be predicted.
            let mut count = 0;
            for (row, &code) in (block * BLOCK..).zip(codes) {
                let at = home(code, size).wrapping_sub(first_line);
                own[count] = (row, at);
                count += usize::from((at < self.lines.len()) & has_code(row));
            }
            for (turn, &(row, at)) in own[..count].iter().enumerate() {
                if let Some(&(_, later)) = own[..count].get(turn + AHEAD) {
                    prefetch_index(&*self.lines, later);
                }
                self.add(row, at);
            }
        }
    }

    #[inline]
    fn add(&mut self, row: usize, from_line: usize) {
        let code = self.codes[row];
        match search(code, from_line, self.lines) {
            Some((at, NO_ROW)) => self.lines[at].add(code, row as u32),
            Some((_, first)) => self.repeats.push(Repeat { first, row }),
            None => self.left_over.push(row),
        }
    }
}

/// The line at which the search for `code` starts. Two rounds of mixing scatter integers that are evenly spaced.
#[inline]
fn home(code: u64, lines: usize) -> usize {
    let mixed = code.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let mixed = (mixed ^ (mixed >> 32)).wrapping_mul(0xd6e8_feb8_6659_fd93);
    ((u128::from(mixed) * lines as u128) >> 64) as usize
}

/// The first line from `at` on that has `code` or has room for it, and the row that it gives.
#[inline]
fn search(code: u64, mut at: usize, lines: &[Line]) -> Option<(usize, u32)> {
    loop {
        let line = lines.get(at)?;
        let row = line.row_of(code);
        if row != NO_ROW || !line.is_full() {
            return Some((at, row));
        }
        at += 1;
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;

    #[test]
    fn codes_that_run_off_the_end_of_a_part_are_found() {
        let count = 4 * LEAST_PER_THREAD;
        let size = 2 * count / SLOTS + 1;
        let scattered = (1..).map(|number: u64| number << 20);
        let ends_a_part =
            |code: &u64| [size.div_ceil(2) - 1, size - 1].contains(&home(*code, size));
        let crowded = scattered.clone().filter(ends_a_part).take(60).collect_vec();
        let (crowded, absent) = crowded.split_at(50);
        let others = scattered.filter(|code| !ends_a_part(code));
        let twice = crowded.iter().chain(crowded).copied();
        let codes = twice.chain(others).take(count).collect_vec();

        let two_threads = rayon::ThreadPoolBuilder::new().num_threads(2).build();
        let (table, repeats) = two_threads
            .unwrap()
            .install(|| CodeTable::new(&codes, None));
        let rows = codes.iter().enumerate().rev();
        let first_rows: HashMap<_, _> = rows.map(|(row, code)| (code, row as u32)).collect();
        let expected = codes.iter().map(|code| first_rows[code]).collect_vec();
        assert_eq!(table.find(&codes), expected);
        assert_eq!(table.find(absent), [NO_ROW; 10]);
        let repeats = repeats.iter().map(|repeat| (repeat.first, repeat.row));
        assert!(repeats.sorted().eq((0..50).zip(50..100)));
    }
}
