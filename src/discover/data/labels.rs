//! Reads which labels each row of a table has.

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use indexmap::IndexSet;
use itertools::Itertools;
use smallvec::SmallVec;

use crate::common::diagnostic::Result;
use crate::graph::ElementTable;
use crate::value::{self, TEXT};

pub(super) struct LabelSets {
    /// Each set once, sorted within and among themselves.
    pub sets: Vec<Vec<String>>,
    /// For each row, its place in `sets`. Empty if the table has no label column.
    of_row: Vec<u32>,
}

impl LabelSets {
    pub fn read(table: &ElementTable, column: Option<&ArrayRef>) -> Result<Self> {
        let with_fixed = |own: &[&str]| -> Vec<String> {
            let own = own.iter().copied().filter(|label| !label.is_empty());
            let all = table.labels.iter().map(String::as_str).chain(own);
            all.sorted().dedup().map(String::from).collect()
        };
        let Some(column) = column else {
            return Ok(Self {
                sets: vec![with_fixed(&[])],
                of_row: Vec::new(),
            });
        };
        let column = match value::item_type(column.data_type()) {
            Some(_) => cast(column, &DataType::new_list(TEXT, true))?,
            None => cast(column, &TEXT)?,
        };
        let mut written = IndexSet::<_, foldhash::fast::RandomState>::default();
        let rows = 0..column.len();
        let places = rows.map(|row| written.insert_full(written_in(&column, row)).0);
        let places = places.collect_vec();

        let as_met = written.iter().map(|own| with_fixed(own)).collect_vec();
        let sets = as_met.iter().cloned().sorted().dedup().collect_vec();
        let place_in_sets = |set| sets.partition_point(|other| other < set) as u32;
        let sorted_places = as_met.iter().map(place_in_sets).collect_vec();
        let of_row = places.into_iter().map(|at| sorted_places[at]).collect();
        Ok(Self { sets, of_row })
    }

    /// The place in `sets`.
    pub fn of(&self, row: u32) -> u32 {
        self.of_row.get(row as usize).copied().unwrap_or(0)
    }
}

fn written_in(column: &ArrayRef, row: usize) -> SmallVec<[&str; 2]> {
    if column.is_null(row) {
        return SmallVec::new();
    }
    let Some(lists) = column.as_list_opt::<i32>() else {
        return SmallVec::from_slice(&[column.as_string_view().value(row)]);
    };
    let (items, offsets) = (lists.values().as_string_view(), lists.value_offsets());
    let places = offsets[row] as usize..offsets[row + 1] as usize;
    let present = places.filter(|&at| items.is_valid(at));
    present.map(|at| items.value(at)).collect()
}
