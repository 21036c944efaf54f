//! What kept a search from an answer, in words.

use itertools::Itertools;

use crate::reason::effort::Effort;
use crate::reason::logic::{Compiled, Function};
use crate::reason::theory::{Context, Theory};
use crate::rule::{Kind, Rule};

/// How many rules or functions a reason names.
const MOST_NAMED: usize = 4;

/// For a search that met the limits of its `effort`.
pub(super) fn unfinished(theory: &Theory, effort: &Effort) -> String {
    let Effort {
        depth, elements, ..
    } = effort;
    let cycle = theory.cycle().map(|cycle| format!("; {cycle}"));
    format!(
        "the chase did not end within its budget of depth {depth} and {elements} new elements, and no finite model \
         closes{}",
        cycle.unwrap_or_default()
    )
}

/// For a proposal that no real values fit. `is_exact` says that the solver followed all the arithmetic of the `rules`.
pub(super) fn no_values(context: Context, rules: &[&Compiled], is_exact: bool) -> String {
    let functions = rules.iter().flat_map(|rule| {
        let functions = rule.functions.iter();
        functions.map(move |function| describe_function(context, *function, &rule.rule))
    });
    let functions = functions.unique().take(MOST_NAMED).join(", ");
    let names = rules.iter().map(|rule| rule.rule.name());
    let names = names.take(MOST_NAMED).join("`, `");
    let little_known = if !functions.is_empty() {
        functions
    } else if is_exact {
        format!("the precision of numbers and dates in `{names}`")
    } else {
        format!("arithmetic in `{names}` that is no difference of two values")
    };
    format!(
        "no contradiction follows from what is known of {little_known}, but no values were found that fit"
    )
}

fn describe_function(context: Context, function: Function, rule: &Rule) -> String {
    let rule = rule.name();
    match &context.vocabulary.functions[function.index].kind {
        Kind::Call(name, _) if context.functions.is_known(&name.text) => {
            format!("`{name}` in rule `{rule}`")
        }
        Kind::Call(name, _) => format!("the unknown function `{name}` in rule `{rule}`"),
        Kind::Number(digits) => {
            format!("the long constant `{digits}` in rule `{rule}`")
        }
        Kind::Null
        | Kind::Bool(_)
        | Kind::Text(_)
        | Kind::Property(..)
        | Kind::Same(..)
        | Kind::Exists(_)
        | Kind::Aggregate(_)
        | Kind::Lookup(..)
        | Kind::Not(_)
        | Kind::And(_)
        | Kind::Or(_)
        | Kind::Compare(..)
        | Kind::IsNull(_)
        | Kind::In(..)
        | Kind::Arithmetic(..)
        | Kind::Sql(..) => format!("the SQL in rule `{rule}`"),
    }
}
