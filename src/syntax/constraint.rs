//! Turns `IS UNIQUE`, and Cypher's `CREATE CONSTRAINT`, into rules.
//!
//! ```text
//! MATCH (n:Person) REQUIRE n.email IS UNIQUE
//! MATCH (n:Person), (n_2:Person) WHERE n.email = n_2.email REQUIRE n = n_2
//! ```
//!
//! With `IS KEY`, each node is also paired with itself, and must have the values.

use datafusion::sql::sqlparser::tokenizer::Token;
use itertools::Itertools;

use super::condition::expression;
use super::cursor::Cursor;
use super::scope::Scope;
use super::statement::YieldsTo;
use super::{pattern, types};
use crate::common::diagnostic::Result;
use crate::common::name::Name;
use crate::rule::{
    Comparison, Direction, Expr, Kind, Lookup, Mention, Query, Rule, Severity, Twins, VarId,
    Variables,
};

#[derive(Clone, Copy, PartialEq)]
enum Uniqueness {
    Unique,
    /// Unique, and present.
    Key,
}

/// `IS [NODE | RELATIONSHIP] UNIQUE` or `KEY`, if that comes so many tokens `ahead`, and how many words it has.
fn uniqueness_at(cursor: &Cursor, ahead: usize) -> Option<(Uniqueness, usize)> {
    let elements = ["NODE", "RELATIONSHIP", "REL", "EDGE"];
    if !cursor.sees_at(ahead, "IS") {
        return None;
    }
    let last = 1 + usize::from(elements.iter().any(|word| cursor.sees_at(ahead + 1, word)));
    let words = [("UNIQUE", Uniqueness::Unique), ("KEY", Uniqueness::Key)];
    let (_, uniqueness) = words
        .into_iter()
        .find(|(word, _)| cursor.sees_at(ahead + last, word))?;
    Some((uniqueness, last + 1))
}

pub(super) fn sees_uniqueness(cursor: &Cursor) -> bool {
    uniqueness_at(cursor, 0).is_some()
}

/// What follows `REQUIRE`. Returns the rule's pattern too, which `IS UNIQUE` doubles.
pub(super) fn requirement(
    cursor: &mut Cursor,
    scope: &mut Scope,
    query: Query,
) -> Result<(Query, Expr)> {
    let past_list = cursor.past_brackets(0);
    let values = if *cursor.peek() == Token::LParen
        && past_list.is_some_and(|ahead| uniqueness_at(cursor, ahead).is_some())
    {
        scope
            .with_whole_elements(|scope| cursor.parenthesized(|cursor| expression(cursor, scope)))?
    } else {
        vec![expression(cursor, scope)?]
    };
    let Some((uniqueness, words)) = uniqueness_at(cursor, 0) else {
        let requirement = values.into_iter().next();
        return Ok((query, requirement.expect("an expression was read")));
    };
    let start = cursor.span();
    cursor.skip(words);
    let span = start.to(cursor.last_span());

    let is_condition =
        |value: &Expr| matches!(value.kind, Kind::And(_) | Kind::Or(_) | Kind::Not(_));
    if values.iter().any(is_condition) || cursor.sees("AND") || cursor.sees("OR") {
        return cursor
            .error_at(span, "this must be all that the rule requires")
            .hint("make another rule of the rest")
            .err();
    }
    let parts = values.iter().flat_map(Expr::descendants);
    let read = parts.flat_map(|part| part.kind.variables());
    let subjects = read.filter(|var| query.variables().contains(var));
    let mut subjects = subjects.unique().collect_vec();
    if subjects.is_empty() {
        let error = cursor.error_at(span, "a constant cannot be unique");
        return error
            .hint("write a property, as in `n.email IS UNIQUE`")
            .err();
    }
    // Equal elements are one, so it is the others that they must fix.
    if values.iter().all(is_element) {
        let named = query
            .variables()
            .filter(|var| scope.variables[*var].name.is_some());
        subjects = named
            .filter(|var| !subjects.contains(var))
            .unique()
            .collect();
        if subjects.is_empty() {
            return cursor
                .error_at(span, "nodes and edges alone are always unique")
                .hint("name what they must fix, as `e` in `MATCH (a)-[e]->(b) REQUIRE (a, b) IS UNIQUE`")
                .err();
        }
    }
    let doubled = Doubled::new(&mut scope.variables, query, &subjects, &values);
    Ok(doubled.into_rule(uniqueness, &values))
}

fn is_element(value: &Expr) -> bool {
    matches!(value.kind, Kind::Lookup(Lookup::Element(_), _))
}

/// A pattern beside its copy.
struct Doubled {
    query: Query,
    /// Both have the same values.
    agree: Expr,
    /// Both have those values from the same elements.
    are_one: Expr,
}

impl Doubled {
    fn new(variables: &mut Variables, query: Query, subjects: &[VarId], values: &[Expr]) -> Self {
        let mut twins = Twins::new(variables, []);
        let copy = twins.query(&query);
        let mut equals_its_twin = |value: &Expr| match value.kind {
            Kind::Lookup(Lookup::Element(var), _) => Expr::same(var, twins.of(var)),
            _ => {
                let [value, twin] = [value.clone(), twins.expr(value)].map(Box::new);
                Expr {
                    span: value.span,
                    kind: Kind::Compare(Comparison::Eq, value, twin),
                }
            }
        };
        let agree = Expr::all(values.iter().map(&mut equals_its_twin).collect());
        let same = subjects.iter().map(|&var| Expr::same(var, twins.of(var)));
        Self {
            are_one: Expr::all(same.collect()).expect("the values read some variable"),
            agree: agree.expect("there is a value"),
            query: query.beside(copy),
        }
    }

    fn into_rule(self, uniqueness: Uniqueness, values: &[Expr]) -> (Query, Expr) {
        if uniqueness == Uniqueness::Unique {
            return (self.query.with_conditions([self.agree]), self.are_one);
        }
        let is_paired = Expr::new(Kind::Or(vec![self.agree, self.are_one.clone()]));
        let can_be_absent = |value: &&Expr| !is_element(value);
        let is_present = |value: &Expr| Expr::new(Kind::IsNull(Box::new(value.clone()))).negated();
        let mut required = vec![self.are_one];
        required.extend(values.iter().filter(can_be_absent).map(is_present));
        let required = Expr::all(required).expect("it has a first part");
        (self.query.with_conditions([is_paired]), required)
    }
}

/// What follows `CREATE CONSTRAINT`.
pub(super) fn constraint(cursor: &mut Cursor) -> Result<(Rule, YieldsTo)> {
    let start = cursor.last_span();
    let sees_pattern =
        (cursor.sees("FOR") || cursor.sees("ON")) && *cursor.peek_at(1) == Token::LParen;
    let name = match sees_pattern || cursor.sees("IF NOT EXISTS") {
        true => None,
        false => Some(cursor.name("the constraint's name")?),
    };
    let yields_to = match (cursor.eat_words("IF NOT EXISTS"), &name) {
        (false, _) => YieldsTo::Nothing,
        (true, Some(_)) => YieldsTo::Namesake,
        (true, None) => YieldsTo::Equal,
    };
    if !cursor.eat_words("ON") {
        cursor.expect_words("FOR")?;
    }
    let mut scope = Scope::new(cursor);
    let mut query = pattern::query(cursor, &mut scope)?;
    // Cypher writes an edge without a direction here, and means each edge once.
    let is_bare =
        |node: &Mention| *node == Mention::of(node.var) && scope.variables[node.var].name.is_none();
    if let [path] = &mut query.paths[..]
        && let [step] = &mut path.steps[..]
        && step.direction == Direction::Either
        && is_bare(&path.start)
        && is_bare(&step.node)
    {
        step.direction = Direction::Forward;
    }
    if !cursor.eat_words("ASSERT") {
        cursor.expect_words("REQUIRE")?;
    }
    let first = cursor.span();
    let (query, requirement) = match short_type_test(cursor, &scope)? {
        Some(test) => (query, test),
        None => requirement(cursor, &mut scope, query)?,
    };
    let written = first.to(cursor.last_span());
    if cursor.eat_words("OPTIONS") {
        // They tell Neo4j how to build an index.
        let length = cursor.past_brackets(0);
        cursor.skip(length.unwrap_or(0));
    }
    let name = name.unwrap_or_else(|| Name {
        text: made_up_name(&query, &cursor.source.text[written.start..written.end]),
        span: start,
    });
    let rule = Rule {
        name,
        severity: Severity::Error,
        tolerance: None,
        comment: None,
        is_check_only: false,
        variables: scope.variables,
        query,
        requirement,
        shown: vec![],
    };
    Ok((rule, yields_to))
}

/// `n.p :: TYPE`, if that comes next. In a rule it would be SQL's cast.
fn short_type_test(cursor: &mut Cursor, scope: &Scope) -> Result<Option<Expr>> {
    if [cursor.peek_at(1), cursor.peek_at(3)] != [&Token::Period, &Token::DoubleColon] {
        return Ok(None);
    }
    let start = cursor.span();
    let var = scope.require(&cursor.name("a variable")?)?;
    cursor.skip(1);
    let property = Expr {
        kind: Kind::Property(var, cursor.name("a property")?),
        span: start.to(cursor.last_span()),
    };
    cursor.skip(1);
    Ok(Some(Expr {
        kind: Kind::Lookup(Lookup::HasType(types::test(cursor)?), vec![property]),
        span: start.to(cursor.last_span()),
    }))
}

/// As in `Person_n_email_is_unique`.
fn made_up_name(query: &Query, requirement: &str) -> String {
    let labels = query.mentions().flat_map(|mention| mention.labels.concat());
    let labels = labels.map(|label| label.text).unique();
    let words = requirement.split(|c: char| !c.is_alphanumeric());
    let words = words.filter(|word| !word.is_empty()).map(str::to_lowercase);
    labels.chain(words).join("_")
}
