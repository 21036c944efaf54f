//! Gives types to a rule's expressions and turns them into DataFusion's.
//!
//! Tables may hold one property in types that cannot be compared, so a value is a list of *alternatives*, one for
//! each family of types. At most one is not null in any row, and a value with none is always absent.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{DataType, Field, Schema, TimeUnit};
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::functions::expr_fn::coalesce;
use datafusion::functions::math::abs;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{Expr, Operator, Volatility, binary_expr, lit};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;
use datafusion::sql::sqlparser::ast;
use itertools::Itertools;

use super::arithmetic;
use super::bind::Binder;
use super::bound::Meaning;
use super::compare::{self, CHOOSERS, mismatch};
use crate::common::diagnostic::{Diagnostic, Result, Span};
use crate::common::expression::{all, any, choose, column, not_true, substitute};
use crate::common::name::{self, Name};
use crate::distance;
use crate::rule::{self, Comparison, Kind, Template, VarId};
use crate::value::{self, Family, TEXT, common_type};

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
}

type Value = Vec<Typed>;

/// More combinations of alternatives than this in one call are refused.
const MOST_COMBINATIONS: usize = 64;

fn boolean(expr: Expr) -> Value {
    vec![Typed {
        expr,
        data_type: DataType::Boolean,
    }]
}

fn constant(value: ScalarValue) -> Value {
    vec![Typed::constant(value)]
}

fn unknown() -> Expr {
    lit(ScalarValue::Boolean(None))
}

fn first_present(mut values: Vec<Expr>) -> Option<Expr> {
    if values.len() > 1 {
        Some(coalesce(values))
    } else {
        values.pop()
    }
}

pub(super) fn operator(comparison: Comparison) -> Operator {
    [
        Operator::Eq,
        Operator::NotEq,
        Operator::Lt,
        Operator::LtEq,
        Operator::Gt,
        Operator::GtEq,
    ][comparison as usize]
}

/// One column for all the alternatives: microseconds if they differ only in their unit of time, and otherwise text.
pub(super) fn as_one(mut value: Value) -> Expr {
    match &value[..] {
        [] => value::null_of(&TEXT),
        [_] => value.remove(0).expr,
        [first, second] if common_type(&first.data_type, &second.data_type).is_some() => {
            let zone = value::zone_of(&first.data_type).or(value::zone_of(&second.data_type));
            let shown = DataType::Timestamp(TimeUnit::Microsecond, zone);
            coalesce(
                value
                    .into_iter()
                    .map(|typed| value::convert(typed.expr, &typed.data_type, &shown))
                    .collect(),
            )
        }
        _ => coalesce(
            value
                .into_iter()
                .map(|typed| value::as_text(typed.expr, &typed.data_type))
                .collect(),
        ),
    }
}

/// `value`, or if `expr` is a number that is compared with a decimal, that number with all its digits.
fn as_written(expr: &rule::Expr, value: Value, other: &Value) -> Value {
    let Kind::Number(digits) = &expr.kind else {
        return value;
    };
    other
        .iter()
        .find_map(|other| compare::written_beside(digits, &other.data_type))
        .map_or(value, |exact| vec![exact])
}

/// Sorts `items` into groups whose types can be compared, each with the type that holds them all.
fn by_family<T>(items: impl IntoIterator<Item = (DataType, T)>) -> Vec<(DataType, Vec<T>)> {
    let mut groups: Vec<(DataType, Vec<T>)> = Vec::new();
    for (data_type, item) in items
        .into_iter()
        .filter(|(data_type, _)| !data_type.is_null())
    {
        match groups
            .iter()
            .enumerate()
            .find_map(|(at, (known, _))| Some((at, value::holding_type(known, &data_type)?)))
        {
            Some((at, common)) => {
                groups[at].0 = common;
                groups[at].1.push(item);
            }
            None => groups.push((data_type, vec![item])),
        }
    }
    groups
}

impl<'a> Binder<'a> {
    /// An expression that is true exactly where `condition` is `wanted`, and false or null elsewhere.
    pub fn truth(&mut self, condition: &'a rule::Expr, wanted: bool) -> Result<Expr> {
        Ok(match &condition.kind {
            Kind::Bool(value) => lit(*value == wanted),
            Kind::Not(inner) => self.truth(inner, !wanted)?,
            Kind::And(list) | Kind::Or(list) => {
                let parts: Vec<Expr> = list
                    .iter()
                    .map(|part| self.truth(part, wanted))
                    .try_collect()?;
                if matches!(condition.kind, Kind::And(_)) == wanted {
                    all(parts)
                } else {
                    any(parts)
                }
            }
            Kind::Compare(op, left, right) => {
                any(self.compare(if wanted { *op } else { op.negated() }, left, right)?)
            }
            Kind::Same(..) | Kind::Exists(_) | Kind::IsNull(_) => {
                let never_null = self.condition(condition)?;
                if wanted {
                    never_null
                } else {
                    not_true(never_null)
                }
            }
            _ if wanted => self.condition(condition)?,
            _ => !self.condition(condition)?,
        })
    }

    pub fn shown(&mut self, expr: &'a rule::Expr) -> Result<Expr> {
        self.value(expr).map(as_one)
    }

    /// `fallback` in a schemaless session, where a clash of types is simply not true; otherwise the error.
    fn clash<T>(&self, span: Span, error: Diagnostic, fallback: T) -> Result<T> {
        if self.schemaless {
            Ok(fallback)
        } else {
            error.at(&self.variables.source, span).err()
        }
    }

    fn condition(&mut self, expr: &'a rule::Expr) -> Result<Expr> {
        let value = self.value(expr)?;
        match (
            value
                .iter()
                .find(|typed| typed.data_type == DataType::Boolean),
            value.first(),
        ) {
            (Some(typed), _) => Ok(typed.expr.clone()),
            (None, None) => Ok(unknown()),
            (None, Some(other)) => {
                let error = Diagnostic::new(format!(
                    "expected a condition, found {}",
                    Family::of(&other.data_type)
                ));
                self.clash(
                    expr.span,
                    error.hint("compare it with something, or add `IS NOT NULL`"),
                    unknown(),
                )
            }
        }
    }

    fn value(&mut self, expr: &'a rule::Expr) -> Result<Value> {
        Ok(match &expr.kind {
            Kind::Null => vec![],
            Kind::Bool(value) => boolean(lit(*value)),
            Kind::Text(text) => constant(ScalarValue::from(text.as_str())),
            Kind::Number(digits) => match (
                digits.parse::<i64>(),
                digits.parse::<u64>(),
                digits.parse::<f64>(),
            ) {
                (Ok(integer), ..) => constant(integer.into()),
                (_, Ok(large), _) => constant(large.into()),
                (.., Ok(float)) => constant((float + 0.0).into()),
                _ => {
                    return self
                        .variables
                        .error(expr.span, format!("`{digits}` is not a number"))
                        .err();
                }
            },
            Kind::Property(var, name) => self.property(*var, name)?,
            Kind::Same(a, b) => boolean(self.bound.same(*a, *b)),
            Kind::Exists(query) => boolean(self.exists(query)?),
            Kind::Not(inner) => boolean(!self.condition(inner)?),
            Kind::And(list) => boolean(all(list
                .iter()
                .map(|part| self.condition(part))
                .collect::<Result<Vec<_>>>()?)),
            Kind::Or(list) => boolean(any(list
                .iter()
                .map(|part| self.condition(part))
                .collect::<Result<Vec<_>>>()?)),
            Kind::Compare(op, left, right) => {
                boolean(first_present(self.compare(*op, left, right)?).unwrap_or(unknown()))
            }
            Kind::IsNull(inner) => {
                let is_null = |typed: &Typed| {
                    arithmetic::exact_form(&typed.expr)
                        .unwrap_or(&typed.expr)
                        .clone()
                        .is_null()
                };
                boolean(all(self.operand(inner)?.iter().map(is_null)))
            }
            Kind::In(value, list) => boolean(self.membership(value, list)?),
            Kind::Arithmetic(op, left, right) => {
                let operands = [self.value(left)?, self.value(right)?];
                if operands.iter().any(Vec::is_empty) {
                    return Ok(vec![]);
                }
                self.apply(expr.span, &operands, |operands| {
                    arithmetic::binary(*op, &operands[0], &operands[1])
                })?
            }
            Kind::Call(name, arguments) => self.call(expr.span, name, arguments)?,
            Kind::Sql(template, operands) => {
                let operands: Vec<Value> = operands
                    .iter()
                    .map(|operand| self.value(operand))
                    .try_collect()?;
                self.apply(expr.span, &operands, |operands| {
                    self.fill(template, operands)
                })?
            }
        })
    }

    fn property(&mut self, id: VarId, written: &Name) -> Result<Value> {
        let (graph, var) = (Arc::clone(&self.bound.graph), &self.bound.vars[&id]);
        let known = var
            .labelled
            .iter()
            .flat_map(|&table| &graph[table].properties)
            .map(|known| known.name.as_str());
        let name = match name::resolve(&written.text, known) {
            Ok(found) => found.to_string(),
            Err(miss)
                if !miss.ambiguous
                    && (self.schemaless
                        || var.labelled.is_empty()
                        || graph.foresees(&written.text)) =>
            {
                written.text.clone()
            }
            Err(miss) => {
                let tables = var
                    .labelled
                    .iter()
                    .map(|&table| &graph[table])
                    .collect_vec();
                let mut shared = tables[0]
                    .labels
                    .iter()
                    .filter(|label| tables.iter().all(|t| t.labels.contains(label)));
                let message = match (shared.next(), &tables[..]) {
                    (Some(label), _) => format!("label `{label}` has no property `{written}`"),
                    (None, [only]) => format!("table `{}` has no property `{written}`", only.alias),
                    _ => format!(
                        "no {} that `{}` can be has a property `{written}`",
                        var.element,
                        self.variables.name(id)
                    ),
                };
                return miss
                    .diagnostic(message)
                    .at(&self.variables.source, written.span)
                    .err();
            }
        };
        let columns = match var.properties.get(&name) {
            Some(columns) => columns.clone(),
            None => {
                let holders = var.tables.iter().filter_map(|&table| {
                    Some((graph[table].property(&name)?.data_type.clone(), table))
                });
                let (groups, wanted) = (by_family(holders), format!("{}_{name}", var.prefix));
                let add = |(data_type, tables)| {
                    self.bound.add_column(
                        &wanted,
                        data_type,
                        Meaning::Property(id, tables, name.clone()),
                    )
                };
                groups.into_iter().map(add).collect()
            }
        };
        let typed = |name: &String| Typed {
            expr: column(name),
            data_type: self.bound.column_type(name).clone(),
        };
        let value = columns.iter().map(typed).collect();
        self.bound
            .vars
            .entry(id)
            .and_modify(|var| drop(var.properties.insert(name, columns)));
        Ok(value)
    }

    /// A value that is about to be compared: constants are worked out, and a computed NaN is absent like a stored one.
    pub fn operand(&mut self, expr: &'a rule::Expr) -> Result<Value> {
        let mut value = self.value(expr)?;
        for typed in value
            .iter_mut()
            .filter(|typed| !matches!(typed.expr, Expr::Column(_) | Expr::Literal(..)))
        {
            typed.expr = self.bound.with_fitted_choices(typed.expr.clone())?;
            typed.data_type = self.bound.type_of(&typed.expr)?;
            if distance::metric_of(&typed.expr).is_none() {
                (typed.expr, typed.data_type) =
                    value::normalize(typed.expr.clone(), &typed.data_type);
            }
            let varies = |expr: &Expr| match expr {
                Expr::ScalarFunction(call) => {
                    Ok(call.func.signature().volatility != Volatility::Immutable)
                }
                other => Ok(matches!(other, Expr::Column(_))),
            };
            if !typed.expr.exists(varies)? {
                let row = RecordBatch::try_from_iter([("row", ScalarValue::Null.to_array()?)])?;
                // Some functions, such as `coalesce`, exist only to be simplified away.
                let simplifier = ExprSimplifier::new(SimplifyContext::default());
                let simple = simplifier
                    .coerce(typed.expr.clone(), &DFSchema::empty())
                    .and_then(|expr| simplifier.simplify(expr));
                let compiled = simple
                    .and_then(|simple| self.state.create_physical_expr(simple, &DFSchema::empty()));
                if let Ok(result) =
                    compiled.and_then(|compiled| compiled.evaluate(&row)?.into_array(1))
                {
                    typed.expr = lit(ScalarValue::try_from_array(&result, 0)?);
                }
            }
        }
        Ok(value)
    }

    fn compare(
        &mut self,
        op: Comparison,
        left: &'a rule::Expr,
        right: &'a rule::Expr,
    ) -> Result<Vec<Expr>> {
        let (left_value, right_value) = (self.operand(left)?, self.operand(right)?);
        let left_value = as_written(left, left_value, &right_value);
        let right_value = as_written(right, right_value, &left_value);
        self.compare_values(op, &left_value, &right_value, left.span.to(right.span))
    }

    /// The comparison of each pair of alternatives that can be compared.
    fn compare_values(
        &self,
        op: Comparison,
        left: &Value,
        right: &Value,
        span: Span,
    ) -> Result<Vec<Expr>> {
        let pairs = left
            .iter()
            .cartesian_product(right)
            .filter_map(|(left, right)| self.bound.comparable(left, right));
        let comparisons = pairs
            .map(|(left, right)| binary_expr(left, operator(op), right))
            .collect_vec();
        match (left.first(), right.first()) {
            (Some(left), Some(right)) if comparisons.is_empty() => {
                self.clash(span, mismatch(left, right), vec![])
            }
            _ => Ok(comparisons),
        }
    }

    fn membership(&mut self, value: &'a rule::Expr, list: &'a [rule::Expr]) -> Result<Expr> {
        let value = self.operand(value)?;
        let (mut constants, mut others) = (Vec::new(), Vec::new());
        for item in list {
            let alternatives = as_written(item, self.operand(item)?, &value);
            let equal = first_present(self.compare_values(
                Comparison::Eq,
                &value,
                &alternatives,
                item.span,
            )?);
            match (&equal, &value[..]) {
                (Some(Expr::BinaryExpr(equal)), [only])
                    if *equal.left == only.expr && equal.right.as_literal().is_some() =>
                {
                    constants.push(equal.right.as_ref().clone());
                }
                _ => others.push(equal.unwrap_or(unknown())),
            }
        }
        let listed = value
            .first()
            .filter(|_| !constants.is_empty())
            .map(|only| only.expr.clone().in_list(constants, false));
        Ok(any(listed.into_iter().chain(others)))
    }

    fn call(&mut self, span: Span, name: &Name, arguments: &'a [rule::Expr]) -> Result<Value> {
        let functions = self.state.scalar_functions();
        let function =
            match name::resolve(&name.text, functions.keys().map(String::as_str).sorted()) {
                Ok(found) => Arc::clone(&functions[found]),
                Err(miss) => {
                    let mut error =
                        miss.diagnostic(format!("there is no scalar function `{name}`"));
                    if self.state.aggregate_functions().contains_key(&name.text) {
                        error = error
                            .hint("a condition sees one match at a time, so it cannot aggregate");
                    }
                    return error.at(&self.variables.source, name.span).err();
                }
            };
        let arguments: Vec<Value> = arguments
            .iter()
            .map(|argument| self.value(argument))
            .try_collect()?;
        self.apply(span, &arguments, |arguments| {
            if let [only] = arguments
                && function == abs()
                && let Some(magnitude) = arithmetic::magnitude(only)
            {
                return Ok(magnitude);
            }
            Ok(function.call(arguments.iter().map(|typed| typed.expr.clone()).collect()))
        })
    }

    fn fill(&self, template: &Template, operands: &[Typed]) -> Result<Expr> {
        if template.is_negation()
            && let Some(opposite) = operands.first().and_then(arithmetic::negation)
        {
            return Ok(opposite);
        }
        let fields = operands
            .iter()
            .enumerate()
            .map(|(at, typed)| Field::new(Template::hole_name(at), typed.data_type.clone(), true));
        let schema = DFSchema::try_from(Schema::new(fields.collect_vec()))?;
        let tree = ast::ExprWithAlias {
            expr: template.0.as_ref().clone(),
            alias: None,
        };
        let planned = self
            .state
            .create_logical_expr_from_sql_expr(tree, &schema)?;
        let filled = substitute(planned, |hole| {
            Some(operands.get(Template::hole_index(hole)?)?.expr.clone())
        })?;
        match compare::with_far_timestamps(filled)? {
            Expr::BinaryExpr(both)
                if matches!(
                    both.op,
                    Operator::IsDistinctFrom | Operator::IsNotDistinctFrom
                ) =>
            {
                let (left, right) = (self.typed(*both.left)?, self.typed(*both.right)?);
                let (left, right) = self
                    .bound
                    .comparable(&left, &right)
                    .unwrap_or((left.expr, right.expr));
                Ok(binary_expr(left, both.op, right))
            }
            other => Ok(other),
        }
    }

    fn typed(&self, expr: Expr) -> Result<Typed> {
        Ok(Typed {
            data_type: self.bound.type_of(&expr)?,
            expr,
        })
    }

    /// `build` over each combination of the operands' alternatives that has the right types.
    fn apply(
        &self,
        span: Span,
        operands: &[Value],
        build: impl Fn(&[Typed]) -> Result<Expr>,
    ) -> Result<Value> {
        let absent = constant(ScalarValue::Null);
        let choices = operands
            .iter()
            .map(|value| if value.is_empty() { &absent } else { value });
        let attempt = |chosen: &[Typed]| {
            let expr = build(chosen)?;
            self.refuse_mixing(&expr)?;
            self.typed(expr)
        };
        let combinations = choices
            .cloned()
            .multi_cartesian_product()
            .take(MOST_COMBINATIONS + 1)
            .collect_vec();
        if combinations.len() > MOST_COMBINATIONS {
            let error = self.variables.error(
                span,
                "too many of these properties have different types in different tables",
            );
            return error.hint("narrow the variables with labels").err();
        }
        let (typed, errors): (Vec<_>, Vec<_>) = combinations
            .iter()
            .map(|chosen| attempt(chosen).map(|result| (chosen, result)))
            .partition_result();
        if let (Some(error), true) = (errors.first(), typed.is_empty()) {
            let message = Diagnostic::of(error).message().to_string();
            // DataFusion buries what a function says of its arguments in a list of signatures.
            let own = message
                .split_once("planning: ")
                .map_or(message.as_str(), |(_, own)| own);
            let own = own
                .split(". No function matches")
                .next()
                .and_then(|own| own.lines().next())
                .unwrap_or(own);
            let error =
                Diagnostic::new(own).hint("check the arguments and their types; `CAST` converts");
            let untyped = combinations[0].iter().map(|typed| {
                if typed.expr.as_literal().is_some() {
                    typed
                } else {
                    &absent[0]
                }
            });
            let is_about_types = operands.iter().any(Vec::is_empty)
                || attempt(&untyped.cloned().collect_vec()).is_ok();
            return if is_about_types {
                self.clash(span, error, vec![])
            } else {
                error.at(&self.variables.source, span).err()
            };
        }
        // A combination applies where its alternatives are present; the first also stands for an absent value.
        let guarded = typed.iter().map(|(chosen, result)| {
            let guard = all((0..operands.len()).map(|at| {
                let usable = typed
                    .iter()
                    .map(|(other, _)| &other[at].expr)
                    .unique()
                    .collect_vec();
                match usable[0] == &chosen[at].expr {
                    true => all(usable[1..].iter().map(|&other| other.clone().is_null())),
                    false => chosen[at].expr.clone().is_not_null(),
                }
            }));
            let expr = if typed.len() == 1 {
                result.expr.clone()
            } else {
                choose([(guard, result.expr.clone())], None)
            };
            (
                result.data_type.clone(),
                Typed {
                    expr,
                    data_type: result.data_type.clone(),
                },
            )
        });
        let merged = by_family(guarded)
            .into_iter()
            .filter_map(|(data_type, group)| {
                let converted = group
                    .into_iter()
                    .map(|typed| value::convert(typed.expr, &typed.data_type, &data_type));
                Some(Typed {
                    expr: first_present(converted.collect())?,
                    data_type,
                })
            });
        Ok(merged.collect())
    }

    /// Refuses the other places in which DataFusion would cast text to a number.
    fn refuse_mixing(&self, expr: &Expr) -> Result<()> {
        let compared: Vec<Vec<&Expr>> = match expr {
            Expr::BinaryExpr(both)
                if matches!(
                    both.op,
                    Operator::IsDistinctFrom | Operator::IsNotDistinctFrom
                ) =>
            {
                vec![vec![&both.left, &both.right]]
            }
            Expr::ScalarFunction(call) if CHOOSERS.contains(&call.name()) => {
                vec![call.args.iter().collect()]
            }
            Expr::Case(case) => {
                let (whens, thens): (Vec<_>, Vec<_>) = case
                    .when_then_expr
                    .iter()
                    .map(|(when, then)| (&**when, &**then))
                    .unzip();
                vec![
                    whens.into_iter().chain(case.expr.as_deref()).collect(),
                    thens.into_iter().chain(case.else_expr.as_deref()).collect(),
                ]
            }
            Expr::AggregateFunction(_)
            | Expr::WindowFunction(_)
            | Expr::Placeholder(_)
            | Expr::Unnest(_) => {
                return Diagnostic::new(
                    "a condition sees one match at a time, and has no parameters",
                )
                .err();
            }
            _ => vec![],
        };
        for group in compared {
            let families: Vec<Family> = group
                .iter()
                .map(|expr| self.bound.type_of(expr).map(|t| Family::of(&t)))
                .try_collect()?;
            if families.contains(&Family::Number) && families.contains(&Family::Text) {
                return Diagnostic::new("cannot mix a number with text").err();
            }
        }
        // Planning it coerces the operands, which finds what `type_of` lets through, such as `LIKE` on a number.
        let mut fields = Vec::new();
        expr.apply(|inner| {
            fields.extend(
                inner
                    .try_as_col()
                    .map(|column| Arc::clone(&self.bound.columns[&column.name].0)),
            );
            Ok(TreeNodeRecursion::Continue)
        })?;
        let schema = DFSchema::try_from(Schema::new(fields.into_iter().unique().collect_vec()))?;
        ExprSimplifier::new(SimplifyContext::default())
            .coerce(expr.clone(), &schema)
            .map(drop)
    }
}
