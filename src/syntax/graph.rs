//! Parses the body of `CREATE PROPERTY GRAPH`.

use std::sync::Arc;

use datafusion::sql::sqlparser::ast;
use datafusion::sql::sqlparser::tokenizer::Token;

use super::condition::sql_expression;
use super::cursor::Cursor;
use crate::common::diagnostic::Result;
use crate::common::name::Name;
use crate::graph::{EndDefinition, GraphDefinition, Origin, PropertyDefinition, Table};

pub(super) fn definition(cursor: &mut Cursor, name: Name) -> Result<GraphDefinition> {
    if !cursor.eat_words("VERTEX TABLES") && !cursor.eat_words("NODE TABLES") {
        return cursor.expected("`VERTEX TABLES` or `FROM`");
    }
    let vertices = cursor.parenthesized(|cursor| {
        let mut table = head(cursor)?;
        if table.key.is_empty() {
            return cursor.expected("`KEY (column, ...)`");
        }
        labels_and_properties(cursor, &mut table)?;
        Ok(table)
    })?;
    let mut edges = Vec::new();
    if cursor.eat_words("EDGE TABLES") || cursor.eat_words("RELATIONSHIP TABLES") {
        edges = cursor.parenthesized(|cursor| {
            let mut table = head(cursor)?;
            table.source = Some(end(cursor, "SOURCE KEY")?);
            table.destination = Some(end(cursor, "DESTINATION KEY")?);
            labels_and_properties(cursor, &mut table)?;
            Ok(table)
        })?;
    }
    Ok(GraphDefinition {
        name,
        vertices,
        edges,
        text: Some(Arc::clone(cursor.source)),
    })
}

fn columns(cursor: &mut Cursor) -> Result<Vec<Name>> {
    cursor.parenthesized(|cursor| cursor.name("a column"))
}

fn head(cursor: &mut Cursor) -> Result<Table> {
    let mut last = cursor.name("a table")?;
    let mut path = Vec::new();
    while path.len() < 2 && cursor.eat(&Token::Period) {
        path.push(std::mem::replace(&mut last, cursor.name("a table")?));
    }
    let alias = if cursor.eat_words("AS") {
        cursor.name("an alias")?
    } else {
        last.clone()
    };
    let mut table = Table::new(alias, Origin::Registered { path, name: last });
    if cursor.eat_words("KEY") {
        table.key = columns(cursor)?;
    }
    Ok(table)
}

fn end(cursor: &mut Cursor, words: &str) -> Result<EndDefinition> {
    cursor.expect_words(words)?;
    let key = columns(cursor)?;
    cursor.expect_words("REFERENCES")?;
    let vertex = cursor.name("a vertex table")?;
    let referenced = if *cursor.peek() == Token::LParen {
        columns(cursor)?
    } else {
        vec![]
    };
    Ok(EndDefinition {
        key,
        vertex,
        referenced,
    })
}

fn labels_and_properties(cursor: &mut Cursor, table: &mut Table) -> Result<()> {
    let mut has_properties = false;
    loop {
        if table.label_column.is_none()
            && cursor.sees("LABEL COLUMN")
            && *cursor.peek_at(2) == Token::LParen
        {
            cursor.skip(3);
            table.label_column = Some(cursor.name("a column")?);
            cursor.expect(&Token::RParen)?;
        } else if cursor.eat_words("LABEL") {
            table.labels.push(cursor.name("a label")?);
        } else if cursor.eat_words("DEFAULT LABEL") {
            table.labels.push(table.alias.clone());
        } else if has_properties {
            return Ok(());
        } else if cursor.eat_words("PROPERTIES ARE ALL COLUMNS")
            || cursor.eat_words("PROPERTIES ALL COLUMNS")
        {
            has_properties = true;
        } else if cursor.eat_words("PROPERTIES") {
            (table.properties, has_properties) = (Some(cursor.parenthesized(property)?), true);
        } else if cursor.eat_words("NO PROPERTIES") {
            (table.properties, has_properties) = (Some(vec![]), true);
        } else {
            return Ok(());
        }
    }
}

fn property(cursor: &mut Cursor) -> Result<PropertyDefinition> {
    let start = cursor.span();
    // A lone word is a column, even where SQL would read a keyword.
    let is_column = match (cursor.peek(), cursor.peek_at(1)) {
        (Token::Word(_), Token::Comma | Token::RParen) => true,
        (Token::Word(_), Token::Word(next)) => {
            next.value.eq_ignore_ascii_case("AS")
                && !["NULL", "TRUE", "FALSE"]
                    .iter()
                    .any(|word| cursor.sees(word))
        }
        _ => false,
    };
    let value = if is_column {
        ast::Expr::Identifier(ast::Ident::new(cursor.name("a column")?.text))
    } else {
        sql_expression(cursor)?
    };
    let span = start.to(cursor.last_span());
    let name = if cursor.eat_words("AS") {
        Some(cursor.name("the property's name")?)
    } else {
        None
    };
    if name.is_none() && !is_column {
        return cursor
            .error_at(span, "a computed property needs a name")
            .hint("add `AS name`")
            .err();
    }
    Ok(PropertyDefinition { value, name, span })
}
