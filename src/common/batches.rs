//! Measures, compacts and cuts record batches.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayData, ArrayRef, AsArray, RecordBatch, RecordBatchOptions,
};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::cast::as_boolean_array;

use crate::common::diagnostic::Result;

/// Counts the bytes of batches, and a buffer that several share only once.
#[derive(Default)]
pub(crate) struct Tally {
    seen: HashSet<usize>,
}

impl Tally {
    pub fn add(&mut self, batch: &RecordBatch) -> usize {
        self.add_arrays(batch.columns())
    }

    pub fn add_arrays(&mut self, arrays: &[ArrayRef]) -> usize {
        arrays
            .iter()
            .map(|array| self.add_array(&array.to_data()))
            .sum()
    }

    fn add_array(&mut self, data: &ArrayData) -> usize {
        let mut bytes = 0;
        let null_mask = data.nulls().map(|nulls| nulls.buffer());
        for buffer in data.buffers().iter().chain(null_mask) {
            let is_new = self.seen.insert(buffer.data_ptr().as_ptr() as usize);
            if is_new {
                bytes += buffer.capacity().max(buffer.len());
            }
        }
        for child in data.child_data() {
            bytes += self.add_array(child);
        }
        bytes
    }
}

/// A batch of so many `rows`, which a batch without columns could not tell otherwise.
pub(crate) fn with_rows(
    schema: &SchemaRef,
    columns: Vec<ArrayRef>,
    rows: usize,
) -> Result<RecordBatch> {
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    let batch = RecordBatch::try_new_with_options(Arc::clone(schema), columns, &options);
    Ok(batch?)
}

pub(crate) fn total_rows(batches: &[RecordBatch]) -> usize {
    batches.iter().map(RecordBatch::num_rows).sum()
}

/// `batch` without the text of other rows, which views would keep alive.
pub(crate) fn compact(batch: RecordBatch) -> Result<RecordBatch> {
    let compacted = |column: &ArrayRef| -> ArrayRef {
        match column.data_type() {
            DataType::Utf8View => Arc::new(column.as_string_view().gc()),
            DataType::BinaryView => Arc::new(column.as_binary_view().gc()),
            _ => Arc::clone(column),
        }
    };
    let columns = batch.columns().iter().map(compacted).collect();
    with_rows(batch.schema_ref(), columns, batch.num_rows())
}

/// `rows` in pieces of at most `size` rows, which share its buffers.
pub(crate) fn slices(rows: &RecordBatch, size: usize) -> Vec<RecordBatch> {
    (0..rows.num_rows())
        .step_by(size)
        .map(|start| rows.slice(start, size.min(rows.num_rows() - start)))
        .collect()
}

/// The rows in which a condition is true, and not false or null.
pub(crate) fn true_rows(verdicts: &ArrayRef) -> Result<BooleanBuffer> {
    if verdicts.data_type().is_null() {
        return Ok(BooleanBuffer::new_unset(verdicts.len()));
    }
    let verdicts = as_boolean_array(verdicts)?;
    Ok(match verdicts.nulls() {
        Some(known) => known.inner() & verdicts.values(),
        None => verdicts.values().clone(),
    })
}

/// The same columns, of which each may be null. Which of a rule's can be depends on the order of its joins.
pub(crate) fn nullable(schema: &Schema) -> SchemaRef {
    let fields = schema.fields().iter();
    let fields = fields.map(|field| field.as_ref().clone().with_nullable(true));
    Arc::new(Schema::new(fields.collect::<Vec<Field>>()))
}
