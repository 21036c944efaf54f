//! Checks a graph against rules: runs their plans together, and sums up.

mod result;
mod sharing;
mod structure;
mod tables;
mod violations;

use std::iter::zip;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use datafusion::execution::SessionState;
use datafusion::execution::memory_pool::MemoryLimit;
use futures::{StreamExt, TryStreamExt};
pub use result::{Report, RuleReport, Status};
use sharing::Sharing;
#[cfg(feature = "cli")]
pub(crate) use structure::attached_edges;
pub use structure::{Problem, StructureFinding};
use tables::Tables;
use violations::Job;
pub(crate) use violations::located;

use crate::common::diagnostic::{Result, file_error};
use crate::common::name;
use crate::common::stack;
use crate::exec;
use crate::exec::Cache;
use crate::graph::Graph;
use crate::io::{self, Staging};
use crate::plan::{self, Bound, Naming};
use crate::rule::Rule;

/// How many rules are planned at a time, and so can share their matches.
const RULES_TOGETHER: usize = 256;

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

/// Counts the steps of a check, one for each table and each rule, and tells of each.
struct Steps<'a> {
    done: usize,
    all: usize,
    progress: Progress<'a>,
}

impl Steps<'_> {
    fn finish(&mut self, name: &str) {
        self.done += 1;
        (self.progress)(self.done, self.all, name);
    }
}

pub(crate) async fn check(
    state: &SessionState,
    graph: &Arc<Graph>,
    rules: &[Arc<Rule>],
    options: &CheckOptions,
    progress: Progress<'_>,
) -> Result<Report> {
    let state = &*exec::own_session(state)?;
    match stack::deep(Box::pin(run(state, graph, rules, options, progress))).await {
        Ok(report) => Ok(report),
        Err(error) => Err(plan::blame(state, &graph.sources(), error).await),
    }
}

fn file_name(rule: &Rule) -> String {
    format!("{}.parquet", name::file_stem(rule.name()))
}

async fn run(
    state: &SessionState,
    graph: &Arc<Graph>,
    rules: &[Arc<Rule>],
    options: &CheckOptions,
    progress: Progress<'_>,
) -> Result<Report> {
    let labels = rules.iter().flat_map(|rule| rule.labels()).collect();
    plan::refresh_labels(state, graph, &labels).await?;
    // Every mistake in a rule is found before any other data is read.
    let mut columns_read = Default::default();
    for rule in rules {
        Bound::rule(state, graph, rule, Naming::Positional)?.note_columns_read(&mut columns_read);
    }
    let staging = match &options.out {
        Some(folder) => Some(Arc::new(stage_files(folder, graph, rules)?)),
        None => None,
    };

    let checks_structure = options.structure != StructureMode::Off;
    let mut steps = Steps {
        done: 0,
        all: rules.len(),
        progress,
    };
    if checks_structure {
        steps.all += graph.tables.len();
    }
    progress(0, steps.all, "reading");

    let cache = Arc::new(Cache::new(state));
    let state = Arc::new(state.clone());
    let mut tables = Tables::read(&state, &cache, graph, columns_read, checks_structure).await?;
    let mut structure = Vec::new();
    if checks_structure {
        structure = tables.check_structure(&state, &cache, &mut steps).await?;
    }

    let graph = Arc::new(tables.graph.clone());
    let mut reports = Vec::new();
    for rules in rules.chunks(RULES_TOGETHER) {
        let jobs = plan_jobs(&state, &graph, rules).await?;
        let shares = Sharing::among(&cache, jobs.iter().map(Job::plans));
        let runs = zip(jobs, shares)
            .map(|(job, sharing)| job.run(sharing, options.samples, staging.clone()))
            .collect();
        let mut results = side_by_side(&state, runs);
        while let Some(report) = results.try_next().await? {
            steps.finish(&report.name);
            reports.push(report);
        }
    }
    // The files appear only now, so a check that fails on the way leaves none.
    if let Some(staging) = staging.and_then(Arc::into_inner) {
        staging.add_files()?;
    }
    Ok(Report::new(
        &graph.name,
        structure,
        options.structure,
        reports,
    ))
}

/// Prepares to write a file for each rule into `folder`, unless one would touch the graph's input.
fn stage_files(folder: &Path, graph: &Graph, rules: &[Arc<Rule>]) -> Result<Staging> {
    for rule in rules {
        let file = folder.join(file_name(rule));
        if let Some(input) = io::input_touched_by(&graph.sources(), &[], &file) {
            let cause = format!("the graph is read from `{}`", input.display());
            return Err(file_error("write", &file, cause));
        }
    }
    Staging::for_files(folder)
}

async fn plan_jobs(
    state: &Arc<SessionState>,
    graph: &Arc<Graph>,
    rules: &[Arc<Rule>],
) -> Result<Vec<Job>> {
    let planned = rules
        .iter()
        .map(|rule| Job::plan(Arc::clone(state), Arc::clone(graph), Arc::clone(rule)))
        .collect();
    side_by_side(state, planned).try_collect().await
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
