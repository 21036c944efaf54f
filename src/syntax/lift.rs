//! Reads the parts of a condition that SQL lacks, each as a whole.

use datafusion::sql::sqlparser::tokenizer::Token;

use super::condition::expression;
use super::convert::Lifted;
use super::cursor::Cursor;
use super::scope::Scope;
use super::{cypher, labels, pattern};
use crate::common::diagnostic::{Result, Span};
use crate::common::name::{self, Name};
use crate::rule::{Aggregate, Expr, Kind, Lookup, Quantifier, Subquery};

/// The table functions that run rules. A rule that called one could call itself.
const RUN_RULES: [&str; 4] = ["violations", "matches", "check_graph", "suspects"];

/// What stands around the cursor in its expression.
pub(super) struct Context<'t> {
    pub previous: Option<&'t Token>,
    /// Inside SQL's own braces, a word before a colon names a field.
    pub in_struct: bool,
}

/// Reads an operand that SQL lacks, if one comes next.
pub(super) fn operand(
    cursor: &mut Cursor,
    scope: &mut Scope,
    context: &Context,
) -> Result<Option<Lifted>> {
    let names_a_field_or_type = match context.previous {
        Some(Token::Period | Token::DoubleColon) => true,
        Some(Token::Word(word)) => word.value.eq_ignore_ascii_case("AS"),
        _ => false,
    };
    if names_a_field_or_type {
        return Ok(None);
    }
    cypher::refuse_operand(cursor, scope)?;
    let start = cursor.span();
    let kind = match cursor.peek() {
        Token::Placeholder(_) => parameter(cursor).map(|name| lookup(Lookup::Parameter(name))),
        Token::LParen if sees_subquery(cursor, 0) => {
            Some(lookup(Lookup::Scalar(subquery(cursor)?)))
        }
        Token::LParen if sees_pattern(cursor, scope, 0) => {
            Some(Kind::Exists(Box::new(pattern::bare(cursor, scope)?)))
        }
        Token::Word(_) => after_word(cursor, scope, context)?,
        _ => None,
    };
    if let Some(kind) = kind {
        let span = start.to(cursor.last_span());
        return Ok(Some(Lifted::Value(Expr { kind, span })));
    }
    if sees_lone_variable(cursor, scope, context.previous) {
        let var = scope.require(&cursor.name("a variable")?)?;
        return Ok(Some(Lifted::Variable(var)));
    }
    Ok(None)
}

fn lookup(lookup: Lookup) -> Kind {
    Kind::Lookup(lookup, vec![])
}

fn after_word(cursor: &mut Cursor, scope: &mut Scope, context: &Context) -> Result<Option<Kind>> {
    let word = word_at(cursor, 0).unwrap_or_default().to_string();
    let is_variable = scope.find(&word).is_some();
    Ok(Some(match cursor.peek_at(1) {
        Token::LBrace
            if ["EXISTS", "COUNT", "VALUE"]
                .iter()
                .any(|one| cursor.sees(one)) =>
        {
            braces(cursor, scope)?
        }
        Token::LParen => return call(cursor, scope),
        _ if cursor.sees("SELECT") || cursor.sees("EXISTS") => {
            return cursor
                .error_at(cursor.span(), format!("`{word}` cannot stand here"))
                .hint("write `EXISTS { (a)-[:label]->(b) }`, or put a subquery in parentheses")
                .err();
        }
        Token::Colon if context.in_struct => return Ok(None),
        _ if scope.item(&word).is_some() => {
            cursor.skip(1);
            return Ok(scope.item(&word).map(Lookup::Item).map(lookup));
        }
        Token::Period => {
            let var = scope.require(&cursor.name("a variable")?)?;
            cursor.skip(1);
            Kind::Property(var, cursor.name("a property")?)
        }
        Token::Colon | Token::Word(_) if is_variable => return label_test(cursor, scope),
        _ => return Ok(None),
    }))
}

pub(super) fn word_at<'c>(cursor: &'c Cursor, ahead: usize) -> Option<&'c str> {
    match cursor.peek_at(ahead) {
        Token::Word(word) => Some(&word.value),
        _ => None,
    }
}

/// `EXISTS { ... }`, `COUNT { ... }` or `VALUE { ... RETURN ... }`.
fn braces(cursor: &mut Cursor, scope: &mut Scope) -> Result<Kind> {
    let (is_exists, is_value) = (cursor.sees("EXISTS"), cursor.sees("VALUE"));
    cursor.skip(2);
    cursor.eat_words("MATCH");
    let outer = scope.enter();
    let query = pattern::query(cursor, scope)?;
    let (mut result, mut alias) = (None, None);
    if is_value {
        if !cursor.eat_words("RETURN") {
            return cursor.expected("`RETURN` and an aggregate such as `sum(x.amount)`");
        }
        result = Some(scope.with_whole_elements(|scope| expression(cursor, scope))?);
        if cursor.eat_words("AS") {
            alias = Some(cursor.name("a column name")?);
        }
    } else if cursor.sees("RETURN") {
        return cursor
            .error_at(cursor.span(), "only `VALUE { ... }` has a `RETURN`")
            .hint("leave it out, or write `VALUE { ... RETURN count(DISTINCT v) }`")
            .err();
    }
    cursor.expect(&Token::RBrace)?;
    scope.leave(outer);
    if is_exists {
        return Ok(Kind::Exists(Box::new(query)));
    }
    Ok(Kind::Aggregate(Box::new(Aggregate {
        query,
        result,
        alias,
    })))
}

/// `v:A` or `v IS [NOT] LABELED A`, if that comes next.
fn label_test(cursor: &mut Cursor, scope: &Scope) -> Result<Option<Kind>> {
    let is_negated = cursor.sees_at(1, "IS NOT LABELED");
    let words = match cursor.peek_at(1) {
        Token::Colon => 1,
        _ if cursor.sees_at(1, "IS LABELED") => 2,
        _ if is_negated => 3,
        _ => return Ok(None),
    };
    let start = cursor.span();
    let var = scope.require(&cursor.name("a variable")?)?;
    cursor.skip(words);
    let test = Expr {
        kind: lookup(Lookup::HasLabels(var, labels::formula(cursor)?)),
        span: start.to(cursor.last_span()),
    };
    Ok(Some(if is_negated { test.negated() } else { test }.kind))
}

/// A call that takes a variable, a pattern or the items of a list, if one comes next.
fn call(cursor: &mut Cursor, scope: &mut Scope) -> Result<Option<Kind>> {
    let mut quantifiers = Quantifier::ALL.into_iter();
    if let Some(quantifier) = quantifiers.find(|one| cursor.sees(one.word()))
        && cursor.sees_at(3, "IN")
    {
        return quantified(cursor, scope, quantifier).map(Some);
    }
    if cursor.sees("EXISTS") {
        return exists_call(cursor, scope).map(Some);
    }
    let argument = word_at(cursor, 2).filter(|_| *cursor.peek_at(3) == Token::RParen);
    let Some(var) = argument.and_then(|word| scope.find(word)) else {
        return Ok(None);
    };
    let found = if cursor.sees("labels") {
        Lookup::Labels(var)
    } else if cursor.sees("type") {
        Lookup::Type(var)
    } else {
        return Ok(None);
    };
    cursor.skip(4);
    Ok(Some(lookup(found)))
}

/// Cypher's `exists((a)->(b))` and `exists(a.property)`. Anything else in those parentheses is an error.
fn exists_call(cursor: &mut Cursor, scope: &mut Scope) -> Result<Kind> {
    if [cursor.peek_at(3), cursor.peek_at(5)] == [&Token::Period, &Token::RParen] {
        cursor.skip(2);
        let property = expression(cursor, scope)?;
        cursor.expect(&Token::RParen)?;
        let is_absent = Expr {
            span: property.span,
            kind: Kind::IsNull(Box::new(property)),
        };
        return Ok(is_absent.negated().kind);
    }
    if !sees_pattern(cursor, scope, 2) {
        let hint = if cursor.sees_at(2, "SELECT") {
            "write `x.key IN (SELECT ...)`, or a pattern: `EXISTS { (a)-[:label]->(b) }`"
        } else {
            "write `x.property IS NOT NULL`, or a pattern: `EXISTS { (a)-[:label]->(b) }`"
        };
        let error = cursor.error_at(cursor.span(), "`EXISTS` takes a pattern in braces");
        return error.hint(hint).err();
    }
    cursor.skip(2);
    let query = pattern::bare(cursor, scope)?;
    cursor.expect(&Token::RParen)?;
    Ok(Kind::Exists(Box::new(query)))
}

/// `all(item IN list WHERE condition)`.
fn quantified(cursor: &mut Cursor, scope: &mut Scope, quantifier: Quantifier) -> Result<Kind> {
    cursor.skip(2);
    let name = cursor.name("a name for each item")?;
    cursor.skip(1);
    let list = expression(cursor, scope)?;
    cursor.expect_words("WHERE")?;
    let (item, condition) = scope.with_item(&name, |scope| expression(cursor, scope))?;
    cursor.expect(&Token::RParen)?;
    let quantified = Lookup::Quantified(quantifier, item);
    Ok(Kind::Lookup(quantified, vec![list, condition]))
}

/// Whether a node and the start of an edge come so many tokens `ahead`.
pub(super) fn sees_pattern(cursor: &Cursor, scope: &Scope, ahead: usize) -> bool {
    if *cursor.peek_at(ahead) != Token::LParen {
        return false;
    }
    let name = word_at(cursor, ahead + 1);
    let is_node = match cursor.peek_at(ahead + 1 + usize::from(name.is_some())) {
        Token::RParen => name.is_none_or(|name| scope.find(name).is_some()),
        Token::Colon => true,
        Token::LBrace => name.is_none_or(|name| scope.find(name).is_some()),
        _ => false,
    };
    let Some(after) = cursor.past_brackets(ahead).filter(|_| is_node) else {
        return false;
    };
    cursor.has_cypher_edge_at(after)
        || matches!(
            [cursor.peek_at(after), cursor.peek_at(after + 1)],
            [Token::Minus, Token::LBracket | Token::LParen]
                | [Token::Arrow, _]
                | [Token::Lt, Token::Minus]
        )
        || (*cursor.peek_at(after) == Token::Lt && cursor.has_cypher_edge_at(after + 1))
}

/// `$name`, if that comes next.
fn parameter(cursor: &mut Cursor) -> Option<Name> {
    let Token::Placeholder(text) = cursor.peek() else {
        return None;
    };
    let name = Name {
        text: text
            .strip_prefix('$')
            .filter(|name| !name.is_empty())?
            .into(),
        span: cursor.span(),
    };
    cursor.skip(1);
    Some(name)
}

pub(super) fn sees_subquery(cursor: &Cursor, ahead: usize) -> bool {
    let starts_query = cursor.sees_at(ahead + 1, "SELECT")
        || (cursor.sees_at(ahead + 1, "WITH") && word_at(cursor, ahead + 2).is_some());
    *cursor.peek_at(ahead) == Token::LParen && starts_query
}

/// `(SELECT ...)`. DataFusion parses it when the rule meets a session.
pub(super) fn subquery(cursor: &mut Cursor) -> Result<Subquery> {
    let Some(length) = cursor.past_brackets(0) else {
        let error = cursor.error_at(cursor.span(), "this subquery does not end");
        return error.hint("add `)`").err();
    };
    let text = &cursor.source.text;
    let (mut pieces, mut parameters) = (Vec::new(), Vec::new());
    let mut copied = cursor.span().start;
    for _ in 0..length {
        let Span { start, end } = cursor.span();
        if RUN_RULES.iter().any(|name| cursor.sees(name)) && *cursor.peek_at(1) == Token::LParen {
            let error = cursor.error_at(cursor.span(), "a subquery in a rule cannot run rules");
            return error
                .hint("store those rows with `CREATE TABLE` first")
                .err();
        }
        match parameter(cursor) {
            Some(name) => {
                pieces.push(text[copied..start].to_string());
                parameters.push(name);
                copied = end;
            }
            None => cursor.skip(1),
        }
    }
    pieces.push(text[copied..cursor.last_span().end].to_string());
    Ok(Subquery { pieces, parameters })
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
