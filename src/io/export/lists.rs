//! Cuts cells into items, so that those can get a type, and puts them together again.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, ListArray, StringViewBuilder};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::datatypes::{DataType, Field};

use super::ExportOptions;
use super::pieces::{At, Fit, Pieces};
use crate::common::diagnostic::Result;

/// A column of lists of texts.
pub(super) struct Lists(Pieces);

impl Lists {
    pub fn cut(
        cells: &Pieces,
        items_of: impl Fn(&str) -> Vec<Option<String>> + Sync,
    ) -> Result<Self> {
        let field = Arc::new(Field::new_list_field(DataType::Utf8View, true));
        let cut_piece = |piece: usize| {
            let cells = cells.cells(piece)?;
            let (mut items, mut lengths) = (StringViewBuilder::with_capacity(0), Vec::new());
            for cell in &cells {
                let list = cell.map_or(vec![], &items_of);
                lengths.push(list.len());
                items.extend(list);
            }
            let mut items = items.finish();
            items.shrink_to_fit();
            let (offsets, nulls) = (OffsetBuffer::from_lengths(lengths), cells.nulls().cloned());
            let lists = ListArray::try_new(Arc::clone(&field), offsets, Arc::new(items), nulls)?;
            Ok(Arc::new(lists) as ArrayRef)
        };
        let lists = cells.alike(DataType::List(Arc::clone(&field)), cut_piece)?;
        Ok(Self(lists))
    }

    fn piece(&self, at: usize) -> Result<ListArray> {
        Ok(self.0.pieces[at].get()?.as_list().clone())
    }

    pub fn items(&self) -> Result<Pieces> {
        let items = |piece: usize| Ok(Arc::clone(self.piece(piece)?.values()));
        self.0.alike(DataType::Utf8View, items)
    }

    /// The same lists, with `items` in place of their own.
    pub fn of(&self, items: &Pieces) -> Result<Pieces> {
        let field = Arc::new(Field::new_list_field(items.data_type.clone(), true));
        self.0.alike(DataType::List(Arc::clone(&field)), |piece| {
            let (_, offsets, _, nulls) = self.piece(piece)?.into_parts();
            let items = items.pieces[piece].get()?;
            let lists = ListArray::try_new(Arc::clone(&field), offsets, items, nulls)?;
            Ok(Arc::new(lists))
        })
    }

    fn holding(&self, item: At) -> Result<At> {
        let lists = self.piece(item.piece)?;
        let after = lists
            .offsets()
            .partition_point(|start| *start as usize <= item.row);
        Ok(At {
            row: after - 1,
            ..item
        })
    }
}

pub(super) fn delimiter(options: &ExportOptions) -> char {
    options.list_delimiter.unwrap_or(';')
}

/// Each cell cut at the list delimiter, and the items given a type.
pub(super) fn delimited(
    cells: &Pieces,
    options: &ExportOptions,
    typed: impl FnOnce(&Pieces) -> Result<Fit>,
) -> Result<Fit> {
    let delimiter = delimiter(options).to_string();
    let escaped = format!("\\{delimiter}");
    let lists = Lists::cut(cells, |text| {
        // A backslash keeps a delimiter in its item. No text holds a zero byte.
        let guarded = text.replace(&escaped, "\0");
        let items = guarded
            .split(&delimiter)
            .map(str::trim)
            .filter(|item| !item.is_empty());
        items
            .map(|item| Some(item.replace('\0', &delimiter)))
            .collect()
    })?;
    Ok(match typed(&lists.items()?)? {
        Ok(items) => Ok(lists.of(&items)?),
        Err(item) => Err(lists.holding(item)?),
    })
}
