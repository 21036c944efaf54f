//! What a baseline knows a row by.

use datafusion::arrow::array::RecordBatch;
use itertools::Itertools;

use super::TableOf;
use super::fingerprints::{Fingerprint, fingerprint};
use crate::check::faults::FaultBatch;
use crate::check::keys::{Key, Keys};
use crate::common::diagnostic::Result;

/// What tells one row of a rule from another.
#[derive(Default)]
pub(super) struct Identity {
    pub keys: Vec<KeyColumn>,
    pub tables: Vec<TableOf>,
}

#[derive(Clone)]
pub(super) struct KeyColumn {
    pub name: String,
    /// It may hold edges without a key, which go by all their values.
    pub may_be_keyless: bool,
}

impl Identity {
    pub fn columns(&self) -> impl Iterator<Item = &String> {
        let of_tables = self.tables.iter().filter_map(|table| match table {
            TableOf::Column(column) => Some(column),
            TableOf::Only(_) => None,
        });
        self.keys.iter().map(|key| &key.name).chain(of_tables)
    }

    pub fn fingerprints(&self, batch: &RecordBatch) -> Result<Vec<Fingerprint>> {
        let columns: Vec<Keys> = self
            .columns()
            .map(|name| Keys::new(&batch[name.as_str()]))
            .try_collect()?;
        let (keys, of_tables) = columns.split_at(self.keys.len());
        let mut parts = Vec::new();
        let of_row = |row: usize| {
            parts.clear();
            parts.extend(keys.iter().zip(&self.keys).map(|(keys, column)| {
                match column.may_be_keyless {
                    true => steady(keys.get(row)),
                    false => keys.get(row),
                }
            }));
            let mut of_tables = of_tables.iter();
            parts.extend(self.tables.iter().filter_map(|table| match table {
                TableOf::Column(_) => Some(of_tables.next()?.get(row)),
                TableOf::Only(alias) => Some(Key::of_text(alias)),
            }));
            fingerprint(&parts)
        };
        Ok((0..batch.num_rows()).map(of_row).collect())
    }
}

/// Not by the end that is missing, so that an edge stays known when one of its two is mended.
pub(super) fn of_faulty_row(batch: &FaultBatch, row: usize) -> Fingerprint {
    let [key, _, source, destination, contents] = batch.texts(row);
    fingerprint(&[key, source, destination, steady(contents)])
}

/// A row such as `(src=1, dst=2, w=3.0)`, in a form that stays when its columns move, or one of integers becomes one of
/// floats, or one is added in which it has no value.
fn steady(row: Key) -> Key {
    let Key::Text(text) = &row else { return row };
    let Some(inside) = text
        .strip_prefix('(')
        .and_then(|rest| rest.strip_suffix(')'))
    else {
        return row;
    };
    if !inside
        .split(", ")
        .next()
        .is_some_and(|first| first.contains('='))
    {
        return row;
    }
    // A text may have a comma, and what follows belongs to it.
    let mut values: Vec<String> = Vec::new();
    for part in inside.split(", ") {
        match values.last_mut() {
            Some(last) if !part.contains('=') => last.extend([", ", part]),
            _ => values.push(part.into()),
        }
    }
    let pairs = values.iter().filter_map(|value| value.split_once('='));
    let present = pairs.filter(|(_, value)| *value != "null");
    let whole = present.map(|(name, value)| {
        let integer = value
            .strip_suffix(".0")
            .filter(|digits| digits.parse::<i64>().is_ok());
        format!("{name}={}", integer.unwrap_or(value))
    });
    Key::Text(whole.sorted().join(", ").into())
}
