//! Applies arithmetic, functions and other SQL to values that have alternatives.
//!
//! The operation is tried on each *combination*: one alternative of each operand. Those that have the right types
//! make up the result. So `x.code + 1` adds to the codes that are numbers, and is absent where the code is text.

use std::sync::Arc;

use datafusion::arrow::datatypes::{Field, Schema};
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::error::DataFusionError;
use datafusion::functions::core::{coalesce, nvl};
use datafusion::functions::math::abs;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{Expr, Operator, ScalarUDF, binary_expr};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;
use datafusion::sql::sqlparser::ast;
use itertools::Itertools;

use super::{Binder, digits};
use crate::common::diagnostic::{Diagnostic, Result, Span};
use crate::common::expression::{all, choose, substitute};
use crate::common::name::{self, Name};
use crate::plan::arithmetic;
use crate::plan::times::with_far_timestamps;
use crate::plan::typed::{CHOOSERS, Typed, Value, by_family, first_present};
use crate::rule::{self, Arithmetic, Template};
use crate::value::{self, Family};

/// More combinations of alternatives than this in one call are refused.
const MOST_COMBINATIONS: usize = 64;

/// A combination that has the right types, and what the operation makes of it.
struct Outcome<'c> {
    combination: &'c [Typed],
    result: Typed,
}

impl<'a> Binder<'a> {
    pub(super) fn arithmetic(
        &mut self,
        span: Span,
        op: Arithmetic,
        left: &'a rule::Expr,
        right: &'a rule::Expr,
    ) -> Result<Value> {
        let values = [self.value(left)?, self.value(right)?];
        if values.iter().any(Vec::is_empty) {
            return Ok(vec![]);
        }
        self.apply(span, &values, |operands| {
            let (a, b) = (&operands[0], &operands[1]);
            if op == Arithmetic::Subtract
                && let Some(difference) = self.bound.time_between(a, b)
            {
                return Ok(difference);
            }
            let exact_a = arithmetic::beside_decimal(left, op, &b.data_type);
            let exact_b = arithmetic::beside_decimal(right, op, &a.data_type);
            let (a, b) = (exact_a.as_ref().unwrap_or(a), exact_b.as_ref().unwrap_or(b));
            arithmetic::binary(op, a, b)
        })
    }

    pub(super) fn call(
        &mut self,
        span: Span,
        name: &Name,
        written: &'a [rule::Expr],
    ) -> Result<Value> {
        let function = self.function(name)?;
        let arguments = self.values(written)?;
        self.apply(span, &arguments, |arguments| {
            if let [only] = arguments
                && function == abs()
                && let Some(magnitude) = arithmetic::magnitude(only)
            {
                return Ok(magnitude);
            }
            if CHOOSERS.contains(&function.name()) {
                return Ok(choice(&function, digits::in_choice(written, arguments)));
            }
            Ok(function.call(arguments.iter().map(|typed| typed.expr.clone()).collect()))
        })
    }

    pub(super) fn sql(
        &mut self,
        span: Span,
        template: &Template,
        written: &'a [rule::Expr],
    ) -> Result<Value> {
        let operands = self.values(written)?;
        self.apply(span, &operands, |operands| {
            let (template, operands) = digits::in_template(template, written, operands);
            self.fill(&template, &operands)
        })
    }

    fn values(&mut self, exprs: &'a [rule::Expr]) -> Result<Vec<Value>> {
        exprs.iter().map(|expr| self.value(expr)).collect()
    }

    fn function(&self, name: &Name) -> Result<Arc<ScalarUDF>> {
        let functions = self.state.scalar_functions();
        let known = functions.keys().map(String::as_str).sorted();
        let miss = match name::resolve(&name.text, known) {
            Ok(found) => return Ok(Arc::clone(&functions[found])),
            Err(miss) => miss,
        };
        let mut error = miss.diagnostic(format!("there is no scalar function `{name}`"));
        if self.state.aggregate_functions().contains_key(&name.text) {
            error = error.hint("a condition sees one match at a time, so it cannot aggregate");
        }
        self.fail(name.span, error)
    }

    /// `template` with `operands` in its holes.
    fn fill(&self, template: &Template, operands: &[Typed]) -> Result<Expr> {
        if template.is_negation()
            && let Some(opposite) = operands.first().and_then(arithmetic::negation)
        {
            return Ok(opposite);
        }
        let planned = self.plan_template(template, operands)?;
        let filled = substitute(planned, |hole| {
            let operand = operands.get(Template::hole_index(hole)?)?;
            Some(operand.expr.clone())
        })?;
        match with_far_timestamps(filled)? {
            // These compare too, so their sides are fitted as those of `=` are.
            Expr::BinaryExpr(both) if is_distinctness(both.op) => {
                let left = self.bound.typed(*both.left)?;
                let right = self.bound.typed(*both.right)?;
                let fitted = self.bound.comparable(&left, &right);
                let (left, right) = fitted.unwrap_or((left.expr, right.expr));
                Ok(binary_expr(left, both.op, right))
            }
            other => Ok(other),
        }
    }

    /// What DataFusion makes of `template`, if each hole is a column with the type of its operand.
    fn plan_template(&self, template: &Template, operands: &[Typed]) -> Result<Expr> {
        let holes = operands
            .iter()
            .enumerate()
            .map(|(at, typed)| Field::new(Template::hole_name(at), typed.data_type.clone(), true));
        let schema = DFSchema::try_from(Schema::new(holes.collect_vec()))?;
        let tree = ast::ExprWithAlias {
            expr: template.0.as_ref().clone(),
            alias: None,
        };
        let planned = self
            .state
            .create_logical_expr_from_sql_expr(tree, &schema)?;
        value::with_firm_casts(planned, &schema)
    }

    /// `operation` over each combination of the operands' alternatives that has the right types.
    fn apply(
        &self,
        span: Span,
        operands: &[Value],
        operation: impl Fn(&[Typed]) -> Result<Expr>,
    ) -> Result<Value> {
        let attempt = |combination: &[Typed]| self.checked(operation(combination)?);
        let combinations = self.combinations(span, operands)?;
        let mut outcomes = Vec::new();
        let mut errors = Vec::new();
        for combination in &combinations {
            match attempt(combination) {
                Ok(result) => outcomes.push(Outcome {
                    combination,
                    result,
                }),
                Err(error) => errors.push(error),
            }
        }
        let error = match errors.first() {
            Some(error) if outcomes.is_empty() => about_arguments(error),
            _ => return Ok(merged(&outcomes)),
        };
        // What fails even on nulls, which fit any type, is wrong on every graph. It is an error without a schema too.
        let is_about_types =
            operands.iter().any(Vec::is_empty) || attempt(&literals_only(&combinations[0])).is_ok();
        if is_about_types {
            self.clash(span, error, vec![])
        } else {
            self.fail(span, error)
        }
    }

    /// Each way to take one alternative of each operand. An operand without any gives a null.
    fn combinations(&self, span: Span, operands: &[Value]) -> Result<Vec<Vec<Typed>>> {
        let choices = operands.iter().map(|value| {
            if value.is_empty() {
                vec![null()]
            } else {
                value.clone()
            }
        });
        let combinations = choices
            .multi_cartesian_product()
            .take(MOST_COMBINATIONS + 1)
            .collect_vec();
        if combinations.len() > MOST_COMBINATIONS {
            let message = "too many of these properties have different types in different tables";
            let error = Diagnostic::new(message).hint("narrow the variables with labels");
            return self.fail(span, error);
        }
        Ok(combinations)
    }

    /// `expr` with its type, if a rule may use it and its operands fit.
    fn checked(&self, expr: Expr) -> Result<Typed> {
        if matches!(
            expr,
            Expr::AggregateFunction(_)
                | Expr::WindowFunction(_)
                | Expr::Placeholder(_)
                | Expr::Unnest(_)
        ) {
            let message = "a condition sees one match at a time, and has no parameters";
            return Diagnostic::new(message).err();
        }
        for operands in operands_of_one_type(&expr) {
            self.refuse_mixing(&operands)?;
        }
        self.try_coercing(&expr)?;
        self.bound.typed(expr)
    }

    /// DataFusion would cast the text to a number.
    fn refuse_mixing(&self, operands: &[&Expr]) -> Result<()> {
        let mut families = Vec::new();
        for operand in operands {
            families.push(Family::of(&self.bound.type_of(operand)?));
        }
        if families.contains(&Family::Number) && families.contains(&Family::Text) {
            return Diagnostic::new("cannot mix a number with text").err();
        }
        Ok(())
    }

    /// Coercing the operands finds what `type_of` lets through, such as `LIKE` on a number.
    fn try_coercing(&self, expr: &Expr) -> Result<()> {
        let mut fields = Vec::new();
        expr.apply(|part| {
            if let Some(column) = part.try_as_col() {
                fields.push(Arc::clone(&self.bound.columns[&column.name].field));
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        let schema = DFSchema::try_from(Schema::new(fields.into_iter().unique().collect_vec()))?;
        ExprSimplifier::new(SimplifyContext::default()).coerce(expr.clone(), &schema)?;
        Ok(())
    }
}

/// A call of one of the [`CHOOSERS`].
fn choice(function: &Arc<ScalarUDF>, arguments: Vec<Typed>) -> Expr {
    let has_decimal = arguments.iter().any(|typed| typed.data_type.is_decimal());
    let arguments = arguments.into_iter().map(|typed| typed.expr).collect_vec();
    // DataFusion's `nvl` makes floats of decimals.
    if *function == nvl() && has_decimal && arguments.len() == 2 {
        coalesce().call(arguments)
    } else {
        function.call(arguments)
    }
}

fn null() -> Typed {
    Typed::constant(ScalarValue::Null)
}

/// `combination` with a null in place of all that is not a literal.
fn literals_only(combination: &[Typed]) -> Vec<Typed> {
    let literal_or_null = |typed: &Typed| match typed.expr.as_literal() {
        Some(_) => typed.clone(),
        None => null(),
    };
    combination.iter().map(literal_or_null).collect()
}

fn is_distinctness(op: Operator) -> bool {
    matches!(op, Operator::IsDistinctFrom | Operator::IsNotDistinctFrom)
}

/// The groups of operands of `expr` that DataFusion brings to one type.
fn operands_of_one_type(expr: &Expr) -> Vec<Vec<&Expr>> {
    match expr {
        Expr::BinaryExpr(both) if is_distinctness(both.op) => vec![vec![&both.left, &both.right]],
        Expr::ScalarFunction(call) if CHOOSERS.contains(&call.name()) => {
            vec![call.args.iter().collect()]
        }
        Expr::Case(case) => {
            let (mut tests, mut results): (Vec<_>, Vec<_>) = case
                .when_then_expr
                .iter()
                .map(|(when, then)| (when.as_ref(), then.as_ref()))
                .unzip();
            tests.extend(case.expr.as_deref());
            results.extend(case.else_expr.as_deref());
            vec![tests, results]
        }
        _ => vec![],
    }
}

/// What a function says of its arguments. DataFusion buries it in a list of signatures.
fn about_arguments(error: &DataFusionError) -> Diagnostic {
    let diagnostic = Diagnostic::of(error);
    let mut message = diagnostic.message();
    if let Some((_, after_prefix)) = message.split_once("planning: ") {
        message = after_prefix;
    }
    let before_signatures = message
        .split_once(". No function matches")
        .map_or(message, |(before, _)| before);
    let first_line = before_signatures.lines().next().unwrap_or(message);
    Diagnostic::new(first_line).hint("check the arguments and their types; `CAST` converts")
}

/// The value that is, in each row, the result of the combination that applies there.
fn merged(outcomes: &[Outcome]) -> Value {
    let results = outcomes.iter().map(|outcome| {
        let mut result = outcome.result.clone();
        if outcomes.len() > 1 {
            result.expr = choose([(applies(outcome, outcomes), result.expr)], None);
        }
        (result.data_type.clone(), result)
    });
    let alternatives = by_family(results).into_iter().filter_map(|family| {
        let data_type = family.data_type;
        let results = family.items.into_iter();
        let converted = results.map(|result| result.converted_to(&data_type));
        let expr = first_present(converted.collect())?;
        Some(Typed { expr, data_type })
    });
    alternatives.collect()
}

/// True in the rows for which the combination of `outcome` is the one to use among `outcomes`.
///
/// That is where its alternatives are present. The first usable alternative of an operand also stands for an absent
/// value, so it applies wherever the others do not.
fn applies(outcome: &Outcome, outcomes: &[Outcome]) -> Expr {
    let operands = outcome.combination.iter().enumerate();
    all(operands.map(|(at, chosen)| {
        let usable = outcomes.iter().map(|other| &other.combination[at].expr);
        let mut usable = usable.unique();
        if usable.next() == Some(&chosen.expr) {
            all(usable.map(|other| other.clone().is_null()))
        } else {
            chosen.expr.clone().is_not_null()
        }
    }))
}
