//! Parses the types after `IS ::`.

use datafusion::sql::sqlparser::tokenizer::Token;
use itertools::Itertools;

use super::cursor::Cursor;
use crate::common::diagnostic::Result;
use crate::rule::{TypeTest, ValueType};

/// `type [NOT NULL] | ...`.
pub(super) fn test(cursor: &mut Cursor) -> Result<TypeTest> {
    union(cursor, |cursor| {
        if !(cursor.eat_words("LIST") || cursor.eat_words("ARRAY")) {
            return plain(cursor);
        }
        cursor.expect(&Token::Lt)?;
        let items = union(cursor, plain)?;
        cursor.expect(&Token::Gt)?;
        Ok(ValueType::List(items))
    })
}

fn union(cursor: &mut Cursor, one: fn(&mut Cursor) -> Result<ValueType>) -> Result<TypeTest> {
    let mut test = TypeTest {
        types: Vec::new(),
        not_null: true,
    };
    loop {
        test.types.push(one(cursor)?);
        test.not_null &= cursor.eat_words("NOT NULL");
        if !cursor.eat(&Token::Pipe) {
            return Ok(test);
        }
    }
}

fn plain(cursor: &mut Cursor) -> Result<ValueType> {
    let mut names = ValueType::NAMES.into_iter();
    if let Some((_, found)) = names.find(|(name, _)| cursor.eat_words(name)) {
        return Ok(found);
    }
    let first_names = ValueType::NAMES
        .into_iter()
        .unique_by(|(_, one)| one.clone());
    let known = first_names.map(|(name, _)| name).join(", ");
    cursor
        .error_at(cursor.span(), "expected a type")
        .hint(format!("write one of {known}, or LIST<...> of one"))
        .err()
}
