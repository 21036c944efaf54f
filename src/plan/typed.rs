//! Expressions with their types, and values that have several.
//!
//! Tables may hold one property in types that cannot be compared, so a [`Value`] is a list of *alternatives*, one for
//! each family of types. At most one is not null in any row, and a value with none is always absent.

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::ScalarValue;
use datafusion::functions::expr_fn::coalesce;
use datafusion::logical_expr::{Expr, lit};

use crate::value::{self, TEXT, common_type};

#[derive(Clone)]
pub(super) struct Typed {
    pub expr: Expr,
    pub data_type: DataType,
}

impl Typed {
    pub fn constant(value: ScalarValue) -> Self {
        Self {
            data_type: value.data_type(),
            expr: lit(value),
        }
    }

    pub fn converted_to(self, data_type: &DataType) -> Expr {
        value::convert(self.expr, &self.data_type, data_type)
    }

    pub fn into_text(self) -> Expr {
        value::as_text(self.expr, &self.data_type)
    }
}

/// The alternatives of one value.
pub(super) type Value = Vec<Typed>;

/// The first of `values` that is not null in a row. `None` without any.
pub(super) fn first_present(mut values: Vec<Expr>) -> Option<Expr> {
    if values.len() > 1 {
        Some(coalesce(values))
    } else {
        values.pop()
    }
}

/// One column for all the alternatives: microseconds if they differ only in their unit of time, and otherwise text.
pub(super) fn as_one(mut value: Value) -> Expr {
    match &value[..] {
        [] => value::null_of(&TEXT),
        [_] => value.remove(0).expr,
        [first, second] if common_type(&first.data_type, &second.data_type).is_some() => {
            let zone = value::zone_of(&first.data_type).or(value::zone_of(&second.data_type));
            let shown = DataType::Timestamp(TimeUnit::Microsecond, zone);
            let instants = value.into_iter().map(|typed| typed.converted_to(&shown));
            coalesce(instants.collect())
        }
        _ => coalesce(value.into_iter().map(Typed::into_text).collect()),
    }
}

/// Items whose types can be compared.
pub(super) struct TypeGroup<T> {
    /// The type that holds those of all the items.
    pub data_type: DataType,
    pub items: Vec<T>,
}

/// Sorts `items` by the family of their types. Those of the null type are left out.
pub(super) fn by_family<T>(items: impl IntoIterator<Item = (DataType, T)>) -> Vec<TypeGroup<T>> {
    let mut groups: Vec<TypeGroup<T>> = Vec::new();
    for (data_type, item) in items {
        if data_type.is_null() {
            continue;
        }
        let fitting = groups.iter_mut().find_map(|group| {
            let holding = value::holding_type(&group.data_type, &data_type)?;
            Some((group, holding))
        });
        match fitting {
            Some((group, holding)) => {
                group.data_type = holding;
                group.items.push(item);
            }
            None => groups.push(TypeGroup {
                data_type,
                items: vec![item],
            }),
        }
    }
    groups
}
