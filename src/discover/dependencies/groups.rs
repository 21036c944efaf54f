//! The rows that agree on some terms.

use rayon::prelude::*;

use crate::discover::data::ABSENT;
use crate::discover::frame::Term;
use crate::discover::sample;

pub(in crate::discover) struct Groups {
    /// Group after group. A row that agrees with no other is left out.
    rows: Vec<u32>,
    /// Where each group starts, and where the last ends.
    starts: Vec<usize>,
    /// How many rows have all the terms.
    pub complete_rows: usize,
}

/// One number for the values of one or two terms. `None` if one is absent.
pub(super) fn joint_code(terms: &[Term], row: u32) -> Option<u64> {
    terms.iter().try_fold(0, |joint: u64, term| {
        let code = term.code(row);
        (code != ABSENT).then_some(joint << 32 | u64::from(code))
    })
}

impl Groups {
    pub fn of(terms: &[Term], rows: &[u32]) -> Self {
        let coded = rows
            .iter()
            .filter_map(|&row| Some((joint_code(terms, row)?, row)));
        let complete_rows = coded.clone().count();
        // Most rows of a key need no sorting to be known as alone.
        let may_agree = |&(_, row): &(u64, u32)| !terms.iter().any(|term| term.is_unique_in(row));
        let mut coded: Vec<(u64, u32)> = coded.filter(may_agree).collect();
        coded.par_sort_unstable();
        let (mut rows, mut starts) = (Vec::new(), vec![0]);
        for group in coded
            .chunk_by(|a, b| a.0 == b.0)
            .filter(|group| group.len() > 1)
        {
            rows.extend(group.iter().map(|&(_, row)| row));
            starts.push(rows.len());
        }
        Self {
            rows,
            starts,
            complete_rows,
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u32]> {
        self.starts
            .windows(2)
            .map(|ends| &self.rows[ends[0]..ends[1]])
    }

    /// Each row with the next of its group, in an order that looks random.
    pub fn neighbours(&self) -> Vec<[u32; 2]> {
        let pairs = self.iter().flat_map(|group| group.windows(2));
        let mut pairs: Vec<[u32; 2]> = pairs.map(|pair| [pair[0], pair[1]]).collect();
        pairs.sort_by_cached_key(|pair| sample::scramble(pair[0].into()));
        pairs
    }
}
