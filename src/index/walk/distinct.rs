//! Drops the rows that have become equal because a variable that told them apart is no longer needed.
//!
//! A walk keeps together all the rows that come of one row. So equal rows are in one *group*, that of a row from before
//! any such variable was bound, and only the current group has to be remembered.

use datafusion::arrow::buffer::BooleanBuffer;
use foldhash::HashSet;
use itertools::Itertools;
use smallvec::SmallVec;

use super::Rows;
use crate::rule::VarId;

/// A set that a hub has made larger than this is not cleared for the next group, but made anew.
const LARGE_SET: usize = 256;

pub(in crate::index) struct Distinct {
    pub group: Vec<VarId>,
    /// What tells the rows of one group apart.
    pub key: Vec<VarId>,
}

type Numbers = SmallVec<[u32; 4]>;

/// The group that the last chunk ended in.
#[derive(Default)]
pub(super) struct Seen {
    group: Numbers,
    keys: HashSet<Numbers>,
}

impl Seen {
    fn forget_keys(&mut self) {
        if self.keys.capacity() > LARGE_SET {
            self.keys = HashSet::default();
        } else {
            self.keys.clear();
        }
    }
}

impl Distinct {
    /// Which of `rows` equal no earlier row.
    pub(super) fn first_rows(&self, rows: &Rows, seen: &mut Seen) -> BooleanBuffer {
        let columns = |vars: &[VarId]| vars.iter().map(|&var| &rows.column(var)[..]).collect_vec();
        let (group, key) = (columns(&self.group), columns(&self.key));
        let numbers = |columns: &[&[u32]], row: usize| -> Numbers {
            columns.iter().map(|column| column[row]).collect()
        };
        let changes_at = |row: usize| group.iter().any(|column| column[row] != column[row - 1]);

        let continues_group = numbers(&group, 0) == seen.group;
        seen.group = numbers(&group, rows.len - 1);
        BooleanBuffer::collect_bool(rows.len, |row| {
            let starts_group = if row == 0 {
                !continues_group
            } else {
                changes_at(row)
            };
            if starts_group {
                seen.forget_keys();
            }
            let is_alone = starts_group && row + 1 < rows.len && changes_at(row + 1);
            is_alone || seen.keys.insert(numbers(&key, row))
        })
    }
}
