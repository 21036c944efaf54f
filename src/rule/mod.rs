//! What a rule is: a pattern, two conditions and a class. Knows no tables.

mod class;
mod copies;
mod expr;
mod print;
pub(crate) mod termination;

use std::sync::Arc;

pub use class::Class;
pub(crate) use expr::{Arithmetic, Comparison, Expr, Kind, Metric, Template};
use itertools::Itertools;
use serde::Serialize;

use crate::common::diagnostic::{Diagnostic, Source, Span};
use crate::common::name::Name;

/// A graph dependency. It prints as the `CREATE RULE` statement that makes it.
#[derive(Clone, Debug, PartialEq)]
pub struct Rule {
    pub(crate) name: Name,
    pub(crate) severity: Severity,
    pub(crate) tolerance: Option<Tolerance>,
    pub(crate) comment: Option<String>,
    pub(crate) variables: Variables,
    /// `MATCH` and `WHERE`.
    pub(crate) query: Query,
    pub(crate) requirement: Expr,
}

impl Rule {
    /// The rule's name, in the case in which it was written.
    pub fn name(&self) -> &str {
        &self.name.text
    }

    /// The narrowest class of dependencies that holds this rule.
    pub fn class(&self) -> Class {
        class::classify(self)
    }

    /// Whether a violation fails a check.
    pub fn severity(&self) -> Severity {
        self.severity
    }

    /// Every expression in `WHERE` and `REQUIRE`.
    pub(crate) fn expressions(&self) -> impl Iterator<Item = &Expr> {
        self.query
            .condition
            .iter()
            .chain([&self.requirement])
            .flat_map(Expr::descendants)
    }

    /// Every label that it names, those inside `EXISTS` included.
    pub(crate) fn labels(&self) -> impl Iterator<Item = (Element, &str)> {
        self.variables.labels(&self.query, self.expressions())
    }
}

/// What a violation of a rule means for a check.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Severity {
    /// The check fails, unless the rule's tolerance covers the violations.
    Error,
    /// The violations are reported, and the check passes.
    Warning,
}

impl std::fmt::Display for Severity {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(if *self == Self::Error {
            "error"
        } else {
            "warning"
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Tolerance {
    Violations(u64),
    Percent(f64),
}

impl Tolerance {
    pub fn covers(self, violations: u64, matches: u64) -> bool {
        match self {
            Self::Violations(most) => violations <= most,
            // In whole numbers, so that 7 of 100 is within 7 percent whatever the rounding.
            Self::Percent(most) => {
                u128::from(violations) * 100_000_000_000
                    <= (most * 1e9).round() as u128 * u128::from(matches)
            }
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct VarId(pub usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Element {
    Node,
    Edge,
}

impl std::fmt::Display for Element {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(if *self == Self::Node { "node" } else { "edge" })
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Variable {
    /// `None` for an anonymous element.
    pub name: Option<String>,
    pub element: Element,
}

/// Every element of a statement's patterns, in the order of first mention, and the text that they come from.
#[derive(Clone, Debug)]
pub(crate) struct Variables {
    pub list: Vec<Variable>,
    pub source: Arc<Source>,
}

impl PartialEq for Variables {
    fn eq(&self, other: &Self) -> bool {
        self.list == other.list
    }
}

impl std::ops::Index<VarId> for Variables {
    type Output = Variable;

    fn index(&self, id: VarId) -> &Variable {
        &self.list[id.0]
    }
}

impl Variables {
    /// The variable's name, or `_n` for an anonymous one.
    pub fn name(&self, id: VarId) -> String {
        self[id]
            .name
            .clone()
            .unwrap_or_else(|| format!("_{}", id.0))
    }

    /// The labels in the pattern of `query`, and in that of each `EXISTS` among `expressions`.
    fn labels<'a>(
        &'a self,
        query: &'a Query,
        expressions: impl Iterator<Item = &'a Expr>,
    ) -> impl Iterator<Item = (Element, &'a str)> {
        let inner = expressions.filter_map(Expr::as_exists);
        std::iter::once(query)
            .chain(inner)
            .flat_map(Query::mentions)
            .flat_map(|mention| {
                let element = self[mention.var].element;
                mention
                    .labels
                    .iter()
                    .flatten()
                    .map(move |label| (element, label.text.as_str()))
            })
    }

    pub fn error(&self, span: Span, message: impl Into<String>) -> Diagnostic {
        Diagnostic::new(message).at(&self.source, span)
    }
}

/// A pattern and the condition on its matches: `MATCH ... WHERE ...`, or the inside of an `EXISTS`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Query {
    pub paths: Vec<Path>,
    pub different_nodes: bool,
    /// What the pattern says besides its labels and edges, as conditions: `{property: constant}` and
    /// `DIFFERENT NODES`. Engines read these, and only printing reads the written forms.
    pub implied: Vec<Expr>,
    pub condition: Option<Expr>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Path {
    pub start: Mention,
    pub steps: Vec<Step>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Step {
    pub edge: Mention,
    pub direction: Direction,
    pub node: Mention,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Direction {
    Forward,
    Backward,
    Either,
}

/// One occurrence of a node or edge in a path.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Mention {
    pub var: VarId,
    /// Alternatives, each a list of labels that must all be present. None at all is the wildcard.
    pub labels: Vec<Vec<Name>>,
    pub properties: Vec<(Name, Expr)>,
}

impl Mention {
    /// `{property: constant}` as conditions.
    fn equalities(&self) -> impl Iterator<Item = Expr> {
        self.properties.iter().map(|(name, value)| {
            let property = Expr {
                kind: Kind::Property(self.var, name.clone()),
                span: name.span,
            };
            let kind = Kind::Compare(Comparison::Eq, Box::new(property), Box::new(value.clone()));
            Expr {
                kind,
                span: name.span.to(value.span),
            }
        })
    }
}

/// An edge of a pattern with its ends, source first.
#[derive(Clone, Copy)]
pub(crate) struct Link<'a> {
    pub edge: &'a Mention,
    pub source: VarId,
    pub target: VarId,
    pub directed: bool,
}

impl Query {
    pub fn new(paths: Vec<Path>, different_nodes: bool, condition: Option<Expr>) -> Self {
        let mut query = Self {
            paths,
            different_nodes,
            implied: Vec::new(),
            condition,
        };
        query.implied = query.mentions().flat_map(Mention::equalities).collect();
        if different_nodes {
            let nodes = query.nodes().map(|node| node.var).unique().collect_vec();
            let differ =
                |[a, b]: [VarId; 2]| Expr::new(Kind::Not(Box::new(Expr::new(Kind::Same(a, b)))));
            query
                .implied
                .extend(nodes.into_iter().array_combinations().map(differ));
        }
        query
    }

    pub fn nodes(&self) -> impl Iterator<Item = &Mention> {
        self.paths.iter().flat_map(|path| {
            std::iter::once(&path.start).chain(path.steps.iter().map(|step| &step.node))
        })
    }

    pub fn links(&self) -> impl Iterator<Item = Link<'_>> {
        self.paths.iter().flat_map(|path| {
            path.steps.iter().scan(path.start.var, |last, step| {
                let (from, to) = (std::mem::replace(last, step.node.var), step.node.var);
                let (source, target) = if step.direction == Direction::Backward {
                    (to, from)
                } else {
                    (from, to)
                };
                Some(Link {
                    edge: &step.edge,
                    source,
                    target,
                    directed: step.direction != Direction::Either,
                })
            })
        })
    }

    /// Nodes and edges as they are written, from left to right.
    pub fn mentions(&self) -> impl Iterator<Item = &Mention> {
        self.paths.iter().flat_map(|path| {
            std::iter::once(&path.start)
                .chain(path.steps.iter().flat_map(|step| [&step.edge, &step.node]))
        })
    }
}

/// The argument of `graph_table`: a query and the columns to return for each binding.
#[derive(Clone, Debug)]
pub(crate) struct PatternQuery {
    pub variables: Variables,
    pub query: Query,
    pub columns: Vec<(Expr, Option<Name>)>,
}

impl PatternQuery {
    /// Every label that it names, those inside `EXISTS` included.
    pub fn labels(&self) -> impl Iterator<Item = (Element, &str)> {
        let expressions = self
            .query
            .condition
            .iter()
            .chain(self.columns.iter().map(|(value, _)| value));
        self.variables
            .labels(&self.query, expressions.flat_map(Expr::descendants))
    }
}
