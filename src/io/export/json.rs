//! Cuts JSON Lines, or one JSON list of objects, into cells.
//!
//! Values are taken as they are written, so that a number keeps all its digits.

use indexmap::IndexMap;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::Grid;
use crate::common::diagnostic::{Diagnostic, Result};
use crate::common::name;

type Object<'a> = IndexMap<String, &'a RawValue>;

/// The kinds of values that a column has held.
#[derive(Clone, Copy, Default)]
pub(super) struct Kinds {
    pub texts: bool,
    /// Or booleans.
    pub numbers: bool,
    pub lists: bool,
    pub objects: bool,
}

impl Kinds {
    /// The cell for `value`, if it is not null.
    pub fn cell(&mut self, value: &RawValue) -> Option<String> {
        let written = value.get();
        let kind = match written.as_bytes().first()? {
            b'n' => return None,
            b'"' => {
                self.texts = true;
                // Half of a surrogate pair stays as it is written.
                return Some(serde_json::from_str(written).unwrap_or_else(|_| written.into()));
            }
            b'[' => &mut self.lists,
            b'{' => &mut self.objects,
            b't' | b'f' => &mut self.numbers,
            _ if written.contains(['e', 'E']) => {
                self.numbers = true;
                let float = written
                    .parse::<f64>()
                    .ok()
                    .filter(|float| float.is_finite());
                return Some(float.map_or(written.into(), |float| format!("{float:e}")));
            }
            _ => &mut self.numbers,
        };
        *kind = true;
        Some(written.into())
    }

    pub fn is_json(self) -> bool {
        self.texts || self.numbers || self.lists || self.objects
    }
}

pub(super) fn read(grid: &mut Grid, text: &str) -> Result<()> {
    let file = grid.current_file();
    let refuse = |line: usize, cause: String| {
        Diagnostic::new(format!("cannot read `{file}`, line {line}: {cause}"))
            .hint("each row is one JSON object")
            .err()
    };
    let mut line = 1;
    // The line breaks before this offset are counted in `line`.
    let mut counted = 0;
    for value in serde_json::Deserializer::from_str(text).into_iter::<&RawValue>() {
        let value = match value {
            Ok(value) => value,
            Err(error) => {
                let message = error.to_string();
                let cause = message.split(" at line").next().unwrap_or_default();
                return refuse(error.line(), cause.into());
            }
        };
        for row in items(value.get()).unwrap_or(vec![value]) {
            let start = row.get().as_ptr().addr() - text.as_ptr().addr();
            line += text[counted..start].matches('\n').count();
            counted = start;
            let Some(object) = object(row.get()) else {
                return refuse(line, "it is no object".into());
            };
            grid.lines.push(line as u32);
            add(grid, with_properties_lifted(object));
        }
    }
    Ok(())
}

pub(super) fn items(list: &str) -> Option<Vec<&RawValue>> {
    list.starts_with('[')
        .then(|| serde_json::from_str(list).ok())?
}

pub(super) fn object(text: &str) -> Option<Object<'_>> {
    let mut reader = serde_json::Deserializer::from_str(text);
    reader.deserialize_map(InOrder).ok()
}

/// Reads the fields of an object in the order in which they are written.
struct InOrder;

impl<'a> Visitor<'a> for InOrder {
    type Value = Object<'a>;

    fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<M: MapAccess<'a>>(self, mut fields: M) -> Result<Object<'a>, M::Error> {
        std::iter::from_fn(|| fields.next_entry().transpose()).collect()
    }
}

/// Those under `properties` become fields of the row. One with the name of another field gets a column of its own.
fn with_properties_lifted(mut row: Object) -> Object {
    let nested = row.get("properties").and_then(|&value| object(value.get()));
    if let Some(properties) = nested {
        row.shift_remove("properties");
        for (property, value) in properties {
            row.insert(name::fresh(&property, |name| row.contains_key(name)), value);
        }
    }
    row
}

/// Fills the last row of `grid`.
pub(super) fn add(grid: &mut Grid, object: Object) {
    for (name, value) in object {
        let column = grid.column(name.trim());
        if let Some(cell) = grid.columns[column].json.cell(value) {
            grid.set(column, &cell);
        }
    }
}
