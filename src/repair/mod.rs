//! The chase of a data graph: applies rules until nothing changes.
//!
//! The graph is copied into a `store`, in which every element has a number. Each conjunct of a requirement is a
//! `job`. In each round, `matching` runs the jobs as DataFusion plans and gathers what their violations demand; then
//! `merge`, `fill` and `create` meet those demands. They take all of a round's demands together, so the order of
//! rules and rows does not matter.

mod create;
mod fill;
mod job;
mod load;
mod log;
mod matching;
mod merge;
mod result;
mod stars;
mod store;
mod view;

use std::sync::Arc;
use std::time::Duration;

use datafusion::execution::SessionState;
use itertools::Itertools;
use job::Job;
use log::{ConflictKind, Log};
use matching::Demands;
pub use result::{ChaseStatus, Chased};
use store::Store;
use tokio::time::Instant;

use crate::common::diagnostic::Result;
use crate::common::settings::Settings;
use crate::common::stack;
use crate::exec;
use crate::graph::Graph;
use crate::plan::{self, Bound, Naming};
use crate::rule::Rule;
use crate::rule::termination;

/// The budget for rules that are not weakly acyclic, unless another is given.
const MOST_ROUNDS: u32 = 50;
const MOST_CREATED: u64 = 1_000_000;

/// What the chase does where different values or labels are forced together.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum OnConflict {
    /// Leave those elements as they are, and list them.
    #[default]
    Report,
    /// Stop, and give no graph.
    Fail,
    /// Take the value of a strict majority, and list the ties.
    Majority,
}

/// How to run a chase. The default is every rule, and conflicts reported.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct ChaseOptions {
    pub(crate) rules: Vec<String>,
    on_conflict: OnConflict,
    multi_label: bool,
    max_rounds: Option<u32>,
    max_created: Option<u64>,
    timeout: Option<Duration>,
}

impl ChaseOptions {
    /// Enforces this rule, and others named the same way, instead of all.
    pub fn rule(mut self, name: impl Into<String>) -> Self {
        self.rules.push(name.into());
        self
    }

    /// What to do about conflicts.
    pub fn on_conflict(self, on_conflict: OnConflict) -> Self {
        Self {
            on_conflict,
            ..self
        }
    }

    /// Lets nodes with different labels merge into one that has them all.
    pub fn multi_label(self, multi_label: bool) -> Self {
        Self {
            multi_label,
            ..self
        }
    }

    /// The most rounds that may change the graph. Rules that are not weakly acyclic get 50 by default.
    pub fn max_rounds(self, rounds: u32) -> Self {
        Self {
            max_rounds: Some(rounds),
            ..self
        }
    }

    /// The most nodes and edges to create. Rules that are not weakly acyclic get a million by default.
    pub fn max_created(self, elements: u64) -> Self {
        Self {
            max_created: Some(elements),
            ..self
        }
    }

    /// The time after which no more is matched.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self {
            timeout: Some(timeout),
            ..self
        }
    }
}

/// The state that the steps of a round share.
struct Chase {
    store: Store,
    log: Log,
    options: ChaseOptions,
}

/// `progress` is told each round that begins.
pub(crate) async fn chase(
    state: &SessionState,
    graph: &Graph,
    rules: &[Arc<Rule>],
    options: ChaseOptions,
    progress: &(dyn Fn(u32) + Sync),
) -> Result<Chased> {
    let state = &*exec::own_session(state)?;
    stack::deep(Box::pin(run(state, graph, rules, options, progress))).await
}

async fn run(
    state: &SessionState,
    graph: &Graph,
    rules: &[Arc<Rule>],
    mut options: ChaseOptions,
    progress: &(dyn Fn(u32) + Sync),
) -> Result<Chased> {
    let deadline = options
        .timeout
        .and_then(|timeout| Instant::now().checked_add(timeout));
    let rules = rules
        .iter()
        .sorted_by_key(|rule| rule.name())
        .cloned()
        .collect_vec();
    let mut jobs = rules.iter().flat_map(Job::all).collect_vec();
    plan::refresh_labels(
        state,
        graph,
        &rules.iter().flat_map(|rule| rule.labels()).collect(),
    )
    .await?;
    let foreseen = Arc::new(Graph {
        foreseen: jobs.iter().flat_map(Job::names_written).collect(),
        ..graph.clone()
    });
    for rule in &rules {
        Bound::rule(state, &foreseen, rule, Naming::Positional)?;
    }
    if let Some(cycle) = termination::cycle(
        jobs.iter()
            .filter(|job| job.creates())
            .map(|job| job.rule.as_ref()),
    ) {
        let (rounds, created) = (
            options.max_rounds.get_or_insert(MOST_ROUNDS),
            options.max_created.get_or_insert(MOST_CREATED),
        );
        ::log::warn!(
            "the chase may not end, since {cycle}. It stops after {rounds} rounds or {created} new elements"
        );
    }
    let store = match load::load(state, graph, jobs.iter().any(Job::names_an_edge)).await {
        Ok(store) => store,
        Err(error) => return Err(plan::blame(state, &graph.sources(), error).await),
    };
    // The rules have been checked, and what they create may have any type.
    let mut state = state.clone();
    let settings = Settings {
        schemaless: true,
        ..crate::common::settings::of(&state)
    };
    state.config_mut().options_mut().extensions.insert(settings);

    let mut chase = Chase {
        store,
        log: Log::default(),
        options,
    };
    let stop = loop {
        chase.store.round += 1;
        progress(chase.store.round);
        let demands = match deadline {
            Some(deadline) if deadline <= Instant::now() => None,
            Some(deadline) => {
                tokio::time::timeout_at(deadline, matching::gather(&state, &mut chase.store, &jobs))
                    .await
                    .ok()
            }
            None => Some(matching::gather(&state, &mut chase.store, &jobs).await),
        };
        let Some(demands) = demands.transpose()? else {
            break Some("the time ran out".to_string());
        };
        if let Some(stop) = chase.round(demands, &mut jobs)? {
            break stop;
        }
    };
    if stop.is_none() {
        fill::list_unfilled(&mut chase);
    }
    Chased::new(&graph.name, &state, chase, stop)
}

impl Chase {
    /// Returns `Some` if the chase is over, with the budget that ended it, if one did.
    fn round(&mut self, mut demands: Demands, jobs: &mut [Job]) -> Result<Option<Option<String>>> {
        let (round, created) = (self.store.round, self.log.created);
        // A conflict that remains is found again, so the list is always that of the graph as it stands.
        self.log.conflicts.clear();
        demands.unfixable.iter().for_each(|cause| {
            _ = self
                .log
                .conflict(ConflictKind::Requirement, cause, None, vec![])
        });
        // One round beyond the budget is run on a copy, to see whether the last one was enough.
        let before = self
            .options
            .max_rounds
            .is_some_and(|most| round > most)
            .then(|| (self.store.clone(), self.log.clone()));

        merge::merge(self, &mut demands)?;
        fill::fill(self, std::mem::take(&mut demands.equalities))?;
        let has_failed = |log: &Log| {
            log.conflicts
                .iter()
                .any(|conflict| conflict.kind != ConflictKind::Requirement)
        };
        if self.options.on_conflict == OnConflict::Fail && has_failed(&self.log) {
            return self.store.flush().map(|()| Some(None));
        }
        // Merging and filling may yet supply a target, so nothing is created while they are at work.
        let postponed = demands
            .targets
            .iter()
            .map(|target| target.cause.job)
            .filter(|_| self.store.has_changed())
            .unique()
            .collect_vec();
        let mut is_full = false;
        if postponed.is_empty() {
            is_full = !create::create(self, jobs, &mut demands)?;
            fill::fill(self, demands.equalities)?;
        }
        for (at, job) in jobs.iter_mut().enumerate() {
            job.has_conflicts = false;
            job.seen = if postponed.contains(&at) {
                job.seen
            } else {
                Some(round - 1)
            };
        }
        self.log
            .conflicts
            .iter()
            .flat_map(|conflict| &conflict.jobs)
            .for_each(|&at| jobs[at].has_conflicts = true);

        let has_changed = self.store.has_changed();
        self.store.flush()?;
        Ok(match before {
            Some(before) if has_changed => {
                (self.store, self.log) = before;
                Some(Some(format!(
                    "the budget of {} rounds was reached",
                    round - 1
                )))
            }
            _ if is_full => Some(Some(format!(
                "the budget of {} new elements was reached",
                self.options.max_created.unwrap_or(created)
            ))),
            _ => (!has_changed).then_some(None),
        })
    }
}
