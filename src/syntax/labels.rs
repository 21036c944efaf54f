//! Parses label expressions. `!` binds most tightly, then `&`, then `|`.

use datafusion::sql::sqlparser::tokenizer::Token;

use super::cursor::Cursor;
use crate::common::diagnostic::Result;
use crate::rule::LabelFormula;

pub(super) fn formula(cursor: &mut Cursor) -> Result<LabelFormula> {
    let mut options = vec![conjunction(cursor)?];
    while cursor.eat(&Token::Pipe) {
        // Older Cypher repeats the colon: `:a|:b`.
        cursor.eat(&Token::Colon);
        options.push(conjunction(cursor)?);
    }
    Ok(joined(options, LabelFormula::Or))
}

fn conjunction(cursor: &mut Cursor) -> Result<LabelFormula> {
    let mut factors = vec![factor(cursor)?];
    while cursor.eat(&Token::Ampersand) || cursor.eat(&Token::Colon) {
        factors.push(factor(cursor)?);
    }
    Ok(joined(factors, LabelFormula::And))
}

fn joined(
    mut parts: Vec<LabelFormula>,
    join: fn(Vec<LabelFormula>) -> LabelFormula,
) -> LabelFormula {
    match parts.len() {
        1 => parts.remove(0),
        _ => join(parts),
    }
}

fn factor(cursor: &mut Cursor) -> Result<LabelFormula> {
    while cursor.eat(&Token::DoubleExclamationMark) {}
    if cursor.eat(&Token::ExclamationMark) {
        return Ok(LabelFormula::Not(Box::new(factor(cursor)?)));
    }
    if cursor.eat(&Token::Mod) {
        return Ok(LabelFormula::Any);
    }
    if cursor.eat(&Token::LParen) {
        let inner = formula(cursor)?;
        cursor.expect(&Token::RParen)?;
        return Ok(inner);
    }
    cursor.name("a label").map(LabelFormula::Label)
}
