//! Parses conditions.
//!
//! What SQL lacks (`v.property` with any word, a bare variable, `EXISTS { ... }`) is lifted out of the tokens and
//! leaves a numbered hole. sqlparser parses the rest, and its tree is converted with the holes filled again.

use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{
    self, BinaryOperator as Binary, Spanned, UnaryOperator, VisitMut,
};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::{Parser, ParserError};
use datafusion::sql::sqlparser::tokenizer::{self, Location, Token, TokenWithSpan};

use super::cursor::Cursor;
use super::pattern::{self, Scope};
use super::{distinct, limits};
use crate::common::diagnostic::{Diagnostic, Result, Span};
use crate::common::name::{self, Name};
use crate::rule::{Arithmetic, Comparison, Expr, Kind, Template, VarId};

/// No script can spell a name that starts with this and is quoted like this.
const HOLE: char = '[';

enum Lifted {
    Value(Expr),
    Variable(VarId),
}

pub(super) fn expression(cursor: &mut Cursor, scope: &mut Scope) -> Result<Expr> {
    let (mut tokens, mut lifted, mut depth) = (Vec::new(), Vec::new(), 0);
    while !ends_expression(cursor, &mut depth) {
        let start = cursor.span();
        let token = match lift(cursor, scope, tokens.last())? {
            Some(item) => {
                lifted.push(item);
                Token::make_word(&(lifted.len() - 1).to_string(), Some(HOLE))
            }
            None => cursor.advance().0,
        };
        tokens.push((token, start.to(cursor.last_span())));
    }
    let span = tokens
        .first()
        .map_or(cursor.span(), |(_, first)| first.to(cursor.last_span()));
    let tree = parse_tokens(cursor, tokens)?;
    Converter {
        scope,
        lifted,
        whole: span,
    }
    .convert(tree, 0)
}

/// A plain SQL expression, up to the next comma, `AS` or closing parenthesis.
pub(super) fn sql_expression(cursor: &mut Cursor) -> Result<ast::Expr> {
    let (mut tokens, mut depth) = (Vec::new(), 0);
    while !ends_expression(cursor, &mut depth) {
        tokens.push(cursor.advance());
    }
    parse_tokens(cursor, tokens)
}

/// Whether the next token is past the expression. Follows its brackets in `depth`.
fn ends_expression(cursor: &Cursor, depth: &mut usize) -> bool {
    match cursor.peek() {
        Token::EOF => return true,
        Token::LParen | Token::LBracket | Token::LBrace => *depth += 1,
        Token::RParen | Token::RBracket | Token::RBrace | Token::Comma if *depth == 0 => {
            return true;
        }
        Token::RParen | Token::RBracket | Token::RBrace => *depth -= 1,
        Token::Word(_) if *cursor.peek_at(1) != Token::Period => {
            return cursor.sees("REQUIRE")
                || cursor.sees("COLUMNS") && *cursor.peek_at(1) == Token::LParen
                || *depth == 0 && (cursor.sees("AS") || cursor.sees("CREATE RULE"));
        }
        _ => {}
    }
    false
}

fn lift(
    cursor: &mut Cursor,
    scope: &mut Scope,
    last: Option<&(Token, Span)>,
) -> Result<Option<Lifted>> {
    let Token::Word(word) = cursor.peek() else {
        return Ok(None);
    };
    let start = cursor.span();
    let follows_word = |text: &str| matches!(last, Some((Token::Word(last), _)) if last.value.eq_ignore_ascii_case(text));
    if matches!(last, Some((Token::Period | Token::DoubleColon, _))) || follows_word("AS") {
        return Ok(None);
    }
    let kind = match cursor.peek_at(1) {
        Token::LBrace if cursor.sees("EXISTS") => {
            cursor.skip(1);
            Kind::Exists(Box::new(pattern::subquery(cursor, scope)?))
        }
        _ if cursor.sees("SELECT") || cursor.sees("EXISTS") => {
            let error = cursor.error_at(start, "a condition cannot hold an SQL subquery");
            return error
                .hint("write a pattern in braces: `EXISTS { (a)-[:label]->(b) }`")
                .err();
        }
        Token::Period => {
            let var = scope.require(&cursor.name("a variable")?)?;
            cursor.skip(1);
            Kind::Property(var, cursor.name("a property")?)
        }
        next => {
            // A variable stands alone only beside `=` or `<>`; elsewhere the word may be SQL's, as in `DATE '...'`.
            let compares =
                |token: &Token| matches!(token, Token::Eq | Token::Neq | Token::DoubleEq);
            let is_operand = !matches!(next, Token::LParen | Token::SingleQuotedString(_))
                && (compares(next) || last.is_some_and(|(last, _)| compares(last)))
                && (word.quote_style.is_some() || !name::is_reserved(&word.value));
            if !is_operand || scope.find(&word.value).is_none() {
                return Ok(None);
            }
            return Ok(Some(Lifted::Variable(
                scope.require(&cursor.name("a variable")?)?,
            )));
        }
    };
    Ok(Some(Lifted::Value(Expr {
        kind,
        span: start.to(cursor.last_span()),
    })))
}

/// sqlparser sees every token on line 1, with its byte offset for a column.
fn parse_tokens(cursor: &Cursor, tokens: Vec<(Token, Span)>) -> Result<ast::Expr> {
    if tokens.is_empty() {
        return cursor.expected("an expression");
    }
    let tokens = distinct::as_operators(tokens);
    let spans: Vec<Span> = tokens.iter().map(|(_, span)| *span).collect();
    let place = |offset: usize| Location::new(1, offset as u64 + 1);
    let located = |(token, span): (Token, Span)| {
        TokenWithSpan::new(
            token,
            tokenizer::Span::new(place(span.start), place(span.end)),
        )
    };
    let mut parser = Parser::new(&GenericDialect)
        .with_recursion_limit(4 * limits::OPERATORS)
        .with_tokens_with_locations(tokens.into_iter().map(located).collect());
    let parsed = parser
        .parse_expr()
        .and_then(|tree| match parser.peek_token() {
            next if next.token == Token::EOF => Ok(distinct::restored(tree)),
            next => parser.expected("an operator or the end of the expression", next),
        });
    parsed.map_err(|error| {
        let (ParserError::ParserError(message) | ParserError::TokenizerError(message)) = &error
        else {
            return too_deep().at(cursor.source, spans[0]).into();
        };
        let (message, place) = super::split_location(message);
        let span = place.and_then(|(_, column)| spans.iter().find(|span| span.start + 1 == column));
        let found = span.map_or("the end of the expression".into(), |span| {
            format!(
                "`{}`",
                cursor.source.text[span.start..span.end]
                    .chars()
                    .take(40)
                    .collect::<String>()
            )
        });
        let wanted = message
            .strip_prefix("Expected: ")
            .and_then(|rest| rest.split(", found").next());
        let error = match wanted {
            Some(wanted) => Diagnostic::new(format!("expected {wanted}, found {found}"))
                .hint(format!("expected {wanted}")),
            None => Diagnostic::new(message).hint("this is not a valid SQL expression"),
        };
        error
            .at(cursor.source, span.copied().unwrap_or(cursor.span()))
            .into()
    })
}

fn too_deep() -> Diagnostic {
    Diagnostic::new(format!(
        "expression nests deeper than the limit of {}",
        limits::DEPTH
    ))
    .hint("simplify it")
}

/// The inverse of what [`parse_tokens`] does to spans.
fn span_of(span: tokenizer::Span) -> Option<Span> {
    (span.start.line > 0)
        .then(|| Span::new(span.start.column as usize - 1, span.end.column as usize - 1))
}

struct Converter<'a> {
    scope: &'a Scope,
    lifted: Vec<Lifted>,
    whole: Span,
}

impl Converter<'_> {
    fn span(&self, span: tokenizer::Span) -> Span {
        span_of(span).unwrap_or(self.whole)
    }

    fn lifted(&self, ident: &ast::Ident) -> Option<&Lifted> {
        (ident.quote_style == Some(HOLE))
            .then(|| self.lifted.get(ident.value.parse::<usize>().ok()?))?
    }

    fn variable(&self, tree: &ast::Expr) -> Option<(VarId, Span)> {
        match tree {
            ast::Expr::Nested(inner) => self.variable(inner),
            ast::Expr::Identifier(ident) => match self.lifted(ident) {
                Some(Lifted::Variable(var)) => Some(*var),
                Some(Lifted::Value(_)) => None,
                None => self.scope.find(&ident.value),
            }
            .map(|var| (var, self.span(ident.span))),
            _ => None,
        }
    }

    fn convert(&self, tree: ast::Expr, depth: usize) -> Result<Expr> {
        if depth > limits::DEPTH {
            return too_deep()
                .at(&self.scope.variables.source, self.whole)
                .err();
        }
        let operand = |tree: Box<ast::Expr>| self.convert(*tree, depth + 1).map(Box::new);
        let not_if = |negated: bool, kind: Kind| {
            if negated {
                Kind::Not(Box::new(self.around(kind)))
            } else {
                kind
            }
        };
        let kind = match tree {
            ast::Expr::Nested(inner) => return self.convert(*inner, depth),
            ast::Expr::Identifier(ident) => return self.identifier(&ident),
            ast::Expr::CompoundIdentifier(idents) => {
                let field = |value: Expr, field: &ast::Ident| {
                    let arguments = vec![
                        value,
                        Expr {
                            kind: Kind::Text(field.value.clone()),
                            span: self.span(field.span),
                        },
                    ];
                    self.around(Kind::Call(Name::new("get_field"), arguments))
                };
                return Ok(idents[1..]
                    .iter()
                    .take(limits::DEPTH)
                    .fold(self.identifier(&idents[0])?, field));
            }
            ast::Expr::Value(ref value) => {
                let kind = match &value.value {
                    ast::Value::Null => Kind::Null,
                    ast::Value::Boolean(value) => Kind::Bool(*value),
                    ast::Value::Number(digits, _) => Kind::Number(digits.replace('_', "")),
                    ast::Value::SingleQuotedString(text) => Kind::Text(text.clone()),
                    _ => return self.template(tree, depth),
                };
                return Ok(Expr {
                    kind,
                    span: self.span(value.span),
                });
            }
            ast::Expr::UnaryOp {
                op: UnaryOperator::Not,
                expr,
            } => Kind::Not(operand(expr)?),
            ast::Expr::UnaryOp {
                op: UnaryOperator::Minus,
                expr,
            } => match *operand(expr)? {
                Expr {
                    kind: Kind::Number(digits),
                    span,
                } => {
                    let negated = digits
                        .strip_prefix('-')
                        .map_or(format!("-{digits}"), String::from);
                    return Ok(Expr {
                        kind: Kind::Number(negated),
                        span,
                    });
                }
                value => {
                    let minus = ast::Expr::UnaryOp {
                        op: UnaryOperator::Minus,
                        expr: Box::new(Template::hole(0)),
                    };
                    Kind::Sql(Template(Box::new(minus)), vec![value])
                }
            },
            ast::Expr::BinaryOp {
                op: Binary::And, ..
            } => Kind::And(self.chain(tree, &Binary::And, depth)?),
            ast::Expr::BinaryOp { op: Binary::Or, .. } => {
                Kind::Or(self.chain(tree, &Binary::Or, depth)?)
            }
            ast::Expr::BinaryOp { left, op, right } => match (comparison(&op), arithmetic(&op)) {
                (Some(op), _) => match (self.variable(&left), self.variable(&right)) {
                    (Some(left), Some(right)) if matches!(op, Comparison::Eq | Comparison::Ne) => {
                        let same = self.same(left, right)?;
                        return Ok(if op == Comparison::Eq {
                            same
                        } else {
                            self.around(Kind::Not(Box::new(same)))
                        });
                    }
                    _ => Kind::Compare(op, operand(left)?, operand(right)?),
                },
                (_, Some(op)) => Kind::Arithmetic(op, operand(left)?, operand(right)?),
                _ => {
                    let operands = vec![*operand(left)?, *operand(right)?];
                    let (left, right) = (Box::new(Template::hole(0)), Box::new(Template::hole(1)));
                    Kind::Sql(
                        Template(Box::new(ast::Expr::BinaryOp { left, op, right })),
                        operands,
                    )
                }
            },
            ast::Expr::IsNull(value) => Kind::IsNull(operand(value)?),
            ast::Expr::IsNotNull(value) => not_if(true, Kind::IsNull(operand(value)?)),
            ast::Expr::InList {
                expr,
                list,
                negated,
            } if !list.is_empty() => {
                not_if(negated, Kind::In(operand(expr)?, self.all(list, depth)?))
            }
            ast::Expr::Between {
                expr,
                negated,
                low,
                high,
            } => {
                let value = operand(expr)?;
                if value.descendants().count() > limits::OPERATORS {
                    return too_deep()
                        .at(&self.scope.variables.source, value.span)
                        .err();
                }
                let low = self.around(Kind::Compare(Comparison::Ge, value.clone(), operand(low)?));
                not_if(
                    negated,
                    Kind::And(vec![
                        low,
                        self.around(Kind::Compare(Comparison::Le, value, operand(high)?)),
                    ]),
                )
            }
            ast::Expr::Function(ref function) => match plain_call(function) {
                Some((ident, arguments)) => {
                    let text = if ident.quote_style.is_some() {
                        ident.value.clone()
                    } else {
                        ident.value.to_lowercase()
                    };
                    let name = Name {
                        text,
                        span: self.span(ident.span),
                    };
                    let call = self.around(Kind::Call(name, self.all(arguments, depth)?));
                    let start = self.span(ident.span);
                    let end = if call.operands().is_empty() {
                        start.end + 2
                    } else {
                        call.span.end + 1
                    };
                    return Ok(Expr {
                        kind: call.kind,
                        span: Span::new(start.start, end),
                    });
                }
                None => return self.template(tree, depth),
            },
            other => return self.template(other, depth),
        };
        Ok(self.around(kind))
    }

    /// An expression that spans its operands.
    fn around(&self, kind: Kind) -> Expr {
        let mut expr = Expr {
            kind,
            span: self.whole,
        };
        expr.span = expr
            .operands()
            .iter()
            .map(|operand| operand.span)
            .reduce(Span::to)
            .unwrap_or(self.whole);
        expr
    }

    fn all(&self, trees: Vec<ast::Expr>, depth: usize) -> Result<Vec<Expr>> {
        trees
            .into_iter()
            .map(|tree| self.convert(tree, depth + 1))
            .collect()
    }

    /// The operands of `a AND b AND ...`, without recursing along the chain.
    fn chain(&self, tree: ast::Expr, connective: &Binary, depth: usize) -> Result<Vec<Expr>> {
        let (mut pending, mut operands) = (vec![tree], Vec::new());
        while let Some(next) = pending.pop() {
            match next {
                ast::Expr::BinaryOp { left, op, right } if op == *connective => {
                    pending.extend([*right, *left])
                }
                other => match (self.convert(other, depth + 1)?, connective) {
                    (
                        Expr {
                            kind: Kind::And(inner),
                            ..
                        },
                        Binary::And,
                    )
                    | (
                        Expr {
                            kind: Kind::Or(inner),
                            ..
                        },
                        Binary::Or,
                    ) => {
                        operands.extend(inner);
                    }
                    (operand, _) => operands.push(operand),
                },
            }
        }
        Ok(operands)
    }

    fn same(&self, (left, start): (VarId, Span), (right, end): (VarId, Span)) -> Result<Expr> {
        let (variables, span) = (&self.scope.variables, start.to(end));
        if variables[left].element != variables[right].element {
            let message = format!(
                "`{}` and `{}` are a node and an edge",
                variables.name(left),
                variables.name(right)
            );
            return variables
                .error(span, message)
                .hint("compare two nodes, two edges, or their properties")
                .err();
        }
        Ok(Expr {
            kind: Kind::Same(left, right),
            span,
        })
    }

    fn identifier(&self, ident: &ast::Ident) -> Result<Expr> {
        let (variables, span) = (&self.scope.variables, self.span(ident.span));
        let var = match self.lifted(ident) {
            Some(Lifted::Value(value)) => return Ok(value.clone()),
            Some(Lifted::Variable(var)) => *var,
            None if ident.quote_style == Some('"') && self.scope.find(&ident.value).is_none() => {
                let message = format!("variable `{}` is not bound by the pattern", ident.value);
                return variables
                    .error(span, message)
                    .hint("text goes in single quotes")
                    .err();
            }
            None => self.scope.require(&Name {
                text: ident.value.clone(),
                span,
            })?,
        };
        let name = variables.name(var);
        let error = variables.error(
            span,
            format!(
                "`{name}` is a whole {}, not a value",
                variables[var].element
            ),
        );
        error
            .hint(format!(
                "use a property such as `{name}.id`, or `=` or `<>` with another variable"
            ))
            .err()
    }

    fn template(&self, mut tree: ast::Expr, depth: usize) -> Result<Expr> {
        let span = self.span(tree.span());
        let mut holes = Holes {
            converter: self,
            operands: vec![],
            depth,
            level: 0,
        };
        if let ControlFlow::Break(error) = tree.visit(&mut holes) {
            return Err(error);
        }
        Ok(Expr {
            kind: Kind::Sql(Template(Box::new(tree)), holes.operands),
            span,
        })
    }
}

/// Cuts the operands out of a template.
struct Holes<'a> {
    converter: &'a Converter<'a>,
    operands: Vec<Expr>,
    depth: usize,
    level: usize,
}

impl ast::VisitorMut for Holes<'_> {
    type Break = datafusion::error::DataFusionError;

    fn pre_visit_expr(&mut self, tree: &mut ast::Expr) -> ControlFlow<Self::Break> {
        self.level += 1;
        // Constants stay, since `INTERVAL '1' DAY` and its kin need them. sqlparser misprints some quotes, though.
        let stays = match &*tree {
            ast::Expr::Value(value) => {
                !matches!(&value.value, ast::Value::SingleQuotedString(text) if text.contains('\''))
            }
            _ => false,
        };
        if self.level > 1 && !stays {
            match self.converter.convert(
                std::mem::replace(tree, Template::hole(self.operands.len())),
                self.depth + 1,
            ) {
                Ok(operand) => self.operands.push(operand),
                Err(error) => return ControlFlow::Break(error),
            }
        }
        ControlFlow::Continue(())
    }

    fn post_visit_expr(&mut self, _: &mut ast::Expr) -> ControlFlow<Self::Break> {
        self.level -= 1;
        ControlFlow::Continue(())
    }
}

/// The name and arguments of `name(a, b)`, if it has no other clauses.
fn plain_call(function: &ast::Function) -> Option<(&ast::Ident, Vec<ast::Expr>)> {
    let ast::FunctionArguments::List(list) = &function.args else {
        return None;
    };
    let [part] = &function.name.0[..] else {
        return None;
    };
    let has_clauses = function.over.is_some()
        || function.filter.is_some()
        || list.duplicate_treatment.is_some()
        || !list.clauses.is_empty()
        || !function.within_group.is_empty();
    let arguments = list.args.iter().map(|argument| match argument {
        ast::FunctionArg::Unnamed(ast::FunctionArgExpr::Expr(value)) if !has_clauses => {
            Some(value.clone())
        }
        _ => None,
    });
    Some((part.as_ident()?, arguments.collect::<Option<_>>()?))
}

fn comparison(op: &Binary) -> Option<Comparison> {
    Some(match op {
        Binary::Eq => Comparison::Eq,
        Binary::NotEq => Comparison::Ne,
        Binary::Lt => Comparison::Lt,
        Binary::LtEq => Comparison::Le,
        Binary::Gt => Comparison::Gt,
        Binary::GtEq => Comparison::Ge,
        _ => return None,
    })
}

fn arithmetic(op: &Binary) -> Option<Arithmetic> {
    Some(match op {
        Binary::Plus => Arithmetic::Add,
        Binary::Minus => Arithmetic::Subtract,
        Binary::Multiply => Arithmetic::Multiply,
        Binary::Divide => Arithmetic::Divide,
        Binary::Modulo => Arithmetic::Remainder,
        _ => return None,
    })
}
