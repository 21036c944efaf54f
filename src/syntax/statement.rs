//! Tells statements apart, and parses the head of `CREATE RULE`.

use std::sync::Arc;

use datafusion::sql::sqlparser::tokenizer::Token;

use super::cursor::Cursor;
use super::scope::Scope;
use super::{constraint, cypher, pattern};
use crate::common::diagnostic::{Result, Span};
use crate::common::name::{Name, quote_text};
use crate::graph::GraphDefinition;
use crate::rule::{Rule, Severity, Tolerance};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Object {
    Graph,
    Rule,
}

/// Beside which existing rule a new one is left out, for `IF NOT EXISTS`.
#[derive(Clone, Copy)]
pub(crate) enum YieldsTo {
    Nothing,
    Namesake,
    /// Its name is made up, so a namesake may say something else.
    Equal,
}

pub(crate) enum Statement {
    CreateRule {
        rule: Arc<Rule>,
        replace: bool,
        yields_to: YieldsTo,
    },
    CreateGraph {
        definition: Box<GraphDefinition>,
        replace: bool,
    },
    LoadGraph {
        name: Name,
        location: Name,
        options: Vec<(String, String)>,
        replace: bool,
    },
    Drop {
        object: Object,
        name: Name,
        if_exists: bool,
    },
    Show(Object),
    /// For DataFusion, with `GRAPH_TABLE (...)` written as a call of the table function.
    Sql(String),
}

impl Statement {
    pub fn is_about_rules(&self) -> bool {
        matches!(
            self,
            Self::CreateRule { .. }
                | Self::Drop {
                    object: Object::Rule,
                    ..
                }
        )
    }
}

pub(super) fn statement(cursor: &mut Cursor) -> Result<Statement> {
    for (rule_words, graph_words, replace) in [
        ("CREATE RULE", "CREATE PROPERTY", false),
        ("CREATE OR REPLACE RULE", "CREATE OR REPLACE PROPERTY", true),
    ] {
        if cursor.eat_words(rule_words) {
            return Ok(Statement::CreateRule {
                rule: Arc::new(rule(cursor)?),
                replace,
                yields_to: YieldsTo::Nothing,
            });
        }
        if cursor.eat_words(graph_words) {
            cursor.expect_words("GRAPH")?;
            let name = cursor.name("the graph's name")?;
            if cursor.eat_words("FROM") {
                let span = cursor.span();
                let location = Name {
                    text: cursor.text("a folder or URL in single quotes")?,
                    span,
                };
                let options = if cursor.eat_words("OPTIONS") {
                    cursor.parenthesized(option)?
                } else {
                    vec![]
                };
                return Ok(Statement::LoadGraph {
                    name,
                    location,
                    options,
                    replace,
                });
            }
            return Ok(Statement::CreateGraph {
                definition: Box::new(super::graph::definition(cursor, name)?),
                replace,
            });
        }
    }
    if cursor.eat_words("CREATE CONSTRAINT") {
        let (rule, yields_to) = constraint::constraint(cursor)?;
        return Ok(Statement::CreateRule {
            rule: Arc::new(rule),
            replace: false,
            yields_to,
        });
    }
    let objects = [
        ("PROPERTY GRAPH", Object::Graph),
        ("RULE", Object::Rule),
        ("CONSTRAINT", Object::Rule),
    ];
    for (words, object) in objects {
        if cursor.eat_words(&format!("DROP {words}")) {
            let if_exists = cursor.eat_words("IF EXISTS");
            return Ok(Statement::Drop {
                object,
                name: cursor.name("a name")?,
                // Cypher puts it after the name.
                if_exists: if_exists || cursor.eat_words("IF EXISTS"),
            });
        }
        if cursor.eat_words(&format!("SHOW {words}S")) {
            return Ok(Statement::Show(object));
        }
    }
    cypher::refuse_statement(cursor)?;
    plain_sql(cursor).map(Statement::Sql)
}

fn option(cursor: &mut Cursor) -> Result<(String, String)> {
    let name = cursor
        .name("an option")
        .map(|name| name.text)
        .or_else(|_| cursor.text("an option"))?;
    Ok((name, cursor.text("its value in single quotes")?))
}

fn severity_level(cursor: &mut Cursor) -> Result<Severity> {
    if cursor.eat_words("ERROR") {
        Ok(Severity::Error)
    } else if cursor.eat_words("WARNING") {
        Ok(Severity::Warning)
    } else {
        cursor.expected("`ERROR` or `WARNING`")
    }
}

fn rule(cursor: &mut Cursor) -> Result<Rule> {
    if cursor.sees("AS MATCH") {
        return cursor.expected("the rule's name");
    }
    let name = cursor.name("the rule's name")?;
    let (mut severity, mut tolerance, mut comment) = (None, None, None);
    let mut is_check_only = false;
    while !cursor.eat_words("AS") {
        if severity.is_none() && cursor.eat_words("SEVERITY") {
            severity = Some(severity_level(cursor)?);
        } else if tolerance.is_none() && cursor.eat_words("TOLERATE") {
            tolerance = Some(tolerated(cursor)?);
        } else if !is_check_only && cursor.eat_words("CHECK ONLY") {
            is_check_only = true;
        } else if comment.is_none() && cursor.eat_words("COMMENT") {
            comment = Some(cursor.text("a comment in single quotes")?);
        } else {
            return cursor.expected("`AS`");
        }
    }
    if !cursor.eat_words("MATCH") {
        pattern::refuse_other_clause(cursor)?;
        return cursor.expected("`MATCH`");
    }
    cypher::warn_of_look_alikes(cursor, &name);
    let mut scope = Scope::new(cursor);
    let query = pattern::query(cursor, &mut scope)?;
    pattern::refuse_other_clause(cursor)?;
    if !cursor.eat_words("REQUIRE") {
        return cursor.expected(if query.condition.is_some() {
            "`REQUIRE`"
        } else {
            "`WHERE` or `REQUIRE`"
        });
    }
    let (query, requirement) = constraint::requirement(cursor, &mut scope, query)?;
    let mut shown = Vec::new();
    if cursor.eat_words("SHOW") {
        shown = cursor.list(|cursor| pattern::column(cursor, &mut scope))?;
    }
    let severity = severity.unwrap_or(Severity::Error);
    Ok(Rule {
        name,
        severity,
        tolerance,
        comment,
        is_check_only,
        variables: scope.variables,
        query,
        requirement,
        shown,
    })
}

fn tolerated(cursor: &mut Cursor) -> Result<Tolerance> {
    let Token::Number(digits, _) = cursor.peek().clone() else {
        return cursor.expected("a number");
    };
    let (_, span) = cursor.advance();
    let tolerance = if cursor.eat_words("PERCENT") || cursor.eat(&Token::Mod) {
        digits
            .parse()
            .ok()
            .filter(|percent| (0.0..=100.0).contains(percent))
            .map(Tolerance::Percent)
    } else {
        digits.parse().ok().map(Tolerance::Violations)
    };
    let hint = "write a whole number of violations, or 0 to 100 and `PERCENT`";
    tolerance.ok_or_else(|| {
        cursor
            .error_at(span, format!("`{digits}` is no tolerance"))
            .hint(hint)
            .into()
    })
}

fn plain_sql(cursor: &mut Cursor) -> Result<String> {
    let text = &Arc::clone(cursor.source).text;
    let (mut sql, mut copied) = (String::new(), cursor.span().start);
    while *cursor.peek() != Token::EOF {
        let starts_query = matches!(cursor.peek_at(3), Token::Word(word) if word.value.eq_ignore_ascii_case("MATCH"));
        if !(starts_query && cursor.sees("GRAPH_TABLE") && *cursor.peek_at(1) == Token::LParen) {
            cursor.skip(1);
            continue;
        }
        sql += &text[copied..cursor.span().start];
        cursor.skip(2);
        let graph = cursor.name("the graph's name")?;
        let start = cursor.span();
        pattern::pattern_query(cursor)?;
        let Span { start, end } = start.to(cursor.last_span());
        cursor.expect(&Token::RParen)?;
        sql += &format!(
            "graph_table({}, {})",
            quote_text(&graph.text),
            quote_text(&text[start..end])
        );
        copied = cursor.last_span().end;
    }
    Ok(sql + &text[copied..cursor.span().end])
}
