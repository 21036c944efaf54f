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

use datafusion::common::ScalarValue;
use indexmap::IndexMap;
use itertools::Itertools;
pub(super) use rank::{Rank, sorted_by_rank};
pub(super) use table::{Column, ENDS, End, ID, PLACEHOLDERS, ROUND, StoreTable, is_internal};

use crate::common::diagnostic::Result;
use crate::common::name;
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
    pub tables: Vec<StoreTable>,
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

    /// The element that `id` is, or has become part of.
    pub fn survivor(&self, id: Id) -> Id {
        self.merged.survivor(id)
    }

    /// Adds an element to the table `at`. `key` has a value for each column of the key.
    pub fn add_row(&mut self, at: usize, key: Vec<ScalarValue>) -> Id {
        let table = &mut self.tables[at];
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
        self.tables[id.table()].removed.push(id.row());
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
    pub fn spelling(&self, id: Id, written: &str) -> String {
        if let Some(name) = self.table(id).spelling(written) {
            return name.clone();
        }
        let anywhere = self.tables.iter().flat_map(|table| table.properties.keys());
        let resolved = name::resolve(written, anywhere.map(String::as_str));
        resolved.unwrap_or(written).into()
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
        let table = &mut self.tables[id.table()];
        let column = match table.column_of(property) {
            Some(column) => column.clone(),
            None => {
                let column = table.new_column_name(property);
                table.properties.insert(property.into(), column.clone());
                column
            }
        };
        table.set(id.row(), &column, value);
    }

    /// The number in one of the columns that the store adds.
    pub fn number(&self, id: Id, column: &str) -> Option<i64> {
        self.table(id).columns.get(column)?.number(id.row())
    }

    pub fn set_number(&mut self, id: Id, column: &str, number: Option<i64>) {
        self.tables[id.table()].set(id.row(), column, ScalarValue::Int64(number));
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
        self.tables.iter().any(StoreTable::has_changed)
    }

    /// Writes the cells that were set into the columns.
    pub fn flush(&mut self) -> Result<()> {
        self.tables
            .iter_mut()
            .try_for_each(|table| table.flush(self.round))
    }
}
