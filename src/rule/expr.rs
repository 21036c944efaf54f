//! Conditions and the values in them.

use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast;
use smallvec::{SmallVec, smallvec};

use super::{Lookup, Query, VarId};
use crate::common::diagnostic::Span;
use crate::common::name::Name;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Expr {
    pub kind: Kind,
    pub span: Span,
}

/// The forms that planning or reasoning looks into. All other SQL is a [`Template`].
///
/// Whatever translates or classifies an expression lists all forms, so that a new one fails to compile there.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Kind {
    Null,
    Bool(bool),
    /// As written, so that reasoning can read it exactly.
    Number(String),
    Text(String),
    Property(VarId, Name),
    /// The same node or edge.
    Same(VarId, VarId),
    Exists(Box<Query>),
    Not(Box<Expr>),
    And(Vec<Expr>),
    Or(Vec<Expr>),
    Compare(Comparison, Box<Expr>, Box<Expr>),
    IsNull(Box<Expr>),
    In(Box<Expr>, Vec<Expr>),
    Arithmetic(Arithmetic, Box<Expr>, Box<Expr>),
    Call(Name, Vec<Expr>),
    Sql(Template, Vec<Expr>),
    Aggregate(Box<Aggregate>),
    Lookup(Lookup, Vec<Expr>),
}

/// `COUNT { query }`, or `VALUE { query RETURN result [AS alias] }`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Aggregate {
    pub query: Query,
    /// An expression over aggregate functions. `None` for a count.
    pub result: Option<Expr>,
    pub alias: Option<Name>,
}

impl Kind {
    /// The variables that the form itself names, apart from those in its operands.
    pub fn variables(&self) -> SmallVec<[VarId; 2]> {
        match self {
            Self::Property(var, _) => smallvec![*var],
            Self::Same(a, b) => smallvec![*a, *b],
            Self::Exists(query) => query.mentions().map(|mention| mention.var).collect(),
            Self::Aggregate(aggregate) => {
                let mentions = aggregate.query.mentions();
                mentions.map(|mention| mention.var).collect()
            }
            Self::Lookup(lookup, _) => lookup.variable().into_iter().collect(),
            Self::Null
            | Self::Bool(_)
            | Self::Number(_)
            | Self::Text(_)
            | Self::Not(_)
            | Self::And(_)
            | Self::Or(_)
            | Self::Compare(..)
            | Self::IsNull(_)
            | Self::In(..)
            | Self::Arithmetic(..)
            | Self::Call(..)
            | Self::Sql(..) => SmallVec::new(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Comparison {
    Eq,
    Ne,
    Lt,
    Le,
    Gt,
    Ge,
}

impl Comparison {
    pub fn symbol(self) -> &'static str {
        match self {
            Self::Eq => "=",
            Self::Ne => "<>",
            Self::Lt => "<",
            Self::Le => "<=",
            Self::Gt => ">",
            Self::Ge => ">=",
        }
    }

    /// The comparison that is true where this one is false.
    pub fn negated(self) -> Self {
        match self {
            Self::Eq => Self::Ne,
            Self::Ne => Self::Eq,
            Self::Lt => Self::Ge,
            Self::Le => Self::Gt,
            Self::Gt => Self::Le,
            Self::Ge => Self::Lt,
        }
    }

    /// The comparison that says the same of the operands in the other order.
    pub fn mirrored(self) -> Self {
        match self {
            Self::Eq | Self::Ne => self,
            Self::Lt => Self::Gt,
            Self::Le => Self::Ge,
            Self::Gt => Self::Lt,
            Self::Ge => Self::Le,
        }
    }

    pub fn holds(self, order: std::cmp::Ordering) -> bool {
        match self {
            Self::Eq => order.is_eq(),
            Self::Ne => order.is_ne(),
            Self::Lt => order.is_lt(),
            Self::Le => order.is_le(),
            Self::Gt => order.is_gt(),
            Self::Ge => order.is_ge(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
}

impl Arithmetic {
    pub fn symbol(self) -> &'static str {
        match self {
            Self::Add => "+",
            Self::Subtract => "-",
            Self::Multiply => "*",
            Self::Divide => "/",
            Self::Remainder => "%",
        }
    }
}

/// The distances that have a function of their own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Metric {
    Edit,
    Jaccard,
    JaroWinkler,
    Euclidean,
    Haversine,
}

impl Metric {
    pub const ALL: [Metric; 5] = [
        Self::Edit,
        Self::Jaccard,
        Self::JaroWinkler,
        Self::Euclidean,
        Self::Haversine,
    ];

    pub fn function(self) -> &'static str {
        match self {
            Self::Edit => "edit_distance",
            Self::Jaccard => "jaccard_distance",
            Self::JaroWinkler => "jaro_winkler_distance",
            Self::Euclidean => "euclidean_distance",
            Self::Haversine => "haversine_km",
        }
    }

    pub fn of(function: &str) -> Option<Self> {
        let function = if function == "levenshtein" {
            Self::Edit.function()
        } else {
            function
        };
        Self::ALL
            .into_iter()
            .find(|metric| metric.function() == function)
    }
}

/// An SQL expression with numbered holes for its operands.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Template(pub Box<ast::Expr>);

impl Template {
    pub fn hole_name(index: usize) -> String {
        format!("#{index}")
    }

    pub fn hole(index: usize) -> ast::Expr {
        ast::Expr::Identifier(ast::Ident::with_quote('"', Self::hole_name(index)))
    }

    pub fn hole_index(name: &str) -> Option<usize> {
        name.strip_prefix('#')?.parse().ok()
    }

    /// The index of the hole that `part` of a template is, if it is one.
    pub fn as_hole(part: &ast::Expr) -> Option<usize> {
        match part {
            ast::Expr::Identifier(name) => Self::hole_index(&name.value),
            _ => None,
        }
    }

    /// Whether it is `-operand`.
    pub fn is_negation(&self) -> bool {
        matches!(
            *self.0,
            ast::Expr::UnaryOp {
                op: ast::UnaryOperator::Minus,
                ..
            }
        )
    }

    /// The operator of [`Self::is_full_match`].
    pub const FULL_MATCH: &str = "=~";

    /// Whether it is `text =~ pattern`.
    pub fn is_full_match(&self) -> bool {
        matches!(
            &*self.0,
            ast::Expr::BinaryOp { op: ast::BinaryOperator::Custom(op), .. } if op == Self::FULL_MATCH
        )
    }

    /// The SQL text, with `operand(n)` in place of hole `n`.
    pub fn fill(&self, operand: impl Fn(usize) -> String) -> String {
        let mut filled = self.0.as_ref().clone();
        let _ = ast::visit_expressions_mut(&mut filled, |expr| {
            if let ast::Expr::Identifier(ident) = expr
                && let Some(index) = Self::hole_index(&ident.value)
            {
                *ident = ast::Ident::new(operand(index));
            }
            ControlFlow::<()>::Continue(())
        });
        filled.to_string()
    }
}

impl Expr {
    pub fn new(kind: Kind) -> Self {
        Self {
            kind,
            span: Span::default(),
        }
    }

    pub fn same(a: VarId, b: VarId) -> Self {
        Self::new(Kind::Same(a, b))
    }

    pub fn compare(comparison: Comparison, a: Expr, b: Expr) -> Self {
        Self::new(Kind::Compare(comparison, Box::new(a), Box::new(b)))
    }

    pub fn arithmetic(op: Arithmetic, a: Expr, b: Expr) -> Self {
        Self::new(Kind::Arithmetic(op, Box::new(a), Box::new(b)))
    }

    pub fn property(var: VarId, name: &str) -> Self {
        Self::new(Kind::Property(var, Name::new(name)))
    }

    pub fn negated(self) -> Self {
        Self {
            span: self.span,
            kind: Kind::Not(Box::new(self)),
        }
    }

    /// The conjunction of `conditions`; `None` without any.
    pub fn all(conditions: Vec<Expr>) -> Option<Expr> {
        let span = conditions
            .iter()
            .map(|condition| condition.span)
            .reduce(Span::to)?;
        let mut all: Vec<Expr> = conditions
            .iter()
            .flat_map(Expr::conjuncts)
            .cloned()
            .collect();
        if all.len() == 1 {
            all.pop()
        } else {
            Some(Expr {
                kind: Kind::And(all),
                span,
            })
        }
    }

    /// The direct operands. The conditions and the result in braces are among them.
    pub fn operands(&self) -> Vec<&Expr> {
        match &self.kind {
            Kind::Null
            | Kind::Bool(_)
            | Kind::Number(_)
            | Kind::Text(_)
            | Kind::Property(..)
            | Kind::Same(..) => {
                vec![]
            }
            Kind::Exists(query) => query.conditions().collect(),
            Kind::Aggregate(inner) => inner.query.conditions().chain(&inner.result).collect(),
            Kind::Lookup(_, list) => list.iter().collect(),
            Kind::Not(operand) | Kind::IsNull(operand) => vec![operand],
            Kind::Compare(_, left, right) | Kind::Arithmetic(_, left, right) => vec![left, right],
            Kind::In(value, list) => std::iter::once(value.as_ref()).chain(list).collect(),
            Kind::And(list) | Kind::Or(list) | Kind::Call(_, list) | Kind::Sql(_, list) => {
                list.iter().collect()
            }
        }
    }

    pub fn operands_mut(&mut self) -> Vec<&mut Expr> {
        match &mut self.kind {
            Kind::Exists(query) => query.conditions_mut().collect(),
            Kind::Aggregate(inner) => {
                let Aggregate { query, result, .. } = inner.as_mut();
                query.conditions_mut().chain(result).collect()
            }
            Kind::Lookup(_, list) => list.iter_mut().collect(),
            Kind::Not(operand) | Kind::IsNull(operand) => vec![operand],
            Kind::Compare(_, left, right) | Kind::Arithmetic(_, left, right) => vec![left, right],
            Kind::In(value, list) => std::iter::once(value.as_mut()).chain(list).collect(),
            Kind::And(list) | Kind::Or(list) | Kind::Call(_, list) | Kind::Sql(_, list) => {
                list.iter_mut().collect()
            }
            Kind::Null
            | Kind::Bool(_)
            | Kind::Number(_)
            | Kind::Text(_)
            | Kind::Property(..)
            | Kind::Same(..) => vec![],
        }
    }

    /// This expression and all those inside it, outermost first.
    pub fn descendants(&self) -> impl Iterator<Item = &Expr> {
        let mut stack = vec![self];
        std::iter::from_fn(move || {
            let next = stack.pop()?;
            stack.extend(next.operands().into_iter().rev());
            Some(next)
        })
    }

    /// The variables that it names, at any depth. Some may repeat.
    pub fn variables(&self) -> impl Iterator<Item = VarId> {
        self.descendants().flat_map(|expr| expr.kind.variables())
    }

    /// Whether the value is the same for every match.
    pub fn is_constant(&self) -> bool {
        self.descendants()
            .all(|expr| expr.kind.variables().is_empty())
    }

    pub fn conjuncts(&self) -> &[Expr] {
        match &self.kind {
            Kind::And(list) => list,
            _ => std::slice::from_ref(self),
        }
    }

    pub fn as_exists(&self) -> Option<&Query> {
        if let Kind::Exists(query) = &self.kind {
            Some(query)
        } else {
            None
        }
    }

    /// The pattern of `COUNT { ... }`.
    pub fn as_count(&self) -> Option<&Query> {
        match &self.kind {
            Kind::Aggregate(aggregate) if aggregate.result.is_none() => Some(&aggregate.query),
            _ => None,
        }
    }

    /// The pattern of any form with braces.
    pub fn inner_query(&self) -> Option<&Query> {
        match &self.kind {
            Kind::Aggregate(aggregate) => Some(&aggregate.query),
            _ => self.as_exists(),
        }
    }

    pub fn has_aggregate(&self) -> bool {
        let mut parts = self.descendants();
        parts.any(|part| matches!(part.kind, Kind::Aggregate(_)))
    }

    /// `x` and `y` of `abs(x - y)`.
    pub fn as_difference(&self) -> Option<(&Expr, &Expr)> {
        let Kind::Call(name, arguments) = &self.kind else {
            return None;
        };
        match &arguments[..] {
            [
                Expr {
                    kind: Kind::Arithmetic(Arithmetic::Subtract, x, y),
                    ..
                },
            ] if name.text == "abs" => Some((x, y)),
            _ => None,
        }
    }
}
