//! Cuts delimited text into rows of fields.
//!
//! The `csv` crate is not used because it reads an unclosed quote to the end of the file without a word, and does not
//! say whether a field was quoted, which is what tells padding from data.

use std::borrow::Cow;

use super::ExportOptions;

#[derive(Clone)]
pub(super) struct Field<'a> {
    pub text: Cow<'a, str>,
    pub is_quoted: bool,
}

impl<'a> Field<'a> {
    pub fn plain(text: &'a str) -> Self {
        Self {
            text: text.into(),
            is_quoted: false,
        }
    }

    pub fn is_filled(&self) -> bool {
        !self.text.trim().is_empty()
    }
}

/// A quote that opens on this line, and never closes.
pub(super) struct UnclosedQuote {
    pub line: u64,
}

/// How a quote inside a quoted field is written.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Escape {
    Doubled,
    Backslash,
}

/// A row, and the reader as it stands after it.
#[derive(Clone)]
pub(super) struct Row<'a> {
    pub fields: Vec<Field<'a>>,
    pub rest: Records<'a>,
}

#[derive(Clone)]
pub(super) struct Records<'a> {
    pub rest: &'a str,
    pub delimiter: u8,
    /// An ASCII character.
    pub quote: Option<char>,
    /// `None` to tell it from each field.
    pub escape: Option<Escape>,
    /// Of the start of `rest`.
    pub line: u64,
}

impl<'a> Records<'a> {
    pub fn new(text: &'a str, delimiter: u8, options: &ExportOptions) -> Self {
        Self {
            rest: text,
            delimiter,
            quote: options.quote.unwrap_or(Some('"')),
            escape: options.escape,
            line: 1,
        }
    }

    /// A reader of the same dialect for `text`, whose lines count from 0.
    pub fn over<'b>(&self, text: &'b str) -> Records<'b> {
        Records {
            rest: text,
            delimiter: self.delimiter,
            quote: self.quote,
            escape: self.escape,
            line: 0,
        }
    }

    /// Reads the next row that is not blank into `fields`, and returns its line.
    pub fn next(&mut self, fields: &mut Vec<Field<'a>>) -> Result<Option<u64>, UnclosedQuote> {
        while !self.rest.is_empty() {
            let line = self.line;
            fields.clear();
            loop {
                fields.push(self.field().ok_or(UnclosedQuote { line: self.line })?);
                if self.skip_separator() != Some(self.delimiter) {
                    break;
                }
            }
            self.line += 1;
            if fields.iter().any(Field::is_filled) {
                return Ok(Some(line));
            }
        }
        Ok(None)
    }

    /// The first `count` rows, or those before an unclosed quote.
    pub fn head(mut self, count: usize) -> Vec<Row<'a>> {
        let mut rows = Vec::new();
        let mut fields = Vec::new();
        while rows.len() < count && matches!(self.next(&mut fields), Ok(Some(_))) {
            rows.push(Row {
                fields: std::mem::take(&mut fields),
                rest: self.clone(),
            });
        }
        rows
    }

    /// Skips the delimiter or line break after a field, and returns its first byte.
    fn skip_separator(&mut self) -> Option<u8> {
        let first = self.rest.bytes().next()?;
        let length = if self.rest.starts_with("\r\n") { 2 } else { 1 };
        self.rest = &self.rest[length..];
        Some(first)
    }

    /// `text` up to its first delimiter or line break, and from there on.
    fn split_at_separator(&self, text: &'a str) -> (&'a str, &'a str) {
        let is_separator = |byte: u8| byte == self.delimiter || byte == b'\n' || byte == b'\r';
        text.split_at(text.bytes().position(is_separator).unwrap_or(text.len()))
    }

    /// Whether only padding stands between the quote that `text` starts with and the next separator.
    fn quote_ends_field(&self, text: &'a str) -> bool {
        let (padding, _) = self.split_at_separator(&text[1..]);
        padding.trim().is_empty()
    }

    /// `None` if it opens a quote that does not close.
    fn field(&mut self) -> Option<Field<'a>> {
        let whole = self.rest;
        let (plain, after_plain) = self.split_at_separator(whole);
        self.rest = after_plain;
        let opened = |quote| Some((quote, whole.trim_start_matches(' ').strip_prefix(quote)?));
        let Some((quote, inside)) = self.quote.and_then(opened) else {
            return Some(Field::plain(plain));
        };

        let (end, escape) = match self.escape {
            Some(Escape::Backslash) => (unescaped_quote(inside, quote)?, Escape::Backslash),
            _ => self.closing_quote(inside, quote)?,
        };
        let (quoted, from_quote) = inside.split_at(end);
        if !self.quote_ends_field(from_quote) {
            // `"Ace" Hardware` is a field that merely starts with a quote.
            return (!quoted.contains(['\n', '\r'])).then(|| Field::plain(plain));
        }
        self.line += quoted.matches('\n').count() as u64;
        (_, self.rest) = self.split_at_separator(&from_quote[1..]);
        Some(Field {
            text: self.unescape(quoted, quote, escape),
            is_quoted: true,
        })
    }

    /// Where the quote closes that opened just before `inside`.
    fn closing_quote(&self, inside: &'a str, quote: char) -> Option<(usize, Escape)> {
        let mut escape = Escape::Doubled;
        let mut at = inside.find(quote)?;
        loop {
            let (before, from_quote) = inside.split_at(at);
            let is_doubled = from_quote[1..].starts_with(quote);
            // In `"C:\"` the backslash is data, unless the field has already used one to escape.
            let is_escaped = self.escape.is_none()
                && before.ends_with('\\')
                && (escape == Escape::Backslash
                    || !self.quote_ends_field(from_quote) && !is_doubled);
            if is_escaped {
                escape = Escape::Backslash;
                at += 1;
            } else if is_doubled {
                at += 2;
            } else {
                return Some((at, escape));
            }
            at += inside[at..].find(quote)?;
        }
    }

    fn unescape(&self, quoted: &'a str, quote: char, escape: Escape) -> Cow<'a, str> {
        let escapes_itself = self.escape == Some(Escape::Backslash) && quoted.contains('\\');
        if !escapes_itself && !quoted.contains([quote, '\r']) {
            return quoted.into();
        }
        let escaped_quote = match escape {
            Escape::Doubled => format!("{quote}{quote}"),
            Escape::Backslash => format!("\\{quote}"),
        };
        let with_quotes = |part: &str| part.replace(&escaped_quote, &quote.to_string());
        let plain = if escapes_itself {
            quoted
                .split(r"\\")
                .map(with_quotes)
                .collect::<Vec<_>>()
                .join(r"\")
        } else {
            with_quotes(quoted)
        };
        plain.replace("\r\n", "\n").into()
    }
}

/// The first quote that no backslash escapes.
fn unescaped_quote(text: &str, quote: char) -> Option<usize> {
    let mut characters = text.char_indices();
    loop {
        match characters.next()? {
            (at, found) if found == quote => return Some(at),
            (_, '\\') => drop(characters.next()),
            _ => {}
        }
    }
}
