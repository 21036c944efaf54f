//! Parses conditions.
//!
//! What SQL lacks (`v.property` with any word, a bare variable, `EXISTS { ... }`) is lifted out of the tokens and
//! leaves a numbered hole. sqlparser parses the rest, and its tree is converted with the holes filled again.

use datafusion::sql::sqlparser::ast;
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::{Parser, ParserError};
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};

use super::convert::{self, HOLE, Lifted, too_deep};
use super::cursor::Cursor;
use super::pattern::{self, Scope};
use super::{distinct, limits};
use crate::common::diagnostic::{Diagnostic, Result, Span};
use crate::common::name;
use crate::rule::{Expr, Kind};

pub(super) fn expression(cursor: &mut Cursor, scope: &mut Scope) -> Result<Expr> {
    let mut tokens: Vec<(Token, Span)> = Vec::new();
    let mut lifted = Vec::new();
    let mut depth = 0;
    while !ends_expression(cursor, &mut depth) {
        let start = cursor.span();
        let previous = tokens.last().map(|(token, _)| token);
        let token = match lift(cursor, scope, previous)? {
            Some(item) => {
                let hole = Token::make_word(&lifted.len().to_string(), Some(HOLE));
                lifted.push(item);
                hole
            }
            None => cursor.advance().0,
        };
        tokens.push((token, start.to(cursor.last_span())));
    }
    let span = match tokens.first() {
        Some((_, first)) => first.to(cursor.last_span()),
        None => cursor.span(),
    };
    let tree = parse_tokens(cursor, tokens)?;
    convert::from_sql(tree, scope, lifted, span)
}

/// A plain SQL expression, up to the next comma, `AS` or closing parenthesis.
pub(super) fn sql_expression(cursor: &mut Cursor) -> Result<ast::Expr> {
    let (mut tokens, mut depth) = (Vec::new(), 0);
    while !ends_expression(cursor, &mut depth) {
        tokens.push(cursor.advance());
    }
    parse_tokens(cursor, tokens)
}

/// Whether the next token is past the expression. Follows its brackets in `depth`.
fn ends_expression(cursor: &Cursor, depth: &mut usize) -> bool {
    match cursor.peek() {
        Token::EOF => return true,
        Token::LParen | Token::LBracket | Token::LBrace => *depth += 1,
        Token::RParen | Token::RBracket | Token::RBrace | Token::Comma if *depth == 0 => {
            return true;
        }
        Token::RParen | Token::RBracket | Token::RBrace => *depth -= 1,
        Token::Word(_) if *cursor.peek_at(1) != Token::Period => {
            return cursor.sees("REQUIRE")
                || cursor.sees("COLUMNS") && *cursor.peek_at(1) == Token::LParen
                || *depth == 0 && (cursor.sees("AS") || cursor.sees("CREATE RULE"));
        }
        _ => {}
    }
    false
}

/// Reads what SQL lacks, if that comes next.
fn lift(
    cursor: &mut Cursor,
    scope: &mut Scope,
    previous: Option<&Token>,
) -> Result<Option<Lifted>> {
    let names_a_field_or_type = match previous {
        Some(Token::Period | Token::DoubleColon) => true,
        Some(Token::Word(word)) => word.value.eq_ignore_ascii_case("AS"),
        _ => false,
    };
    if names_a_field_or_type || !matches!(cursor.peek(), Token::Word(_)) {
        return Ok(None);
    }
    let start = cursor.span();
    let kind = match cursor.peek_at(1) {
        Token::LBrace if cursor.sees("EXISTS") => {
            cursor.skip(1);
            Kind::Exists(Box::new(pattern::subquery(cursor, scope)?))
        }
        _ if cursor.sees("SELECT") || cursor.sees("EXISTS") => {
            return cursor
                .error_at(start, "a condition cannot hold an SQL subquery")
                .hint("write a pattern in braces: `EXISTS { (a)-[:label]->(b) }`")
                .err();
        }
        Token::Period => {
            let var = scope.require(&cursor.name("a variable")?)?;
            cursor.skip(1);
            Kind::Property(var, cursor.name("a property")?)
        }
        _ if sees_lone_variable(cursor, scope, previous) => {
            let var = scope.require(&cursor.name("a variable")?)?;
            return Ok(Some(Lifted::Variable(var)));
        }
        _ => return Ok(None),
    };
    let span = start.to(cursor.last_span());
    Ok(Some(Lifted::Value(Expr { kind, span })))
}

/// A variable stands alone only beside `=` or `<>`. Elsewhere the word may be SQL's, as in `DATE '...'`.
fn sees_lone_variable(cursor: &Cursor, scope: &Scope, previous: Option<&Token>) -> bool {
    let Token::Word(word) = cursor.peek() else {
        return false;
    };
    let next = cursor.peek_at(1);
    let compares = |token: &Token| matches!(token, Token::Eq | Token::Neq | Token::DoubleEq);
    let is_compared = compares(next) || previous.is_some_and(compares);
    let starts_call_or_constant = matches!(next, Token::LParen | Token::SingleQuotedString(_));
    let is_name = word.quote_style.is_some() || !name::is_reserved(&word.value);
    is_compared && !starts_call_or_constant && is_name && scope.find(&word.value).is_some()
}

fn parse_tokens(cursor: &Cursor, tokens: Vec<(Token, Span)>) -> Result<ast::Expr> {
    if tokens.is_empty() {
        return cursor.expected("an expression");
    }
    let tokens = distinct::as_operators(tokens);
    let spans: Vec<Span> = tokens.iter().map(|(_, span)| *span).collect();
    let located = tokens
        .into_iter()
        .map(|(token, span)| TokenWithSpan::new(token, convert::to_sql_span(span)))
        .collect();
    let mut parser = Parser::new(&GenericDialect)
        .with_recursion_limit(4 * limits::OPERATORS)
        .with_tokens_with_locations(located);
    parse_to_the_end(&mut parser).map_err(|error| explain(cursor, &spans, &error).into())
}

fn parse_to_the_end(parser: &mut Parser) -> Result<ast::Expr, ParserError> {
    let tree = parser.parse_expr()?;
    let next = parser.peek_token();
    if next.token != Token::EOF {
        return parser.expected("an operator or the end of the expression", next);
    }
    Ok(distinct::restored(tree))
}

/// Rewords an error of sqlparser's, which may name a hole, with what the script says in that place.
fn explain(cursor: &Cursor, token_spans: &[Span], error: &ParserError) -> Diagnostic {
    let (ParserError::ParserError(message) | ParserError::TokenizerError(message)) = error else {
        return too_deep().at(cursor.source, token_spans[0]);
    };
    let (message, place) = super::split_location(message);
    let token = place.and_then(|(_, column)| {
        let mut spans = token_spans.iter().copied();
        spans.find(|span| span.start + 1 == column)
    });
    let found = match token {
        Some(span) => format!("`{:.40}`", &cursor.source.text[span.start..span.end]),
        None => "the end of the expression".into(),
    };
    let wanted = message
        .strip_prefix("Expected: ")
        .and_then(|rest| rest.split(", found").next());
    let error = match wanted {
        Some(wanted) => Diagnostic::new(format!("expected {wanted}, found {found}"))
            .hint(format!("expected {wanted}")),
        None => Diagnostic::new(message).hint("this is not a valid SQL expression"),
    };
    error.at(cursor.source, token.unwrap_or(cursor.span()))
}
