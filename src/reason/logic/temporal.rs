//! Decides whether values may be dates and times.
//!
//! A check reads `'2020-01-01'` as a date where the property is one. Mostly that changes nothing: the texts are in the
//! order of what they spell, so every graph with dates has a twin with texts, and reasoning about texts is enough.

use std::cmp::Ordering;

use itertools::Itertools;

use super::{Sort, Value, Vocabulary};

impl Vocabulary {
    /// To be called once all constants are known.
    pub(super) fn admit_dates_and_times(&mut self) {
        let meanings = self.meanings_of_texts();
        self.has_instants = self.needs(Sort::Instant, &meanings);
        self.has_times = self.needs(Sort::Time, &meanings);
        self.reads_texts = meanings.iter().any(|meaning| self.has(meaning.sort()));
        let has_timestamps = self
            .constants
            .iter()
            .chain(&meanings)
            .any(Value::is_within_day);
        self.allows_dates = !has_timestamps;
    }

    /// The instants and times that constant texts spell, in the order of the texts.
    fn meanings_of_texts(&self) -> Vec<Value> {
        let mut spelled = self
            .constants
            .iter()
            .filter_map(|text| Some((text, text.spelled(true)?)))
            .collect_vec();
        spelled.sort_by(|(a, _), (b, _)| a.compare(b).unwrap_or(Ordering::Equal));
        spelled.into_iter().map(|(_, meaning)| meaning).collect()
    }

    /// Whether texts cannot stand in for the values of `sort`.
    fn needs(&self, sort: Sort, meanings: &[Value]) -> bool {
        let meanings = meanings
            .iter()
            .filter(|meaning| meaning.sort() == sort)
            .collect_vec();
        let is_written_out = self
            .constants
            .iter()
            .any(|constant| constant.sort() == sort);
        let is_ordered_as_texts =
            meanings.is_sorted_by(|a, b| a.compare(b) == Some(Ordering::Less));
        let may_be_added_to = self.has_sums && !meanings.is_empty();
        is_written_out || !is_ordered_as_texts || may_be_added_to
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
        if !self.reads_texts {
            return None;
        }
        text.spelled(true)
            .filter(|meaning| self.has(meaning.sort()))
    }
}
