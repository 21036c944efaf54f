//! Finds the separator and the header of a delimited file, or that it has none.

use itertools::Itertools;

use super::header::{self, Composite, folded};
use super::headless::{self, Shape};
use super::records::{Field, Records, Row};
use super::{ExportOptions, Sniffed, TRIPLE};

const DELIMITERS: [u8; 4] = [b',', b'\t', b';', b'|'];
/// How far down the header may stand.
pub(super) const HEAD_ROWS: usize = 50;

pub(super) fn filled(fields: &[Field]) -> usize {
    fields.iter().filter(|field| field.is_filled()).count()
}

pub(super) fn is_number(field: &Field) -> bool {
    let text = field.text.trim();
    text.contains(|c: char| c.is_ascii_digit()) && text.parse::<f64>().is_ok()
}

/// A header is a row unlike those below it. Years may be names of columns, and so may pandas' `0,1,2`.
fn is_data(first: &[Field], below: &[Row]) -> bool {
    let is_year = |field: &Field| {
        field
            .text
            .trim()
            .parse()
            .is_ok_and(|year| (1800..2200).contains(&year))
    };
    let counts_up = first
        .iter()
        .enumerate()
        .all(|(at, field)| field.text == at.to_string());
    let is_like_those_below = |(at, field): (usize, &Field)| {
        let mut others = below.iter().filter_map(|row| row.fields.get(at));
        is_number(field)
            && (!is_year(field) || at == 0 && !first[1..].iter().any(is_year))
            && others.any(is_number)
    };
    // A name such as `1` may stand among others that are words above numbers.
    let names_numbers = |(at, field): (usize, &Field)| {
        let mut others = below.iter().filter_map(|row| row.fields.get(at));
        field.text.contains(char::is_alphabetic) && !is_number(field) && others.all(is_number)
    };
    let is_a_value = |(at, field): (usize, &Field)| {
        is_like_those_below((at, field)) || is_like_texts_below(first, at, below)
    };
    !(counts_up && first.len() > 2)
        && first.iter().enumerate().any(is_a_value)
        && !first.iter().enumerate().any(names_numbers)
}

/// Whether a text comes again in its column, or has only other digits than those there, as `P17` and dates have.
fn is_like_texts_below(first: &[Field], at: usize, below: &[Row]) -> bool {
    let text = &first[at].text;
    // Files that were joined repeat their header.
    let is_first_again = |row: &&Row| row.fields.iter().zip(first).all(|(a, b)| a.text == b.text);
    let others = below.iter().filter(|row| !is_first_again(row));
    let others = others.filter_map(|row| row.fields.get(at)).collect_vec();
    let without_digits = |text: &str| text.replace(|c: char| c.is_ascii_digit(), "");
    let pattern = without_digits(text);
    let has_pattern =
        |other: &&Field| other.text.len() > pattern.len() && without_digits(&other.text) == pattern;
    // `node1,node2` may name two columns whose values are `node7` and `node9`.
    let is_numbered_name = text.strip_suffix(&(at + 1).to_string()) == Some(&pattern)
        && first
            .iter()
            .filter(|field| without_digits(&field.text) == pattern)
            .count()
            > 1;
    if !first[at].is_filled() || is_number(&first[at]) || others.len() < 2 {
        return false;
    }
    others.iter().filter(|other| other.text == *text).count() >= 2
        || pattern.len() < text.len() && !is_numbered_name && others.iter().all(has_pattern)
}

/// How well a delimiter cuts a file into a table. Earlier fields weigh more.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Fit {
    /// There are several columns, and most rows are as wide as the header.
    is_table: bool,
    /// The header has a name such as `id`.
    has_telling_header: bool,
    has_several_columns: bool,
    tenths_as_wide_as_header: usize,
    width: usize,
    /// There is no header.
    starts_with_data: bool,
}

/// Of the delimiters, that which makes a header and even rows wins.
fn find_header<'a>(text: &'a str, options: &ExportOptions) -> Option<(Fit, Row<'a>)> {
    // Excel's first line `sep=;`.
    let stated = text
        .trim_start_matches('"')
        .strip_prefix("sep=")
        .and_then(|rest| rest.bytes().next())
        .filter(u8::is_ascii);
    let delimiters = match options.delimiter.or(stated) {
        Some(only) => vec![only],
        None => DELIMITERS.to_vec(),
    };
    // Of equal fits `max_by_key` takes the last, and the first delimiter is the most usual.
    let candidates = delimiters.into_iter().rev().filter_map(|delimiter| {
        let rows = Records::new(text, delimiter, options).head(HEAD_ROWS);
        let below_statement = rows.get(usize::from(stated.is_some())..)?;
        header_among(below_statement, options)
    });
    candidates.max_by_key(|(fit, _)| *fit)
}

/// A title above the header is narrower than the table, or has empty cells.
fn header_among<'a>(rows: &[Row<'a>], options: &ExportOptions) -> Option<(Fit, Row<'a>)> {
    let widths = rows.iter().map(|row| row.fields.len()).counts();
    let (usual_width, _) = widths
        .into_iter()
        .max_by_key(|&(width, count)| (count, width))?;
    let is_telling = |Row { fields, .. }: &Row| {
        filled(fields) >= usual_width.min(2)
            && fields.iter().any(|field| header::is_telling(&field.text))
            && !fields[0].text.starts_with("# ")
    };
    let is_full =
        |Row { fields, .. }: &Row| fields.len() >= usual_width && 2 * filled(fields) > usual_width;
    // Below a full row, a cell such as `key` is more likely a value, unless it starts the row and that one is a title.
    let is_header = |at: &usize| {
        let mut full_above = rows[..*at]
            .iter()
            .filter(|row| filled(&row.fields) >= usual_width.max(2));
        let is_title = |row: &Row| {
            !row.fields
                .iter()
                .any(|field| folded(&field.text).ends_with("id"))
        };
        let mut telling = rows[*at]
            .fields
            .iter()
            .positions(|field| header::is_telling(&field.text));
        full_above.clone().next().is_none()
            || (telling.next() == Some(0) || telling.next().is_some()) && full_above.all(is_title)
    };
    let telling = rows.iter().position(is_telling).filter(is_header);
    let start = telling
        .or_else(|| rows.iter().position(is_full))
        .filter(|_| options.has_header.is_none())
        .unwrap_or(0);

    let table = &rows[start..];
    let mut width = table[0].fields.len();
    if options.has_header == Some(false) && options.pads_short_rows && options.header.is_none() {
        width = table.iter().map(|row| row.fields.len()).max()?;
    }
    let as_wide = table.iter().filter(|row| row.fields.len() == width).count();
    let mut given_names = options
        .roles
        .columns()
        .map(|(name, _)| name)
        .chain(&options.keys);
    let has_a_given_name =
        given_names.any(|name| table[0].fields.iter().any(|field| field.text == *name));
    let fit = Fit {
        is_table: width > 1 && 2 * as_wide > table.len(),
        has_telling_header: telling.is_some(),
        has_several_columns: width > 1,
        tenths_as_wide_as_header: 10 * as_wide / table.len(),
        width,
        starts_with_data: match options.has_header {
            Some(has_header) => !has_header && options.header.is_none(),
            None => {
                telling.is_none() && !has_a_given_name && is_data(&table[0].fields, &table[1..])
            }
        },
    };
    Some((fit, table[0].clone()))
}

pub(super) fn sniff(text: &str, options: &ExportOptions) -> Sniffed {
    let is_said_to_be_triples = options.triples || options.triple_order.is_some();
    let may_lack_names = options.has_header != Some(true) && options.columns.is_empty();
    let Some((fit, first)) = find_header(text, options) else {
        return Sniffed::default();
    };
    let below = first.rest.clone().head(1);
    let Columns {
        mut names,
        composites,
    } = Columns::of(&first.fields, fit, options);
    names.extend(composites.into_iter().map(|composite| composite.name));
    let cells = below.iter().flat_map(|row| &row.fields);
    Sniffed {
        columns: if is_said_to_be_triples || options.edge_list {
            vec![]
        } else {
            names
        },
        first_row: cells.map(|field| field.text.to_string()).collect(),
        shape: if options.edge_list {
            Some(Shape::EdgeList)
        } else if is_said_to_be_triples {
            Some(Shape::Triples)
        } else if may_lack_names {
            headless::shape(text, fit.has_telling_header, options)
        } else {
            None
        },
        looks_like_a_table: fit.is_table && !below.is_empty(),
    }
}

/// Whether `part` goes on where `first` ends, without a header of its own.
pub(super) fn continues(first: &str, part: &str, options: &ExportOptions) -> bool {
    let (Some((fit, header)), Some((_, own))) =
        (find_header(first, options), find_header(part, options))
    else {
        return false;
    };
    let is_name = |field: &Field| {
        header::is_telling(&field.text) || header.fields.iter().any(|name| name.text == field.text)
    };
    let has_a_name = own
        .fields
        .iter()
        .filter(|field| field.is_filled())
        .any(is_name);
    own.fields.len() == header.fields.len() && (fit.starts_with_data || !has_a_name)
}

pub(super) struct Columns {
    pub names: Vec<String>,
    pub composites: Vec<Composite>,
}

impl Columns {
    fn named(names: &[&str]) -> Self {
        Self {
            names: names.iter().map(|name| name.to_string()).collect(),
            composites: vec![],
        }
    }

    /// Those of a file whose first row is `first`.
    fn of(first: &[Field], fit: Fit, options: &ExportOptions) -> Self {
        let mut cells = if !options.columns.is_empty() {
            options.columns.clone()
        } else if fit.starts_with_data {
            (0..fit.width).map(header::unnamed).collect()
        } else {
            first.iter().map(|field| field.text.to_string()).collect()
        };
        let composites = if options.colons_in_names {
            header::take_composites(&mut cells)
        } else {
            vec![]
        };
        let names = header::names(cells.iter().map(String::as_str));
        Self { names, composites }
    }
}

/// A file whose rows are about to be read.
pub(super) struct Opened<'a> {
    pub columns: Columns,
    /// As it is written, if there is one.
    pub header: Vec<Field<'a>>,
    pub records: Records<'a>,
}

pub(super) fn open<'a>(
    text: &'a str,
    separate_header: Option<&'a str>,
    options: &ExportOptions,
) -> Option<Opened<'a>> {
    let by_tabs = || Records::new(text, b'\t', options);
    if options.triples {
        let names = options
            .triple_order
            .unwrap_or([0, 1, 2])
            .map(|place| TRIPLE[place]);
        return Some(Opened {
            columns: Columns::named(&names),
            header: names.map(Field::plain).to_vec(),
            records: headless::find_triples(text, options).unwrap_or_else(by_tabs),
        });
    }
    if options.edge_list {
        let (records, width) = headless::find_edges(text, options).unwrap_or((by_tabs(), 2));
        return Some(Opened {
            columns: Columns::named(&["src", "dst", "weight", "column4"][..width]),
            header: vec![],
            records,
        });
    }
    let (fit, Row { fields, rest }) = find_header(separate_header.unwrap_or(text), options)?;
    let from_the_start = Records::new(text, rest.delimiter, options);
    let columns = Columns::of(&fields, fit, options);
    let (header, records) = match separate_header {
        _ if fit.starts_with_data => (vec![], from_the_start),
        Some(_) => (fields, from_the_start),
        None => (fields, rest),
    };
    Some(Opened {
        columns,
        header,
        records,
    })
}
