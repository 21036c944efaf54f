//! The keys of new elements: finds the node that has a given key, and invents keys by counting up.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, HashSet};

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Decimal128Type};
use datafusion::common::ScalarValue;

use crate::common::diagnostic::{Diagnostic, Result};
use crate::repair::marks::greatest_after;
use crate::repair::store::{Id, Store, StoreTable};
use crate::value::scalar;

/// A created text key is this and a number.
const TEXT_KEY: &str = "new";

/// What one round has read of the keys of each table.
#[derive(Default)]
pub(super) struct Keys {
    nodes_by_key: HashMap<usize, HashMap<ScalarValue, Id>>,
    /// The keys that the round's targets fix, with their tables.
    fixed: HashSet<(usize, ScalarValue)>,
}

impl Keys {
    /// Notes that a target fixes `key` in the table `at`, so that it is not invented for another node.
    pub fn set_aside(&mut self, at: usize, key: &ScalarValue) {
        self.fixed.insert((at, scalar::canonical(key)));
    }

    /// The node of the table `at` that has `key`. If none has, the key goes to the next row, which the caller must add.
    pub fn find_or_reserve(
        &mut self,
        store: &Store,
        at: usize,
        key: &ScalarValue,
    ) -> Result<Option<Id>> {
        let nodes = match self.nodes_by_key.entry(at) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(unknown) => unknown.insert(nodes_by_key(store, at)?),
        };
        let next_row = Id::new(at, store.tables[at].rows);
        let node = *nodes.entry(scalar::canonical(key)).or_insert(next_row);
        Ok((node != next_row).then_some(node))
    }

    /// A key for the next row of the table `at`, which the caller must add.
    pub fn invent(&self, store: &mut Store, at: usize) -> Result<Vec<ScalarValue>> {
        loop {
            let key = next_key(store, at)?;
            let is_fixed = |only| self.fixed.contains(&(at, scalar::canonical(only)));
            if !matches!(&key[..], [only] if is_fixed(only)) {
                return Ok(key);
            }
        }
    }

    /// Makes the next round count on from beyond the keys that this one has fixed.
    pub fn finish(self, store: &mut Store) {
        for (at, _) in self.fixed {
            store.tables[at].last_key = None;
        }
    }
}

/// One column counts up, and the others hold the default of their type.
fn next_key(store: &mut Store, at: usize) -> Result<Vec<ScalarValue>> {
    let table = &store.tables[at];
    let Some(counted) = counted_column(table) else {
        return Ok(vec![]);
    };
    let number = 1 + match table.last_key {
        Some(known) => known,
        None => last_number(store, at, counted)?,
    };
    let part = |column: &String| {
        let data_type = &table.columns[column].data_type;
        if column == counted {
            key_of_number(number, data_type, &table.alias)
        } else {
            ScalarValue::new_default(data_type)
        }
    };
    let key = table.key.iter().map(part).collect();
    store.tables[at].last_key = Some(number);
    key
}

fn key_of_number(number: i128, data_type: &DataType, table: &str) -> Result<ScalarValue> {
    let key = match i64::try_from(number) {
        _ if data_type.is_string() => format!("{TEXT_KEY}{number}").into(),
        // Casting a single value is slow, and this type is the usual one.
        Ok(number) if *data_type == DataType::Int64 => return Ok(number.into()),
        _ => ScalarValue::Decimal128(Some(number), 38, 0),
    };
    key.cast_to(data_type).or_else(|_| {
        Diagnostic::new(format!(
            "no key of type {data_type} is left for a new row of `{table}`"
        ))
        .hint("cast the key to BIGINT in a view")
        .err()
    })
}

/// The column of the key that new rows count up in.
pub(super) fn counted_column(table: &StoreTable) -> Option<&String> {
    table.key.iter().find(|column| {
        let data_type = &table.columns[*column].data_type;
        data_type.is_integer() || data_type.is_string()
    })
}

/// For a table whose key is one column. The key of a merged node leads to its survivor.
fn nodes_by_key(store: &Store, at: usize) -> Result<HashMap<ScalarValue, Id>> {
    let table = &store.tables[at];
    let mut nodes = HashMap::new();
    for row in 0..table.rows {
        if let Some(key) = table.get(row, &table.key[0])? {
            nodes.insert(scalar::canonical(&key), store.survivor(Id::new(at, row)));
        }
    }
    Ok(nodes)
}

/// The greatest number in a key column, or in any edge that refers to it: a new key must not catch a dangling edge.
fn last_number(store: &Store, at: usize, column: &str) -> Result<i128> {
    let keys = &store.tables[at].columns[column];
    let mut arrays = references_to(store, at, column);
    arrays.push(&keys.array);
    let mut last = 0;
    for array in arrays {
        let greatest = if keys.data_type.is_string() {
            Some(greatest_after(TEXT_KEY, array)?.into())
        } else {
            greatest_in_integers(array)?
        };
        last = last.max(greatest.unwrap_or(0));
    }
    Ok(last)
}

/// The columns of edge tables that refer to a key `column` of the table `at`.
fn references_to<'a>(store: &'a Store, at: usize, column: &str) -> Vec<&'a ArrayRef> {
    let position = store.tables[at].key.iter().position(|part| part == column);
    let position = position.unwrap_or_default();
    let mut arrays = Vec::new();
    for edges in &store.tables {
        for end in edges.ends.iter().filter(|end| end.vertices == at) {
            if let Some(referring) = end.columns.get(position) {
                arrays.push(&edges.columns[referring].array);
            }
        }
    }
    arrays
}

fn greatest_in_integers(keys: &ArrayRef) -> Result<Option<i128>> {
    let integers = cast(keys, &DataType::Decimal128(38, 0))?;
    let integers = integers.as_primitive::<Decimal128Type>();
    Ok(integers.iter().flatten().max())
}
