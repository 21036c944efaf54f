//! The graph while it is being changed: Arrow columns, and the cells that this round has set.
//!
//! Rows never move. A merged element keeps its row and loses its number, and a new one gets a row at the end.
//!
//! A *placeholder* stands for a value that is not known yet (a labelled null). Absent cells that are forced equal
//! share one, so that a value that later reaches any of them reaches them all.

mod edges;
mod labels;
mod rank;
mod table;

use std::collections::BTreeSet;
use std::mem;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use indexmap::IndexMap;
use itertools::Itertools;
pub(super) use rank::{Rank, sorted_by_rank};
pub(super) use table::{Column, ENDS, End, ID, PLACEHOLDERS, ROUND, StoreTable, is_internal};

use super::directory::{Directory, Topic};
use crate::common::diagnostic::Result;
use crate::common::sets::SparseSets;

/// An element's number: its table in the high bits, and its row there in the low ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Id(pub i64);

impl Id {
    const ROW_BITS: u32 = 40;

    pub fn new(table: usize, row: usize) -> Self {
        Self((table << Self::ROW_BITS | row) as i64)
    }

    pub fn table(self) -> usize {
        (self.0 >> Self::ROW_BITS) as usize
    }

    pub fn row(self) -> usize {
        (self.0 & ((1 << Self::ROW_BITS) - 1)) as usize
    }
}

/// One property of one element.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Cell {
    pub element: Id,
    pub property: String,
}

impl Cell {
    pub fn new(element: Id, property: impl Into<String>) -> Self {
        Self {
            element,
            property: property.into(),
        }
    }
}

#[derive(Clone, Default)]
pub(super) struct Store {
    /// They are changed only by the store's methods, which note that.
    pub tables: Vec<StoreTable>,
    pub directory: Directory,
    /// The tables whose labels all come from a column, so that they can take a row with any.
    pub open_tables: BTreeSet<usize>,
    /// The tables in which a cell may have been set since the last flush.
    touched: BTreeSet<usize>,
    /// What has changed since [`Self::take_changed`] was last called.
    changed: BTreeSet<Topic>,
    /// The round that is under way; 0 while the graph is loaded.
    pub round: u32,
    /// What each merged element went into.
    merged: SparseSets<Id>,
    /// The cells that share each placeholder. Some may belong to elements that have been merged since.
    pub placeholders: IndexMap<i64, Vec<Cell>>,
    pub next_placeholder: i64,
    /// In lower case, the names that one table has for several properties that differ in case alone.
    pub twins: BTreeSet<String>,
    /// The last round in which a value was replaced by another.
    pub overwritten: Option<u32>,
}

impl Store {
    pub fn table(&self, id: Id) -> &StoreTable {
        &self.tables[id.table()]
    }

    fn table_mut(&mut self, at: usize) -> &mut StoreTable {
        self.touched.insert(at);
        &mut self.tables[at]
    }

    /// Returns its position.
    pub fn add_table(&mut self, mut table: StoreTable) -> Result<usize> {
        let at = self.tables.len();
        self.directory.add_table(at, table.element(), &table.alias);
        table.known_labels = table.labels_of(None)?;
        for label in table.known_labels.keys() {
            self.directory.add_label(at, table.element(), label);
        }
        for property in table.properties.keys() {
            self.directory.add_property(property);
        }
        if table.label_column.is_some() && table.labels.is_empty() {
            self.open_tables.insert(at);
        }
        self.tables.push(table);
        Ok(at)
    }

    /// `cell` as it is called after the merges so far.
    pub fn current(&self, cell: &Cell) -> Cell {
        let survivor = self.survivor(cell.element);
        Cell::new(survivor, self.spelling(survivor, &cell.property))
    }

    /// `None` if its table has no such column.
    pub fn type_of(&self, cell: &Cell) -> Option<&DataType> {
        let table = self.table(cell.element);
        Some(&table.columns[table.column_of(&cell.property)?].data_type)
    }

    /// The element that `id` is, or has become part of.
    pub fn survivor(&self, id: Id) -> Id {
        self.merged.survivor(id)
    }

    /// Adds an element to the table `at`. `key` has a value for each column of the key.
    pub fn add_row(&mut self, at: usize, key: Vec<ScalarValue>) -> Id {
        let table = self.table_mut(at);
        let id = Id::new(at, table.rows);
        table.rows += 1;
        table.set(id.row(), ID, id.0.into());
        for (column, part) in table.key.clone().iter().zip(key) {
            table.set(id.row(), column, part);
        }
        id
    }

    /// Takes `id` out of the graph, and lets `into` stand for it.
    pub fn remove(&mut self, id: Id, into: Id) {
        self.set_number(id, ID, None);
        self.table_mut(id.table()).removed.push(id.row());
        self.merged.merge(id, into);
    }

    /// Makes the element count as changed in this round.
    pub fn touch(&mut self, id: Id) {
        self.set_number(id, ID, Some(id.0));
    }

    /// Empty for a keyless edge.
    pub fn key(&self, id: Id) -> Result<Vec<ScalarValue>> {
        let table = self.table(id);
        table
            .key
            .iter()
            .map(|column| Ok(table.get(id.row(), column)?.unwrap_or(ScalarValue::Null)))
            .collect()
    }

    /// `None` if it is absent.
    pub fn value(&self, id: Id, property: &str) -> Result<Option<ScalarValue>> {
        let table = self.table(id);
        match table.column_of(property) {
            Some(column) => table.get(id.row(), column),
            None => Ok(None),
        }
    }

    /// The name of the property in the element's table, or else as another table spells it.
    fn spelling<'a>(&'a self, id: Id, written: &'a str) -> &'a str {
        match self.table(id).spelling(written) {
            Some(name) => name,
            None => self.directory.property(written),
        }
    }

    pub fn is_structural(&self, id: Id, property: &str) -> bool {
        let table = self.table(id);
        table
            .column_of(property)
            .is_some_and(|column| table.structural.contains(column))
    }

    pub fn can_hold(&self, id: Id, property: &str, value: &ScalarValue) -> bool {
        let table = self.table(id);
        table.column_of(property).is_none_or(|column| {
            !table.structural.contains(column) && table.type_for(column, value).is_some()
        })
    }

    /// Gives the table the property if it lacks it. The caller has asked [`Self::can_hold`].
    pub fn set_value(&mut self, id: Id, property: &str, value: ScalarValue) {
        let column = match self.table(id).column_of(property) {
            Some(column) => column.clone(),
            None => {
                self.directory.add_property(property);
                let table = self.table_mut(id.table());
                let column = table.new_column_name(property);
                table.properties.insert(property.into(), column.clone());
                column
            }
        };
        self.table_mut(id.table()).set(id.row(), &column, value);
    }

    /// The number in one of the columns that the store adds.
    pub fn number(&self, id: Id, column: &str) -> Option<i64> {
        self.table(id).columns.get(column)?.number(id.row())
    }

    pub fn set_number(&mut self, id: Id, column: &str, number: Option<i64>) {
        self.table_mut(id.table())
            .set(id.row(), column, ScalarValue::Int64(number));
    }

    /// The column, and the property, that holds the placeholders of `property`, in whatever case that is written.
    pub fn placeholder_column(&self, property: &str) -> String {
        let folded = property.to_lowercase();
        if !self.twins.contains(&folded) {
            return format!("{PLACEHOLDERS}{folded}");
        }
        // Here case tells properties apart, and the digits keep it from being folded when the name is looked up.
        format!("{PLACEHOLDERS}{folded}#{}", property.bytes().join("."))
    }

    pub fn placeholder(&self, id: Id, property: &str) -> Option<i64> {
        if self.placeholders.is_empty() {
            None
        } else {
            self.number(id, &self.placeholder_column(property))
        }
    }

    pub fn cells_sharing(&self, placeholder: i64) -> &[Cell] {
        self.placeholders
            .get(&placeholder)
            .map_or(&[], Vec::as_slice)
    }

    /// Whether any cell has been set since the last flush.
    pub fn has_changed(&self) -> bool {
        self.touched.iter().any(|&at| self.tables[at].has_changed())
    }

    /// Writes the cells that were set into the columns.
    pub fn flush(&mut self) -> Result<()> {
        for at in mem::take(&mut self.touched) {
            let table = &mut self.tables[at];
            let rows = table.flush(self.round)?;
            if rows.is_empty() {
                continue;
            }
            let (element, labels) = (table.element(), table.labels_of(Some(&rows))?);
            self.changed.insert(Topic::All(element));
            self.changed
                .extend(labels.keys().map(|label| Topic::labelled(element, label)));
        }
        Ok(())
    }

    pub fn take_changed(&mut self) -> BTreeSet<Topic> {
        mem::take(&mut self.changed)
    }
}
