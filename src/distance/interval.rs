//! The length of an interval: the distance between two instants, as one number.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Decimal128Array};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Int64Type, IntervalMonthDayNanoType};

use crate::common::diagnostic::Result;
use crate::value;

/// Nanoseconds, with room for any interval.
pub(super) const LENGTH: DataType = DataType::Decimal128(38, 0);

pub(super) fn lengths(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    let lengths: Decimal128Array = if let DataType::Duration(unit) = arguments[0].data_type() {
        let each = value::nanoseconds_in(*unit);
        let counts = cast(&arguments[0], &DataType::Int64)?;
        counts
            .as_primitive::<Int64Type>()
            .unary(|count| i128::from(count) * each)
    } else {
        let intervals = arguments[0].as_primitive::<IntervalMonthDayNanoType>();
        intervals.unary(value::length_of)
    };
    Ok(Arc::new(lengths.with_data_type(LENGTH)))
}
