//! Files of rows that are being written in a staging folder.

use std::fmt::Display;
use std::fs::File;
use std::io::BufWriter;
use std::path::PathBuf;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::error::DataFusionError;
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::basic::Compression;
use datafusion::parquet::file::metadata::KeyValue;
use datafusion::parquet::file::properties::WriterProperties;

use super::csv::Csv;
use crate::common::diagnostic::{Result, file_error};
use crate::common::wording::grouped;

/// A sheet of Excel or LibreOffice has so many, its header included.
const SPREADSHEET_ROWS: u64 = 1 << 20;

pub(super) struct Paths {
    pub staged: PathBuf,
    /// Where it will be, for errors.
    pub shown: PathBuf,
}

impl Paths {
    pub fn unwritable(&self, cause: impl Display) -> DataFusionError {
        file_error("write", &self.shown, cause)
    }

    /// Waits until the file that a writer has `given_back` is on the disk.
    fn finish(&self, given_back: std::result::Result<File, impl Display>) -> Result<()> {
        let file = given_back.map_err(|cause| self.unwritable(cause))?;
        file.sync_all().map_err(|cause| self.unwritable(cause))
    }

    fn remove(&self) -> Result<()> {
        std::fs::remove_file(&self.staged).map_err(|cause| self.unwritable(cause))
    }
}

pub(crate) struct ParquetFile {
    writer: ArrowWriter<File>,
    paths: Paths,
}

impl ParquetFile {
    pub(super) fn new(file: File, paths: Paths, schema: SchemaRef) -> Result<Self> {
        let properties = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .set_max_row_group_row_count(Some(1 << 17));
        let writer = ArrowWriter::try_new(file, schema, Some(properties.build()));
        Ok(Self {
            writer: writer.map_err(|cause| paths.unwritable(cause))?,
            paths,
        })
    }

    pub fn add_metadata(&mut self, key: &str, value: String) {
        self.writer
            .append_key_value_metadata(KeyValue::new(key.into(), value));
    }

    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        self.writer
            .write(batch)
            .map_err(|cause| self.paths.unwritable(cause))
    }

    pub fn finish(self) -> Result<()> {
        self.paths.finish(self.writer.into_inner())
    }

    pub fn discard(self) -> Result<()> {
        drop(self.writer);
        self.paths.remove()
    }
}

pub(crate) struct SpreadsheetFile {
    writer: BufWriter<File>,
    paths: Paths,
    rows: u64,
}

impl SpreadsheetFile {
    pub(super) fn new(file: File, paths: Paths, schema: &SchemaRef) -> Result<Self> {
        let mut writer = BufWriter::new(file);
        let header = Csv::ForSpreadsheets.write_header(&mut writer, schema);
        header.map_err(|cause| paths.unwritable(cause))?;
        Ok(Self {
            writer,
            paths,
            rows: 0,
        })
    }

    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        self.rows += batch.num_rows() as u64;
        let written = Csv::ForSpreadsheets.write_rows(&mut self.writer, batch);
        written.map_err(|cause| self.paths.unwritable(cause))
    }

    pub fn finish(self) -> Result<()> {
        if self.rows >= SPREADSHEET_ROWS {
            let (file, rows) = (self.paths.shown.display(), grouped(self.rows));
            log::warn!("`{file}` has {rows} rows, which is more than a spreadsheet opens");
        }
        self.paths.finish(self.writer.into_inner())
    }

    pub fn discard(self) -> Result<()> {
        drop(self.writer);
        self.paths.remove()
    }
}
