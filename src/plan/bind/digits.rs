//! Keeps the digits of a constant that meets a decimal in a call, a `CASE` or `IS DISTINCT FROM`.
//!
//! A number with a point is read as a float, which holds only 15 digits for sure. As a float,
//! `1234567890123456.02` would not be distinct from a decimal that ends in `.01`.

use datafusion::arrow::datatypes::DataType;
use datafusion::sql::sqlparser::ast;

use crate::plan::compare::written_beside;
use crate::plan::typed::Typed;
use crate::rule::{self, Kind, Template};

/// How many digits every float of 64 bits keeps.
const FLOAT_DIGITS: usize = 15;

/// Why some values are brought to one type.
#[derive(Clone, Copy)]
enum Use {
    /// They are compared. A float among them would round the decimals too.
    Compared,
    /// One of them is the result. DataFusion makes a decimal of a float among them.
    Chosen,
}

/// What a value is, as far as its digits go.
enum Member {
    Number(String),
    Other(DataType),
}

impl Member {
    fn of(written: &rule::Expr, value: &Typed) -> Self {
        match &written.kind {
            Kind::Number(digits) => Self::Number(digits.clone()),
            _ => Self::Other(value.data_type.clone()),
        }
    }
}

/// For each of `members`, the decimal constant that should take its place.
fn exact_constants(members: &[Member], usage: Use) -> Vec<Option<Typed>> {
    let mut types = members.iter().filter_map(|member| match member {
        Member::Other(data_type) => Some(data_type),
        Member::Number(_) => None,
    });
    let has_float = types.clone().any(DataType::is_floating);
    let decimal = types.find(|data_type| data_type.is_decimal() && !has_float);
    let exact = |member: &Member| {
        let Member::Number(digits) = member else {
            return None;
        };
        let fits_a_float = digits.bytes().filter(u8::is_ascii_digit).count() <= FLOAT_DIGITS;
        match usage {
            Use::Chosen if fits_a_float => None,
            Use::Chosen | Use::Compared => written_beside(digits, decimal?),
        }
    };
    members.iter().map(exact).collect()
}

/// The `arguments` of a function that returns one of them. `written` is how the rule has them.
pub(super) fn in_choice(written: &[rule::Expr], arguments: &[Typed]) -> Vec<Typed> {
    let members = written.iter().zip(arguments);
    let members: Vec<Member> = members
        .map(|(expr, value)| Member::of(expr, value))
        .collect();
    let constants = exact_constants(&members, Use::Chosen).into_iter();
    constants
        .zip(arguments)
        .map(|(exact, argument)| exact.unwrap_or_else(|| argument.clone()))
        .collect()
}

/// `template` and its `operands`, with a new hole and operand for each constant that must keep its digits.
pub(super) fn in_template(
    template: &Template,
    written: &[rule::Expr],
    operands: &[Typed],
) -> (Template, Vec<Typed>) {
    let member = |part: &ast::Expr| {
        if let Some(at) = Template::as_hole(part) {
            return Member::of(&written[at], &operands[at]);
        }
        match part {
            ast::Expr::Value(ast::ValueWithSpan {
                value: ast::Value::Number(digits, _),
                ..
            }) => Member::Number(digits.replace('_', "")),
            _ => Member::Other(DataType::Null),
        }
    };
    let (mut template, mut all_operands) = (template.clone(), operands.to_vec());
    for (usage, parts) in parts_of_one_type(&mut template.0) {
        let members: Vec<Member> = parts.iter().map(|part| member(part)).collect();
        for (part, exact) in parts.into_iter().zip(exact_constants(&members, usage)) {
            if let Some(exact) = exact {
                *part = Template::hole(all_operands.len());
                all_operands.push(exact);
            }
        }
    }
    (template, all_operands)
}

fn parts_of_one_type(tree: &mut ast::Expr) -> Vec<(Use, Vec<&mut ast::Expr>)> {
    match tree {
        ast::Expr::IsDistinctFrom(left, right) | ast::Expr::IsNotDistinctFrom(left, right) => {
            vec![(Use::Compared, vec![left, right])]
        }
        ast::Expr::Case {
            operand,
            conditions,
            else_result,
            ..
        } => {
            let (mut tests, mut results): (Vec<_>, Vec<_>) = conditions
                .iter_mut()
                .map(|case| (&mut case.condition, &mut case.result))
                .unzip();
            tests.extend(operand.as_deref_mut());
            results.extend(else_result.as_deref_mut());
            vec![(Use::Compared, tests), (Use::Chosen, results)]
        }
        ast::Expr::Array(list) => vec![(Use::Chosen, list.elem.iter_mut().collect())],
        _ => vec![],
    }
}
