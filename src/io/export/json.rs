//! Cuts JSON Lines, or one JSON list of objects, into cells.
//!
//! Values are taken as they are written, so that a number keeps all its digits.

use datafusion::common::resources_err;
use indexmap::IndexMap;
use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::Input;
use super::grid::{Chunk, Grid};
use crate::common::diagnostic::Result;
use crate::common::name;
use crate::io::text::{Fed, Part, count_lines};

const HINT: &str = "each row is one JSON object";
/// Starts the name of a property until it is known whether another column has that name. No text holds it.
const HELD: char = '\0';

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

    pub fn add(&mut self, other: Self) {
        self.texts |= other.texts;
        self.numbers |= other.numbers;
        self.lists |= other.lists;
        self.objects |= other.objects;
    }

    pub fn is_json(self) -> bool {
        self.texts || self.numbers || self.lists || self.objects
    }
}

pub(super) fn read(grid: &mut Grid, input: &Input) -> Result<()> {
    let mut reader = Reader {
        input,
        line: 1,
        place: Place::Outside,
    };
    // No number or word is cut in two there.
    let end_of = |text: &str| text.rfind([',', '\n']).map_or(0, |at| at + 1);
    let read_part = |part: Part| {
        let mut chunk = Chunk::default();
        let used = reader.read(&part, &mut chunk)?;
        input.add(grid, chunk)?;
        Ok(used)
    };
    let fed = input.text.feed(0, input.chunk_bytes, end_of, read_part)?;
    if fed == Fed::RowTooLong {
        let (file, line, most) = (&input.text.name, reader.line, input.text.longest_row >> 20);
        return resources_err!(
            "cannot read `{file}`, line {line}: the row is longer than {most} MB"
        );
    }
    if reader.place != Place::Outside {
        return input.refuse(reader.line, "the file ends inside a list", HINT);
    }
    Ok(())
}

/// Where a reader is with regard to a list of rows.
#[derive(Clone, Copy, PartialEq)]
enum Place {
    Outside,
    AfterBracket,
    AfterRow,
    AfterComma,
}

struct Reader<'a> {
    input: &'a Input<'a>,
    line: u64,
    place: Place,
}

impl Reader<'_> {
    /// Returns how many bytes come before the first row that is not whole.
    fn read(&mut self, part: &Part, chunk: &mut Chunk) -> Result<usize> {
        let mut rest = part.text;
        while let Some(first) = rest.bytes().next()
            && chunk.cell_count() <= self.input.chunk_bytes / 2
        {
            let (length, place) = match (self.place, first) {
                (same, b' ' | b'\t' | b'\r' | b'\n') => (1, same),
                (Place::Outside, b'[') => (1, Place::AfterBracket),
                (Place::AfterBracket | Place::AfterRow, b']') => (1, Place::Outside),
                (Place::AfterRow, b',') => (1, Place::AfterComma),
                (Place::AfterRow, _) => {
                    return self.input.refuse(self.line, "expected `,` or `]`", HINT);
                }
                (before, _) => match self.row(rest, part.is_last, chunk)? {
                    None => break,
                    Some(length) if before == Place::Outside => (length, before),
                    Some(length) => (length, Place::AfterRow),
                },
            };
            self.line += count_lines(&rest[..length]);
            self.place = place;
            rest = &rest[length..];
        }
        Ok(part.text.len() - rest.len())
    }

    /// Adds the row that `text` starts with, and returns its length. `None` if the next part has its end.
    fn row(&self, text: &str, is_last: bool, chunk: &mut Chunk) -> Result<Option<usize>> {
        let mut reader = serde_json::Deserializer::from_str(text);
        let row = match <&RawValue>::deserialize(&mut reader) {
            Ok(row) => row.get(),
            Err(error) if error.is_eof() && !is_last => return Ok(None),
            Err(error) => {
                let message = error.to_string();
                let cause = message.split(" at line").next().unwrap_or_default();
                let line = self.line + (error.line() as u64).saturating_sub(1);
                return self.input.refuse(line, cause, HINT);
            }
        };
        let Some(object) = object(row) else {
            return self.input.refuse(self.line, "it is no object", HINT);
        };
        chunk.add_row(self.line);
        add(chunk, with_properties_lifted(object));
        Ok(Some(row.len()))
    }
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
        // In APOC's file, other rows may be relationships, whose ends have these names.
        let kind = row.get("type").map(|kind| kind.get());
        let is_of_apoc = matches!(kind, Some(r#""node""# | r#""relationship""#));
        for (property, value) in properties {
            let column = match property.as_str() {
                "start" | "end" if is_of_apoc => format!("{HELD}{property}"),
                _ => name::fresh(&property, |name| row.contains_key(name)),
            };
            row.insert(column, value);
        }
    }
    row
}

/// To be called once all rows are read.
pub(super) fn name_held_properties(grid: &mut Grid) {
    for at in 0..grid.columns.len() {
        let held = grid
            .columns
            .get_index(at)
            .and_then(|(name, _)| name.strip_prefix(HELD));
        if let Some(property) = held {
            let free = name::fresh(property, |name| grid.columns.contains_key(name));
            _ = grid.columns.replace_index(at, free);
        }
    }
}

/// Fills the last row of `chunk`.
pub(super) fn add(chunk: &mut Chunk, object: Object) {
    for (name, value) in object {
        let column = chunk.column(name.trim());
        if let Some(cell) = chunk.kinds(column).cell(value) {
            chunk.set(column, &cell);
        }
    }
}
