//! Goes all the way from a rule or a pattern to its plan: binds it, measures it and selects its rows.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, LogicalPlan};

use super::bind::Assignment;
use super::bind::Naming;
use super::bound::{Bound, Rows};
use super::indexed::bytes_for_index;
use super::relation::Relation;
use super::sql::to_sql;
use super::statistics::Purpose;
use super::tables::{estimate_rows, refresh_labels};
use crate::common::diagnostic::Result;
use crate::graph::{Graph, TableId};
use crate::index::{self, Needs, PlainStep, Query, Snapshot};
use crate::rule::{Element, PatternQuery, Rule, VarId};

/// What a table function asks of a graph.
#[derive(Clone, Debug)]
pub(crate) enum Request {
    /// `matches(...)` and `violations(...)`.
    Rule(Arc<Rule>, Rows),
    /// `graph_table(...)`.
    Pattern(Arc<PatternQuery>),
}

/// What the index costs for each row of its tables, in the units of [`Relation::hashed`].
const COST_OF_A_ROW: f64 = 0.3;

/// The ways to get the rows of a request.
#[derive(Clone)]
pub(crate) struct Planned {
    pub joins: LogicalPlan,
    /// Only where it is expected to be faster.
    pub by_index: Option<Query>,
}

impl Request {
    /// Reads what planning needs of the graph: its labels, its sizes and samples.
    pub async fn plan(&self, state: &SessionState, graph: &Arc<Graph>) -> Result<Planned> {
        Ok(self.bind_and_plan(state, graph).await?.1)
    }

    /// The same, with the steps of the faster way in plain words.
    pub async fn explain(
        &self,
        state: &SessionState,
        graph: &Arc<Graph>,
    ) -> Result<(Planned, Vec<PlainStep>)> {
        let (bound, planned) = self.bind_and_plan(state, graph).await?;
        let steps = match &planned.by_index {
            Some(query) => query.plain_steps(),
            None => bound.plain_joins()?,
        };
        Ok((planned, steps))
    }

    /// SQL that gives the same rows in a session without the plug-in's statements.
    pub async fn as_sql(&self, state: &SessionState, graph: &Arc<Graph>) -> Result<String> {
        refresh_labels(state, graph, &self.labels()).await?;
        let (mut bound, columns) = self.bind(state, graph)?;
        bound.fit_paths_for_sql()?;
        bound.measure(state, Purpose::Listing).await?;
        to_sql(&self.select(&bound, columns)?.plan, &bound.subqueries)
    }

    async fn bind_and_plan(
        &self,
        state: &SessionState,
        graph: &Arc<Graph>,
    ) -> Result<(Bound, Planned)> {
        refresh_labels(state, graph, &self.labels()).await?;
        let (mut bound, columns) = self.bind(state, graph)?;
        bound.measure(state, Purpose::Listing).await?;
        let (rows, vars) = self.wanted(&bound);
        let planned = plan_both_ways(state, &bound, rows, vars, columns).await?;
        Ok((bound, planned))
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
        let plan = self.select(&bound, columns)?.plan;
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

    /// Which rows are wanted, and the variables that tell one from another.
    fn wanted(&self, bound: &Bound) -> (Rows, BTreeSet<VarId>) {
        match self {
            Self::Rule(_, rows) => (*rows, bound.named_variables().collect()),
            Self::Pattern(_) => (Rows::Matches, bound.root_variables().collect()),
        }
    }

    fn select(&self, bound: &Bound, columns: Vec<Expr>) -> Result<Relation> {
        let (rows, vars) = self.wanted(bound);
        bound.select_with_cost(rows, vars.into_iter(), columns)
    }
}

/// `columns`, for each distinct binding of `vars` among the `rows`.
async fn plan_both_ways(
    state: &SessionState,
    bound: &Bound,
    rows: Rows,
    vars: BTreeSet<VarId>,
    columns: Vec<Expr>,
) -> Result<Planned> {
    let joins = bound.select_with_cost(rows, vars.iter().copied(), columns.clone())?;
    let mut by_index = None;
    if index::is_enabled(state)
        && let Some(query) = bound.select_for_index(rows, vars, columns)?
        && index_wins(state, &query, &joins).await?
    {
        by_index = Some(query);
    }
    let joins = joins.plan;
    Ok(Planned { joins, by_index })
}

/// The index reads each table whole, where joins may get by with the few rows that a condition leaves.
async fn index_wins(state: &SessionState, query: &Query, joins: &Relation) -> Result<bool> {
    let graph = &query.graph;
    let mut needs = Needs::default();
    needs.add(query);
    let tables: Vec<TableId> = needs.tables().collect();
    let mut cost = 0.0;
    for &id in &tables {
        cost += COST_OF_A_ROW * estimate_rows(state, &graph[id]).await?;
    }
    let has_edges = tables.iter().any(|&id| graph[id].ends.is_some());
    let may_fit = bytes_for_index(state, graph, &needs).await? <= Snapshot::room(state) as f64;
    Ok(has_edges && cost < joins.hashed && may_fit)
}

/// For each violation, the keys of the returned variables, and then `values`. Each key must be a single column.
pub(crate) async fn plan_violation_keys(
    state: &SessionState,
    graph: &Arc<Graph>,
    rule: &Rule,
    values: &[Assignment],
) -> Result<(Planned, Vec<VarId>)> {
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
    let distinct = vars.iter().copied().collect();
    let planned = plan_both_ways(state, &bound, Rows::Violations, distinct, columns).await?;
    Ok((planned, vars))
}
