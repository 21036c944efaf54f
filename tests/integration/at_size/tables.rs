//! Keys of each type, and tables that are cut into many Parquet files or batches.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use datafusion::datasource::MemTable;
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::file::properties::WriterProperties;
use datafusion::prelude::SessionContext;
use itertools::Itertools;

use crate::random::Dice;

pub type Column = (String, ArrayRef);

/// How a node's number becomes its key. Keys sort as the numbers do.
#[derive(Clone, Copy, Debug)]
pub enum Keys {
    Integer,
    /// Longer than the 12 bytes that a string view holds in itself.
    Text,
    Composite,
}

impl Keys {
    pub const ALL: [Self; 3] = [Self::Integer, Self::Text, Self::Composite];

    /// The key as results show it.
    pub fn shown(self, number: usize) -> String {
        match self {
            Self::Integer => number.to_string(),
            Self::Text => format!("node-{number:012}"),
            Self::Composite => format!("({}, {})", number / 3, number % 3),
        }
    }

    /// The columns of a key that is called `name`, as a graph definition lists them.
    pub fn names(self, name: &str) -> String {
        self.columns(name, &[])
            .into_iter()
            .map(|(name, _)| name)
            .join(", ")
    }

    pub fn columns(self, name: &str, numbers: &[Option<usize>]) -> Vec<Column> {
        let integers = |value: fn(usize) -> usize| -> ArrayRef {
            Arc::new(
                numbers
                    .iter()
                    .map(|number| number.map(|number| value(number) as i64))
                    .collect::<Int64Array>(),
            )
        };
        let texts = |value: &dyn Fn(usize) -> String| -> ArrayRef {
            Arc::new(
                numbers
                    .iter()
                    .map(|number| number.map(value))
                    .collect::<StringArray>(),
            )
        };
        match self {
            Self::Integer => vec![(name.into(), integers(|number| number))],
            Self::Text => vec![(name.into(), texts(&|number| self.shown(number)))],
            Self::Composite => vec![
                (name.into(), integers(|number| number / 3)),
                (
                    format!("{name}_part"),
                    texts(&|number| (number % 3).to_string()),
                ),
            ],
        }
    }
}

pub struct StoredTable {
    name: String,
    pieces: Vec<RecordBatch>,
    /// Holds each piece as a file.
    folder: PathBuf,
}

impl StoredTable {
    pub fn write(dice: &mut Dice, parent: &Path, name: &str, columns: Vec<Column>) -> Self {
        let nullable = columns
            .into_iter()
            .map(|(name, values)| (name, values, true));
        let all = RecordBatch::try_from_iter_with_nullable(nullable).unwrap();
        let rows = all.num_rows();
        let piece_rows = rows.div_ceil(dice.pick(&[1, 3, 9]));
        let pieces = (0..rows)
            .step_by(piece_rows)
            .map(|start| all.slice(start, piece_rows.min(rows - start)));
        let table = Self {
            name: name.into(),
            pieces: pieces.collect(),
            folder: parent.join(name),
        };

        std::fs::create_dir(&table.folder).unwrap();
        for (number, piece) in table.pieces.iter().enumerate() {
            let group_rows = piece_rows.div_ceil(dice.pick(&[1, 5]));
            let properties = WriterProperties::builder()
                .set_max_row_group_row_count(Some(group_rows))
                .build();
            let file =
                std::fs::File::create(table.folder.join(format!("{number}.parquet"))).unwrap();
            let mut writer = ArrowWriter::try_new(file, piece.schema(), Some(properties)).unwrap();
            writer.write(piece).unwrap();
            writer.close().unwrap();
        }
        table
    }

    pub async fn register_files(&self, ctx: &SessionContext) {
        ctx.register_parquet(
            &self.name,
            self.folder.to_str().unwrap(),
            Default::default(),
        )
        .await
        .unwrap();
    }

    pub fn register_batches(&self, ctx: &SessionContext) {
        let partitions = self
            .pieces
            .iter()
            .map(|piece| vec![piece.clone()])
            .collect();
        let table = MemTable::try_new(self.pieces[0].schema(), partitions).unwrap();
        ctx.register_table(&self.name, Arc::new(table)).unwrap();
    }
}
