//! Checks a graph against rules: runs them together, and sums up.

mod baseline;
mod captions;
mod cycles;
mod faults;
mod groups;
mod keys;
mod listing;
mod outputs;
mod result;
mod rounds;
mod run;
mod sharing;
mod structure;
mod suspects;
mod tables;
mod violations;
mod walked;

use std::path::PathBuf;
use std::sync::Arc;

pub(crate) use captions::Captions;
use datafusion::arrow::array::RecordBatch;
use datafusion::error::DataFusionError;
use datafusion::execution::SessionState;
use datafusion::execution::memory_pool::MemoryLimit;
pub(crate) use faults::{FaultRow, SCHEMA as FAULTS_SCHEMA};
use futures::StreamExt;
use futures::stream::BoxStream;
pub(crate) use groups::{Group, Part, Value};
pub(crate) use keys::Named;
pub(crate) use outputs::MOST_STUDIED;
pub(crate) use result::Changes;
pub use result::{Report, RuleReport, Status};
#[cfg(feature = "cli")]
pub(crate) use structure::attached_edges;
pub use structure::{Problem, StructureFinding};
pub(crate) use suspects::Suspect;
pub(crate) use violations::located;

use crate::common::diagnostic::{Diagnostic, Result};
use crate::common::monitor::Monitor;
use crate::common::name;
use crate::common::stack;
use crate::exec;
use crate::graph::Graph;
use crate::plan;
use crate::rule::Rule;

/// What a check does about duplicate keys, null keys and dangling edges.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum StructureMode {
    /// Report them, and fail.
    #[default]
    Error,
    /// Report them.
    Warn,
    /// Do not look for them.
    Off,
}

/// How to run a check. The default is every rule, the structure check, and five samples of each rule's violations.
#[derive(Clone, Debug)]
#[must_use]
pub struct CheckOptions {
    pub(crate) rules: Vec<String>,
    samples: usize,
    structure: StructureMode,
    out: Option<PathBuf>,
    baseline: Option<PathBuf>,
    /// A folder for the rows of `out` as CSV.
    pub(crate) spreadsheets: Option<PathBuf>,
    /// How many rows of each rule and each fault a page can show.
    pub(crate) listed: usize,
    /// The report has every element that is in a violation, and not only the first suspects.
    pub(crate) wants_all_suspects: bool,
}

impl Default for CheckOptions {
    fn default() -> Self {
        Self {
            rules: vec![],
            samples: 5,
            structure: StructureMode::Error,
            out: None,
            baseline: None,
            spreadsheets: None,
            listed: 0,
            wants_all_suspects: false,
        }
    }
}

impl CheckOptions {
    /// Checks this rule, and others named the same way, instead of all.
    pub fn rule(mut self, name: impl Into<String>) -> Self {
        self.rules.push(name.into());
        self
    }

    /// How many violations of each rule the report holds.
    pub fn samples(self, samples: usize) -> Self {
        Self { samples, ..self }
    }

    /// What to do about faults of the structure.
    pub fn structure(self, structure: StructureMode) -> Self {
        Self { structure, ..self }
    }

    /// Stores each rule's violations in `folder`, as `<rule>.parquet`, and the faults of structure beside them.
    pub fn out(self, folder: impl Into<PathBuf>) -> Self {
        Self {
            out: Some(folder.into()),
            ..self
        }
    }

    /// Takes what an earlier check has stored in `folder` as known. Only new violations and faults fail the check.
    ///
    /// ```
    /// # use datafusion::prelude::*;
    /// # use datafusion_graphdep::*;
    /// # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
    /// # let ctx = SessionContext::new();
    /// # ctx.graphdep_script("data/graph.sql").await?;
    /// # ctx.graphdep_script("sql/rules.sql").await?;
    /// # let scratch = tempfile::tempdir()?;
    /// # let known = scratch.path().join("known");
    /// let first = ctx.check_graph("sample", CheckOptions::default().out(&known)).await?;
    /// let later = ctx.check_graph("sample", CheckOptions::default().baseline(&known)).await?;
    /// assert!(!first.ok && later.ok);
    /// assert_eq!((later.rules[0].new, later.rules[0].fixed), (Some(0), Some(0)));
    /// # Ok(()) }
    /// ```
    pub fn baseline(self, folder: impl Into<PathBuf>) -> Self {
        Self {
            baseline: Some(folder.into()),
            ..self
        }
    }
}

pub(crate) async fn check(
    state: &SessionState,
    graph: &Arc<Graph>,
    rules: &[Arc<Rule>],
    options: &CheckOptions,
) -> Result<Report> {
    let state = &*exec::own_session(state)?;
    let checking = async {
        match stack::deep(Box::pin(run::run(state, graph, rules, options))).await {
            Ok(report) => Ok(report),
            Err(error) => Err(plan::blame(state, &graph.sources(), error).await),
        }
    };
    Monitor::of(state).watch(checking).await
}

/// A row for each row of the graph's tables that has a fault of structure.
pub(crate) async fn structure_faults(
    state: &SessionState,
    graph: &Arc<Graph>,
) -> Result<BoxStream<'static, Result<RecordBatch>>> {
    let state = Arc::new(exec::own_session(state)?.into_owned());
    match stack::deep(Box::pin(run::faults(&state, graph))).await {
        Ok(faults) => Ok(faults::all_rows(state, faults)),
        Err(error) => Err(plan::blame(&state, &graph.sources(), error).await),
    }
}

/// What only adds to a report must not keep a check from giving its verdict.
fn warn_of_failed_extra(what: &str, error: &DataFusionError) {
    log::warn!(
        "the report lacks {what}: {}",
        Diagnostic::of(error).message()
    );
}

fn file_name(rule: &Rule, extension: &str) -> String {
    format!("{}.{extension}", name::file_stem(rule.name()))
}

/// How many tasks run at once: a few, unless they would compete for limited memory.
fn width(state: &SessionState) -> usize {
    match state.runtime_env().memory_pool.memory_limit() {
        MemoryLimit::Finite(_) => 1,
        _ => state.config().target_partitions().min(4),
    }
}

/// The results of `tasks` in order.
fn side_by_side<T: Send + 'static, F: Future<Output = Result<T>> + Send + 'static>(
    state: &SessionState,
    tasks: Vec<F>,
) -> BoxStream<'static, Result<T>> {
    futures::stream::iter(tasks)
        .map(exec::spawn)
        .buffered(width(state))
        .boxed()
}
