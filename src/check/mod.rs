//! Checks a graph against rules: runs them together, and sums up.

mod cycles;
mod listing;
mod result;
mod rounds;
mod run;
mod sharing;
mod structure;
mod tables;
mod violations;
mod walked;

use std::path::PathBuf;
use std::sync::Arc;

use datafusion::execution::SessionState;
use datafusion::execution::memory_pool::MemoryLimit;
use futures::StreamExt;
pub use result::{Report, RuleReport, Status};
#[cfg(feature = "cli")]
pub(crate) use structure::attached_edges;
pub use structure::{Problem, StructureFinding};
pub(crate) use violations::located;

use crate::common::diagnostic::Result;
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
}

impl Default for CheckOptions {
    fn default() -> Self {
        Self {
            rules: vec![],
            samples: 5,
            structure: StructureMode::Error,
            out: None,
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

    /// Stores each rule's violations in `folder`, as `<rule>.parquet`.
    pub fn out(self, folder: impl Into<PathBuf>) -> Self {
        Self {
            out: Some(folder.into()),
            ..self
        }
    }
}

/// Told the steps that are done, the steps in all, and what was just finished.
pub(crate) type Progress<'a> = &'a (dyn Fn(usize, usize, &str) + Sync);

pub(crate) async fn check(
    state: &SessionState,
    graph: &Arc<Graph>,
    rules: &[Arc<Rule>],
    options: &CheckOptions,
    progress: Progress<'_>,
) -> Result<Report> {
    let state = &*exec::own_session(state)?;
    match stack::deep(Box::pin(run::run(state, graph, rules, options, progress))).await {
        Ok(report) => Ok(report),
        Err(error) => Err(plan::blame(state, &graph.sources(), error).await),
    }
}

fn file_name(rule: &Rule) -> String {
    format!("{}.parquet", name::file_stem(rule.name()))
}

/// The results of `tasks` in order. A few run at once, unless they would compete for limited memory.
fn side_by_side<T: Send + 'static, F: Future<Output = Result<T>> + Send + 'static>(
    state: &SessionState,
    tasks: Vec<F>,
) -> futures::stream::BoxStream<'static, Result<T>> {
    let is_limited = matches!(
        state.runtime_env().memory_pool.memory_limit(),
        MemoryLimit::Finite(_)
    );
    let width = if is_limited {
        1
    } else {
        state.config().target_partitions().min(4)
    };
    futures::stream::iter(tasks)
        .map(exec::spawn)
        .buffered(width)
        .boxed()
}
