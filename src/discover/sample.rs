//! Picks rows in a way that looks random and is the same in every run.

use crate::distance::mix;

/// About `size` of the rows below `len`, in order. All of them if there are no more than that.
pub(super) fn rows(len: usize, size: usize) -> Vec<u32> {
    if len <= size {
        return (0..len as u32).collect();
    }
    // The gaps between independently chosen rows are geometric.
    let log_of_miss = (1.0 - size as f64 / len as f64).ln();
    let (mut chosen, mut next) = (Vec::new(), 0);
    loop {
        let uniform = (scramble(chosen.len() as u64) >> 11) as f64 / (1u64 << 53) as f64;
        next += ((1.0 - uniform).ln() / log_of_miss) as usize;
        if next >= len {
            return chosen;
        }
        chosen.push(next as u32);
        next += 1;
    }
}

/// About `size` of the `items`.
pub(super) fn of<T: Copy>(items: &[T], size: usize) -> Vec<T> {
    let chosen = rows(items.len(), size).into_iter();
    chosen.map(|at| items[at as usize]).collect()
}

/// Enough rows to hold some hundreds of pairs with equal values, even if no value occurs more than twice.
pub(super) fn rows_for_pairs(len: usize) -> Vec<u32> {
    rows(len, 4096.max(30 * len.isqrt()))
}

/// Each item with a far one, to see what chance alone gives.
pub(super) fn shuffled<T: Copy>(items: &[T]) -> impl Iterator<Item = (T, T)> {
    let far = items.iter().cycle().skip(items.len() / 2);
    items.iter().copied().zip(far.copied())
}

/// A quarter of the rows have no say in a bound or a shape, and so can test it.
pub(super) fn is_held_out(row: u32) -> bool {
    scramble(!u64::from(row)).is_multiple_of(4)
}

pub(super) fn scramble(number: u64) -> u64 {
    mix(mix(0, number), number)
}
