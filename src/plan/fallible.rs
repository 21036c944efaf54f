//! Keeps a condition that can raise an error away from the rows that the rule rules out.
//!
//! In `WHERE x.n <> 0 AND 10 / x.n > 1`, the division must never see a zero. But DataFusion moves filters down, and
//! may evaluate both sides of an `AND`. So such a condition waits for all the others, and is evaluated by `CASE`.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::TreeNode;
use datafusion::logical_expr::{Expr, Operator};

use super::problem::Planner;
use super::relation::Relation;
use crate::common::diagnostic::Result;
use crate::common::expression::{all, evaluated_in_order};

/// How the names start of the functions that refuse some values of the right type.
const FALLIBLE_FUNCTIONS: [&str; 7] = [
    "to_date",
    "to_time",
    "to_unixtime",
    "make_date",
    "arrow_cast",
    "decode",
    "euclidean_distance",
];

/// More rows than any plan has.
const ALL_ROWS: usize = usize::MAX >> 2;

impl Planner<'_> {
    /// Whether `expr` can raise an error on values that the pattern or an earlier condition rules out.
    pub fn can_fail(&self, expr: &Expr) -> bool {
        let has_fallible_part = expr.exists(|part| Ok(self.is_fallible_operation(part)));
        has_fallible_part.unwrap_or(true)
    }

    /// Whether the outermost operation of `expr` can fail.
    fn is_fallible_operation(&self, expr: &Expr) -> bool {
        let has_type = |expr: &Expr, test: fn(&DataType) -> bool| {
            self.bound.type_of(expr).as_ref().is_ok_and(test)
        };
        match expr {
            Expr::BinaryExpr(both) if matches!(both.op, Operator::Divide | Operator::Modulo) => {
                both.right.any_column_refs() && !has_type(expr, DataType::is_floating)
            }
            Expr::Cast(cast) => {
                has_type(&cast.expr, DataType::is_string) && !cast.field.data_type().is_string()
            }
            Expr::ScalarFunction(call) => FALLIBLE_FUNCTIONS
                .iter()
                .any(|start| call.name().starts_with(start)),
            _ => false,
        }
    }

    /// A condition that can fail sees only rows that passed everything else, unless a join needs it.
    pub fn must_wait(&self, condition: &Expr) -> bool {
        self.can_fail(condition) && !self.is_indexable(condition)
    }

    /// The `rows` that meet the `waiting` conditions, which see no other rows.
    pub fn filter_last(&self, rows: Relation, waiting: Vec<Expr>) -> Result<Relation> {
        if waiting.is_empty() {
            return Ok(rows);
        }
        let marked = self.with_marks(rows, &waiting)?;
        // No filter is pushed below a limit.
        let fenced = marked.map(|plan| plan.limit(0, Some(ALL_ROWS)))?;
        fenced.filter(evaluated_in_order(all(waiting)))
    }
}
