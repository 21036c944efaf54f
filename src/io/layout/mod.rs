//! Finds the graph in a folder of files: `CREATE PROPERTY GRAPH g FROM '...'`.
//!
//! `files` sorts the files into tables, `columns` says which tables hold nodes and which edges, and `ends` finds the
//! nodes that each edge table connects. The result is an ordinary script, which `graphdep describe --sql` prints.

mod columns;
mod ends;
mod files;

use columns::{Kind, Reading};
use datafusion::common::TableReference;
use datafusion::prelude::SessionContext;
use files::{Format, Group};
use itertools::Itertools;

use super::export::{self, ExportOptions};
use super::location::{self, File};
use super::{GraphScript, TableScript};
use crate::common::diagnostic::{Diagnostic, Result};
use crate::common::name::{self, quote_name, quote_text};
use crate::graph::Skipped;

/// The label of nodes that no file lists.
const IMPLIED_LABEL: &str = "Node";

/// The script's tables have been registered; its graph has not.
pub(crate) struct Discovery {
    pub script: GraphScript,
    pub skipped: Vec<Skipped>,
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
    let (groups, mut skipped) = files::group(url, files)?;
    let (mut read, mut triples) = (Vec::new(), Vec::new());
    for group in groups {
        let sniffed = finder.sniff(&group).await?;
        match columns::read(&group, &sniffed.columns) {
            Some(reading) => read.push((group, reading)),
            None if sniffed.looks_like_triples => triples.push(group),
            None => skipped.extend(group.skip(if sniffed.columns.is_empty() {
                "it is empty"
            } else {
                "it has no column for a node's id, nor two for an edge's ends"
            })),
        }
    }
    files::refuse_twins(
        read.iter()
            .map(|(group, reading)| (group, reading.kind.is_edges())),
    )?;
    if !triples.is_empty() {
        read.push((Group::triples(triples), columns::triples()));
    }
    if read.is_empty() {
        let files = skipped
            .iter()
            .take(5)
            .map(|Skipped { file, reason }| format!("\n  skipped `{file}`: {reason}"))
            .join("");
        let error = Diagnostic::new(format!(
            "there are no node or edge tables in `{}`{files}",
            location::shown(url)
        ));
        return error
            .hint("nodes need a column `id`, and edges `src` and `dst`, `source` and `target`, or `from` and `to`")
            .err();
    }

    let counts = read
        .iter()
        .counts_by(|(_, reading)| reading.kind.is_edges());
    let (mut vertices, mut edges) = (Vec::new(), Vec::new());
    for (group, reading) in read
        .into_iter()
        .sorted_by_key(|(_, reading)| reading.kind.is_edges())
    {
        let is_edges = reading.kind.is_edges();
        let found = finder
            .register(&group, reading, counts[&is_edges] == 1)
            .await?;
        if is_edges {
            edges.push(found)
        } else {
            vertices.push(found)
        }
    }
    if vertices.is_empty() {
        vertices.push(finder.implied_nodes(&edges).await?);
    }
    let mut script = GraphScript {
        name: graph.into(),
        tables: vertices.iter().map(|found| found.script.clone()).collect(),
    };
    for found in edges {
        script
            .tables
            .extend(ends::connect(&mut finder, found, &vertices).await?);
    }
    skipped.sort_by(|a, b| a.file.cmp(&b.file));
    Ok(Discovery { script, skipped })
}

impl Finder<'_> {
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

    async fn sniff(&self, group: &Group) -> Result<export::Sniffed> {
        if group.format == Format::Parquet {
            let options = datafusion::prelude::ParquetReadOptions {
                file_extension: "",
                ..Default::default()
            };
            let frame = self.ctx.read_parquet(&group.files[0].url, options).await;
            let frame = frame.map_err(|error| {
                Diagnostic::of(&error).within(format!("cannot read `{}`", group.files[0].shown()))
            })?;
            let own = frame
                .schema()
                .fields()
                .iter()
                .map(|field| field.name().clone());
            let columns = own
                .chain(
                    group.files[0]
                        .partition_values()
                        .into_iter()
                        .map(|(name, _)| name),
                )
                .unique()
                .collect();
            return Ok(export::Sniffed {
                columns,
                looks_like_triples: false,
            });
        }
        let mut sniffed = export::Sniffed {
            columns: vec![],
            looks_like_triples: false,
        };
        // A writer may leave some parts empty.
        for file in group.header.iter().chain(&group.files) {
            match export::sniff(self.ctx, file, self.options).await {
                Ok(found) if found.columns.is_empty() => {}
                Ok(found) => return Ok(found),
                // Other things than tables go by these extensions.
                Err(_) if ["json", "txt", "dat", ""].contains(&file.name_parts().1.as_str()) => {
                    sniffed.columns.push(String::new())
                }
                Err(error) => return Err(error),
            }
        }
        Ok(sniffed)
    }

    async fn register(&mut self, group: &Group, reading: Reading, is_only: bool) -> Result<Found> {
        let mut script = self.new_table(&group.name);
        let create = |format: &str, urls: &[String]| {
            let list = urls.iter().map(|url| quote_text(url)).join(", ");
            format!(
                "CREATE EXTERNAL TABLE {} STORED AS {format} LOCATION {}",
                quote_name(&script.table),
                if urls.len() > 1 {
                    format!("({list})")
                } else {
                    list
                }
            )
        };
        let urls = group.folder.clone().map_or_else(
            || group.files.iter().map(|file| file.url.clone()).collect(),
            |folder| vec![folder],
        );
        let shown = urls.iter().map(|url| location::shown(url)).collect_vec();
        let statement = if group.format == Format::Parquet {
            let created = self.ctx.sql(&create("PARQUET", &urls)).await;
            created.map_err(|error| {
                Diagnostic::of(&error).within(format!("cannot read `{}`", shown.join("`, `")))
            })?;
            create("PARQUET", &shown)
        } else {
            let mut options = self.options.clone();
            options.set(
                "keys",
                &reading
                    .key_columns()
                    .filter(|column| export::role(column).is_none())
                    .join(","),
            )?;
            group
                .header
                .iter()
                .try_for_each(|header| options.set("header", &header.url))?;
            if group.format == Format::Triples {
                options.set("triples", "true")?;
            }
            self.ctx.register_table(
                TableReference::bare(script.table.as_str()),
                export::read(self.ctx, &group.files, &options).await?,
            )?;
            let given = options.given.iter().filter(|(_, value)| !value.is_empty());
            match given
                .map(|(option, value)| {
                    format!(
                        "{} {}",
                        quote_text(option),
                        quote_text(&location::shown(value))
                    )
                })
                .join(", ")
            {
                none if none.is_empty() => create(export::FORMAT, &shown),
                some => format!("{} OPTIONS ({some})", create(export::FORMAT, &shown)),
            }
        };
        script.statements.push(statement);
        let schema = self
            .ctx
            .table_provider(TableReference::bare(script.table.as_str()))
            .await?
            .schema();
        reading.describe(&mut script, group, &schema, is_only);
        Ok(Found {
            reading,
            name: group.name.clone(),
            script,
        })
    }

    async fn add_view(&self, script: &mut TableScript, query: &str) -> Result<()> {
        let statement = format!("CREATE VIEW {} AS\n  {query}", quote_name(&script.table));
        self.ctx.sql(&statement).await?;
        script.statements.push(statement);
        Ok(())
    }

    /// Where there are only edges, their ends are the nodes.
    async fn implied_nodes(&mut self, edges: &[Found]) -> Result<Found> {
        let (mut script, mut ends) = (self.new_table(IMPLIED_LABEL), Vec::new());
        for found in edges {
            script
                .statements
                .extend(found.script.statements.iter().cloned());
            let Kind::Edges { ends: columns, .. } = &found.reading.kind else {
                continue;
            };
            for column in columns {
                ends.push((
                    ends::is_integer(self.ctx, &found.script.table, column).await?,
                    quote_name(column),
                    quote_name(&found.script.table),
                ));
            }
        }
        let are_integers = ends.iter().all(|(is_integer, ..)| *is_integer);
        let select = |(_, column, table): &(bool, String, String)| {
            let id = if are_integers {
                column.clone()
            } else {
                format!("CAST({column} AS TEXT)")
            };
            format!("SELECT {id} AS id FROM {table} WHERE {column} IS NOT NULL")
        };
        self.add_view(&mut script, &ends.iter().map(select).join("\n  UNION "))
            .await?;
        (script.key, script.labels) = (vec!["id".into()], vec![IMPLIED_LABEL.into()]);
        Ok(Found {
            reading: Reading {
                kind: Kind::Nodes { id: "id".into() },
                label: None,
            },
            name: IMPLIED_LABEL.into(),
            script,
        })
    }
}
