//! Checks that the tables form a graph: keys are present and unique, and edges end in nodes.

use std::sync::Arc;

use datafusion::execution::SessionState;
use datafusion::functions_aggregate::expr_fn::{count, sum};
use datafusion::logical_expr::{Expr, JoinType, LogicalPlan, LogicalPlanBuilder, lit};
use serde::Serialize;

use super::faults::FaultRow;
use crate::common::diagnostic::Result;
use crate::common::expression::{choose, column};
use crate::exec;
use crate::exec::BUILD_MARK;
use crate::graph::{ElementTable, Graph, TableId};
use crate::index::Census;

/// The last column of [`equal_rows`].
pub(super) const GROUP_SIZE: &str = "sharing";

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
    /// A file that looks like a table was skipped, and the graph has no edges, or nodes that no file lists.
    UnreadFile,
    /// Rows of an edge table in a folder that equal an earlier row. They add no edge, and fail no check.
    RepeatedEdge,
}

impl Problem {
    /// The others are for information.
    pub(crate) fn can_fail(self) -> bool {
        !matches!(self, Self::NullEndpoint | Self::RepeatedEdge)
    }
}

impl std::fmt::Display for Problem {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(match self {
            Self::DuplicateKey => "duplicate_key",
            Self::NullKey => "null_key",
            Self::DanglingEdge => "dangling_edge",
            Self::NullEndpoint => "null_endpoint",
            Self::UnreadFile => "unread_file",
            Self::RepeatedEdge => "repeated_edge",
        })
    }
}

/// One [`Problem`] of one table.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct StructureFinding {
    /// The table's alias in the graph, or the path of an unread file.
    pub table: String,
    /// What is wrong.
    pub problem: Problem,
    /// How many rows have the problem; never 0. An unread file counts as one.
    pub rows: u64,
    /// With a baseline, how many of those rows it lacks.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub new: Option<u64>,
    /// With a baseline, how many of its rows no longer have the problem.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fixed: Option<u64>,
    pub(crate) samples: Vec<FaultRow>,
    /// The samples, and more for a page.
    #[serde(skip)]
    pub(crate) listed: Vec<FaultRow>,
}

impl StructureFinding {
    pub(super) fn new(table: &str, problem: Problem, rows: u64) -> Self {
        Self {
            table: table.into(),
            problem,
            rows,
            new: None,
            fixed: None,
            samples: vec![],
            listed: vec![],
        }
    }
}

/// Counts by joins what the index counts as it reads.
pub(super) async fn take_census(
    state: &SessionState,
    graph: &Graph,
    id: TableId,
) -> Result<Census> {
    let table = &graph[id];
    let rows = RowCounts::of(state, table).await?;
    let mut census = Census::default();
    if !table.keyless {
        let sharing = exec::totals(rows_sharing_a_key(table)?, [sum(column(GROUP_SIZE))])?;
        census.sharing_a_key = exec::numbers(state, &sharing).await?[0];
        census.without_key = rows.without_key;
    }
    if table.ends.is_some() {
        let attached = exec::count(state, attached_edges(graph, id)?).await?;
        census.dangling = rows.with_ends.saturating_sub(attached);
        census.without_ends = rows.all - rows.with_ends;
    }
    Ok(census)
}

/// What one pass over a table tells.
struct RowCounts {
    all: u64,
    /// The rows with no null at either end, which in a vertex table are all.
    with_ends: u64,
    /// Those of them with a null in their key.
    without_key: u64,
}

impl RowCounts {
    async fn of(state: &SessionState, table: &ElementTable) -> Result<Self> {
        let count_if = |condition: Expr| count(choose([(condition, lit(1i64))], None));
        let totals = [
            exec::row_count(),
            count_if(table.has_ends()),
            count_if(table.has_ends().and(!table.has_key())),
        ];
        let plan = exec::totals(table.rows.as_ref().clone(), totals)?;
        let totals = exec::numbers(state, &plan).await?;
        Ok(Self {
            all: totals[0],
            with_ends: totals[1],
            without_key: totals[2],
        })
    }
}

/// Each key that several rows have, and how many.
pub(super) fn rows_sharing_a_key(table: &ElementTable) -> Result<LogicalPlan> {
    let elements = LogicalPlanBuilder::from(Arc::clone(&table.rows)).filter(table.has_ends())?;
    equal_rows(keys(table, elements, "key")?)
}

/// Each of the `rows` that is there several times, and how often.
pub(super) fn equal_rows(rows: LogicalPlanBuilder) -> Result<LogicalPlan> {
    let all_columns = columns(&rows);
    rows.aggregate(all_columns, [exec::row_count().alias(GROUP_SIZE)])?
        .filter(column(GROUP_SIZE).gt(lit(1i64)))?
        .build()
}

/// The keys of those `rows` of `table` that have one, in columns whose names end in `suffix`.
pub(super) fn keys(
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

pub(super) fn columns(plan: &LogicalPlanBuilder) -> Vec<Expr> {
    plan.schema()
        .columns()
        .into_iter()
        .map(Expr::Column)
        .collect()
}

/// The rows of an edge table both of whose ends are nodes.
pub(crate) fn attached_edges(graph: &Graph, id: TableId) -> Result<LogicalPlan> {
    let table = &graph[id];
    let mut plan = LogicalPlanBuilder::from(Arc::clone(&table.rows)).filter(table.has_ends())?;
    let edge_columns = columns(&plan);
    for end in table.ends.iter().flatten() {
        let vertices = &graph[end.vertex];
        let vertex_rows = LogicalPlanBuilder::from(Arc::clone(&vertices.rows));
        let nodes = keys(vertices, vertex_rows, BUILD_MARK)?;
        let name = |at: usize| format!("k{at}__probe");
        let parts = end
            .key
            .iter()
            .enumerate()
            .map(|(at, part)| part.clone().alias(name(at)));
        let edges = plan
            .project(edge_columns.iter().cloned().chain(parts))?
            .build()?;
        let on = columns(&nodes)
            .into_iter()
            .enumerate()
            .map(|(at, key)| key.eq(column(name(at))));
        plan = nodes.join_on(edges, JoinType::RightSemi, on)?;
    }
    plan.project(edge_columns)?.build()
}
