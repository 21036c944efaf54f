//! Kuzu's `EXPORT DATABASE`: a file for each table, whose columns are `a.name`, and a schema in Cypher.

use itertools::Itertools;

use super::{Candidate, View};
use crate::io::layout::columns::Reading;

pub(crate) const SCHEMA_FILE: &str = "schema.cypher";

/// A `CREATE NODE TABLE` or `CREATE REL TABLE`, as its words and names.
struct Declared<'a>(Vec<&'a str>);

impl<'a> Declared<'a> {
    fn parse(statement: &'a str) -> Self {
        let mut words = Vec::new();
        for (at, part) in statement.split('`').enumerate() {
            if at % 2 == 1 {
                words.push(part);
            } else {
                let separates = |c: char| c.is_whitespace() || "(),".contains(c);
                words.extend(part.split(separates).filter(|word| !word.is_empty()));
            }
        }
        Self(words)
    }

    /// The word after the first place where these words stand.
    fn after(&self, words: &[&str]) -> Option<&'a str> {
        let mut runs = self.0.windows(words.len() + 1);
        runs.find(|run| run.starts_with(words))
            .map(|run| run[words.len()])
    }

    /// The node tables that the edges in the file called `file` connect, if they are this table's.
    fn ends_in(&self, file: &str) -> Option<(&'a str, &'a str)> {
        let name = self.after(&["REL", "TABLE"])?;
        let pairs = self
            .0
            .windows(4)
            .filter(|run| run[0] == "FROM" && run[2] == "TO");
        let mut pairs = pairs.map(|run| (run[1], run[3]));
        pairs.find(|(from, to)| file == name || file == format!("{name}_{from}_{to}"))
    }

    /// `view` with the stored `columns` under their own names. Those of the type `STRING` stay text.
    fn with_properties(&self, mut view: View, columns: &[String]) -> View {
        let mut texts = Vec::new();
        for column in columns {
            let name = column
                .split_once('.')
                .map_or(column.as_str(), |(_, name)| name);
            texts.extend((self.after(&[name]) == Some("STRING")).then_some(column));
            view = view.with_column(column, name);
        }
        view.options.push(("text", texts.iter().join(",")));
        view
    }
}

pub(super) fn read(files: &Candidate) -> Option<Vec<Reading>> {
    let columns = &files.head.columns;
    if !columns.first()?.starts_with("a.") {
        return None;
    }
    let tables = files.schema?.split(';').map(Declared::parse).collect_vec();
    let is_of_nodes = |table: &&Declared| table.after(&["NODE", "TABLE"]) == Some(files.name);
    if let Some(table) = tables.iter().find(is_of_nodes) {
        let key = table.after(&["PRIMARY", "KEY"])?;
        let view = table.with_properties(View::named(files.name), columns);
        return Some(vec![Reading::nodes(key).labelled(files.name).through(view)]);
    }
    let (table, (from, to)) = tables
        .iter()
        .find_map(|table| Some((table, table.ends_in(files.name)?)))?;
    let label = table.after(&["REL", "TABLE"])?;
    let [source, target, properties @ ..] = &columns[..] else {
        return None;
    };
    // This name tells which node tables are meant.
    let mut view = View::named(&format!("{from}_{label}_{to}"))
        .with_column(source, ":START_ID")
        .with_column(target, ":END_ID");
    view.options.push(("keys", format!("{source},{target}")));
    let view = table.with_properties(view, properties);
    Some(vec![
        Reading::edges(":START_ID", ":END_ID")
            .labelled(label)
            .through(view),
    ])
}
