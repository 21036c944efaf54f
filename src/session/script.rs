//! Runs the statements of a script.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use datafusion::error::DataFusionError;
use datafusion::logical_expr::LogicalPlanBuilder;
use datafusion::prelude::{DataFrame, SessionContext};
use itertools::Itertools;

use super::results::{self, Outcome};
use super::sql::SqlStatement;
use super::{Catalog, external, install, show};
use crate::common::diagnostic::{Diagnostic, Result, Source, Span};
use crate::common::stack;
use crate::graph::GraphDefinition;
use crate::plan;
use crate::syntax::{self, Statement, YieldsTo};

pub(crate) struct Script {
    source: Arc<Source>,
    /// Where relative locations start.
    folder: Option<PathBuf>,
    statements: Vec<(Statement, Span)>,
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
        let catalog = install(ctx)?;
        let mut last = Outcome::Done;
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
            if !creates_table_or_view(sql) {
                let error = Diagnostic::new(
                    "the `graph.sql` of a data folder may only define external tables, views and the graph",
                );
                return error
                    .at(&self.source, *span)
                    .hint("run it as a script instead")
                    .err();
            }
            self.sql(sql, *span).run(ctx, catalog).await?;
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
            Statement::CreateRule {
                rule,
                yields_to: YieldsTo::Namesake,
                ..
            } if catalog.has_rule(rule.name()) => Ok(()),
            Statement::CreateRule {
                rule,
                yields_to: YieldsTo::Equal,
                ..
            } if catalog.rule(rule.name()).is_ok_and(|known| known == *rule) => Ok(()),
            Statement::CreateRule { rule, replace, .. } => catalog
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

    /// Runs the statement at this position.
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
                let folder = self.folder.as_deref();
                let load =
                    external::load_graph(ctx, catalog, &name.text, folder, &location.text, options);
                let graph = Box::pin(load).await.map_err(self.at(location.span))?;
                catalog
                    .add_graph(graph, *replace)
                    .map_err(self.at(name.span))?;
            }
            Statement::Show(object) => {
                let rows = show::show(catalog, *object)?;
                return Ok(Outcome::Query(results::known(ctx, rows)?));
            }
            Statement::Sql(sql) => return self.sql(sql, *span).run(ctx, catalog).await,
            Statement::CreateRule { .. } | Statement::Drop { .. } => {
                self.define(catalog, statement)?
            }
        }
        Ok(Outcome::Done)
    }

    fn sql<'a>(&'a self, text: &'a str, span: Span) -> SqlStatement<'a> {
        SqlStatement {
            text,
            span,
            source: &self.source,
            folder: self.folder.as_deref(),
        }
    }
}

fn creates_table_or_view(sql: &str) -> bool {
    let words = sql
        .split_whitespace()
        .take(5)
        .map(str::to_uppercase)
        .collect_vec();
    words[0] == "CREATE"
        && words
            .iter()
            .any(|word| word == "EXTERNAL" || word == "VIEW")
}
