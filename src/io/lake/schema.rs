//! One schema for parts that were written at different times, or by a writer that looks at each part alone.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Fields, Schema, SchemaRef};
use indexmap::IndexMap;
use indexmap::map::Entry;

use crate::common::diagnostic::{Diagnostic, Result};
use crate::io::File;
use crate::value::{self, Digits, FLOAT_DIGITS};

/// Every column of any part, in a type that holds the values of all. A part that lacks a column has nulls there.
pub(super) fn merge<'a>(parts: impl Iterator<Item = (&'a File, &'a SchemaRef)>) -> Result<Schema> {
    // Each column's type so far, and the file that last changed it.
    let mut columns = IndexMap::<&str, (DataType, &File)>::new();
    for (file, schema) in parts {
        for field in schema.fields() {
            let (name, found) = (field.name(), field.data_type());
            let (known, first) = columns.entry(name).or_insert_with(|| (found.clone(), file));
            let Some(both) = holding(known, found) else {
                let (first, file) = (first.shown(), file.shown());
                return Diagnostic::new(format!(
                    "column `{name}` is {known} in `{first}` and {found} in `{file}`, and no type holds both exactly"
                ))
                .hint("write the parts with one schema, or read them as two tables and cast in a view")
                .err();
            };
            if both != *known {
                (*known, *first) = (both, file);
            }
        }
    }
    let fields = columns.into_iter();
    let fields = fields.map(|(name, (data_type, _))| Field::new(name, data_type, true));
    Ok(Schema::new(fields.collect::<Fields>()))
}

/// The type that holds each value of `a` and of `b` exactly.
fn holding(a: &DataType, b: &DataType) -> Option<DataType> {
    use DataType::{Dictionary, LargeList, List, Null, Struct, Timestamp};
    let fits_a_float = |number: &DataType| {
        number.is_floating()
            || number.is_integer()
                && Digits::of(number).is_some_and(|digits| digits.all() <= FLOAT_DIGITS)
    };
    match (a, b) {
        _ if a == b => Some(a.clone()),
        (Null, other) | (other, Null) => Some(other.clone()),
        (Dictionary(_, values), other) | (other, Dictionary(_, values)) => holding(values, other),
        (List(a) | LargeList(a), List(b) | LargeList(b)) => Some(DataType::new_list(
            holding(a.data_type(), b.data_type())?,
            true,
        )),
        (Struct(a), Struct(b)) => holding_fields(a, b).map(Struct),
        // A time on a wall clock is no instant.
        (Timestamp(_, a), Timestamp(_, b)) if a.is_some() != b.is_some() => None,
        (Timestamp(_, Some(_)), DataType::Date32) | (DataType::Date32, Timestamp(_, Some(_))) => {
            None
        }
        _ if a.is_floating() || b.is_floating() => {
            (fits_a_float(a) && fits_a_float(b)).then_some(DataType::Float64)
        }
        _ if a.is_decimal() || b.is_decimal() => {
            let digits = Digits::of(a)?.holding(Digits::of(b)?);
            digits.fit_128_bits().then(|| value::common_type(a, b))?
        }
        _ if a.is_nested() || b.is_nested() => None,
        _ => value::common_type(a, b),
    }
}

fn holding_fields(a: &Fields, b: &Fields) -> Option<Fields> {
    let mut types = IndexMap::new();
    for field in a.iter().chain(b) {
        match types.entry(field.name()) {
            Entry::Vacant(new) => drop(new.insert(field.data_type().clone())),
            Entry::Occupied(mut known) => {
                drop(known.insert(holding(known.get(), field.data_type())?))
            }
        }
    }
    let field = |(name, data_type)| Arc::new(Field::new(name, data_type, true));
    Some(types.into_iter().map(field).collect())
}
