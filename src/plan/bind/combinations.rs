//! Applies an operation to values that have alternatives.
//!
//! The operation is tried on each *combination*: one alternative of each operand. Those that have the right types
//! make up the result. So `x.code + 1` adds to the codes that are numbers, and is absent where the code is text.

use datafusion::common::ScalarValue;
use datafusion::error::DataFusionError;
use datafusion::logical_expr::Expr;
use itertools::Itertools;

use super::Binder;
use super::digits::Roles;
use crate::common::diagnostic::{Diagnostic, Result, Span};
use crate::common::expression::{all, choose};
use crate::plan::decimals;
use crate::plan::typed::{Typed, Value, by_family, first_present};

/// More combinations of alternatives than this in one call are refused.
const MOST_COMBINATIONS: usize = 64;

/// A combination that has the right types, and what the operation makes of it.
struct Outcome<'c> {
    combination: &'c [Typed],
    result: Typed,
}

impl Binder<'_> {
    /// `operation` over each combination of the operands' alternatives that has the right types.
    pub(super) fn apply(
        &self,
        span: Span,
        operands: &[Value],
        roles: &Roles,
        operation: impl Fn(&[Typed]) -> Result<Expr>,
    ) -> Result<Value> {
        let attempt = |combination: &[Typed]| self.keeping_digits(combination, roles, &operation);
        let combinations = self.combinations(span, operands)?;
        let mut outcomes = Vec::new();
        let mut errors = Vec::new();
        for combination in &combinations {
            match attempt(combination) {
                Ok(result) if is_part_of_no_date(&result.expr) => return Ok(vec![]),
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

    /// `operation` on one combination: on its exact readings beside a decimal, and otherwise on both.
    fn keeping_digits(
        &self,
        combination: &[Typed],
        roles: &Roles,
        operation: impl Fn(&[Typed]) -> Result<Expr>,
    ) -> Result<Typed> {
        let operands = roles.with_compared_readings(combination);
        let plain = self.checked(operation(&operands)?)?;
        let exact_operands = roles.with_exact_readings(&operands);
        let exact = exact_operands.and_then(|exact| self.checked(operation(&exact).ok()?).ok());
        let passed_on = roles.passed_on(&operands);
        let meets_a_decimal = decimals::has_decimal(&passed_on) || plain.data_type.is_decimal();
        Ok(match exact {
            Some(exact) if meets_a_decimal => Typed {
                // A cast to a decimal says that a decimal is meant.
                stands_for_float: decimals::has_decimal(&passed_on),
                ..exact
            },
            Some(exact) if plain.data_type.is_floating() && exact.data_type.is_decimal() => {
                plain.with_exact(Some(exact))
            }
            _ => Typed {
                stands_for_float: passed_on.iter().any(|operand| operand.stands_for_float),
                ..plain
            },
        })
    }

    /// Each way to take one alternative of each operand. An operand without any gives a null.
    pub(super) fn combinations(&self, span: Span, operands: &[Value]) -> Result<Vec<Vec<Typed>>> {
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
}

/// DataFusion accepts `date_part` of a null without a type, and then fails to work it out.
fn is_part_of_no_date(expr: &Expr) -> bool {
    matches!(expr, Expr::ScalarFunction(call) if call.name() == "date_part"
        && call.args.last().and_then(Expr::as_literal) == Some(&ScalarValue::Null))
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

/// What a function says of its arguments. DataFusion buries it in a list of signatures.
pub(super) fn about_arguments(error: &DataFusionError) -> Diagnostic {
    let diagnostic = Diagnostic::of(error);
    let mut message = diagnostic.message();
    if let Some((_, after_prefix)) = message.split_once("planning: ") {
        message = after_prefix;
    }
    let before_signatures = message
        .split_once(". No function matches")
        .map_or(message, |(before, _)| before);
    let first_line = before_signatures.lines().next().unwrap_or(message);
    let shortened = diagnostic.clone().with_message(first_line);
    shortened.or_hint("check the arguments and their types; `CAST` converts")
}

/// The value that is, in each row, the result of the combination that applies there.
fn merged(outcomes: &[Outcome]) -> Value {
    if let [only] = outcomes
        && only.result.data_type.is_numeric()
    {
        return vec![only.result.clone()];
    }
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
        Some(Typed::new(expr, data_type))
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
