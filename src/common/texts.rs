//! Compares texts that lie scattered over a large array.

use datafusion::arrow::array::{ByteView, MAX_INLINE_VIEW_LEN, StringViewArray};
use datafusion::arrow::buffer::BooleanBuffer;
use prefetch_index::prefetch_index;

/// A text is fetched this many turns before it is compared, and its view twice as many.
const AHEAD: usize = 16;

/// For each of `rows`, whether that row of `stored` is the `wanted` text of that turn. A row past the end is not.
pub(crate) fn equal_at<'a>(
    stored: &StringViewArray,
    rows: &[u32],
    wanted: impl Fn(usize) -> &'a str,
) -> BooleanBuffer {
    let views: &[u128] = stored.views();
    BooleanBuffer::collect_bool(rows.len(), |turn| {
        if let Some(&row) = rows.get(turn + 2 * AHEAD) {
            prefetch_index(views, row as usize);
        }
        let soon = rows.get(turn + AHEAD);
        if let Some(&view) = soon.and_then(|&row| views.get(row as usize)) {
            prefetch_text(stored, ByteView::from(view));
        }
        let row = rows[turn] as usize;
        row < views.len() && stored.value(row) == wanted(turn)
    })
}

#[inline]
fn prefetch_text(array: &StringViewArray, view: ByteView) {
    if view.length > MAX_INLINE_VIEW_LEN
        && let Some(buffer) = array.data_buffers().get(view.buffer_index as usize)
    {
        let start = view.offset as usize;
        prefetch_index(buffer.as_slice(), start);
        prefetch_index(buffer.as_slice(), start + view.length as usize - 1);
    }
}
