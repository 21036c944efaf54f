//! Output appears whole or not at all: it is written in a hidden folder, and renamed when it is complete.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::basic::Compression;
use datafusion::parquet::file::properties::WriterProperties;
use parking_lot::Mutex;
use tempfile::TempDir;

use super::GraphScript;
use crate::diagnostic::{Diagnostic, Result, file_error};

/// The script in a graph folder.
pub(crate) const SCRIPT: &str = "graph.sql";

static UNFINISHED: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

pub(crate) fn remove_on_interrupt(folder: &Path) {
    UNFINISHED.lock().push(folder.to_path_buf());
}

/// Removes what is being written, and blocks any output from being put in place. For a process about to exit.
#[cfg(feature = "cli")]
pub(crate) fn remove_unfinished() {
    let folders = UNFINISHED.lock();
    for folder in folders.iter() {
        // A writer may add a file meanwhile.
        let _ = fs::remove_dir_all(folder).or_else(|_| fs::remove_dir_all(folder));
    }
    std::mem::forget(folders);
}

/// Writes one file whole, or not at all.
#[cfg(feature = "cli")]
pub(crate) fn write_file(target: &Path, text: &str) -> Result<()> {
    let staging = Staging::new(target, false)?;
    let file = staging.folder().join("file");
    fs::write(&file, text)
        .and_then(|()| fs::rename(&file, &staging.target))
        .map_err(|cause| file_error("write", target, cause))
}

pub(crate) struct Staging {
    hidden: TempDir,
    target: PathBuf,
}

impl Drop for Staging {
    fn drop(&mut self) {
        UNFINISHED.lock().retain(|folder| folder != self.hidden.path());
    }
}

impl Staging {
    /// For files that will be added to `target`, which need not exist.
    pub fn for_files(target: &Path) -> Result<Self> {
        if target.exists() && !target.is_dir() {
            return Err(file_error("write into", target, "it is not a folder"));
        }
        Self::new(target, target.is_dir())
    }

    /// For a graph folder that will take the place of `target`.
    pub fn for_graph(target: &Path, overwrite: bool) -> Result<Self> {
        Self::check_vacant(target, overwrite)?;
        Self::new(target, false)
    }

    /// An empty folder is as good as none.
    pub fn check_vacant(target: &Path, overwrite: bool) -> Result<()> {
        if target.symlink_metadata().is_err() {
            return Ok(());
        }
        let is_empty = fs::read_dir(target).map_err(|cause| file_error("replace", target, cause))?.next().is_none();
        let holds_us = std::env::current_dir()
            .ok()
            .zip(target.canonicalize().ok())
            .is_some_and(|(here, target)| here.starts_with(target));
        let refusal = |cause: &str, hint: &str| Diagnostic::of(&file_error("write", target, cause)).hint(hint).err();
        match () {
            () if holds_us => refusal("it holds the current directory", "name a folder of its own"),
            () if is_empty || overwrite => Ok(()),
            () => refusal("it exists already", "choose another folder, or add `--overwrite`"),
        }
    }

    /// Adds `graph.sql`, and puts the folder in place.
    pub fn replace_folder(self, script: &GraphScript) -> Result<()> {
        let moved = || {
            let mut file = File::create_new(self.folder().join(SCRIPT))?;
            file.write_all(script.to_string().as_bytes()).and_then(|()| file.sync_all())?;
            let _uninterrupted = UNFINISHED.lock();
            let old = self.hidden.path().join("old");
            if self.target.exists() {
                fs::rename(&self.target, &old)?;
            }
            fs::rename(self.folder(), &self.target).inspect_err(|_| drop(fs::rename(&old, &self.target)))
        };
        moved().map_err(|cause| file_error("write", &self.target, cause))
    }

    fn new(target: &Path, inside: bool) -> Result<Self> {
        let unwritable = |cause| file_error("write", target, cause);
        let target = target.canonicalize().or_else(|_| std::path::absolute(target)).map_err(unwritable)?;
        let home = target.parent().filter(|_| !inside).unwrap_or(&target);
        fs::create_dir_all(home).map_err(unwritable)?;
        let hidden = tempfile::Builder::new().prefix(".graphdep-").tempdir_in(home).map_err(unwritable)?;
        remove_on_interrupt(hidden.path());
        let staging = Self { hidden, target };
        fs::create_dir(staging.folder()).map_err(unwritable)?;
        Ok(staging)
    }

    fn folder(&self) -> PathBuf {
        self.hidden.path().join("new")
    }

    pub fn parquet(&self, name: &str, schema: SchemaRef) -> Result<ParquetFile> {
        let shown = self.target.join(name);
        let file = File::create_new(self.folder().join(name)).map_err(|cause| file_error("write", &shown, cause))?;
        let properties =
            WriterProperties::builder().set_compression(Compression::SNAPPY).set_max_row_group_row_count(Some(1 << 17));
        let writer = ArrowWriter::try_new(file, schema, Some(properties.build()));
        Ok(ParquetFile { writer: writer.map_err(|cause| file_error("write", &shown, cause))?, shown })
    }

    pub fn write_parquet(&self, name: &str, rows: &RecordBatch) -> Result<()> {
        let mut file = self.parquet(name, rows.schema())?;
        file.write(rows).and_then(|()| file.finish())
    }

    /// Moves the files into the target, over those of the same names.
    pub fn add_files(self) -> Result<()> {
        let _uninterrupted = UNFINISHED.lock();
        let moved = || match self.target.exists() {
            true => fs::read_dir(self.folder())?.try_for_each(|entry| {
                let entry = entry?;
                fs::rename(entry.path(), self.target.join(entry.file_name()))
            }),
            false => fs::rename(self.folder(), &self.target),
        };
        moved().map_err(|cause| file_error("write", &self.target, cause))
    }
}

pub(crate) struct ParquetFile {
    writer: ArrowWriter<File>,
    /// Where it will be, for errors.
    shown: PathBuf,
}

impl ParquetFile {
    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        self.writer.write(batch).map_err(|cause| file_error("write", &self.shown, cause))
    }

    pub fn finish(self) -> Result<()> {
        let file = self.writer.into_inner().map_err(|cause| file_error("write", &self.shown, cause))?;
        file.sync_all().map_err(|cause| file_error("write", &self.shown, cause))
    }
}
