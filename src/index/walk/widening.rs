//! Widens integers to decimals without testing each, since every one fits.
//!
//! A difference of integers is taken in decimals so that it cannot wrap around, and Arrow's cast would take longer than
//! all the rest of such a rule.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::datatypes::{DataType, Decimal128Type, Field, FieldRef, Int64Type};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::Expr;

use crate::common::diagnostic::Result;
use crate::common::expression::column;

/// How many digits a 64-bit integer can have.
const DIGITS: u8 = 19;

/// One more column for a formula.
pub(super) struct Widening {
    /// The place of the column of integers.
    input: usize,
    pub field: FieldRef,
}

impl Widening {
    /// `expr`, in which each such cast of one of the `inputs` is a column that is added to `widenings`.
    pub fn extract(expr: Expr, inputs: &[FieldRef], widenings: &mut Vec<Self>) -> Result<Expr> {
        let replaced = expr.transform_down(|part| {
            let Some((input, decimal)) = widened_input(&part, inputs) else {
                return Ok(Transformed::no(part));
            };
            // No column of a bound query has two underscores in a row.
            let name = format!("wide__{}", widenings.len());
            let field = Arc::new(Field::new(&name, decimal, true));
            widenings.push(Self { input, field });
            Ok(Transformed::yes(column(name)))
        });
        Ok(replaced?.data)
    }

    pub fn evaluate(&self, inputs: &[ArrayRef]) -> ArrayRef {
        let integers = inputs[self.input].as_primitive::<Int64Type>();
        let decimals = integers.unary::<_, Decimal128Type>(i128::from);
        Arc::new(decimals.with_data_type(self.field.data_type().clone()))
    }
}

fn widened_input(expr: &Expr, inputs: &[FieldRef]) -> Option<(usize, DataType)> {
    let Expr::Cast(cast) = expr else {
        return None;
    };
    let (name, target) = (&cast.expr.try_as_col()?.name, cast.field.data_type());
    let input = inputs.iter().position(|field| field.name() == name)?;
    let fits = matches!(target, DataType::Decimal128(DIGITS.., 0));
    (fits && *inputs[input].data_type() == DataType::Int64).then(|| (input, target.clone()))
}
