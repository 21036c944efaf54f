//! What users of Cypher type and a rule lacks, or reads in another way. Each message gives the form that works.

use datafusion::sql::sqlparser::tokenizer::Token;

use super::cursor::Cursor;
use super::lift::{sees_pattern, sees_subquery, word_at};
use super::scope::Scope;
use crate::common::diagnostic::Result;
use crate::common::name::{self, Name};

const OF_A_PATTERN: &str =
    "write `COUNT { (a)-[:label]->() }`, or `VALUE { (a)-[:label]->(b) RETURN sum(b.x) }`";
const OF_A_LIST: &str =
    "test its items with `all(item IN list WHERE ...)`, `any`, `none` or `single`";
pub(super) const OF_A_PATH: &str =
    "bound its length with `->{1,5}`, and test each edge with `-[e WHERE ...]->+`";

/// Functions of a whole node or edge, and what to write instead.
const OF_AN_ELEMENT: [(&[&str], &str); 3] = [
    (
        &["id", "elementId", "element_id"],
        "compare the variables themselves, as in `a <> b`, or their keys, as in `a.id < b.id`",
    ),
    (
        &["keys", "properties"],
        "name each property, as in `a.email IS NOT NULL`",
    ),
    (
        &["startNode", "endNode"],
        "name the ends in the pattern: `(a)-[e]->(b)`",
    ),
];

/// Refuses an operand of Cypher's, if one comes next.
pub(super) fn refuse_operand(cursor: &Cursor, scope: &Scope) -> Result<()> {
    match missing_operand(cursor, scope) {
        Some((what, hint)) => cursor
            .error_at(cursor.span(), format!("a rule has no {what}"))
            .hint(hint)
            .err(),
        None => Ok(()),
    }
}

/// What the operand is, and a hint.
fn missing_operand(cursor: &Cursor, scope: &Scope) -> Option<(String, &'static str)> {
    let is_free = |word: &str| {
        scope.find(word).is_none() && scope.item(word).is_none() && !name::is_reserved(word)
    };
    if *cursor.peek() == Token::LBracket {
        if sees_pattern(cursor, scope, 1) {
            return Some(("list of a pattern's matches".into(), OF_A_PATTERN));
        }
        let declares_item = word_at(cursor, 1).is_some_and(is_free) && cursor.sees_at(2, "IN");
        return declares_item.then(|| ("list comprehension".into(), OF_A_LIST));
    }
    let word = word_at(cursor, 0).filter(|word| scope.find(word).is_none())?;
    let sees_any = |words: &[&str]| words.iter().any(|word| cursor.sees(word));
    let (form, hint) = match cursor.peek_at(1) {
        Token::LBrace if cursor.sees("COLLECT") => (
            " { ... }",
            "write `VALUE { (a)-[:label]->(b) RETURN array_agg(b.name) }`",
        ),
        Token::LBrace if sees_any(&["SUM", "MIN", "MAX", "AVG", "SIZE"]) => {
            (" { ... }", OF_A_PATTERN)
        }
        Token::Period if cursor.sees("duration") && is_free(word) => (
            ".between",
            "subtract the two times, and compare with `INTERVAL '30 days'`",
        ),
        Token::LParen if sees_any(&["ANY", "SOME", "ALL"]) && sees_subquery(cursor, 1) => (
            " (SELECT ...)",
            "write `x IN (SELECT ...)`, or compare with `(SELECT max(...) FROM ...)`",
        ),
        Token::LParen if sees_any(&["shortestPath", "allShortestPaths"]) => ("(...)", OF_A_PATH),
        Token::LParen if cursor.sees("reduce") && *cursor.peek_at(3) == Token::Eq => {
            word_at(cursor, 2).filter(|total| is_free(total))?;
            ("(...)", OF_A_PATTERN)
        }
        Token::LParen if cursor.sees("date") && *cursor.peek_at(2) == Token::LBrace => (
            "({...})",
            "write `DATE '2024-12-31'`, or `make_date(year, month, day)`",
        ),
        Token::LParen if *cursor.peek_at(3) == Token::RParen => {
            scope.find(word_at(cursor, 2)?)?;
            let (_, hint) = OF_AN_ELEMENT.iter().find(|(names, _)| sees_any(names))?;
            ("(...)", *hint)
        }
        _ => return None,
    };
    Some((format!("`{word}{form}`"), hint))
}

/// Refuses a statement of Cypher's, if one comes next.
pub(super) fn refuse_statement(cursor: &Cursor) -> Result<()> {
    let kinds = [
        "RANGE", "BTREE", "TEXT", "POINT", "LOOKUP", "FULLTEXT", "VECTOR",
    ];
    let creates = |kind: &&str| cursor.sees(&format!("CREATE {kind} INDEX"));
    let (message, hint) = if *cursor.peek() == Token::DuckIntDiv {
        ("`//` starts no comment", "write `--`")
    } else if kinds.iter().any(creates) {
        ("an index states no rule", "leave it out")
    } else {
        return Ok(());
    };
    cursor.error_at(cursor.span(), message).hint(hint).err()
}

/// Warns of what is valid in the rest of the statement, and has another meaning in Cypher.
pub(super) fn warn_of_look_alikes(cursor: &Cursor, rule: &Name) {
    let is_zero = |token: &Token| matches!(token, Token::Number(digits, _) if digits == "0");
    let mut warnings = Vec::new();
    for at in 0..cursor.rest().len() {
        let token = |ahead: usize| cursor.peek_at(at + ahead);
        let ends_in_operand = *token(0) == Token::Period || *token(1) == Token::RParen;
        let takes_item_zero =
            *token(2) == Token::LBracket && is_zero(token(3)) && *token(4) == Token::RBracket;
        // As in `substring(v.name, 0, 1)`.
        let cuts_from_zero = cursor.sees_at(at, "substring")
            && *token(5) == Token::Comma
            && is_zero(token(6))
            && *token(7) == Token::Comma;
        let warning = if ends_in_operand && takes_item_zero {
            "`[0]` of a list is always absent; its first item is `[1]`"
        } else if cuts_from_zero {
            "`substring` counts characters from 1, not from 0"
        } else if *token(0) == Token::Caret {
            "`^` is a bitwise `XOR`; for a power, write `power(x, 2)`"
        } else {
            continue;
        };
        if !warnings.contains(&warning) {
            warnings.push(warning);
            log::warn!("rule `{rule}`: {warning}");
        }
    }
}
