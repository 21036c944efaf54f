//! Writes the SQL that defines a graph over files.

use std::fmt;
use std::sync::Arc;

use datafusion::logical_expr::LogicalPlan;
use itertools::Itertools;

use crate::common::name::{self, Name, quote_name, quote_text, spell};
use crate::graph::{GraphDefinition, Origin, PropertyDefinition, Table};

/// It displays as a script.
pub(crate) struct GraphScript {
    pub name: String,
    pub tables: Vec<TableScript>,
}

#[derive(Clone, Default)]
pub(crate) struct TableScript {
    pub alias: String,
    /// The name of the session's table, and the statements that create it.
    pub table: String,
    pub statements: Vec<String>,
    pub key: Vec<String>,
    /// For an edge table, the columns and the vertex table of its source and of its destination.
    pub ends: Vec<(Vec<String>, String)>,
    pub labels: Vec<String>,
    pub label_column: Option<String>,
    /// Columns and the names of their properties; `None` for every column.
    pub properties: Option<Vec<(String, String)>>,
}

impl GraphScript {
    pub fn new(name: &str) -> Self {
        Self {
            name: name.into(),
            tables: vec![],
        }
    }
}

impl TableScript {
    /// A table in a Parquet file of its own, beside the script.
    pub fn stored(alias: &str) -> Self {
        let mut table = Self {
            alias: alias.into(),
            table: alias.into(),
            ..Self::default()
        };
        table.statements.push(format!(
            "CREATE EXTERNAL TABLE {} STORED AS PARQUET LOCATION {}",
            quote_name(alias),
            quote_text(&table.file_name())
        ));
        table
    }

    /// The prefix keeps it apart from a chase's logs.
    pub fn file_name(&self) -> String {
        let is_reserved = ["changes", "conflicts"].contains(&self.alias.to_lowercase().as_str());
        format!(
            "{}{}.parquet",
            if is_reserved { "%" } else { "" },
            name::file_stem(&self.alias)
        )
    }
}

/// The graph that `tables` describe, over the given rows rather than the files that they name.
pub(crate) fn definition_over(
    name: &str,
    tables: impl Iterator<Item = (TableScript, Arc<LogicalPlan>)>,
) -> GraphDefinition {
    let property = |(column, name): (String, String)| PropertyDefinition {
        name: Some(Name::new(name)),
        ..PropertyDefinition::column(column)
    };
    let mut graph = GraphDefinition::new(name);
    for (script, rows) in tables {
        let mut table = Table::new(Name::new(script.alias), Origin::Rows(rows)).key(script.key);
        table.labels = script.labels.into_iter().map(Name::new).collect();
        table.label_column = script.label_column.map(Name::new);
        table.properties = script
            .properties
            .map(|properties| properties.into_iter().map(property).collect());
        graph = match script.ends.into_iter().collect_array() {
            Some([(source, from), (destination, to)]) => {
                graph.edges(table.source(source, from).destination(destination, to))
            }
            None => graph.vertices(table),
        };
    }
    graph
}

fn columns(names: &[String]) -> String {
    format!("({})", names.iter().map(|name| spell(name)).join(", "))
}

impl fmt::Display for TableScript {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "  {}", spell(&self.table))?;
        if self.alias != self.table {
            write!(f, " AS {}", spell(&self.alias))?;
        }
        if !self.key.is_empty() {
            write!(f, " KEY {}", columns(&self.key))?;
        }
        for (word, (key, vertices)) in ["SOURCE", "DESTINATION"].iter().zip(&self.ends) {
            write!(
                f,
                " {word} KEY {} REFERENCES {}",
                columns(key),
                spell(vertices)
            )?;
        }
        self.labels
            .iter()
            .try_for_each(|label| write!(f, " LABEL {}", spell(label)))?;
        self.label_column
            .iter()
            .try_for_each(|column| write!(f, " LABEL COLUMN ({})", spell(column)))?;
        let property = |(column, name): &(String, String)| {
            if column == name {
                spell(name)
            } else {
                format!("{} AS {}", spell(column), spell(name))
            }
        };
        match self.properties.as_deref() {
            None => Ok(()),
            Some([]) => f.write_str(" NO PROPERTIES"),
            Some(properties) => write!(
                f,
                "\n    PROPERTIES ({})",
                properties.iter().map(property).join(", ")
            ),
        }
    }
}

impl fmt::Display for GraphScript {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.tables
            .iter()
            .flat_map(|table| &table.statements)
            .unique()
            .try_for_each(|statement| writeln!(f, "{statement};"))?;
        let (vertices, edges): (Vec<_>, Vec<_>) =
            self.tables.iter().partition(|table| table.ends.is_empty());
        write!(
            f,
            "\nCREATE PROPERTY GRAPH {}\nVERTEX TABLES (\n{}\n)",
            spell(&self.name),
            vertices.iter().format(",\n")
        )?;
        if !edges.is_empty() {
            write!(f, "\nEDGE TABLES (\n{}\n)", edges.iter().format(",\n"))?;
        }
        f.write_str(";\n")
    }
}
