//! Faulty rows as text, in batches and one by one.

use std::sync::{Arc, LazyLock};

use datafusion::arrow::array::{
    ArrayRef, AsArray, BooleanArray, RecordBatch, StringArray, UInt32Array,
};
use datafusion::arrow::compute::{cast, take};
use datafusion::arrow::datatypes::{DataType, Field, Int64Type, Schema, SchemaRef};
use itertools::Itertools;
use serde::Serialize;

use crate::check::StructureFinding;
use crate::check::keys::{Key, Keys};
use crate::common::diagnostic::Result;

/// Those of `structure_faults(...)` after the table and the problem.
pub(in crate::check) const TEXTS: [&str; 5] =
    ["key", "missing_end", "source", "destination", "contents"];
pub(in crate::check) const FINDING: [&str; 2] = ["table_name", "problem"];
/// A batch that is written has at most so many rows.
const BATCH_ROWS: usize = 8192;

pub(crate) static SCHEMA: LazyLock<SchemaRef> = LazyLock::new(|| {
    let names = FINDING.into_iter().chain(TEXTS);
    let fields = names.map(|name| Field::new(name, DataType::Utf8, true));
    Arc::new(Schema::new(fields.collect_vec()))
});

/// A sample: one faulty row, or several that look alike.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) struct FaultRow {
    pub key: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub missing_end: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub source: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub destination: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub contents: Option<String>,
    pub rows: u64,
    /// With a baseline.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub new: Option<bool>,
}

/// Some faulty rows of one finding.
pub(in crate::check) struct FaultBatch {
    columns: Vec<ArrayRef>,
    /// The same, for each of [`TEXTS`].
    texts: Vec<Keys>,
    /// How many faulty rows each row stands for.
    pub counts: Vec<u64>,
}

impl FaultBatch {
    fn new(columns: Vec<ArrayRef>, counts: Vec<u64>) -> Result<Self> {
        Ok(Self {
            texts: columns.iter().map(Keys::new).try_collect()?,
            columns,
            counts,
        })
    }

    /// `batch` has the [`TEXTS`], and then the counts.
    pub(super) fn listed(batch: &RecordBatch) -> Result<Self> {
        let (texts, counts) = batch.columns().split_at(TEXTS.len());
        let counts = counts[0].as_primitive::<Int64Type>().values().iter();
        Self::new(texts.to_vec(), counts.map(|&count| count as u64).collect())
    }

    /// `batch` is of a file with the [`SCHEMA`].
    pub fn stored(batch: &RecordBatch) -> Result<Self> {
        let texts = TEXTS.map(|name| Arc::clone(&batch[name]));
        Self::new(texts.to_vec(), vec![1; batch.num_rows()])
    }

    /// The one row of an unread file.
    pub(super) fn blank() -> Result<Self> {
        let nothing: ArrayRef = Arc::new(StringArray::new_null(1));
        Self::new(vec![nothing; TEXTS.len()], vec![1])
    }

    /// The [`TEXTS`] of a row.
    pub fn texts(&self, row: usize) -> [Key<'_>; 5] {
        std::array::from_fn(|at| self.texts[at].get(row))
    }

    pub(super) fn sample(&self, row: usize, new: Option<bool>) -> FaultRow {
        let texts = self
            .texts(row)
            .map(|text| (text != Key::Absent).then(|| text.to_string()));
        let [key, missing_end, source, destination, contents] = texts;
        FaultRow {
            key,
            missing_end,
            source,
            destination,
            contents,
            rows: self.counts[row],
            new,
        }
    }

    /// Batches with the [`SCHEMA`] and a row for each faulty row, each with those of the `flags` that go with it.
    pub(super) fn spelled_out(
        self,
        finding: &StructureFinding,
        flags: Option<BooleanArray>,
    ) -> impl Iterator<Item = Result<(RecordBatch, Option<BooleanArray>)>> + use<> {
        let names = [finding.table.clone(), finding.problem.to_string()];
        let repeated = |(row, count): (usize, u64)| std::iter::repeat_n(row as u32, count as usize);
        let mut places = self.counts.into_iter().enumerate().flat_map(repeated);
        let batch = move |rows: UInt32Array| {
            let constant = |text: &String| {
                StringArray::from_iter_values(std::iter::repeat_n(text, rows.len()))
            };
            let mut columns = names
                .iter()
                .map(|name| Arc::new(constant(name)) as ArrayRef)
                .collect_vec();
            for texts in &self.columns {
                columns.push(cast(&take(texts, &rows, None)?, &DataType::Utf8)?);
            }
            let flags = flags
                .as_ref()
                .map(|flags| take(flags, &rows, None))
                .transpose()?;
            let batch = RecordBatch::try_new(Arc::clone(&SCHEMA), columns)?;
            Ok((batch, flags.map(|flags| flags.as_boolean().clone())))
        };
        std::iter::from_fn(move || {
            let rows =
                UInt32Array::from_iter_values(places.by_ref().take(BATCH_ROWS).collect_vec());
            (!rows.is_empty()).then(|| batch(rows))
        })
    }
}
