//! What a session's memory pool allows.

use datafusion::execution::memory_pool::{MemoryLimit, MemoryPool};

/// Whether the pool may refuse memory. One that does not say counts as limited.
pub(crate) fn is_limited(pool: &dyn MemoryPool) -> bool {
    !matches!(pool.memory_limit(), MemoryLimit::Infinite)
}

/// The pool's limit in bytes, if it has one and names it.
pub(crate) fn stated_limit(pool: &dyn MemoryPool) -> Option<usize> {
    match pool.memory_limit() {
        MemoryLimit::Finite(limit) => Some(limit),
        MemoryLimit::Infinite | MemoryLimit::Unknown => None,
    }
}
