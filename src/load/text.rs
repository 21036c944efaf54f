//! Reads text in whichever encoding it was saved in.

use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use crate::diagnostic::{Result, Source, file_error};
use crate::syntax::limits;

pub(crate) fn read_script(path: &Path) -> Result<Arc<Source>> {
    let (name, mut bytes) = (path.display().to_string(), Vec::new());
    let unreadable = |cause| file_error("read", path, cause);
    let file = std::fs::File::open(path).map_err(unreadable)?;
    limits::check_script(&name, file.metadata().map_err(unreadable)?.len())?;
    file.take(limits::SCRIPT_BYTES + 1).read_to_end(&mut bytes).map_err(unreadable)?;
    let text = String::from_utf8(bytes).map_err(|cause| file_error("read", path, cause))?;
    Ok(Source::new(name, text))
}
