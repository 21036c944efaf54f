//! Compiles a rule and a graph to a logical plan of stock nodes and scalar functions.
//!
//! `bind` and `scalar` resolve names and types, and leave a [`Bound`] query: *atoms* (one per node or edge of a
//! pattern) and conditions over flat columns. Atoms that share a variable share the columns that identify it, so a
//! pattern is their natural join. `statistics` measures the atoms, `order` picks a join tree, and `solve` builds it,
//! with the help of `join` for each pair of inputs and of `exists` for each `EXISTS`.

mod arithmetic;
mod bind;
mod bound;
mod compare;
mod count;
mod exists;
mod groups;
mod identity;
mod join;
mod order;
mod output;
mod relation;
mod scalar;
mod scan;
mod similarity;
mod solve;
mod sql;
mod statistics;
mod tables;

use std::collections::BTreeSet;
use std::sync::Arc;

pub(crate) use bind::{Naming, evaluate_constant};
pub(crate) use bound::Bound;
pub(crate) use count::Count;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, LogicalPlan, lit};
pub(crate) use groups::Members;
pub(crate) use output::{Layout, VariableLayout};
pub(crate) use relation::{Keep, On, Relation};
pub(crate) use sql::to_sql;
pub(crate) use tables::{blame, estimate_rows, refresh_labels, resolve_graph};

use crate::common::diagnostic::Result;
use crate::common::expression::{all, column};
use crate::graph::{Graph, TableId};
use crate::rule::{self, Element, PatternQuery, Rule, VarId};
use solve::Planner;

/// Which rows of a rule are wanted.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Rows {
    Matches,
    Violations,
}

/// What a table function asks of a graph.
#[derive(Clone, Debug)]
pub(crate) enum Request {
    /// `matches(...)` and `violations(...)`.
    Rule(Arc<Rule>, Rows),
    /// `graph_table(...)`.
    Pattern(Arc<PatternQuery>),
}

impl Request {
    /// Reads what planning needs of the graph: its labels, its sizes and samples.
    pub async fn plan(&self, state: &SessionState, graph: &Arc<Graph>) -> Result<LogicalPlan> {
        refresh_labels(state, graph, &self.labels()).await?;
        let (mut bound, columns) = self.bind(state, graph)?;
        bound.measure(state, false).await?;
        self.select(&bound, columns)
    }

    /// The columns that the plan will have, without reading anything. A label that rows may have gained is no error yet.
    pub fn schema(&self, state: &SessionState, graph: &Arc<Graph>) -> Result<SchemaRef> {
        let mut graph = graph.as_ref().clone();
        if graph.has_label_column() {
            graph.foreseen.extend(
                self.labels()
                    .into_iter()
                    .map(|(_, label)| label.to_string()),
            );
        }
        let (bound, columns) = self.bind(state, &Arc::new(graph))?;
        Ok(Arc::clone(self.select(&bound, columns)?.schema().inner()))
    }

    fn labels(&self) -> BTreeSet<(Element, &str)> {
        match self {
            Self::Rule(rule, _) => rule.labels().collect(),
            Self::Pattern(query) => query.labels().collect(),
        }
    }

    fn bind(&self, state: &SessionState, graph: &Arc<Graph>) -> Result<(Bound, Vec<Expr>)> {
        match self {
            Self::Rule(rule, _) => {
                let bound = Bound::rule(state, graph, rule, Naming::Written)?;
                let (columns, _) = bound.output();
                Ok((bound, columns))
            }
            Self::Pattern(query) => Bound::pattern_query(state, graph, query),
        }
    }

    fn select(&self, bound: &Bound, columns: Vec<Expr>) -> Result<LogicalPlan> {
        match self {
            Self::Rule(_, rows) => bound.select(*rows, bound.named_variables(), columns),
            Self::Pattern(_) => bound.select(Rows::Matches, bound.root_variables(), columns),
        }
    }
}

/// For each violation, the keys of the returned variables, and then `values`. Each key must be a single column.
pub(crate) async fn plan_violation_keys(
    state: &SessionState,
    graph: &Arc<Graph>,
    rule: &Rule,
    values: &[rule::Expr],
) -> Result<(LogicalPlan, Vec<VarId>)> {
    let (mut bound, values) =
        Bound::rule_with_values(state, graph, rule, values, Naming::Positional)?;
    bound.measure(state, false).await?;
    let vars: Vec<VarId> = bound.named_variables().collect();
    let keys = vars
        .iter()
        .map(|var| column(&bound.vars[var].identity.slots[0].column));
    let columns = keys
        .chain(values)
        .enumerate()
        .map(|(at, value)| value.alias(format!("column{at}")))
        .collect();
    Ok((
        bound.select(Rows::Violations, vars.iter().copied(), columns)?,
        vars,
    ))
}

impl Bound {
    /// A rule's rows as users see them, and where each variable stands in them.
    pub fn plan(&self, rows: Rows) -> Result<(LogicalPlan, Layout)> {
        let (columns, layout) = self.output();
        Ok((self.select(rows, self.named_variables(), columns)?, layout))
    }

    /// The matches, with a last column that says whether each is a violation.
    pub fn plan_verdicts(&self) -> Result<(LogicalPlan, Layout)> {
        let (mut columns, layout) = self.output();
        let is_violation = Planner::new(self)
            .in_order(all(self.violated.clone()))
            .eq(lit(1));
        columns.push(is_violation.alias("graphdep#violates"));
        Ok((
            self.select(Rows::Matches, self.named_variables(), columns)?,
            layout,
        ))
    }

    /// `columns`, for each distinct binding of `vars`.
    fn select(
        &self,
        rows: Rows,
        vars: impl Iterator<Item = VarId>,
        columns: Vec<Expr>,
    ) -> Result<LogicalPlan> {
        let (planner, mut needed) = (Planner::new(self), self.identities(vars));
        needed.extend(columns.iter().flat_map(|column| self.needs(column)));
        let bindings = planner
            .solve(planner.whole(self.conditions(rows), needed))?
            .distinct()?;
        Ok(planner
            .with_marks(bindings, &columns)?
            .select(columns)?
            .plan)
    }

    /// The tables that each variable can range over by its labels.
    pub fn ranges(&self) -> Vec<(VarId, &[TableId])> {
        self.vars
            .iter()
            .map(|(id, var)| (*id, &var.labelled[..]))
            .collect()
    }

    /// How to count a rule's rows, without listing them where that can be avoided.
    pub fn count(&self, rows: Rows) -> Result<Count> {
        Planner::new(self).count(self.conditions(rows))
    }
}
