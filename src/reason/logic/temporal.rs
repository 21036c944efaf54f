//! Decides whether values may be dates and times.
//!
//! A check reads `'2020-01-01'` as a date where the property is one. Mostly that changes nothing: the texts are in the
//! order of what they spell, so every graph with dates has a twin with texts, and reasoning about texts is enough.

use itertools::Itertools;

use super::{Sort, Value, Vocabulary};

impl Vocabulary {
    /// To be called once all constants are known.
    pub(super) fn admit_dates_and_times(&mut self) {
        let mut spelled = self
            .constants
            .iter()
            .filter_map(|text| Some((text, text.spelled(true)?)))
            .collect_vec();
        spelled.sort_by(|(a, _), (b, _)| a.compare(b).unwrap_or(std::cmp::Ordering::Equal));
        let meanings = |sort: Sort| {
            spelled
                .iter()
                .map(|(_, value)| value)
                .filter(move |value| value.sort() == sort)
        };
        let is_needed = |sort: Sort| {
            let is_misordered =
                |(a, b): (&Value, &Value)| a.compare(b).is_none_or(|order| order.is_ge());
            self.constants
                .iter()
                .any(|constant| constant.sort() == sort)
                || meanings(sort).tuple_windows().any(is_misordered)
                || self.has_sums && meanings(sort).next().is_some()
        };
        (self.has_instants, self.has_times) = (is_needed(Sort::Instant), is_needed(Sort::Time));
        self.reads_texts = spelled.iter().any(|(_, value)| self.has(value.sort()));
        self.allows_dates = !self.has_lists
            && !self
                .constants
                .iter()
                .chain(meanings(Sort::Instant))
                .any(Value::is_within_day);
    }

    /// Whether values may be of this sort.
    pub fn has(&self, sort: Sort) -> bool {
        match sort {
            Sort::Number | Sort::Text | Sort::Boolean => true,
            Sort::Instant => self.has_instants,
            Sort::Time => self.has_times,
            Sort::List => self.has_lists,
        }
    }

    /// What a constant text means beside a date or a time.
    pub fn reading(&self, text: &Value) -> Option<Value> {
        self.reads_texts
            .then(|| text.spelled(true))?
            .filter(|value| self.has(value.sort()))
    }
}
