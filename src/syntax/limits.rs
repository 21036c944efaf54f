//! Limits on input. They keep every recursion over a statement within the stack.

use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::Token;

use super::cursor::Cursor;
use crate::common::diagnostic::{Diagnostic, Result};

pub(crate) const SCRIPT_BYTES: u64 = 256 << 20;
pub(crate) const STATEMENT_BYTES: usize = 16 << 20;
/// Brackets inside brackets, and operators inside operators.
pub(crate) const DEPTH: usize = 100;
/// `AND`, `OR`, `UNION`, `JOIN` and their kin in one statement.
pub(crate) const CONNECTIVES: usize = 5_000;
/// Operators in a row, with no comma or connective between them.
pub(crate) const OPERATORS: usize = 500;
/// Nodes and edges in one rule, those inside `EXISTS` included.
pub(crate) const ELEMENTS: usize = 250;
/// The least length of a path. Each edge up to it takes a pass over the graph.
pub(crate) const LEAST_LENGTH: u32 = 1_000;

pub(crate) fn check_script(name: &str, bytes: u64) -> Result<()> {
    if bytes > SCRIPT_BYTES {
        return Diagnostic::new(format!(
            "script `{name}` is larger than the limit of {} MiB",
            SCRIPT_BYTES >> 20
        ))
        .hint("split it into several files, and keep data in tables")
        .err();
    }
    Ok(())
}

/// Refuses, from the tokens alone, a statement whose syntax tree would be too deep.
pub(super) fn check_statement(cursor: &Cursor) -> Result<()> {
    use Keyword::{AND, DIV, EXCEPT, INTERSECT, JOIN, OR, UNION, XOR};
    let (mut connectives, mut operators, mut enclosing) = (0, 0, Vec::new());
    let mut last = &Token::EOF;
    for (token, span) in cursor.rest() {
        let is_name = matches!(
            std::mem::replace(&mut last, token),
            Token::Period | Token::Colon
        );
        match token {
            Token::LParen | Token::LBracket | Token::LBrace => {
                let is_subscript = *token == Token::LBracket;
                enclosing.push(std::mem::take(&mut operators) + usize::from(is_subscript));
            }
            Token::RParen | Token::RBracket | Token::RBrace => {
                operators = enclosing.pop().unwrap_or(0)
            }
            Token::Word(word) if word.keyword == Keyword::CASE && !is_name => {
                enclosing.push(std::mem::take(&mut operators))
            }
            Token::Word(word) if word.keyword == Keyword::END && !is_name => {
                operators = enclosing.pop().unwrap_or(0)
            }
            Token::Comma => operators = 0,
            Token::Word(word) => match word.keyword {
                AND | OR | XOR | UNION | INTERSECT | EXCEPT | JOIN | Keyword::WHEN => {
                    (connectives, operators) = (connectives + 1, 0);
                }
                Keyword::IS
                | Keyword::IN
                | Keyword::LIKE
                | Keyword::ILIKE
                | Keyword::NOT
                | Keyword::AT
                | DIV => {
                    operators += 1;
                }
                _ => {}
            },
            Token::Number(..) | Token::SingleQuotedString(_) | Token::Period => {}
            _ => operators += 1,
        }
        let excess = if enclosing.len() > DEPTH {
            format!("brackets nest deeper than the limit of {DEPTH}")
        } else if connectives > CONNECTIVES {
            format!("more than the limit of {CONNECTIVES} connectives")
        } else if operators > OPERATORS {
            format!("more than the limit of {OPERATORS} operators in a row")
        } else {
            continue;
        };
        return cursor
            .error_at(*span, excess)
            .hint("split the statement, or use `IN (...)` or a table")
            .err();
    }
    Ok(())
}
