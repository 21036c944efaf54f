//! What a user may say of files that cannot say it themselves: for all of them, or as `table.option` for one table.

use encoding_rs::Encoding;
use glob::Pattern;
use itertools::Itertools;

use super::records::Escape;
use crate::common::diagnostic::{Diagnostic, Result};
use crate::common::name;

/// These say how a table's files are read.
const OF_FILES: [&str; 20] = [
    "colons_in_names",
    "columns",
    "date_order",
    "decimal",
    "delimiter",
    "edge_list",
    "elements",
    "encoding",
    "escape",
    "has_header",
    "header",
    "keys",
    "list_delimiter",
    "null",
    "quote",
    "short_rows",
    "text",
    "trim",
    "triple_order",
    "triples",
];
/// These say what becomes of the tables of a folder.
const OF_GRAPHS: [&str; 8] = [
    "connects",
    "ends",
    "foreign_keys",
    "ignore",
    "key",
    "label",
    "label_column",
    "repeated_edges",
];

#[derive(Clone, Debug, Default)]
pub(crate) struct ExportOptions {
    pub(super) delimiter: Option<u8>,
    pub(super) encoding: Option<&'static Encoding>,
    pub(super) decimal: Option<char>,
    pub(super) day_first: Option<bool>,
    /// `Some(None)` if the files have no quotes.
    pub(super) quote: Option<Option<char>>,
    pub(super) escape: Option<Escape>,
    pub(super) list_delimiter: Option<char>,
    pub(super) trim: Option<bool>,
    /// The texts that stand for no value.
    pub(super) null: Option<Vec<String>>,
    pub(super) pads_short_rows: bool,
    pub(super) has_header: Option<bool>,
    /// A header may have names such as `dc:date`, and several `:ID` columns that make one id. It is so in a folder, and
    /// not in a table on its own: a script of format version 1 has other names for such columns.
    pub(in crate::io) colons_in_names: bool,
    /// Names in place of those in the header.
    pub(super) columns: Vec<String>,
    /// A file that holds the header of all the others.
    pub(in crate::io) header: Option<String>,
    pub(in crate::io) triples: bool,
    pub(in crate::io) edge_list: bool,
    pub(in crate::io) foreign_keys: bool,
    /// Whether equal rows of an edge table without a key are separate edges.
    pub(in crate::io) keeps_repeated_edges: Option<bool>,
    /// The XML elements of a GraphML file that are the rows.
    pub(super) elements: Option<&'static str>,
    /// For each column of a file of triples, its place in subject, predicate, object.
    pub(super) triple_order: Option<[usize; 3]>,
    /// Columns that are whole numbers or text, and are never taken for anything else.
    pub(in crate::io) keys: Vec<String>,
    /// Columns that are text, whatever they hold.
    pub(in crate::io) text: Vec<String>,
    pub(in crate::io) roles: Roles,
    ignored: Vec<Pattern>,
    /// Those of [`OF_FILES`] as they were given, each once.
    pub(in crate::io) given: Vec<(String, String)>,
    /// Table, option and value.
    of_tables: Vec<[String; 3]>,
}

/// What a table is in the graph.
#[derive(Clone, Debug, Default)]
pub(crate) struct Roles {
    pub key: Option<String>,
    pub ends: Option<[String; 2]>,
    /// The vertex tables of the ends.
    pub connects: Option<[String; 2]>,
    pub label: Option<String>,
    pub label_column: Option<String>,
}

impl Roles {
    /// Each column that it names, with the option that does.
    pub fn columns(&self) -> impl Iterator<Item = (&String, &'static str)> {
        let key = self.key.iter().map(|column| (column, "key"));
        let ends = self.ends.iter().flatten().map(|column| (column, "ends"));
        let label = self
            .label_column
            .iter()
            .map(|column| (column, "label_column"));
        key.chain(ends).chain(label)
    }
}

/// A value that was given for an option.
struct Given<'a> {
    option: &'a str,
    value: &'a str,
}

impl Given<'_> {
    fn wrong<T>(&self, wanted: &str) -> Result<T> {
        let Self { option, value } = self;
        Diagnostic::new(format!("`{value}` is no value for the option `{option}`"))
            .hint(format!("write {wanted}"))
            .err()
    }

    fn one_of<T: Copy>(&self, choices: &[(&str, T)]) -> Result<T> {
        match choices
            .iter()
            .find(|(word, _)| word.eq_ignore_ascii_case(self.value))
        {
            Some((_, meaning)) => Ok(*meaning),
            None => self.wrong(
                &choices
                    .iter()
                    .map(|(word, _)| format!("`{word}`"))
                    .join(" or "),
            ),
        }
    }

    fn boolean(&self) -> Result<bool> {
        self.one_of(&[("true", true), ("false", false)])
    }

    fn character(&self) -> Result<u8> {
        match self.value.as_bytes() {
            b"\\t" | b"tab" => Ok(b'\t'),
            b"space" => Ok(b' '),
            [only] if !b"\r\n".contains(only) => Ok(*only),
            _ => self.wrong("one character, `tab` or `space`"),
        }
    }

    fn list(&self) -> Vec<String> {
        self.value
            .split(',')
            .map(|item| item.trim().into())
            .collect()
    }

    fn patterns(&self) -> Result<Vec<Pattern>> {
        let items = self.list();
        let patterns = items
            .iter()
            .map(|item| Pattern::new(item.trim_matches('/')));
        patterns
            .try_collect()
            .or_else(|_| self.wrong("names such as `old,*.bak`"))
    }

    fn triple_order(&self) -> Result<[usize; 3]> {
        let places = self.value.chars().map(|letter| "spo".find(letter));
        match places.collect::<Option<Vec<_>>>() {
            Some(places) if places.len() == 3 && places.iter().all_unique() => {
                Ok([places[0], places[1], places[2]])
            }
            _ => self.wrong("`s`, `p` and `o` in the order of the columns, as in `sop`"),
        }
    }
}

impl ExportOptions {
    pub fn set(&mut self, option: &str, value: &str) -> Result<()> {
        let option = option.trim_start_matches("format.");
        if let Some((table, option)) = option.rsplit_once('.') {
            Self::default().set(option, value)?;
            self.of_tables
                .push([table, option, value].map(String::from));
            return Ok(());
        }
        let option = name::resolve(option, OF_FILES.into_iter().chain(OF_GRAPHS))
            .map_err(|miss| miss.diagnostic(format!("there is no option `{option}`")))?;
        self.apply(&Given { option, value })?;
        if OF_FILES.contains(&option) {
            self.given.retain(|(earlier, _)| earlier != option);
            self.given.push((option.into(), value.into()));
        }
        Ok(())
    }

    fn apply(&mut self, given: &Given) -> Result<()> {
        let value = given.value;
        match given.option {
            "colons_in_names" => self.colons_in_names = given.boolean()?,
            "columns" => self.columns = given.list(),
            "date_order" => self.day_first = Some(given.one_of(&[("dmy", true), ("mdy", false)])?),
            "decimal" => self.decimal = Some(given.one_of(&[(".", '.'), (",", ',')])?),
            "delimiter" => self.delimiter = Some(given.character()?),
            "encoding" => match Encoding::for_label(value.as_bytes()) {
                None => return given.wrong("a name such as `windows-1252`"),
                known => self.encoding = known,
            },
            "escape" => {
                let escapes = [("\\", Escape::Backslash), ("doubled", Escape::Doubled)];
                self.escape = Some(given.one_of(&escapes)?);
            }
            "edge_list" => self.edge_list = given.boolean()?,
            "elements" => {
                self.elements = Some(given.one_of(&[("nodes", "node"), ("edges", "edge")])?);
            }
            "repeated_edges" => {
                self.keeps_repeated_edges =
                    Some(given.one_of(&[("keep", true), ("merge", false)])?);
            }
            "foreign_keys" => self.foreign_keys = given.boolean()?,
            "has_header" => self.has_header = Some(given.boolean()?),
            "header" => self.header = Some(value.into()),
            "keys" => self.keys = value.split(',').map(String::from).collect(),
            "list_delimiter" => self.list_delimiter = Some(given.character()?.into()),
            "null" => self.null = Some(given.list()),
            "quote" if value.is_empty() || value == "none" => self.quote = Some(None),
            "quote" => self.quote = Some(Some(given.character()?.into())),
            "short_rows" => {
                self.pads_short_rows = given.one_of(&[("pad", true), ("error", false)])?
            }
            "text" => self.text = given.list(),
            "trim" => self.trim = Some(given.boolean()?),
            "triple_order" => self.triple_order = Some(given.triple_order()?),
            "triples" => self.triples = given.boolean()?,
            "ends" => match given.list().try_into() {
                Ok(ends) => self.roles.ends = Some(ends),
                Err(_) => return given.wrong("two columns, as in `buyer,seller`"),
            },
            "connects" => match given.list().try_into() {
                Ok(tables) => self.roles.connects = Some(tables),
                Err(_) => return given.wrong("two tables of nodes, as in `Person,City`"),
            },
            "ignore" => self.ignored.extend(given.patterns()?),
            "key" => self.roles.key = Some(value.into()),
            "label" => self.roles.label = Some(value.into()),
            _ => self.roles.label_column = Some(value.into()),
        }
        Ok(())
    }

    /// The options of one table: its own, and else the folder's.
    pub fn of_table(&self, name: &str) -> Result<Self> {
        let mut options = self.clone();
        for [table, option, value] in &self.of_tables {
            if table.eq_ignore_ascii_case(name) {
                options.set(option, value)?;
            }
        }
        Ok(options)
    }

    /// Whether `option` was given for this table alone.
    pub fn is_own(&self, name: &str, option: &str) -> bool {
        let mut own = self.of_tables.iter();
        own.any(|[table, given, _]| table.eq_ignore_ascii_case(name) && given == option)
    }

    /// Refuses the options of a table that is none of `tables`.
    pub fn check_tables(&self, tables: &[&str]) -> Result<()> {
        for [table, option, _] in &self.of_tables {
            if let Err(miss) = name::resolve(table, tables.iter().copied()) {
                let message = format!("the option `{table}.{option}` is for no table");
                return miss.diagnostic(message).err();
            }
        }
        Ok(())
    }

    /// Refuses the options that a table outside a graph has no use for.
    pub fn check_for_lone_table(&self) -> Result<()> {
        let has_role = self.roles.label.is_some()
            || self.roles.connects.is_some()
            || self.roles.columns().next().is_some();
        if has_role || self.keeps_repeated_edges.is_some() || !self.of_tables.is_empty() {
            return Diagnostic::new("a table on its own takes no option about a graph's tables")
                .hint("give it to `CREATE PROPERTY GRAPH ... FROM`")
                .err();
        }
        Ok(())
    }

    /// Whether the option `ignore` names the file or folder at `path`, or a folder above it.
    pub fn ignores(&self, path: &[String]) -> bool {
        let names = |pattern: &Pattern, at: usize| {
            pattern.matches(&path[at]) || pattern.matches(&path[..=at].join("/"))
        };
        let mut patterns = self.ignored.iter();
        patterns.any(|pattern| (0..path.len()).any(|at| names(pattern, at)))
    }

    pub(super) fn is_null(&self, text: &str) -> bool {
        match &self.null {
            Some(words) => words.iter().any(|word| word == text),
            None => text == "\\N",
        }
    }
}
