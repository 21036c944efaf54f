//! Parses paths, and keeps track of the variables that they declare.

use std::sync::Arc;

use datafusion::sql::sqlparser::tokenizer::Token;

use super::condition::expression;
use super::cursor::Cursor;
use super::limits;
use crate::common::diagnostic::{Result, Span};
use crate::common::name::{self, Name};
use crate::rule::{
    Direction, Element, Expr, Mention, Path, PatternQuery, Query, Step, VarId, Variable, Variables,
};

pub(super) struct Scope {
    pub variables: Variables,
    /// The named variables that the text at the cursor can see.
    visible: Vec<VarId>,
    mentions: usize,
}

impl Scope {
    pub fn new(cursor: &Cursor) -> Self {
        let variables = Variables {
            list: Vec::new(),
            source: Arc::clone(cursor.source),
        };
        Self {
            variables,
            visible: Vec::new(),
            mentions: 0,
        }
    }

    fn names(&self) -> impl Iterator<Item = &str> {
        self.visible
            .iter()
            .filter_map(|&id| self.variables[id].name.as_deref())
    }

    fn exact(&self, name: &str) -> Option<VarId> {
        self.visible
            .iter()
            .copied()
            .find(|&id| self.variables[id].name.as_deref() == Some(name))
    }

    pub fn find(&self, name: &str) -> Option<VarId> {
        self.exact(name).or_else(|| {
            self.exact(
                self.names()
                    .find(|known| known.eq_ignore_ascii_case(name))?,
            )
        })
    }

    pub fn require(&self, name: &Name) -> Result<VarId> {
        if let Some(found) = self.exact(&name.text) {
            return Ok(found);
        }
        let unbound = format!("variable `{name}` is not bound by the pattern");
        let diagnostic =
            match name::resolve(&name.text, self.names()).map(|known| self.exact(known)) {
                Ok(Some(found)) => return Ok(found),
                Err(miss)
                    if self
                        .variables
                        .list
                        .iter()
                        .all(|known| known.name.as_ref() != Some(&name.text)) =>
                {
                    miss.diagnostic(unbound)
                }
                _ => self
                    .variables
                    .error(name.span, unbound)
                    .hint("a variable of an `EXISTS` is visible only inside it"),
            };
        diagnostic.at(&self.variables.source, name.span).err()
    }

    fn declare(&mut self, name: Option<Name>, element: Element, span: Span) -> Result<VarId> {
        let known = name
            .as_ref()
            .and_then(|name| Some((self.exact(&name.text)?, name)));
        // A node that is named again adds nothing to join; an edge does.
        self.mentions += usize::from(known.is_none() || element == Element::Edge);
        if self.mentions > limits::ELEMENTS {
            let message = format!(
                "more than the limit of {} nodes and edges in one statement",
                limits::ELEMENTS
            );
            return self
                .variables
                .error(span, message)
                .hint("split the pattern into several rules")
                .err();
        }
        if let Some((id, name)) = known {
            if self.variables[id].element != element {
                let message = format!("variable `{name}` is used both as a node and as an edge");
                return self
                    .variables
                    .error(name.span, message)
                    .hint("give this one another name")
                    .err();
            }
            return Ok(id);
        }
        let id = VarId(self.variables.list.len());
        self.visible.extend(name.is_some().then_some(id));
        self.variables.list.push(Variable {
            name: name.map(|name| name.text),
            element,
        });
        Ok(id)
    }
}

/// `[DIFFERENT NODES] path, ... [WHERE condition]`.
pub(super) fn query(cursor: &mut Cursor, scope: &mut Scope) -> Result<Query> {
    let different_nodes = cursor.eat_words("DIFFERENT NODES");
    let mut conditions = Vec::new();
    let paths = cursor.list(|cursor| path(cursor, scope, &mut conditions))?;
    if cursor.eat_words("WHERE") {
        conditions.push(expression(cursor, scope)?);
    }
    Ok(Query::new(paths, different_nodes, Expr::all(conditions)))
}

/// The braces after `EXISTS`.
pub(super) fn subquery(cursor: &mut Cursor, scope: &mut Scope) -> Result<Query> {
    let outer = scope.visible.len();
    cursor.expect(&Token::LBrace)?;
    cursor.eat_words("MATCH");
    let query = query(cursor, scope)?;
    cursor.expect(&Token::RBrace)?;
    scope.visible.truncate(outer);
    Ok(query)
}

pub(super) fn pattern_query(cursor: &mut Cursor) -> Result<PatternQuery> {
    cursor.expect_words("MATCH")?;
    let mut scope = Scope::new(cursor);
    let query = query(cursor, &mut scope)?;
    cursor.expect_words("COLUMNS")?;
    let columns = cursor.parenthesized(|cursor| {
        let value = expression(cursor, &mut scope)?;
        Ok((
            value,
            if cursor.eat_words("AS") {
                Some(cursor.name("a column name")?)
            } else {
                None
            },
        ))
    })?;
    Ok(PatternQuery {
        variables: scope.variables,
        query,
        columns,
    })
}

fn path(cursor: &mut Cursor, scope: &mut Scope, conditions: &mut Vec<Expr>) -> Result<Path> {
    let start = node(cursor, scope, conditions)?;
    let mut steps = Vec::new();
    loop {
        cursor.refuse_cypher_edge()?;
        let backward = cursor.eat(&Token::Lt);
        cursor.refuse_cypher_edge()?;
        let mut forward = cursor.eat(&Token::Arrow);
        if !forward && !cursor.eat(&Token::Minus) {
            return if backward {
                cursor.expected("`-`")
            } else {
                Ok(Path { start, steps })
            };
        }
        let edge = if !forward && cursor.eat(&Token::LBracket) {
            let edge = mention(cursor, scope, Element::Edge, conditions)?;
            refuse_quantifier(cursor)?;
            cursor.expect(&Token::RBracket)?;
            cursor.refuse_cypher_edge()?;
            forward = cursor.eat(&Token::Arrow);
            if !forward && !cursor.eat(&Token::Minus) {
                return cursor.expected("`->` or `-`");
            }
            edge
        } else {
            Mention {
                var: scope.declare(None, Element::Edge, cursor.last_span())?,
                labels: vec![],
                properties: vec![],
            }
        };
        refuse_quantifier(cursor)?;
        let direction = match (backward, forward) {
            (false, true) => Direction::Forward,
            (true, false) => Direction::Backward,
            _ => Direction::Either,
        };
        steps.push(Step {
            edge,
            direction,
            node: node(cursor, scope, conditions)?,
        });
    }
}

fn refuse_quantifier(cursor: &Cursor) -> Result<()> {
    if matches!(cursor.peek(), Token::Mul | Token::Plus | Token::LBrace) {
        let error = cursor.error_at(
            cursor.span(),
            "paths of variable length are not part of the rule language",
        );
        return error.hint("write out each edge").err();
    }
    Ok(())
}

fn node(cursor: &mut Cursor, scope: &mut Scope, conditions: &mut Vec<Expr>) -> Result<Mention> {
    if !cursor.eat(&Token::LParen) {
        return cursor.expected("a node such as `(x:Label)`");
    }
    let node = mention(cursor, scope, Element::Node, conditions)?;
    cursor.expect(&Token::RParen)?;
    Ok(node)
}

/// What stands between a node's parentheses or an edge's brackets. A `WHERE` there joins `conditions`.
fn mention(
    cursor: &mut Cursor,
    scope: &mut Scope,
    element: Element,
    conditions: &mut Vec<Expr>,
) -> Result<Mention> {
    let name = match cursor.peek() {
        Token::Word(_) if cursor.sees("IS") || cursor.sees("WHERE") => None,
        Token::Word(word) if word.quote_style.is_none() && name::is_reserved(&word.value) => {
            let error = cursor.error_at(cursor.span(), format!("`{word}` is a reserved word"));
            return error
                .hint("choose another name, or put it in double quotes")
                .err();
        }
        Token::Word(_) => Some(cursor.name("a variable")?),
        _ => None,
    };
    let var = scope.declare(name, element, cursor.last_span())?;
    let mut labels = Vec::new();
    let mut more = cursor.eat(&Token::Colon) || cursor.eat_words("IS");
    while more {
        let mut all = vec![cursor.name("a label")?];
        while cursor.eat(&Token::Ampersand) || cursor.eat(&Token::Colon) {
            all.push(cursor.name("a label")?);
        }
        labels.push(all);
        more = cursor.eat(&Token::Pipe);
        if more {
            cursor.eat(&Token::Colon);
        }
    }
    let mut properties = Vec::new();
    if cursor.eat(&Token::LBrace) {
        properties = cursor.list(|cursor| {
            let name = cursor.name("a property")?;
            cursor.expect(&Token::Colon)?;
            let value = expression(cursor, scope)?;
            if !value.is_constant() {
                let error = cursor.error_at(value.span, "a value in a pattern must be a constant");
                return error.hint("compare properties in `WHERE`").err();
            }
            Ok((name, value))
        })?;
        cursor.expect(&Token::RBrace)?;
    }
    if cursor.eat_words("WHERE") {
        conditions.push(expression(cursor, scope)?);
    }
    Ok(Mention {
        var,
        labels,
        properties,
    })
}
