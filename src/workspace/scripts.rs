//! A script together with the file that it came from.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::common::diagnostic::{Result, Source};
use crate::io;
use crate::session::Script;

/// A script without mistakes of syntax.
pub struct ParsedScript {
    pub(crate) statements: Script,
    /// Absolute, since the current folder may change.
    pub(crate) file: Option<PathBuf>,
}

impl ParsedScript {
    /// A relative location in it starts at the file's folder.
    pub fn of_file(file: &Path) -> Result<Self> {
        Ok(Self {
            statements: Script::parse(io::read_script(file)?, file.parent())?,
            file: std::path::absolute(file).ok(),
        })
    }

    /// Errors call it `name`.
    pub fn of_text(name: &str, text: &str) -> Result<Self> {
        Self::of_source(Source::new(name, text))
    }

    pub(crate) fn of_source(source: Arc<Source>) -> Result<Self> {
        Ok(Self {
            statements: Script::parse(source, None)?,
            file: None,
        })
    }
}
