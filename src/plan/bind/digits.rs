//! Finds the operands of a piece of SQL among which a constant has to keep its digits.
//!
//! `plan::decimals` says when it does.

use datafusion::sql::sqlparser::ast;

use crate::plan::decimals;
use crate::plan::typed::{Typed, Value};
use crate::rule::Template;

/// Positions among the operands of one operation.
#[derive(Default)]
pub(super) struct Roles {
    /// Those that are compared with each other.
    pub compared: Vec<usize>,
    /// Those whose digits the result has.
    pub passed_on: Vec<usize>,
}

impl Roles {
    pub fn passing_on_all(count: usize) -> Self {
        Self {
            compared: vec![],
            passed_on: (0..count).collect(),
        }
    }

    /// The roles in `template`. A number in it that has one is replaced by a hole, and added to `operands`.
    pub fn in_template(template: &mut Template, operands: &mut Vec<Value>) -> Self {
        let mut position = |part: &mut ast::Expr| {
            if let Some(number) = number_with_two_readings(part) {
                *part = Template::hole(operands.len());
                operands.push(vec![number]);
            }
            Template::as_hole(part)
        };
        let Parts {
            compared,
            passed_on,
        } = Parts::of(template);
        Self {
            compared: compared.into_iter().filter_map(&mut position).collect(),
            passed_on: passed_on.into_iter().filter_map(&mut position).collect(),
        }
    }

    /// `operands`, with those that are compared in the reading for that.
    pub fn with_compared_readings(&self, operands: &[Typed]) -> Vec<Typed> {
        let readings = decimals::as_compared(pick(operands, &self.compared));
        replace(operands, &self.compared, readings)
    }

    /// `operands`, with those that are passed on in their exact reading, if they have another one.
    pub fn with_exact_readings(&self, operands: &[Typed]) -> Option<Vec<Typed>> {
        let readings = decimals::exact_readings(&self.passed_on(operands))?;
        Some(replace(operands, &self.passed_on, readings))
    }

    pub fn passed_on(&self, operands: &[Typed]) -> Vec<Typed> {
        pick(operands, &self.passed_on)
    }
}

fn pick(operands: &[Typed], positions: &[usize]) -> Vec<Typed> {
    positions.iter().map(|&at| operands[at].clone()).collect()
}

fn replace(operands: &[Typed], positions: &[usize], replacements: Vec<Typed>) -> Vec<Typed> {
    let mut operands = operands.to_vec();
    for (&at, replacement) in positions.iter().zip(replacements) {
        operands[at] = replacement;
    }
    operands
}

fn number_with_two_readings(part: &ast::Expr) -> Option<Typed> {
    let ast::Expr::Value(ast::ValueWithSpan {
        value: ast::Value::Number(digits, _),
        ..
    }) = part
    else {
        return None;
    };
    decimals::constant(&digits.replace('_', "")).filter(|number| number.exact.is_some())
}

/// As [`Roles`], but with the parts of the SQL itself.
#[derive(Default)]
struct Parts<'t> {
    compared: Vec<&'t mut ast::Expr>,
    passed_on: Vec<&'t mut ast::Expr>,
}

impl<'t> Parts<'t> {
    fn of(template: &'t mut Template) -> Self {
        let mut parts = Self::default();
        match template.0.as_mut() {
            ast::Expr::IsDistinctFrom(left, right) | ast::Expr::IsNotDistinctFrom(left, right) => {
                parts.compared = vec![left, right];
            }
            ast::Expr::Case {
                operand,
                conditions,
                else_result,
                ..
            } => {
                parts.compared.extend(operand.as_deref_mut());
                for case in conditions {
                    parts.compared.push(&mut case.condition);
                    parts.passed_on.push(&mut case.result);
                }
                parts.passed_on.extend(else_result.as_deref_mut());
            }
            ast::Expr::Array(list) => parts.passed_on.extend(&mut list.elem),
            ast::Expr::UnaryOp { expr, .. }
            | ast::Expr::Cast { expr, .. }
            | ast::Expr::Floor { expr, .. }
            | ast::Expr::Ceil { expr, .. } => {
                parts.passed_on.push(expr);
            }
            _ => {}
        }
        parts
    }
}
