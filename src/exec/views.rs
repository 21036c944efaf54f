//! Concatenates arrays without multiplying the buffer lists of string views.
//!
//! A view array lists the buffers that hold its texts. Arrow's `take` copies the whole list into each batch that it
//! makes, and its `concat` appends the lists. So each join would multiply a list's length by the number of batches.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, ByteView, GenericByteViewArray, MAX_INLINE_VIEW_LEN, RecordBatch,
    make_array, new_empty_array,
};
use datafusion::arrow::buffer::Buffer;
use datafusion::arrow::compute;
use datafusion::arrow::datatypes::{ByteViewType, DataType, SchemaRef};
use foldhash::HashMap;
use itertools::Itertools;

use crate::common::batches::{total_rows, with_rows};
use crate::common::diagnostic::Result;

/// A list of up to this many buffers costs `take` too little to be worth shortening.
const SHORT_LIST: usize = 32;
/// Beyond this many different buffers, copying the texts once is quicker than copying the list for each batch.
const LONG_LIST: usize = 512;

/// One array with the values of `pieces`, which have the type `data_type`.
pub(crate) fn concat<'a>(
    data_type: &DataType,
    pieces: impl Iterator<Item = &'a ArrayRef>,
) -> Result<ArrayRef> {
    let pieces = pieces.map(AsRef::as_ref).collect_vec();
    if pieces.is_empty() {
        return Ok(new_empty_array(data_type));
    }
    with_short_lists(compute::concat(&pieces)?)
}

pub(crate) fn concat_batches(schema: &SchemaRef, batches: &[RecordBatch]) -> Result<RecordBatch> {
    let mut columns = Vec::new();
    for (at, field) in schema.fields().iter().enumerate() {
        columns.push(concat(
            field.data_type(),
            batches.iter().map(|batch| batch.column(at)),
        )?);
    }
    with_rows(schema, columns, total_rows(batches))
}

/// `array` with a short buffer list in each view array, those inside lists and structs included.
fn with_short_lists(array: ArrayRef) -> Result<ArrayRef> {
    match array.data_type() {
        DataType::Utf8View => shortened(array.as_string_view()),
        DataType::BinaryView => shortened(array.as_binary_view()),
        nested if nested.is_nested() => {
            let data = array.to_data();
            let mut children = Vec::new();
            for child in data.child_data() {
                children.push(with_short_lists(make_array(child.clone()))?.to_data());
            }
            Ok(make_array(
                data.into_builder().child_data(children).build()?,
            ))
        }
        _ => Ok(array),
    }
}

fn shortened<T: ByteViewType>(array: &GenericByteViewArray<T>) -> Result<ArrayRef> {
    if array.data_buffers().len() <= SHORT_LIST {
        return Ok(Arc::new(array.clone()));
    }
    let (buffers, new_places) = distinct_buffers(array.data_buffers());
    let held: usize = buffers.iter().map(Buffer::len).sum();
    let used = array.total_buffer_bytes_used();
    // Rows may share a text, and then a copy would be larger than the buffers.
    let copy_pays = used <= held / 4 || (buffers.len() > LONG_LIST && used <= 2 * held);
    if copy_pays {
        return Ok(Arc::new(array.gc()));
    }
    if array.data_buffers().len() <= 2 * buffers.len() {
        return Ok(Arc::new(array.clone()));
    }
    let redirect = |&view: &u128| {
        let parts = ByteView::from(view);
        if parts.length <= MAX_INLINE_VIEW_LEN {
            return view;
        }
        parts
            .with_buffer_index(new_places[parts.buffer_index as usize])
            .as_u128()
    };
    let views = array.views().iter().map(redirect).collect();
    Ok(Arc::new(GenericByteViewArray::<T>::try_new(
        views,
        buffers,
        array.nulls().cloned(),
    )?))
}

/// Each of the `listed` buffers once, and where each entry of the list is among them.
fn distinct_buffers(listed: &[Buffer]) -> (Vec<Buffer>, Vec<u32>) {
    let mut buffers = Vec::new();
    let mut known = HashMap::default();
    let mut places = Vec::with_capacity(listed.len());
    for buffer in listed {
        let place = known
            .entry((buffer.as_ptr(), buffer.len()))
            .or_insert_with(|| {
                buffers.push(buffer.clone());
                buffers.len() as u32 - 1
            });
        places.push(*place);
    }
    (buffers, places)
}

#[cfg(test)]
mod tests {
    use datafusion::arrow::array::{StringViewArray, UInt32Array};

    use super::*;

    #[test]
    fn the_buffer_list_does_not_grow_from_join_to_join() {
        let text = |row: u32| format!("a text too long to be inlined, number {row}");
        let batch = |at: u32| {
            Arc::new(StringViewArray::from_iter_values(
                (10 * at..10 * at + 10).map(text),
            )) as _
        };
        let mut batches: Vec<ArrayRef> = (0..100).map(batch).collect();
        for _join in 0..3 {
            let table = concat(&DataType::Utf8View, batches.iter()).unwrap();
            assert!(table.as_string_view().data_buffers().len() <= 100);
            assert!(
                table
                    .as_string_view()
                    .iter()
                    .flatten()
                    .eq((0..1000).map(text))
            );
            let rows = |at: u32| UInt32Array::from_iter_values(10 * at..10 * at + 10);
            batches = (0..100)
                .map(|at| compute::take(&table, &rows(at), None).unwrap())
                .collect();
        }
    }
}
