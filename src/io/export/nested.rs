//! Makes structs of JSON objects, and lists of JSON lists.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, StringViewArray, StructArray};
use datafusion::arrow::datatypes::{Field, Fields};

use super::json::{self, Kinds};
use super::{ExportOptions, Grid, parse, typing};

/// An object with more different names is a map, and stays text. So does what lies deeper.
const MOST_FIELDS: usize = 256;
const MOST_DEPTH: usize = 8;

/// The column, if its `cells` are lists, or all of them objects. They stand in `depth` others.
pub(super) fn column(
    cells: &StringViewArray,
    kinds: Kinds,
    depth: usize,
    options: &ExportOptions,
) -> Option<ArrayRef> {
    if depth >= MOST_DEPTH {
        None
    } else if kinds.lists {
        lists(cells, kinds, depth, options)
    } else if kinds.objects && !kinds.texts && !kinds.numbers {
        structs(cells, depth, options)
    } else {
        None
    }
}

/// A value that is no list is the only item of one.
fn lists(
    cells: &StringViewArray,
    kinds: Kinds,
    depth: usize,
    options: &ExportOptions,
) -> Option<ArrayRef> {
    let mut of_items = Kinds {
        lists: false,
        ..kinds
    };
    let (items, offsets) = parse::cut(cells, |cell| match json::items(cell) {
        Some(items) => items.into_iter().map(|item| of_items.cell(item)).collect(),
        None => vec![Some(cell.into())],
    });
    let typed = match column(&items, of_items, depth + 1, options) {
        None if !of_items.texts => parse::numbers(&items, '.').or_else(|| parse::booleans(&items)),
        nested => nested,
    };
    let items = typed.unwrap_or_else(|| parse::texts(&items));
    Some(parse::list_of(cells, offsets, items))
}

fn structs(cells: &StringViewArray, depth: usize, options: &ExportOptions) -> Option<ArrayRef> {
    let mut grid = Grid {
        depth: depth + 1,
        ..Grid::default()
    };
    for cell in cells {
        grid.lines.push(0);
        if let Some(text) = cell {
            json::add(&mut grid, json::object(text)?);
        }
        if grid.columns.len() > MOST_FIELDS {
            return None;
        }
    }
    let untyped = typing::take_columns(&mut grid, options);
    let columns = typing::columns(&grid, &untyped, options).ok()?;
    let field =
        |(name, values): &(String, ArrayRef)| Field::new(name, values.data_type().clone(), true);
    let fields: Fields = columns.iter().map(field).collect();
    let values = columns.into_iter().map(|(_, values)| values).collect();
    let structs = StructArray::try_new(fields, values, cells.nulls().cloned());
    Some(Arc::new(structs.ok()?))
}
