//! Reads text in whichever encoding it was saved in.

use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use datafusion::datasource::file_format::file_compression_type::FileCompressionType;
use datafusion::prelude::SessionContext;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use itertools::Itertools;

use super::File;
use crate::common::diagnostic::{Diagnostic, Result, Source, file_error};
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
    script(name.into(), bytes)
}

pub(crate) async fn read_remote_script(ctx: &SessionContext, file: &File) -> Result<Arc<Source>> {
    script(file.shown(), file.read(ctx).await?)
}

fn script(name: String, bytes: Vec<u8>) -> Result<Arc<Source>> {
    limits::check_script(&name, bytes.len() as u64)?;
    let text = decode(&name, bytes, None)?;
    // An editor may have turned line ends inside a text constant too, so all of them are taken as `\n`.
    Ok(Source::new(
        name,
        if text.contains('\r') {
            text.replace("\r\n", "\n").replace('\r', "\n")
        } else {
            text
        },
    ))
}

/// Without a byte-order mark or a `declared` encoding, the text is UTF-8 if it can be, and otherwise the encoding is
/// guessed, with a warning. `name` is for messages.
pub(super) fn decode(
    name: &str,
    mut bytes: Vec<u8>,
    declared: Option<&'static Encoding>,
) -> Result<String> {
    let refuse = |cause: String, hint: &str| {
        Diagnostic::new(format!("cannot read `{name}`: {cause}"))
            .hint(hint)
            .err()
    };
    if let Some(compression) = compression_of(&bytes) {
        let mut reader =
            compression.convert_read(std::io::Cursor::new(std::mem::take(&mut bytes)))?;
        if let Err(cause) = reader.read_to_end(&mut bytes) {
            return refuse(
                cause.to_string(),
                "the compressed file is damaged or cut short",
            );
        }
    }
    let wide = [
        ([0xff, 0xfe, 0, 0], u32::from_le_bytes as fn(_) -> _),
        ([0, 0, 0xfe, 0xff], u32::from_be_bytes),
    ];
    if let Some((_, code)) = wide.into_iter().find(|(mark, _)| bytes.starts_with(mark)) {
        let text: Option<String> = bytes[4..]
            .chunks(4)
            .map(|unit| char::from_u32(code(unit.try_into().ok()?)))
            .collect();
        return text.map_or_else(
            || refuse("it is not valid UTF-32".into(), "save it as UTF-8"),
            Ok,
        );
    }
    let (encoding, mark) = Encoding::for_bom(&bytes).unwrap_or_else(|| {
        let known = declared.or_else(|| unmarked_utf16(&bytes));
        (known.unwrap_or_else(|| guess(name, &bytes)), 0)
    });
    match encoding.decode_without_bom_handling(&bytes[mark..]) {
        (text, true) => {
            let line = 1 + text
                .split('\u{fffd}')
                .next()
                .unwrap_or_default()
                .matches('\n')
                .count();
            refuse(
                format!("line {line} is not valid {}", encoding.name()),
                "the file mixes encodings, or is no text; save it as UTF-8",
            )
        }
        (text, false) if text.contains('\0') => refuse(
            "it holds zero bytes".into(),
            "it is no text file, or it is damaged",
        ),
        // DOS ends a file with Ctrl-Z, and files that were joined have a byte-order mark each.
        (text, false) => Ok(text.trim_end_matches('\u{1a}').replace("\n\u{feff}", "\n")),
    }
}

fn compression_of(bytes: &[u8]) -> Option<FileCompressionType> {
    Some(match bytes {
        [0x1f, 0x8b, ..] => FileCompressionType::GZIP,
        // Then comes the start of a block, or the end of an empty file.
        [b'B', b'Z', b'h', b'1'..=b'9', 0x31, 0x41, 0x59, ..]
        | [b'B', b'Z', b'h', b'1'..=b'9', 0x17, 0x72, ..] => FileCompressionType::BZIP2,
        [0x28, 0xb5, 0x2f, 0xfd, ..] => FileCompressionType::ZSTD,
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => FileCompressionType::XZ,
        _ => return None,
    })
}

/// In UTF-16, the characters that give a file its structure have a zero in every other byte.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let head = &bytes[..bytes.len().min(2000)];
    let zeros_from = |offset: usize| {
        let every_other = head.iter().skip(offset).step_by(2);
        every_other.filter(|byte| **byte == 0).count()
    };
    let (even, odd) = (zeros_from(0), zeros_from(1));
    let outweighs = |many: usize, few: usize| many > head.len() / 10 + 4 * few;
    if outweighs(even, odd) {
        Some(UTF_16BE)
    } else if outweighs(odd, even) {
        Some(UTF_16LE)
    } else {
        None
    }
}

fn guess(name: &str, bytes: &[u8]) -> &'static Encoding {
    if std::str::from_utf8(bytes).is_ok() {
        return UTF_8;
    }
    // Valid UTF-8 hardly arises by chance, so where there is much of it, the rest is damage.
    let (valid, invalid) = bytes.utf8_chunks().fold((0, 0), |(valid, invalid), chunk| {
        (
            valid + chunk.valid().chars().filter(|c| !c.is_ascii()).count(),
            invalid + chunk.invalid().len(),
        )
    });
    if valid >= invalid {
        return UTF_8;
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    let unusual = bytes
        .split_inclusive(|byte| *byte == b'\n')
        .filter(|line| !line.is_ascii())
        .take(10_000);
    detector.feed(&unusual.flatten().copied().collect_vec(), true);
    // A letter or two is no evidence against the most common code page.
    let encoding = if invalid < 4 {
        WINDOWS_1252
    } else {
        detector.guess(None, Utf8Detection::Deny)
    };
    log::warn!("`{name}` is not UTF-8, and is read as {}", encoding.name());
    encoding
}
