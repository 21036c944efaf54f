//! Parses the lengths of a path: GQL's `->{1,3}` and Cypher's `-[*1..3]->`.

use datafusion::sql::sqlparser::tokenizer::Token;

use super::cursor::Cursor;
use super::limits;
use crate::common::diagnostic::{Result, Span};
use crate::rule::Lengths;

/// `+`, `*`, `?`, `{n}`, `{m,n}`, `{m,}` or `{,n}`, if one comes next.
pub(super) fn after_edge(cursor: &mut Cursor) -> Result<Option<(Lengths, Span)>> {
    let start = cursor.span();
    let (least, most) = if cursor.eat(&Token::Plus) {
        (1, None)
    } else if cursor.eat(&Token::Mul) {
        (0, None)
    } else if cursor.peek().to_string() == "?" {
        cursor.skip(1);
        (0, Some(1))
    } else if cursor.eat(&Token::LBrace) {
        let first = number(cursor)?;
        let bounds = match (first, cursor.eat(&Token::Comma)) {
            (first, true) => (first.unwrap_or(0), number(cursor)?),
            (Some(only), false) => (only, Some(only)),
            (None, false) => return cursor.expected("lengths such as `{1,3}`"),
        };
        cursor.expect(&Token::RBrace)?;
        bounds
    } else {
        return Ok(None);
    };
    checked(cursor, Lengths { least, most }, start).map(Some)
}

/// `*`, `*n`, `*m..n`, `*m..` or `*..n`, if one comes next. Without a least length it is 1.
pub(super) fn in_brackets(cursor: &mut Cursor) -> Result<Option<(Lengths, Span)>> {
    let start = cursor.span();
    if !cursor.eat(&Token::Mul) {
        return Ok(None);
    }
    // The tokenizer reads `1..3` as the numbers `1.` and `.3`.
    let mut range = String::new();
    while matches!(
        cursor.peek(),
        Token::Number(..) | Token::Period | Token::Placeholder(_)
    ) {
        range += &cursor.advance().0.to_string();
    }
    let span = start.to(cursor.last_span());
    let bound = |digits: &str| match digits {
        "" => Ok(None),
        _ => parse(cursor, digits, span).map(Some),
    };
    let (least, most) = match range.split_once("..") {
        Some((least, most)) => (bound(least)?, bound(most)?),
        None => (bound(&range)?, bound(&range)?),
    };
    let least = least.unwrap_or(1);
    checked(cursor, Lengths { least, most }, start).map(Some)
}

fn number(cursor: &mut Cursor) -> Result<Option<u32>> {
    let (Token::Number(digits, _) | Token::Placeholder(digits)) = cursor.peek().clone() else {
        return Ok(None);
    };
    let (_, span) = cursor.advance();
    parse(cursor, &digits, span).map(Some)
}

fn parse(cursor: &Cursor, digits: &str, span: Span) -> Result<u32> {
    digits.parse().or_else(|_| {
        cursor
            .error_at(span, format!("`{digits}` is no length of a path"))
            .hint("write whole numbers, as in `->{1,3}` or `-[*1..3]->`; `->+` has no upper bound")
            .err()
    })
}

fn checked(cursor: &Cursor, lengths: Lengths, start: Span) -> Result<(Lengths, Span)> {
    let span = start.to(cursor.last_span());
    if lengths.most.is_some_and(|most| most < lengths.least) {
        let error = cursor.error_at(span, "the least length is above the greatest");
        return error.hint("write the smaller number first").err();
    }
    if lengths.least > limits::LEAST_LENGTH {
        let limit = limits::LEAST_LENGTH;
        let message = format!("the least length of a path is above the limit of {limit}");
        return cursor.error_at(span, message).hint("lower it").err();
    }
    Ok((lengths, span))
}
