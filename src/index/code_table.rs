//! A table from 64-bit codes to rows.
//!
//! A large table is slow because each look-up waits for memory. So a look-up reads one cache line and nearly never
//! branches, and that line is asked for some turns ahead, so that the waits overlap.

use itertools::Itertools;
use prefetch_index::prefetch_index;

/// The row of a code that is not in the table.
pub(crate) const NO_ROW: u32 = u32::MAX;

/// How many turns ahead the place of a code is fetched.
pub(super) const AHEAD: usize = 24;
/// Integers need no hashing if their range is at most this many times their number.
const DENSE: u64 = 6;
const SLOTS: usize = 5;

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

    pub fn with_room_for(codes: &[u64]) -> Self {
        let signed = codes.iter().map(|&code| code as i64);
        if let (Some(least), Some(greatest)) = (signed.clone().min(), signed.max())
            && greatest.abs_diff(least) < DENSE * codes.len() as u64
        {
            return Self::Dense {
                least: least as u64,
                rows: vec![NO_ROW; greatest.abs_diff(least) as usize + 1],
            };
        }
        Self::Hashed(vec![Line::EMPTY; 2 * codes.len() / SLOTS + 1])
    }

    /// Starts to bring the place of `code` into the cache.
    #[inline]
    pub fn prefetch(&self, code: u64) {
        if let Self::Hashed(lines) = self {
            prefetch_index(lines, home(code, lines));
        }
    }

    /// Gives `code` to `row` unless an earlier row has it, and returns the one that has it now.
    #[inline]
    pub fn insert(&mut self, code: u64, row: u32) -> u32 {
        match self {
            Self::Dense { least, rows } => {
                let first = &mut rows[code.wrapping_sub(*least) as usize];
                *first = row.min(*first);
                *first
            }
            Self::Hashed(lines) => {
                let (at, first) = search(code, home(code, lines), lines);
                if first != NO_ROW {
                    return first;
                }
                lines[at].add(code, row);
                row
            }
        }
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
                let homes = codes.iter().map(|&code| home(code, lines)).collect_vec();
                let row_of = |(turn, &code): (usize, &u64)| {
                    if let Some(&later) = homes.get(turn + AHEAD) {
                        prefetch_index(lines, later);
                    }
                    search(code, homes[turn], lines).1
                };
                codes.iter().enumerate().map(row_of).collect()
            }
        }
    }
}

/// Where the search for `code` starts. Two rounds of mixing scatter integers that are evenly spaced.
#[inline]
fn home(code: u64, lines: &[Line]) -> usize {
    let mixed = code.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let mixed = (mixed ^ (mixed >> 32)).wrapping_mul(0xd6e8_feb8_6659_fd93);
    ((u128::from(mixed) * lines.len() as u128) >> 64) as usize
}

/// The first line from `at` on that has `code` or has room for it, and the row that it gives.
#[inline]
fn search(code: u64, mut at: usize, lines: &[Line]) -> (usize, u32) {
    loop {
        let line = &lines[at];
        let row = line.row_of(code);
        if row != NO_ROW || !line.is_full() {
            return (at, row);
        }
        at = if at + 1 == lines.len() { 0 } else { at + 1 };
    }
}
