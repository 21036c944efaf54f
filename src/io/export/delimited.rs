//! Reads the cells of a delimited file.
//!
//! Threads read neighbouring chunks, each as if it began with a row. That is so unless the chunk before it ends inside
//! quotes. Then the later ones are dropped, and reading goes on from the row that was cut.

use std::iter::zip;

use datafusion::common::resources_err;
use itertools::{Itertools, izip};
use rayon::prelude::*;

use super::grid::{Chunk, Grid, StoredChunk};
use super::head::{self, Columns, Opened, filled};
use super::header::{self, Declared};
use super::records::{Field, Records, UnclosedQuote};
use super::{Input, dialect, headless};
use crate::common::diagnostic::Result;
use crate::io::shelf::Shelf;
use crate::io::text::{Fed, Part, after_last_line};

/// A chunk of a wide table has at least so many bytes for each column, so that its pieces are worth storing.
const BYTES_PER_COLUMN: usize = 64;
/// More chunks than this are not read at once, however many threads there are.
const MOST_AT_ONCE: usize = 8;
const QUOTE_HINT: &str = "a quote inside a field is written twice. If not here, give the option `escape=\\` or `quote=none`";

/// `head` is the start of the text.
pub(super) fn read(
    grid: &mut Grid,
    input: &Input,
    head: &str,
    separate_header: Option<&str>,
) -> Result<()> {
    let (file, options) = (&input.text.name, input.options);
    let Some(opened) = head::open(head, separate_header, options) else {
        let hint = "the first row must name the columns";
        return input.refuse(1, "there is no header", hint);
    };
    let is_said = options.has_header.is_some() || options.edge_list || !options.columns.is_empty();
    if opened.header.is_empty() && !is_said && separate_header.is_none() {
        log::warn!(
            "the first row of `{file}` is like the others, and is read as data. The option `has_header` settles it"
        );
    }
    grid.is_semicolon_separated |= opened.records.delimiter == b';';
    let start = head.len() - opened.records.rest.len();
    let mut line = opened.records.line;
    let reader = Reader::new(input, opened, start)?;

    let width = reader.columns.names.len();
    let chunk_bytes = input.chunk_bytes.max(BYTES_PER_COLUMN * width);
    let at_once = rayon::current_num_threads().min(MOST_AT_ONCE);
    let read_part = |part: Part| {
        let texts = cut(&part, chunk_bytes);
        let chunks = texts.par_iter().map(|text| reader.chunk(text, &grid.shelf));
        let chunks: Vec<ReadChunk> = chunks.collect::<Result<_>>()?;
        let mut used = 0;
        for (text, chunk) in zip(texts, chunks) {
            let ends_the_file = part.is_last && used + text.len() == part.text.len();
            match chunk.stop {
                Some(Stop::Refused { at, cause, hint }) => {
                    return input.refuse(line + at, &cause, &hint);
                }
                Some(Stop::InQuotes { at }) if ends_the_file => {
                    return input.refuse(line + at, "a quote opens and does not close", QUOTE_HINT);
                }
                _ => {}
            }
            grid.add(chunk.rows, file, line);
            line += chunk.lines;
            used += chunk.bytes;
            if chunk.stop.is_some() {
                break;
            }
        }
        Ok(used)
    };
    let fed = input
        .text
        .feed(start, at_once * chunk_bytes, after_last_line, read_part)?;
    if fed == Fed::RowTooLong {
        let most = input.text.longest_row >> 20;
        return resources_err!(
            "cannot read `{file}`, line {line}: the row is longer than {most} MB, or a quote in it does not close"
        );
    }
    Ok(())
}

/// One or more runs of whole lines.
fn cut<'a>(part: &Part<'a>, size: usize) -> Vec<&'a str> {
    let (mut texts, mut rest) = (Vec::new(), part.text);
    while !part.is_retry && rest.len() > size + size / 2 {
        let end = after_last_line(&rest[..rest.floor_char_boundary(size)]);
        if end == 0 {
            break;
        }
        texts.push(&rest[..end]);
        rest = &rest[end..];
    }
    texts.push(rest);
    texts
}

/// What is known of a file once its head has been read.
struct Reader<'a> {
    input: &'a Input<'a>,
    columns: Columns,
    header: Vec<Field<'a>>,
    /// For its delimiter and its quotes.
    dialect: Records<'a>,
    trims: bool,
    /// For each column. Neptune and neo4j-admin write an empty text as `""`.
    keeps_empty: Vec<bool>,
    /// How many fields a row must have. A header may end in empty ones, which the rows need not have.
    named: usize,
}

/// The whole rows at the start of a text.
struct ReadChunk {
    rows: StoredChunk,
    bytes: usize,
    lines: u64,
    /// Why there are no more.
    stop: Option<Stop>,
}

/// `at` is a line of the chunk, from 0.
enum Stop {
    InQuotes {
        at: u64,
    },
    Refused {
        at: u64,
        cause: String,
        hint: String,
    },
}

impl<'a> Reader<'a> {
    /// The rows begin at the byte `start`.
    fn new(input: &'a Input, opened: Opened<'a>, start: usize) -> Result<Self> {
        let Opened {
            columns,
            header,
            records,
        } = opened;
        let (names, options) = (&columns.names, input.options);
        let dialect = dialect::with_fitting_quotes(input, start, records, names.len())?;
        let is_declared_text =
            |name: &String| matches!(header::declaration(name), Some((_, Declared::Text, false)));
        Ok(Self {
            input,
            trims: options
                .trim
                .unwrap_or_else(|| dialect::is_laid_out(&input.text.name, &header, &dialect)),
            keeps_empty: names.iter().map(is_declared_text).collect(),
            named: match header.iter().rposition(Field::is_filled) {
                Some(last) if options.columns.is_empty() => last + 1,
                _ => names.len(),
            },
            columns,
            header,
            dialect,
        })
    }

    fn chunk(&self, text: &str, shelf: &Shelf) -> Result<ReadChunk> {
        let mut chunk = Chunk::default();
        let composites = self.columns.composites.iter().map(|whole| &whole.name);
        let names = self.columns.names.iter().chain(composites);
        let columns = names.map(|name| chunk.column(name)).collect_vec();
        let (mut records, mut fields) = (self.dialect.over(text), Vec::new());
        let (mut bytes, mut lines) = (0, 0);
        let stop = loop {
            let line = match records.next(&mut fields) {
                Ok(line) => line,
                Err(UnclosedQuote { line }) => break Some(Stop::InQuotes { at: line }),
            };
            (bytes, lines) = (text.len() - records.rest.len(), records.line);
            let Some(line) = line else { break None };
            match self.is_data(&fields, line) {
                Ok(false) => {}
                Ok(true) => {
                    chunk.add_row(line);
                    self.fill(&mut chunk, &columns, &fields);
                }
                Err(refused) => break Some(refused),
            }
        };
        Ok(ReadChunk {
            rows: chunk.store(shelf, &self.input.partition)?,
            bytes,
            lines,
            stop,
        })
    }

    /// A comment is none, and nor is a header that comes again.
    fn is_data(&self, fields: &[Field], line: u64) -> Result<bool, Stop> {
        let (named, options) = (self.named, self.input.options);
        let fits = fields.len() == self.columns.names.len()
            || fields.len() >= named && filled(&fields[named..]) == 0;
        let is_header = !self.header.is_empty()
            && fields.len() >= named
            && zip(fields, &self.header).all(|(field, name)| field.text.trim() == name.text.trim());
        let is_comment = !fits && fields[0].text.starts_with('#')
            || options.edge_list && headless::is_comment(fields);
        if is_header || is_comment {
            return Ok(false);
        }
        let is_short = fields.len() < named;
        if fits || is_short && options.pads_short_rows {
            return Ok(true);
        }
        let delimiter = char::from(self.dialect.delimiter);
        Err(Stop::Refused {
            at: line,
            cause: format!(
                "it has {} field(s), and the header has {named}",
                fields.len()
            ),
            hint: if is_short {
                "if the last fields of a row may be left out, give the option `short_rows=pad`"
                    .into()
            } else {
                format!("a field that holds {delimiter:?} needs double quotes around it")
            },
        })
    }

    /// Sets the cells of the last row. `columns` are those of the names, and then those of the composites.
    fn fill(&self, chunk: &mut Chunk, columns: &[usize], fields: &[Field]) {
        let options = self.input.options;
        let (plain, joined) = columns.split_at(self.columns.names.len());
        for (&column, composite) in zip(joined, &self.columns.composites) {
            let parts = composite.parts.iter().filter_map(|&at| fields.get(at));
            let whole = parts.map(|field| &field.text).join("");
            if !whole.is_empty() {
                chunk.set(column, &whole);
            }
        }
        for (field, &column, &keeps_empty) in izip!(fields, plain, &self.keeps_empty) {
            let trimmed = field.text.trim();
            let is_padding =
                !field.is_quoted && (self.trims || trimmed.is_empty() && options.trim.is_none());
            let text = if is_padding { trimmed } else { &field.text };
            if (!text.is_empty() || keeps_empty && field.is_quoted) && !options.is_null(text) {
                chunk.set(column, text);
            }
        }
    }
}
