//! A column in pieces, each of which fits in memory. The columns of one table are cut at the same rows.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, StringViewArray, new_empty_array};
use datafusion::arrow::datatypes::DataType;
use datafusion::error::DataFusionError;
use itertools::Itertools;
use rayon::prelude::*;

use super::parse::{Misfit, Parsed};
use crate::common::diagnostic::Result;
use crate::exec;
use crate::io::shelf::{Piece, Shelf};

/// Where a row is.
#[derive(Clone, Copy, Default)]
pub(super) struct At {
    pub piece: usize,
    pub row: usize,
}

#[derive(Clone)]
pub(super) struct Pieces {
    pub data_type: DataType,
    pub pieces: Vec<Piece>,
    /// Columns that are made from this one are put here too.
    pub shelf: Arc<Shelf>,
}

/// A column of texts in another type, or the first cell that is not of it.
pub(super) type Fit = Result<Pieces, At>;

/// Reads cells as one type, which does not depend on them.
pub(super) type Form<'a> = &'a (dyn Fn(&StringViewArray) -> Parsed + Sync);

/// Why a column was not read to its end.
enum Stop {
    Misfit(At),
    Failure(DataFusionError),
}

impl Pieces {
    pub fn null_count(&self) -> usize {
        self.pieces.iter().map(|piece| piece.nulls).sum()
    }

    /// One piece of a column of texts.
    pub fn cells(&self, piece: usize) -> Result<StringViewArray> {
        Ok(self.pieces[piece].get()?.as_string_view().clone())
    }

    pub fn cell(&self, at: At) -> Result<String> {
        Ok(self.cells(at.piece)?.value(at.row).into())
    }

    /// Whether `test` holds for some piece of a column of texts.
    pub fn any(&self, test: impl Fn(&StringViewArray) -> bool) -> Result<bool> {
        for piece in 0..self.pieces.len() {
            if test(&self.cells(piece)?) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Up to so many of the first `rows`.
    pub fn head(&self, rows: usize) -> Result<ArrayRef> {
        let (mut arrays, mut wanted) = (Vec::new(), rows);
        for piece in &self.pieces {
            if wanted == 0 {
                break;
            }
            let taken = wanted.min(piece.rows);
            arrays.push(piece.get()?.slice(0, taken));
            wanted -= taken;
        }
        exec::concat(&self.data_type, arrays.iter())
    }

    /// A column that is cut at the same rows. `make` gives each piece.
    pub fn alike(
        &self,
        data_type: DataType,
        make: impl Fn(usize) -> Result<ArrayRef> + Sync,
    ) -> Result<Self> {
        let places = (0..self.pieces.len()).into_par_iter();
        let pieces = places.map(|piece| self.shelf.put(make(piece)?));
        Ok(Self {
            data_type,
            pieces: pieces.collect::<Result<_>>()?,
            shelf: Arc::clone(&self.shelf),
        })
    }

    pub fn moved_to(self, shelf: &Arc<Shelf>) -> Result<Self> {
        let moved = Self {
            shelf: Arc::clone(shelf),
            ..self
        };
        moved.alike(moved.data_type.clone(), |piece| moved.pieces[piece].get())
    }

    /// The column in the first of `forms` that all its cells fit, or else the first cell that the last does not.
    pub fn first_fit(&self, forms: &[Form]) -> Result<Fit> {
        let mut misfit = At::default();
        for form in forms {
            match self.in_form(*form) {
                Ok(column) => return Ok(Ok(column)),
                Err(Stop::Misfit(at)) => misfit = at,
                Err(Stop::Failure(error)) => return Err(error),
            }
        }
        Ok(Err(misfit))
    }

    fn in_form(&self, form: Form) -> Result<Self, Stop> {
        let read = |piece: usize, cells: &StringViewArray| {
            form(cells).map_err(|Misfit(row)| Stop::Misfit(At { piece, row }))
        };
        let convert = |piece: usize| {
            let array = read(piece, &self.cells(piece).map_err(Stop::Failure)?)?;
            self.shelf.put(array).map_err(Stop::Failure)
        };
        // Most forms fail on the first piece. Taking the results in order makes a later misfit the first one too.
        let places = (0..self.pieces.len()).collect_vec();
        let (first, others) = places.split_at(places.len().min(1));
        let mut pieces = Vec::new();
        for wave in std::iter::once(first).chain(others.chunks(4 * rayon::current_num_threads())) {
            let converted: Vec<_> = wave.par_iter().map(|&piece| convert(piece)).collect();
            for piece in converted {
                pieces.push(piece?);
            }
        }
        let no_cells = new_empty_array(&DataType::Utf8View);
        Ok(Self {
            data_type: read(0, no_cells.as_string_view())?.data_type().clone(),
            pieces,
            shelf: Arc::clone(&self.shelf),
        })
    }

    /// The first row that `differs` finds in a piece of this column and the same piece of `other`.
    pub fn find_beside(
        &self,
        other: &Self,
        differs: impl Fn(&ArrayRef, &ArrayRef) -> Option<usize>,
    ) -> Result<Option<At>> {
        for (piece, (own, others)) in self.pieces.iter().zip(&other.pieces).enumerate() {
            if let Some(row) = differs(&own.get()?, &others.get()?) {
                return Ok(Some(At { piece, row }));
            }
        }
        Ok(None)
    }
}
