//! Turns the tables of the store into those of a graph again, in which edges refer to keys and not to numbers.
//!
//! An edge table of a graph connects one pair of vertex tables. So edges whose ends were merged into other tables
//! leave the part with the declared ends for a table of their own.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanArray, RecordBatch, UInt64Array};
use datafusion::arrow::compute::{filter_record_batch, take};
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;

use crate::common::diagnostic::Result;
use crate::common::name;
use crate::exec;
use crate::io::TableScript;
use crate::repair::store::{ENDS, Id, Store, StoreTable, is_internal};

/// What new columns for the keys of an edge's ends are named after.
const END_NAMES: [&str; 2] = ["source", "destination"];

#[derive(Clone)]
pub(super) struct ResultTable {
    pub script: TableScript,
    pub rows: RecordBatch,
    /// A scan of `rows`.
    pub plan: Arc<LogicalPlan>,
}

pub(super) fn result_tables(state: &SessionState, store: &Store) -> Result<Vec<ResultTable>> {
    let mut tables = Vec::new();
    for table in &store.tables {
        let declared = table.declared_ends();
        let part = |ends| Part { store, table, ends };
        tables.push(part(declared).finish(state, &table.alias)?);
        for &ends in &table.connects {
            if Some(ends) != declared {
                let alias = unused_alias(&table.alias, store, &tables);
                tables.push(part(Some(ends)).finish(state, &alias)?);
            }
        }
    }
    Ok(tables)
}

fn unused_alias(wanted: &str, store: &Store, finished: &[ResultTable]) -> String {
    name::fresh(wanted, |name| {
        let given = finished.iter().map(|table| &table.script.alias);
        let reserved = store.tables.iter().map(|table| &table.alias);
        given
            .chain(reserved)
            .any(|alias| alias.eq_ignore_ascii_case(name))
    })
}

/// A whole vertex table, or the edges of a table that run between the vertex tables `ends`.
struct Part<'a> {
    store: &'a Store,
    table: &'a StoreTable,
    ends: Option<[usize; 2]>,
}

/// The arrays of a table by name, in the order in which they are written.
type NamedArrays = Vec<(String, ArrayRef)>;

impl Part<'_> {
    fn finish(&self, state: &SessionState, alias: &str) -> Result<ResultTable> {
        let table = self.table;
        let mut script = TableScript {
            key: table.key.clone(),
            labels: table.labels.clone(),
            label_column: table.label_column.clone(),
            ..TableScript::stored(alias)
        };
        let mut columns: NamedArrays = table
            .columns
            .iter()
            .filter(|(name, _)| !is_internal(name))
            .map(|(name, column)| (name.clone(), Arc::clone(&column.array)))
            .collect();
        for (side, vertices) in self.ends.into_iter().flatten().enumerate() {
            let declared = &table.ends[side];
            let key = if declared.vertices == vertices && !declared.columns.is_empty() {
                declared.columns.clone()
            } else {
                self.add_key_columns(side, vertices, &mut columns)?
            };
            let vertex_alias = self.store.tables[vertices].alias.clone();
            script.ends.push((key, vertex_alias));
        }
        script.properties = self.properties_to_list(&columns);

        let columns = columns.into_iter().map(|(name, array)| (name, array, true));
        let all_rows = RecordBatch::try_from_iter_with_nullable(columns)?;
        let rows = filter_record_batch(&all_rows, &self.kept_rows())?;
        let plan = Arc::new(exec::sliced_table(state, &rows)?);
        Ok(ResultTable { script, rows, plan })
    }

    fn kept_rows(&self) -> BooleanArray {
        let table = self.table;
        let mut is_kept = vec![true; table.rows];
        for &row in &table.removed {
            is_kept[row] = false;
        }
        if let Some(ends) = self.ends
            && table.connects.len() > 1
        {
            let is_declared_part = self.ends == table.declared_ends();
            let [sources, destinations] = ENDS.map(|column| table.numbers(column));
            for (kept, nodes) in is_kept.iter_mut().zip(sources.iter().zip(destinations)) {
                *kept &= match nodes {
                    (Some(source), Some(destination)) => {
                        [Id(source).table(), Id(destination).table()] == ends
                    }
                    // A dangling edge stays where it was declared.
                    _ => is_declared_part,
                };
            }
        }
        is_kept.into()
    }

    /// Adds columns with the key that the end on `side` has in the vertex table `at`, and returns their names.
    fn add_key_columns(
        &self,
        side: usize,
        at: usize,
        columns: &mut NamedArrays,
    ) -> Result<Vec<String>> {
        let vertices = &self.store.tables[at];
        let row_of = |node: Option<i64>| {
            let node = Id(node?);
            (node.table() == at).then(|| node.row() as u64)
        };
        let rows: UInt64Array = self.table.numbers(ENDS[side]).iter().map(row_of).collect();
        let mut names = Vec::new();
        for key_column in &vertices.key {
            let wanted = if vertices.key.len() > 1 {
                format!("{}_{key_column}", END_NAMES[side])
            } else {
                END_NAMES[side].to_string()
            };
            let name = name::fresh(&wanted, |name| {
                let mut taken = columns.iter().map(|(taken, _)| taken);
                taken.any(|taken| taken.eq_ignore_ascii_case(name))
            });
            let keys = take(&vertices.columns[key_column].array, &rows, None)?;
            columns.push((name.clone(), keys));
            names.push(name);
        }
        Ok(names)
    }

    /// `None` if the properties are just the `columns`, which is what a script means if it lists none.
    fn properties_to_list(&self, columns: &NamedArrays) -> Option<Vec<(String, String)>> {
        let properties = &self.table.properties;
        let is_every_column = properties.iter().all(|(name, column)| name == column)
            && properties.keys().eq(columns.iter().map(|(name, _)| name));
        (!is_every_column).then(|| self.table.properties_by_column())
    }
}
