//! The keys in a rule's rows, in a form that does not depend on the type of their column.
//!
//! One element may have an integer for its key in one rule's rows, and a text in another's, or in next week's.

use std::borrow::Cow;
use std::fmt;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, Int64Array, RecordBatch, StringViewArray,
};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use serde::Serialize;

use crate::common::diagnostic::Result;
use crate::graph::{Graph, TableId};
use crate::plan::VariableLayout;

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) enum Key<'a> {
    /// Also a text that is written just as an integer is.
    Integer(i64),
    Text(Cow<'a, str>),
    Absent,
}

impl<'a> Key<'a> {
    pub fn of_text(text: &'a str) -> Self {
        let digits = text.strip_prefix('-').unwrap_or(text);
        let is_plain = text == "0" || digits.starts_with(|c: char| ('1'..='9').contains(&c));
        match is_plain.then(|| text.parse()) {
            Some(Ok(integer)) => Self::Integer(integer),
            _ => Self::Text(text.into()),
        }
    }

    pub fn to_owned(&self) -> Key<'static> {
        match self {
            Self::Integer(integer) => Key::Integer(*integer),
            Self::Text(text) => Key::Text(text.to_string().into()),
            Self::Absent => Key::Absent,
        }
    }
}

impl fmt::Display for Key<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Integer(integer) => integer.fmt(f),
            Self::Text(text) => text.fmt(f),
            Self::Absent => f.write_str("null"),
        }
    }
}

/// A column of any type, as keys.
pub(super) enum Keys {
    Integers(Int64Array),
    Texts(StringViewArray),
}

impl Keys {
    pub fn new(column: &ArrayRef) -> Result<Self> {
        let data_type = column.data_type();
        if data_type.is_integer() && *data_type != DataType::UInt64 {
            return Ok(Self::Integers(
                cast(column, &DataType::Int64)?.as_primitive().clone(),
            ));
        }
        if data_type.is_string() {
            return Ok(Self::Texts(
                cast(column, &DataType::Utf8View)?.as_string_view().clone(),
            ));
        }
        let options = FormatOptions::default();
        let (formatter, nulls) = (
            ArrayFormatter::try_new(column, &options)?,
            column.logical_nulls(),
        );
        let text = |row: usize| match &nulls {
            Some(nulls) if nulls.is_null(row) => Ok(None),
            _ => formatter.value(row).try_to_string().map(Some),
        };
        Ok(Self::Texts(
            (0..column.len()).map(text).collect::<Result<_, _>>()?,
        ))
    }

    pub fn get(&self, row: usize) -> Key<'_> {
        match self {
            Self::Integers(integers) if integers.is_valid(row) => Key::Integer(integers.value(row)),
            Self::Texts(texts) if texts.is_valid(row) => Key::of_text(texts.value(row)),
            _ => Key::Absent,
        }
    }
}

/// A node or an edge.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Element<'a> {
    pub table: TableId,
    pub key: Key<'a>,
}

impl Element<'_> {
    pub fn to_owned(&self) -> Element<'static> {
        Element {
            table: self.table,
            key: self.key.to_owned(),
        }
    }

    /// `label` is one that a rule gives it.
    pub fn named(&self, graph: &Graph, label: Option<&str>) -> Named {
        let table = &graph[self.table];
        let of_table = match &table.labels[..] {
            [only] => only,
            _ => &table.alias,
        };
        Named {
            table: table.alias.clone(),
            key: self.key.to_string(),
            kind: label.unwrap_or(of_table).into(),
        }
    }
}

/// A node or an edge as a report names it.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Named {
    pub table: String,
    pub key: String,
    /// Its label, or else its table.
    #[serde(skip)]
    pub kind: String,
}

/// What one variable is bound to in each row of a batch.
pub(super) struct Elements {
    keys: Keys,
    tables: Vec<TableId>,
}

impl Elements {
    pub fn new(batch: &RecordBatch, variable: &VariableLayout) -> Result<Self> {
        // A variable without tables has no rows.
        let first = variable.tables.first().map_or(TableId(0), |(id, _)| *id);
        let mut tables = vec![first; batch.num_rows()];
        if let Some(column) = variable.table {
            let aliases = cast(batch.column(column), &DataType::Utf8View)?;
            for (table, alias) in tables.iter_mut().zip(aliases.as_string_view()) {
                let found = variable
                    .tables
                    .iter()
                    .find(|(_, name)| Some(name.as_str()) == alias);
                *table = found.map_or(first, |(id, _)| *id);
            }
        }
        Ok(Self {
            keys: Keys::new(batch.column(variable.key))?,
            tables,
        })
    }

    pub fn len(&self) -> usize {
        self.tables.len()
    }

    pub fn get(&self, row: usize) -> Element<'_> {
        Element {
            table: self.tables[row],
            key: self.keys.get(row),
        }
    }
}

/// Numbers things from 0, in the order in which they are first met.
pub(super) type Numbered<T> = indexmap::IndexSet<T, foldhash::fast::RandomState>;
