//! Plugs graphs, rules, functions and statements into a `SessionContext`.

mod catalog;
mod external;
mod functions;
mod reasoning;
mod results;
mod rows;
mod script;
mod show;
mod sql;

use std::path::Path;
use std::sync::Arc;

use async_trait::async_trait;
pub(crate) use catalog::Catalog;
use datafusion::prelude::{DataFrame, SessionContext};
#[cfg(feature = "cli")]
pub(crate) use external::load_graph;
pub(crate) use results::Outcome;
pub(crate) use script::Script;

use crate::check::{self, CheckOptions, Report};
use crate::common::diagnostic::{Result, Source};
use crate::common::settings::Settings;
use crate::distance;
use crate::exec;
use crate::graph::GraphDefinition;
use crate::io;
use crate::plan::{self, Request, Rows};
use crate::repair::{self, ChaseOptions, Chased};
use crate::rule::Rule;

mod sealed {
    pub trait Sealed {}
    impl Sealed for datafusion::prelude::SessionContext {}
}

/// Graphs and rules for a [`SessionContext`]. Every method installs the plug-in if that has not been done.
#[async_trait]
pub trait GraphDepExt: sealed::Sealed {
    /// Adds the distances, the table functions and the `graphdep.*` settings.
    ///
    /// The session keeps its tables and settings, and any function of its own that has the name of one of ours.
    fn install_graphdep(&self) -> Result<()>;

    /// Runs statements in order, the plug-in's and DataFusion's, and returns the rows of the last.
    async fn graphdep_sql(&self, sql: &str) -> Result<DataFrame>;

    /// The same for a file. A relative location in it starts at the file's folder.
    async fn graphdep_script(&self, path: impl AsRef<Path> + Send) -> Result<DataFrame>;

    /// Creates a graph, in place of any other of that name.
    async fn register_graph(&self, definition: GraphDefinition) -> Result<()>;

    /// The violations of a rule. The rule is run when the frame is.
    async fn violations(&self, graph: &str, rule: &str) -> Result<DataFrame>;

    /// The matches of a rule, whether they violate it or not.
    async fn matches(&self, graph: &str, rule: &str) -> Result<DataFrame>;

    /// Checks the graph's structure, and then the rules.
    async fn check_graph(&self, graph: &str, options: CheckOptions) -> Result<Report>;

    /// Enforces the rules on a copy of the graph: merges nodes, fills values and creates what is missing.
    async fn chase(&self, graph: &str, options: ChaseOptions) -> Result<Chased>;

    /// The session's rules, in the order in which they were created.
    fn rules(&self) -> Result<Vec<Rule>>;
}

#[async_trait]
impl GraphDepExt for SessionContext {
    fn install_graphdep(&self) -> Result<()> {
        install(self).map(drop)
    }

    async fn graphdep_sql(&self, sql: &str) -> Result<DataFrame> {
        let script = Script::parse(Source::new("<sql>", sql), None)?;
        script.run(self).await
    }

    async fn graphdep_script(&self, path: impl AsRef<Path> + Send) -> Result<DataFrame> {
        let path = path.as_ref();
        let script = Script::parse(io::read_script(path)?, path.parent())?;
        script.run(self).await
    }

    async fn register_graph(&self, definition: GraphDefinition) -> Result<()> {
        install(self)?.add_graph(plan::resolve_graph(self, &definition).await?, true)
    }

    async fn violations(&self, graph: &str, rule: &str) -> Result<DataFrame> {
        rows(self, graph, rule, Rows::Violations).await
    }

    async fn matches(&self, graph: &str, rule: &str) -> Result<DataFrame> {
        rows(self, graph, rule, Rows::Matches).await
    }

    async fn check_graph(&self, graph: &str, options: CheckOptions) -> Result<Report> {
        let catalog = install(self)?;
        let graph = catalog.graph(graph)?;
        let rules = catalog.rules(&options.rules)?;
        check::check(&self.state(), &graph, &rules, &options, &|_, _, _| {}).await
    }

    async fn chase(&self, graph: &str, options: ChaseOptions) -> Result<Chased> {
        let catalog = install(self)?;
        let graph = catalog.graph(graph)?;
        let rules = catalog.rules(&options.rules)?;
        repair::chase(&self.state(), &graph, &rules, options, &|_| {}).await
    }

    fn rules(&self) -> Result<Vec<Rule>> {
        let rules = install(self)?.rules(&[])?;
        Ok(rules.into_iter().map(Arc::unwrap_or_clone).collect())
    }
}

/// The rules that a script leaves. Its other statements are not run.
pub fn parse_rules(script: &str) -> Result<Vec<Rule>> {
    let catalog = Catalog::default();
    Script::parse(Source::new("<sql>", script), None)?.define_rules(&catalog)?;
    let rules = catalog.rules(&[])?;
    // Once the catalog is gone, no rule has to be cloned.
    drop(catalog);
    Ok(rules.into_iter().map(Arc::unwrap_or_clone).collect())
}

async fn rows(ctx: &SessionContext, graph: &str, rule: &str, rows: Rows) -> Result<DataFrame> {
    let catalog = install(ctx)?;
    let graph = catalog.graph(graph)?;
    rows::frame(ctx, &graph, Request::Rule(catalog.rule(rule)?, rows)).await
}

/// Adds whatever the session lacks, and returns its catalog.
pub(crate) fn install(ctx: &SessionContext) -> Result<Arc<Catalog>> {
    use datafusion::execution::FunctionRegistry;
    let state = ctx.state_ref();
    let mut state = state.write();
    let installed = state.config().get_extension::<Catalog>();
    if installed.is_none() {
        exec::install(&mut state)?;
    }
    let catalog = installed.unwrap_or_default();
    let extensions = &state.config_options().extensions;
    if extensions.get::<Settings>().is_none() {
        let options = state.config_mut().options_mut();
        options.extensions.insert(Settings::default());
    }
    state.config_mut().set_extension(Arc::clone(&catalog));
    for function in distance::udfs() {
        if !state.scalar_functions().contains_key(function.name()) {
            state.register_udf(function)?;
        }
    }
    for (name, function) in functions::all(&catalog) {
        if !state.table_functions().contains_key(name) {
            state.register_udtf(name, function);
        }
    }
    Ok(catalog)
}
