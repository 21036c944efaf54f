//! The system's allocator, with huge pages for large blocks, as NumPy asks for them.
//!
//! Hash tables and adjacency lists are read at random, which small pages make slow. The command has huge pages from
//! mimalloc, but a second mimalloc beside pyarrow's can crash the process (apache/datafusion-python#1607).

use std::alloc::{GlobalAlloc, Layout, System};

/// So large a block holds at least one whole huge page.
const LARGE: usize = 4 << 20;

#[global_allocator]
static ALLOCATOR: WithHugePages = WithHugePages;

struct WithHugePages;

fn advised(block: *mut u8, size: usize) -> *mut u8 {
    if size >= LARGE && !block.is_null() {
        // From the start of its first page: advice for a part of a mapping would split that, and make `realloc` copy.
        // SAFETY: the advice changes no contents, so it does no harm to a neighbour in the same page. It may fail.
        unsafe {
            let into_page = block.addr() % libc::sysconf(libc::_SC_PAGESIZE) as usize;
            libc::madvise(
                block.wrapping_sub(into_page).cast(),
                into_page + size,
                libc::MADV_HUGEPAGE,
            );
        }
    }
    block
}

// SAFETY: each call is passed on to `System` with the caller's own guarantees.
unsafe impl GlobalAlloc for WithHugePages {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        advised(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        advised(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        advised(unsafe { System.realloc(block, layout, size) }, size)
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { System.dealloc(block, layout) }
    }
}
