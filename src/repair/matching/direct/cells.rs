//! Reads the values and the labels of single rows, without copying them.

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, Int32Array, Int64Array, LargeStringArray, ListArray,
    StringArray, StringViewArray,
};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use smallvec::SmallVec;

use crate::repair::store::{Store, StoreTable};
use crate::rule::{Expr, Kind};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Datum<'a> {
    Integer(i64),
    Text(&'a str),
    Boolean(bool),
    Placeholder(i64),
}

/// Only values of one sort are compared. What it means to compare others is left to the plans.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Sort {
    Integer,
    Text,
    Boolean,
}

impl<'a> Datum<'a> {
    /// The constant that `expr` is.
    pub fn of(expr: &'a Expr) -> Option<Self> {
        match &expr.kind {
            Kind::Number(digits) => digits.parse().ok().map(Self::Integer),
            Kind::Text(text) => Some(Self::Text(text)),
            Kind::Bool(truth) => Some(Self::Boolean(*truth)),
            _ => None,
        }
    }

    pub fn sort(self) -> Option<Sort> {
        match self {
            Self::Integer(_) => Some(Sort::Integer),
            Self::Text(_) => Some(Sort::Text),
            Self::Boolean(_) => Some(Sort::Boolean),
            Self::Placeholder(_) => None,
        }
    }

    /// In the type that a plan would give it.
    pub fn scalar(self) -> Option<ScalarValue> {
        match self {
            Self::Integer(integer) => Some(integer.into()),
            Self::Text(text) => Some(ScalarValue::Utf8View(Some(text.into()))),
            Self::Boolean(truth) => Some(truth.into()),
            Self::Placeholder(_) => None,
        }
    }
}

#[derive(Clone, Copy)]
pub(super) enum Cells<'a> {
    Absent,
    Int32(&'a Int32Array),
    Int64(&'a Int64Array),
    Utf8(&'a StringArray),
    LargeUtf8(&'a LargeStringArray),
    Utf8View(&'a StringViewArray),
    Boolean(&'a BooleanArray),
}

impl<'a> Cells<'a> {
    /// `None` if they are of another type.
    pub fn of(array: &'a ArrayRef) -> Option<Self> {
        Some(match array.data_type() {
            _ if array.logical_null_count() == array.len() => Self::Absent,
            DataType::Int32 => Self::Int32(array.as_primitive()),
            DataType::Int64 => Self::Int64(array.as_primitive()),
            DataType::Utf8 => Self::Utf8(array.as_string()),
            DataType::LargeUtf8 => Self::LargeUtf8(array.as_string()),
            DataType::Utf8View => Self::Utf8View(array.as_string_view()),
            DataType::Boolean => Self::Boolean(array.as_boolean()),
            _ => return None,
        })
    }

    fn of_column(table: &'a StoreTable, name: Option<&String>) -> Option<Self> {
        match name.and_then(|name| table.columns.get(name)) {
            Some(column) => Self::of(&column.array),
            None => Some(Self::Absent),
        }
    }

    fn sort(self) -> Option<Sort> {
        match self {
            Self::Absent => None,
            Self::Int32(_) | Self::Int64(_) => Some(Sort::Integer),
            Self::Utf8(_) | Self::LargeUtf8(_) | Self::Utf8View(_) => Some(Sort::Text),
            Self::Boolean(_) => Some(Sort::Boolean),
        }
    }

    pub fn get(self, row: usize) -> Option<Datum<'a>> {
        match self {
            Self::Absent => None,
            Self::Int32(cells) => cells
                .is_valid(row)
                .then(|| Datum::Integer(cells.value(row).into())),
            Self::Int64(cells) => cells
                .is_valid(row)
                .then(|| Datum::Integer(cells.value(row))),
            Self::Utf8(cells) => cells.is_valid(row).then(|| Datum::Text(cells.value(row))),
            Self::LargeUtf8(cells) => cells.is_valid(row).then(|| Datum::Text(cells.value(row))),
            Self::Utf8View(cells) => cells.is_valid(row).then(|| Datum::Text(cells.value(row))),
            Self::Boolean(cells) => cells
                .is_valid(row)
                .then(|| Datum::Boolean(cells.value(row))),
        }
    }
}

/// What a property holds. Only a conflict leaves it with both a value and a placeholder.
#[derive(Clone, Copy, Default)]
pub(super) struct Held<'a> {
    pub value: Option<Datum<'a>>,
    pub placeholder: Option<Datum<'a>>,
}

impl<'a> Held<'a> {
    pub fn of(value: Datum<'a>) -> Self {
        Self {
            value: Some(value),
            placeholder: None,
        }
    }

    /// What it is filed under in an index.
    pub fn keys(self) -> impl Iterator<Item = Datum<'a>> + Clone {
        self.value.into_iter().chain(self.placeholder)
    }
}

/// One property in one table.
#[derive(Clone, Copy)]
pub(super) struct Property<'a> {
    values: Cells<'a>,
    placeholders: Cells<'a>,
}

impl<'a> Property<'a> {
    pub fn of(store: &Store, table: &'a StoreTable, name: &str) -> Option<Self> {
        let placeholders = store.placeholder_column(name);
        Some(Self {
            values: Cells::of_column(table, table.properties.get(name))?,
            placeholders: Cells::of_column(table, Some(&placeholders))?,
        })
    }

    /// `None` if it has no values.
    pub fn sort(self) -> Option<Sort> {
        self.values.sort()
    }

    pub fn get(self, row: usize) -> Held<'a> {
        Held {
            value: self.values.get(row),
            placeholder: match self.placeholders.get(row) {
                Some(Datum::Integer(number)) => Some(Datum::Placeholder(number)),
                _ => None,
            },
        }
    }
}

/// The label column of a table.
#[derive(Clone, Copy)]
pub(super) struct LabelCells<'a> {
    texts: Cells<'a>,
    /// Which of the `texts` each row has, if it has a list.
    lists: Option<&'a ListArray>,
}

impl<'a> LabelCells<'a> {
    pub fn of(table: &'a StoreTable) -> Option<Self> {
        let column = table.label_column.as_ref();
        let lists = column.and_then(|name| table.columns[name].array.as_list_opt());
        let texts = match lists {
            Some(lists) => Cells::of(lists.values())?,
            None => Cells::of_column(table, column)?,
        };
        Some(Self { texts, lists })
    }

    pub fn get(self, row: usize) -> SmallVec<[Datum<'a>; 2]> {
        let places = match self.lists {
            None => row..row + 1,
            Some(lists) if lists.is_null(row) => 0..0,
            Some(lists) => {
                let offsets = lists.value_offsets();
                offsets[row] as usize..offsets[row + 1] as usize
            }
        };
        places.filter_map(|at| self.texts.get(at)).collect()
    }
}
