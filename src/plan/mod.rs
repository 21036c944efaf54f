//! Compiles a rule and a graph to a logical plan of stock nodes and scalar functions.
//!
//! `bind` and `scalar` resolve names and types, and leave a [`Bound`] query: *atoms* (one per node or edge of a
//! pattern) and conditions over flat columns. Atoms that share a variable share the columns that identify it, so a
//! pattern is their natural join. `statistics` measures the atoms, `order` picks a join tree, and `solve` builds it,
//! with the help of `join` for each pair of inputs and of `exists` for each `EXISTS`.

mod bind;
mod bound;
mod count;
mod exists;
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

use std::sync::Arc;

pub(crate) use bind::{Naming, evaluate_constant};
pub(crate) use bound::Bound;
pub(crate) use count::Count;
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
pub(crate) use output::{Layout, VariableLayout};
pub(crate) use relation::BUILD_MARK;
pub(crate) use sql::to_sql;

use crate::diagnostic::Result;
use crate::graph::Graph;
use crate::rule::{PatternQuery, Rule};
use solve::Planner;

/// Which rows of a rule are wanted.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Rows {
    Matches,
    Violations,
}

/// The plan behind `matches(...)` and `violations(...)`.
pub(crate) async fn plan_rule(state: &SessionState, graph: &Arc<Graph>, rule: &Rule, rows: Rows) -> Result<LogicalPlan> {
    let mut bound = Bound::rule(state, graph, rule, Naming::Written).await?;
    bound.measure(state, false).await?;
    Ok(bound.plan(rows)?.0)
}

/// The plan behind `graph_table(...)`.
pub(crate) async fn plan_pattern_query(state: &SessionState, graph: &Arc<Graph>, query: &PatternQuery) -> Result<LogicalPlan> {
    let (mut bound, columns) = Bound::pattern_query(state, graph, query).await?;
    bound.measure(state, false).await?;
    let mut needed = bound.identities(bound.root_variables());
    needed.extend(columns.iter().flat_map(|column| bound.needs(column)));
    let planner = Planner::new(&bound);
    let bindings = planner.bindings(bound.conditions(Rows::Matches), needed)?;
    Ok(planner.with_marks(bindings, &columns)?.select(columns)?.plan)
}

impl Bound {
    /// A rule's rows as users see them, and where each variable stands in them.
    pub fn plan(&self, rows: Rows) -> Result<(LogicalPlan, Layout)> {
        let (columns, layout) = self.output();
        let mut needed = self.identities(self.named_variables());
        needed.extend(crate::expression::columns_of(&columns));
        let bindings = Planner::new(self).bindings(self.conditions(rows), needed)?;
        Ok((bindings.select(columns)?.plan, layout))
    }

    /// How to count a rule's rows, without listing them where that can be avoided.
    pub fn count(&self, rows: Rows) -> Result<Count> {
        Planner::new(self).count(self.conditions(rows))
    }
}
