//! Gives `IS [NOT] DISTINCT FROM` its place among the operators.
//!
//! sqlparser takes all that follows for its right side, so `a IS DISTINCT FROM b AND c` would compare `a` with
//! `b AND c`. It is shown a custom operator instead, which binds less than a comparison and more than `NOT`.

use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{BinaryOperator, Expr, Value, visit_expressions_mut};
use datafusion::sql::sqlparser::keywords::Keyword::{self, DISTINCT, FROM, IS, NOT};
use datafusion::sql::sqlparser::tokenizer::Token;

use crate::common::diagnostic::Span;

const DIFFERS: &str = "IS DISTINCT FROM";
const AGREES: &str = "IS NOT DISTINCT FROM";

pub(super) fn as_operators(tokens: Vec<(Token, Span)>) -> Vec<(Token, Span)> {
    let mut done: Vec<(Token, Span)> = Vec::with_capacity(tokens.len());
    for (token, span) in tokens {
        done.push((token, span));
        for (words, name) in [
            (&[IS, DISTINCT, FROM][..], DIFFERS),
            (&[IS, NOT, DISTINCT, FROM], AGREES),
        ] {
            let start = done.len().saturating_sub(words.len());
            if done[start..].iter().map(keyword).eq(words.iter().copied()) {
                let operator = (
                    Token::CustomBinaryOperator(name.into()),
                    done[start].1.to(span),
                );
                done.splice(start.., [operator]);
            }
        }
    }
    done
}

fn keyword((token, _): &(Token, Span)) -> Keyword {
    if let Token::Word(word) = token {
        word.keyword
    } else {
        Keyword::NoKeyword
    }
}

/// Undoes [`as_operators`].
pub(super) fn restored(mut tree: Expr) -> Expr {
    let _ = visit_expressions_mut(&mut tree, |node| {
        if let Expr::BinaryOp {
            left,
            op: BinaryOperator::Custom(name),
            right,
        } = node
            && [DIFFERS, AGREES].contains(&name.as_str())
        {
            let [left, right] = [left, right]
                .map(|side| std::mem::replace(side, Box::new(Expr::value(Value::Null))));
            *node = if name == DIFFERS {
                Expr::IsDistinctFrom(left, right)
            } else {
                Expr::IsNotDistinctFrom(left, right)
            };
        }
        ControlFlow::<()>::Continue(())
    });
    tree
}
