//! Goes all the way from a rule or a pattern to its plan: binds it, measures it and selects its rows.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, LogicalPlan};

use super::bind::Assignment;
use super::bind::Naming;
use super::bound::{Bound, Rows};
use super::statistics::Purpose;
use super::tables::refresh_labels;
use crate::common::diagnostic::Result;
use crate::graph::Graph;
use crate::rule::{Element, PatternQuery, Rule, VarId};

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
        bound.measure(state, Purpose::Listing).await?;
        self.select(&bound, columns)
    }

    /// The columns that the plan will have, without reading anything. A label that rows may have gained is no error yet.
    pub fn schema(&self, state: &SessionState, graph: &Arc<Graph>) -> Result<SchemaRef> {
        let mut graph = graph.as_ref().clone();
        if graph.has_label_column() {
            for (_, label) in self.labels() {
                graph.foreseen.push(label.to_string());
            }
        }
        let (bound, columns) = self.bind(state, &Arc::new(graph))?;
        let plan = self.select(&bound, columns)?;
        Ok(Arc::clone(plan.schema().inner()))
    }

    fn labels(&self) -> BTreeSet<(Element, &str)> {
        match self {
            Self::Rule(rule, _) => rule.labels().collect(),
            Self::Pattern(query) => query.labels().collect(),
        }
    }

    /// The bound query, and the columns to return.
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
    values: &[Assignment],
) -> Result<(LogicalPlan, Vec<VarId>)> {
    let (mut bound, values) =
        Bound::rule_with_values(state, graph, rule, values, Naming::Positional)?;
    bound.measure(state, Purpose::Listing).await?;
    let vars: Vec<VarId> = bound.named_variables().collect();
    let keys = vars.iter().map(|var| bound.vars[var].identity.first_slot());
    let columns = keys
        .chain(values)
        .enumerate()
        .map(|(at, value)| value.alias(format!("column{at}")))
        .collect();
    let plan = bound.select(Rows::Violations, vars.iter().copied(), columns)?;
    Ok((plan, vars))
}
