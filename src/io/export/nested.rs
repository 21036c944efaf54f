//! Makes structs of JSON objects, and lists of JSON lists.

use std::sync::Arc;

use datafusion::arrow::array::{Array, StructArray};
use datafusion::arrow::datatypes::{DataType, Field, Fields};
use itertools::Itertools;
use parking_lot::Mutex;

use super::grid::{Chunk, Grid};
use super::json::{self, Kinds};
use super::lists::Lists;
use super::pieces::Pieces;
use super::{ExportOptions, forms, typing};
use crate::common::diagnostic::Result;
use crate::io::shelf::is_fault_of_machine;

/// An object with more different names is a map, and stays text. So does what lies deeper.
const MOST_FIELDS: usize = 256;
const MOST_DEPTH: usize = 8;

/// The column, if its `cells` are lists, or all of them objects. They stand in `depth` others.
pub(super) fn column(
    cells: &Pieces,
    kinds: Kinds,
    depth: usize,
    options: &ExportOptions,
) -> Result<Option<Pieces>> {
    if depth >= MOST_DEPTH {
        Ok(None)
    } else if kinds.lists {
        lists(cells, kinds, depth, options).map(Some)
    } else if kinds.objects && !kinds.texts && !kinds.numbers {
        structs(cells, depth, options)
    } else {
        Ok(None)
    }
}

/// A value that is no list is the only item of one.
fn lists(cells: &Pieces, kinds: Kinds, depth: usize, options: &ExportOptions) -> Result<Pieces> {
    let of_items = Mutex::new(Kinds {
        lists: false,
        ..kinds
    });
    let lists = Lists::cut(cells, |cell| {
        let Some(items) = json::items(cell) else {
            return vec![Some(cell.into())];
        };
        let mut found = Kinds::default();
        let items = items.into_iter().map(|item| found.cell(item)).collect();
        of_items.lock().add(found);
        items
    })?;
    let (items, of_items) = (lists.items()?, of_items.into_inner());
    let mut typed = column(&items, of_items, depth + 1, options)?;
    if typed.is_none() && !of_items.texts {
        typed = match forms::numbers(&items, '.')? {
            None => forms::booleans(&items)?,
            numbers => numbers,
        };
    }
    lists.of(&typed.unwrap_or(items))
}

fn structs(cells: &Pieces, depth: usize, options: &ExportOptions) -> Result<Option<Pieces>> {
    let Some(mut grid) = fields_of(cells, depth)? else {
        return Ok(None);
    };
    let untyped = typing::take_columns(&mut grid, options)?;
    let columns = match typing::columns(&grid, untyped, options) {
        Ok(columns) if !columns.is_empty() => columns,
        Err(error) if is_fault_of_machine(&error) => return Err(error),
        _ => return Ok(None),
    };
    let field =
        |(name, values): &(String, Pieces)| Field::new(name, values.data_type.clone(), true);
    let fields: Fields = columns.iter().map(field).collect();
    let structs = cells.alike(DataType::Struct(fields.clone()), |piece| {
        let values = columns.iter().map(|(_, values)| values.pieces[piece].get());
        let nulls = cells.cells(piece)?.nulls().cloned();
        let structs = StructArray::try_new(fields.clone(), values.try_collect()?, nulls)?;
        Ok(Arc::new(structs))
    });
    structs.map(Some)
}

/// A row for each of the objects in `cells`.
fn fields_of(cells: &Pieces, depth: usize) -> Result<Option<Grid>> {
    let mut grid = Grid::new(Arc::clone(&cells.shelf));
    grid.depth = depth + 1;
    for piece in 0..cells.pieces.len() {
        let mut chunk = Chunk::default();
        for cell in &cells.cells(piece)? {
            chunk.add_row(0);
            match cell.map(json::object) {
                None => {}
                Some(Some(object)) if chunk.width() <= MOST_FIELDS => json::add(&mut chunk, object),
                Some(_) => return Ok(None),
            }
        }
        grid.add(chunk.store(&cells.shelf, &[])?, "", 0);
        if grid.columns.len() > MOST_FIELDS {
            return Ok(None);
        }
    }
    Ok(Some(grid))
}
