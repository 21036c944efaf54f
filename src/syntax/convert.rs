//! Converts sqlparser's tree of a condition into a rule's expression.
//!
//! The forms that plans and the reasoner understand get a [`Kind`] of their own. Any other SQL is kept as a
//! [`Template`] with its operands cut out.

use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{
    self, BinaryOperator as Binary, Spanned, UnaryOperator, VisitMut,
};
use datafusion::sql::sqlparser::tokenizer::{self, Location};

use super::limits;
use super::scope::Scope;
use crate::common::diagnostic::{Diagnostic, Result, Span};
use crate::common::name::Name;
use crate::rule::{
    Arithmetic, Comparison, Expr, Kind, Lookup, Subquery, Template, TypeTest, VarId,
};

/// The quote of an identifier that stands for something [`Lifted`]. No script can spell it.
pub(super) const HOLE: char = '[';

/// What was taken out of the tokens, since sqlparser could not parse it.
pub(super) enum Lifted {
    Value(Expr),
    Variable(VarId),
    /// The one item of the list in `value IN (...)`, where that stands for a test of the value.
    Table(Subquery),
    Type(TypeTest),
}

/// The operators of `value IN list`, where no parentheses follow.
pub(super) const IN_LIST: &str = "IN";
pub(super) const NOT_IN_LIST: &str = "NOT IN";

/// Operators on two texts, and their functions.
pub(super) const TEXT_TESTS: [(&str, &str); 3] = [
    ("STARTS WITH", "starts_with"),
    ("ENDS WITH", "ends_with"),
    ("CONTAINS", "contains"),
];

/// The holes of `tree` are numbered by their place in `lifted`, and `whole` is its span.
pub(super) fn from_sql(
    tree: ast::Expr,
    scope: &Scope,
    lifted: Vec<Lifted>,
    whole: Span,
) -> Result<Expr> {
    let converter = Converter {
        scope,
        lifted,
        whole,
    };
    converter.convert(tree, 0)
}

pub(super) fn too_deep() -> Diagnostic {
    Diagnostic::new(format!(
        "expression nests deeper than the limit of {}",
        limits::DEPTH
    ))
    .hint("simplify it")
}

/// sqlparser sees every token on line 1, with its byte offset for a column.
pub(super) fn to_sql_span(span: Span) -> tokenizer::Span {
    let place = |offset: usize| Location::new(1, offset as u64 + 1);
    tokenizer::Span::new(place(span.start), place(span.end))
}

struct Converter<'a> {
    scope: &'a Scope,
    lifted: Vec<Lifted>,
    whole: Span,
}

impl Converter<'_> {
    /// The inverse of [`to_sql_span`]. sqlparser gives line 0 where it knows no span.
    fn span(&self, span: tokenizer::Span) -> Span {
        if span.start.line == 0 {
            return self.whole;
        }
        Span::new(span.start.column as usize - 1, span.end.column as usize - 1)
    }

    fn lifted(&self, ident: &ast::Ident) -> Option<&Lifted> {
        if ident.quote_style != Some(HOLE) {
            return None;
        }
        self.lifted.get(ident.value.parse::<usize>().ok()?)
    }

    fn variable(&self, tree: &ast::Expr) -> Option<(VarId, Span)> {
        match tree {
            ast::Expr::Nested(inner) => self.variable(inner),
            ast::Expr::Identifier(ident) => {
                let var = match self.lifted(ident) {
                    Some(Lifted::Variable(var)) => *var,
                    Some(Lifted::Value(_) | Lifted::Table(_) | Lifted::Type(_)) => return None,
                    None => self.scope.find(&ident.value)?,
                };
                Some((var, self.span(ident.span)))
            }
            _ => None,
        }
    }

    fn convert(&self, tree: ast::Expr, depth: usize) -> Result<Expr> {
        use ast::Expr as Sql;
        if depth > limits::DEPTH {
            return self.too_deep_at(self.whole);
        }
        let operand = |tree: Box<Sql>| self.convert(*tree, depth + 1).map(Box::new);
        match tree {
            Sql::Nested(inner) => self.convert(*inner, depth),
            Sql::Identifier(ident) => self.identifier(&ident),
            Sql::CompoundIdentifier(idents) => self.fields(&idents),
            Sql::Value(ref value) => match constant(&value.value) {
                Some(kind) => Ok(Expr {
                    kind,
                    span: self.span(value.span),
                }),
                None => self.template(tree, depth),
            },
            Sql::UnaryOp {
                op: UnaryOperator::Not,
                expr,
            } => Ok(self.around(Kind::Not(operand(expr)?))),
            Sql::UnaryOp {
                op: UnaryOperator::Minus,
                expr,
            } => Ok(self.minus(*operand(expr)?)),
            Sql::BinaryOp {
                op: Binary::And, ..
            } => Ok(self.around(Kind::And(self.chain(tree, &Binary::And, depth)?))),
            Sql::BinaryOp { op: Binary::Or, .. } => {
                Ok(self.around(Kind::Or(self.chain(tree, &Binary::Or, depth)?)))
            }
            Sql::BinaryOp { left, op, right } => self.binary(*left, op, *right, depth),
            Sql::IsNull(value) => Ok(self.around(Kind::IsNull(operand(value)?))),
            Sql::IsNotNull(value) => Ok(self.not_if(true, Kind::IsNull(operand(value)?))),
            Sql::InList {
                expr,
                list,
                negated,
            } if !list.is_empty() => {
                let kind = match self.lifted_test(&list[0]) {
                    Some(test) => Kind::Lookup(test, vec![*operand(expr)?]),
                    None => Kind::In(operand(expr)?, self.all(list, depth)?),
                };
                Ok(self.not_if(negated, kind))
            }
            Sql::Between {
                expr,
                negated,
                low,
                high,
            } => {
                // The value is written twice, so nested uses would double the expression again and again.
                let value = operand(expr)?;
                if value.descendants().count() > limits::OPERATORS {
                    return self.too_deep_at(value.span);
                }
                let low = self.around(Kind::Compare(Comparison::Ge, value.clone(), operand(low)?));
                let high = self.around(Kind::Compare(Comparison::Le, value, operand(high)?));
                Ok(self.not_if(negated, Kind::And(vec![low, high])))
            }
            Sql::Function(ref function) => match plain_call(function) {
                Some((name, arguments)) => self.call(name, arguments, depth),
                None => self.template(tree, depth),
            },
            other => self.template(other, depth),
        }
    }

    fn lifted_test(&self, item: &ast::Expr) -> Option<Lookup> {
        let ast::Expr::Identifier(ident) = item else {
            return None;
        };
        match self.lifted(ident)? {
            Lifted::Table(query) => Some(Lookup::InTable(query.clone())),
            Lifted::Type(test) => Some(Lookup::HasType(test.clone())),
            Lifted::Value(_) | Lifted::Variable(_) => None,
        }
    }

    /// `value IN list`.
    fn membership(&self, value: ast::Expr, list: ast::Expr, depth: usize) -> Result<Kind> {
        let value = self.convert(value, depth + 1)?;
        Ok(match list {
            ast::Expr::Array(items) if !items.elem.is_empty() => {
                Kind::In(Box::new(value), self.all(items.elem, depth)?)
            }
            list => Kind::Lookup(Lookup::InList, vec![value, self.convert(list, depth + 1)?]),
        })
    }

    fn too_deep_at(&self, span: Span) -> Result<Expr> {
        too_deep().at(&self.scope.variables.source, span).err()
    }

    fn not_if(&self, negated: bool, kind: Kind) -> Expr {
        let expr = self.around(kind);
        if negated {
            self.around(Kind::Not(Box::new(expr)))
        } else {
            expr
        }
    }

    /// A field of a struct, as in `p.address.city`.
    fn fields(&self, path: &[ast::Ident]) -> Result<Expr> {
        let mut value = self.identifier(&path[0])?;
        for field in path[1..].iter().take(limits::DEPTH) {
            let name = Expr {
                kind: Kind::Text(field.value.clone()),
                span: self.span(field.span),
            };
            value = self.around(Kind::Call(Name::new("get_field"), vec![value, name]));
        }
        Ok(value)
    }

    /// A negative number stays a constant.
    fn minus(&self, value: Expr) -> Expr {
        if let Kind::Number(digits) = &value.kind {
            let negated = match digits.strip_prefix('-') {
                Some(positive) => positive.to_string(),
                None => format!("-{digits}"),
            };
            return Expr {
                kind: Kind::Number(negated),
                span: value.span,
            };
        }
        let minus = ast::Expr::UnaryOp {
            op: UnaryOperator::Minus,
            expr: Box::new(Template::hole(0)),
        };
        self.around(Kind::Sql(Template(Box::new(minus)), vec![value]))
    }

    fn binary(&self, left: ast::Expr, op: Binary, right: ast::Expr, depth: usize) -> Result<Expr> {
        if matches!(op, Binary::Eq | Binary::NotEq)
            && let (Some(left), Some(right)) = (self.variable(&left), self.variable(&right))
        {
            let same = self.same(left, right)?;
            return Ok(match op {
                Binary::Eq => same,
                _ => self.around(Kind::Not(Box::new(same))),
            });
        }
        let custom = match &op {
            Binary::Custom(name) => name.as_str(),
            _ => "",
        };
        if [IN_LIST, NOT_IN_LIST].contains(&custom) {
            return Ok(self.not_if(custom == NOT_IN_LIST, self.membership(left, right, depth)?));
        }
        let text_test = TEXT_TESTS.into_iter().find(|(words, _)| *words == custom);
        let left = self.convert(left, depth + 1)?;
        let right = self.convert(right, depth + 1)?;
        let kind = if let Some((_, function)) = text_test {
            Kind::Call(Name::new(function), vec![left, right])
        } else if let Some(op) = comparison(&op) {
            Kind::Compare(op, Box::new(left), Box::new(right))
        } else if let Some(op) = arithmetic(&op) {
            Kind::Arithmetic(op, Box::new(left), Box::new(right))
        } else {
            let template = ast::Expr::BinaryOp {
                left: Box::new(Template::hole(0)),
                op,
                right: Box::new(Template::hole(1)),
            };
            Kind::Sql(Template(Box::new(template)), vec![left, right])
        };
        Ok(self.around(kind))
    }

    fn call(&self, name: &ast::Ident, arguments: Vec<ast::Expr>, depth: usize) -> Result<Expr> {
        let name_span = self.span(name.span);
        let text = match name.quote_style {
            Some(_) => name.value.clone(),
            None => name.value.to_lowercase(),
        };
        let name = Name {
            text,
            span: name_span,
        };
        let mut call = self.around(Kind::Call(name, self.all(arguments, depth)?));
        // sqlparser keeps no span of the parentheses.
        let end = if call.operands().is_empty() {
            name_span.end + "()".len()
        } else {
            call.span.end + ")".len()
        };
        call.span = Span::new(name_span.start, end);
        Ok(call)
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
        let mut pending = vec![tree];
        let mut operands = Vec::new();
        while let Some(next) = pending.pop() {
            match next {
                ast::Expr::BinaryOp { left, op, right } if op == *connective => {
                    pending.extend([*right, *left])
                }
                other => {
                    // A chain in parentheses, or a `BETWEEN`, joins the outer chain.
                    let Expr { kind, span } = self.convert(other, depth + 1)?;
                    match (kind, connective) {
                        (Kind::And(inner), Binary::And) | (Kind::Or(inner), Binary::Or) => {
                            operands.extend(inner)
                        }
                        (kind, _) => operands.push(Expr { kind, span }),
                    }
                }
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
            Some(Lifted::Table(_) | Lifted::Type(_)) => {
                return variables
                    .error(span, "this test needs a value before it")
                    .err();
            }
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
        if self.scope.takes_whole_elements {
            let kind = Kind::Lookup(Lookup::Element(var), vec![]);
            return Ok(Expr { kind, span });
        }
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
                "use a property such as `{name}.id`, or `=` or `<>` with another variable. `COUNT {{ ... }}` counts"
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
    /// How deep the template lies in the whole expression.
    depth: usize,
    /// How deep the visit is in the template, whose root is at 1.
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
            let operand = std::mem::replace(tree, Template::hole(self.operands.len()));
            match self.converter.convert(operand, self.depth + 1) {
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

fn constant(value: &ast::Value) -> Option<Kind> {
    Some(match value {
        ast::Value::Null => Kind::Null,
        ast::Value::Boolean(value) => Kind::Bool(*value),
        ast::Value::Number(digits, _) => Kind::Number(digits.replace('_', "")),
        ast::Value::SingleQuotedString(text) => Kind::Text(text.clone()),
        _ => return None,
    })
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
