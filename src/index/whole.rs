//! All of a graph in memory, for work that looks at every table and has no joins to fall back on.

use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, lit};
use itertools::izip;

use super::budget::Lease;
use super::needs::{Needs, TableNeeds};
use super::snapshot::Snapshot;
use crate::common::diagnostic::Result;
use crate::graph::Graph;

pub(crate) struct WholeGraph {
    /// In the order of the graph's tables.
    pub tables: Vec<WholeTable>,
    pub room: Room,
}

/// Keeps memory of the session's pool, for the tables and as much again for what is built from them.
pub(crate) struct Room {
    _lease: Lease,
}

pub(crate) struct WholeTable {
    pub rows: usize,
    /// The values that were asked for, in that order.
    pub values: Vec<ArrayRef>,
    /// The rows of an edge table that are edges.
    pub edges: Vec<EdgeRow>,
    pub has_duplicate_keys: bool,
}

#[derive(Clone, Copy)]
pub(crate) struct EdgeRow {
    pub row: u32,
    /// The source and the destination, as rows of their vertex tables.
    pub ends: [u32; 2],
}

impl WholeGraph {
    /// `values` has what to keep of each table.
    pub async fn read(
        state: &Arc<SessionState>,
        graph: &Arc<Graph>,
        values: &[Vec<Expr>],
    ) -> Result<Self> {
        let mut needs = Needs::default();
        for (id, values) in izip!(graph.ids(), values) {
            let table = TableNeeds {
                filters: [lit(true)].into(),
                values: values.iter().cloned().collect(),
                is_followed: graph[id].ends.is_some(),
                compares_keys: !graph[id].keyless,
                ..TableNeeds::default()
            };
            needs.tables.insert(id, table);
        }
        let snapshot = Snapshot::read(state, graph, &needs).await?;
        let lease = snapshot.lease(snapshot.bytes())?;
        let mut tables = Vec::new();
        for (loaded, values) in izip!(snapshot.into_tables(), values) {
            let count = loaded
                .ends
                .iter()
                .map(|part| part.is_edge.count_set_bits())
                .sum();
            let (mut edges, mut first_row) = (Vec::with_capacity(count), 0);
            for part in &loaded.ends {
                edges.extend(part.is_edge.set_indices().map(|row| EdgeRow {
                    row: (first_row + row) as u32,
                    ends: [part.nodes[0][row], part.nodes[1][row]],
                }));
                first_row += part.is_edge.len();
            }
            let kept = |value| Arc::clone(&loaded.values[value]);
            tables.push(WholeTable {
                rows: loaded.rows,
                values: values.iter().map(kept).collect(),
                edges,
                has_duplicate_keys: loaded.census.sharing_a_key > 0,
            });
        }
        // The snapshot has given back its own share, but its values live on.
        lease.grow(lease.bytes())?;
        Ok(Self {
            tables,
            room: Room { _lease: lease },
        })
    }
}
