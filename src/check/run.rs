//! The course of one check.
//!
//! The index goes first: reading it checks the structure, and it takes the rules that follow edges. Then it is dropped,
//! and joins have the memory for whatever is left.

use std::iter::zip;
use std::sync::Arc;

use datafusion::execution::SessionState;
use futures::{TryFutureExt, TryStreamExt};
use itertools::Itertools;

use super::faults::{self, Fault, Findings, TableCensus};
use super::outputs::Wanted;
use super::rounds::{Rounds, Task};
use super::sharing::Sharing;
use super::tables::Tables;
use super::violations::Job;
use super::walked::WalkedJob;
use super::{
    CheckOptions, Report, RuleReport, StructureMode, captions, groups, side_by_side, width,
};
use crate::common::diagnostic::Result;
use crate::common::monitor::Monitor;
use crate::exec::Cache;
use crate::graph::Graph;
use crate::index::{self, Snapshot};
use crate::plan::{self, Bound, Naming};
use crate::rule::Rule;

/// How many rules are planned as joins at a time, and so can share their matches.
const RULES_TOGETHER: usize = 256;

struct Run<'a> {
    state: Arc<SessionState>,
    graph: Arc<Graph>,
    rules: &'a [Arc<Rule>],
    wanted: Arc<Wanted>,
    monitor: Monitor,
    /// There is a step for each table and each rule.
    steps: usize,
    steps_done: usize,
    /// `None` while the structure has yet to be checked.
    structure: Option<Vec<TableCensus>>,
    /// For each rule that has been checked.
    reports: Vec<Option<RuleReport>>,
}

pub(super) async fn run(
    state: &SessionState,
    graph: &Arc<Graph>,
    rules: &[Arc<Rule>],
    options: &CheckOptions,
) -> Result<Report> {
    let labels = rules.iter().flat_map(|rule| rule.labels()).collect();
    plan::refresh_labels(state, graph, &labels).await?;
    // Every mistake in a rule is found before any other data is read.
    let bind = |rule: &Arc<Rule>| Bound::rule(state, graph, rule, Naming::Positional);
    let mut bound: Vec<Bound> = rules.iter().map(bind).try_collect()?;
    for rule in &mut bound {
        rule.fit_paths(state).await?;
    }
    let unmatchable = zip(rules, &bound).map(warn_if_unmatchable).collect_vec();

    let wanted = Arc::new(Wanted::new(graph, rules, options)?);
    let checks_structure = options.structure != StructureMode::Off;
    let run = Run::new(state, rules, &wanted, checks_structure);
    let (censuses, mut reports) = run.count(bound).await?;
    for (report, cause) in zip(&mut reports, unmatchable) {
        report.unmatchable = cause;
        if let Err(error) = groups::add_largest(state, report, &wanted).await {
            super::warn_of_failed_extra(&format!("the groups of `{}`", report.name), &error);
        }
    }
    let mut findings = Findings::default();
    if checks_structure {
        let faults = faults::find(state, graph, censuses).await?;
        findings = faults::report(state, faults, &wanted).await?;
    }

    let mut report = Report::new(graph, findings, options, reports);
    if let Some(suspects) = &wanted.suspects {
        let most = (!options.wants_all_suspects).then_some(wanted.summed_up);
        report.suspects = suspects.lock().ranked(graph, most);
        captions::add(state, graph, &mut report).await?;
    }
    wanted.add_files()?;
    Ok(report)
}

/// Checks the structure alone.
pub(super) async fn faults(state: &SessionState, graph: &Arc<Graph>) -> Result<Vec<Fault>> {
    let wanted = Arc::new(Wanted::new(graph, &[], &CheckOptions::default())?);
    let run = Run::new(state, &[], &wanted, true);
    let (censuses, _) = run.count(vec![]).await?;
    faults::find(state, graph, censuses).await
}

/// Returns the first cause.
fn warn_if_unmatchable((rule, bound): (&Arc<Rule>, &Bound)) -> Option<String> {
    for found in &bound.unmatchable {
        let (name, pattern, cause) = (rule.name(), &found.pattern, &found.cause);
        log::warn!("in rule `{name}`, the graph's tables can never match `{pattern}`: {cause}");
    }
    bound.unmatchable.first().map(|found| found.cause.clone())
}

impl<'a> Run<'a> {
    fn new(
        state: &SessionState,
        rules: &'a [Arc<Rule>],
        wanted: &Arc<Wanted>,
        checks_structure: bool,
    ) -> Self {
        let tables = if checks_structure {
            wanted.graph.tables.len()
        } else {
            0
        };
        Self {
            state: Arc::new(state.clone()),
            graph: Arc::clone(&wanted.graph),
            rules,
            wanted: Arc::clone(wanted),
            monitor: Monitor::of(state),
            steps: rules.len() + tables,
            steps_done: 0,
            structure: (!checks_structure).then(Vec::new),
            reports: rules.iter().map(|_| None).collect(),
        }
    }

    async fn count(mut self, bound: Vec<Bound>) -> Result<(Vec<TableCensus>, Vec<RuleReport>)> {
        if index::is_enabled(&self.state) {
            self.by_index(bound).await?;
        }
        self.by_joins().await?;
        self.tell("summing up");
        let reports = self.reports.into_iter();
        let reports = reports.map(|report| report.expect("joins check each rule that is left"));
        let censuses = self
            .structure
            .expect("joins check the structure if it is left");
        Ok((censuses, reports.collect()))
    }

    fn tell(&self, what: &str) {
        self.monitor.report(self.steps_done, Some(self.steps), what);
    }

    /// Notes what `tasks` find for the rules at these `places`, and tells meanwhile which of them are running.
    async fn finish<F>(&mut self, places: &[usize], tasks: Vec<F>) -> Result<()>
    where
        F: Future<Output = Result<Option<RuleReport>>> + Send + 'static,
    {
        let mut results = side_by_side(&self.state, tasks);
        for (done, &at) in places.iter().enumerate() {
            let running = places[done..].iter().take(width(&self.state));
            self.tell(&running.map(|&at| self.rules[at].name()).join(", "));
            self.reports[at] = results.try_next().await?.flatten();
            self.steps_done += usize::from(self.reports[at].is_some());
        }
        Ok(())
    }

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
            self.tell("reading the graph");
            match Snapshot::load(&self.state, &self.graph, &round.needs).await? {
                Some(snapshot) => self.on_snapshot(snapshot, round.tasks).await?,
                None => rounds.take_back(round),
            }
        }
        Ok(())
    }

    async fn on_snapshot(&mut self, snapshot: Arc<Snapshot>, tasks: Vec<Task>) -> Result<()> {
        let (mut places, mut runs) = (Vec::new(), Vec::new());
        for task in tasks {
            match task {
                Task::Structure => {
                    let graph = Arc::clone(&self.graph);
                    let censuses = graph.ids().map(|id| TableCensus {
                        counts: snapshot.census(id),
                        dangling: snapshot.dangling(id),
                    });
                    self.graph = Arc::new(self.note_structure(&graph, censuses.collect()));
                }
                Task::Rule(at, job) => {
                    places.push(at);
                    runs.push(job.run(Arc::clone(&snapshot), Arc::clone(&self.wanted)));
                }
            }
        }
        self.finish(&places, runs).await
    }

    /// Returns `graph`, in which the joins need not test the ends of edges that were all found to have them.
    fn note_structure(&mut self, graph: &Graph, censuses: Vec<TableCensus>) -> Graph {
        let mut graph = graph.clone();
        for (table, census) in zip(&mut graph.tables, &censuses) {
            table.proved_attached = census.counts.dangling == 0;
        }
        self.steps_done += censuses.len();
        self.structure = Some(censuses);
        graph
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
        self.tell("reading the graph");
        let mut tables =
            Tables::read(&state, &cache, &self.graph, columns_read, checks_structure).await?;
        if checks_structure {
            let counts = tables.take_census(&state).await?.into_iter();
            let censuses = counts.map(|counts| TableCensus {
                counts,
                dangling: None,
            });
            tables.graph = self.note_structure(&tables.graph, censuses.collect());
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
            let run =
                |(job, sharing): (Job, _)| job.run(sharing, Arc::clone(&self.wanted)).map_ok(Some);
            let runs = zip(jobs, shares).map(run).collect();
            self.finish(together, runs).await?;
        }
        Ok(())
    }
}
