//! Compares and subtracts dates, timestamps and intervals exactly, whatever their units.
//!
//! DataFusion brings two instants to the finer unit, but nanoseconds reach only from the year 1677 to 2262. And it
//! compares intervals field by field, so that a year's worth of hours is less than a day. Where either would matter,
//! both sides are counted in nanoseconds, as decimals.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, IntervalUnit, TimeUnit};
use datafusion::common::ScalarValue;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{Expr, cast, lit};

use super::bound::Bound;
use super::typed::{Typed, choices};
use crate::common::diagnostic::Result;
use crate::distance::Helper;
use crate::value::{self, Family};

const NANOSECONDS: DataType = DataType::Duration(TimeUnit::Nanosecond);

impl Bound {
    /// The two sides of a comparison of dates or timestamps. One without a zone is taken to be in the other's.
    pub(super) fn comparable_instants(&self, left: &Typed, right: &Typed) -> Option<(Expr, Expr)> {
        if self.chooses_among_types(left) || self.chooses_among_types(right) {
            return self.both_since_epoch(left, right);
        }
        if left.data_type == right.data_type {
            return Some((left.expr.clone(), right.expr.clone()));
        }
        // A constant in the type of the column lets a scan skip rows.
        let fitted =
            |constant: &Typed, to: &Typed| exactly_as(constant.expr.as_literal()?, &to.data_type);
        match (fitted(left, right), fitted(right, left)) {
            (Some(constant), None) => return Some((lit(constant), right.expr.clone())),
            (None, Some(constant)) => return Some((left.expr.clone(), lit(constant))),
            _ => {}
        }
        let (left_unit, right_unit) = (
            value::unit_of(&left.data_type),
            value::unit_of(&right.data_type),
        );
        let finer_unit = left_unit.max(right_unit);
        if finer_unit == TimeUnit::Nanosecond && left_unit != right_unit {
            return self.both_since_epoch(left, right);
        }
        let common = DataType::Timestamp(finer_unit, zone_of_either(left, right));
        Some((
            left.clone().converted_to(&common),
            right.clone().converted_to(&common),
        ))
    }

    /// `left - right`, if they are instants that DataFusion would convert to nanoseconds first.
    ///
    /// A comparison takes it without its casts. Anywhere else, more than 292 years are an error.
    pub(super) fn time_between(&self, left: &Typed, right: &Typed) -> Option<Expr> {
        let is_instant = |side: &Typed| Family::of(&side.data_type) == Family::Instant;
        let needs_converting = |side: &Typed| {
            value::unit_of(&side.data_type) != TimeUnit::Nanosecond
                || self.chooses_among_types(side)
        };
        if !is_instant(left)
            || !is_instant(right)
            || !needs_converting(left) && !needs_converting(right)
        {
            return None;
        }
        let plain = left.expr.clone() - right.expr.clone();
        if self.type_of(&plain).ok()? != NANOSECONDS {
            return None;
        }
        let (left, right) = self.both_since_epoch(left, right)?;
        Some(cast(cast(left - right, DataType::Int64), NANOSECONDS))
    }

    /// Whether it is in nanoseconds, and may be a value of another type, as `coalesce(x.until, DATE '9999-12-31')` is.
    fn chooses_among_types(&self, instant: &Typed) -> bool {
        let differs = |choice: &mut Expr| {
            let choice = self.typed(choice.clone());
            choice.is_ok_and(|choice| {
                choice.data_type != instant.data_type || self.chooses_among_types(&choice)
            })
        };
        value::unit_of(&instant.data_type) == TimeUnit::Nanosecond
            && choices(&mut instant.expr.clone()).into_iter().any(differs)
    }

    fn both_since_epoch(&self, left: &Typed, right: &Typed) -> Option<(Expr, Expr)> {
        let zone = zone_of_either(left, right);
        Some((
            self.since_epoch(left, zone.clone())?,
            self.since_epoch(right, zone)?,
        ))
    }

    /// The nanoseconds from 1970 to `instant`, which is in `zone` unless it has one.
    fn since_epoch(&self, instant: &Typed, zone: Option<Arc<str>>) -> Option<Expr> {
        let zone = value::zone_of(&instant.data_type).or(zone);
        if self.chooses_among_types(instant) {
            let mut chosen = instant.expr.clone();
            for choice in choices(&mut chosen) {
                let typed = spelled(&self.typed(choice.clone()).ok()?, &instant.data_type)?;
                *choice = self.since_epoch(&typed, zone.clone())?;
            }
            return Some(chosen);
        }
        let unit = match Family::of(&instant.data_type) {
            Family::Instant => value::unit_of(&instant.data_type),
            _ => TimeUnit::Nanosecond,
        };
        let timestamp = instant
            .clone()
            .converted_to(&DataType::Timestamp(unit, zone));
        let count = cast(
            cast(timestamp, DataType::Int64),
            DataType::Decimal128(20, 0),
        );
        let each = ScalarValue::Decimal128(Some(value::nanoseconds_in(unit)), 10, 0);
        Some(count * lit(each))
    }
}

fn zone_of_either(left: &Typed, right: &Typed) -> Option<Arc<str>> {
    value::zone_of(&left.data_type).or(value::zone_of(&right.data_type))
}

/// An interval as it is compared: its nanoseconds.
pub(super) fn length(interval: &Expr) -> Expr {
    if let Expr::Cast(outer) = interval
        && *outer.field.data_type() == NANOSECONDS
        && let Expr::Cast(inner) = outer.expr.as_ref()
    {
        // It comes from `time_between`, since SQL has no name for that type.
        return inner.expr.as_ref().clone();
    }
    Helper::Nanoseconds.call(vec![interval.clone()])
}

/// A constant text as the date, time or interval that it spells, if the `other` side is one. `None` if it spells none.
pub(super) fn spelled(value: &Typed, other: &DataType) -> Option<Typed> {
    let text = match value.expr.as_literal() {
        Some(text) if value.data_type.is_string() && other.is_temporal() => text,
        _ => return Some(value.clone()),
    };
    // The unit of the other side might cut off a fraction of a second.
    let finest = match other {
        DataType::Timestamp(_, zone) => DataType::Timestamp(TimeUnit::Nanosecond, zone.clone()),
        DataType::Time32(_) | DataType::Time64(_) => DataType::Time64(TimeUnit::Nanosecond),
        DataType::Duration(_) | DataType::Interval(_) => {
            DataType::Interval(IntervalUnit::MonthDayNano)
        }
        date => date.clone(),
    };
    let parsed = text
        .cast_to(&finest)
        .or_else(|_| text.cast_to(&value::without_nanoseconds(&finest)));
    parsed.ok().map(Typed::constant)
}

/// `expr`, with microseconds for each `TIMESTAMP '...'` that is outside the years that nanoseconds reach.
pub(super) fn with_far_timestamps(expr: Expr) -> Result<Expr> {
    let rewritten = expr.transform_up(|expr| {
        if let Expr::Cast(original) = &expr
            && let Some(constant) = evaluated(&original.expr)
            && matches!(
                original.field.data_type(),
                DataType::Timestamp(TimeUnit::Nanosecond, _)
            )
            && constant.cast_to(original.field.data_type()).is_err()
            && let Ok(far) =
                constant.cast_to(&value::without_nanoseconds(original.field.data_type()))
        {
            return Ok(Transformed::yes(lit(far)));
        }
        Ok(Transformed::no(expr))
    });
    Ok(rewritten?.data)
}

/// The value of a literal, or of casts of one such as `TIMESTAMP '2020-01-01'`.
pub(super) fn evaluated(constant: &Expr) -> Option<ScalarValue> {
    match constant {
        Expr::Cast(cast) => evaluated(&cast.expr)?.cast_to(cast.field.data_type()).ok(),
        other => other.as_literal().cloned(),
    }
}

/// The instant in the type `to`, if that holds it.
pub(super) fn exactly_as(instant: &ScalarValue, to: &DataType) -> Option<ScalarValue> {
    let converted = instant.cast_to(to).ok()?;
    let is_instant = Family::of(&instant.data_type()) == Family::Instant;
    (is_instant && converted.cast_to(&instant.data_type()).ok()? == *instant).then_some(converted)
}
