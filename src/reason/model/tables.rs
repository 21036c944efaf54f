//! Writes a model as a graph folder.
//!
//! A column has one type, so elements that disagree on the type of a property go into different tables. An edge table
//! refers to one node table at each end, so edges are divided by the tables of their ends too.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::array::{
    ArrayRef, Int64Array, ListBuilder, RecordBatch, StringBuilder, new_null_array,
};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use itertools::Itertools;

use super::contents::Contents;
use crate::common::diagnostic::Result;
use crate::common::name;
use crate::io::{GraphScript, Staging, TableScript};
use crate::reason::interpretation::Interpretation;
use crate::reason::logic::Property;
use crate::reason::matcher::Id;

/// The number of a table of nodes that every model has, even if it is empty.
const FIRST_NODE_TABLE: usize = 0;

/// The nodes or the edges that are written to one file.
#[derive(Default)]
struct ElementTable {
    /// For edges, the numbers of the tables of their sources and of their targets.
    end_tables: Option<[usize; 2]>,
    column_types: BTreeMap<Property, DataType>,
    rows: Vec<Id>,
    /// Labels that the script names. Those of the rows are in a column.
    declared_labels: Vec<String>,
}

impl ElementTable {
    fn new(end_tables: Option<[usize; 2]>) -> Self {
        Self {
            end_tables,
            ..Self::default()
        }
    }

    fn has_room_for(&self, types: &[(Property, DataType)]) -> bool {
        types.iter().all(|(property, data_type)| {
            let column_type = self.column_types.get(property);
            column_type.is_none_or(|column_type| column_type == data_type)
        })
    }
}

pub(super) fn write(model: &Contents, folder: &Path, overwrite: bool) -> Result<()> {
    let staging = Staging::for_graph(folder, overwrite)?;
    let mut tables = divide_into_tables(&model.interpretation);
    declare_case_twins(model, &mut tables);
    let mut script = GraphScript::new("model");
    for (number, table) in tables.iter().enumerate() {
        script
            .tables
            .push(write_table(model, &staging, number, table)?);
    }
    staging.replace_folder(&script)
}

/// Puts each element into the first table that it fits.
fn divide_into_tables(model: &Interpretation) -> Vec<ElementTable> {
    let graph = &model.graph;
    let mut tables = vec![ElementTable::new(None)];
    let mut table_of = vec![FIRST_NODE_TABLE; graph.elements.len()];
    let nodes_first = graph.ids().sorted_by_key(|id| graph.ends(*id).is_some());
    for id in nodes_first {
        let end_tables = graph
            .ends(id)
            .map(|ends| ends.map(|end| table_of[end.at()]));
        let types = model.values[id.at()]
            .iter()
            .map(|(property, value)| (*property, model.storage.scalar(value).data_type()))
            .collect_vec();
        let fits =
            |table: &ElementTable| table.end_tables == end_tables && table.has_room_for(&types);
        let number = tables.iter().position(fits).unwrap_or_else(|| {
            tables.push(ElementTable::new(end_tables));
            tables.len() - 1
        });
        tables[number].column_types.extend(types);
        tables[number].rows.push(id);
        table_of[id.at()] = number;
    }
    tables
}

/// A name that the graph lacked would find another that differs from it in case alone. So such labels get tables
/// without rows, and such properties a column in every table.
fn declare_case_twins(model: &Contents, tables: &mut Vec<ElementTable>) {
    let twin_labels = case_twins(&model.labels).into_iter();
    let twin_labels = twin_labels.map(|at| model.labels[at].clone()).collect_vec();
    if !twin_labels.is_empty() {
        for end_tables in [None, Some([FIRST_NODE_TABLE; 2])] {
            tables.push(ElementTable {
                declared_labels: twin_labels.clone(),
                ..ElementTable::new(end_tables)
            });
        }
    }
    for at in case_twins(&model.properties) {
        for table in tables.iter_mut() {
            let column_type = table.column_types.entry(Property(at as u32));
            column_type.or_insert(DataType::Int64);
        }
    }
}

/// The places of the names that differ from another in case alone.
fn case_twins(names: &[String]) -> Vec<usize> {
    let spellings = names.iter().map(|name| name.to_lowercase()).counts();
    let is_twin = |name: &String| spellings[&name.to_lowercase()] > 1;
    names.iter().positions(is_twin).collect()
}

/// Writes the table's file, and returns what the script says of it.
fn write_table(
    model: &Contents,
    staging: &Staging,
    number: usize,
    table: &ElementTable,
) -> Result<TableScript> {
    let rows = &table.rows;
    let stem = if table.end_tables.is_some() {
        "edges"
    } else {
        "nodes"
    };
    let mut script = TableScript::stored(&alias(stem, number));
    let mut columns = Vec::new();

    let key = unused_column_name(model, "key");
    columns.push((key.clone(), key_column(rows.iter().copied())));
    script.key = vec![key];

    let labels = unused_column_name(model, "labels");
    columns.push((labels.clone(), label_column(model, rows)));
    script.label_column = Some(labels);
    script.labels = table.declared_labels.clone();

    if let Some([source_table, target_table]) = table.end_tables {
        let graph = &model.interpretation.graph;
        let ends = rows.iter().filter_map(|&edge| graph.ends(edge));
        let sources = key_column(ends.clone().map(|[source, _]| source));
        let targets = key_column(ends.map(|[_, target]| target));
        for (wanted, keys, node_table) in [
            ("source", sources, source_table),
            ("destination", targets, target_table),
        ] {
            let name = unused_column_name(model, wanted);
            columns.push((name.clone(), keys));
            script.ends.push((vec![name], alias("nodes", node_table)));
        }
    }

    let mut properties = Vec::new();
    for (&property, data_type) in &table.column_types {
        let name = model.property_name(property).to_string();
        let values = property_column(&model.interpretation, rows, property, data_type)?;
        columns.push((name.clone(), values));
        properties.push((name.clone(), name));
    }
    script.properties = Some(properties);

    staging.write_parquet(&script.file_name(), &RecordBatch::try_from_iter(columns)?)?;
    Ok(script)
}

fn alias(stem: &str, number: usize) -> String {
    if number == FIRST_NODE_TABLE {
        stem.to_string()
    } else {
        format!("{stem}{number}")
    }
}

/// A name like `wanted` that no property has.
fn unused_column_name(model: &Contents, wanted: &str) -> String {
    name::fresh(wanted, |name| {
        let mut properties = model.properties.iter();
        properties.any(|property| property.eq_ignore_ascii_case(name))
    })
}

fn key_column(ids: impl Iterator<Item = Id>) -> ArrayRef {
    Arc::new(Int64Array::from_iter_values(ids.map(|id| i64::from(id.0))))
}

fn label_column(model: &Contents, rows: &[Id]) -> ArrayRef {
    let mut lists = ListBuilder::new(StringBuilder::new());
    for &id in rows {
        lists.append_value(model.labels_of(id).map(Some));
    }
    Arc::new(lists.finish())
}

fn property_column(
    model: &Interpretation,
    rows: &[Id],
    property: Property,
    data_type: &DataType,
) -> Result<ArrayRef> {
    let absent = ScalarValue::try_new_null(data_type)?;
    if rows.is_empty() {
        return Ok(new_null_array(data_type, 0));
    }
    let values = rows.iter().map(|&id| match model.get(id, property) {
        Some(value) => model.storage.scalar(value),
        None => absent.clone(),
    });
    ScalarValue::iter_to_array(values)
}
