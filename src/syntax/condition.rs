//! Parses conditions.
//!
//! What SQL lacks (`v.property` with any word, a bare variable, `EXISTS { ... }`) is lifted out of the tokens and
//! leaves a numbered hole. sqlparser parses the rest, and its tree is converted with the holes filled again.

use datafusion::sql::sqlparser::ast;
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::parser::{Parser, ParserError};
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};

use super::convert::{self, HOLE, IN_LIST, Lifted, NOT_IN_LIST, TEXT_TESTS, too_deep};
use super::cursor::Cursor;
use super::scope::Scope;
use super::{constraint, distinct, lift, limits, pattern, types};
use crate::common::diagnostic::{Diagnostic, Result, Span};
use crate::rule::{Expr, Template};

pub(super) fn expression(cursor: &mut Cursor, scope: &mut Scope) -> Result<Expr> {
    let mut sql = Collected::default();
    while !sql.ends(cursor) && !sql.ends_before_clause(cursor) {
        if sql.lift_operator(cursor)? {
            continue;
        }
        let start = cursor.span();
        let context = lift::Context {
            previous: sql.tokens.last().map(|(token, _)| token),
            in_struct: sql.open.last() == Some(&Bracket::Struct),
        };
        match lift::operand(cursor, scope, &context)? {
            Some(operand) => sql.add_hole(operand, start.to(cursor.last_span())),
            None => sql.add_next(cursor),
        }
    }
    let span = match sql.tokens.first() {
        Some((_, first)) => first.to(cursor.last_span()),
        None => cursor.span(),
    };
    let tree = parse_tokens(cursor, sql.tokens)?;
    convert::from_sql(tree, scope, sql.lifted, span)
}

/// A plain SQL expression, up to the next comma, `AS` or closing parenthesis.
pub(super) fn sql_expression(cursor: &mut Cursor) -> Result<ast::Expr> {
    let mut sql = Collected::default();
    while !sql.ends(cursor) {
        sql.add_next(cursor);
    }
    parse_tokens(cursor, sql.tokens)
}

#[derive(PartialEq)]
enum Bracket {
    Plain,
    Struct,
    /// `POSITION(a IN b)`, in which `IN` is no operator.
    Position,
}

/// The tokens for sqlparser so far.
#[derive(Default)]
struct Collected {
    tokens: Vec<(Token, Span)>,
    lifted: Vec<Lifted>,
    open: Vec<Bracket>,
}

impl Collected {
    /// Whether the next token is past the expression.
    fn ends(&self, cursor: &Cursor) -> bool {
        let is_outermost = self.open.is_empty();
        match cursor.peek() {
            Token::EOF => true,
            Token::RParen | Token::RBracket | Token::RBrace | Token::Comma => is_outermost,
            Token::Word(_) if *cursor.peek_at(1) != Token::Period => {
                cursor.sees("REQUIRE")
                    || cursor.sees("COLUMNS") && *cursor.peek_at(1) == Token::LParen
                    || is_outermost && (cursor.sees("AS") || cursor.sees("CREATE RULE"))
            }
            _ => false,
        }
    }

    /// Whether a clause of a rule comes next. Most of those words may be names where an operand is due.
    fn ends_before_clause(&self, cursor: &Cursor) -> bool {
        let ends_anywhere = cursor.sees("WHERE") || constraint::sees_uniqueness(cursor);
        let follows_period = matches!(self.tokens.last(), Some((Token::Period, _)));
        self.open.is_empty()
            && !follows_period
            && (ends_anywhere || self.ends_in_operand() && pattern::sees_clause(cursor))
    }

    fn ends_in_operand(&self) -> bool {
        match &self.tokens[..] {
            [
                ..,
                (Token::Period | Token::DoubleColon, _),
                (Token::Word(_), _),
            ] => true,
            [.., (Token::Word(word), _)] => {
                word.quote_style.is_some() || LAST_WORDS.contains(&word.keyword)
            }
            [.., (last, _)] => matches!(
                last,
                Token::RParen
                    | Token::RBracket
                    | Token::RBrace
                    | Token::Number(..)
                    | Token::SingleQuotedString(_)
            ),
            [] => false,
        }
    }

    fn add_next(&mut self, cursor: &mut Cursor) {
        let follows_position = matches!(
            self.tokens.last(),
            Some((Token::Word(word), _)) if word.keyword == Keyword::POSITION
        );
        match cursor.peek() {
            Token::LParen if follows_position => self.open.push(Bracket::Position),
            Token::LParen | Token::LBracket => self.open.push(Bracket::Plain),
            Token::LBrace => self.open.push(Bracket::Struct),
            Token::RParen | Token::RBracket | Token::RBrace => drop(self.open.pop()),
            _ => {}
        }
        self.tokens.push(cursor.advance());
    }

    fn add_hole(&mut self, item: Lifted, span: Span) {
        let hole = Token::make_word(&self.lifted.len().to_string(), Some(HOLE));
        self.lifted.push(item);
        self.tokens.push((hole, span));
    }

    /// Reads an operator that SQL lacks, if one comes next, and says whether it did.
    fn lift_operator(&mut self, cursor: &mut Cursor) -> Result<bool> {
        if !self.ends_in_operand() {
            return Ok(false);
        }
        let start = cursor.span();
        for (words, is_negated) in [("IS", false), ("IS NOT", true)] {
            let length = words.split(' ').count();
            let names_type =
                *cursor.peek_at(length) == Token::DoubleColon || cursor.sees_at(length, "TYPED");
            if cursor.sees(words) && names_type {
                cursor.skip(length + 1);
                let test = Lifted::Type(types::test(cursor)?);
                self.add_test(test, is_negated, start.to(cursor.last_span()));
                return Ok(true);
            }
        }
        for (words, operator) in [("IN", IN_LIST), ("NOT IN", NOT_IN_LIST)] {
            let length = words.split(' ').count();
            if !cursor.sees(words) || self.open.last() == Some(&Bracket::Position) {
                continue;
            }
            if *cursor.peek_at(length) != Token::LParen {
                cursor.skip(length);
                self.add_operator(operator, start.to(cursor.last_span()));
                return Ok(true);
            }
            if lift::sees_subquery(cursor, length) {
                cursor.skip(length);
                let table = Lifted::Table(lift::subquery(cursor)?);
                self.add_test(table, operator == NOT_IN_LIST, start.to(cursor.last_span()));
                return Ok(true);
            }
        }
        let mut text_tests = TEXT_TESTS.into_iter().map(|(words, _)| words);
        if cursor.sees("NOT") && text_tests.any(|words| cursor.sees_at(1, words)) {
            let error = cursor.error_at(start, "`NOT` goes before the whole test");
            return error.hint("write `NOT a.name CONTAINS 'x'`").err();
        }
        let operator = if [cursor.peek(), cursor.peek_at(1)] == [&Token::Eq, &Token::Tilde] {
            cursor.skip(2);
            Some(Template::FULL_MATCH)
        } else {
            let mut operators = TEXT_TESTS.into_iter().map(|(words, _)| words);
            operators.find(|words| cursor.eat_words(words))
        };
        if let Some(operator) = operator {
            self.add_operator(operator, start.to(cursor.last_span()));
        }
        Ok(operator.is_some())
    }

    /// It binds less than a comparison, and more than `NOT`.
    fn add_operator(&mut self, name: &str, span: Span) {
        self.tokens
            .push((Token::CustomBinaryOperator(name.into()), span));
    }

    /// A test of the value before it, as `[NOT] IN (hole)`.
    fn add_test(&mut self, test: Lifted, is_negated: bool, span: Span) {
        if is_negated {
            self.tokens.push((Token::make_keyword("NOT"), span));
        }
        self.tokens.push((Token::make_keyword("IN"), span));
        self.tokens.push((Token::LParen, span));
        self.add_hole(test, span);
        self.tokens.push((Token::RParen, span));
    }
}

/// The keywords with which an operand can end.
const LAST_WORDS: [Keyword; 15] = [
    Keyword::UNKNOWN,
    Keyword::WEEK,
    Keyword::NULL,
    Keyword::TRUE,
    Keyword::FALSE,
    Keyword::END,
    Keyword::CURRENT_DATE,
    Keyword::CURRENT_TIME,
    Keyword::CURRENT_TIMESTAMP,
    Keyword::YEAR,
    Keyword::MONTH,
    Keyword::DAY,
    Keyword::HOUR,
    Keyword::MINUTE,
    Keyword::SECOND,
];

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
