//! Reads and moves the ends of edges, and unites the keyless edges that have become equal.

use datafusion::common::ScalarValue;
use foldhash::{HashMap, HashSet};
use itertools::Itertools;

use super::{ENDS, End, ID, Id, PLACEHOLDERS, Store, StoreTable, is_internal};
use crate::common::diagnostic::Result;
use crate::value::scalar;

impl Store {
    /// Source and destination; `None` for a node, and for an edge that dangles.
    pub fn ends(&self, edge: Id) -> Option<[Id; 2]> {
        let source = self.number(edge, ENDS[0])?;
        let destination = self.number(edge, ENDS[1])?;
        Some([Id(source), Id(destination)])
    }

    /// Points one end of `edge` at `node`, in the columns that hold its key too if they can.
    pub fn set_end(&mut self, edge: Id, side: usize, node: Id) -> Result<()> {
        let key = self.key(node)?;
        self.set_number(edge, ENDS[side], Some(node.0));
        let table = self.table_mut(edge.table());
        let End { vertices, columns } = table.ends[side].clone();
        match key_as_stored(table, side, &key) {
            Some(parts) if vertices == node.table() => {
                for (column, part) in columns.iter().zip(parts) {
                    table.set(edge.row(), column, part);
                }
            }
            _ => table.ends[side].columns.clear(),
        }
        if let Some(ends) = self.ends(edge) {
            let table = self.table_mut(edge.table());
            table.connects.insert(ends.map(Id::table));
        }
        Ok(())
    }

    /// Hands the edges of each merged node to the one that `survivors` has for it.
    pub fn inherit_edges(&mut self, survivors: &HashMap<Id, Id>) -> Result<()> {
        if survivors.is_empty() {
            return Ok(());
        }
        let shrunk: HashSet<usize> = survivors.keys().map(|id| id.table()).collect();
        for at in 0..self.tables.len() {
            let mut moved = HashSet::default();
            for side in 0..2 {
                let connects = &self.tables[at].connects;
                if !connects.iter().any(|ends| shrunk.contains(&ends[side])) {
                    continue;
                }
                for (edge, survivor) in self.edges_to_move(at, side, survivors) {
                    self.set_end(edge, side, survivor)?;
                    moved.insert(edge);
                }
            }
            if self.tables[at].key.is_empty() && !moved.is_empty() {
                let rows = self.rows_parallel_to(at, &moved);
                self.unite_equal_edges(at, rows.into_iter().sorted())?;
            }
        }
        Ok(())
    }

    /// The edges of the table `at` whose end on `side` was merged, each with the survivor of that end.
    fn edges_to_move(&self, at: usize, side: usize, survivors: &HashMap<Id, Id>) -> Vec<(Id, Id)> {
        let nodes = self.tables[at].numbers(ENDS[side]).iter().enumerate();
        nodes
            .filter_map(|(row, node)| {
                let survivor = survivors.get(&Id(node?))?;
                Some((Id::new(at, row), *survivor))
            })
            .collect()
    }

    /// The rows of the `moved` edges, and of the others in the table `at` that have the same ends as one of them.
    fn rows_parallel_to(&self, at: usize, moved: &HashSet<Id>) -> HashSet<usize> {
        let new_ends: HashSet<[Id; 2]> = moved.iter().filter_map(|edge| self.ends(*edge)).collect();
        // The arrays still hold the old ends of the moved edges, so those are added by hand.
        let [sources, destinations] = ENDS.map(|column| self.tables[at].numbers(column));
        let ends_of = |row: usize| [Id(sources.value(row)), Id(destinations.value(row))];
        (0..sources.len())
            .filter(|&row| new_ends.contains(&ends_of(row)))
            .chain(moved.iter().map(|edge| edge.row()))
            .collect()
    }

    /// A keyless edge is its row, so of equal `rows` of the table `at` only the first stays.
    pub fn unite_equal_edges(
        &mut self,
        at: usize,
        rows: impl Iterator<Item = usize>,
    ) -> Result<()> {
        let by_ends = rows
            .map(|row| Id::new(at, row))
            .filter(|edge| self.number(*edge, ID).is_some())
            .filter_map(|edge| Some((self.ends(edge)?, edge)))
            .sorted_unstable()
            .collect_vec();
        let groups = by_ends.chunk_by(|(a, _), (b, _)| a == b);
        for parallel in groups.filter(|group| group.len() > 1) {
            let mut first_with = HashMap::default();
            for &(_, edge) in parallel {
                let contents = row_contents(&self.tables[at], edge.row())?;
                let first = *first_with.entry(contents).or_insert(edge);
                if first != edge {
                    self.remove(edge, first);
                }
            }
        }
        Ok(())
    }
}

/// A node's `key` as values for the columns of the end on `side`; `None` if they cannot take it.
fn key_as_stored(table: &StoreTable, side: usize, key: &[ScalarValue]) -> Option<Vec<ScalarValue>> {
    let other_end = &table.ends[1 - side];
    let mut parts = Vec::new();
    for (column, part) in table.ends[side].columns.iter().zip(key) {
        // Writing to such a column would change the edge's key or its other end too.
        if table.key.contains(column) || other_end.columns.contains(column) {
            return None;
        }
        let data_type = &table.columns[column].data_type;
        if part.data_type() == *data_type {
            parts.push(part.clone());
            continue;
        }
        let stored = part.cast_to(data_type).ok()?;
        let read_back = stored.cast_to(&part.data_type()).ok()?;
        if read_back != *part {
            return None;
        }
        parts.push(stored);
    }
    Some(parts)
}

/// What tells a keyless edge from a parallel one: its values and its placeholders.
fn row_contents(table: &StoreTable, row: usize) -> Result<Vec<Option<ScalarValue>>> {
    table
        .columns
        .keys()
        .filter(|name| !is_internal(name) || name.starts_with(PLACEHOLDERS))
        .map(|name| Ok(table.get(row, name)?.as_ref().map(scalar::canonical)))
        .collect()
}
