//! Reads a script, which is small enough to be held whole.

use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use datafusion::prelude::SessionContext;

use super::{Bytes, Text};
use crate::common::diagnostic::{Result, Source, file_error};
use crate::io::File;
use crate::io::shelf::Shelf;
use crate::syntax::limits;

pub(crate) fn read_script(path: &Path) -> Result<Arc<Source>> {
    let (name, unreadable) = (path.display().to_string(), |cause| {
        file_error("read", path, cause)
    });
    let file = std::fs::File::open(path).map_err(unreadable)?;
    limits::check_script(&name, file.metadata().map_err(unreadable)?.len())?;
    read_script_from(&name, file)
}

pub(crate) fn read_script_from(name: &str, reader: impl Read) -> Result<Arc<Source>> {
    let mut bytes = Vec::new();
    reader
        .take(limits::SCRIPT_BYTES + 1)
        .read_to_end(&mut bytes)
        .map_err(|cause| file_error("read", Path::new(name), cause))?;
    limits::check_script(name, bytes.len() as u64)?;
    let bytes = Bytes::in_memory(bytes)?;
    whole(&Text::new(name.into(), bytes, None, &Shelf::default())?)
}

pub(crate) async fn read_remote_script(ctx: &SessionContext, file: &File) -> Result<Arc<Source>> {
    let (_, object) = file.object(ctx).await?;
    limits::check_script(&file.shown(), object.size)?;
    whole(&Text::open(ctx, file, None).await?)
}

fn whole(text: &Text) -> Result<Arc<Source>> {
    let (mut decoder, mut script) = (text.decoder()?, String::new());
    while let Some(block) = decoder.next()? {
        script += &block;
    }
    // An editor may have turned line ends inside a text constant too, so all of them are taken as `\n`.
    if script.contains('\r') {
        script = script.replace("\r\n", "\n").replace('\r', "\n");
    }
    Ok(Source::new(text.name.clone(), script))
}
