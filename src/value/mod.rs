//! What equal, ordered and absent mean for a key or a property.
//!
//! - Null and NaN are *absent*.
//! - Only values of one [`Family`] can be compared.
//! - Numbers compare by value, whatever their types, and `-0.0` is `0`. A date is the timestamp of its midnight.
//! - Intervals compare by their length.
//!
//! Each engine holds values in its own way, so this has three forms: `column` for plans, [`scalar`] for the chase of
//! data, and [`simple`] for reasoning. The last is built on the second, and a test holds all three together.

#[cfg(test)]
mod agreement;
mod column;
mod digits;
pub(crate) mod scalar;
pub(crate) mod simple;
mod types;
pub(crate) mod uuid;

pub(crate) use column::{
    as_key_of, as_text, before_normalizing, convert, normalize, normalize_key, null_of, type_of,
    with_firm_casts,
};
pub(crate) use digits::{Digits, FLOAT_DIGITS, parse_decimal};
pub(crate) use types::{
    Family, TEXT, common_type, holding_type, is_time, item_type, length_of, nanoseconds_in,
    places_of, unit_of, without_nanoseconds, zone_of,
};
