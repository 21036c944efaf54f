//! Expressions with their types, and values that have several.
//!
//! Tables may hold one property in types that cannot be compared, so a [`Value`] is a list of *alternatives*, one for
//! each family of types. At most one is not null in any row, and a value with none is always absent.

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::ScalarValue;
use datafusion::functions::expr_fn::coalesce;
use datafusion::logical_expr::{Case, Expr, lit};
use itertools::Itertools;

use crate::value::{self, Family, TEXT};

#[derive(Clone)]
pub(super) struct Typed {
    pub expr: Expr,
    pub data_type: DataType,
    /// The same as a decimal, if only constants such as `0.1` make it a float. See `decimals`.
    pub exact: Option<Box<Typed>>,
    /// It is a decimal in which such a constant took part.
    pub stands_for_float: bool,
}

impl Typed {
    pub fn new(expr: Expr, data_type: DataType) -> Self {
        Self {
            expr,
            data_type,
            exact: None,
            stands_for_float: false,
        }
    }

    pub fn constant(value: ScalarValue) -> Self {
        let data_type = value.data_type();
        Self::new(lit(value), data_type)
    }

    pub fn with_exact(self, exact: Option<Typed>) -> Self {
        let exact = exact.map(Box::new);
        Self { exact, ..self }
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

/// The functions that return their arguments, or one of them.
pub(super) const CHOOSERS: [&str; 6] = [
    "coalesce",
    "nullif",
    "nvl",
    "greatest",
    "least",
    "make_array",
];

/// The operands among which `expr` chooses its value, if it is a `CASE` or one of the [`CHOOSERS`].
pub(super) fn choices(expr: &mut Expr) -> Vec<&mut Expr> {
    match expr {
        Expr::ScalarFunction(call) if CHOOSERS.contains(&call.name()) => {
            call.args.iter_mut().collect()
        }
        Expr::Case(case) => {
            let results = case
                .when_then_expr
                .iter_mut()
                .map(|(_, then)| then.as_mut());
            results.chain(case.else_expr.as_deref_mut()).collect()
        }
        _ => vec![],
    }
}

/// The values that `expr` compares with each other, if it is a `CASE x WHEN`.
pub(super) fn tested(expr: &mut Expr) -> Vec<&mut Expr> {
    let Expr::Case(Case {
        expr: Some(subject),
        when_then_expr,
        ..
    }) = expr
    else {
        return vec![];
    };
    let whens = when_then_expr.iter_mut().map(|(when, _)| when.as_mut());
    whens.chain([subject.as_mut()]).collect()
}

/// The first of `values` that is not null in a row. `None` without any.
pub(super) fn first_present(mut values: Vec<Expr>) -> Option<Expr> {
    if values.len() > 1 {
        Some(coalesce(values))
    } else {
        values.pop()
    }
}

/// One column for all the alternatives: a timestamp if they differ only in their unit or zone, and otherwise text.
pub(super) fn as_one(mut value: Value) -> Expr {
    let is_instant = |typed: &Typed| Family::of(&typed.data_type) == Family::Instant;
    match &value[..] {
        [] => value::null_of(&TEXT),
        [_] => value.remove(0).expr,
        several if several.iter().all(is_instant) => {
            let zone = several
                .iter()
                .find_map(|typed| value::zone_of(&typed.data_type));
            let mut units = several.iter().map(|typed| value::unit_of(&typed.data_type));
            let unit = units.all_equal_value().unwrap_or(TimeUnit::Microsecond);
            let shown = DataType::Timestamp(unit, zone);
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
