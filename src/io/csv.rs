//! Writes rows as CSV. Arrow's own writer refuses lists and structs.

use std::io::Write;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use itertools::Itertools;

use crate::common::diagnostic::Result;
use crate::common::name::quote_name;

/// A spreadsheet rounds a number to so many digits.
const SPREADSHEET_DIGITS: usize = 15;
/// It takes what starts with one of these for a formula. Some take the wide forms too.
const FORMULA_MARKS: [char; 8] = ['=', '+', '-', '@', '＝', '＋', '－', '＠'];

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Csv {
    /// Every value is as it is.
    Exact,
    /// An apostrophe goes before each value that a spreadsheet would run, or would change.
    ForSpreadsheets,
}

impl Csv {
    pub fn write_header(self, out: &mut impl Write, schema: &Schema) -> Result<()> {
        if self == Self::ForSpreadsheets {
            // Without this mark, Excel reads UTF-8 as a local code page.
            write!(out, "\u{feff}")?;
        }
        let names = schema.fields().iter();
        let names = names.map(|field| self.field(field.name().clone(), &DataType::Utf8));
        Ok(write!(out, "{}{}", names.format(","), self.line_end())?)
    }

    pub fn write_rows(self, out: &mut impl Write, batch: &RecordBatch) -> Result<()> {
        let options = match self {
            Self::Exact => FormatOptions::default(),
            Self::ForSpreadsheets => {
                FormatOptions::default().with_timestamp_format(Some("%Y-%m-%d %H:%M:%S%.f"))
            }
        };
        let mut columns = Vec::new();
        for column in batch.columns() {
            let formatter = ArrayFormatter::try_new(column, &options)?;
            columns.push((formatter, column.logical_nulls(), column.data_type()));
        }
        for row in 0..batch.num_rows() {
            let mut fields = Vec::new();
            for (formatter, nulls, data_type) in &columns {
                fields.push(match nulls {
                    Some(nulls) if nulls.is_null(row) => String::new(),
                    _ => self.field(formatter.value(row).try_to_string()?, data_type),
                });
            }
            write!(out, "{}{}", fields.join(","), self.line_end())?;
        }
        Ok(())
    }

    fn line_end(self) -> &'static str {
        match self {
            Self::Exact => "\n",
            Self::ForSpreadsheets => "\r\n",
        }
    }

    /// An empty text is quoted, to tell it from a null.
    fn field(self, mut text: String, data_type: &DataType) -> String {
        let mut separators = &[',', '"', '\n', '\r'][..];
        if self == Self::ForSpreadsheets {
            text = guarded(text, data_type);
            separators = &[',', '"', '\n', '\r', ';', '\t'];
        }
        if text.is_empty() || text.contains(separators) {
            quote_name(&text)
        } else {
            text
        }
    }
}

fn guarded(text: String, data_type: &DataType) -> String {
    let digits = || text.bytes().filter(u8::is_ascii_digit).count();
    let is_number = text.parse::<f64>().is_ok_and(f64::is_finite);
    let is_at_risk = if data_type.is_numeric() && is_number {
        !data_type.is_floating() && digits() > SPREADSHEET_DIGITS
    } else {
        // A code such as `007`, `1.10` or `12E5` would come back as another text.
        let changes = || {
            text.parse::<f64>()
                .is_ok_and(|number| number.to_string() != text)
        };
        text.trim_start().starts_with(FORMULA_MARKS)
            || text.starts_with(['\t', '\r'])
            || is_number && (changes() || digits() > SPREADSHEET_DIGITS)
    };
    // Where semicolons separate fields, a cell may start after one, and at any line.
    let mut safe = String::from(if is_at_risk { "'" } else { "" });
    for (at, part) in text.split_inclusive([';', '\t', '\n', '\r']).enumerate() {
        if at > 0
            && part
                .trim_start_matches([' ', '"'])
                .starts_with(FORMULA_MARKS)
        {
            safe.push('\'');
        }
        safe += part;
    }
    safe
}
