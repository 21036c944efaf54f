//! Reads text in whichever encoding and compression it was saved in, and never all of it at once.

mod bytes;
mod encoding;
mod parts;
mod script;

use std::fmt::Display;

use bytes::Bytes;
use datafusion::error::DataFusionError;
use datafusion::prelude::SessionContext;
use encoding::{Codec, Decoder};
use encoding_rs::{Encoding, UTF_8};
pub(super) use parts::{Fed, LineReader, Part, after_last_line};
pub(crate) use script::{read_remote_script, read_script, read_script_from};

use super::File;
use super::shelf::Shelf;
use crate::common::diagnostic::{Diagnostic, Result};

/// Arrow's texts cannot be much longer.
const LONGEST_ROW: usize = 1 << 30;

/// A file that is known to be valid text.
pub(super) struct Text {
    /// For messages.
    pub name: String,
    pub quotes: Quotes,
    /// How many bytes of it may be in memory at once.
    pub longest_row: usize,
    bytes: Bytes,
    codec: Codec,
}

/// The ways in which `"` stands anywhere in a text.
#[derive(Clone, Copy, Default)]
pub(super) struct Quotes {
    pub any: bool,
    pub doubled: bool,
    pub after_backslash: bool,
}

fn refusal(name: &str, cause: impl Display, hint: &str) -> DataFusionError {
    Diagnostic::new(format!("cannot read `{name}`: {cause}"))
        .hint(hint)
        .into()
}

pub(super) fn count_lines(text: impl AsRef<[u8]>) -> u64 {
    // Sums that fit a byte are computed many at a time.
    let in_run = |run: &[u8]| run.iter().map(|&byte| u8::from(byte == b'\n')).sum::<u8>();
    let runs = text.as_ref().chunks(128);
    runs.map(|run| u64::from(in_run(run))).sum()
}

impl Text {
    /// Without a byte-order mark or a `declared` encoding, the text is UTF-8 if it can be, and otherwise the encoding
    /// is guessed, with a warning.
    pub async fn open(
        ctx: &SessionContext,
        file: &File,
        declared: Option<&'static Encoding>,
    ) -> Result<Self> {
        let shelf = Shelf::new(ctx);
        let bytes = Bytes::of(ctx, file, &shelf).await?;
        Self::new(file.shown(), bytes, declared, &shelf)
    }

    fn new(
        name: String,
        bytes: Bytes,
        declared: Option<&'static Encoding>,
        shelf: &Shelf,
    ) -> Result<Self> {
        let bytes = bytes.unpacked(&name, shelf)?;
        let evident = Codec::evident(&bytes.start(&name)?, declared);
        let longest_row = shelf.memory_limit().map_or(LONGEST_ROW, |limit| limit / 4);
        let mut text = Self {
            name,
            quotes: Quotes::default(),
            longest_row: longest_row.clamp(parts::HEAD, LONGEST_ROW),
            bytes,
            codec: evident.unwrap_or(Codec::Usual(UTF_8)),
        };
        text.quotes = match text.survey() {
            Err(error) if evident.is_none() => {
                text.codec = Codec::Usual(encoding::guess(&text.name, &text.bytes)?.ok_or(error)?);
                text.survey()?
            }
            outcome => outcome?,
        };
        Ok(text)
    }

    fn decoder(&self) -> Result<Decoder> {
        Decoder::new(&self.name, &self.bytes, self.codec)
    }

    /// Decodes all of it once.
    fn survey(&self) -> Result<Quotes> {
        let (mut decoder, mut quotes) = (self.decoder()?, Quotes::default());
        let mut last = None;
        while let Some(block) = decoder.next()? {
            if block.contains('"') {
                let before_first = last.filter(|_| block.starts_with('"'));
                quotes.any = true;
                quotes.doubled |= before_first == Some('"') || block.contains("\"\"");
                quotes.after_backslash |= before_first == Some('\\') || block.contains("\\\"");
            }
            last = block.chars().next_back();
        }
        Ok(quotes)
    }
}
