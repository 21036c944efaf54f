//! Checks that the tables form a graph: keys are present and unique, and edges end in nodes.

use std::sync::Arc;

use datafusion::execution::SessionState;
use datafusion::functions_aggregate::expr_fn::{count, sum};
use datafusion::logical_expr::{Expr, JoinType, LogicalPlan, LogicalPlanBuilder, lit};
use serde::Serialize;

use crate::common::diagnostic::Result;
use crate::common::expression::{all, choose, column};
use crate::exec;
use crate::exec::BUILD_MARK;
use crate::graph::{ElementTable, Graph, TableId};

/// A way in which rows fail to be nodes or edges.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Problem {
    /// Rows that share their key with another row.
    DuplicateKey,
    /// Rows with a null in their key.
    NullKey,
    /// Edges with an end that is no node.
    DanglingEdge,
    /// Rows with a null source or destination. They are no edges, and fail no check.
    NullEndpoint,
}

impl std::fmt::Display for Problem {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(
            [
                "duplicate_key",
                "null_key",
                "dangling_edge",
                "null_endpoint",
            ][*self as usize],
        )
    }
}

/// One [`Problem`] of one table.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct StructureFinding {
    /// The table's alias in the graph.
    pub table: String,
    /// What is wrong.
    pub problem: Problem,
    /// How many rows have the problem; never 0.
    pub rows: u64,
}

fn has_ends(table: &ElementTable) -> Expr {
    all(table
        .ends
        .iter()
        .flatten()
        .flat_map(|end| &end.stored)
        .map(|part| part.clone().is_not_null()))
}

/// `attached` is the number of [`attached_edges`], if it is known.
pub(crate) async fn check_structure(
    state: &SessionState,
    graph: &Graph,
    id: TableId,
    attached: Option<u64>,
) -> Result<Vec<StructureFinding>> {
    let table = &graph[id];
    let has_ends = has_ends(table);
    let count_if = |condition: Expr| count(choose([(condition, lit(1i64))], None));
    let counts = [
        exec::row_count(),
        count_if(has_ends.clone()),
        count_if(has_ends.clone().and(!table.has_key())),
    ];
    let counts = exec::numbers(state, &exec::totals(table.rows.as_ref().clone(), counts)?).await?;
    let elements = LogicalPlanBuilder::from(Arc::clone(&table.rows)).filter(has_ends)?;

    let mut found = Vec::new();
    if !table.keyless {
        let groups = keys(table, elements, "key")?;
        let groups = groups
            .clone()
            .aggregate(columns(&groups), [exec::row_count().alias("sharing")])?;
        let shared = groups.filter(column("sharing").gt(lit(1i64)))?.build()?;
        let duplicates =
            exec::numbers(state, &exec::totals(shared, [sum(column("sharing"))])?).await?[0];
        found.extend([
            (Problem::DuplicateKey, duplicates),
            (Problem::NullKey, counts[2]),
        ]);
    }
    if table.ends.is_some() {
        let attached = match attached {
            Some(known) => known,
            None => exec::count(state, attached_edges(graph, id)?).await?,
        };
        found.push((Problem::DanglingEdge, counts[1].saturating_sub(attached)));
        found.push((Problem::NullEndpoint, counts[0] - counts[1]));
    }
    let finding = |(problem, rows)| StructureFinding {
        table: table.alias.clone(),
        problem,
        rows,
    };
    Ok(found
        .into_iter()
        .filter(|(_, rows)| *rows > 0)
        .map(finding)
        .collect())
}

fn keys(
    table: &ElementTable,
    rows: LogicalPlanBuilder,
    suffix: &str,
) -> Result<LogicalPlanBuilder> {
    let parts = table
        .identity
        .iter()
        .enumerate()
        .map(|(at, part)| part.value.clone().alias(format!("k{at}{suffix}")));
    rows.filter(table.has_key())?.project(parts)
}

fn columns(plan: &LogicalPlanBuilder) -> Vec<Expr> {
    plan.schema()
        .columns()
        .into_iter()
        .map(Expr::Column)
        .collect()
}

/// The rows of an edge table both of whose ends are nodes.
pub(crate) fn attached_edges(graph: &Graph, id: TableId) -> Result<LogicalPlan> {
    let table = &graph[id];
    let mut plan = LogicalPlanBuilder::from(Arc::clone(&table.rows)).filter(has_ends(table))?;
    let own = columns(&plan);
    for end in table.ends.iter().flatten() {
        let vertices = &graph[end.vertex];
        let nodes = keys(
            vertices,
            LogicalPlanBuilder::from(Arc::clone(&vertices.rows)),
            BUILD_MARK,
        )?;
        let name = |at: usize| format!("k{at}__probe");
        let parts = end
            .key
            .iter()
            .enumerate()
            .map(|(at, part)| part.clone().alias(name(at)));
        let edges = plan.project(own.iter().cloned().chain(parts))?.build()?;
        let on = columns(&nodes)
            .into_iter()
            .enumerate()
            .map(|(at, key)| key.eq(column(name(at))));
        plan = nodes.join_on(edges, JoinType::RightSemi, on)?;
    }
    plan.project(own)?.build()
}
