//! Copies a graph into a store.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Int64Array, RecordBatch, UInt32Array};
use datafusion::arrow::buffer::{BooleanBuffer, NullBuffer};
use datafusion::arrow::datatypes::{DataType, Int64Type};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, JoinType, LogicalPlan, LogicalPlanBuilder, lit};
use futures::TryStreamExt;
use indexmap::IndexMap;
use itertools::Itertools;

use super::merge;
use super::store::{Column, ENDS, End, ID, Id, ROUND, Store, Table};
use crate::common::diagnostic::{Diagnostic, Result};
use crate::common::expression::{column, columns_of};
use crate::common::name;
use crate::exec;
use crate::exec::BUILD_MARK;
use crate::exec::concat_batches;
use crate::graph::{Attribute, ElementTable, Graph, TableId};
use crate::value;

/// `distinct_edges` says that some rule tells edges apart, so that equal keyless ones must be one row.
pub(super) async fn load(
    state: &SessionState,
    graph: &Graph,
    distinct_edges: bool,
) -> Result<Store> {
    let mut store = Store::default();
    // For each vertex table, its keys as they are joined, and its numbers.
    let mut keys: Vec<LogicalPlan> = Vec::new();
    for id in graph.ids() {
        let source = &graph[id];
        let (mut table, joined) = copy(state, source, id).await?;
        store.twins.extend(
            table
                .properties
                .keys()
                .map(|name| name.to_lowercase())
                .duplicates(),
        );
        let numbered = |arrays: &[ArrayRef], suffix: &str| {
            let named = arrays
                .iter()
                .enumerate()
                .map(|(at, array)| (format!("k{at}{suffix}"), Arc::clone(array), true));
            let ids = (
                format!("id{suffix}"),
                Arc::clone(&table.columns[ID].array),
                true,
            );
            exec::sliced_table(
                state,
                &RecordBatch::try_from_iter_with_nullable(named.chain([ids]))?,
            )
        };
        let Some(ends) = &source.ends else {
            keys.push(numbered(&joined, BUILD_MARK)?);
            refuse_duplicates(state, &table, &keys[id.0]).await?;
            store.tables.push(table);
            continue;
        };
        let (source_key, destination_key) = joined.split_at(ends[0].key.len());
        let mut found = Vec::new();
        for (end, key) in [(&ends[0], source_key), (&ends[1], destination_key)] {
            let on = (0..key.len())
                .map(|at| column(format!("k{at}{BUILD_MARK}")).eq(column(format!("k{at}"))));
            let pairs = LogicalPlanBuilder::from(keys[end.vertex.0].clone()).join_on(
                numbered(key, "")?,
                JoinType::Inner,
                on,
            )?;
            let pairs = pairs
                .project([column("id"), column(format!("id{BUILD_MARK}"))])?
                .build()?;
            let (mut stream, mut nodes) =
                (exec::stream(state, &pairs).await?, vec![-1; table.rows]);
            while let Some(batch) = stream.try_next().await? {
                let [edges, ends] = [0, 1].map(|at| batch.column(at).as_primitive::<Int64Type>());
                edges.iter().zip(ends.values()).for_each(|(edge, &node)| {
                    edge.into_iter()
                        .for_each(|edge| nodes[Id(edge).row()] = node)
                });
            }
            let attached = NullBuffer::new(BooleanBuffer::collect_bool(nodes.len(), |row| {
                nodes[row] >= 0
            }));
            found.push(Column::new(Arc::new(Int64Array::new(
                nodes.into(),
                Some(attached),
            ))));
        }
        table
            .columns
            .extend(ENDS.map(String::from).into_iter().zip(found));
        table.ends = ends
            .iter()
            .map(|end| End {
                vertices: end.vertex.0,
                columns: end.columns.clone(),
            })
            .collect();
        table
            .connects
            .insert(ends.each_ref().map(|end| end.vertex.0));
        let rows = table.rows;
        store.tables.push(table);
        if distinct_edges && source.keyless {
            merge::unite_equal_edges(&mut store, id.0, 0..rows)?;
        }
    }
    store.flush().map(|()| store)
}

/// The table, and the arrays to join on: a vertex's key, or the keys of an edge's ends.
async fn copy(
    state: &SessionState,
    source: &ElementTable,
    id: TableId,
) -> Result<(Table, Vec<ArrayRef>)> {
    let schema = source.rows.schema();
    let ends = source.ends.iter().flatten();
    let structural = source
        .identity
        .iter()
        .filter(|_| !source.keyless)
        .chain(&source.label_column)
        .map(|part| part.name.clone());
    let structural = structural
        .chain(columns_of(ends.clone().flat_map(|end| &end.stored)))
        .unique()
        .collect_vec();
    let stored_as_is = |property: &Attribute| {
        let name = columns_of([&property.value])
            .into_iter()
            .exactly_one()
            .ok()?;
        (property.value == value::normalize(column(&name), &property.stored_type).0).then_some(name)
    };
    let (mut properties, mut computed) = (IndexMap::new(), Vec::new());
    for property in &source.properties {
        let own = stored_as_is(property)
            .filter(|own| structural.contains(own) || !properties.values().contains(own));
        let own = own.unwrap_or_else(|| {
            let taken = |name: &str| {
                schema.has_column_with_unqualified_name(name)
                    || properties.values().any(|own| own == name)
            };
            let own = name::fresh(&property.name, taken);
            computed.push(property.value.clone().alias(&own));
            own
        });
        properties.insert(property.name.clone(), own);
    }
    let is_kept = |name: &String| {
        structural.contains(name)
            || properties.values().contains(name)
            || source.keyless && source.identity.iter().any(|part| part.name == *name)
    };
    let kept = schema
        .fields()
        .iter()
        .filter(|field| is_kept(field.name()))
        .map(|field| {
            let plain = match field.data_type() {
                DataType::Dictionary(_, values) => values.as_ref().clone(),
                _ if source
                    .label_column
                    .as_ref()
                    .is_some_and(|labels| labels.name == *field.name())
                    && field.data_type().is_nested() =>
                {
                    DataType::new_list(DataType::Utf8, true)
                }
                other => other.clone(),
            };
            value::convert(column(field.name()), field.data_type(), &plain).alias(field.name())
        });
    let mut values = kept.chain(computed).collect_vec();
    let width = values.len();
    let joined: Vec<Expr> = match source.ends {
        Some(_) => ends.flat_map(|end| end.key.iter().cloned()).collect(),
        None => source
            .identity
            .iter()
            .map(|part| part.value.clone())
            .collect(),
    };
    // What is a column already is not read twice.
    let mut position = |value: Expr| {
        values
            .iter()
            .position(|own| own.clone().unalias() == value)
            .unwrap_or_else(|| {
                values.push(value.alias(format!("{ID}{}", values.len())));
                values.len() - 1
            })
    };
    let (joined, has_key) = (
        joined.into_iter().map(&mut position).collect_vec(),
        position(source.has_key().and(lit(true))),
    );

    let plan = LogicalPlanBuilder::from(Arc::clone(&source.rows))
        .project(values)?
        .build()?;
    let stream = exec::stream(state, &plan).await?;
    let batch = concat_batches(&stream.schema(), &stream.try_collect::<Vec<_>>().await?)?;
    let names = batch
        .schema_ref()
        .fields()
        .iter()
        .map(|field| field.name().clone());
    let mut columns: IndexMap<String, Column> = names
        .zip(batch.columns().iter().cloned().map(Column::new))
        .take(width)
        .collect();
    let rows = batch.num_rows();
    let is_element = NullBuffer::new(batch.column(has_key).as_boolean().values().clone());
    columns.insert(
        ID.into(),
        Column::new(Arc::new(Int64Array::new(
            (0..rows).map(|row| Id::new(id.0, row).0).collect(),
            Some(is_element),
        ))),
    );
    columns.insert(
        ROUND.into(),
        Column::new(Arc::new(UInt32Array::from(vec![0; rows]))),
    );
    let table = Table {
        alias: source.alias.clone(),
        columns,
        rows,
        original_rows: rows,
        key: source
            .identity
            .iter()
            .filter(|_| !source.keyless)
            .map(|part| part.name.clone())
            .collect(),
        labels: source.labels.clone(),
        label_column: source
            .label_column
            .as_ref()
            .map(|labels| labels.name.clone()),
        properties,
        structural,
        ..Table::default()
    };
    Ok((
        table,
        joined
            .into_iter()
            .map(|at| Arc::clone(batch.column(at)))
            .collect(),
    ))
}

/// Two rows with one key are one node with two values for a property, and the chase could not say which it changes.
async fn refuse_duplicates(state: &SessionState, table: &Table, keys: &LogicalPlan) -> Result<()> {
    let key = (0..table.key.len()).map(|at| column(format!("k{at}{BUILD_MARK}")));
    let present = LogicalPlanBuilder::from(keys.clone())
        .filter(column(format!("id{BUILD_MARK}")).is_not_null())?;
    let distinct = exec::count(state, present.project(key)?.distinct()?.build()?).await? as usize;
    let ids = table.numbers(ID);
    match ids.len() - ids.null_count() - distinct {
        0 => Ok(()),
        extra => {
            Diagnostic::new(format!("cannot chase: {extra} row(s) of `{}` repeat the key of another", table.alias))
                .hint("give each row a key of its own, such as `row_number() OVER ()`, and let a key rule merge them")
                .err()
        }
    }
}
