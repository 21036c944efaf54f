//! Checks that the tables form a graph: keys are present and unique, and edges end in nodes.

use std::sync::Arc;

use datafusion::execution::SessionState;
use datafusion::functions_aggregate::expr_fn::{count, sum};
use datafusion::logical_expr::{Expr, JoinType, LogicalPlan, LogicalPlanBuilder, lit};
use serde::Serialize;

use crate::common::diagnostic::Result;
use crate::common::expression::{choose, column};
use crate::exec;
use crate::exec::BUILD_MARK;
use crate::graph::{ElementTable, Graph, Provenance, TableId};
use crate::index::Census;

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
}

/// The faults that came to light when the graph was found in a folder.
pub(super) async fn of_folder(
    state: &Arc<SessionState>,
    graph: &Graph,
) -> Result<Vec<StructureFinding>> {
    let Some(Provenance { gaps, .. }) = graph.provenance.as_deref() else {
        return Ok(vec![]);
    };
    let finding = |table: &str, problem, rows| StructureFinding {
        table: table.into(),
        problem,
        rows,
    };
    let shared = gaps.shared_ids.iter();
    let shared = shared.map(|(table, rows)| finding(table, Problem::DuplicateKey, *rows));
    let unread = gaps
        .unread()
        .map(|skipped| finding(&skipped.file, Problem::UnreadFile, 1));
    let mut findings: Vec<_> = shared.chain(unread).collect();

    let may_repeat = |table: &&ElementTable| gaps.may_repeat.contains(&table.alias);
    for table in graph.tables.iter().filter(may_repeat) {
        let rows = count_in_groups(state, table, column("sharing") - lit(1i64)).await?;
        findings.extend((rows > 0).then(|| finding(&table.alias, Problem::RepeatedEdge, rows)));
    }
    Ok(findings)
}

pub(super) fn findings(table: &ElementTable, census: Census) -> Vec<StructureFinding> {
    let counts = [
        (Problem::DuplicateKey, census.sharing_a_key),
        (Problem::NullKey, census.without_key),
        (Problem::DanglingEdge, census.dangling),
        (Problem::NullEndpoint, census.without_ends),
    ];
    let finding = |(problem, rows)| StructureFinding {
        table: table.alias.clone(),
        problem,
        rows,
    };
    let problems = counts.into_iter().filter(|(_, rows)| *rows > 0);
    problems.map(finding).collect()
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
        census.sharing_a_key = count_in_groups(state, table, column("sharing")).await?;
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

/// The sum of `share` over the groups of several rows with one identity. The column `sharing` is the size of a group.
async fn count_in_groups(state: &SessionState, table: &ElementTable, share: Expr) -> Result<u64> {
    let elements = LogicalPlanBuilder::from(Arc::clone(&table.rows)).filter(table.has_ends())?;
    let keys = keys(table, elements, "key")?;
    let key_columns = columns(&keys);
    let shared_keys = keys
        .aggregate(key_columns, [exec::row_count().alias("sharing")])?
        .filter(column("sharing").gt(lit(1i64)))?
        .build()?;
    let plan = exec::totals(shared_keys, [sum(share)])?;
    Ok(exec::numbers(state, &plan).await?[0])
}

/// The keys of those `rows` of `table` that have one, in columns whose names end in `suffix`.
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
