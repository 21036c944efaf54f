//! Finds the encoding of a text, and decodes it block by block.

use std::io::{BufRead, BufReader, Read};

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::bytes::{BLOCK, Bytes, next_block};
use super::{count_lines, refusal};
use crate::common::diagnostic::{Result, file_error};

/// So many lines that are not ASCII decide a guess.
const LINES_FOR_GUESS: usize = 10_000;

#[derive(Clone, Copy)]
pub(super) enum Codec {
    Usual(&'static Encoding),
    /// With the order of its bytes.
    Utf32(fn([u8; 4]) -> u32),
}

impl Codec {
    /// By a byte-order mark at the `start`, by what was `declared`, by the zeros of UTF-16, or by what XML says.
    pub fn evident(start: &[u8], declared: Option<&'static Encoding>) -> Option<Self> {
        match start {
            [0xff, 0xfe, 0, 0, ..] => Some(Self::Utf32(u32::from_le_bytes)),
            [0, 0, 0xfe, 0xff, ..] => Some(Self::Utf32(u32::from_be_bytes)),
            _ => {
                let marked = Encoding::for_bom(start).map(|(encoding, _)| encoding);
                let known = marked
                    .or(declared)
                    .or_else(|| unmarked_utf16(start))
                    .or_else(|| of_xml(start));
                known.map(Self::Usual)
            }
        }
    }
}

/// As in `<?xml version="1.0" encoding="ISO-8859-2"?>`.
fn of_xml(start: &[u8]) -> Option<&'static Encoding> {
    let start = String::from_utf8_lossy(start.strip_prefix(b"<?xml")?);
    let (_, after) = start.split("?>").next()?.split_once("encoding")?;
    let label = after.split(['"', '\'']).nth(1)?;
    Encoding::for_label(label.as_bytes()).filter(|encoding| encoding.is_ascii_compatible())
}

/// In UTF-16, the characters that give a file its structure have a zero in every other byte.
fn unmarked_utf16(start: &[u8]) -> Option<&'static Encoding> {
    let zeros_from = |offset: usize| {
        let every_other = start.iter().skip(offset).step_by(2);
        every_other.filter(|byte| **byte == 0).count()
    };
    let (even, odd) = (zeros_from(0), zeros_from(1));
    let outweighs = |many: usize, few: usize| many > start.len() / 10 + 4 * few;
    if outweighs(even, odd) {
        Some(UTF_16BE)
    } else if outweighs(odd, even) {
        Some(UTF_16LE)
    } else {
        None
    }
}

/// The likeliest encoding, with a warning. `None` if that is UTF-8.
pub(super) fn guess(name: &str, bytes: &Bytes) -> Result<Option<&'static Encoding>> {
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    let (mut reader, mut line) = (BufReader::new(bytes.open()?), Vec::new());
    let (mut valid, mut invalid, mut unusual_lines) = (0, 0, 0);
    loop {
        line.clear();
        let length = (&mut reader)
            .take(BLOCK as u64)
            .read_until(b'\n', &mut line)
            .map_err(|cause| file_error("read", name.as_ref(), cause))?;
        if length == 0 {
            break;
        }
        if line.is_ascii() {
            continue;
        }
        for chunk in line.utf8_chunks() {
            valid += chunk.valid().chars().filter(|c| !c.is_ascii()).count();
            invalid += chunk.invalid().len();
        }
        unusual_lines += 1;
        if unusual_lines <= LINES_FOR_GUESS {
            detector.feed(&line, false);
        }
    }
    // Valid UTF-8 hardly arises by chance, so where there is much of it, the rest is damage.
    if valid >= invalid {
        return Ok(None);
    }
    detector.feed(&[], true);
    // A letter or two is no evidence against the most common code page.
    let encoding = if invalid < 4 {
        WINDOWS_1252
    } else {
        detector.guess(None, Utf8Detection::Deny)
    };
    log::warn!("`{name}` is not UTF-8, and is read as {}", encoding.name());
    Ok(Some(encoding))
}

/// One pass over a text.
pub(super) struct Decoder {
    name: String,
    bytes: Box<dyn Read + Send>,
    codec: Codec,
    /// It holds a character that the end of a block has cut. UTF-32 has no use for it.
    state: encoding_rs::Decoder,
    /// How many line breaks have been given out.
    lines: u64,
    is_at_start_of_line: bool,
    /// DOS ends a file with Ctrl-Z, so these are given out only once something else follows.
    held_back: String,
    is_done: bool,
}

impl Decoder {
    pub fn new(name: &str, bytes: &Bytes, codec: Codec) -> Result<Self> {
        let encoding = match codec {
            Codec::Usual(encoding) => encoding,
            Codec::Utf32(_) => UTF_8,
        };
        Ok(Self {
            name: name.into(),
            bytes: bytes.open()?,
            codec,
            state: encoding.new_decoder_without_bom_handling(),
            lines: 0,
            is_at_start_of_line: true,
            held_back: String::new(),
            is_done: false,
        })
    }

    /// The next block, which may be empty, or `None` after the last.
    pub fn next(&mut self) -> Result<Option<String>> {
        if self.is_done {
            return Ok(None);
        }
        let bytes = next_block(&mut self.bytes)
            .map_err(|cause| file_error("read", self.name.as_ref(), cause))?;
        self.is_done = bytes.len() < BLOCK;
        let mut text = std::mem::take(&mut self.held_back);
        self.decode(&bytes, &mut text)?;
        if text.contains('\0') {
            let hint = "it is no text file, or it is damaged";
            return Err(refusal(&self.name, "it holds zero bytes", hint));
        }

        // A file may start with a byte-order mark, and files that were joined have one each.
        if self.is_at_start_of_line && text.starts_with('\u{feff}') {
            text.remove(0);
        }
        if text.contains('\u{feff}') {
            text = text.replace("\n\u{feff}", "\n");
        }
        self.is_at_start_of_line = text.ends_with('\n');
        self.held_back = text.split_off(text.trim_end_matches('\u{1a}').len());
        self.lines += count_lines(&text);
        Ok(Some(text))
    }

    fn decode(&mut self, bytes: &[u8], text: &mut String) -> Result<()> {
        let encoding = match self.codec {
            Codec::Usual(encoding) => encoding,
            Codec::Utf32(code) => {
                for unit in bytes.chunks(4) {
                    let character = unit.try_into().ok().map(code).and_then(char::from_u32);
                    text.push(character.ok_or_else(|| {
                        refusal(&self.name, "it is not valid UTF-32", "save it as UTF-8")
                    })?);
                }
                return Ok(());
            }
        };
        let most = self
            .state
            .max_utf8_buffer_length_without_replacement(bytes.len());
        text.reserve(most.unwrap_or_default());
        let (outcome, _) =
            self.state
                .decode_to_string_without_replacement(bytes, text, self.is_done);
        if outcome == DecoderResult::InputEmpty {
            return Ok(());
        }
        let line = 1 + self.lines + count_lines(&*text);
        Err(refusal(
            &self.name,
            format!("line {line} is not valid {}", encoding.name()),
            "the file mixes encodings, or is no text; save it as UTF-8",
        ))
    }
}
