//! Columns in the form in which plans compare them.

use datafusion::arrow::compute::can_cast_types;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, ExprSchema, ScalarValue};
use datafusion::functions::expr_fn::{encode, isnan, nullif};
use datafusion::logical_expr::type_coercion::other::get_coerce_type_for_case_expression;
use datafusion::logical_expr::{Cast, Expr, ExprSchemable, Operator, TryCast, cast, lit, try_cast};
use itertools::Itertools;

use super::types::is_timestamp;
use super::{Family, TEXT, places_of, uuid};
use crate::common::diagnostic::Result;
use crate::common::expression::{choose, sides};

pub(crate) fn convert(value: Expr, from: &DataType, to: &DataType) -> Expr {
    if from == to {
        return value;
    }
    firm(cast(value, to.clone()), from, to)
}

/// The type that `value` has when it runs. Until then, DataFusion gives a `CASE` the type of its first result.
pub(crate) fn type_of(value: &Expr, schema: &dyn ExprSchema) -> Result<DataType> {
    if !value.exists(|part| Ok(matches!(part, Expr::Case(_))))? {
        return value.get_type(schema);
    }
    let with_typed_cases = value.clone().transform_up(|part| {
        let Expr::Case(case) = &part else {
            return Ok(Transformed::no(part));
        };
        let results = case
            .when_then_expr
            .iter()
            .map(|(_, result)| result)
            .chain(&case.else_expr);
        let types: Vec<DataType> = results
            .map(|result| result.get_type(schema))
            .try_collect()?;
        Ok(match get_coerce_type_for_case_expression(&types, None) {
            Some(common) => Transformed::yes(cast(part, common)),
            None => Transformed::no(part),
        })
    });
    with_typed_cases?.data.get_type(schema)
}

/// `value`, with each of its casts made [`firm`].
pub(crate) fn with_firm_casts(value: Expr, schema: &DFSchema) -> Result<Expr> {
    let guarded = value.transform_up(|expr| {
        let (Expr::Cast(Cast { expr: inner, .. }) | Expr::TryCast(TryCast { expr: inner, .. })) =
            &expr
        else {
            return Ok(Transformed::no(expr));
        };
        if !inner.any_column_refs() {
            return Ok(Transformed::no(expr));
        }
        let (from, to) = (type_of(inner, schema)?, expr.get_type(schema)?);
        Ok(Transformed::yes(firm(expr, &from, &to)))
    });
    Ok(guarded?.data)
}

/// A cast that stays in place, where that matters.
///
/// Beside a constant, DataFusion drops a cast and converts the constant the other way. That is wrong if either way
/// changes values: `CAST(x AS INT) <> 19` would hold for 19.99. It does not look inside `nullif(..., NULL)`.
fn firm(cast: Expr, from: &DataType, to: &DataType) -> Expr {
    let loses_places = match (places_of(from), places_of(to)) {
        (Some(before), Some(after)) => after < before,
        _ => false,
    };
    let changes_unit_or_zone = from != to && is_timestamp(from) && is_timestamp(to);
    // `TRY_CAST` gives null for what does not fit.
    let may_not_fit = matches!(cast, Expr::TryCast(_)) && places_of(from).is_some();
    if loses_places || changes_unit_or_zone || may_not_fit {
        nullif(cast, null_of(to))
    } else {
        cast
    }
}

pub(crate) fn null_of(data_type: &DataType) -> Expr {
    lit(ScalarValue::try_new_null(data_type).unwrap_or(ScalarValue::Null))
}

/// A value as rules see it: no dictionary, run or list view, NaN absent, and one zero.
pub(crate) fn normalize(value: Expr, data_type: &DataType) -> (Expr, DataType) {
    let plain = super::types::without_views_and_runs(data_type);
    if plain != *data_type {
        return normalize(cast(value, plain.clone()), &plain);
    }
    match data_type {
        DataType::Dictionary(_, values) => normalize(cast(value, values.as_ref().clone()), values),
        DataType::Float16 => normalize(cast(value, DataType::Float32), &DataType::Float32),
        DataType::Float32 | DataType::Float64 => {
            let zero = if *data_type == DataType::Float32 {
                lit(0f32)
            } else {
                lit(0f64)
            };
            (
                choose([(!isnan(value.clone()), value + zero)], None),
                data_type.clone(),
            )
        }
        _ => (value, data_type.clone()),
    }
}

/// The number that [`normalize`] and a widening were applied to, or `value` itself.
pub(crate) fn before_normalizing(value: &Expr) -> &Expr {
    let inner = match value {
        Expr::Cast(widened) if *widened.field.data_type() == DataType::Float64 => {
            return before_normalizing(&widened.expr);
        }
        Expr::Case(case) => case
            .when_then_expr
            .first()
            .and_then(|(_, sum)| sides(sum, Operator::Plus)),
        _ => None,
    };
    let is_origin = |inner: &&Expr| {
        [DataType::Float32, DataType::Float64]
            .iter()
            .any(|float| normalize((*inner).clone(), float).0 == *value)
    };
    inner
        .map(|(inner, _)| inner)
        .filter(is_origin)
        .unwrap_or(value)
}

/// A key as it is joined: all integers that fit have one type, and so has all text.
///
/// A column without a type, as in a file with no rows, counts as text: a join needs some value of each key's type.
pub(crate) fn normalize_key(value: Expr, data_type: &DataType) -> (Expr, DataType) {
    let (value, plain) = normalize(value, data_type);
    let wide = match &plain {
        DataType::UInt64 => DataType::UInt64,
        integer if integer.is_integer() => DataType::Int64,
        text if text.is_string() || text.is_null() => TEXT,
        other => other.clone(),
    };
    (convert(value, &plain, &wide), wide)
}

/// A foreign key in the type of the key that it refers to, and null if that would change it: `'01'` is not `1`.
pub(crate) fn as_key_of(value: Expr, from: &DataType, to: &DataType) -> Option<Expr> {
    if from == to {
        return Some(value);
    }
    if *from == uuid::TYPE && to.is_string() {
        return Some(cast(uuid::to_text(value), to.clone()));
    }
    if from.is_string() && *to == uuid::TYPE {
        return Some(uuid::from_text(value));
    }
    if from.is_nested() || !can_cast_types(from, to) || !can_cast_types(to, from) {
        return None;
    }
    let converted = try_cast(value.clone(), to.clone());
    if from.is_integer() && (to.is_integer() || to.is_string()) {
        return Some(converted);
    }
    let converts_back = try_cast(converted.clone(), from.clone()).eq(value);
    Some(choose([(converts_back, converted)], None))
}

/// Any value as text for people to read.
pub(crate) fn as_text(value: Expr, data_type: &DataType) -> Expr {
    if Family::of(data_type) == Family::bytes() {
        cast(encode(cast(value, DataType::Binary), lit("hex")), TEXT)
    } else if can_cast_types(data_type, &TEXT) {
        convert(value, data_type, &TEXT)
    } else {
        cast(lit("..."), TEXT)
    }
}
