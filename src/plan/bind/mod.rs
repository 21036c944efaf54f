//! Resolves the names and types of a rule against one graph, and leaves a [`Bound`] query.
//!
//! `pattern` makes a block of each pattern, for whose atoms `range` finds the tables, and `path` a condition of each
//! path of variable length. `scalar` translates the conditions, and the other modules each some of their forms.

mod aggregate;
mod call;
mod combinations;
mod cypher;
mod digits;
mod list;
mod lookup;
mod outside;
mod path;
mod pattern;
mod property;
mod range;
mod scalar;
mod unmatchable;

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use datafusion::common::ScalarValue;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, lit};

use super::bound::{BlockId, Bound, ColumnCounts, Shown};
use super::typed::{Value, as_one};
use crate::common::diagnostic::{Diagnostic, Result, Source, Span};
use crate::common::expression::{conjuncts, not_true};
use crate::common::name::{self, Name};
use crate::common::settings;
use crate::graph::Graph;
use crate::rule::{self, Aggregate, Item, Kind, PatternQuery, Query, Rule, Variables};

/// What the columns inside a plan are named after.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Naming {
    /// The variables' names, for people to read.
    Written,
    /// The variables' positions, so that patterns of one shape get equal plans.
    Positional,
}

/// A value that the chase is to give to a property.
pub(crate) struct Assignment {
    pub property: rule::Expr,
    pub value: rule::Expr,
    /// It was put together without knowing its types. Where they do not fit, or it overflows, it is null.
    pub is_guess: bool,
}

impl Bound {
    pub fn rule(
        state: &SessionState,
        graph: &Arc<Graph>,
        rule: &Rule,
        naming: Naming,
    ) -> Result<Bound> {
        let (bound, _) = Self::rule_with_values(state, graph, rule, &[], naming)?;
        Ok(bound)
    }

    /// Also returns `values`, which are over the rule's variables.
    pub(super) fn rule_with_values(
        state: &SessionState,
        graph: &Arc<Graph>,
        rule: &Rule,
        values: &[Assignment],
        naming: Naming,
    ) -> Result<(Bound, Vec<Expr>)> {
        let subject = format!("rule `{}`", rule.name());
        let mut binder = Binder::new(state, graph, &rule.variables, &subject, naming);
        binder.block(&rule.query)?;
        let holds = binder.truth(&rule.requirement, true)?;
        binder.bound.violated = conjuncts(not_true(holds));
        let values = values.iter().map(|value| match binder.assigned(value) {
            Err(_) if value.is_guess => Ok(lit(ScalarValue::Null)),
            bound => bound,
        });
        let values = values.collect::<Result<_>>()?;
        binder.show_values(&rule.shown)?;
        Ok((binder.bound, values))
    }

    /// Also returns the query's columns.
    pub(super) fn pattern_query(
        state: &SessionState,
        graph: &Arc<Graph>,
        query: &PatternQuery,
    ) -> Result<(Bound, Vec<Expr>)> {
        let subject = "the pattern query";
        let mut binder = Binder::new(state, graph, &query.variables, subject, Naming::Written);
        binder.block(&query.query)?;
        let mut names = Vec::new();
        let mut columns = Vec::new();
        for (value, alias) in &query.columns {
            let name = column_name(&query.variables, value, alias.as_ref(), &names);
            columns.push(binder.shown(value)?.alias(&name));
            names.push(name);
        }
        Ok((binder.bound, columns))
    }
}

/// A name for a column of a pattern query that is not `taken`: its alias, its property, or else its text.
fn column_name(
    variables: &Variables,
    value: &rule::Expr,
    alias: Option<&Name>,
    taken: &[String],
) -> String {
    let wanted = if let Some(alias) = alias {
        alias.text.clone()
    } else if let Kind::Property(var, property) = &value.kind {
        if taken.contains(&property.text) {
            format!("{}_{property}", variables.name(*var))
        } else {
            property.text.clone()
        }
    } else {
        variables.text(value)
    };
    name::fresh(&wanted, |name| taken.iter().any(|taken| taken == name))
}

/// The value of an expression without variables in a schemaless check. `None` if it fails, or may vary.
pub(crate) fn evaluate_constant(state: &SessionState, expr: &rule::Expr) -> Option<ScalarValue> {
    as_one(bind_constant(state, expr)?).as_literal().cloned()
}

/// The same, as it is beside a decimal.
pub(crate) fn evaluate_exactly(state: &SessionState, expr: &rule::Expr) -> Option<ScalarValue> {
    let value = bind_constant(state, expr)?.pop()?;
    let exact = value.exact.as_deref().unwrap_or(&value);
    exact.expr.as_literal().cloned()
}

fn bind_constant(state: &SessionState, expr: &rule::Expr) -> Option<Value> {
    let no_graph = Arc::default();
    let no_variables = Variables {
        list: vec![],
        source: Source::new("", ""),
    };
    let mut binder = Binder::new(state, &no_graph, &no_variables, "", Naming::Written);
    binder.schemaless = true;
    binder.operand(expr).ok()
}

struct Binder<'a> {
    state: &'a SessionState,
    variables: &'a Variables,
    /// An unknown label or property, or a clash of types, is no error.
    schemaless: bool,
    naming: Naming,
    /// What has been bound so far.
    bound: Bound,
    /// The mark of each `EXISTS` so far, so that equal ones share a block.
    marks: HashMap<Query, Expr>,
    /// Likewise. A form that declares variables must not be bound twice.
    aggregates: HashMap<Aggregate, Value>,
    quantifiers: HashMap<(Item, [rule::Expr; 2]), Value>,
    items: HashMap<Item, Value>,
    /// How many blocks other than the `MATCH` lie around the expression at hand.
    nesting: usize,
    /// The block over whose rows an aggregate function runs here, if one may stand here.
    returning: Option<BlockId>,
}

impl<'a> Binder<'a> {
    fn new(
        state: &'a SessionState,
        graph: &Arc<Graph>,
        variables: &'a Variables,
        subject: &str,
        naming: Naming,
    ) -> Self {
        let bound = Bound {
            graph: Arc::clone(graph),
            subject: subject.to_string(),
            source: Arc::clone(&variables.source),
            vars: BTreeMap::new(),
            blocks: vec![],
            paths: vec![],
            subqueries: Default::default(),
            shown: vec![],
            unmatchable: vec![],
            violated: vec![],
            columns: BTreeMap::new(),
            statistics: Default::default(),
        };
        Self {
            state,
            variables,
            schemaless: settings::of(state).schemaless,
            naming,
            bound,
            marks: HashMap::new(),
            aggregates: HashMap::new(),
            quantifiers: HashMap::new(),
            items: HashMap::new(),
            nesting: 0,
            returning: None,
        }
    }

    /// Binds what follows `SHOW`. Each value adds one column to the rule's rows, and what it reads adds none.
    fn show_values(&mut self, values: &[(rule::Expr, Option<Name>)]) -> Result<()> {
        for var in self.bound.vars.values_mut() {
            var.read_by_rule = Some(ColumnCounts {
                properties: var.properties.len(),
                derived: var.derived.len(),
            });
        }
        for (expr, alias) in values {
            let before = self.bound.shown.len();
            let value = self.shown(expr)?;
            self.bound.shown.truncate(before);
            let caption = alias
                .as_ref()
                .map_or_else(|| self.variables.text(expr), Name::to_string);
            let mut name = caption.clone();
            if let (Kind::Property(var, property), None) = (&expr.kind, alias) {
                let property = self.property_name(*var, property)?;
                if self.bound.vars[var]
                    .shown_properties()
                    .any(|(known, _)| *known == property)
                {
                    continue;
                }
                name = format!("{}_{property}", self.variables.name(*var));
            }
            self.bound.shown.push(Shown {
                name,
                caption,
                value,
                is_asked_for: true,
            });
        }
        Ok(())
    }

    /// Runs `bind` for the rows of an inner block.
    fn nested<T>(&mut self, bind: impl FnOnce(&mut Self) -> T) -> T {
        let returning = self.returning.take();
        self.nesting += 1;
        let bound = bind(self);
        self.nesting -= 1;
        self.returning = returning;
        bound
    }

    /// `error`, pointing at `span` in the rule's text.
    fn fail<T>(&self, span: Span, error: Diagnostic) -> Result<T> {
        error.at(&self.variables.source, span).err()
    }

    /// `fallback` in a schemaless session, where a clash of types is simply not true; otherwise the error.
    fn clash<T>(&self, span: Span, error: Diagnostic, fallback: T) -> Result<T> {
        if self.schemaless {
            Ok(fallback)
        } else {
            self.fail(span, error)
        }
    }
}
