//! Room on the stack for work that recurses along a plan or an expression.
//!
//! The largest rule makes a plan hundreds of levels deep, and a host's threads may have only 2 MB. The extra stack is
//! address space: only the part that is touched takes memory.

use std::pin::pin;

/// What planning the largest rule may need in an unoptimized build.
const FOR_A_PLAN: usize = 32 << 20;
/// What one operator may need before it polls the next.
const FOR_AN_OPERATOR: usize = 512 << 10;

/// Runs `work` with enough stack for a whole plan.
pub(crate) fn with_room<T>(work: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(FOR_A_PLAN, 2 * FOR_A_PLAN, work)
}

/// Runs `work` with enough stack for one more operator. That is nearly always there, and then this costs nothing.
pub(crate) fn with_room_for_operator<T>(work: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(FOR_AN_OPERATOR, FOR_A_PLAN, work)
}

/// Polls `future` with enough stack for a whole plan.
pub(crate) async fn deep<T>(future: impl Future<Output = T>) -> T {
    let mut future = pin!(future);
    std::future::poll_fn(|context| with_room(|| future.as_mut().poll(context))).await
}
