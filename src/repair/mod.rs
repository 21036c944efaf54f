//! The chase of a data graph: applies rules until nothing changes.
//!
//! The graph is copied into a `store`, in which every element has a number. Each conjunct of a requirement is a
//! `job`. In each `round`, `matching` runs the jobs as DataFusion plans and gathers the `demands` of their violations;
//! then `merge`, `fill` and `create` meet those demands. They take all of a round's demands together, so the order of
//! rules and rows does not matter. The `log` records what they change and what they cannot, and `result` turns the
//! store into a graph again.

mod blueprint;
mod classes;
mod create;
mod demands;
mod equality;
mod fill;
mod job;
mod load;
mod log;
mod matching;
mod merge;
mod options;
mod result;
mod round;
mod stars;
mod store;
mod view;

use std::sync::Arc;

use datafusion::execution::SessionState;
use demands::Demands;
use itertools::Itertools;
use job::Job;
use log::Log;
use options::Budget;
pub use options::{ChaseOptions, OnConflict};
pub use result::{ChaseStatus, Chased};
use round::Round;
use store::Store;
use tokio::time::Instant;

use crate::common::diagnostic::Result;
use crate::common::parameters::Parameters;
use crate::common::settings::{self, Settings};
use crate::common::stack;
use crate::exec;
use crate::graph::Graph;
use crate::plan::{self, Bound, Naming};
use crate::rule::Rule;
use crate::rule::termination;

/// The budget for rules that are not weakly acyclic, unless another is given.
const MOST_ROUNDS: u32 = 50;
const MOST_CREATED: u64 = 1_000_000;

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
    let (left_out, mut rules): (Vec<_>, Vec<_>) =
        rules.iter().cloned().partition(|rule| rule.is_check_only);
    if rules.is_empty() && !left_out.is_empty() {
        ::log::warn!("each of the rules is `CHECK ONLY`, so the chase changes nothing");
    }
    rules.sort_by(|a, b| a.name().cmp(b.name()));
    let parameters = Parameters::of(state);
    let jobs = rules.iter().flat_map(|rule| Job::all(rule, &parameters));
    let mut jobs = jobs.collect_vec();
    check_rules(state, graph, &rules, &jobs).await?;
    set_budgets_if_endless(&jobs, &mut options);

    let distinct_edges = jobs.iter().any(Job::names_an_edge);
    let store = match load::load(state, graph, distinct_edges).await {
        Ok(store) => store,
        Err(error) => return Err(plan::blame(state, &graph.sources(), error).await),
    };
    // The rules have been checked, and what they create may have any type.
    let state = schemaless(state);
    let mut chase = Chase {
        store,
        log: Log::default(),
        options,
    };
    let used_up = loop {
        chase.store.round += 1;
        progress(chase.store.round);
        let Some(demands) = gather_before(deadline, &state, &mut chase.store, &jobs).await? else {
            break Some(Budget::Time);
        };
        match round::meet_demands(&mut chase, demands, &mut jobs)? {
            Round::Changed => {}
            Round::Done => {
                fill::list_unfilled(&mut chase);
                break None;
            }
            Round::OutOfBudget(budget) => break Some(budget),
        }
    };
    let mut chased = Chased::new(&graph.name, &state, chase, used_up)?;
    chased.check_only = left_out.iter().map(|rule| rule.name().into()).collect();
    Ok(chased)
}

/// Refuses rules that do not fit the graph. They may name labels and properties that only the `jobs` will write.
async fn check_rules(
    state: &SessionState,
    graph: &Graph,
    rules: &[Arc<Rule>],
    jobs: &[Job],
) -> Result<()> {
    let labels = rules.iter().flat_map(|rule| rule.labels()).collect();
    plan::refresh_labels(state, graph, &labels).await?;
    let foreseen = Arc::new(Graph {
        foreseen: jobs.iter().flat_map(Job::names_written).collect(),
        ..graph.clone()
    });
    for rule in rules {
        let mut bound = Bound::rule(state, &foreseen, rule, Naming::Positional)?;
        bound.fit_paths(state).await?;
    }
    Ok(())
}

/// Where the jobs may go on creating for ever, warns and sets the budgets that the caller left open.
fn set_budgets_if_endless(jobs: &[Job], options: &mut ChaseOptions) {
    let creating = jobs.iter().filter(|job| job.creates());
    let Some(cycle) =
        termination::cycle_of_chase(creating.map(|job| job.rule.as_ref()), &|_, _| vec![])
    else {
        return;
    };
    let rounds = options.max_rounds.get_or_insert(MOST_ROUNDS);
    let created = options.max_created.get_or_insert(MOST_CREATED);
    ::log::warn!(
        "the chase may not end, since {cycle}. It stops after {rounds} rounds or {created} new elements"
    );
}

fn schemaless(state: &SessionState) -> SessionState {
    let mut state = state.clone();
    let settings = Settings {
        schemaless: true,
        ..settings::of(&state)
    };
    state.config_mut().options_mut().extensions.insert(settings);
    state
}

/// The demands of a round; `None` if the `deadline` passes first.
async fn gather_before(
    deadline: Option<Instant>,
    state: &SessionState,
    store: &mut Store,
    jobs: &[Job],
) -> Result<Option<Demands>> {
    let gathering = matching::gather(state, store, jobs);
    let demands = match deadline {
        None => Some(gathering.await),
        // A timeout alone would let work through that never has to wait.
        Some(deadline) if deadline <= Instant::now() => None,
        Some(deadline) => tokio::time::timeout_at(deadline, gathering).await.ok(),
    };
    demands.transpose()
}
