//! How close two texts must be to count as similar.

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::datatypes::Int64Type;

use crate::common::diagnostic::Result;
use crate::distance::{edit_distance, edit_signatures, jaccard_distance, jaccard_signatures};

/// The texts whose signatures are made at once.
const BATCH: usize = 8192;

#[derive(Clone, Copy)]
pub(super) enum Limit {
    Edits(usize),
    Jaccard(f64),
}

/// For each distance, from the closest.
pub(super) const LIMITS: [[Limit; 4]; 2] = [
    [
        Limit::Edits(0),
        Limit::Edits(1),
        Limit::Edits(2),
        Limit::Edits(3),
    ],
    [
        Limit::Jaccard(0.2),
        Limit::Jaccard(0.3),
        Limit::Jaccard(0.4),
        Limit::Jaccard(0.5),
    ],
];

impl Limit {
    pub fn admits(self, a: &str, b: &str) -> bool {
        match self {
            Self::Edits(most) => {
                a.len().abs_diff(b.len()) <= 4 * most && edit_distance(a, b) <= most
            }
            Self::Jaccard(most) => jaccard_distance(a, b) <= most,
        }
    }

    /// Calls `emit` with each row and its signatures, and says whether it always wanted more. `common` has the most
    /// frequent words.
    pub fn signatures(
        self,
        texts: &ArrayRef,
        is_probe: bool,
        common: &str,
        mut emit: impl FnMut(u32, &[i64]) -> bool,
    ) -> Result<bool> {
        for start in (0..texts.len()).step_by(BATCH) {
            let batch = texts.slice(start, BATCH.min(texts.len() - start));
            let lists = match self {
                Self::Edits(most) => edit_signatures(&batch, most, is_probe)?,
                Self::Jaccard(most) => jaccard_signatures(&batch, most, common)?,
            };
            let lists = lists.as_list::<i32>();
            let all = lists.values().as_primitive::<Int64Type>().values();
            for (ends, row) in lists.value_offsets().windows(2).zip(start as u32..) {
                if !emit(row, &all[ends[0] as usize..ends[1] as usize]) {
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }

    pub fn sql(self, left: &str, right: &str) -> String {
        match self {
            Self::Edits(0) => format!("{left} = {right}"),
            Self::Edits(most) => format!("edit_distance({left}, {right}) <= {most}"),
            Self::Jaccard(most) => format!("jaccard_distance({left}, {right}) <= {most}"),
        }
    }

    pub fn in_words(self) -> String {
        match self {
            Self::Edits(0) => "is the same".into(),
            Self::Edits(1) => "differs by at most 1 edit".into(),
            Self::Edits(most) => format!("differs by at most {most} edits"),
            Self::Jaccard(most) => format!("differs in at most {:.0}% of its words", most * 100.0),
        }
    }
}
