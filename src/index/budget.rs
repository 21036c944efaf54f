//! The index's share of the memory pool.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use datafusion::common::resources_err;
use datafusion::execution::SessionState;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};

use crate::common::diagnostic::Result;
use crate::exec;

pub(super) struct Budget {
    reservation: MemoryReservation,
    /// Three quarters of a memory limit: scans and the query around a rule need the rest.
    pub most: usize,
}

impl Budget {
    pub fn new(state: &SessionState) -> Arc<Self> {
        let pool = &state.runtime_env().memory_pool;
        Arc::new(Self {
            reservation: MemoryConsumer::new("graphdep index").register(pool),
            most: exec::stated_limit(pool.as_ref()).map_or(usize::MAX, |limit| limit / 4 * 3),
        })
    }

    pub fn used(&self) -> usize {
        self.reservation.size()
    }

    pub fn lease(self: &Arc<Self>, bytes: usize) -> Result<Lease> {
        let lease = Lease {
            budget: Arc::clone(self),
            bytes: AtomicUsize::new(0),
        };
        lease.grow(bytes)?;
        Ok(lease)
    }
}

/// Bytes that return to the pool when this is dropped.
pub(super) struct Lease {
    budget: Arc<Budget>,
    bytes: AtomicUsize,
}

impl Lease {
    pub fn grow(&self, bytes: usize) -> Result<()> {
        if self.budget.used().saturating_add(bytes) > self.budget.most {
            return resources_err!("no room for the index");
        }
        self.budget.reservation.try_grow(bytes)?;
        self.bytes.fetch_add(bytes, Ordering::Relaxed);
        Ok(())
    }

    /// Gives back all but `bytes`.
    pub fn shrink_to(&mut self, bytes: usize) {
        let held = self.bytes.get_mut();
        let spare = held.saturating_sub(bytes);
        *held -= spare;
        self.budget.reservation.shrink(spare);
    }

    pub fn bytes(&self) -> usize {
        self.bytes.load(Ordering::Relaxed)
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.shrink_to(0);
    }
}
