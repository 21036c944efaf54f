//! Turns the batches of the build side into one array for each column.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, new_empty_array};
use itertools::Itertools;
use rayon::prelude::*;

use super::directory::Shape;
use super::spec::JoinSpec;
use crate::common::diagnostic::Result;
use crate::exec::views::concat;

/// The columns of the build side; empty for those that nothing reads. The batches are freed column by column.
pub(super) fn concatenate(
    spec: &JoinSpec,
    batches: Vec<RecordBatch>,
    shape: Shape,
) -> Result<Vec<ArrayRef>> {
    let fields = spec.inputs.build.fields();
    // A key is often another column over again, and is then copied only once.
    let original_of = |column| {
        spec.reads_build_column(column)
            .then(|| first_with_same_arrays(&batches, column))
    };
    let originals = (0..fields.len()).map(original_of).collect_vec();

    let mut pieces = vec![Vec::new(); fields.len()];
    for &column in originals.iter().flatten().unique() {
        let arrays = batches.iter().map(|batch| Arc::clone(batch.column(column)));
        pieces[column] = arrays.collect();
    }
    drop(batches);

    let wholes: Vec<ArrayRef> = pieces
        .into_par_iter()
        .enumerate()
        .with_min_len(shape.least_items_per_task())
        .map(|(column, pieces)| concat(fields[column].data_type(), pieces.iter()))
        .collect::<Result<_>>()?;
    let columns = originals.into_iter().zip(fields);
    let columns = columns.map(|(original, field)| match original {
        Some(column) => Arc::clone(&wholes[column]),
        None => new_empty_array(field.data_type()),
    });
    Ok(columns.collect())
}

/// The first column that is the very same array as `column` in every batch.
fn first_with_same_arrays(batches: &[RecordBatch], column: usize) -> usize {
    let is_same = |&earlier: &usize| {
        let is_same_in =
            |batch: &RecordBatch| Arc::ptr_eq(batch.column(earlier), batch.column(column));
        !batches.is_empty() && batches.iter().all(is_same_in)
    };
    (0..column).find(is_same).unwrap_or(column)
}
