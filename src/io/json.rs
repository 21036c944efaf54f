//! Rows as JSON, with every value as it is.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::array::{Array, AsArray, Float64Array, RecordBatch};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, FieldRef, Schema};
use datafusion::arrow::error::ArrowError;
use datafusion::arrow::json::WriterBuilder;
use datafusion::arrow::json::writer::{
    Encoder, EncoderFactory, EncoderOptions, LineDelimited, NullableEncoder, make_encoder,
};
use serde::ser::{Error, Serialize, SerializeMap, Serializer};
use serde_json::value::RawValue;

/// A float holds every decimal of up to this many digits.
const FLOAT_DIGITS: usize = 15;

/// One object for each row, each on a line of its own.
pub(crate) fn json_lines(rows: &RecordBatch) -> Result<String, ArrowError> {
    let builder = WriterBuilder::new()
        .with_explicit_nulls(true)
        .with_encoder_factory(Arc::new(NamedInfinities));
    let mut writer = builder.build::<_, LineDelimited>(Vec::new());
    writer.write(rows)?;
    Ok(String::from_utf8_lossy(&writer.into_inner()).into_owned())
}

/// Rows as a list of objects.
pub(crate) fn serialize_rows<S: Serializer>(
    rows: &RecordBatch,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    let lines = json_lines(rows).map_err(S::Error::custom)?;
    serializer.collect_seq(lines.lines().map(|line| Row {
        schema: rows.schema_ref(),
        line,
    }))
}

struct Row<'a> {
    schema: &'a Schema,
    line: &'a str,
}

impl Serialize for Row<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let cells: HashMap<String, &RawValue> =
            serde_json::from_str(self.line).map_err(S::Error::custom)?;
        let mut object = serializer.serialize_map(Some(cells.len()))?;
        for field in self.schema.fields() {
            let cell = cells.get(field.name()).copied().unwrap_or(RawValue::NULL);
            // Only JSON's own serializer understands raw text, so that is used only where parsing would round.
            if has_decimals(field)
                && cell.get().bytes().filter(u8::is_ascii_digit).count() > FLOAT_DIGITS
            {
                object.serialize_entry(field.name(), cell)?;
            } else {
                let value: serde_json::Value =
                    serde_json::from_str(cell.get()).map_err(S::Error::custom)?;
                object.serialize_entry(field.name(), &value)?;
            }
        }
        object.end()
    }
}

fn has_decimals(field: &FieldRef) -> bool {
    Schema::new([Arc::clone(field)])
        .flattened_fields()
        .iter()
        .any(|inner| inner.data_type().is_decimal())
}

/// JSON has no number for infinity. Arrow writes `null`, which would say that the value is absent.
#[derive(Debug)]
struct NamedInfinities;

struct FloatEncoder<'a> {
    values: Float64Array,
    finite: NullableEncoder<'a>,
}

impl EncoderFactory for NamedInfinities {
    fn make_default_encoder<'a>(
        &self,
        field: &'a FieldRef,
        array: &'a dyn Array,
        _: &'a EncoderOptions,
    ) -> Result<Option<NullableEncoder<'a>>, ArrowError> {
        static STOCK: std::sync::LazyLock<EncoderOptions> =
            std::sync::LazyLock::new(EncoderOptions::default);
        if !array.data_type().is_floating() {
            return Ok(None);
        }
        let values = cast(array, &DataType::Float64)?.as_primitive().clone();
        let encoder = FloatEncoder {
            values,
            finite: make_encoder(field, array, &STOCK)?,
        };
        Ok(Some(NullableEncoder::new(
            Box::new(encoder),
            array.nulls().cloned(),
        )))
    }
}

impl Encoder for FloatEncoder<'_> {
    fn encode(&mut self, row: usize, out: &mut Vec<u8>) {
        match self.values.value(row) {
            f64::INFINITY => out.extend(br#""Infinity""#),
            f64::NEG_INFINITY => out.extend(br#""-Infinity""#),
            _ => self.finite.encode(row, out),
        }
    }
}
