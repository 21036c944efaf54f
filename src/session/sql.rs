//! Runs a script's statement that is DataFusion's: resolves the files it names, and points its errors into the script.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use datafusion::arrow::compute::concat_batches;
use datafusion::common::TableReference;
use datafusion::common::tree_node::TreeNode;
use datafusion::error::DataFusionError;
use datafusion::logical_expr::{DdlStatement, LogicalPlan};
use datafusion::prelude::SessionContext;
use datafusion::sql::parser::{CopyToStatement, CreateExternalTable, Statement};
use datafusion::sql::sqlparser::parser::ParserError;

use super::results::{self, Outcome};
use super::{Catalog, external};
use crate::common::diagnostic::{Diagnostic, Result, Source, Span};
use crate::common::name;
use crate::io::{self, StagedFile};
use crate::plan;
use crate::syntax;

pub(super) struct SqlStatement<'a> {
    pub text: &'a str,
    /// Where it stands in `source`.
    pub span: Span,
    pub source: &'a Arc<Source>,
    /// Where relative locations start.
    pub folder: Option<&'a Path>,
}

/// The location of an external table, as the script writes it.
struct Input {
    location: String,
    span: Span,
}

impl SqlStatement<'_> {
    pub async fn run(&self, ctx: &SessionContext, catalog: &Catalog) -> Result<Outcome> {
        let outcome = Box::pin(self.plan_and_execute(ctx, catalog)).await;
        outcome.map_err(|error| self.locate(ctx, &error).into())
    }

    async fn plan_and_execute(&self, ctx: &SessionContext, catalog: &Catalog) -> Result<Outcome> {
        let state = ctx.state();
        let dialect = &state.config_options().sql_parser.dialect;
        let mut statement = state.sql_to_statement(self.text, dialect)?;
        let mut input = None;
        let mut staged_target = None;
        match &mut statement {
            Statement::CreateExternalTable(create) => {
                input = self.resolve_inputs(ctx, catalog, create).await?;
                if create.file_type.eq_ignore_ascii_case(io::EXPORT) {
                    let span = input.map_or(self.span, |input| input.span);
                    external::create_export(ctx, self.folder, create)
                        .await
                        .map_err(|error| self.at(span, &error))?;
                    return Ok(Outcome::Done);
                }
            }
            Statement::CopyTo(copy) => staged_target = self.resolve_target(ctx, copy)?,
            _ => {}
        }

        let plan = state.statement_to_plan(statement).await?;
        let removed = table_removed_by(&plan)
            .filter(|name| ctx.table_exist((*name).clone()).is_ok_and(|exists| exists));
        match (execute(ctx, &plan).await, input) {
            (Ok(outcome), _) => {
                if let Some(table) = removed {
                    warn_of_graphs_over(table, catalog)?;
                }
                if let Some(file) = staged_target {
                    file.finish()?;
                }
                Ok(outcome)
            }
            (Err(error), Some(input)) if !error.to_string().contains("already exists") => {
                Diagnostic::of(&error)
                    .within(format!("cannot read `{}`", input.location))
                    .at(self.source, input.span)
                    .hint("is it whole, and in the format that the statement names?")
                    .err()
            }
            (Err(error), _) => Err(plan::blame(&state, &[Arc::new(plan)], error).await),
        }
    }

    /// Replaces each location by its URL. Returns the last one.
    async fn resolve_inputs(
        &self,
        ctx: &SessionContext,
        catalog: &Catalog,
        create: &mut CreateExternalTable,
    ) -> Result<Option<Input>> {
        let mut last = None;
        for location in &mut create.locations {
            let span = self.find(&name::quote_text(location));
            let url = io::locate_input(ctx, self.folder, location)
                .await
                .map_err(|error| self.at(span, &error))?;
            catalog.note_input(&url);
            let location = std::mem::replace(location, url);
            last = Some(Input { location, span });
        }
        Ok(last)
    }

    /// Replaces the target by its URL. A single local file is written through the staged file that this returns:
    /// DataFusion would leave half of it after an error, replace a pipe, and give a file that it replaces a new mode.
    fn resolve_target(
        &self,
        ctx: &SessionContext,
        copy: &mut CopyToStatement,
    ) -> Result<Option<StagedFile>> {
        let path = if copy.target.contains("://") {
            io::local_path(&copy.target)
        } else {
            Some(self.folder.unwrap_or(Path::new("")).join(&copy.target))
        };
        // DataFusion takes a new name without an extension for a folder.
        let is_one_file = |path: &PathBuf| {
            let is_named_as_file =
                path.extension().is_some() || path.exists() && copy.stored_as.is_some();
            is_named_as_file
                && !path.is_dir()
                && !copy.target.ends_with('/')
                && copy.partitioned_by.is_empty()
        };
        let Some(file) = path.filter(is_one_file) else {
            copy.target = io::locate(ctx, self.folder, &copy.target)?;
            return Ok(None);
        };
        let staged = StagedFile::new(&file)?;
        copy.target = io::file_url(&staged.path())?;
        Ok(Some(staged))
    }

    fn at(&self, span: Span, error: &DataFusionError) -> Diagnostic {
        Diagnostic::of(error).at(self.source, span)
    }

    fn written(&self) -> &str {
        &self.source.text[self.span.start..self.span.end]
    }

    /// The span of `text` inside the statement, or else the statement's.
    fn find(&self, text: &str) -> Span {
        let written = self.written().to_ascii_lowercase();
        match written.find(&text.to_ascii_lowercase()) {
            Some(at) => Span::new(self.span.start + at, self.span.start + at + text.len()),
            None => self.span,
        }
    }

    /// Points an error into the statement, as closely as its message allows.
    fn locate(&self, ctx: &SessionContext, error: &DataFusionError) -> Diagnostic {
        let plain = Diagnostic::of(error);
        if Diagnostic::carried_by(error).is_some() {
            let span = first_quoted(plain.message(), '`').map_or(self.span, |name| self.find(name));
            return plain.at(self.source, span);
        }
        match error.find_root() {
            DataFusionError::SQL(cause, _) => self.syntax_error(cause),
            DataFusionError::Plan(message)
                if message.starts_with("table '") && message.ends_with("not found") =>
            {
                let path = first_quoted(message, '\'').unwrap_or_default();
                let table = path.rsplit('.').next().unwrap_or_default();
                missing_table(ctx, table, plain).at(self.source, self.find(table))
            }
            _ => plain.hint("in this statement").at(self.source, self.span),
        }
    }

    fn syntax_error(&self, cause: &ParserError) -> Diagnostic {
        let message = match cause {
            ParserError::ParserError(message) | ParserError::TokenizerError(message) => {
                message.clone()
            }
            other => other.to_string(),
        };
        let (message, place) = syntax::split_location(&message);
        let at = match place {
            Some((line, column)) => {
                self.span.start + syntax::offset_of(self.written(), line, column)
            }
            None => self.span.end,
        };
        let first_word = self.written().split_whitespace().next().unwrap_or_default();
        let hint = if first_word.eq_ignore_ascii_case("CREATE") && message.contains("object type") {
            "did you mean `CREATE RULE` or `CREATE PROPERTY GRAPH`?"
        } else {
            "the statement cannot be read from here on"
        };
        let message = message
            .replacen("Expected: ", "expected ", 1)
            .replacen("found: ", "found ", 1);
        Diagnostic::new(message)
            .hint(hint)
            .at(self.source, Span::new(at, at + 1))
    }
}

/// What writes is run at once. A query is left to whoever reads its rows.
async fn execute(ctx: &SessionContext, plan: &LogicalPlan) -> Result<Outcome> {
    let rows = ctx.execute_logical_plan(plan.clone()).await?;
    match plan {
        LogicalPlan::Dml(_) | LogicalPlan::Copy(_) => {
            let schema = Arc::clone(rows.schema().inner());
            let count = concat_batches(&schema, &rows.collect().await?)?;
            Ok(Outcome::Wrote(results::known(ctx, count)?))
        }
        LogicalPlan::Ddl(_) => Ok(Outcome::Done),
        _ if rows.schema().fields().is_empty() => Ok(Outcome::Done),
        _ => Ok(Outcome::Query(rows)),
    }
}

/// The table or view that `statement` drops or replaces, if there is one of that name.
fn table_removed_by(statement: &LogicalPlan) -> Option<&TableReference> {
    let LogicalPlan::Ddl(statement) = statement else {
        return None;
    };
    match statement {
        DdlStatement::CreateMemoryTable(create) if create.or_replace => Some(&create.name),
        DdlStatement::CreateExternalTable(create) if create.or_replace => Some(&create.name),
        DdlStatement::CreateView(create) if create.or_replace => Some(&create.name),
        DdlStatement::DropTable(drop) => Some(&drop.name),
        DdlStatement::DropView(drop) => Some(&drop.name),
        _ => None,
    }
}

/// A graph, like a view, goes on reading a table that has lost its name.
fn warn_of_graphs_over(name: &TableReference, catalog: &Catalog) -> Result<()> {
    let reads_it = |plan: &LogicalPlan| {
        Ok(match plan {
            LogicalPlan::TableScan(scan) => scan.table_name.resolved_eq(name),
            LogicalPlan::SubqueryAlias(view) => view.alias.resolved_eq(name),
            _ => false,
        })
    };
    for graph in catalog.graphs() {
        for source in graph.sources() {
            if source.exists(reads_it)? {
                let graph = &graph.name;
                log::warn!(
                    "graph `{graph}` still reads the earlier `{name}`. Create the graph again to make it read another"
                );
                break;
            }
        }
    }
    Ok(())
}

fn first_quoted(message: &str, quote: char) -> Option<&str> {
    message.split(quote).nth(1)
}

/// Suggests one of the session's tables. `plain` is DataFusion's error.
fn missing_table(ctx: &SessionContext, table: &str, plain: Diagnostic) -> Diagnostic {
    let defaults = ctx.copied_config().options().catalog.clone();
    let known = ctx
        .catalog(&defaults.default_catalog)
        .and_then(|catalog| catalog.schema(&defaults.default_schema))
        .map(|schema| schema.table_names())
        .unwrap_or_default();
    match name::resolve(table, known.iter().map(String::as_str)) {
        Ok(other_case) => plain.hint(format!("did you mean `{}`?", name::quote_name(other_case))),
        Err(miss) => miss.diagnostic(format!("there is no table `{table}`")),
    }
}
