//! The course of one check.
//!
//! The index goes first: reading it checks the structure, and it takes the rules that follow edges. Then it is dropped,
//! and joins have the memory for whatever is left.

use std::iter::zip;
use std::path::Path;
use std::sync::Arc;

use datafusion::execution::SessionState;
use futures::{TryFutureExt, TryStreamExt};
use itertools::Itertools;

use super::listing::Wanted;
use super::rounds::{Rounds, Task};
use super::sharing::Sharing;
use super::tables::Tables;
use super::violations::Job;
use super::walked::WalkedJob;
use super::{
    CheckOptions, Progress, Report, RuleReport, StructureFinding, StructureMode, file_name,
    side_by_side, structure,
};
use crate::common::diagnostic::{Result, file_error};
use crate::exec::Cache;
use crate::graph::Graph;
use crate::index::{self, Census, Snapshot};
use crate::io::{self, Staging};
use crate::plan::{self, Bound, Naming};
use crate::rule::Rule;

/// How many rules are planned as joins at a time, and so can share their matches.
const RULES_TOGETHER: usize = 256;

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

struct Run<'a> {
    state: Arc<SessionState>,
    graph: Arc<Graph>,
    rules: &'a [Arc<Rule>],
    wanted: Wanted,
    steps: Steps<'a>,
    /// `None` while the structure has yet to be checked.
    structure: Option<Vec<StructureFinding>>,
    /// For each rule that has been checked.
    reports: Vec<Option<RuleReport>>,
}

pub(super) async fn run(
    state: &SessionState,
    graph: &Arc<Graph>,
    rules: &[Arc<Rule>],
    options: &CheckOptions,
    progress: Progress<'_>,
) -> Result<Report> {
    let labels = rules.iter().flat_map(|rule| rule.labels()).collect();
    plan::refresh_labels(state, graph, &labels).await?;
    // Every mistake in a rule is found before any other data is read.
    let bind = |rule: &Arc<Rule>| Bound::rule(state, graph, rule, Naming::Positional);
    let mut bound: Vec<Bound> = rules.iter().map(bind).try_collect()?;
    for rule in &mut bound {
        rule.fit_paths(state).await?;
    }
    let staging = match &options.out {
        Some(folder) => Some(Arc::new(stage_files(folder, graph, rules)?)),
        None => None,
    };

    let checks_structure = options.structure != StructureMode::Off;
    let table_steps = if checks_structure {
        graph.tables.len()
    } else {
        0
    };
    let mut run = Run {
        state: Arc::new(state.clone()),
        graph: Arc::clone(graph),
        rules,
        wanted: Wanted {
            samples: options.samples,
            staging,
        },
        steps: Steps {
            done: 0,
            all: rules.len() + table_steps,
            progress,
        },
        structure: (!checks_structure).then(Vec::new),
        reports: rules.iter().map(|_| None).collect(),
    };
    progress(0, run.steps.all, "reading");
    if index::is_enabled(state) {
        run.by_index(bound).await?;
    }
    run.by_joins().await?;

    // The files appear only now, so a check that fails on the way leaves none.
    if let Some(staging) = run.wanted.staging.and_then(Arc::into_inner) {
        staging.add_files()?;
    }
    let reports = run.reports.into_iter();
    let reports = reports.map(|report| report.expect("joins check each rule that is left"));
    let mut faults = run
        .structure
        .expect("joins check the structure if it is left");
    if checks_structure {
        faults.extend(structure::of_folder(&run.state, graph).await?);
    }
    Ok(Report::new(
        graph,
        faults,
        options.structure,
        reports.collect(),
    ))
}

impl Run<'_> {
    async fn by_index(&mut self, bound: Vec<Bound>) -> Result<()> {
        // The structure check and the joins must see the same rows, and only a copy of the tables ensures that.
        for table in &self.graph.tables {
            if table.is_volatile()? {
                return Ok(());
            }
        }
        let mut tasks = Vec::new();
        if self.structure.is_none() {
            tasks.push(Task::Structure);
        }
        for (at, bound) in bound.into_iter().enumerate() {
            let job = WalkedJob::new(&self.rules[at], bound)?;
            tasks.extend(job.map(|job| Task::Rule(at, Box::new(job))));
        }
        let mut rounds = Rounds::new(&self.state, tasks);
        while let Some(round) = rounds.next(&self.state, &self.graph).await? {
            match Snapshot::load(&self.state, &self.graph, &round.needs).await? {
                Some(snapshot) => self.on_snapshot(snapshot, round.tasks).await?,
                None => rounds.take_back(round),
            }
        }
        Ok(())
    }

    async fn on_snapshot(&mut self, snapshot: Arc<Snapshot>, tasks: Vec<Task>) -> Result<()> {
        let mut runs = Vec::new();
        for task in tasks {
            match task {
                Task::Structure => {
                    let graph = Arc::clone(&self.graph);
                    let counts = graph.ids().map(|id| snapshot.census(id)).collect();
                    self.graph = Arc::new(self.note_structure(&graph, counts));
                }
                Task::Rule(at, job) => {
                    let report = job.run(Arc::clone(&snapshot), self.wanted.clone());
                    runs.push(report.map_ok(move |report| (at, report)));
                }
            }
        }
        let mut results = side_by_side(&self.state, runs);
        while let Some((at, report)) = results.try_next().await? {
            if let Some(report) = report {
                self.note_report(at, report);
            }
        }
        Ok(())
    }

    /// Returns `graph`, in which the joins need not test the ends of edges that were all found to have them.
    fn note_structure(&mut self, graph: &Graph, counts: Vec<Census>) -> Graph {
        let mut graph = graph.clone();
        let mut findings = Vec::new();
        for (table, census) in zip(&mut graph.tables, counts) {
            table.proved_attached = census.dangling == 0;
            findings.extend(structure::findings(table, census));
            self.steps.finish(&table.alias);
        }
        self.structure = Some(findings);
        graph
    }

    fn note_report(&mut self, at: usize, report: RuleReport) {
        self.steps.finish(&report.name);
        self.reports[at] = Some(report);
    }

    async fn by_joins(&mut self) -> Result<()> {
        let state = Arc::clone(&self.state);
        let left = self.reports.iter().positions(Option::is_none).collect_vec();
        let mut columns_read = Default::default();
        for &at in &left {
            let bound = Bound::rule(&state, &self.graph, &self.rules[at], Naming::Positional)?;
            bound.note_columns_read(&mut columns_read);
        }
        let checks_structure = self.structure.is_none();
        let cache = Arc::new(Cache::new(&state));
        let mut tables =
            Tables::read(&state, &cache, &self.graph, columns_read, checks_structure).await?;
        if checks_structure {
            let counts = tables.take_census(&state).await?;
            tables.graph = self.note_structure(&tables.graph, counts);
        }

        let graph = Arc::new(tables.graph.clone());
        for together in left.chunks(RULES_TOGETHER) {
            let plan = |&at: &usize| {
                let rule = Arc::clone(&self.rules[at]);
                Job::plan(Arc::clone(&state), Arc::clone(&graph), rule)
            };
            let planned = side_by_side(&state, together.iter().map(plan).collect());
            let jobs: Vec<Job> = planned.try_collect().await?;
            let shares = Sharing::among(&cache, jobs.iter().map(Job::plans));
            let runs =
                zip(jobs, shares).map(|(job, sharing)| job.run(sharing, self.wanted.clone()));
            let mut results = side_by_side(&state, runs.collect());
            let mut places = together.iter();
            while let (Some(report), Some(&at)) = (results.try_next().await?, places.next()) {
                self.note_report(at, report);
            }
        }
        Ok(())
    }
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
