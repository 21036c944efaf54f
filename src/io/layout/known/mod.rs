//! Layouts of particular tools, whose tables must be reshaped to be nodes or edges. Each has a file and a line in [`ALL`].

mod apoc;
mod kgx;
mod kuzu;

pub(super) use kuzu::SCHEMA_FILE;

use super::columns::Reading;
use crate::common::name::quote_name;
use crate::io::export::Sniffed;

/// Gives the node and edge tables that it finds in the files, or `None` if they are not in its layout.
type Layout = fn(&Candidate) -> Option<Vec<Reading>>;

const ALL: [Layout; 4] = [apoc::csv, apoc::json, kgx::read, kuzu::read];

/// The files of one table.
pub(super) struct Candidate<'a> {
    pub name: &'a str,
    pub head: &'a Sniffed,
    /// The text of the folder's [`SCHEMA_FILE`].
    pub schema: Option<&'a str>,
}

pub(super) fn read(candidate: &Candidate) -> Option<Vec<Reading>> {
    ALL.iter().find_map(|layout| layout(candidate))
}

/// A table as a query over the rows of its files.
#[derive(Default)]
pub(super) struct View {
    pub name: String,
    /// SQL, and the name of the column.
    pub columns: Vec<(String, String)>,
    /// Columns of the files, and what the view calls them. Those that are null in all its rows are left out.
    pub optional: Vec<(String, String)>,
    pub condition: Option<String>,
    /// For reading the files.
    pub options: Vec<(&'static str, String)>,
}

impl View {
    fn named(name: &str) -> Self {
        Self {
            name: name.into(),
            ..Self::default()
        }
    }

    fn with(mut self, sql: &str, name: &str) -> Self {
        self.columns.push((sql.into(), name.into()));
        self
    }

    fn with_column(self, stored: &str, name: &str) -> Self {
        self.with(&quote_name(stored), name)
    }
}

impl Candidate<'_> {
    fn has(&self, columns: &[&str]) -> bool {
        columns.iter().all(|name| self.position(name).is_some())
    }

    fn position(&self, name: &str) -> Option<usize> {
        self.head.columns.iter().position(|column| column == name)
    }
}
