//! Copies a graph into a store, and finds the number of the node at each end of each edge.

mod copy;

use std::sync::Arc;

use copy::{Copied, copy};
use datafusion::arrow::array::{Array, ArrayRef, Int64Array};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::execution::SessionState;
use futures::future::try_join_all;
use itertools::Itertools;

use super::store::{Column, ENDS, End, ID, Id, Store, StoreTable};
use crate::common::diagnostic::{Diagnostic, Result};
use crate::exec;
use crate::graph::{self, Graph};
use crate::index::{NO_ROW, Numbering};

/// How many ends one task looks up.
const ENDS_PER_TASK: usize = 1 << 16;

/// `distinct_edges` says that some rule tells edges apart, so that equal keyless ones must be one row.
pub(super) async fn load(
    state: &SessionState,
    graph: &Graph,
    distinct_edges: bool,
) -> Result<Store> {
    let mut store = Store::default();
    // For each vertex table, the row of each key. Those tables come first, so their ids are positions here.
    let mut vertex_keys: Vec<Arc<Numbering>> = Vec::new();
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
                let keys = Numbering::new(join_keys)?;
                refuse_duplicates(&table, &keys)?;
                vertex_keys.push(Arc::new(keys));
            }
            Some(ends) => attach(&mut table, ends, &join_keys, &vertex_keys).await?,
        }
        let must_unite = table.holds_edges() && distinct_edges && source.keyless;
        let rows = table.rows;
        store.add_table(table)?;
        if must_unite {
            store.unite_equal_edges(id.0, 0..rows)?;
        }
    }
    store.flush()?;
    Ok(store)
}

/// Gives an edge table its ends. `join_keys` has the parts of the source's key, and then those of the destination's.
async fn attach(
    table: &mut StoreTable,
    ends: &[graph::End; 2],
    join_keys: &[ArrayRef],
    vertex_keys: &[Arc<Numbering>],
) -> Result<()> {
    let (source_key, destination_key) = join_keys.split_at(ends[0].key.len());
    for (side, key) in [source_key, destination_key].into_iter().enumerate() {
        let vertices = ends[side].vertex.0;
        let rows = find_rows(&vertex_keys[vertices], key).await?;
        let nodes = rows.iter().map(|&row| Id::new(vertices, row as usize).0);
        // An edge has no end where it dangles, and a row that is no element has none at all.
        let is_found = NullBuffer::from_iter(rows.iter().map(|&row| row != NO_ROW));
        let has_end = NullBuffer::union(Some(&is_found), table.numbers(ID).nulls());
        let nodes = Column::new(Arc::new(Int64Array::new(nodes.collect(), has_end)));
        table.columns.insert(ENDS[side].into(), nodes);
        table.ends.push(End {
            vertices,
            columns: ends[side].columns.clone(),
        });
    }
    table.connects.extend(table.declared_ends());
    Ok(())
}

/// The row that has each of `keys`, looked up on all threads.
async fn find_rows(numbering: &Arc<Numbering>, keys: &[ArrayRef]) -> Result<Vec<u32>> {
    let count = keys[0].len();
    let find_from = |start: usize| {
        let length = ENDS_PER_TASK.min(count - start);
        let some = keys.iter().map(|part| part.slice(start, length));
        let (numbering, some) = (Arc::clone(numbering), some.collect_vec());
        exec::spawn(async move { numbering.find(&some) })
    };
    let found = try_join_all((0..count).step_by(ENDS_PER_TASK).map(find_from)).await?;
    Ok(found.concat())
}

/// Two rows with one key are one node with two values for a property, and the chase could not say which it changes.
fn refuse_duplicates(table: &StoreTable, keys: &Numbering) -> Result<()> {
    let extra = keys.repeats();
    if extra == 0 {
        return Ok(());
    }
    let alias = &table.alias;
    Diagnostic::new(format!("cannot chase: {extra} row(s) of `{alias}` repeat the key of another"))
        .hint("give each row a key of its own, such as `row_number() OVER ()`, and let a key rule merge them")
        .err()
}
