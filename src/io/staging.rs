//! Output appears whole or not at all: it is written in a hidden folder, and renamed when it is complete.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use itertools::Itertools;
use parking_lot::Mutex;
use tempfile::TempDir;

use super::GraphScript;
use super::writers::{ParquetFile, Paths, SpreadsheetFile};
use crate::common::diagnostic::{Diagnostic, Result, file_error};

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

/// Refuses a URL, which the file system would take for a folder such as `http:`.
pub(crate) fn check_local(target: &Path) -> Result<()> {
    let text = target.to_string_lossy();
    let is_scheme = |word: &str| {
        !word.is_empty()
            && word
                .chars()
                .all(|c| c.is_ascii_alphanumeric() || "+-.".contains(c))
    };
    if !text
        .split_once("://")
        .is_some_and(|(scheme, _)| is_scheme(scheme))
    {
        return Ok(());
    }
    let error = Diagnostic::of(&file_error(
        "write",
        target,
        "it is a URL, and this output needs a local path",
    ));
    error
        .hint(
            "write to a local path and copy from there, or send rows to a store with `COPY ... TO`",
        )
        .err()
}

/// Whether `target` is a pipe, a device or an open descriptor, which must be written to and not replaced.
fn is_stream(target: &Path) -> bool {
    let is_descriptor = ["/dev/stdout", "/dev/stderr", "/dev/fd", "/proc"]
        .iter()
        .any(|path| target.starts_with(path));
    is_descriptor
        || target
            .metadata()
            .is_ok_and(|found| !found.is_file() && !found.is_dir())
}

/// Gives `new` the mode of `old`, if there is one, and its owner where that is allowed.
fn inherit_mode(new: &Path, old: &Path) -> io::Result<()> {
    let Ok(old) = old.metadata() else {
        return Ok(());
    };
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, chown};
        // Only a privileged process may give a file away. Any may try to keep its group.
        let _ = chown(new, Some(old.uid()), Some(old.gid()))
            .or_else(|_| chown(new, None, Some(old.gid())));
    }
    fs::set_permissions(new, old.permissions())
}

/// The absolute path that `target` leads to. It need not exist, even at the end of a link.
fn behind_links(target: &Path) -> io::Result<PathBuf> {
    if let Ok(existing) = target.canonicalize() {
        return Ok(existing);
    }
    let target = std::path::absolute(target)?;
    match (target.read_link(), target.parent()) {
        (Ok(link), Some(folder)) => Ok(folder.join(link)),
        _ => Ok(target),
    }
}

/// Puts the finished file `new` at `target`.
fn put_in_place(new: &Path, target: &Path) -> io::Result<()> {
    if is_stream(target) {
        // Opened anew, a file behind standard output would have a second offset, and one text would overwrite another.
        let mut stream: Box<dyn Write> = match target.to_str() {
            Some("/dev/stdout" | "/dev/fd/1") => Box::new(io::stdout()),
            Some("/dev/stderr" | "/dev/fd/2") => Box::new(io::stderr()),
            _ => Box::new(File::options().append(true).open(target)?),
        };
        io::copy(&mut File::open(new)?, &mut stream)?;
        return stream.flush();
    }
    inherit_mode(new, target)?;
    fs::rename(new, target)
}

/// One file that is being written, and that takes the place of its target when it is finished.
pub(crate) struct StagedFile {
    staging: Staging,
    target: PathBuf,
}

impl StagedFile {
    pub fn new(target: &Path) -> Result<Self> {
        check_local(target)?;
        if is_stream(target) {
            // The folder of a device is no place for files.
            let staging = Staging::new(&std::env::temp_dir(), true)?;
            return Ok(Self {
                staging,
                target: target.into(),
            });
        }
        let staging = Staging::new(target, false)?;
        Ok(Self {
            target: staging.target.clone(),
            staging,
        })
    }

    /// Where to write it. DataFusion chooses a format by the extension, and takes a name without one for a folder.
    pub fn path(&self) -> PathBuf {
        let name = self
            .target
            .file_name()
            .filter(|_| self.target.extension().is_some());
        self.staging
            .folder()
            .join(name.unwrap_or("output.part".as_ref()))
    }

    pub fn finish(self) -> Result<()> {
        put_in_place(&self.path(), &self.target)
            .map_err(|cause| file_error("write", &self.target, cause))
    }
}

/// Writes one file whole, or not at all.
#[cfg(feature = "cli")]
pub(crate) fn write_file(target: &Path, text: &str) -> Result<()> {
    let file = StagedFile::new(target)?;
    fs::write(file.path(), text).map_err(|cause| file_error("write", target, cause))?;
    file.finish()
}

pub(crate) struct Staging {
    hidden: TempDir,
    target: PathBuf,
}

impl Drop for Staging {
    fn drop(&mut self) {
        UNFINISHED
            .lock()
            .retain(|folder| folder != self.hidden.path());
    }
}

impl Staging {
    /// For files that will be added to `target`, which need not exist.
    pub fn for_files(target: &Path) -> Result<Self> {
        check_local(target)?;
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
        check_local(target)?;
        if target.symlink_metadata().is_err() {
            return Ok(());
        }
        let is_empty = fs::read_dir(target)
            .map_err(|cause| file_error("replace", target, cause))?
            .next()
            .is_none();
        let holds_us = std::env::current_dir()
            .ok()
            .zip(target.canonicalize().ok())
            .is_some_and(|(here, target)| here.starts_with(target));
        let refusal = |cause: &str, hint: &str| {
            Diagnostic::of(&file_error("write", target, cause))
                .hint(hint)
                .err()
        };
        if holds_us {
            return refusal("it holds the current directory", "name a folder of its own");
        }
        if !is_empty && !overwrite {
            return refusal(
                "it exists already",
                "choose another folder, or add `--overwrite`",
            );
        }
        Ok(())
    }

    /// Adds `graph.sql`, and puts the folder in place.
    pub fn replace_folder(self, script: &GraphScript) -> Result<()> {
        let moved = || {
            let mut file = File::create_new(self.folder().join(SCRIPT))?;
            file.write_all(script.to_string().as_bytes())
                .and_then(|()| file.sync_all())?;
            for entry in fs::read_dir(self.folder())? {
                let entry = entry?;
                inherit_mode(&entry.path(), &self.target.join(entry.file_name()))?;
            }
            let _uninterrupted = UNFINISHED.lock();
            let old = self.hidden.path().join("old");
            if self.target.exists() {
                fs::rename(&self.target, &old)?;
            }
            let replaced = inherit_mode(&self.folder(), &old)
                .and_then(|()| fs::rename(self.folder(), &self.target));
            replaced.inspect_err(|_| drop(fs::rename(&old, &self.target)))
        };
        moved().map_err(|cause| file_error("write", &self.target, cause))
    }

    fn new(target: &Path, inside: bool) -> Result<Self> {
        let unwritable = |cause| file_error("write", target, cause);
        let target = behind_links(target).map_err(unwritable)?;
        let home = target.parent().filter(|_| !inside).unwrap_or(&target);
        fs::create_dir_all(home).map_err(unwritable)?;
        let mut hidden = tempfile::Builder::new();
        // What will replace a private file must not be readable meanwhile.
        #[cfg(unix)]
        hidden.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
        let hidden = hidden
            .prefix(".graphdep-")
            .tempdir_in(home)
            .map_err(unwritable)?;
        remove_on_interrupt(hidden.path());
        let staging = Self { hidden, target };
        fs::create_dir(staging.folder()).map_err(unwritable)?;
        Ok(staging)
    }

    fn folder(&self) -> PathBuf {
        self.hidden.path().join("new")
    }

    /// Whether the target has a file of this name.
    pub fn has(&self, name: &str) -> bool {
        self.target.join(name).exists()
    }

    fn create(&self, name: &str) -> Result<(File, Paths)> {
        let paths = Paths {
            staged: self.folder().join(name),
            shown: self.target.join(name),
        };
        let file = File::create_new(&paths.staged).map_err(|cause| paths.unwritable(cause))?;
        Ok((file, paths))
    }

    pub fn parquet(&self, name: &str, schema: SchemaRef) -> Result<ParquetFile> {
        let (file, paths) = self.create(name)?;
        ParquetFile::new(file, paths, schema)
    }

    pub fn spreadsheet(&self, name: &str, schema: &SchemaRef) -> Result<SpreadsheetFile> {
        let (file, paths) = self.create(name)?;
        SpreadsheetFile::new(file, paths, schema)
    }

    pub fn write_parquet(&self, name: &str, rows: &RecordBatch) -> Result<()> {
        let mut file = self.parquet(name, rows.schema())?;
        file.write(rows).and_then(|()| file.finish())
    }

    /// Moves the files into the target, over those of the same names.
    pub fn add_files(&self) -> Result<()> {
        let moved = || {
            if !self.target.exists() {
                return fs::rename(self.folder(), &self.target);
            }
            let names: Vec<_> = fs::read_dir(self.folder())?
                .map_ok(|entry| entry.file_name())
                .try_collect()?;
            let (streams, files): (Vec<_>, Vec<_>) = names
                .iter()
                .partition(|name| is_stream(&self.target.join(name)));
            let put =
                |name: &OsString| put_in_place(&self.folder().join(name), &self.target.join(name));
            // A pipe waits for its reader, so it must stay possible to interrupt that.
            streams.into_iter().try_for_each(put)?;
            let _uninterrupted = UNFINISHED.lock();
            files.into_iter().try_for_each(put)
        };
        moved().map_err(|cause| file_error("write", &self.target, cause))
    }
}
