//! Gives each placeholder that nothing has filled a value of its own, which is plain to see as made up.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Int64Type};
use datafusion::common::ScalarValue;
use foldhash::HashSet;
use itertools::Itertools;

use super::demands::{Link, Operand};
use super::log::ChangeKind;
use super::store::{Cell, Store, is_internal};
use super::{Chase, fill};
use crate::common::diagnostic::Result;

/// A marked text is this and a number, as a blank node is written in RDF.
const MARK: &str = "_:";
/// Marked numbers count down from here, which leaves room in 32 bits.
const MARKED_BELOW: i64 = -1_000_000_000;

/// The last marked values that the graph has.
struct Marks {
    text: u64,
    number: i64,
}

pub(super) fn mark_unfilled(chase: &mut Chase) -> Result<()> {
    let Chase { store, log, .. } = &*chase;
    if store.placeholders.is_empty() {
        return Ok(());
    }
    // Those wait for a value that is in dispute, and not for one that is unknown.
    let disputed: HashSet<Cell> = log.disputed_cells().collect();
    let mut last = Marks::last_in(store)?;
    let mut equalities = Vec::new();
    for placeholder in store.placeholders.keys().copied().sorted() {
        let cells = store.cells_sharing(placeholder).iter();
        let cells = cells.map(|cell| store.current(cell)).collect_vec();
        if !cells.iter().any(|cell| disputed.contains(cell))
            && let Some(value) = last.next_for(store, &cells)
        {
            let pair = [Operand::Placeholder(placeholder), Operand::Value(value)];
            let cause = Arc::clone(&log.placeholder_causes[&placeholder]);
            equalities.push(Link { pair, cause });
        }
    }
    let first = log.changes.len();
    fill::fill_in_time(chase, equalities)?;
    for change in &mut chase.log.changes[first..] {
        if let ChangeKind::Set { property, new, .. } = change.kind.clone() {
            change.kind = ChangeKind::Mark { property, new };
        }
    }
    Ok(())
}

impl Marks {
    /// So that a new one equals no value that is there, not even one of an earlier chase.
    fn last_in(store: &Store) -> Result<Self> {
        let mut last = Self {
            text: 0,
            number: MARKED_BELOW,
        };
        let columns = store.tables.iter().flat_map(|table| &table.columns);
        for (_, column) in columns.filter(|(name, _)| !is_internal(name)) {
            let array = &column.array;
            if array.data_type().is_string() {
                last.text = last.text.max(greatest_after(MARK, array)?);
            } else if array.data_type().is_numeric() {
                let numbers = cast(array, &DataType::Int64)?;
                let numbers = numbers.as_primitive::<Int64Type>().iter().flatten();
                // One that is further down will never be reached.
                let marked = numbers.filter(|number| *number > 2 * MARKED_BELOW);
                last.number = marked.fold(last.number, i64::min);
            }
        }
        Ok(last)
    }

    /// `None` if the `cells` are in columns that hold neither texts nor numbers.
    fn next_for(&mut self, store: &Store, cells: &[Cell]) -> Option<ScalarValue> {
        let types = cells.iter().filter_map(|cell| store.type_of(cell));
        let types = types.filter(|data_type| !data_type.is_null()).collect_vec();
        let value = if types.iter().all(|data_type| data_type.is_string()) {
            self.text = self.text.checked_add(1)?;
            ScalarValue::from(format!("{MARK}{}", self.text))
        } else if types.iter().any(|data_type| data_type.is_numeric()) {
            self.number = self.number.checked_sub(1)?;
            ScalarValue::from(self.number)
        } else {
            return None;
        };
        let can_hold = |cell: &Cell| store.can_hold(cell.element, &cell.property, &value);
        cells.iter().all(can_hold).then_some(value)
    }
}

/// The greatest number that follows `prefix` in one of the `texts`, or 0.
pub(super) fn greatest_after(prefix: &str, texts: &ArrayRef) -> Result<u64> {
    let number = |text: &str| text.strip_prefix(prefix)?.parse::<u64>().ok();
    let texts = cast(texts, &DataType::Utf8View)?;
    let numbers = texts.as_string_view().iter().flatten().filter_map(number);
    Ok(numbers.max().unwrap_or(0))
}
