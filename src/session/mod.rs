//! Plugs graphs, rules, functions and statements into a `SessionContext`.

mod catalog;
mod checks;
mod discovery;
mod external;
mod functions;
mod installation;
mod offers;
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
use datafusion::common::ScalarValue;
use datafusion::prelude::{DataFrame, SessionContext};
#[cfg(feature = "cli")]
pub(crate) use external::{graph_of_tables, load_graph};
pub(crate) use installation::{install, use_catalog, with_monitor};
pub(crate) use results::Outcome;
#[cfg(feature = "cli")]
pub(crate) use rows::PlansInPlace;
pub(crate) use script::Script;

#[cfg(feature = "cli")]
pub(crate) use self::functions::function_names;
use crate::check::{self, CheckOptions, Report};
use crate::common::diagnostic::{Result, Source};
use crate::common::monitor::Monitor;
use crate::common::parameters::{Parameter, Parameters};
use crate::discover::{self, DiscoverOptions, Discovery};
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
///
/// The examples use the graph `sample` of `data/graph.sql` and the rules of `sql/rules.sql`.
#[async_trait]
pub trait GraphDepExt: sealed::Sealed {
    /// Adds the distances, the table functions and the `graphdep.*` settings.
    ///
    /// The session keeps its tables and settings, and any function of its own that has the name of one of ours.
    ///
    /// ```
    /// # use datafusion::prelude::*;
    /// # use datafusion_graphdep::*;
    /// # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
    /// # let ctx = SessionContext::new();
    /// ctx.install_graphdep()?;
    /// let close = ctx.sql("SELECT 1 WHERE edit_distance('colour', 'color') = 1").await?;
    /// assert_eq!(close.count().await?, 1);
    /// # Ok(()) }
    /// ```
    fn install_graphdep(&self) -> Result<()>;

    /// Runs statements in order, the plug-in's and DataFusion's, and returns the rows of the last.
    ///
    /// ```
    /// # use datafusion::prelude::*;
    /// # use datafusion_graphdep::*;
    /// # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
    /// # let ctx = SessionContext::new();
    /// let script = "CREATE RULE adult AS MATCH (p:Person) REQUIRE p.age >= 18; SHOW RULES";
    /// assert_eq!(ctx.graphdep_sql(script).await?.count().await?, 1);
    /// # Ok(()) }
    /// ```
    async fn graphdep_sql(&self, sql: &str) -> Result<DataFrame>;

    /// The same for a file. A relative location in it starts at the file's folder.
    ///
    /// ```
    /// # use datafusion::prelude::*;
    /// # use datafusion_graphdep::*;
    /// # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
    /// # let ctx = SessionContext::new();
    /// ctx.graphdep_script("data/graph.sql").await?;
    /// assert!(ctx.table_exist("country")?);
    /// # Ok(()) }
    /// ```
    async fn graphdep_script(&self, path: impl AsRef<Path> + Send) -> Result<DataFrame>;

    /// Creates a graph, in place of any other of that name.
    ///
    /// ```
    /// # use datafusion::prelude::*;
    /// # use datafusion_graphdep::*;
    /// # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
    /// # let ctx = SessionContext::new();
    /// let people = ctx.sql("SELECT * FROM (VALUES (1), (2)) AS t (id)").await?;
    /// let knows = ctx.sql("SELECT 1 AS src, 2 AS dst").await?;
    /// let graph = GraphDefinition::new("g")
    ///     .vertices(Table::dataframe("Person", people).key(["id"]))
    ///     .edges(
    ///         Table::dataframe("knows", knows)
    ///             .source(["src"], "Person")
    ///             .destination(["dst"], "Person"),
    ///     );
    /// ctx.register_graph(graph).await?;
    ///
    /// let pairs = "SELECT * FROM graph_table('g', 'MATCH (a)-[:knows]->(b) COLUMNS (b.id)')";
    /// assert_eq!(ctx.sql(pairs).await?.count().await?, 1);
    /// # Ok(()) }
    /// ```
    async fn register_graph(&self, definition: GraphDefinition) -> Result<()>;

    /// The violations of a rule. The rule is run when the frame is.
    ///
    /// ```
    /// # use datafusion::prelude::*;
    /// # use datafusion_graphdep::*;
    /// # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
    /// # let ctx = SessionContext::new();
    /// # ctx.graphdep_script("data/graph.sql").await?;
    /// # ctx.graphdep_script("sql/rules.sql").await?;
    /// let violations = ctx.violations("sample", "one_capital").await?;
    /// let of_canberra = violations.filter(col("a_name").eq(lit("Canberra")))?;
    /// assert_eq!(of_canberra.count().await?, 1);
    /// # Ok(()) }
    /// ```
    async fn violations(&self, graph: &str, rule: &str) -> Result<DataFrame>;

    /// The matches of a rule, whether they violate it or not.
    ///
    /// ```
    /// # use datafusion::prelude::*;
    /// # use datafusion_graphdep::*;
    /// # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
    /// # let ctx = SessionContext::new();
    /// # ctx.graphdep_script("data/graph.sql").await?;
    /// # ctx.graphdep_script("sql/rules.sql").await?;
    /// // The rule's pattern is a single flight.
    /// let matches = ctx.matches("sample", "lands_after_leaving").await?;
    /// assert_eq!(matches.count().await?, ctx.table("flight").await?.count().await?);
    /// # Ok(()) }
    /// ```
    async fn matches(&self, graph: &str, rule: &str) -> Result<DataFrame>;

    /// Checks the graph's structure, and then the rules.
    ///
    /// ```
    /// # use datafusion::prelude::*;
    /// # use datafusion_graphdep::*;
    /// # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
    /// # let ctx = SessionContext::new();
    /// # ctx.graphdep_script("data/graph.sql").await?;
    /// # ctx.graphdep_script("sql/rules.sql").await?;
    /// let options = CheckOptions::default().rule("one_capital").samples(1);
    /// let report = ctx.check_graph("sample", options).await?;
    /// assert!(!report.ok);
    /// assert_eq!((report.rules[0].status, report.rules[0].violations), (Status::Fail, 2));
    /// # Ok(()) }
    /// ```
    async fn check_graph(&self, graph: &str, options: CheckOptions) -> Result<Report>;

    /// Enforces the rules on a copy of the graph: merges nodes, fills values and creates what is missing.
    ///
    /// ```
    /// # use datafusion::prelude::*;
    /// # use datafusion_graphdep::*;
    /// # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
    /// # let ctx = SessionContext::new();
    /// ctx.graphdep_sql("
    ///     CREATE TABLE person (id INT, email TEXT) AS VALUES (1, 'a@example.org'), (2, 'a@example.org');
    ///     CREATE PROPERTY GRAPH g VERTEX TABLES (person KEY (id) LABEL Person PROPERTIES (email));
    ///     CREATE RULE email_is_key AS MATCH (a:Person), (b:Person) WHERE a.email = b.email REQUIRE a = b;
    /// ").await?;
    /// let chased = ctx.chase("g", ChaseOptions::default()).await?;
    /// assert_eq!(chased.merged, 1);
    ///
    /// ctx.register_graph(chased.definition("repaired")?).await?;
    /// assert!(ctx.check_graph("repaired", CheckOptions::default()).await?.ok);
    /// # Ok(()) }
    /// ```
    async fn chase(&self, graph: &str, options: ChaseOptions) -> Result<Chased>;

    /// Proposes rules that the graph mostly obeys, without those that the session's rules imply. It creates none.
    ///
    /// ```
    /// # use datafusion::prelude::*;
    /// # use datafusion_graphdep::*;
    /// # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
    /// # let ctx = SessionContext::new();
    /// ctx.graphdep_sql("
    ///     CREATE TABLE item AS
    ///     SELECT value AS id, CASE value WHEN 7 THEN -40 ELSE 100 + value END AS price FROM range(100);
    ///     CREATE PROPERTY GRAPH g VERTEX TABLES (item KEY (id));
    /// ").await?;
    /// let found = ctx.discover_rules("g", DiscoverOptions::default()).await?;
    /// let best = &found.rules[0];
    /// assert_eq!((best.name.as_str(), best.exceptions), ("item_price_is_in_range", 1));
    ///
    /// ctx.graphdep_sql(&found.to_string()).await?;
    /// assert_eq!(ctx.violations("g", &best.name).await?.count().await?, 1);
    /// # Ok(()) }
    /// ```
    async fn discover_rules(&self, graph: &str, options: DiscoverOptions) -> Result<Discovery>;

    /// The session's rules, in the order in which they were created.
    ///
    /// ```
    /// # use datafusion::prelude::*;
    /// # use datafusion_graphdep::*;
    /// # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
    /// # let ctx = SessionContext::new();
    /// # ctx.graphdep_script("data/graph.sql").await?;
    /// # ctx.graphdep_script("sql/rules.sql").await?;
    /// let rules = ctx.rules()?;
    /// assert_eq!(rules[1].name(), "one_capital");
    /// # Ok(()) }
    /// ```
    fn rules(&self) -> Result<Vec<Rule>>;

    /// Gives `$name` a value, in the rules and patterns that are planned from now on.
    ///
    /// ```
    /// # use datafusion::prelude::*;
    /// # use datafusion_graphdep::*;
    /// # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
    /// # let ctx = SessionContext::new();
    /// ctx.graphdep_sql("
    ///     CREATE TABLE person (id INT, age INT) AS VALUES (1, 17), (2, 20);
    ///     CREATE PROPERTY GRAPH g VERTEX TABLES (person KEY (id));
    ///     CREATE RULE adult AS MATCH (p) REQUIRE p.age >= $adulthood;
    /// ").await?;
    /// ctx.set_graphdep_parameter("adulthood", 21)?;
    /// assert_eq!(ctx.violations("g", "adult").await?.count().await?, 2);
    /// # Ok(()) }
    /// ```
    fn set_graphdep_parameter(&self, name: &str, value: impl Into<ScalarValue>) -> Result<()>;

    /// A session with the same tables, graphs and rules, and a copy of the settings. Its checks, discoveries and chases
    /// tell `monitor` of their progress. They stop if it is cancelled, and so does the reading of text files.
    ///
    /// ```
    /// # use datafusion::prelude::*;
    /// # use datafusion_graphdep::*;
    /// # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
    /// # let ctx = SessionContext::new();
    /// # ctx.graphdep_script("data/graph.sql").await?;
    /// let monitor = Monitor::with_progress(|progress| eprintln!("{}: {}", progress.done, progress.step));
    /// let watched = ctx.monitored(&monitor)?;
    /// assert!(watched.check_graph("sample", CheckOptions::default()).await.is_ok());
    ///
    /// monitor.cancel();
    /// assert!(watched.check_graph("sample", CheckOptions::default()).await.is_err());
    /// assert!(ctx.check_graph("sample", CheckOptions::default()).await.is_ok());
    /// # Ok(()) }
    /// ```
    fn monitored(&self, monitor: &Monitor) -> Result<SessionContext>;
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
        check::check(&self.state(), &graph, &rules, &options).await
    }

    async fn chase(&self, graph: &str, options: ChaseOptions) -> Result<Chased> {
        let catalog = install(self)?;
        let graph = catalog.graph(graph)?;
        let rules = catalog.rules(&options.rules)?;
        let clock = repair::Clock::start(options.timeout);
        repair::chase(&self.state(), &graph, &rules, options, clock).await
    }

    async fn discover_rules(&self, graph: &str, options: DiscoverOptions) -> Result<Discovery> {
        let catalog = install(self)?;
        let (graph, known) = (catalog.graph(graph)?, catalog.rules(&[])?);
        discover::discover(&self.state(), &graph, known, options).await
    }

    fn rules(&self) -> Result<Vec<Rule>> {
        let rules = install(self)?.rules(&[])?;
        Ok(rules.into_iter().map(Arc::unwrap_or_clone).collect())
    }

    fn set_graphdep_parameter(&self, name: &str, value: impl Into<ScalarValue>) -> Result<()> {
        install(self)?;
        let state = self.state_ref();
        let mut state = state.write();
        let parameters = Arc::unwrap_or_clone(Parameters::of(&state));
        parameters
            .with(name, Parameter::Typed(value.into()))
            .store_in(&mut state);
        Ok(())
    }

    fn monitored(&self, monitor: &Monitor) -> Result<SessionContext> {
        install(self)?;
        Ok(with_monitor(self, monitor))
    }
}

/// The rules that a script leaves. Its other statements are not run.
///
/// ```
/// use datafusion_graphdep::{Severity, parse_rules};
///
/// let rules = parse_rules("CREATE RULE adult SEVERITY WARNING AS MATCH (p) REQUIRE p.age >= 18")?;
/// assert_eq!((rules[0].name(), rules[0].severity()), ("adult", Severity::Warning));
/// # Ok::<(), datafusion::error::DataFusionError>(())
/// ```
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
    let request = Request::Rule(catalog.rule(rule)?, rows);
    rows::frame(ctx, &catalog.offers, &graph, request).await
}
