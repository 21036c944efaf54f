//! Copies a graph into a store, and finds the number of the node at each end of each edge.

mod copy;

use std::sync::Arc;

use copy::{Copied, copy};
use datafusion::arrow::array::{Array, ArrayRef, AsArray, Int64Array, RecordBatch};
use datafusion::arrow::buffer::{BooleanBuffer, NullBuffer};
use datafusion::arrow::datatypes::Int64Type;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{JoinType, LogicalPlan, LogicalPlanBuilder};
use futures::TryStreamExt;
use itertools::Itertools;

use super::store::{Column, ENDS, End, ID, Id, Store, StoreTable};
use crate::common::diagnostic::{Diagnostic, Result};
use crate::common::expression::column;
use crate::exec::{self, BUILD_MARK};
use crate::graph::{self, Graph};

/// `distinct_edges` says that some rule tells edges apart, so that equal keyless ones must be one row.
pub(super) async fn load(
    state: &SessionState,
    graph: &Graph,
    distinct_edges: bool,
) -> Result<Store> {
    let mut store = Store::default();
    // For each vertex table, its keys and its numbers. Those tables come first, so their ids are positions here.
    let mut vertex_keys: Vec<LogicalPlan> = Vec::new();
    for id in graph.ids() {
        let source = &graph[id];
        let Copied {
            mut table,
            join_keys,
        } = copy(state, source, id).await?;
        let folded_names = table.properties.keys().map(|name| name.to_lowercase());
        store.twins.extend(folded_names.duplicates());
        match &source.ends {
            None => {
                let keys = numbered_keys(state, &table, &join_keys, JoinSide::Vertices)?;
                refuse_duplicates(state, &table, &keys).await?;
                vertex_keys.push(keys);
            }
            Some(ends) => attach(state, &mut table, ends, &join_keys, &vertex_keys).await?,
        }
        let must_unite = table.holds_edges() && distinct_edges && source.keyless;
        let rows = table.rows;
        store.tables.push(table);
        if must_unite {
            store.unite_equal_edges(id.0, 0..rows)?;
        }
    }
    store.flush()?;
    Ok(store)
}

/// A side of the join of edges with their vertices. It names the columns.
#[derive(Clone, Copy)]
enum JoinSide {
    /// The side to hold in memory.
    Vertices,
    Edges,
}

impl JoinSide {
    fn suffix(self) -> &'static str {
        match self {
            Self::Vertices => BUILD_MARK,
            Self::Edges => "",
        }
    }

    fn key(self, part: usize) -> String {
        format!("k{part}{}", self.suffix())
    }

    fn number(self) -> String {
        format!("id{}", self.suffix())
    }
}

/// A plan with the parts of `key`, and the number of the row of `table` that each belongs to.
fn numbered_keys(
    state: &SessionState,
    table: &StoreTable,
    key: &[ArrayRef],
    side: JoinSide,
) -> Result<LogicalPlan> {
    let mut columns = Vec::new();
    for (part, array) in key.iter().enumerate() {
        columns.push((side.key(part), Arc::clone(array), true));
    }
    columns.push((side.number(), Arc::clone(&table.columns[ID].array), true));
    exec::sliced_table(state, &RecordBatch::try_from_iter_with_nullable(columns)?)
}

/// Gives an edge table its ends. `join_keys` has the parts of the source's key, and then those of the destination's.
async fn attach(
    state: &SessionState,
    table: &mut StoreTable,
    ends: &[graph::End; 2],
    join_keys: &[ArrayRef],
    vertex_keys: &[LogicalPlan],
) -> Result<()> {
    let (source_key, destination_key) = join_keys.split_at(ends[0].key.len());
    for (side, key) in [source_key, destination_key].into_iter().enumerate() {
        let vertices = ends[side].vertex.0;
        let edge_keys = numbered_keys(state, table, key, JoinSide::Edges)?;
        let pairs = edges_with_nodes(edge_keys, vertex_keys[vertices].clone(), key.len())?;
        let nodes = node_of_each_edge(state, &pairs, table.rows).await?;
        let nodes = Column::new(Arc::new(nodes));
        table.columns.insert(ENDS[side].into(), nodes);
        table.ends.push(End {
            vertices,
            columns: ends[side].columns.clone(),
        });
    }
    table.connects.extend(table.declared_ends());
    Ok(())
}

/// A plan with the number of an edge, and that of the node whose key it has.
fn edges_with_nodes(
    edge_keys: LogicalPlan,
    vertex_keys: LogicalPlan,
    key_parts: usize,
) -> Result<LogicalPlan> {
    let is_equal =
        |part| column(JoinSide::Vertices.key(part)).eq(column(JoinSide::Edges.key(part)));
    let numbers = [JoinSide::Edges, JoinSide::Vertices].map(|side| column(side.number()));
    LogicalPlanBuilder::from(vertex_keys)
        .join_on(edge_keys, JoinType::Inner, (0..key_parts).map(is_equal))?
        .project(numbers)?
        .build()
}

/// Runs a plan of [`edges_with_nodes`], and puts the nodes in the order of the edges' rows. Null where one dangles.
async fn node_of_each_edge(
    state: &SessionState,
    pairs: &LogicalPlan,
    rows: usize,
) -> Result<Int64Array> {
    const DANGLING: i64 = -1;
    let mut stream = exec::stream(state, pairs).await?;
    let mut by_row = vec![DANGLING; rows];
    while let Some(batch) = stream.try_next().await? {
        let edges = batch.column(0).as_primitive::<Int64Type>();
        let nodes = batch.column(1).as_primitive::<Int64Type>();
        for (edge, &node) in edges.iter().zip(nodes.values()) {
            // A row that is no element has no number.
            if let Some(edge) = edge {
                by_row[Id(edge).row()] = node;
            }
        }
    }
    let is_attached = BooleanBuffer::collect_bool(rows, |row| by_row[row] > DANGLING);
    let nulls = NullBuffer::new(is_attached);
    Ok(Int64Array::new(by_row.into(), Some(nulls)))
}

/// Two rows with one key are one node with two values for a property, and the chase could not say which it changes.
async fn refuse_duplicates(
    state: &SessionState,
    table: &StoreTable,
    keys: &LogicalPlan,
) -> Result<()> {
    let key = (0..table.key.len()).map(|part| column(JoinSide::Vertices.key(part)));
    let distinct_keys = LogicalPlanBuilder::from(keys.clone())
        .filter(column(JoinSide::Vertices.number()).is_not_null())?
        .project(key)?
        .distinct()?
        .build()?;
    let distinct = exec::count(state, distinct_keys).await? as usize;
    let ids = table.numbers(ID);
    let extra = ids.len() - ids.null_count() - distinct;
    if extra == 0 {
        return Ok(());
    }
    let alias = &table.alias;
    Diagnostic::new(format!("cannot chase: {extra} row(s) of `{alias}` repeat the key of another"))
        .hint("give each row a key of its own, such as `row_number() OVER ()`, and let a key rule merge them")
        .err()
}
