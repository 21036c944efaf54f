//! Reads the commonest condition directly: comparisons of properties and literals, joined by `AND`.
//!
//! It gives what `condition` would, without the detour through sqlparser's tree.

use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::Token;

use super::cursor::Cursor;
use super::pattern::Scope;
use crate::diagnostic::Span;
use crate::name::Name;
use crate::rule::{Comparison, Expr, Kind};

/// The conjunction at the cursor and its length in tokens. It may be only the start of a longer expression.
pub(super) fn peek(cursor: &Cursor, scope: &Scope) -> Option<(Expr, usize)> {
    let (all, mut parts) = (cursor.rest(), Vec::new());
    let mut rest = all;
    let last = loop {
        let left = operand(&mut rest, scope)?;
        let op = match rest.split_off_first()?.0 {
            Token::Eq => Comparison::Eq,
            Token::Neq => Comparison::Ne,
            Token::Lt => Comparison::Lt,
            Token::LtEq => Comparison::Le,
            Token::Gt => Comparison::Gt,
            Token::GtEq => Comparison::Ge,
            _ => return None,
        };
        let right = operand(&mut rest, scope)?;
        let part = Expr { span: left.span.to(right.span), kind: Kind::Compare(op, Box::new(left), Box::new(right)) };
        match rest {
            [(Token::Word(word), _), others @ ..] if word.keyword == Keyword::AND => rest = others,
            _ => break part,
        }
        parts.push(part);
    };
    let length = all.len() - rest.len();
    let Some(span) = parts.first().map(|first| first.span.to(last.span)) else { return Some((last, length)) };
    parts.push(last);
    parts.shrink_to_fit();
    Some((Expr { kind: Kind::And(parts), span }, length))
}

fn operand(tokens: &mut &[(Token, Span)], scope: &Scope) -> Option<Expr> {
    let (kind, span, rest) = match *tokens {
        [(Token::Word(var), start), (Token::Period, _), (Token::Word(name), end), rest @ ..]
            if var.keyword == Keyword::NoKeyword && !name.value.is_empty() =>
        {
            let name = Name { text: name.value.clone(), span: *end };
            (Kind::Property(scope.exact(&var.value)?, name), start.to(*end), rest)
        }
        [(Token::Number(digits, _), span), rest @ ..] if !digits.contains('_') => {
            (Kind::Number(digits.clone()), *span, rest)
        }
        [(Token::SingleQuotedString(text), span), rest @ ..] => (Kind::Text(text.clone()), *span, rest),
        _ => return None,
    };
    *tokens = rest;
    Some(Expr { kind, span })
}

#[cfg(test)]
mod tests {
    use itertools::{Itertools, iproduct};

    /// In parentheses, a condition goes through sqlparser.
    #[test]
    fn the_direct_reading_is_that_of_sqlparser() {
        let operands = ["x.p", "x.\"a b\"", "x.order", "X.p", "1", "1.50", "1e3", "'it''s'", "-1", "x.p + 1", "x.p.q"];
        let tails =
            ["", " and x.q >= 2", " AND 1 < x.q OR x.r = 1", " IS NULL", " AND x.q", " AND x.q = 1 AND x.r <> 2"];
        for (left, op, right, tail) in iproduct!(operands, ["=", "!=", "<=", ">"], operands, tails) {
            let [direct, nested] = [("  ", "  "), (" (", ") ")].map(|(open, close)| {
                let text = format!("CREATE RULE r AS MATCH (x) REQUIRE {open}{left} {op} {right}{tail}{close}");
                let rule = crate::parse_rules(&text).unwrap().remove(0);
                (rule.expressions().map(|expr| (expr.span.start, expr.span.end)).collect_vec(), rule)
            });
            assert_eq!(direct, nested);
        }
    }
}
