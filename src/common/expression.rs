//! Builds and takes apart DataFusion expressions.

use std::collections::BTreeSet;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, ScalarValue};
use datafusion::functions::expr_fn::nullif;
use datafusion::logical_expr::expr::Case;
use datafusion::logical_expr::utils::{split_binary_owned, split_conjunction_owned};
use datafusion::logical_expr::{BinaryExpr, Expr, Operator, binary_expr, lit};
use itertools::Itertools;

use crate::common::diagnostic::Result;

pub(crate) type Columns = BTreeSet<String>;

/// The column of exactly this name: `col` would fold its case and split it at dots.
pub(crate) fn column(name: impl Into<String>) -> Expr {
    Expr::Column(Column::new_unqualified(name))
}

pub(crate) fn columns_of<'a>(exprs: impl IntoIterator<Item = &'a Expr>) -> Columns {
    exprs
        .into_iter()
        .flat_map(Expr::column_refs)
        .map(|column| column.name.clone())
        .collect()
}

/// `expr` with the columns for which `replacement` has one replaced.
pub(crate) fn substitute(expr: Expr, replacement: impl Fn(&str) -> Option<Expr>) -> Result<Expr> {
    let replaced = expr.transform_up(|expr| {
        let new = expr
            .try_as_col()
            .and_then(|column| replacement(&column.name));
        Ok(new.map_or(Transformed::no(expr), Transformed::yes))
    });
    Ok(replaced?.data)
}

pub(crate) fn as_bool(expr: &Expr) -> Option<bool> {
    match expr {
        Expr::Literal(ScalarValue::Boolean(value), _) => *value,
        _ => None,
    }
}

pub(crate) fn all(conditions: impl IntoIterator<Item = Expr>) -> Expr {
    connect(conditions, Operator::And, true)
}

pub(crate) fn any(conditions: impl IntoIterator<Item = Expr>) -> Expr {
    connect(conditions, Operator::Or, false)
}

/// A balanced tree, since DataFusion recurses along a chain.
fn connect(
    conditions: impl IntoIterator<Item = Expr>,
    connective: Operator,
    neutral: bool,
) -> Expr {
    let conditions: Vec<Expr> = conditions
        .into_iter()
        .filter(|expr| as_bool(expr) != Some(neutral))
        .collect();
    if conditions.iter().any(|expr| as_bool(expr).is_some()) {
        return lit(!neutral);
    }
    conditions
        .into_iter()
        .tree_reduce(|left, right| binary_expr(left, connective, right))
        .unwrap_or(lit(neutral))
}

pub(crate) fn conjuncts(condition: Expr) -> Vec<Expr> {
    split_conjunction_owned(condition)
        .into_iter()
        .filter(|expr| as_bool(expr) != Some(true))
        .collect()
}

pub(crate) fn disjuncts(condition: Expr) -> Vec<Expr> {
    split_binary_owned(condition, Operator::Or)
}

/// True where `condition` is false or null.
pub(crate) fn not_true(condition: Expr) -> Expr {
    match condition {
        Expr::BinaryExpr(BinaryExpr {
            op: Operator::Or, ..
        }) => all(disjuncts(condition).into_iter().map(not_true)),
        Expr::IsNotTrue(inner) => *inner,
        Expr::IsNull(value) => value.is_not_null(),
        Expr::IsNotNull(value) => value.is_null(),
        Expr::Literal(..) => lit(as_bool(&condition) != Some(true)),
        other => other.is_not_true(),
    }
}

/// The two sides of `left op right`.
pub(crate) fn sides(expr: &Expr, op: Operator) -> Option<(&Expr, &Expr)> {
    match expr {
        Expr::BinaryExpr(binary) if binary.op == op => Some((&binary.left, &binary.right)),
        _ => None,
    }
}

/// `CASE WHEN ... THEN ... [ELSE ...] END`.
pub(crate) fn choose(
    cases: impl IntoIterator<Item = (Expr, Expr)>,
    otherwise: Option<Expr>,
) -> Expr {
    let cases = cases
        .into_iter()
        .map(|(when, then)| (Box::new(when), Box::new(then)));
    Expr::Case(Case::new(None, cases.collect(), otherwise.map(Box::new)))
}

/// `condition IS TRUE`, in which the right side of each `AND` and `OR` is evaluated only where it matters.
pub(crate) fn evaluated_in_order(condition: Expr) -> Expr {
    one_if_true(condition).eq(lit(1))
}

/// 1 where `condition` is true, and 0 elsewhere. The optimizer would turn a boolean `CASE` back into `AND` and `OR`.
fn one_if_true(condition: Expr) -> Expr {
    match condition {
        Expr::IsNotTrue(inner) => lit(1) - one_if_true(*inner),
        Expr::BinaryExpr(both) if matches!(both.op, Operator::And | Operator::Or) => {
            let decisive = if both.op == Operator::Or { 1 } else { 0 };
            let left_decides = one_if_true(*both.left).eq(lit(decisive));
            choose(
                [(left_decides, lit(decisive))],
                Some(one_if_true(*both.right)),
            )
        }
        other => choose([(other, lit(1))], Some(lit(0))),
    }
}

/// `condition` in a form that counts as nullable.
///
/// DataFusion's logical plan knows that `x IS TRUE` is never null, and its physical plan does not. An aggregate fails
/// on a column about which they disagree.
pub(crate) fn as_nullable(condition: Expr) -> Expr {
    nullif(condition, lit(ScalarValue::Boolean(None)))
}
