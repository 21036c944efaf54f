//! Reads and sets labels. An element bears those of its table, and those in its cell of the label column.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, ListBuilder, StringBuilder, UInt32Array};
use datafusion::arrow::compute::{cast, take};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use itertools::Itertools;

use super::{Column, Id, Store, StoreTable};
use crate::common::diagnostic::Result;
use crate::repair::directory::Topic;

/// How a table can give one of its rows a set of labels.
enum Labelling<'a> {
    /// They are just those of every row.
    ByTable,
    ByCell {
        column: &'a String,
        value: ScalarValue,
    },
    /// It cannot as it is: it has labels that the row must not bear, or no room for the others.
    NeedsLists,
}

impl StoreTable {
    /// About how many rows bear `label`.
    pub fn rows_labelled(&self, label: &str) -> usize {
        if self.labels.iter().any(|own| own == label) {
            return self.rows;
        }
        self.known_labels.get(label).copied().unwrap_or(0)
    }

    /// The labels of the `rows`, or of all rows, as of the last flush. Each comes with how many bear it.
    pub(super) fn labels_of(&self, rows: Option<&UInt32Array>) -> Result<BTreeMap<String, usize>> {
        let count = rows.map_or(self.rows, UInt32Array::len);
        let of_table = self.labels.iter().map(|label| (label.clone(), count));
        let mut labels: BTreeMap<String, usize> = of_table.collect();
        if let Some(column) = &self.label_column {
            let cells = &self.columns[column].array;
            labels.extend(match rows {
                Some(rows) => labels_in(&take(cells, rows, None)?)?,
                None => labels_in(cells)?,
            });
        }
        Ok(labels)
    }

    /// Whether every label that the table gives its rows is among `labels`.
    pub fn adds_no_label_to(&self, labels: &BTreeSet<String>) -> bool {
        self.labels.iter().all(|label| labels.contains(label))
    }

    fn labelling(&self, labels: &BTreeSet<String>) -> Labelling<'_> {
        if !self.adds_no_label_to(labels) {
            return Labelling::NeedsLists;
        }
        let extra = labels.iter().filter(|label| !self.labels.contains(label));
        let extra = extra.collect_vec();
        let column = match &self.label_column {
            Some(column) => column,
            None if extra.is_empty() => return Labelling::ByTable,
            None => return Labelling::NeedsLists,
        };
        let value = if self.columns[column].data_type.is_nested() {
            list_of(extra)
        } else {
            match extra[..] {
                [] => ScalarValue::Null,
                [only] => only.as_str().into(),
                _ => return Labelling::NeedsLists,
            }
        };
        Labelling::ByCell { column, value }
    }
}

impl Store {
    pub fn labels(&self, id: Id) -> Result<BTreeSet<String>> {
        let table = self.table(id);
        let mut labels: BTreeSet<String> = table.labels.iter().cloned().collect();
        if let Some(column) = &table.label_column {
            match table.get(id.row(), column)? {
                Some(ScalarValue::List(list)) => {
                    labels.extend(labels_in(&list.value(0))?.into_keys())
                }
                Some(label) => labels.extend(labels_in(&label.to_array()?)?.into_keys()),
                None => {}
            }
        }
        Ok(labels)
    }

    pub fn set_labels(&mut self, id: Id, labels: &BTreeSet<String>) -> Result<()> {
        let (column, value) = match self.table(id).labelling(labels) {
            Labelling::ByTable => return Ok(()),
            Labelling::ByCell { column, value } => (column.clone(), value),
            Labelling::NeedsLists => (self.move_labels_to_lists(id.table())?, list_of(labels)),
        };
        self.table_mut(id.table()).set(id.row(), &column, value);
        let table = &mut self.tables[id.table()];
        for label in labels {
            if let Some(count) = table.known_labels.get_mut(label) {
                *count += 1;
            } else {
                table.known_labels.insert(label.clone(), 1);
                self.directory.add_label(id.table(), table.element(), label);
            }
        }
        Ok(())
    }

    /// A label that an element loses concerns rules just as a value that is replaced does.
    pub fn note_lost_labels<'a>(&mut self, id: Id, lost: impl Iterator<Item = &'a String>) {
        let element = self.table(id).element();
        for label in lost {
            self.changed.insert(Topic::labelled(element, label));
            self.overwritten = Some(self.round);
        }
    }

    /// Gives each row of the table `at` a list of all its labels, in a new label column. Returns that column.
    fn move_labels_to_lists(&mut self, at: usize) -> Result<String> {
        let mut lists = ListBuilder::new(StringBuilder::new());
        for row in 0..self.tables[at].rows {
            lists.append_value(self.labels(Id::new(at, row))?.into_iter().map(Some));
        }
        let lists = Column::new(Arc::new(lists.finish()));
        let table = &mut self.tables[at];
        let column = table.new_column_name("labels");
        table.columns.insert(column.clone(), lists);
        for label in std::mem::take(&mut table.labels) {
            table.known_labels.insert(label, table.rows);
        }
        table.view = None;
        table.label_column = Some(column.clone());
        Ok(column)
    }
}

fn list_of<'a>(labels: impl IntoIterator<Item = &'a String>) -> ScalarValue {
    let mut list = ListBuilder::with_capacity(StringBuilder::with_capacity(4, 64), 1);
    list.append_value(labels.into_iter().map(Some));
    ScalarValue::List(Arc::new(list.finish()))
}

/// The labels in a label column, or in a part of one: its texts, or the texts in its lists. Each comes with its count.
fn labels_in(column: &ArrayRef) -> Result<BTreeMap<String, usize>> {
    let items = match column.as_list_opt::<i32>() {
        Some(lists) => lists.values(),
        None => column,
    };
    let texts = cast(items, &DataType::Utf8)?;
    let mut counts: BTreeMap<&str, usize> = BTreeMap::new();
    for label in texts.as_string::<i32>().iter().flatten() {
        *counts.entry(label).or_default() += 1;
    }
    Ok(counts
        .into_iter()
        .map(|(label, count)| (label.into(), count))
        .collect())
}
