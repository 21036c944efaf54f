//! What a rule is: a pattern, two conditions and a class. Knows no tables.

mod class;
mod copies;
mod expr;
mod grouping;
mod labels;
mod lookup;
mod pattern;
mod print;
pub(crate) mod reduce;
pub(crate) mod termination;
mod twins;

use std::sync::Arc;

pub use class::Class;
pub(crate) use expr::{Aggregate, Arithmetic, Comparison, Expr, Kind, Metric, Template};
pub(crate) use grouping::Grouping;
use itertools::Itertools;
pub(crate) use labels::LabelFormula;
pub(crate) use lookup::{Item, Lookup, Quantifier, Subquery, TypeTest, ValueType};
pub(crate) use pattern::{Direction, Lengths, Link, Mention, Path, Query, Repeat, Step};
use serde::Serialize;
pub(crate) use twins::Twins;

use crate::common::diagnostic::{Diagnostic, Source, Span};
use crate::common::name::Name;

/// A graph dependency. It prints as the `CREATE RULE` statement that makes it.
#[derive(Clone, Debug, PartialEq)]
pub struct Rule {
    pub(crate) name: Name,
    pub(crate) severity: Severity,
    pub(crate) tolerance: Option<Tolerance>,
    pub(crate) comment: Option<String>,
    /// `CHECK ONLY`: a chase leaves it out.
    pub(crate) is_check_only: bool,
    pub(crate) variables: Variables,
    /// `MATCH` and `WHERE`.
    pub(crate) query: Query,
    pub(crate) requirement: Expr,
    /// The values after `SHOW`, each with its alias. They add columns, and change no verdict.
    pub(crate) shown: Vec<(Expr, Option<Name>)>,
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
        let conditions = self.query.conditions().chain([&self.requirement]);
        conditions.flat_map(Expr::descendants)
    }

    /// Those, and the ones after `SHOW`.
    fn evaluated(&self) -> impl Iterator<Item = &Expr> {
        let shown = self.shown.iter().flat_map(|(value, _)| value.descendants());
        self.expressions().chain(shown)
    }

    /// Whether each match is a violation by `REQUIRE FALSE`, so that the rule forbids its pattern.
    pub(crate) fn is_denial(&self) -> bool {
        self.requirement.kind == Kind::Bool(false)
    }

    /// The labels that the `MATCH` gives to `var`, unless it allows a choice.
    pub(crate) fn label_of(&self, var: VarId) -> Option<String> {
        let mut mentions = self.query.elements().filter(|mention| mention.var == var);
        let labelled = mentions.find(|mention| mention.labels.len() == 1)?;
        Some(labelled.labels[0].iter().join("&"))
    }

    /// The `MATCH`, and each pattern in braces.
    pub(crate) fn queries(&self) -> impl Iterator<Item = &Query> {
        std::iter::once(&self.query).chain(self.expressions().filter_map(Expr::inner_query))
    }

    /// Whether it has none of the forms that [`reduce`] takes out.
    pub(crate) fn is_plain(&self) -> bool {
        let implied = self.queries().flat_map(|query| &query.implied);
        let mut expressions = self
            .expressions()
            .chain(implied.flat_map(Expr::descendants));
        self.queries().all(Query::is_plain)
            && !expressions.any(|expr| matches!(expr.kind, Kind::Aggregate(_) | Kind::Lookup(..)))
    }

    /// Whether it has a path of variable length, a count or an aggregate.
    pub(crate) fn looks_far(&self) -> bool {
        let is_aggregate = |expr: &Expr| matches!(expr.kind, Kind::Aggregate(_));
        self.queries().any(Query::has_repeats) || self.expressions().any(is_aggregate)
    }

    /// Whether it speaks of two labels of one element, and so takes for granted that there can be two.
    pub(crate) fn combines_labels(&self) -> bool {
        let combines = |mention: &Mention| {
            mention.formula.is_some() || mention.labels.iter().any(|all| all.len() > 1)
        };
        let tests = |expr: &Expr| {
            matches!(
                expr.kind,
                Kind::Lookup(Lookup::HasLabels(..) | Lookup::Labels(_), _)
            )
        };
        self.queries().flat_map(Query::mentions).any(combines) || self.expressions().any(tests)
    }

    /// Each `$name` in it.
    pub(crate) fn parameters(&self) -> impl Iterator<Item = &Name> {
        let mentions = self.queries().flat_map(Query::mentions);
        let values = mentions.flat_map(|mention| &mention.properties);
        let in_patterns = values.flat_map(|(_, value)| value.descendants());
        let expressions = self.evaluated().chain(in_patterns);
        expressions.flat_map(|expr| match &expr.kind {
            Kind::Lookup(Lookup::Parameter(name), _) => std::slice::from_ref(name),
            Kind::Lookup(Lookup::Scalar(query) | Lookup::InTable(query), _) => &query.parameters,
            _ => &[],
        })
    }

    /// Every property that it names. Some may repeat.
    pub(crate) fn properties(&self) -> impl Iterator<Item = &str> {
        let in_braces = self.queries().flat_map(|query| &query.implied);
        let in_braces = in_braces.flat_map(Expr::descendants);
        self.evaluated()
            .chain(in_braces)
            .filter_map(|expr| match &expr.kind {
                Kind::Property(_, name) => Some(name.text.as_str()),
                _ => None,
            })
    }

    /// Every label that it names, those inside `EXISTS` included.
    pub(crate) fn labels(&self) -> impl Iterator<Item = (Element, &str)> {
        self.variables.labels(&self.query, self.evaluated())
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

    /// The labels in the pattern of `query`, and those that `expressions` name.
    fn labels<'a>(
        &'a self,
        query: &'a Query,
        expressions: impl Iterator<Item = &'a Expr>,
    ) -> impl Iterator<Item = (Element, &'a str)> {
        let mut mentions: Vec<&Mention> = query.mentions().collect();
        let mut labels = Vec::new();
        for expr in expressions {
            mentions.extend(expr.inner_query().into_iter().flat_map(Query::mentions));
            if let Kind::Lookup(Lookup::HasLabels(var, formula), _) = &expr.kind {
                labels.extend(formula.names().into_iter().map(|label| (*var, label)));
            }
        }
        for mention in mentions {
            labels.extend(mention.label_names().map(|label| (mention.var, label)));
        }
        let labels = labels.into_iter();
        labels.map(|(var, label)| (self[var].element, label.text.as_str()))
    }

    pub fn error(&self, span: Span, message: impl Into<String>) -> Diagnostic {
        Diagnostic::new(message).at(&self.source, span)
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
            .conditions()
            .chain(self.columns.iter().map(|(value, _)| value));
        self.variables
            .labels(&self.query, expressions.flat_map(Expr::descendants))
    }
}
