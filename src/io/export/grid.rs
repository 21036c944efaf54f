//! A table before its columns have types. It is filled in chunks, of which only those being read are in memory.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, StringViewBuilder, UInt64Array, new_null_array,
};
use datafusion::arrow::datatypes::{DataType, UInt64Type};
use indexmap::IndexMap;

use super::header::Declared;
use super::json::Kinds;
use super::pieces::{At, Pieces};
use crate::common::diagnostic::Result;
use crate::io::shelf::{Piece, Shelf};

/// What a file says of all the rows that it has, by the folders that it stands in.
pub(super) type PartitionValues = [(String, Option<String>)];

/// Some rows of one file, while they are read.
#[derive(Default)]
pub(super) struct Chunk {
    columns: IndexMap<String, Cells>,
    /// Each row's line, counted from any start.
    lines: Vec<u64>,
}

/// The cells of one column; null where there is no value.
struct Cells {
    texts: StringViewBuilder,
    rows: usize,
    json: Kinds,
}

/// A chunk on a shelf.
pub(super) struct StoredChunk {
    /// A column without a value has no piece.
    columns: Vec<(String, Option<Piece>, Kinds)>,
    lines: Piece,
}

impl Chunk {
    pub fn column(&mut self, name: &str) -> usize {
        let new = || Cells {
            texts: StringViewBuilder::with_capacity(0),
            rows: 0,
            json: Kinds::default(),
        };
        self.columns
            .get_index_of(name)
            .unwrap_or_else(|| self.columns.insert_full(name.into(), new()).0)
    }

    pub fn kinds(&mut self, column: usize) -> &mut Kinds {
        &mut self.columns[column].json
    }

    pub fn width(&self) -> usize {
        self.columns.len()
    }

    /// Its cells, the absent ones included. Rows with ever new names make many of those.
    pub fn cell_count(&self) -> usize {
        self.lines.len() * self.width()
    }

    pub fn add_row(&mut self, line: u64) {
        self.lines.push(line);
    }

    /// Sets a cell of the last row, unless it is set.
    pub fn set(&mut self, column: usize, text: &str) {
        let (cells, row) = (&mut self.columns[column], self.lines.len() - 1);
        if cells.rows <= row {
            (cells.rows..row).for_each(|_| cells.texts.append_null());
            cells.texts.append_value(text);
            cells.rows = row + 1;
        }
    }

    /// A column of the file itself goes before one of the `partition`.
    pub fn store(mut self, shelf: &Shelf, partition: &PartitionValues) -> Result<StoredChunk> {
        let rows = self.lines.len();
        for (name, value) in partition {
            let column = self.column(name);
            let cells = &mut self.columns[column];
            if cells.rows == 0 {
                cells
                    .texts
                    .extend(std::iter::repeat_n(value.as_ref(), rows));
                cells.rows = rows;
            }
        }
        let mut columns = Vec::new();
        for (name, mut cells) in self.columns {
            let mut piece = None;
            if cells.rows > 0 {
                (cells.rows..rows).for_each(|_| cells.texts.append_null());
                let mut texts = cells.texts.finish();
                texts.shrink_to_fit();
                piece = Some(shelf.put(Arc::new(texts))?);
            }
            columns.push((name, piece, cells.json));
        }
        let lines = shelf.put(Arc::new(UInt64Array::from(self.lines)))?;
        Ok(StoredChunk { columns, lines })
    }
}

pub(super) struct Grid {
    pub shelf: Arc<Shelf>,
    pub columns: IndexMap<String, GridColumn>,
    chunks: Vec<Origin>,
    /// Commas may be decimal commas without being in quotes.
    pub is_semicolon_separated: bool,
    /// How many JSON objects and lists its rows stand in.
    pub depth: usize,
    /// Only the first chunk keeps its cells, since only names are wanted.
    pub is_for_names: bool,
}

#[derive(Default)]
pub(super) struct GridColumn {
    /// Each with the number of its chunk.
    pieces: Vec<(usize, Piece)>,
    pub json: Kinds,
    /// Its type, where the file states it other than in the column's name.
    pub declared: Option<Declared>,
}

/// Where the rows of a chunk were read.
struct Origin {
    file: String,
    first_line: u64,
    lines: Piece,
}

impl GridColumn {
    pub fn is_empty(&self) -> bool {
        self.pieces.is_empty()
    }

    pub fn first_cell(&self) -> Result<String> {
        let Some((0, piece)) = self.pieces.first() else {
            return Ok(String::new());
        };
        let cells = piece.get()?;
        let first = cells.as_string_view().iter().next().flatten();
        Ok(first.unwrap_or_default().into())
    }
}

impl Grid {
    pub fn new(shelf: Arc<Shelf>) -> Self {
        Self {
            shelf,
            columns: IndexMap::new(),
            chunks: vec![],
            is_semicolon_separated: false,
            depth: 0,
            is_for_names: false,
        }
    }

    pub fn rows(&self) -> usize {
        self.chunks.iter().map(|chunk| chunk.lines.rows).sum()
    }

    /// The lines of `chunk` count from `first_line`. A chunk without rows adds only its names.
    pub fn add(&mut self, chunk: StoredChunk, file: &str, first_line: u64) {
        let has_rows = chunk.lines.rows > 0;
        // The objects in a column are cut as that column is, even where a piece is empty.
        let is_kept = has_rows || self.depth > 0;
        let keeps_cells = has_rows && (!self.is_for_names || self.chunks.is_empty());
        for (name, piece, kinds) in chunk.columns {
            let column = self.columns.entry(name).or_default();
            column.json.add(kinds);
            let piece = piece.filter(|_| keeps_cells);
            column
                .pieces
                .extend(piece.map(|piece| (self.chunks.len(), piece)));
        }
        if is_kept {
            self.chunks.push(Origin {
                file: file.into(),
                first_line,
                lines: chunk.lines,
            });
        }
    }

    /// The cells of a column that was taken out of the grid.
    pub fn cells(&self, column: GridColumn) -> Result<Pieces> {
        let mut stored = column.pieces.into_iter().peekable();
        let mut pieces = Vec::new();
        for (number, chunk) in self.chunks.iter().enumerate() {
            let nulls = || -> ArrayRef { new_null_array(&DataType::Utf8View, chunk.lines.rows) };
            pieces.push(match stored.next_if(|(of_chunk, _)| *of_chunk == number) {
                Some((_, piece)) => piece,
                None => self.shelf.put(nulls())?,
            });
        }
        Ok(Pieces {
            data_type: DataType::Utf8View,
            pieces,
            shelf: Arc::clone(&self.shelf),
        })
    }

    pub fn last_row(&self) -> Option<At> {
        let piece = self.chunks.len().checked_sub(1)?;
        let row = self.chunks[piece].lines.rows.checked_sub(1)?;
        Some(At { piece, row })
    }

    /// "`file`, line n".
    pub fn place(&self, at: At) -> Result<String> {
        let chunk = &self.chunks[at.piece];
        let lines = chunk.lines.get()?;
        let line = chunk.first_line + lines.as_primitive::<UInt64Type>().value(at.row);
        Ok(format!("`{}`, line {line}", chunk.file))
    }
}
