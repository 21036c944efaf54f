//! Parses patterns.

use datafusion::sql::sqlparser::tokenizer::Token;

use super::condition::expression;
use super::cursor::Cursor;
use super::scope::Scope;
use super::{cypher, labels, lengths};
use crate::common::diagnostic::{Result, Span};
use crate::common::name::{self, Name};
use crate::rule::{
    Direction, Element, Expr, Kind, Lengths, Lookup, Mention, Path, PatternQuery, Query, Repeat,
    Step, VarId,
};

/// Clauses of Cypher that a rule does not have, and what to write instead.
const OTHER_CLAUSES: [(&str, &str); 6] = [
    (
        "OPTIONAL MATCH",
        "write what may be missing in braces: `EXISTS { (a)-[:label]->(b) }`, `COUNT { ... }` or `VALUE { ... RETURN max(b.x) }`",
    ),
    ("MATCH", "put commas between the paths of one `MATCH`"),
    (
        "WITH",
        "count or add up inside the condition: `COUNT { ... } <= 10` or `VALUE { ... RETURN sum(b.x) } = a.total`",
    ),
    (
        "CALL",
        "write the subquery in the condition: `COUNT { ... }` or `VALUE { ... RETURN sum(b.x) }`",
    ),
    (
        "UNWIND",
        "test the items of a list with `all(item IN a.list WHERE ...)`, `any` or `none`",
    ),
    (
        "RETURN",
        "a rule ends with `REQUIRE` and what must be true. If each match is wrong, write `REQUIRE FALSE`",
    ),
];

/// Whether one of those clauses comes next, or what ends a requirement.
pub(super) fn sees_clause(cursor: &Cursor) -> bool {
    let is_time_zone = cursor.sees("WITH TIME");
    let mut words = OTHER_CLAUSES.iter().map(|(words, _)| *words);
    !is_time_zone
        && (words.any(|words| cursor.sees(words)) || cursor.sees("OPTIONS") || cursor.sees("SHOW"))
}

/// Refuses one of those clauses, if it comes next.
pub(super) fn refuse_other_clause(cursor: &Cursor) -> Result<()> {
    let Some((words, hint)) = OTHER_CLAUSES.iter().find(|(words, _)| cursor.sees(words)) else {
        return Ok(());
    };
    let error = cursor.error_at(cursor.span(), format!("`{words}` cannot stand here"));
    error.hint(*hint).err()
}

/// `[DIFFERENT NODES] path, ... [WHERE condition]`.
pub(super) fn query(cursor: &mut Cursor, scope: &mut Scope) -> Result<Query> {
    let different_nodes = cursor.eat_words("DIFFERENT NODES");
    let mut conditions = Vec::new();
    let paths = cursor.list(|cursor| path(cursor, scope, &mut conditions))?;
    if cursor.eat_words("WHERE") {
        conditions.push(expression(cursor, scope)?);
    }
    if !cursor.sees("RETURN") {
        refuse_other_clause(cursor)?;
    }
    Ok(Query::new(paths, different_nodes, Expr::all(conditions)))
}

/// One path that stands for a condition. What it declares is visible only in it.
pub(super) fn bare(cursor: &mut Cursor, scope: &mut Scope) -> Result<Query> {
    let outer = scope.enter();
    let mut conditions = Vec::new();
    let path = path(cursor, scope, &mut conditions)?;
    scope.leave(outer);
    Ok(Query::new(vec![path], false, Expr::all(conditions)))
}

pub(super) fn pattern_query(cursor: &mut Cursor) -> Result<PatternQuery> {
    cursor.expect_words("MATCH")?;
    let mut scope = Scope::new(cursor);
    let query = query(cursor, &mut scope)?;
    cursor.expect_words("COLUMNS")?;
    let columns = cursor.parenthesized(|cursor| column(cursor, &mut scope))?;
    Ok(PatternQuery {
        variables: scope.variables,
        query,
        columns,
    })
}

/// `expression [AS name]`.
pub(super) fn column(cursor: &mut Cursor, scope: &mut Scope) -> Result<(Expr, Option<Name>)> {
    let value = expression(cursor, scope)?;
    let alias = cursor.eat_words("AS").then(|| cursor.name("a column name"));
    Ok((value, alias.transpose()?))
}

fn path(cursor: &mut Cursor, scope: &mut Scope, conditions: &mut Vec<Expr>) -> Result<Path> {
    if matches!(cursor.peek(), Token::Word(_)) {
        refuse_other_clause(cursor)?;
        let names_a_path = *cursor.peek_at(1) == Token::Eq;
        if names_a_path || cursor.sees("shortestPath") || cursor.sees("ANY SHORTEST") {
            return cursor
                .error_at(
                    cursor.span(),
                    "a path is no value here: only its ends are matched",
                )
                .hint(cypher::OF_A_PATH)
                .err();
        }
        let modes = ["WALK", "TRAIL", "SIMPLE", "ACYCLIC"];
        if modes.iter().any(|mode| cursor.sees(mode)) {
            return cursor
                .error_at(cursor.span(), "a path has no mode here: each is a walk")
                .hint("leave it out. `DIFFERENT NODES` keeps the pattern's own nodes apart")
                .err();
        }
    }
    let start = node(cursor, scope, conditions)?;
    let mut steps = Vec::new();
    while let Some(step) = step(cursor, scope, conditions)? {
        steps.push(step);
    }
    Ok(Path { start, steps })
}

/// What stands between a node's parentheses or an edge's brackets.
struct Inside {
    mention: Mention,
    condition: Option<Expr>,
    lengths: Option<(Lengths, Span)>,
}

/// An edge and the node after it, if they come next.
fn step(
    cursor: &mut Cursor,
    scope: &mut Scope,
    conditions: &mut Vec<Expr>,
) -> Result<Option<Step>> {
    cursor.refuse_cypher_edge()?;
    if *cursor.peek_at(1) == Token::LParen {
        refuse_part_in_parentheses(cursor)?;
    }
    let backward = cursor.eat(&Token::Lt);
    cursor.refuse_cypher_edge()?;
    let mut forward = cursor.eat(&Token::Arrow);
    if !forward && !cursor.eat(&Token::Minus) {
        return if backward {
            cursor.expected("`-`")
        } else {
            Ok(None)
        };
    }
    let (outside, first_new) = (scope.enter(), VarId(scope.variables.list.len()));
    let mut edge = if !forward && cursor.eat(&Token::LBracket) {
        let edge = inside(cursor, scope, Element::Edge)?;
        cursor.expect(&Token::RBracket)?;
        cursor.refuse_cypher_edge()?;
        forward = cursor.eat(&Token::Arrow);
        if !forward && !cursor.eat(&Token::Minus) {
            return cursor.expected("`->` or `-`");
        }
        edge
    } else {
        Inside {
            mention: Mention::of(scope.declare(None, Element::Edge, cursor.last_span())?),
            condition: None,
            lengths: None,
        }
    };
    if edge.lengths.is_none() {
        edge.lengths = lengths::after_edge(cursor)?;
    }
    let mut repeat = None;
    match edge.lengths {
        Some((lengths, span)) => {
            scope.leave(outside);
            refuse_outer_variables(cursor, &edge, first_new, span)?;
            repeat = Some(Repeat {
                lengths,
                condition: edge.condition,
                span,
            });
        }
        None => conditions.extend(edge.condition),
    }
    let direction = match (backward, forward) {
        (false, true) => Direction::Forward,
        (true, false) => Direction::Backward,
        _ => Direction::Either,
    };
    Ok(Some(Step {
        edge: edge.mention,
        direction,
        repeat,
        node: node(cursor, scope, conditions)?,
    }))
}

/// Which edges a path may take must not depend on the match. The variables from `first_new` on are the path's own.
fn refuse_outer_variables(
    cursor: &Cursor,
    edge: &Inside,
    first_new: VarId,
    span: Span,
) -> Result<()> {
    if edge.mention.var < first_new {
        let error = cursor.error_at(span, "the edge of this path has the name of another edge");
        return error.hint("give it a name of its own, or none").err();
    }
    let values = edge.mention.properties.iter().map(|(_, value)| value);
    let mut own_items = Vec::new();
    for part in edge
        .condition
        .iter()
        .chain(values)
        .flat_map(Expr::descendants)
    {
        let is_outer = match &part.kind {
            Kind::Lookup(Lookup::Quantified(_, item), _) => {
                own_items.push(item);
                false
            }
            Kind::Lookup(Lookup::Item(item), _) => !own_items.contains(&item),
            kind => kind.variables().iter().any(|var| *var < first_new),
        };
        if is_outer {
            return cursor
                .error_at(
                    part.span,
                    "the condition in a path can read only its own edge",
                )
                .hint("compare the edge with a constant or a `$parameter`, or write out each edge")
                .err();
        }
    }
    Ok(())
}

/// A `WHERE` in the node joins `conditions`.
fn node(cursor: &mut Cursor, scope: &mut Scope, conditions: &mut Vec<Expr>) -> Result<Mention> {
    if !cursor.eat(&Token::LParen) {
        return cursor.expected("a node such as `(x:Label)`");
    }
    refuse_part_in_parentheses(cursor)?;
    let node = inside(cursor, scope, Element::Node)?;
    cursor.expect(&Token::RParen)?;
    conditions.extend(node.condition);
    Ok(node.mention)
}

fn refuse_part_in_parentheses(cursor: &Cursor) -> Result<()> {
    if *cursor.peek() != Token::LParen {
        return Ok(());
    }
    let message = "a part of a path cannot stand in parentheses";
    let error = cursor.error_at(cursor.span(), message);
    error
        .hint("repeat a single edge: `(a)-[:label]->+(b)`")
        .err()
}

fn inside(cursor: &mut Cursor, scope: &mut Scope, element: Element) -> Result<Inside> {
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
    let mut mention = Mention::of(scope.declare(name, element, cursor.last_span())?);
    if cursor.eat(&Token::Colon) || cursor.eat_words("IS") {
        let formula = labels::formula(cursor)?;
        match formula.as_options() {
            Some(options) => mention.labels = options,
            None => mention.formula = Some(formula),
        }
    }
    let lengths = match element {
        Element::Edge => lengths::in_brackets(cursor)?,
        Element::Node => None,
    };
    if cursor.eat(&Token::LBrace) {
        mention.properties = cursor.list(|cursor| {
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
    let mut condition = None;
    if cursor.eat_words("WHERE") {
        condition = Some(expression(cursor, scope)?);
    }
    Ok(Inside {
        mention,
        condition,
        lengths,
    })
}
