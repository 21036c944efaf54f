//! Great-circle distance, and grid cells as signatures for it and for `abs(x - y)`.
//!
//! A value is indexed in its one cell and probes every cell within the threshold, so a pair meets once at most.

use std::ops::RangeInclusive;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Float64Array};
use datafusion::arrow::datatypes::{Float64Type, Int64Type};
use itertools::{iproduct, izip};

use super::{mix, signature_lists};
use crate::common::diagnostic::Result;

const EARTH_RADIUS_KM: f64 = 6371.0088;
/// A cell's width in thresholds. Wider cells mean fewer probes and more candidates.
const WIDTH: f64 = 4.0;

pub(crate) fn haversine_km([lat1, lon1, lat2, lon2]: [f64; 4]) -> f64 {
    let half_sine = |degrees: f64| (degrees.to_radians() / 2.0).sin().powi(2);
    let h = half_sine(lat2 - lat1)
        + lat1.to_radians().cos() * lat2.to_radians().cos() * half_sine(lon2 - lon1);
    2.0 * EARTH_RADIUS_KM * h.clamp(0.0, 1.0).sqrt().asin()
}

pub(super) fn distances(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    let [a, b, c, d] = [0, 1, 2, 3].map(|at| arguments[at].as_primitive::<Float64Type>());
    let distances = izip!(a, b, c, d)
        .map(|(a, b, c, d)| Some(haversine_km([a?, b?, c?, d?])).filter(|km| !km.is_nan()));
    Ok(Arc::new(distances.collect::<Float64Array>()))
}

/// The cell of `x`, or the cells within `reach` of it. The margin covers rounding, even in 32-bit arithmetic.
fn cells(x: f64, reach: f64, probe: bool) -> RangeInclusive<i64> {
    // Beyond 2^40 cells from zero, the cells grow with the gaps between floats.
    const EVEN: f64 = (1u64 << 40) as f64;
    let width = (reach * WIDTH).clamp(f64::MIN_POSITIVE, f64::MAX);
    let cell = |x: f64| {
        if (x / width).abs() < EVEN {
            return (x / width).floor() as i64;
        }
        // The bits of positive floats count them in order, and a cell out here holds 2^12 of them.
        let coarse = |positive: f64| (positive.to_bits() >> 12) as i64;
        let from_zero = EVEN as i64 + coarse(x.abs()) - coarse(EVEN * width);
        from_zero * x.signum() as i64
    };
    let margin = if probe {
        reach * (1.0 + 1e-6) + x.abs() * (4.0 * f64::EPSILON)
    } else {
        0.0
    };
    cell((x - margin).max(f64::MIN))..=cell((x + margin).min(f64::MAX))
}

pub(super) fn line_cells(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    let reach = arguments[1].as_primitive::<Float64Type>().value(0).max(0.0);
    let probe = arguments[2].as_boolean().value(0);
    if let Some(values) = arguments[0].as_primitive_opt::<Int64Type>() {
        // Two integers may differ by more than an `i64` holds.
        let reach = (reach * (1.0 + 1e-12)) as u64;
        // Cells are a power of two wide, between two and four times the reach.
        let shift = reach.checked_ilog2().map_or(0, |bits| (bits + 2).min(63));
        let margin = if probe { reach } else { 0 };
        return signature_lists(arguments, |row, signatures| {
            let x = values.value(row);
            let first = x.saturating_sub_unsigned(margin) >> shift;
            let last = x.saturating_add_unsigned(margin) >> shift;
            signatures.extend(first..=last);
        });
    }
    let values = arguments[0].as_primitive::<Float64Type>();
    signature_lists(arguments, |row, signatures| {
        if values.value(row).is_finite() {
            signatures.extend(cells(values.value(row), reach, probe));
        }
    })
}

/// Cubes around the unit sphere, which has no trouble at the poles or the date line. A chord is shorter than its arc.
pub(super) fn globe_cells(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    let [latitudes, longitudes, kilometres] =
        [0, 1, 2].map(|at| arguments[at].as_primitive::<Float64Type>());
    signature_lists(arguments, |row, signatures| {
        let (lat, lon) = (
            latitudes.value(row).to_radians(),
            longitudes.value(row).to_radians(),
        );
        if lat.is_finite() && lon.is_finite() {
            let reach = (kilometres.value(0) / EARTH_RADIUS_KM).clamp(0.0, 2.0) + 1e-7;
            let point = [lat.cos() * lon.cos(), lat.cos() * lon.sin(), lat.sin()];
            let [x, y, z] = point
                .map(|coordinate| cells(coordinate, reach, arguments[3].as_boolean().value(0)));
            signatures.extend(
                iproduct!(x, y, z).map(|(x, y, z)| {
                    mix(mix(0, x as u64), (y << 32).wrapping_add(z) as u64) as i64
                }),
            );
        }
    })
}
