//! Reads one table of a graph into memory: the columns that the graph uses, and a number for each element.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Int64Array, RecordBatch, UInt32Array};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, LogicalPlanBuilder, lit};
use futures::TryStreamExt;
use indexmap::IndexMap;
use itertools::Itertools;

use crate::common::diagnostic::Result;
use crate::common::expression::{column, columns_of};
use crate::common::name;
use crate::exec;
use crate::graph::{Attribute, ElementTable, TableId};
use crate::repair::store::{Column, ID, Id, ROUND, StoreTable};
use crate::value;

pub(super) struct Copied {
    /// An edge table still lacks its ends.
    pub table: StoreTable,
    /// The parts of a vertex's key, or of the keys of an edge's ends, in the form in which they are compared.
    pub join_keys: Vec<ArrayRef>,
}

pub(super) async fn copy(
    state: &SessionState,
    source: &ElementTable,
    id: TableId,
) -> Result<Copied> {
    let mut table = described(source);
    let computed = assign_property_columns(source, &mut table);
    let mut selected = kept_columns(source, &table);
    selected.extend(computed);
    // What is selected from here on serves only to load the table.
    let stored_count = selected.len();
    let join_positions = join_keys(source)
        .into_iter()
        .map(|part| select_once(&mut selected, part))
        .collect_vec();
    let has_key_position = select_once(&mut selected, source.has_key().and(lit(true)));

    let batch = read(state, source, selected).await?;
    let fields = batch.schema_ref().fields().iter();
    for (field, array) in fields.zip(batch.columns()).take(stored_count) {
        let stored = Column::new(Arc::clone(array));
        table.columns.insert(field.name().clone(), stored);
    }
    table.rows = batch.num_rows();
    table.original_rows = table.rows;
    number_rows(&mut table, id, batch.column(has_key_position));
    let join_keys = join_positions
        .into_iter()
        .map(|at| Arc::clone(batch.column(at)))
        .collect();
    Ok(Copied { table, join_keys })
}

/// The table with its key and labels, but no properties or rows yet.
fn described(source: &ElementTable) -> StoreTable {
    let key = if source.keyless {
        vec![]
    } else {
        let parts = source.identity.iter();
        parts.map(|part| part.name.clone()).collect()
    };
    let label_column = source.label_column.as_ref();
    let label_column = label_column.map(|labels| labels.name.clone());
    let ends = source.ends.iter().flatten();
    let structural = key
        .iter()
        .chain(&label_column)
        .cloned()
        .chain(columns_of(ends.flat_map(|end| &end.stored)))
        .unique()
        .collect();
    StoreTable {
        alias: source.alias.clone(),
        key,
        labels: source.labels.clone(),
        label_column,
        structural,
        ..StoreTable::default()
    }
}

/// Gives each property a column, and returns those columns that the source does not have.
fn assign_property_columns(source: &ElementTable, table: &mut StoreTable) -> Vec<Expr> {
    let schema = source.rows.schema();
    let mut assigned: IndexMap<String, String> = IndexMap::new();
    let mut computed = Vec::new();
    for property in &source.properties {
        let is_assigned = |name: &str| assigned.values().any(|column| column == name);
        let column = match plain_column(property) {
            // Two properties may share only a column that is never written, or filling one would fill the other.
            Some(name) if table.structural.contains(&name) || !is_assigned(&name) => name,
            _ => {
                let name = name::fresh(&property.name, |name| {
                    schema.has_column_with_unqualified_name(name) || is_assigned(name)
                });
                computed.push(property.value.clone().alias(&name));
                name
            }
        };
        assigned.insert(property.name.clone(), column);
    }
    table.properties = assigned;
    computed
}

/// The column of the source, if `property` is just that and nothing computed from it.
fn plain_column(property: &Attribute) -> Option<String> {
    let names = columns_of([&property.value]);
    let name = names.into_iter().exactly_one().ok()?;
    let (plain, _) = value::normalize(column(&name), &property.stored_type);
    (property.value == plain).then_some(name)
}

/// The columns of the source that the graph uses, in types that the store can write.
fn kept_columns(source: &ElementTable, table: &StoreTable) -> Vec<Expr> {
    let is_kept = |name: &String| {
        table.structural.contains(name)
            || table.properties.values().contains(name)
            || source.keyless && source.identity.iter().any(|part| part.name == *name)
    };
    let mut kept = Vec::new();
    for field in source.rows.schema().fields() {
        let name = field.name();
        if is_kept(name) {
            let to = writable_type(field, table);
            kept.push(value::convert(column(name), field.data_type(), &to).alias(name));
        }
    }
    kept
}

/// No dictionaries, and one type for all lists of labels.
fn writable_type(field: &Field, table: &StoreTable) -> DataType {
    let holds_labels = table.label_column.as_ref() == Some(field.name());
    match field.data_type() {
        DataType::Dictionary(_, values) => values.as_ref().clone(),
        list if holds_labels && list.is_nested() => DataType::new_list(DataType::Utf8, true),
        other => other.clone(),
    }
}

fn join_keys(source: &ElementTable) -> Vec<Expr> {
    match &source.ends {
        Some(ends) => ends.iter().flat_map(|end| &end.key).cloned().collect(),
        None => {
            let parts = source.identity.iter();
            parts.map(|part| part.value.clone()).collect()
        }
    }
}

/// The position of `value` in `selected`. It is added unless it is there, so that nothing is read twice.
fn select_once(selected: &mut Vec<Expr>, value: Expr) -> usize {
    let is_value = |known: &Expr| known.clone().unalias() == value;
    if let Some(position) = selected.iter().position(is_value) {
        return position;
    }
    let position = selected.len();
    selected.push(value.alias(format!("{ID}{position}")));
    position
}

async fn read(
    state: &SessionState,
    source: &ElementTable,
    selected: Vec<Expr>,
) -> Result<RecordBatch> {
    let plan = LogicalPlanBuilder::from(Arc::clone(&source.rows))
        .project(selected)?
        .build()?;
    let stream = exec::stream(state, &plan).await?;
    let schema = stream.schema();
    let batches: Vec<RecordBatch> = stream.try_collect().await?;
    exec::concat_batches(&schema, &batches)
}

/// Adds the columns [`ID`] and [`ROUND`]. A row without a key is no element, and gets no number.
fn number_rows(table: &mut StoreTable, id: TableId, has_key: &ArrayRef) {
    let is_element = NullBuffer::new(has_key.as_boolean().values().clone());
    let numbers = (0..table.rows).map(|row| Id::new(id.0, row).0).collect();
    let numbers = Column::new(Arc::new(Int64Array::new(numbers, Some(is_element))));
    table.columns.insert(ID.into(), numbers);
    let rounds = Column::new(Arc::new(UInt32Array::from(vec![0; table.rows])));
    table.columns.insert(ROUND.into(), rounds);
}
