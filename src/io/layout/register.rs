//! Registers the tables that were found, and notes the statements that do the same.

use datafusion::common::TableReference;
use itertools::Itertools;

use super::columns::{Kind, Reading};
use super::files::{Format, Group};
use super::known::View;
use super::{Finder, Found, given, labels};
use crate::common::diagnostic::Result;
use crate::common::name::{self, quote_name, quote_text};
use crate::io::export::{self, ExportOptions, TRIPLE};
use crate::io::{TableScript, lake, location};

fn create_external_table(table: &str, format: &str, urls: &[String]) -> String {
    let mut locations = urls.iter().map(|url| quote_text(url)).join(", ");
    if urls.len() > 1 {
        locations = format!("({locations})");
    }
    let table = quote_name(table);
    format!("CREATE EXTERNAL TABLE {table} STORED AS {format} LOCATION {locations}")
}

impl Finder<'_> {
    /// A table whose name in the session is free, and can be written without quotes if `wanted` can.
    pub(super) fn new_table(&mut self, wanted: &str) -> TableScript {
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

    /// `tables` are vertex tables, or edge tables. The graph has so many `others` of that kind.
    pub(super) async fn register_all(
        &mut self,
        tables: Vec<(Group, Reading)>,
        others: usize,
    ) -> Result<Vec<Found>> {
        let is_only = tables.len() + others == 1;
        let mut registered = Vec::new();
        for (group, reading) in tables {
            let name = reading
                .view
                .as_ref()
                .map_or(&group.name, |view| &view.name)
                .clone();
            let mut script = self.new_table(&name);
            if let Some(view) = &reading.view {
                let stored = self.new_table(&format!("{name}_file")).table;
                script
                    .statements
                    .extend(self.register(&stored, &group, &reading).await?);
                self.add_view(&mut script, &self.query(view, &stored).await?)
                    .await?;
            } else {
                script
                    .statements
                    .extend(self.register(&script.table, &group, &reading).await?);
            }
            let table = TableReference::bare(script.table.as_str());
            let schema = self.ctx.table_provider(table).await?.schema();
            reading.describe(&mut script, &schema);
            let mut found = Found {
                reading,
                name,
                groups: vec![group],
                script,
                connects: None,
            };
            labels::choose(self.ctx, &mut found, &schema, is_only).await?;
            registered.push(found);
        }
        Ok(registered)
    }

    /// Registers a table so that its values can be looked at. `None` if it cannot be read.
    pub(super) async fn register_on_trial(&mut self, group: &Group) -> Option<Found> {
        let (reading, script) = (
            Reading::nodes(""),
            self.new_table(&format!("{}_trial", group.name)),
        );
        self.register(&script.table, group, &reading).await.ok()?;
        let name = group.name.clone();
        Some(Found {
            reading,
            name,
            groups: vec![group.clone()],
            script,
            connects: None,
        })
    }

    /// The SQL of `view` over the table `stored`.
    async fn query(&self, view: &View, stored: &str) -> Result<String> {
        let mut rows = quote_name(stored);
        let condition = view.condition.as_deref().unwrap_or("TRUE");
        let mut columns = view.columns.clone();
        for (column, name) in &view.optional {
            let column = quote_name(column);
            let any =
                format!("SELECT 1 FROM {rows} WHERE {condition} AND {column} IS NOT NULL LIMIT 1");
            if self.ctx.sql(&any).await?.count().await? > 0 {
                columns.push((column, name.clone()));
            }
        }
        if view.condition.is_some() {
            rows += &format!(" WHERE {condition}");
        }
        let columns = columns
            .iter()
            .map(|(sql, name)| format!("{sql} AS {}", quote_name(name)));
        Ok(format!("SELECT {} FROM {rows}", columns.format(", ")))
    }

    /// The options of a table, with what has been found out about it.
    fn options_of(&self, group: &Group, reading: &Reading) -> Result<ExportOptions> {
        let mut options = group.options(self.options)?;
        // A column with a role, such as `:ID`, says itself that it is a key.
        let keys = reading
            .key_columns()
            .filter(|column| export::role(column).is_none() && !column.is_empty());
        let keys = keys.chain(&options.keys).unique().join(",");
        options.set("keys", &keys)?;
        for (option, value) in reading.view.iter().flat_map(|view| &view.options) {
            if !value.is_empty() {
                options.set(option, value)?;
            }
        }
        if let Kind::Edges { ends, .. } = &reading.kind
            && self.has_keys_like_floats
        {
            let texts = options.text.iter().chain(ends).join(",");
            options.set("text", &texts)?;
        }
        if let Some(header) = &group.header {
            options.set("header", &header.url)?;
        }
        if group.format == Format::Triples {
            // A label is a text, even where predicates are numbered.
            let texts = options
                .text
                .iter()
                .map(String::as_str)
                .chain([TRIPLE[1]])
                .join(",");
            options.set("text", &texts)?;
        }
        Ok(options)
    }

    /// Returns the statement that does the same, if the table is made of files.
    async fn register(
        &self,
        table: &str,
        group: &Group,
        reading: &Reading,
    ) -> Result<Option<String>> {
        let Some(rows) = &group.given else {
            return self.register_files(table, group, reading).await.map(Some);
        };
        let is_on_trial = reading.key_columns().all(String::is_empty);
        let may_refer = is_on_trial || group.options(self.options)?.foreign_keys;
        let rows = given::as_if_from_text(self.ctx, rows, reading, may_refer).await?;
        self.ctx.register_table(TableReference::bare(table), rows)?;
        Ok(None)
    }

    async fn register_files(
        &self,
        table: &str,
        group: &Group,
        reading: &Reading,
    ) -> Result<String> {
        let (mut options, urls) = (self.options_of(group, reading)?, group.urls());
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
            _ => export::read(self.ctx, &group.files, &options).await?,
        };
        if options.colons_in_names
            && rows
                .schema()
                .fields()
                .iter()
                .any(|field| field.name().contains(':'))
        {
            options.set("colons_in_names", "true")?;
        }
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

    pub(super) async fn add_view(&self, script: &mut TableScript, query: &str) -> Result<()> {
        let statement = format!("CREATE VIEW {} AS\n  {query}", quote_name(&script.table));
        self.ctx.sql(&statement).await?;
        script.statements.push(statement);
        Ok(())
    }
}
