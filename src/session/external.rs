//! The statements that name files: external tables, and graphs `FROM` a folder.

use std::path::Path;

use datafusion::common::TableReference;
use datafusion::prelude::SessionContext;
use datafusion::sql::parser::CreateExternalTable;
use datafusion::sql::planner::object_name_to_table_reference;
use itertools::Itertools;

use super::{Catalog, Script};
use crate::common::diagnostic::{Diagnostic, Result, Source};
use crate::exec;
use crate::graph::{Graph, Provenance};
use crate::io::{self, ExportOptions, File};
use crate::plan;

fn export_options<'a>(
    ctx: &SessionContext,
    folder: Option<&Path>,
    given: impl Iterator<Item = (&'a str, String)>,
) -> Result<ExportOptions> {
    let mut options = ExportOptions::default();
    for (option, value) in given {
        options.set(
            option,
            &if option.ends_with("header") {
                io::locate(ctx, folder, &value)?
            } else {
                value
            },
        )?;
    }
    Ok(options)
}

/// `STORED AS EXPORT`, whose locations have been resolved.
pub(super) async fn create_export(
    ctx: &SessionContext,
    folder: Option<&Path>,
    create: &CreateExternalTable,
) -> Result<()> {
    if !create.columns.is_empty() {
        return Diagnostic::new("a table `STORED AS EXPORT` finds its own columns")
            .hint("leave the list out, and cast in a view")
            .err();
    }
    let name: TableReference =
        object_name_to_table_reference(create.name.clone(), ctx.enable_ident_normalization())?;
    match ctx.table_exist(name.clone())? {
        true if create.if_not_exists => return Ok(()),
        true if !create.or_replace => {
            return Diagnostic::new(format!("there is already a table `{name}`")).err();
        }
        _ => {}
    }
    let given = create.options.iter().map(|(option, value)| {
        (
            option.as_str(),
            value
                .clone()
                .into_string()
                .unwrap_or_else(|| value.to_string()),
        )
    });
    let (options, mut files) = (export_options(ctx, folder, given)?, Vec::new());
    for url in &create.locations {
        files.extend(
            io::list(ctx, url)
                .await?
                .into_iter()
                .filter(|file| file.url == *url || !file.is_hidden()),
        );
    }
    let table = io::read_export(ctx, &files, &options).await?;
    ctx.deregister_table(name.clone())?;
    ctx.register_table(name, table).map(drop)
}

/// Registers the tables at `location`, and returns the graph that they hold.
pub(crate) async fn load_graph(
    ctx: &SessionContext,
    catalog: &Catalog,
    name: &str,
    (folder, location): (Option<&Path>, &str),
    options: &[(String, String)],
) -> Result<Graph> {
    let options = export_options(
        ctx,
        folder,
        options
            .iter()
            .map(|(option, value)| (option.as_str(), value.clone())),
    )?;
    let url = io::locate_input(ctx, folder, location).await?;
    catalog.note_input(&url);
    let files = io::list(ctx, &url).await?;
    let (script, skipped) = match own_script(ctx, &url, &files).await? {
        Some(script) => {
            script.create_tables(ctx, catalog).await?;
            (script, vec![])
        }
        None => {
            // It shares the tables of `ctx`, and has our operators for the queries that compare keys.
            let own = SessionContext::new_with_state(exec::own_session(&ctx.state())?.into_owned());
            let found = Box::pin(io::discover(&own, name, &url, files, &options)).await?;
            (
                Script::parse(
                    Source::new(
                        format!("<the layout of {}>", io::shown(&url)),
                        found.script.to_string(),
                    ),
                    None,
                )?,
                found.skipped,
            )
        }
    };
    if !skipped.is_empty() {
        const LISTED: usize = 10;
        let more = if skipped.len() > LISTED {
            format!(" and {} more", skipped.len() - LISTED)
        } else {
            String::new()
        };
        log::warn!(
            "skipped `{}`{more}; `graphdep describe` says why",
            skipped
                .iter()
                .take(LISTED)
                .map(|skipped| &skipped.file)
                .join("`, `")
        );
    }
    let Some(definition) = script.sole_graph() else {
        return datafusion::common::internal_err!("the layout defines no graph");
    };
    let provenance = Provenance {
        script: script.text().into(),
        skipped,
    };
    Ok(Graph {
        name: name.into(),
        provenance: Some(provenance.into()),
        ..plan::resolve_graph(ctx, definition).await?
    })
}

/// The `graph.sql` of a folder that graphdep wrote, or of one laid out like it.
async fn own_script(ctx: &SessionContext, url: &str, files: &[File]) -> Result<Option<Script>> {
    let Some(file) = files.iter().find(|file| file.path == [io::SCRIPT]) else {
        return Ok(None);
    };
    let folder = io::local_path(url).unwrap_or(url.into());
    let script = Script::parse(io::read_remote_script(ctx, file).await?, Some(&folder))?;
    Ok(script.sole_graph().is_some().then_some(script))
}
