//! One table of the store. Arrow arrays cannot be changed in place, so the cells that a round sets wait beside them
//! until it ends.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, OnceLock};

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, Int64Array, MutableArrayData, UInt32Array, make_array, new_null_array,
};
use datafusion::arrow::compute::{CastOptions, cast_with_options, concat};
use datafusion::arrow::datatypes::{DataType, Int64Type};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::LogicalPlan;
use foldhash::HashMap;
use indexmap::IndexMap;
use itertools::Itertools;

use crate::common::diagnostic::Result;
use crate::common::name;
use crate::rule::Element;
use crate::value::scalar;

/// The column with an element's number; null for a row that is no element, or none any more.
pub(in crate::repair) const ID: &str = "graphdep#id";
/// The column with the round in which the element last changed.
pub(in crate::repair) const ROUND: &str = "graphdep#round";
/// The columns with the numbers of an edge's ends; null where it dangles. A `side` is a position in this pair.
pub(in crate::repair) const ENDS: [&str; 2] = ["graphdep#source", "graphdep#destination"];
/// What the names of the columns that hold placeholders start with.
pub(in crate::repair) const PLACEHOLDERS: &str = "graphdep#?";

/// Whether it is one of the columns that the store adds.
pub(in crate::repair) fn is_internal(column: &str) -> bool {
    column.starts_with("graphdep#")
}

#[derive(Clone, Default)]
pub(in crate::repair) struct StoreTable {
    pub alias: String,
    pub columns: IndexMap<String, Column, foldhash::fast::FixedState>,
    /// Those that this round created are counted, although the arrays lack them.
    pub rows: usize,
    /// The rows from here on were created.
    pub original_rows: usize,
    /// Empty for keyless edges.
    pub key: Vec<String>,
    /// Source and destination, as they were declared. Empty for a vertex table.
    pub ends: Vec<End>,
    /// The vertex tables of the ends of its edges. A merge across tables adds to them.
    pub connects: BTreeSet<[usize; 2]>,
    /// The labels that every row bears.
    pub labels: Vec<String>,
    pub label_column: Option<String>,
    /// All the labels that its rows bear or have borne, each with at least as many rows as bear it by their cells.
    pub known_labels: BTreeMap<String, usize>,
    /// The chase has added it.
    pub is_new: bool,
    /// The greatest number among its keys, once a key has been invented.
    pub last_key: Option<i128>,
    /// Each property's column.
    pub properties: IndexMap<String, String>,
    /// The columns that say which element a row is, and so are no values to fill or to disagree on.
    pub structural: Vec<String>,
    /// The rows that were merged into others.
    pub removed: Vec<usize>,
    pub history: Vec<ChangedRows>,
    /// Its rows as a plan, until it next changes.
    pub view: Option<Arc<LogicalPlan>>,
}

#[derive(Clone)]
pub(in crate::repair) struct End {
    /// The vertex table.
    pub vertices: usize,
    /// The columns that hold the vertex's key. Empty once they no longer can, and the result needs new ones.
    pub columns: Vec<String>,
}

/// The rows of a table that one round changed.
#[derive(Clone)]
pub(in crate::repair) struct ChangedRows {
    round: u32,
    pub rows: UInt32Array,
}

impl StoreTable {
    pub fn holds_edges(&self) -> bool {
        !self.ends.is_empty()
    }

    pub fn element(&self) -> Element {
        if self.holds_edges() {
            Element::Edge
        } else {
            Element::Node
        }
    }

    /// The vertex tables that its edges were declared to connect; `None` for a vertex table.
    pub fn declared_ends(&self) -> Option<[usize; 2]> {
        self.ends.iter().map(|end| end.vertices).collect_array()
    }

    /// The value in a cell; `None` if it is absent.
    pub fn get(&self, row: usize, column: &str) -> Result<Option<ScalarValue>> {
        match self.columns.get(column) {
            Some(column) => column.get(row),
            None => Ok(None),
        }
    }

    /// The type that `column` would need to hold `value`; `None` if none could hold its values too.
    pub fn type_for(&self, column: &str, value: &ScalarValue) -> Option<DataType> {
        let Some(column) = self.columns.get(column) else {
            return Some(value.data_type());
        };
        let keeps_values = |wider: &DataType| {
            !wider.is_floating() || column.data_type.is_floating() || column.fits_floats()
        };
        scalar::type_for(value, &column.data_type)
            .filter(keeps_values)
            .or_else(|| column.is_all_null().then(|| value.data_type()))
    }

    /// Adds or widens the column as needed. The caller has made sure that it can hold the value.
    pub fn set(&mut self, row: usize, name: &str, value: ScalarValue) {
        let needed_type = self.type_for(name, &value);
        if !self.columns.contains_key(name) {
            let empty = Column::new(new_null_array(&DataType::Null, 0));
            self.columns.insert(name.into(), empty);
        }
        let column = &mut self.columns[name];
        if let Some(needed_type) = needed_type
            && !value.is_null()
        {
            column.data_type = needed_type;
        }
        if !scalar::fits_a_float(&value) {
            column.fits_floats = OnceLock::from(false);
        }
        column.updates.insert(row, value);
    }

    pub fn new_column_name(&self, wanted: &str) -> String {
        name::fresh(wanted, |name| self.columns.contains_key(name))
    }

    /// The name of the property that a rule means by `written`.
    pub fn spelling(&self, written: &str) -> Option<&String> {
        self.property(written).map(|(name, _)| name)
    }

    /// The column of the property that a rule means by `written`.
    pub fn column_of(&self, written: &str) -> Option<&String> {
        self.property(written).map(|(_, column)| column)
    }

    fn property(&self, written: &str) -> Option<(&String, &String)> {
        self.properties.get_key_value(written).or_else(|| {
            let known = self.properties.keys().map(String::as_str);
            let name = name::find(written, known)?;
            self.properties.get_key_value(name)
        })
    }

    /// The column and the name of each property, as a graph's script lists them.
    pub fn properties_by_column(&self) -> Vec<(String, String)> {
        self.properties
            .iter()
            .map(|(name, column)| (column.clone(), name.clone()))
            .collect()
    }

    /// One of the columns of numbers that the store adds, as of the last flush.
    pub fn numbers(&self, column: &str) -> &Int64Array {
        self.columns[column].array.as_primitive::<Int64Type>()
    }

    /// The changes of each later round.
    pub fn changes_after(&self, round: u32) -> &[ChangedRows] {
        let first = self
            .history
            .partition_point(|changed| changed.round <= round);
        &self.history[first..]
    }

    pub(super) fn has_changed(&self) -> bool {
        self.columns
            .values()
            .any(|column| !column.updates.is_empty())
    }

    /// Returns the rows that have changed.
    pub(super) fn flush(&mut self, round: u32) -> Result<UInt32Array> {
        let updated = self
            .columns
            .values()
            .flat_map(|column| column.updates.keys());
        let changed = updated.map(|&row| row as u32).sorted_unstable().dedup();
        let rows = UInt32Array::from_iter_values(changed);
        if rows.is_empty() {
            return Ok(rows);
        }
        let stamps = rows
            .values()
            .iter()
            .map(|&row| (row as usize, round.into()));
        self.columns[ROUND].updates.extend(stamps);
        for column in self.columns.values_mut() {
            column.fit_array(self.rows)?;
            column.apply_updates(self.rows)?;
        }
        self.view = None;
        self.history.push(ChangedRows {
            round,
            rows: rows.clone(),
        });
        Ok(rows)
    }
}

#[derive(Clone)]
pub(in crate::repair) struct Column {
    /// The values as of the last flush.
    pub array: ArrayRef,
    /// The type that the array gets at the next flush.
    pub data_type: DataType,
    /// The values that were set since the last flush, by row.
    updates: HashMap<usize, ScalarValue>,
    /// Whether no value that it has held would lose digits as a float. Found out on first use.
    fits_floats: OnceLock<bool>,
}

impl Column {
    pub fn new(array: ArrayRef) -> Self {
        Self {
            data_type: array.data_type().clone(),
            array,
            updates: HashMap::default(),
            fits_floats: OnceLock::new(),
        }
    }

    fn get(&self, row: usize) -> Result<Option<ScalarValue>> {
        let value = match self.updates.get(&row) {
            Some(updated) => updated.clone(),
            None if row < self.array.len() => ScalarValue::try_from_array(&self.array, row)?,
            None => return Ok(None),
        };
        Ok(scalar::present(value))
    }

    pub(super) fn number(&self, row: usize) -> Option<i64> {
        match self.updates.get(&row) {
            Some(ScalarValue::Int64(number)) => *number,
            Some(_) => None,
            None => {
                let numbers = self.array.as_primitive_opt::<Int64Type>()?;
                (row < numbers.len() && numbers.is_valid(row)).then(|| numbers.value(row))
            }
        }
    }

    fn fits_floats(&self) -> bool {
        let fits = |row| {
            ScalarValue::try_from_array(&self.array, row)
                .is_ok_and(|value| scalar::fits_a_float(&value))
        };
        *self
            .fits_floats
            .get_or_init(|| (0..self.array.len()).all(fits))
    }

    fn is_all_null(&self) -> bool {
        is_all_null(&self.array) && self.updates.values().all(ScalarValue::is_null)
    }

    /// Gives the array the column's type, and a null for each new row.
    fn fit_array(&mut self, rows: usize) -> Result<()> {
        // A column without values may have taken a type to which there is no cast.
        self.array = if is_all_null(&self.array) {
            new_null_array(&self.data_type, rows)
        } else {
            cast_strictly(&self.array, &self.data_type)?
        };
        if self.array.len() < rows {
            let padding = new_null_array(&self.data_type, rows - self.array.len());
            self.array = concat(&[&self.array, &padding])?;
        }
        Ok(())
    }

    fn apply_updates(&mut self, rows: usize) -> Result<()> {
        // The positions of the two arrays that are spliced.
        const OLD: usize = 0;
        const UPDATED: usize = 1;
        if self.updates.is_empty() {
            return Ok(());
        }
        let updates = std::mem::take(&mut self.updates).into_iter();
        let (places, values): (Vec<usize>, Vec<ScalarValue>) =
            updates.sorted_unstable_by_key(|(row, _)| *row).unzip();
        let values = values.into_iter().map(|value| self.in_own_type(value));
        let updated = ScalarValue::iter_to_array(values.collect::<Result<Vec<_>>>()?)?;
        let (old, updated) = (self.array.to_data(), updated.to_data());
        let mut spliced = MutableArrayData::new(vec![&old, &updated], true, rows);
        let mut next = 0;
        for (at, row) in places.into_iter().enumerate() {
            spliced.try_extend(OLD, next, row)?;
            spliced.try_extend(UPDATED, at, at + 1)?;
            next = row + 1;
        }
        spliced.try_extend(OLD, next, rows)?;
        self.array = make_array(spliced.freeze());
        Ok(())
    }

    fn in_own_type(&self, value: ScalarValue) -> Result<ScalarValue> {
        if value.data_type() == self.data_type {
            return Ok(value);
        }
        match scalar::exactly(&value, &self.data_type) {
            Some(same) => Ok(same),
            None => value.cast_to(&self.data_type),
        }
    }
}

fn is_all_null(array: &ArrayRef) -> bool {
    array.logical_null_count() == array.len()
}

/// Arrow's plain cast would turn a value that does not fit into a null.
fn cast_strictly(array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    let options = CastOptions {
        safe: false,
        ..CastOptions::default()
    };
    Ok(cast_with_options(array, to, &options)?)
}
