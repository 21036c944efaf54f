//! The graph while it is being changed: Arrow columns, and the cells that this round has set.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, new_null_array};
use datafusion::arrow::compute::{CastOptions, cast, cast_with_options, concat, interleave};
use datafusion::arrow::datatypes::{DataType, Int64Type};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::LogicalPlan;
use foldhash::HashMap;
use indexmap::IndexMap;
use itertools::Itertools;

use crate::common::diagnostic::Result;
use crate::common::name;
use crate::common::sets::SparseSets;
use crate::value::scalar;

/// The columns that the store adds. An element's number; null for a row that is none, or none any more.
pub(super) const ID: &str = "graphdep#id";
/// The round in which the element last changed.
pub(super) const ROUND: &str = "graphdep#round";
/// The numbers of an edge's ends; null where it dangles.
pub(super) const ENDS: [&str; 2] = ["graphdep#source", "graphdep#destination"];

/// What the names of the columns that hold placeholders start with.
pub(super) const PLACEHOLDERS: &str = "graphdep#?";

pub(super) fn is_internal(column: &str) -> bool {
    column.starts_with("graphdep#")
}

/// An element: its table, and its row there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Id(pub i64);

impl Id {
    pub fn new(table: usize, row: usize) -> Self {
        Self((table << 40 | row) as i64)
    }

    pub fn table(self) -> usize {
        (self.0 >> 40) as usize
    }

    pub fn row(self) -> usize {
        (self.0 & ((1 << 40) - 1)) as usize
    }
}

#[derive(Clone)]
pub(super) struct Column {
    pub array: ArrayRef,
    pub data_type: DataType,
    updates: HashMap<usize, ScalarValue>,
}

impl Column {
    pub fn new(array: ArrayRef) -> Self {
        Self {
            data_type: array.data_type().clone(),
            array,
            updates: HashMap::default(),
        }
    }
}

#[derive(Clone)]
pub(super) struct End {
    pub vertices: usize,
    /// The columns that hold the vertex's key. None once they no longer can, and the result needs new ones.
    pub columns: Vec<String>,
}

#[derive(Clone, Default)]
pub(super) struct Table {
    pub alias: String,
    pub columns: IndexMap<String, Column>,
    pub rows: usize,
    /// The rows from here on were created.
    pub original_rows: usize,
    pub key: Vec<String>,
    /// None for a vertex table.
    pub ends: Vec<End>,
    /// The vertex tables of the ends of its edges. A merge across tables adds to them.
    pub connects: BTreeSet<[usize; 2]>,
    pub labels: Vec<String>,
    pub label_column: Option<String>,
    /// Each property's column.
    pub properties: IndexMap<String, String>,
    /// The columns that say which element a row is, and so are no values to fill or to disagree on.
    pub structural: Vec<String>,
    /// The rows that were merged into others.
    pub removed: Vec<usize>,
    /// How many rows each round changed.
    pub changes: Vec<(u32, usize)>,
    /// Its rows as a plan, until it next changes.
    pub view: Option<Arc<LogicalPlan>>,
}

#[derive(Clone, Default)]
pub(super) struct Store {
    pub tables: Vec<Table>,
    pub round: u32,
    /// What each merged element went into.
    pub merged: SparseSets<Id>,
    /// The cells that share each placeholder. Some may belong to elements that have been merged since.
    pub placeholders: IndexMap<i64, Vec<(Id, String)>>,
    pub next_placeholder: i64,
    /// In lower case, the names that one table has for several properties that differ in case alone.
    pub twins: BTreeSet<String>,
    /// The last round in which a value was replaced by another.
    pub overwritten: Option<u32>,
}

impl Table {
    /// The value in a cell; `None` if it is absent.
    pub fn get(&self, row: usize, column: &str) -> Result<Option<ScalarValue>> {
        let Some(column) = self.columns.get(column) else {
            return Ok(None);
        };
        let value = match column.updates.get(&row) {
            Some(updated) => updated.clone(),
            None if row < column.array.len() => ScalarValue::try_from_array(&column.array, row)?,
            None => return Ok(None),
        };
        Ok(scalar::present(value))
    }

    /// The type that `column` would need to hold `value`; `None` if none could hold its values too.
    pub fn type_for(&self, column: &str, value: &ScalarValue) -> Option<DataType> {
        let Some(column) = self.columns.get(column) else {
            return Some(value.data_type());
        };
        let is_empty = || {
            column.array.logical_null_count() == column.array.len()
                && column.updates.values().all(ScalarValue::is_null)
        };
        scalar::type_for(value, &column.data_type).or_else(|| is_empty().then(|| value.data_type()))
    }

    /// The caller has made sure that the column can hold the value.
    pub fn set(&mut self, row: usize, name: &str, value: ScalarValue) {
        let wider = self.type_for(name, &value).filter(|_| !value.is_null());
        if !self.columns.contains_key(name) {
            self.columns
                .insert(name.into(), Column::new(new_null_array(&DataType::Null, 0)));
        }
        let column = &mut self.columns[name];
        column.data_type = wider.unwrap_or(column.data_type.clone());
        column.updates.insert(row, value);
    }

    pub fn new_column_name(&self, wanted: &str) -> String {
        name::fresh(wanted, |name| self.columns.contains_key(name))
    }

    /// The property that a rule means by `written`, and its column.
    pub fn property(&self, written: &str) -> Option<(&String, &String)> {
        let resolved = || {
            self.properties.get_key_value(
                name::resolve(written, self.properties.keys().map(String::as_str)).ok()?,
            )
        };
        self.properties.get_key_value(written).or_else(resolved)
    }

    pub fn numbers(&self, column: &str) -> &datafusion::arrow::array::Int64Array {
        self.columns[column].array.as_primitive::<Int64Type>()
    }

    fn flush(&mut self, round: u32) -> Result<()> {
        let changed = self
            .columns
            .values()
            .flat_map(|column| column.updates.keys().copied())
            .sorted_unstable()
            .dedup()
            .collect_vec();
        if changed.is_empty() {
            return Ok(());
        }
        self.changes.push((round, changed.len()));
        self.columns[ROUND]
            .updates
            .extend(changed.into_iter().map(|row| (row, round.into())));
        for Column {
            array,
            data_type,
            updates,
        } in self.columns.values_mut()
        {
            let is_empty = array.logical_null_count() == array.len();
            *array = if is_empty {
                new_null_array(data_type, self.rows)
            } else {
                cast_strictly(array, data_type)?
            };
            if array.len() < self.rows {
                *array = concat(&[array, &new_null_array(data_type, self.rows - array.len())])?;
            }
            if !updates.is_empty() {
                let mut sources = (0..self.rows).map(|row| (0, row)).collect_vec();
                updates
                    .keys()
                    .enumerate()
                    .for_each(|(at, &row)| sources[row] = (1, at));
                let typed = |value: ScalarValue| {
                    if value.data_type() == *data_type {
                        Ok(value)
                    } else {
                        value.cast_to(data_type)
                    }
                };
                let values: Vec<ScalarValue> = std::mem::take(updates)
                    .into_values()
                    .map(typed)
                    .try_collect()?;
                *array = interleave(&[array, &ScalarValue::iter_to_array(values)?], &sources)?;
            }
        }
        self.view = None;
        Ok(())
    }
}

/// Arrow's plain cast would turn a value that does not fit into a null.
fn cast_strictly(array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    Ok(cast_with_options(
        array,
        to,
        &CastOptions {
            safe: false,
            ..CastOptions::default()
        },
    )?)
}

/// The labels in a label column, or in a part of one: its texts, or the texts in its lists.
pub(super) fn labels_in(column: &ArrayRef) -> Result<BTreeSet<String>> {
    let texts = cast(
        column
            .as_list_opt::<i32>()
            .map_or(column, |lists| lists.values()),
        &DataType::Utf8,
    )?;
    let labels: BTreeSet<&str> = texts.as_string::<i32>().iter().flatten().collect();
    Ok(labels.into_iter().map(String::from).collect())
}

impl Store {
    pub fn table(&self, id: Id) -> &Table {
        &self.tables[id.table()]
    }

    /// The element that `id` is, or has become part of.
    pub fn survivor(&self, id: Id) -> Id {
        self.merged.survivor(id)
    }

    pub fn remove(&mut self, id: Id, into: Id) {
        let table = &mut self.tables[id.table()];
        table.set(id.row(), ID, ScalarValue::Int64(None));
        table.removed.push(id.row());
        self.merged.merge(id, into);
    }

    pub fn value(&self, id: Id, property: &str) -> Result<Option<ScalarValue>> {
        let table = self.table(id);
        table
            .property(property)
            .map_or(Ok(None), |(_, column)| table.get(id.row(), column))
    }

    /// The name of the property in the element's table, or else as another table spells it.
    pub fn spelling(&self, id: Id, written: &str) -> String {
        let known = self
            .table(id)
            .property(written)
            .map(|(name, _)| name.as_str());
        known
            .or_else(|| {
                name::resolve(
                    written,
                    self.tables
                        .iter()
                        .flat_map(|table| table.properties.keys())
                        .map(String::as_str),
                )
                .ok()
            })
            .unwrap_or(written)
            .into()
    }

    pub fn is_structural(&self, id: Id, property: &str) -> bool {
        self.table(id)
            .property(property)
            .is_some_and(|(_, column)| self.table(id).structural.contains(column))
    }

    pub fn can_hold(&self, id: Id, property: &str, value: &ScalarValue) -> bool {
        let table = self.table(id);
        table.property(property).is_none_or(|(_, column)| {
            !table.structural.contains(column) && table.type_for(column, value).is_some()
        })
    }

    pub fn set_value(&mut self, id: Id, property: &str, value: ScalarValue) {
        let table = &mut self.tables[id.table()];
        let column = table.property(property).map_or_else(
            || table.new_column_name(property),
            |(_, column)| column.clone(),
        );
        if table.property(property).is_none() {
            table.properties.insert(property.into(), column.clone());
        }
        table.set(id.row(), &column, value);
    }

    /// The number in one of the columns that the store adds.
    pub fn number(&self, id: Id, column: &str) -> Option<i64> {
        let column = self.table(id).columns.get(column)?;
        if let Some(updated) = column.updates.get(&id.row()) {
            return if let ScalarValue::Int64(number) = updated {
                *number
            } else {
                None
            };
        }
        let numbers = column.array.as_primitive_opt::<Int64Type>()?;
        (id.row() < numbers.len() && numbers.is_valid(id.row())).then(|| numbers.value(id.row()))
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

    pub fn ends(&self, edge: Id) -> Option<[Id; 2]> {
        Some([
            Id(self.number(edge, ENDS[0])?),
            Id(self.number(edge, ENDS[1])?),
        ])
    }

    /// Points one end of `edge` at `node`, in the columns that hold its key too if they can.
    pub fn set_end(&mut self, edge: Id, side: usize, node: Id) -> Result<()> {
        let (key, table) = (self.key(node)?, &mut self.tables[edge.table()]);
        table.set(edge.row(), ENDS[side], node.0.into());
        let End { vertices, columns } = table.ends[side].clone();
        let stored = |(column, part): (&String, &ScalarValue)| {
            let own = &table.columns[column].data_type;
            let fitted = part.cast_to(own).ok().filter(|fitted| {
                fitted
                    .cast_to(&part.data_type())
                    .is_ok_and(|back| back == *part)
            });
            fitted.filter(|_| {
                !table.key.contains(column) && !table.ends[1 - side].columns.contains(column)
            })
        };
        match columns
            .iter()
            .zip(&key)
            .map(stored)
            .collect::<Option<Vec<_>>>()
            .filter(|_| vertices == node.table())
        {
            Some(values) => columns
                .iter()
                .zip(values)
                .for_each(|(column, value)| table.set(edge.row(), column, value)),
            None => table.ends[side].columns.clear(),
        }
        if let Some(ends) = self.ends(edge) {
            self.tables[edge.table()]
                .connects
                .insert(ends.map(Id::table));
        }
        Ok(())
    }

    pub fn key(&self, id: Id) -> Result<Vec<ScalarValue>> {
        let table = self.table(id);
        table
            .key
            .iter()
            .map(|column| Ok(table.get(id.row(), column)?.unwrap_or(ScalarValue::Null)))
            .collect()
    }

    /// Orders elements by their keys, whatever the order of their rows. Created ones come last.
    pub fn rank(&self, id: Id) -> Result<Rank> {
        let part = |value: ScalarValue| match scalar::canonical(&value) {
            ScalarValue::Decimal128(Some(integer), ..) => KeyPart::Integer(integer),
            other => KeyPart::Text(scalar::text(&other)),
        };
        let is_created = id.row() >= self.table(id).original_rows;
        Ok(Rank {
            is_created,
            key: self.key(id)?.into_iter().map(part).collect(),
            id,
        })
    }

    pub fn labels(&self, id: Id) -> Result<BTreeSet<String>> {
        let table = self.table(id);
        let mut labels: BTreeSet<String> = table.labels.iter().cloned().collect();
        if let Some(column) = &table.label_column {
            match table.get(id.row(), column)? {
                Some(ScalarValue::List(list)) => labels.extend(labels_in(&list.value(0))?),
                Some(label) => labels.extend(labels_in(&label.to_array()?)?),
                None => {}
            }
        }
        Ok(labels)
    }

    pub fn set_labels(&mut self, id: Id, labels: &BTreeSet<String>) -> Result<()> {
        let list = |labels: &mut dyn Iterator<Item = &String>| {
            ScalarValue::List(ScalarValue::new_list_nullable(
                &labels.map(|label| label.as_str().into()).collect_vec(),
                &DataType::Utf8,
            ))
        };
        let table = self.table(id);
        let extra = labels
            .iter()
            .filter(|label| !table.labels.contains(label))
            .collect_vec();
        let is_list = table
            .label_column
            .as_ref()
            .map(|column| table.columns[column].data_type.is_nested());
        let value = match (is_list, &extra[..]) {
            // Each row gets a list of all its labels.
            _ if !table.labels.iter().all(|label| labels.contains(label)) => None,
            (None, []) => return Ok(()),
            (Some(false), []) => Some(ScalarValue::Null),
            (Some(false), [only]) => Some(only.as_str().into()),
            (Some(true), _) => Some(list(&mut extra.iter().copied())),
            _ => None,
        };
        let list_of = |row| Ok(list(&mut self.labels(Id::new(id.table(), row))?.iter()));
        let lists: Option<Result<Vec<_>>> = value
            .is_none()
            .then(|| (0..table.rows).map(list_of).collect());
        let table = &mut self.tables[id.table()];
        if let Some(lists) = lists {
            let column = table.new_column_name("labels");
            table.columns.insert(
                column.clone(),
                Column::new(ScalarValue::iter_to_array(lists?)?),
            );
            (table.labels, table.label_column) = (vec![], Some(column));
        }
        let column = table.label_column.clone().unwrap_or_default();
        table.set(
            id.row(),
            &column,
            value.unwrap_or_else(|| list(&mut labels.iter())),
        );
        Ok(())
    }

    pub fn has_changed(&self) -> bool {
        self.tables
            .iter()
            .flat_map(|table| table.columns.values())
            .any(|column| !column.updates.is_empty())
    }

    /// Writes the cells that were set into the columns.
    pub fn flush(&mut self) -> Result<()> {
        self.tables
            .iter_mut()
            .try_for_each(|table| table.flush(self.round))
    }
}

/// An element's place in the order of [`Store::rank`].
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Rank {
    is_created: bool,
    key: Vec<KeyPart>,
    id: Id,
}

/// `items` in the order of a `rank` that has to be read from the store.
pub(super) fn sorted_by_rank<T, R: Ord>(
    items: Vec<T>,
    rank: impl Fn(&T) -> Result<R>,
) -> Result<Vec<T>> {
    let mut ranked: Vec<(R, T)> = items
        .into_iter()
        .map(|item| rank(&item).map(|rank| (rank, item)))
        .try_collect()?;
    ranked.sort_by(|a, b| a.0.cmp(&b.0));
    Ok(ranked.into_iter().map(|(_, item)| item).collect())
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum KeyPart {
    Integer(i128),
    Text(String),
}
