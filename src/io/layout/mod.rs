//! Finds the graph in a folder of files: `CREATE PROPERTY GRAPH g FROM '...'`.
//!
//! `files` sorts the files into tables, `columns` says which tables hold nodes and which edges, and `ends` finds the
//! nodes that each edge table connects. The result is an ordinary script, which `graphdep describe --sql` prints.

mod columns;
mod ends;
mod files;
mod sniff;

use columns::{Kind, Reading};
use datafusion::common::TableReference;
use datafusion::prelude::SessionContext;
use files::{Format, Group};
use itertools::Itertools;

use super::export::{self, ExportOptions};
use super::location::{self, File};
use super::{GraphScript, TableScript, lake};
use crate::common::diagnostic::{Diagnostic, Result};
use crate::common::name::{self, quote_name, quote_text};
use crate::graph::Skipped;

/// The label of nodes that no file lists.
const IMPLIED_LABEL: &str = "Node";

/// The script's tables have been registered; its graph has not.
pub(crate) struct Discovery {
    pub script: GraphScript,
    pub skipped: Vec<Skipped>,
    /// It has no edge table, or its nodes are made up from the ends of its edges.
    pub is_incomplete: bool,
}

/// A table that has been registered, and what its columns mean.
struct Found {
    reading: Reading,
    /// The name that its files give it.
    name: String,
    script: TableScript,
}

struct Finder<'a> {
    ctx: &'a SessionContext,
    graph: &'a str,
    options: &'a ExportOptions,
    aliases: Vec<String>,
}

pub(crate) async fn discover(
    ctx: &SessionContext,
    graph: &str,
    url: &str,
    files: Vec<File>,
    options: &ExportOptions,
) -> Result<Discovery> {
    let mut finder = Finder {
        ctx,
        graph,
        options,
        aliases: vec![],
    };
    let (groups, mut skipped) = files::group(url, files, options)?;
    let tables = finder.recognize(groups, &mut skipped).await?;
    if tables.is_empty() {
        return no_tables(url, &skipped).err();
    }

    // Vertex tables come first, so they get the better name where two tables want one.
    let (edge_tables, vertex_tables) = tables
        .into_iter()
        .partition(|(_, reading)| reading.kind.is_edges());
    let mut vertices = finder.register_all(vertex_tables).await?;
    let edges = finder.register_all(edge_tables).await?;
    let is_incomplete = vertices.is_empty() || edges.is_empty();
    if vertices.is_empty() {
        vertices.push(finder.implied_nodes(&edges).await?);
    }

    let mut script = GraphScript {
        name: graph.into(),
        tables: vertices.iter().map(|found| found.script.clone()).collect(),
    };
    for found in edges {
        let connected = ends::connect(&mut finder, found, &vertices).await?;
        script.tables.extend(connected);
    }
    skipped.sort_by(|a, b| a.file.cmp(&b.file));
    Ok(Discovery {
        script,
        skipped,
        is_incomplete,
    })
}

fn no_tables(url: &str, skipped: &[Skipped]) -> Diagnostic {
    let folder = location::shown(url);
    let files = skipped
        .iter()
        .take(5)
        .map(|Skipped { file, reason, .. }| format!("\n  skipped `{file}`: {reason}"))
        .join("");
    Diagnostic::new(format!("there are no node or edge tables in `{folder}`{files}")).hint(
        "nodes need a column `id`, and edges `src` and `dst`, `source` and `target`, or `from` and `to`. \
         Name other columns with `--data-option key=COLUMN` and `ends=FROM,TO`",
    )
}

fn create_external_table(table: &str, format: &str, urls: &[String]) -> String {
    let mut locations = urls.iter().map(|url| quote_text(url)).join(", ");
    if urls.len() > 1 {
        locations = format!("({locations})");
    }
    let table = quote_name(table);
    format!("CREATE EXTERNAL TABLE {table} STORED AS {format} LOCATION {locations}")
}

impl Finder<'_> {
    /// The groups that hold nodes or edges. The files of the others are added to `skipped`.
    async fn recognize(
        &self,
        groups: Vec<Group>,
        skipped: &mut Vec<Skipped>,
    ) -> Result<Vec<(Group, Reading)>> {
        let mut tables = Vec::new();
        let mut triples = Vec::new();
        let (mut names, mut columns) = (Vec::new(), Vec::new());
        for group in groups {
            let options = self.options.of_table(&group.name)?;
            let sniffed = sniff::group(self.ctx, &group, &options).await?;
            if options.is_own(&group.name, "text") {
                options.text.iter().try_for_each(|name| {
                    columns::require(name, "text", &sniffed.columns).map(drop)
                })?;
            }
            let name = group.name.clone();
            match columns::read(&group, &sniffed.columns, &options)? {
                Some(reading) => tables.push((group, reading)),
                None if sniffed.looks_like_triples => {
                    triples.push(group);
                    continue;
                }
                None => skipped.extend(sniff::skip(&group, &sniffed)),
            }
            names.push(name);
            columns.extend(sniffed.columns);
        }
        let named = self.options.text.iter().map(|name| (name, "text"));
        for (name, option) in named.chain(self.options.roles.columns()) {
            columns::require(name, option, &columns)?;
        }
        let kinds = tables
            .iter()
            .map(|(group, reading)| (group, reading.kind.is_edges()));
        files::refuse_twins(kinds)?;
        if !triples.is_empty() {
            let group = Group::triples(triples);
            names.push(group.name.clone());
            tables.push((group, columns::triples()));
        }
        self.options
            .check_tables(&names.iter().map(String::as_str).collect_vec())?;
        Ok(tables)
    }

    /// A table whose name in the session is free, and can be written without quotes if `wanted` can.
    fn new_table(&mut self, wanted: &str) -> TableScript {
        let alias = name::fresh(wanted, |name| {
            self.aliases
                .iter()
                .any(|alias| alias.to_lowercase() == name.to_lowercase())
        });
        self.aliases.push(alias.clone());
        let is_taken = |name: &str| {
            self.ctx
                .table_exist(TableReference::bare(name))
                .unwrap_or(false)
        };
        let table = if is_taken(&alias.to_lowercase()) {
            format!("{}_{alias}", self.graph)
        } else {
            alias.clone()
        };
        TableScript {
            table: name::fresh(&table.to_lowercase(), is_taken),
            alias,
            ..TableScript::default()
        }
    }

    /// `tables` are all the vertex tables, or all the edge tables.
    async fn register_all(&mut self, tables: Vec<(Group, Reading)>) -> Result<Vec<Found>> {
        let is_only = tables.len() == 1;
        let mut registered = Vec::new();
        for (group, reading) in tables {
            let mut script = self.new_table(&group.name);
            let statement = self.register(&script.table, &group, &reading).await?;
            script.statements.push(statement);
            let table = TableReference::bare(script.table.as_str());
            let schema = self.ctx.table_provider(table).await?.schema();
            reading.describe(&mut script, &group, &schema, is_only);
            registered.push(Found {
                reading,
                name: group.name,
                script,
            });
        }
        Ok(registered)
    }

    /// The options of a table, with what has been found out about it.
    fn options_of(&self, group: &Group, reading: &Reading) -> Result<ExportOptions> {
        let mut options = self.options.of_table(&group.name)?;
        // A column with a role, such as `:ID`, says itself that it is a key.
        let keys = reading
            .key_columns()
            .filter(|column| export::role(column).is_none());
        let keys = keys.chain(&options.keys).unique().join(",");
        options.set("keys", &keys)?;
        if let Some(header) = &group.header {
            options.set("header", &header.url)?;
        }
        if group.format == Format::Triples {
            options.set("triples", "true")?;
        }
        Ok(options)
    }

    /// Returns the statement that does the same.
    async fn register(&self, table: &str, group: &Group, reading: &Reading) -> Result<String> {
        let (options, urls) = (self.options_of(group, reading)?, group.urls());
        let rows = match group.format {
            Format::Parquet => {
                let found = lake::read_parquet(self.ctx, &group.files, &urls, &options).await?;
                let has_other_files = group.folder.is_some() && group.has_hidden_files;
                if found.is_plain && !has_other_files {
                    self.ctx
                        .sql(&create_external_table(table, "PARQUET", &urls))
                        .await?;
                    return Ok(create_external_table(table, "PARQUET", &group.shown_urls()));
                }
                found.rows
            }
            Format::Delta => lake::read_delta(self.ctx, &urls[0]).await?,
            Format::Delimited | Format::Json | Format::Triples => {
                export::read(self.ctx, &group.files, &options).await?
            }
        };
        self.ctx.register_table(TableReference::bare(table), rows)?;

        let mut statement = create_external_table(table, export::FORMAT, &group.shown_urls());
        let given = options
            .given
            .iter()
            .filter(|(option, value)| option != "keys" || !value.is_empty())
            .map(|(option, value)| {
                [quote_text(option), quote_text(&location::shown(value))].join(" ")
            })
            .join(", ");
        if !given.is_empty() {
            statement += &format!(" OPTIONS ({given})");
        }
        Ok(statement)
    }

    async fn add_view(&self, script: &mut TableScript, query: &str) -> Result<()> {
        let statement = format!("CREATE VIEW {} AS\n  {query}", quote_name(&script.table));
        self.ctx.sql(&statement).await?;
        script.statements.push(statement);
        Ok(())
    }

    /// Where there are only edges, their ends are the nodes.
    async fn implied_nodes(&mut self, edges: &[Found]) -> Result<Found> {
        let mut script = self.new_table(IMPLIED_LABEL);
        let mut end_columns = Vec::new();
        for found in edges {
            script
                .statements
                .extend_from_slice(&found.script.statements);
            let Kind::Edges { ends: columns, .. } = &found.reading.kind else {
                continue;
            };
            for column in columns {
                let data_type = ends::type_of(self.ctx, &found.script.table, column).await?;
                end_columns.push((
                    quote_name(&found.script.table),
                    quote_name(column),
                    data_type,
                ));
            }
        }
        let are_integers = end_columns
            .iter()
            .all(|(.., data_type)| data_type.is_integer());
        let select = |(table, column, data_type): &(String, String, _)| {
            let id = ends::as_key(column, data_type, are_integers);
            format!("SELECT {id} AS id FROM {table} WHERE {column} IS NOT NULL")
        };
        let query = end_columns.iter().map(select).join("\n  UNION ");
        self.add_view(&mut script, &query).await?;
        script.key = vec!["id".into()];
        script.labels = vec![IMPLIED_LABEL.into()];
        Ok(Found {
            reading: Reading {
                kind: Kind::Nodes { id: "id".into() },
                label: None,
                given_label: None,
            },
            name: IMPLIED_LABEL.into(),
            script,
        })
    }
}
