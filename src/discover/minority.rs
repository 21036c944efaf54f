//! Tells scattered errors from a real minority.
//!
//! Errors strike rows at random. If another property says which rows are the exceptions, as `state = 'AK'` may, then
//! those rows follow a rule of their own, and to "repair" them would be wrong.

use foldhash::HashMap;

use super::data::ABSENT;
use super::frame::{Frame, Property};

/// Fewer exceptions with one value can be a coincidence.
pub(super) const LEAST_ALIKE: usize = 5;
/// A property with more values than this is no way to sort elements into kinds.
const MOST_KINDS: usize = 100;

/// Whether one of the `predictors` singles out a quarter of the `exceptions`.
pub(super) fn is_predictable<'f>(
    frame: &Frame,
    exceptions: &[u32],
    predictors: impl IntoIterator<Item = Property<'f>>,
) -> bool {
    singles_out(frame, exceptions, predictors, 0.25)
}

/// Whether one of the `predictors` singles out nearly all the `rows`.
pub(super) fn is_explained<'f>(
    frame: &Frame,
    rows: &[u32],
    predictors: impl IntoIterator<Item = Property<'f>>,
) -> bool {
    singles_out(frame, rows, predictors, 0.8)
}

/// The properties that sort the matches of a frame into a few kinds.
pub(super) fn kinds<'f>(frame: &'f Frame) -> impl Iterator<Item = Property<'f>> {
    let properties = frame.paired_properties();
    properties.filter(|property| property.column.counts.len() <= MOST_KINDS)
}

/// Whether `share` of the `rows` have values of which they are most of the bearers.
fn singles_out<'f>(
    frame: &Frame,
    rows: &[u32],
    predictors: impl IntoIterator<Item = Property<'f>>,
    share: f64,
) -> bool {
    let is_enough =
        |count: usize| count >= LEAST_ALIKE && count as f64 >= share * rows.len() as f64;
    let does_so = |predictor: Property| {
        let mut among_rows: HashMap<u32, usize> = HashMap::default();
        for &row in rows {
            *among_rows.entry(predictor.code(row)).or_default() += 1;
        }
        among_rows.retain(|&code, count| code != ABSENT && *count >= LEAST_ALIKE);
        if !is_enough(among_rows.values().sum()) {
            return false;
        }
        let in_frame = bearers(frame, predictor);
        among_rows.retain(|&code, count| 2 * *count >= in_frame[code as usize] as usize);
        is_enough(among_rows.values().sum())
    };
    rows.len() >= LEAST_ALIKE && predictors.into_iter().any(does_so)
}

/// For each code, how many rows of the frame have it.
fn bearers(frame: &Frame, property: Property) -> Vec<u32> {
    if property.variable.is_alone() {
        return property.column.counts.clone();
    }
    let mut counts = vec![0; property.column.counts.len()];
    let codes = (0..frame.len as u32).map(|row| property.code(row));
    for code in codes.filter(|&code| code != ABSENT) {
        counts[code as usize] += 1;
    }
    counts
}
