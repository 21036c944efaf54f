//! Gives a text to a parser in parts.

use std::io::{self, BufRead, Read};

use super::{Decoder, Text, count_lines};
use crate::common::diagnostic::Result;

/// About so many bytes are looked at to find a file's layout.
pub(super) const HEAD: usize = 8 << 20;

pub(crate) struct Part<'a> {
    pub text: &'a str,
    /// The file ends with it.
    pub is_last: bool,
    /// A shorter part from the same place held no whole row.
    pub is_retry: bool,
}

#[derive(PartialEq)]
#[must_use]
pub(crate) enum Fed {
    Whole,
    /// The parser found no row in [`Text::longest_row`] bytes.
    RowTooLong,
}

/// Where the last line ends that is whole in `text`, or 0.
pub(crate) fn after_last_line(text: &str) -> usize {
    // A `\r` at the very end may be half of a `\r\n`.
    let last = text
        .rfind('\n')
        .or_else(|| text.strip_suffix('\r').unwrap_or(text).rfind('\r'));
    last.map_or(0, |at| at + 1)
}

/// The text that has been decoded and not yet used.
struct Window {
    decoder: Decoder,
    buffer: String,
    start: usize,
}

impl Window {
    fn new(text: &Text) -> Result<Self> {
        Ok(Self {
            decoder: text.decoder()?,
            buffer: String::new(),
            start: 0,
        })
    }

    /// Up to `size` bytes, and whether they are all that is left.
    fn peek(&mut self, size: usize) -> Result<(&str, bool)> {
        if self.buffer.len() - self.start <= size {
            self.buffer.drain(..std::mem::take(&mut self.start));
        }
        while self.buffer.len() - self.start <= size {
            match self.decoder.next()? {
                Some(block) => self.buffer += &block,
                None => return Ok((&self.buffer[self.start..], true)),
            }
        }
        let rest = &self.buffer[self.start..];
        Ok((&rest[..rest.floor_char_boundary(size)], false))
    }
}

impl Text {
    /// Its first lines, and whether they are all.
    pub fn head(&self) -> Result<(String, bool)> {
        let (mut window, mut size) = (Window::new(self)?, HEAD);
        loop {
            let (text, is_all) = window.peek(size)?;
            if is_all {
                return Ok((text.into(), true));
            }
            let lines = &text[..after_last_line(text)];
            if !lines.is_empty() || size >= self.longest_row {
                return Ok((lines.into(), false));
            }
            size *= 2;
        }
    }

    /// Calls `parse` with parts of about `size` bytes, from the byte `start` on. `end_of` says where a part may end.
    ///
    /// `parse` returns how many bytes it has used, and gets the others again. It must use some of the last part.
    pub fn feed(
        &self,
        start: usize,
        size: usize,
        end_of: fn(&str) -> usize,
        mut parse: impl FnMut(Part) -> Result<usize>,
    ) -> Result<Fed> {
        let mut window = Window::new(self)?;
        window.start += window.peek(start)?.0.len();
        let mut wanted = size;
        loop {
            let (text, is_last) = window.peek(wanted)?;
            let text = if is_last { text } else { &text[..end_of(text)] };
            let used = parse(Part {
                text,
                is_last,
                is_retry: wanted > size,
            })?;
            if is_last && used == text.len() {
                return Ok(Fed::Whole);
            }
            if used == 0 && wanted > size && wanted >= self.longest_row {
                return Ok(Fed::RowTooLong);
            }
            window.start += used;
            wanted = if used == 0 { 2 * wanted } else { size };
        }
    }

    pub fn line_reader(&self) -> Result<LineReader> {
        Ok(LineReader {
            decoder: self.decoder()?,
            block: String::new(),
            used: 0,
            line: 1,
        })
    }
}

/// A reader of UTF-8 that knows where it is.
pub(crate) struct LineReader {
    decoder: Decoder,
    block: String,
    used: usize,
    pub line: u64,
}

impl BufRead for LineReader {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.used == self.block.len() {
            match self.decoder.next().map_err(io::Error::other)? {
                Some(block) => (self.block, self.used) = (block, 0),
                None => break,
            }
        }
        Ok(&self.block.as_bytes()[self.used..])
    }

    fn consume(&mut self, count: usize) {
        self.line += count_lines(&self.block.as_bytes()[self.used..][..count]);
        self.used += count;
    }
}

impl Read for LineReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(buffer)?;
        self.consume(count);
        Ok(count)
    }
}
