//! Turns a location in a script into a URL that DataFusion reads exactly as meant.

use std::path::{Path, PathBuf};

use datafusion::prelude::SessionContext;
use url::Url;

use crate::diagnostic::{Diagnostic, Result, file_error};

/// The file or folder that `url` names, if it is on this machine.
pub(crate) fn local_path(url: &str) -> Option<PathBuf> {
    Url::parse(url).ok().filter(|url| url.scheme() == "file")?.to_file_path().ok()
}

/// A relative `location` is taken from `folder`, or else from the current directory.
pub(crate) fn locate(_ctx: &SessionContext, folder: Option<&Path>, location: &str) -> Result<String> {
    if location.contains("://") {
        return Ok(location.to_string());
    }
    let path = folder.unwrap_or(Path::new("")).join(location);
    let path = path.canonicalize().or_else(|_| std::path::absolute(&path)).map_err(|cause| file_error("find", &path, cause))?;
    if !path.exists() && location.contains(['*', '?', '[']) {
        // DataFusion expands a glob only in a plain path.
        return Ok(path.to_string_lossy().into_owned());
    }
    let is_folder = path.is_dir() || location.ends_with('/');
    let url = if is_folder { Url::from_directory_path(&path) } else { Url::from_file_path(&path) };
    url.map(String::from).map_err(|()| file_error("find", &path, "it is not an absolute path"))
}

/// The same for something that must exist: DataFusion would read a missing file as an empty table.
pub(crate) fn locate_input(ctx: &SessionContext, folder: Option<&Path>, location: &str) -> Result<String> {
    let url = locate(ctx, folder, location)?;
    if let Some(path) = local_path(&url)
        && let Err(cause) = path.metadata()
    {
        let hint = match folder {
            Some(_) if Path::new(location).is_relative() => "a relative location starts at the script's own folder",
            _ => "check the path",
        };
        return Diagnostic::of(&file_error("open", &path, cause)).hint(hint).err();
    }
    Ok(url)
}
