//! Measures, compacts and cuts record batches.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayData, ArrayRef, AsArray, RecordBatch, RecordBatchOptions};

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
        let buffers = data
            .buffers()
            .iter()
            .chain(data.nulls().map(|nulls| nulls.buffer()));
        let new = buffers.filter(|buffer| self.seen.insert(buffer.data_ptr().as_ptr() as usize));
        let own: usize = new.map(|buffer| buffer.capacity().max(buffer.len())).sum();
        own + data
            .child_data()
            .iter()
            .map(|child| self.add_array(child))
            .sum::<usize>()
    }
}

/// `batch` without the text of other rows, which views would keep alive.
pub(crate) fn compact(batch: RecordBatch) -> Result<RecordBatch> {
    let compacted =
        |column: &ArrayRef| match (column.as_string_view_opt(), column.as_binary_view_opt()) {
            (Some(text), _) => Arc::new(text.gc()) as ArrayRef,
            (_, Some(bytes)) => Arc::new(bytes.gc()),
            _ => Arc::clone(column),
        };
    let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    Ok(RecordBatch::try_new_with_options(
        batch.schema(),
        batch.columns().iter().map(compacted).collect(),
        &options,
    )?)
}

/// `rows` in pieces of at most `size` rows, which share its buffers.
pub(crate) fn slices(rows: &RecordBatch, size: usize) -> Vec<RecordBatch> {
    (0..rows.num_rows())
        .step_by(size)
        .map(|start| rows.slice(start, size.min(rows.num_rows() - start)))
        .collect()
}
