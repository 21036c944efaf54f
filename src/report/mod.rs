//! Shows the result of a check to people and to other programs.

#[cfg(feature = "cli")]
mod drawing;
#[cfg(feature = "cli")]
mod html;
#[cfg(feature = "cli")]
mod junit;
mod sample;
mod text;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::json::WriterBuilder;
use datafusion::arrow::json::writer::JsonArray;
use serde::ser::{Error, Serialize, Serializer};
#[cfg(feature = "cli")]
pub(crate) use {html::html, junit::junit};

/// Rows as a list of objects.
pub(crate) fn serialize_rows<S: Serializer>(rows: &RecordBatch, serializer: S) -> Result<S::Ok, S::Error> {
    let mut writer = WriterBuilder::new().with_explicit_nulls(true).build::<_, JsonArray>(Vec::new());
    writer.write(rows).and_then(|()| writer.finish()).map_err(S::Error::custom)?;
    serde_json::from_slice::<serde_json::Value>(&writer.into_inner()).map_err(S::Error::custom)?.serialize(serializer)
}

/// `1234567` as `1,234,567`.
pub(crate) fn grouped(number: u64) -> String {
    match number {
        0..1000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1000), number % 1000),
    }
}

/// `1 match` or `2 matches`.
pub(crate) fn counted(number: u64, one: &str, many: &str) -> String {
    format!("{} {}", grouped(number), if number == 1 { one } else { many })
}

/// `text` on one line, without control characters that a terminal would obey.
pub(crate) fn printable(text: &str) -> String {
    text.chars().flat_map(|c| if c.is_control() { c.escape_default().collect() } else { vec![c] }).collect()
}
