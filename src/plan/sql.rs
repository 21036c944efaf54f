//! Writes a plan of this module as SQL, one named step for each join, union or grouping.
//!
//! DataFusion's own unparser handles the expressions. It cannot do the plans: it loses the scope of columns around
//! nested semi joins and `unnest`.

use std::collections::BTreeSet;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, NullEquality, ScalarValue, TableReference, not_impl_err};
use datafusion::functions::core::{arrow_cast, arrow_try_cast};
use datafusion::logical_expr::expr::{AggregateFunction, Placeholder, ScalarFunction, Sort};
use datafusion::logical_expr::{
    Distinct, Expr, JoinType, Limit, LogicalPlan, Operator, binary_expr, lit,
};
use datafusion::sql::unparser::expr_to_sql;
use itertools::Itertools;

use crate::common::diagnostic::Result;
use crate::common::expression::all;
use crate::common::name::{quote_name, quote_text, spell};

/// A subquery of a rule. In a plan it is a view with this name.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct NamedQuery {
    pub name: String,
    /// In parentheses.
    pub text: String,
}

impl NamedQuery {
    /// The one column of that view.
    pub const COLUMN: &str = "value";
}

pub(super) fn to_sql(plan: &LogicalPlan, subqueries: &BTreeSet<NamedQuery>) -> Result<String> {
    let mut steps = Vec::new();
    let last = query(plan, &mut steps)?;
    let column = quote_name(NamedQuery::COLUMN);
    let subqueries = subqueries.iter();
    let subqueries =
        subqueries.map(|NamedQuery { name, text }| format!("{name} ({column}) AS {text}"));
    let steps = steps.iter().enumerate();
    let steps = steps.map(|(at, step)| format!("{} AS (\n  {step}\n)", step_name(at)));
    let steps = subqueries.chain(steps).join(",\n");
    Ok(if steps.is_empty() {
        format!("{last};")
    } else {
        format!("WITH {steps}\n{last};")
    })
}

fn step_name(at: usize) -> String {
    format!("step__{}", at + 1)
}

/// A `SELECT` that gives the rows of `plan`. What it reads from is added to `steps`.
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
        LogicalPlan::Aggregate(node) => {
            let selected = list(&[&node.group_expr[..], &node.aggr_expr].concat())?;
            let mut text = format!("SELECT {selected}{}", from(&node.input, steps)?);
            if !node.group_expr.is_empty() {
                text += &format!(" GROUP BY {}", list(&node.group_expr)?);
            }
            text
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
            let selected = |column: Column| {
                let name = quote_name(&column.name);
                if node.exec_columns.contains(&column) {
                    format!("unnest({name}) AS {name}")
                } else {
                    name
                }
            };
            let columns = node.schema.columns().into_iter().map(selected).join(", ");
            format!("SELECT {columns}{}", from(&node.input, steps)?)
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

/// The name by which a `FROM` clause reads the rows of `plan`.
fn table(plan: &LogicalPlan, steps: &mut Vec<String>) -> Result<String> {
    match plan {
        LogicalPlan::TableScan(scan) => Ok(qualified(&scan.table_name)),
        LogicalPlan::SubqueryAlias(view) => Ok(qualified(&view.alias)),
        other => {
            let step = query(other, steps)?;
            if let Some(earlier) = steps.iter().position(|known| *known == step) {
                return Ok(step_name(earlier));
            }
            steps.push(step);
            Ok(step_name(steps.len() - 1))
        }
    }
}

fn qualified(table: &TableReference) -> String {
    table.to_vec().iter().map(|part| quote_name(part)).join(".")
}

pub(super) fn expression(expr: &Expr) -> Result<String> {
    if let Expr::Alias(alias) = expr {
        let value = expression(&alias.expr)?;
        return Ok(format!("{value} AS {}", quote_name(&alias.name)));
    }
    let exact = expr
        .clone()
        .transform_up(|part| spelled_exactly(part).map(Transformed::yes))?;
    Ok(expr_to_sql(&exact.data)?.to_string())
}

/// One node of an expression, in a form that the unparser prints so that it reads back with the same meaning.
fn spelled_exactly(expr: Expr) -> Result<Expr> {
    Ok(match expr {
        Expr::Column(column) => verbatim(quote_name(&column.name)),
        Expr::Cast(cast) => with_type(*cast.expr, cast.field.data_type()),
        Expr::TryCast(cast) => {
            arrow_try_cast().call(vec![*cast.expr, type_name(cast.field.data_type())])
        }
        Expr::Literal(value, _) => literal(value),
        // The unparser spells some functions with operators.
        Expr::ScalarFunction(ScalarFunction { func, args }) => {
            let arguments: Vec<_> = args.iter().map(expr_to_sql).try_collect()?;
            let name = spell(func.name());
            verbatim(format!("{name}({})", arguments.iter().join(", ")))
        }
        Expr::AggregateFunction(call) => verbatim(aggregate(&call)?),
        Expr::BinaryExpr(both)
            if !matches!(
                both.op,
                Operator::IsDistinctFrom | Operator::IsNotDistinctFrom
            ) =>
        {
            Expr::BinaryExpr(both)
        }
        // It puts no parentheses around these.
        other => verbatim(format!("({})", expr_to_sql(&other)?)),
    })
}

/// A call whose operands have been spelled. The unparser drops the order of its rows.
fn aggregate(AggregateFunction { func, params }: &AggregateFunction) -> Result<String> {
    let sort = |key: &Sort| {
        let direction = if key.asc { "ASC" } else { "DESC" };
        let nulls = if key.nulls_first { "FIRST" } else { "LAST" };
        expr_to_sql(&key.expr).map(|value| format!("{value} {direction} NULLS {nulls}"))
    };
    let order: Vec<String> = params.order_by.iter().map(sort).try_collect()?;
    let mut arguments: Vec<_> = params.args.iter().map(expr_to_sql).try_collect()?;
    let (mut inside, mut after) = (String::new(), String::new());
    if func.supports_within_group_clause() && !order.is_empty() {
        // Planning has made the sorted value the first argument.
        arguments.remove(0);
        after = format!(" WITHIN GROUP (ORDER BY {})", order.join(", "));
    } else if !order.is_empty() {
        inside = format!(" ORDER BY {}", order.join(", "));
    }
    if let Some(filter) = &params.filter {
        after += &format!(" FILTER (WHERE {})", expr_to_sql(filter)?);
    }
    if let Some(treatment) = &params.null_treatment {
        after += &format!(" {treatment}");
    }
    let distinct = if params.distinct { "DISTINCT " } else { "" };
    let (name, arguments) = (spell(func.name()), arguments.iter().join(", "));
    Ok(format!("{name}({distinct}{arguments}{inside}){after}"))
}

/// A constant that keeps its type when it is read back.
fn literal(value: ScalarValue) -> Expr {
    let data_type = value.data_type();
    match &value {
        ScalarValue::Utf8(Some(text)) => verbatim(quote_text(text)),
        ScalarValue::Int64(Some(number)) if *number < 0 => verbatim(format!("({number})")),
        ScalarValue::Float64(Some(number)) if number.is_finite() => {
            verbatim(format!("({number:?})"))
        }
        ScalarValue::Null | ScalarValue::Boolean(Some(_)) | ScalarValue::Int64(Some(_)) => {
            lit(value)
        }
        _ if value.is_null() => with_type(verbatim("NULL".into()), &data_type),
        _ => match value.cast_to(&DataType::Utf8) {
            Ok(ScalarValue::Utf8(Some(text))) if !data_type.is_nested() => {
                with_type(verbatim(quote_text(&text)), &data_type)
            }
            _ => lit(value),
        },
    }
}

/// SQL's own `CAST` cannot name every type of Arrow.
fn with_type(value: Expr, data_type: &DataType) -> Expr {
    arrow_cast().call(vec![value, type_name(data_type)])
}

fn type_name(data_type: &DataType) -> Expr {
    verbatim(quote_text(&data_type.to_string()))
}

/// Text that the unparser prints as it is, as it does a placeholder.
fn verbatim(text: String) -> Expr {
    Expr::Placeholder(Placeholder {
        id: text,
        field: None,
    })
}
