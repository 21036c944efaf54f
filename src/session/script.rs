//! Runs the statements of a script.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, StringArray};
use datafusion::arrow::compute::concat_batches;
use datafusion::error::DataFusionError;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use datafusion::prelude::{DataFrame, SessionContext};
use datafusion::sql::parser::Statement as SqlStatement;
use datafusion::sql::sqlparser::parser::ParserError;
use itertools::Itertools;

use super::{Catalog, external, install, results};
use crate::common::diagnostic::{Diagnostic, Result, Source, Span};
use crate::common::name;
use crate::common::stack;
use crate::graph::{Graph, GraphDefinition};
use crate::io;
use crate::io::StagedFile;
use crate::plan;
use crate::rule::Element;
use crate::syntax::{self, Object, Statement};

pub(crate) struct Script {
    source: Arc<Source>,
    /// Where relative locations start.
    folder: Option<PathBuf>,
    statements: Vec<(Statement, Span)>,
}

pub(crate) enum Outcome {
    Done,
    /// Rows were written, and this says how many.
    Wrote(DataFrame),
    /// A query that has not run yet.
    Query(DataFrame),
}

impl Script {
    pub fn parse(source: Arc<Source>, folder: Option<&Path>) -> Result<Self> {
        Ok(Self {
            statements: syntax::parse_script(&source)?,
            source,
            folder: folder.map(Path::to_path_buf),
        })
    }

    pub fn len(&self) -> usize {
        self.statements.len()
    }

    /// The rows of the last statement.
    pub async fn run(&self, ctx: &SessionContext) -> Result<DataFrame> {
        let (catalog, mut last) = (install(ctx)?, Outcome::Done);
        for at in 0..self.len() {
            last = stack::deep(self.step(ctx, &catalog, at)).await?;
        }
        match last {
            Outcome::Done => Ok(DataFrame::new(
                ctx.state(),
                LogicalPlanBuilder::empty(false).build()?,
            )),
            Outcome::Wrote(rows) | Outcome::Query(rows) => Ok(rows),
        }
    }

    pub fn text(&self) -> &str {
        &self.source.text
    }

    /// The graph that the script spells out, if there is just one.
    pub fn sole_graph(&self) -> Option<&GraphDefinition> {
        let graphs = self
            .statements
            .iter()
            .filter_map(|(statement, _)| match statement {
                Statement::CreateGraph { definition, .. } => Some(definition.as_ref()),
                _ => None,
            });
        graphs.exactly_one().ok()
    }

    /// Runs only the statements that create external tables and views: a script that came with data writes nothing.
    pub async fn create_tables(&self, ctx: &SessionContext, catalog: &Catalog) -> Result<()> {
        for (statement, span) in &self.statements {
            let Statement::Sql(sql) = statement else {
                continue;
            };
            let words = sql
                .split_whitespace()
                .take(5)
                .map(str::to_uppercase)
                .collect_vec();
            if words[0] != "CREATE"
                || !words
                    .iter()
                    .any(|word| word == "EXTERNAL" || word == "VIEW")
            {
                let error = Diagnostic::new(
                    "the `graph.sql` of a data folder may only define external tables, views and the graph",
                );
                return error
                    .at(&self.source, *span)
                    .hint("run it as a script instead")
                    .err();
            }
            Box::pin(self.sql(ctx, catalog, sql, *span))
                .await
                .map_err(|error| self.locate(ctx, error, *span))?;
        }
        Ok(())
    }

    /// Runs only the statements that create and drop rules.
    pub fn define_rules(&self, catalog: &Catalog) -> Result<()> {
        self.statements
            .iter()
            .filter(|(statement, _)| statement.is_about_rules())
            .try_for_each(|(statement, _)| self.define(catalog, statement))
    }

    /// The text of the statements that [`Self::define_rules`] leaves out, each with its semicolon.
    pub fn other_statements(&self) -> impl Iterator<Item = String> {
        self.statements
            .iter()
            .filter(|(statement, _)| !statement.is_about_rules())
            .map(|(_, span)| {
                let text = self.source.text[span.start..span.end].trim_end();
                let ends_in_comment = text.lines().last().is_some_and(|line| line.contains("--"));
                format!("{text}{};\n", if ends_in_comment { "\n" } else { "" })
            })
    }

    fn define(&self, catalog: &Catalog, statement: &Statement) -> Result<()> {
        match statement {
            Statement::CreateRule { rule, replace } => catalog
                .add_rule(rule, *replace)
                .map_err(self.at(rule.name.span)),
            Statement::Drop {
                object,
                name,
                if_exists: true,
            } if catalog.lacks(*object, &name.text) => Ok(()),
            Statement::Drop { object, name, .. } => catalog
                .remove(*object, &name.text)
                .map_err(self.at(name.span)),
            _ => Ok(()),
        }
    }

    fn at(&self, span: Span) -> impl Fn(DataFusionError) -> DataFusionError {
        move |error| Diagnostic::of(&error).at(&self.source, span).into()
    }

    pub async fn step(
        &self,
        ctx: &SessionContext,
        catalog: &Catalog,
        at: usize,
    ) -> Result<Outcome> {
        let (statement, span) = &self.statements[at];
        match statement {
            Statement::CreateGraph {
                definition,
                replace,
            } => {
                let graph = plan::resolve_graph(ctx, definition)
                    .await
                    .map_err(self.at(definition.name.span))?;
                catalog
                    .add_graph(graph, *replace)
                    .map_err(self.at(definition.name.span))?;
            }
            Statement::LoadGraph {
                name,
                location,
                options,
                replace,
            } => {
                let graph = Box::pin(external::load_graph(
                    ctx,
                    catalog,
                    &name.text,
                    (self.folder.as_deref(), &location.text),
                    options,
                ))
                .await;
                catalog
                    .add_graph(graph.map_err(self.at(location.span))?, *replace)
                    .map_err(self.at(name.span))?;
            }
            Statement::Show(object) => {
                return Ok(Outcome::Query(results::known(
                    ctx,
                    show(catalog, *object)?,
                )?));
            }
            Statement::Sql(sql) => {
                return Box::pin(self.sql(ctx, catalog, sql, *span))
                    .await
                    .map_err(|error| self.locate(ctx, error, *span));
            }
            other => self.define(catalog, other)?,
        }
        Ok(Outcome::Done)
    }

    /// The span of `text` inside the statement, or else the statement's.
    fn find(&self, text: &str, statement: Span) -> Span {
        let haystack = self.source.text[statement.start..statement.end].to_ascii_lowercase();
        let found = haystack
            .find(&text.to_ascii_lowercase())
            .map(|at| statement.start + at);
        found.map_or(statement, |start| Span::new(start, start + text.len()))
    }

    async fn sql(
        &self,
        ctx: &SessionContext,
        catalog: &Catalog,
        sql: &str,
        span: Span,
    ) -> Result<Outcome> {
        let state = ctx.state();
        let mut statement =
            state.sql_to_statement(sql, &state.config_options().sql_parser.dialect)?;
        let (folder, mut input) = (self.folder.as_deref(), None);
        let mut replaced = None;
        match &mut statement {
            SqlStatement::CreateExternalTable(create) => {
                for location in &mut create.locations {
                    let place = self.find(&name::quote_text(location), span);
                    input = Some((location.clone(), place));
                    *location = io::locate_input(ctx, folder, location)
                        .await
                        .map_err(self.at(place))?;
                    catalog.note_input(location);
                }
                if create.file_type.eq_ignore_ascii_case(io::EXPORT) {
                    let place = input.map_or(span, |(_, place)| place);
                    return external::create_export(ctx, folder, create)
                        .await
                        .map(|()| Outcome::Done)
                        .map_err(self.at(place));
                }
            }
            SqlStatement::CopyTo(copy) => {
                let path = folder.unwrap_or(Path::new("")).join(&copy.target);
                // DataFusion would replace a pipe, and give a file that it replaces a new mode.
                let has_format = copy.stored_as.is_some() || path.extension().is_some();
                if has_format && copy.partitioned_by.is_empty() && path.exists() && !path.is_dir() {
                    let file = replaced.insert(StagedFile::new(&path)?).path();
                    copy.target = io::locate(ctx, None, &file.to_string_lossy())?;
                } else {
                    copy.target = io::locate(ctx, folder, &copy.target)?;
                }
            }
            _ => {}
        }
        let plan = state.statement_to_plan(statement).await?;
        let (writes, defines) = (
            matches!(plan, LogicalPlan::Dml(_) | LogicalPlan::Copy(_)),
            matches!(plan, LogicalPlan::Ddl(_)),
        );
        let run = async {
            let rows = ctx.execute_logical_plan(plan.clone()).await?;
            Ok::<_, DataFusionError>(match () {
                () if writes => {
                    let schema = Arc::clone(rows.schema().inner());
                    Outcome::Wrote(results::known(
                        ctx,
                        concat_batches(&schema, &rows.collect().await?)?,
                    )?)
                }
                () if defines || rows.schema().fields().is_empty() => Outcome::Done,
                () => Outcome::Query(rows),
            })
        };
        match (run.await, input) {
            (Ok(outcome), _) => replaced
                .map(StagedFile::finish)
                .transpose()
                .map(|_| outcome),
            (Err(error), Some((location, place)))
                if !error.to_string().contains("already exists") =>
            {
                let error = Diagnostic::of(&error).within(format!("cannot read `{location}`"));
                error
                    .at(&self.source, place)
                    .hint("is it whole, and in the format that the statement names?")
                    .err()
            }
            (Err(error), _) => Err(plan::blame(&state, &[Arc::new(plan)], error).await),
        }
    }

    /// Points an error of DataFusion's into the statement.
    fn locate(
        &self,
        ctx: &SessionContext,
        error: DataFusionError,
        statement: Span,
    ) -> DataFusionError {
        let plain = Diagnostic::of(&error);
        let quoted = |message: &str, quote: char| message.split(quote).nth(1).map(String::from);
        let (located, span) = match error.find_root() {
            _ if Diagnostic::carried_by(&error).is_some() => {
                let span = quoted(plain.message(), '`')
                    .map_or(statement, |name| self.find(&name, statement));
                (plain, span)
            }
            DataFusionError::SQL(cause, _) => {
                let message = match cause.as_ref() {
                    ParserError::ParserError(message) | ParserError::TokenizerError(message) => {
                        message.clone()
                    }
                    other => other.to_string(),
                };
                let (message, place) = syntax::split_location(&message);
                let text = &self.source.text[statement.start..statement.end];
                let at = place.map_or(statement.end, |(line, column)| {
                    statement.start + syntax::offset_of(text, line, column)
                });
                let hint = match text.to_ascii_uppercase().split_whitespace().next() {
                    Some("CREATE") if message.contains("object type") => {
                        "did you mean `CREATE RULE` or `CREATE PROPERTY GRAPH`?"
                    }
                    _ => "the statement cannot be read from here on",
                };
                (
                    Diagnostic::new(
                        message
                            .replacen("Expected: ", "expected ", 1)
                            .replacen("found: ", "found ", 1),
                    )
                    .hint(hint),
                    Span::new(at, at + 1),
                )
            }
            DataFusionError::Plan(message)
                if message.starts_with("table '") && message.ends_with("not found") =>
            {
                let written = quoted(message, '\'')
                    .and_then(|path| path.rsplit('.').next().map(String::from))
                    .unwrap_or_default();
                let defaults = ctx.copied_config().options().catalog.clone();
                let schema = ctx
                    .catalog(&defaults.default_catalog)
                    .and_then(|catalog| catalog.schema(&defaults.default_schema));
                let known = schema
                    .map(|schema| schema.table_names())
                    .unwrap_or_default();
                let error = match name::resolve(&written, known.iter().map(String::as_str)) {
                    Ok(near) => plain.hint(format!("did you mean `{}`?", name::quote_name(near))),
                    Err(miss) => miss.diagnostic(format!("there is no table `{written}`")),
                };
                (error, self.find(&written, statement))
            }
            _ => (plain.hint("in this statement"), statement),
        };
        located.at(&self.source, span).into()
    }
}

fn show(catalog: &Catalog, object: Object) -> Result<RecordBatch> {
    fn text<T>(items: &[Arc<T>], value: impl Fn(&T) -> Option<String>) -> ArrayRef {
        Arc::new(
            items
                .iter()
                .map(|item| value(item))
                .collect::<StringArray>(),
        )
    }
    let (rules, graphs) = (catalog.rules(&[])?, catalog.graphs());
    let tables = |graph: &Graph, element| {
        Some(
            graph
                .tables_of(element)
                .map(|id| &graph[id].alias)
                .join(", "),
        )
    };
    let columns = match object {
        Object::Rule => vec![
            ("rule", text(&rules, |rule| Some(rule.name().into()))),
            ("class", text(&rules, |rule| Some(rule.class().to_string()))),
            (
                "severity",
                text(&rules, |rule| Some(rule.severity.to_string())),
            ),
            ("comment", text(&rules, |rule| rule.comment.clone())),
            ("definition", text(&rules, |rule| Some(rule.to_string()))),
        ],
        Object::Graph => vec![
            ("graph", text(&graphs, |graph| Some(graph.name.clone()))),
            (
                "vertex_tables",
                text(&graphs, |graph| tables(graph, Element::Node)),
            ),
            (
                "edge_tables",
                text(&graphs, |graph| tables(graph, Element::Edge)),
            ),
        ],
    };
    Ok(RecordBatch::try_from_iter(columns)?)
}
