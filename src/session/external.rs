//! The statements that name files: external tables, and graphs `FROM` a folder.

use std::path::Path;
use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::common::TableReference;
use datafusion::prelude::SessionContext;
use datafusion::sql::parser::CreateExternalTable;
use datafusion::sql::planner::object_name_to_table_reference;
use itertools::Itertools;

use super::{Catalog, Script};
use crate::common::diagnostic::{Diagnostic, Result, Source};
use crate::exec;
use crate::graph::{Gaps, Graph, Provenance, Skipped};
use crate::io::{self, ExportOptions, File};
use crate::plan;

fn export_options(
    ctx: &SessionContext,
    folder: Option<&Path>,
    given: &[(String, String)],
) -> Result<ExportOptions> {
    let mut options = ExportOptions::default();
    for (option, value) in given {
        let names_a_file = option
            .rsplit('.')
            .next()
            .is_some_and(|last| last.eq_ignore_ascii_case("header"));
        if names_a_file {
            options.set(option, &io::locate(ctx, folder, value)?)?;
        } else {
            options.set(option, value)?;
        }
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
    if ctx.table_exist(name.clone())? {
        if create.if_not_exists {
            return Ok(());
        }
        if !create.or_replace {
            return Diagnostic::new(format!("there is already a table `{name}`")).err();
        }
    }
    let given = create.options.iter().map(|(option, value)| {
        let text = value.clone().into_string();
        (option.clone(), text.unwrap_or_else(|| value.to_string()))
    });
    let options = export_options(ctx, folder, &given.collect_vec())?;
    options.check_for_lone_table()?;
    let table = Box::pin(io::read_table(ctx, &create.locations, &options)).await?;
    ctx.deregister_table(name.clone())?;
    ctx.register_table(name, table).map(drop)
}

/// Registers the tables at `location`, and returns the graph that they hold.
pub(crate) async fn load_graph(
    ctx: &SessionContext,
    catalog: &Catalog,
    name: &str,
    folder: Option<&Path>,
    location: &str,
    options: &[(String, String)],
) -> Result<Graph> {
    let options = export_options(ctx, folder, options)?;
    let url = io::locate_input(ctx, folder, location).await?;
    catalog.note_input(&url);
    let files = io::list(ctx, &url).await?;
    let (script, gaps) = match script_in_folder(ctx, &url, &files).await? {
        Some(script) => {
            script.create_tables(ctx, catalog).await?;
            (script, Gaps::default())
        }
        None => {
            let finding = with_operators(ctx)?;
            let found = Box::pin(io::discover(&finding, name, &url, files, &options)).await?;
            let title = format!("<the layout of {}>", io::shown(&url));
            let source = Source::new(title, found.script.to_string());
            (Script::parse(source, None)?, found.gaps)
        }
    };
    graph_of_layout(ctx, name, &script, gaps).await
}

/// Registers the `tables`, and returns the graph that they would hold if they were the files of a folder.
pub(crate) async fn graph_of_tables(
    ctx: &SessionContext,
    name: &str,
    tables: Vec<(String, Arc<dyn TableProvider>)>,
    options: &[(String, String)],
) -> Result<Graph> {
    let options = export_options(ctx, None, options)?;
    let finding = with_operators(ctx)?;
    let found = Box::pin(io::discover_in_tables(&finding, name, tables, &options)).await?;
    let source = Source::new("<the layout of the tables>", found.script.to_string());
    graph_of_layout(ctx, name, &Script::parse(source, None)?, found.gaps).await
}

/// It shares the tables of `ctx`, and has our operators for the queries that compare keys.
fn with_operators(ctx: &SessionContext) -> Result<SessionContext> {
    let state = exec::own_session(&ctx.state())?.into_owned();
    Ok(SessionContext::new_with_state(state))
}

/// The graph of a `script` whose tables have been registered.
async fn graph_of_layout(
    ctx: &SessionContext,
    name: &str,
    script: &Script,
    gaps: Gaps,
) -> Result<Graph> {
    warn_of(&gaps.skipped);
    let Some(definition) = script.sole_graph() else {
        return datafusion::common::internal_err!("the layout defines no graph");
    };
    let provenance = Provenance {
        script: script.text().into(),
        gaps,
    };
    Ok(Graph {
        name: name.into(),
        provenance: Some(provenance.into()),
        ..plan::resolve_graph(ctx, definition).await?
    })
}

fn warn_of(skipped: &[Skipped]) {
    const LISTED: usize = 10;
    if skipped.is_empty() {
        return;
    }
    let files = skipped.iter().map(|skipped| &skipped.file);
    let listed = files.take(LISTED).join("`, `");
    let more = match skipped.len().saturating_sub(LISTED) {
        0 => String::new(),
        more => format!(" and {more} more"),
    };
    log::warn!("skipped `{listed}`{more}; `graphdep describe` says why");
}

/// The `graph.sql` of a folder that graphdep wrote, or of one laid out like it.
async fn script_in_folder(
    ctx: &SessionContext,
    url: &str,
    files: &[File],
) -> Result<Option<Script>> {
    let Some(file) = files.iter().find(|file| file.path == [io::SCRIPT]) else {
        return Ok(None);
    };
    let folder = io::local_path(url).unwrap_or(url.into());
    let script = Script::parse(io::read_remote_script(ctx, file).await?, Some(&folder))?;
    Ok(script.sole_graph().is_some().then_some(script))
}
