//! Writes a plan of this module as SQL, one named step for each join, union or grouping.
//!
//! DataFusion's own unparser handles the expressions. It cannot do the plans: it loses the scope of columns around
//! nested semi joins and `unnest`.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{NullEquality, ScalarValue, not_impl_err};
use datafusion::functions::core::{arrow_cast, arrow_try_cast};
use datafusion::logical_expr::expr::{Placeholder, ScalarFunction};
use datafusion::logical_expr::{
    Distinct, Expr, JoinType, Limit, LogicalPlan, Operator, binary_expr, lit,
};
use datafusion::sql::unparser::expr_to_sql;
use itertools::Itertools;

use crate::common::diagnostic::Result;
use crate::common::expression::all;
use crate::common::name::{quote_name, quote_text};

pub(crate) fn to_sql(plan: &LogicalPlan) -> Result<String> {
    let mut steps = Vec::new();
    let last = query(plan, &mut steps)?;
    let steps = steps
        .iter()
        .enumerate()
        .map(|(at, step)| format!("{} AS (\n  {step}\n)", step_name(at)))
        .join(",\n");
    Ok(if steps.is_empty() {
        format!("{last};")
    } else {
        format!("WITH {steps}\n{last};")
    })
}

fn step_name(at: usize) -> String {
    format!("step__{}", at + 1)
}

fn query(plan: &LogicalPlan, steps: &mut Vec<String>) -> Result<String> {
    let list = |exprs: &[Expr]| {
        exprs
            .iter()
            .map(expression)
            .process_results(|mut texts| texts.join(", "))
    };
    Ok(match plan {
        LogicalPlan::Projection(node) => {
            format!("SELECT {}{}", list(&node.expr)?, from(&node.input, steps)?)
        }
        LogicalPlan::Distinct(Distinct::All(input)) => {
            format!("SELECT DISTINCT *{}", from(input, steps)?)
        }
        LogicalPlan::Limit(Limit {
            fetch: Some(rows),
            input,
            ..
        }) => {
            format!(
                "SELECT *{} LIMIT {}",
                from(input, steps)?,
                expression(rows)?
            )
        }
        LogicalPlan::Union(node) => node
            .inputs
            .iter()
            .map(|input| query(input, steps))
            .process_results(|mut parts| parts.join("\n  UNION ALL "))?,
        LogicalPlan::Unnest(node) => {
            let columns =
                node.schema
                    .columns()
                    .into_iter()
                    .map(|column| match quote_name(&column.name) {
                        name if node.exec_columns.contains(&column) => {
                            format!("unnest({name}) AS {name}")
                        }
                        name => name,
                    });
            format!(
                "SELECT {}{}",
                columns.format(", "),
                from(&node.input, steps)?
            )
        }
        LogicalPlan::Filter(_) | LogicalPlan::Join(_) => format!("SELECT *{}", from(plan, steps)?),
        other => return not_impl_err!("writing `{}` as SQL", other.display()),
    })
}

/// The `FROM` and `WHERE` clauses that give the rows of `plan`.
fn from(plan: &LogicalPlan, steps: &mut Vec<String>) -> Result<String> {
    Ok(match plan {
        LogicalPlan::EmptyRelation(_) => String::new(),
        LogicalPlan::Filter(node) => {
            format!(
                " FROM {} WHERE {}",
                table(&node.input, steps)?,
                expression(&node.predicate)?
            )
        }
        LogicalPlan::Join(join) => {
            let (left, right) = (table(&join.left, steps)?, table(&join.right, steps)?);
            let op = if join.null_equality == NullEquality::NullEqualsNull {
                Operator::IsNotDistinctFrom
            } else {
                Operator::Eq
            };
            let keys = join
                .on
                .iter()
                .map(|(left, right)| binary_expr(left.clone(), op, right.clone()));
            let kind = match join.join_type {
                JoinType::Inner => "JOIN",
                JoinType::Left => "LEFT JOIN",
                JoinType::Right => "RIGHT JOIN",
                JoinType::LeftSemi => "LEFT SEMI JOIN",
                JoinType::RightSemi => "RIGHT SEMI JOIN",
                JoinType::LeftAnti => "LEFT ANTI JOIN",
                JoinType::RightAnti => "RIGHT ANTI JOIN",
                other => return not_impl_err!("writing a {other} join as SQL"),
            };
            format!(
                "\n  FROM {left} {kind} {right} ON {}",
                expression(&all(keys.chain(join.filter.clone())))?
            )
        }
        other => format!(" FROM {}", table(other, steps)?),
    })
}

fn table(plan: &LogicalPlan, steps: &mut Vec<String>) -> Result<String> {
    Ok(match plan {
        LogicalPlan::TableScan(scan) => scan
            .table_name
            .to_vec()
            .iter()
            .map(|part| quote_name(part))
            .join("."),
        LogicalPlan::SubqueryAlias(view) => view
            .alias
            .to_vec()
            .iter()
            .map(|part| quote_name(part))
            .join("."),
        other => {
            let step = query(other, steps)?;
            step_name(
                steps
                    .iter()
                    .position(|known| *known == step)
                    .unwrap_or_else(|| {
                        steps.push(step);
                        steps.len() - 1
                    }),
            )
        }
    })
}

fn expression(expr: &Expr) -> Result<String> {
    if let Expr::Alias(alias) = expr {
        return Ok(format!(
            "{} AS {}",
            expression(&alias.expr)?,
            quote_name(&alias.name)
        ));
    }
    // The unparser prints a placeholder as it is.
    let raw = |text: String| {
        Expr::Placeholder(Placeholder {
            id: text,
            field: None,
        })
    };
    let typed = |value: Expr, to: &DataType| {
        arrow_cast().call(vec![value, raw(quote_text(&to.to_string()))])
    };
    let exact = expr.clone().transform_up(|expr| {
        Ok(Transformed::yes(match expr {
            Expr::Column(column) => raw(quote_name(&column.name)),
            Expr::Cast(cast) => typed(*cast.expr, cast.field.data_type()),
            Expr::TryCast(cast) => arrow_try_cast().call(vec![
                *cast.expr,
                raw(quote_text(&cast.field.data_type().to_string())),
            ]),
            Expr::Literal(value, _) => match &value {
                ScalarValue::Utf8(Some(text)) => raw(quote_text(text)),
                ScalarValue::Int64(Some(number)) if *number < 0 => raw(format!("({number})")),
                ScalarValue::Float64(Some(number)) if number.is_finite() => {
                    raw(format!("({number:?})"))
                }
                ScalarValue::Null | ScalarValue::Boolean(Some(_)) | ScalarValue::Int64(Some(_)) => {
                    lit(value)
                }
                _ if value.is_null() => typed(raw("NULL".into()), &value.data_type()),
                _ => match value.cast_to(&DataType::Utf8) {
                    Ok(ScalarValue::Utf8(Some(text))) if !value.data_type().is_nested() => {
                        typed(raw(quote_text(&text)), &value.data_type())
                    }
                    _ => lit(value),
                },
            },
            // It puts no parentheses around these, and spells some functions with operators.
            Expr::ScalarFunction(ScalarFunction { func, args }) => {
                let arguments: Vec<String> = args
                    .iter()
                    .map(|argument| Ok(expr_to_sql(argument)?.to_string()))
                    .collect::<Result<_>>()?;
                raw(format!(
                    "{}({})",
                    crate::common::name::spell(func.name()),
                    arguments.join(", ")
                ))
            }
            Expr::BinaryExpr(both)
                if !matches!(
                    both.op,
                    Operator::IsDistinctFrom | Operator::IsNotDistinctFrom
                ) =>
            {
                Expr::BinaryExpr(both)
            }
            other => raw(format!("({})", expr_to_sql(&other)?)),
        }))
    })?;
    Ok(expr_to_sql(&exact.data)?.to_string())
}
