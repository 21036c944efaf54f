//! The log as two tables for the user, in which elements go by their tables and keys.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use datafusion::arrow::compute::concat_batches;
use itertools::Itertools;
use rayon::prelude::*;

use super::{Change, ChangeKind, Conflict, Log, Party, labels_text};
use crate::common::diagnostic::Result;
use crate::repair::demands::Cause;
use crate::repair::store::{Id, Store};
use crate::value::scalar;

const ENTRIES_PER_TASK: usize = 4096;

/// The columns that follow `round`.
const CHANGE_TEXTS: [&str; 8] = [
    "what",
    "table_name",
    "key",
    "property",
    "old",
    "new",
    "rule",
    "match",
];

/// The columns that follow `conflict`.
const CONFLICT_TEXTS: [&str; 7] = [
    "what",
    "table_name",
    "key",
    "property",
    "value",
    "rule",
    "match",
];

/// A row of either table.
struct Row<const N: usize> {
    number: i64,
    texts: [Option<String>; N],
}

impl Log {
    /// One row for each change.
    pub fn changes_batch(&self, store: &Store) -> Result<RecordBatch> {
        in_parallel(&self.changes, |_, changes| {
            let rows = changes.iter().map(|change| change_row(store, change));
            batch("round", CHANGE_TEXTS, &rows.collect::<Result<Vec<_>>>()?)
        })
    }

    /// One row for each party to each conflict, and one for a conflict that has none.
    pub fn conflicts_batch(&self, store: &Store) -> Result<RecordBatch> {
        in_parallel(&self.conflicts, |before, conflicts| {
            let mut rows = Vec::new();
            for (conflict, number) in conflicts.iter().zip(before as i64 + 1..) {
                rows.extend(conflict_rows(store, conflict, number)?);
            }
            batch("conflict", CONFLICT_TEXTS, &rows)
        })
    }
}

/// The batches that `of_some` makes of runs of the `entries`, as one. It is told how many entries precede each run.
fn in_parallel<T: Sync>(
    entries: &[T],
    of_some: impl Fn(usize, &[T]) -> Result<RecordBatch> + Sync,
) -> Result<RecordBatch> {
    let runs = entries.par_chunks(ENTRIES_PER_TASK).enumerate();
    let batches = runs.map(|(at, run)| of_some(at * ENTRIES_PER_TASK, run));
    let batches = batches.collect::<Result<Vec<_>>>()?;
    Ok(concat_batches(&of_some(0, &[])?.schema(), &batches)?)
}

fn conflict_rows(store: &Store, conflict: &Conflict, number: i64) -> Result<Vec<Row<7>>> {
    let matched = match_text(store, &conflict.cause)?;
    let row = |party: Party| {
        let texts = [
            Some(conflict.kind.name().into()),
            party.element.map(|id| store.table(id).alias.clone()),
            party.element.map(|id| key_text(store, id)).transpose()?,
            party.property,
            party.value.as_ref().map(scalar::text),
            Some(conflict.cause.rule.name().into()),
            Some(matched.clone()),
        ];
        Ok(Row { number, texts })
    };
    let parties = conflict.parties.iter().cloned();
    parties
        .pad_using(1, |_| Party::default())
        .map(row)
        .collect()
}

fn change_row(store: &Store, change: &Change) -> Result<Row<8>> {
    let table = store.table(change.element);
    let key = key_text(store, change.element)?;
    let what = match &change.kind {
        ChangeKind::Merge(_) => "merge",
        ChangeKind::Set { old: None, .. } => "fill",
        ChangeKind::Set { old: Some(_), .. } => "overwrite",
        ChangeKind::Relabel { .. } => "relabel",
        ChangeKind::Mark { .. } => "placeholder",
        ChangeKind::Create if table.holds_edges() => "create_edge",
        ChangeKind::Create => "create_node",
    };
    let (property, old, new) = match &change.kind {
        ChangeKind::Merge(into) => {
            let survivor = survivor_text(store, change.element, *into)?;
            (None, Some(key.clone()), survivor)
        }
        ChangeKind::Set { property, old, new } => {
            let old = old.as_ref().map(scalar::text);
            (Some(property.clone()), old, scalar::text(new))
        }
        ChangeKind::Mark { property, new } => (Some(property.clone()), None, scalar::text(new)),
        ChangeKind::Relabel { old, new } => (None, Some(old.clone()), new.clone()),
        ChangeKind::Create => (None, None, labels_text(&store.labels(change.element)?)),
    };
    Ok(Row {
        number: change.round.into(),
        texts: [
            Some(what.into()),
            Some(table.alias.clone()),
            Some(key),
            property,
            old,
            Some(new),
            Some(change.cause.rule.name().into()),
            Some(match_text(store, &change.cause)?),
        ],
    })
}

/// The survivor's key, after its table if that is not the table of the `merged` element.
fn survivor_text(store: &Store, merged: Id, survivor: Id) -> Result<String> {
    let key = key_text(store, survivor)?;
    if survivor.table() == merged.table() {
        return Ok(key);
    }
    Ok(format!("{} {key}", store.table(survivor).alias))
}

/// Such as `a=person 1, b=person 2`.
fn match_text(store: &Store, cause: &Cause) -> Result<String> {
    let mut parts = Vec::new();
    for &(var, id) in &cause.binding {
        let variable = cause.rule.variables.name(var);
        let table = &store.table(id).alias;
        parts.push(format!("{variable}={table} {}", key_text(store, id)?));
    }
    Ok(parts.join(", "))
}

/// A keyless edge is shown by its ends.
fn key_text(store: &Store, id: Id) -> Result<String> {
    Ok(match (&store.key(id)?[..], store.ends(id)) {
        ([], Some([source, destination])) => {
            let source = key_text(store, source)?;
            let destination = key_text(store, destination)?;
            format!("{source} -> {destination}")
        }
        ([only], _) => scalar::text(only),
        (parts, _) => format!("({})", parts.iter().map(scalar::text).join(", ")),
    })
}

/// A batch with a column of numbers, and then columns of text, which alone may be null.
fn batch<const N: usize>(
    number_column: &str,
    text_columns: [&str; N],
    rows: &[Row<N>],
) -> Result<RecordBatch> {
    let numbers = Int64Array::from_iter_values(rows.iter().map(|row| row.number));
    let mut columns = vec![(number_column, Arc::new(numbers) as ArrayRef, false)];
    for (at, name) in text_columns.into_iter().enumerate() {
        let texts: StringArray = rows.iter().map(|row| row.texts[at].as_deref()).collect();
        columns.push((name, Arc::new(texts), true));
    }
    Ok(RecordBatch::try_from_iter_with_nullable(columns)?)
}
