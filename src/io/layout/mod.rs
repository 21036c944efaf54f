//! Finds the graph in a folder of files: `CREATE PROPERTY GRAPH g FROM '...'`.
//!
//! `files` sorts the files into tables. `recognize` says which hold nodes and which edges, by a `known` layout or the
//! names of their `columns`, and `values` decides where those do not. `ends` finds the nodes that each edge table
//! connects. The result is an ordinary script, which `graphdep describe --sql` prints.

mod columns;
mod ends;
mod files;
mod given;
mod hits;
mod known;
mod labels;
mod neptune;
mod recognize;
mod register;
mod repeats;
mod skipped;
mod sniff;
mod values;

use std::sync::Arc;

use columns::{Kind, Reading};
use datafusion::catalog::TableProvider;
use datafusion::common::TableReference;
use datafusion::prelude::SessionContext;
use files::Group;
use itertools::Itertools;
use recognize::Recognized;

use super::location::{self, File};
use super::{ExportOptions, GraphScript, TableScript, text};
use crate::common::diagnostic::{Diagnostic, Result};
use crate::common::name::quote_name;
use crate::graph::{Gaps, Skipped};

/// The label of nodes that no file lists.
const IMPLIED_LABEL: &str = "Node";

/// The script's tables have been registered; its graph has not.
pub(crate) struct Discovery {
    pub script: GraphScript,
    pub gaps: Gaps,
}

/// A table that has been registered, and what its columns mean.
struct Found {
    reading: Reading,
    /// The name that its files give it.
    name: String,
    /// The tables of files that it is made of. There are several where their rows are merged.
    groups: Vec<Group>,
    script: TableScript,
    /// For edges, the places of the vertex tables that the user has named for their ends.
    connects: Option<[usize; 2]>,
}

/// The tables of a folder, by what they hold.
struct Sorted {
    vertices: Vec<Found>,
    edges: Vec<Found>,
    skipped: Vec<Skipped>,
}

struct Finder<'a> {
    ctx: &'a SessionContext,
    graph: &'a str,
    options: &'a ExportOptions,
    aliases: Vec<String>,
    /// Some node has a text such as `1.0` for its key, so an end that is written so is no integer.
    has_keys_like_floats: bool,
}

pub(crate) async fn discover(
    ctx: &SessionContext,
    graph: &str,
    url: &str,
    mut files: Vec<File>,
    options: &ExportOptions,
) -> Result<Discovery> {
    let mut options = options.clone();
    options.colons_in_names |= !options
        .given
        .iter()
        .any(|(option, _)| option == "colons_in_names");
    let options = &options;
    let schema = match files
        .iter()
        .position(|file| file.path == [known::SCHEMA_FILE])
    {
        Some(at) => Some(text::read_remote_script(ctx, &files[at]).await?),
        None => None,
    };
    let schema = schema.as_ref().map(|source| source.text.as_str());
    if schema.is_some_and(|text| text.contains("NODE TABLE")) {
        files.retain(|file| file.path != [known::SCHEMA_FILE]);
    }
    let (groups, other_files) = files::group(url, files, options)?;
    let mut recognized = recognize::recognize(ctx, groups, schema, options).await?;
    recognized.skipped.extend(other_files);
    let mut finder = Finder::new(ctx, graph, options);
    let tables = finder.sort(recognized).await?;
    if tables.vertices.is_empty() && tables.edges.is_empty() {
        return no_tables(url, &tables.skipped).err();
    }
    connect(finder, tables).await
}

/// The same for named `tables` in the place of files. Each must turn out to hold nodes or edges.
pub(crate) async fn discover_in_tables(
    ctx: &SessionContext,
    graph: &str,
    tables: Vec<(String, Arc<dyn TableProvider>)>,
    options: &ExportOptions,
) -> Result<Discovery> {
    let recognized = recognize::recognize(ctx, given::groups(tables), None, options).await?;
    let mut finder = Finder::new(ctx, graph, options);
    let tables = finder.sort(recognized).await?;
    given::refuse_skipped(&tables.skipped)?;
    connect(finder, tables).await
}

/// Finds the ends of each edge table, and so the graph.
async fn connect(mut finder: Finder<'_>, tables: Sorted) -> Result<Discovery> {
    let Finder {
        ctx,
        graph,
        options,
        ..
    } = finder;
    let Sorted {
        vertices,
        mut edges,
        skipped,
    } = tables;
    let mut vertices = finder.merge_neptune_nodes(vertices).await?;

    let mut by_foreign_keys = Vec::new();
    for table in &vertices {
        if options.of_table(&table.name)?.foreign_keys {
            by_foreign_keys.extend(finder.foreign_keys(table, &vertices).await?);
        }
    }
    let mut gaps = Gaps {
        skipped,
        is_incomplete: vertices.is_empty() || edges.is_empty() && by_foreign_keys.is_empty(),
        shared_ids: finder.shared_ids(&vertices).await?,
        may_repeat: vec![],
    };
    gaps.shared_ids.extend(finder.shared_ids(&edges).await?);
    if vertices.is_empty() {
        vertices.push(finder.implied_nodes(&edges).await?);
    }

    let mut script = GraphScript {
        name: graph.into(),
        tables: vertices.iter().map(|found| found.script.clone()).collect(),
    };
    for table in &mut edges {
        table.connects = ends::said_tables(table, &vertices, options)?;
    }
    let hits = hits::count(ctx, &edges, &vertices).await?;
    for found in edges {
        let said = options.of_table(&found.name)?.keeps_repeated_edges;
        let keeps_repeats = said.or(found.reading.is_graphml.then_some(true));
        for mut table in ends::connect(&mut finder, found, &vertices, &hits).await? {
            match keeps_repeats {
                _ if !table.key.is_empty() => {}
                Some(true) => finder.number_repeats(&mut table).await?,
                Some(false) => {}
                None => gaps.may_repeat.push(table.alias.clone()),
            }
            script.tables.push(table);
        }
    }
    script.tables.extend(by_foreign_keys);
    Ok(Discovery { script, gaps })
}

fn no_tables(url: &str, skipped: &[Skipped]) -> Diagnostic {
    let folder = location::shown(url);
    let files = skipped
        .iter()
        .take(5)
        .map(
            |Skipped {
                 file,
                 reason,
                 remedy,
             }| {
                let remedy = remedy
                    .as_ref()
                    .map_or(String::new(), |remedy| format!("; {remedy}"));
                format!("\n  skipped `{file}`: {reason}{remedy}")
            },
        )
        .join("");
    Diagnostic::new(format!("there are no node or edge tables in `{folder}`{files}")).hint(
        "nodes need a column `id`, and edges `src` and `dst`, `source` and `target`, or `from` and `to`",
    )
}

impl<'a> Finder<'a> {
    fn new(ctx: &'a SessionContext, graph: &'a str, options: &'a ExportOptions) -> Self {
        Self {
            ctx,
            graph,
            options,
            aliases: vec![],
            has_keys_like_floats: false,
        }
    }

    /// Registers the tables, and decides on the doubtful ones.
    async fn sort(&mut self, recognized: Recognized) -> Result<Sorted> {
        let Recognized {
            tables,
            doubtful,
            mut skipped,
        } = recognized;
        // Vertex tables come first, so they get the better name where two tables want one.
        let (edge_tables, vertex_tables) = tables
            .into_iter()
            .partition(|(_, reading)| reading.kind.is_edges());
        let mut vertices = self.register_all(vertex_tables, 0).await?;
        self.has_keys_like_floats = self.any_key_like_a_float(&vertices).await?;
        let mut edges = self.register_all(edge_tables, 0).await?;
        skipped.extend(self.decide(doubtful, &mut vertices, &mut edges).await?);
        skipped.sort_by(|a, b| a.file.cmp(&b.file));
        Ok(Sorted {
            vertices,
            edges,
            skipped,
        })
    }

    /// Adds the `doubtful` tables that their values show to be nodes or edges, and returns the files of the others.
    async fn decide(
        &mut self,
        doubtful: Vec<(Group, Vec<Skipped>)>,
        vertices: &mut Vec<Found>,
        edges: &mut Vec<Found>,
    ) -> Result<Vec<Skipped>> {
        if doubtful.is_empty() || vertices.is_empty() && edges.is_empty() {
            return Ok(doubtful.into_iter().flat_map(|(_, files)| files).collect());
        }
        let (mut skipped, mut new_vertices, mut undecided) = (Vec::new(), Vec::new(), Vec::new());
        let loose_ends = self.loose_ends(edges, vertices).await?;
        let mut on_trial = Vec::new();
        for (group, files) in doubtful {
            let Some(mut table) = self.register_on_trial(&group).await else {
                skipped.extend(files);
                continue;
            };
            on_trial.push(table.script.table.clone());
            match self
                .as_nodes(&mut table, &loose_ends, !vertices.is_empty())
                .await?
            {
                Some(reading) => new_vertices.push((group, reading)),
                None => undecided.push((group, table, files)),
            }
        }
        vertices.extend(self.register_all(new_vertices, vertices.len()).await?);

        let mut new_edges = Vec::new();
        for (group, table, files) in undecided {
            match self.as_edges(&table, vertices, !edges.is_empty()).await? {
                Some(reading) => new_edges.push((group, reading)),
                None => skipped.extend(files),
            }
        }
        edges.extend(self.register_all(new_edges, edges.len()).await?);
        for table in on_trial {
            self.ctx.deregister_table(TableReference::bare(table))?;
        }
        Ok(skipped)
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
            reading: Reading::nodes("id"),
            name: IMPLIED_LABEL.into(),
            groups: vec![],
            script,
            connects: None,
        })
    }
}
