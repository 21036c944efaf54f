//! The chase of a data graph: applies rules until nothing changes.
//!
//! After `admission` of the rules, the graph is copied into a `store`, in which every element has a number. Each
//! conjunct of a requirement is a `job`. In each `round`, `matching` runs the jobs on the `agenda` and gathers the
//! `demands` of their violations; then `merge`, `fill`, `relabel` and `create` meet those demands. They take all of a
//! round's demands together, so the order of rules and rows does not matter. The `log` records what they change and
//! what they cannot, and `result` turns the store into a graph again.

mod admission;
mod agenda;
mod blueprint;
mod classes;
mod clock;
mod computed;
mod create;
mod demands;
mod directory;
mod equality;
mod fill;
mod job;
mod load;
mod log;
mod marks;
mod matching;
mod merge;
mod options;
mod pick;
mod relabel;
mod result;
mod round;
mod store;

use std::sync::Arc;

use agenda::Agenda;
pub(crate) use clock::Clock;
use datafusion::execution::SessionState;
use itertools::Itertools;
use job::{Fix, Job};
use log::Log;
use matching::Matcher;
use options::Budget;
pub use options::{ChaseOptions, OnConflict};
pub use result::{ChaseStatus, Chased};
use round::Round;
use store::Store;

use crate::common::diagnostic::Result;
use crate::common::monitor::Monitor;
use crate::common::parameters::Parameters;
use crate::common::settings::{self, Settings};
use crate::common::stack;
use crate::exec;
use crate::graph::Graph;
use crate::plan;
use crate::rule::{Rule, termination};

/// The budget for rules that are not weakly acyclic, unless another is given.
const MOST_ROUNDS: u32 = 50;
const MOST_CREATED: u64 = 1_000_000;

/// The state that the steps of a round share.
#[derive(Clone)]
struct Chase {
    store: Store,
    log: Log,
    options: ChaseOptions,
    clock: Clock,
    monitor: Monitor,
    /// How many the graph came with.
    rows: usize,
}

impl Chase {
    /// The clock by which a round has to end, if there are to be so many `more` changes.
    fn round_clock(&self, more: usize) -> Clock {
        let changes = self.log.rows() + more;
        self.clock.leaving_time_for(changes, self.rows)
    }

    fn lacks_time_for(&self, more: usize) -> bool {
        self.monitor.is_cancelled() || self.round_clock(more).is_up()
    }

    fn is_out_of_time(&self) -> bool {
        self.lacks_time_for(0)
    }
}

/// The timeout among the `options` counts only as the `clock` has it.
pub(crate) async fn chase(
    state: &SessionState,
    graph: &Graph,
    rules: &[Arc<Rule>],
    options: ChaseOptions,
    clock: Clock,
) -> Result<Chased> {
    let state = &*exec::own_session(state)?;
    let chasing = stack::deep(Box::pin(run(state, graph, rules, options, clock)));
    Monitor::of(state).watch(chasing).await
}

async fn run(
    state: &SessionState,
    graph: &Graph,
    rules: &[Arc<Rule>],
    mut options: ChaseOptions,
    clock: Clock,
) -> Result<Chased> {
    let (left_out, mut rules): (Vec<_>, Vec<_>) =
        rules.iter().cloned().partition(|rule| rule.is_check_only);
    if rules.is_empty() && !left_out.is_empty() {
        ::log::warn!("each of the rules is `CHECK ONLY`, so the chase changes nothing");
    }
    rules.sort_by(|a, b| a.name().cmp(b.name()));
    let parameters = Parameters::of(state);
    let jobs = rules.iter().flat_map(|rule| Job::all(rule, &parameters));
    let jobs = jobs.collect_vec();
    let loading = admit_and_load(state, graph, &rules, &jobs);
    let Some(store) = clock.with_grace().limit(loading).await.transpose()? else {
        return Chased::unstarted(&graph.name);
    };
    set_budgets_if_endless(&jobs, &store, &mut options);

    // The rules have been checked, and what they create may have any type.
    let state = schemaless(state);
    let mut chase = Chase {
        rows: store.tables.iter().map(|table| table.rows).sum(),
        store,
        log: Log::default(),
        options,
        clock,
        monitor: Monitor::of(&state),
    };
    let mut agenda = Agenda::new(jobs);
    let used_up = run_rounds(&state, &mut chase, &mut agenda).await?;
    chase.monitor.fail_if_cancelled()?;
    list_unmet_requirements(&mut chase.log, &agenda.jobs);
    let mut chased = Chased::new(&graph.name, &state, chase, used_up)?;
    chased.check_only = left_out.iter().map(|rule| rule.name().into()).collect();
    Ok(chased)
}

async fn admit_and_load(
    state: &SessionState,
    graph: &Graph,
    rules: &[Arc<Rule>],
    jobs: &[Job],
) -> Result<Store> {
    admission::admit(state, graph, rules, jobs).await?;
    let distinct_edges = jobs.iter().any(Job::names_an_edge);
    match load::load(state, graph, distinct_edges).await {
        Ok(store) => Ok(store),
        Err(error) => Err(plan::blame(state, &graph.sources(), error).await),
    }
}

/// Returns the budget that ended the chase, if one did.
async fn run_rounds(
    state: &SessionState,
    chase: &mut Chase,
    agenda: &mut Agenda,
) -> Result<Option<Budget>> {
    let mut matcher = Matcher::new(state);
    loop {
        chase.store.round += 1;
        chase.monitor.fail_if_cancelled()?;
        let round = chase.store.round as usize;
        chase
            .monitor
            .report(round - 1, None, &format!("round {round}"));
        let gathered = chase
            .round_clock(0)
            .limit(matcher.gather(chase, agenda))
            .await;
        let Some(demands) = gathered.transpose()?.flatten() else {
            return Ok(Some(Budget::Time));
        };
        match round::meet_in_time(chase, demands, agenda).await? {
            Round::Changed => {}
            Round::Done => {
                fill::list_unfilled(chase);
                return Ok(None);
            }
            Round::OutOfBudget(budget) => return Ok(Some(budget)),
        }
    }
}

fn list_unmet_requirements(log: &mut Log, jobs: &[Job]) {
    for job in jobs.iter().filter(|job| !job.unmet.is_empty()) {
        let rule = job.rule.name();
        match job.fix {
            Fix::Label(..) => {
                ::log::warn!(
                    "`{rule}` requires a label, which the chase adds only with `--multi-label`"
                );
            }
            Fix::None if job.rule.requirement.as_exists().is_some() => {
                ::log::warn!(
                    "the chase creates nothing for `{rule}`: its EXISTS leaves a choice, or gives no value to pick"
                );
            }
            _ => {}
        }
        for cause in &job.unmet {
            log.unmet_requirement(cause);
        }
    }
}

/// Where the jobs may go on creating for ever, warns and sets the budgets that the caller left open.
fn set_budgets_if_endless(jobs: &[Job], store: &Store, options: &mut ChaseOptions) {
    let adding = jobs.iter().filter(|job| job.adds_to_patterns());
    let companions = |element, label: &str| create::labels_that_come_with(store, element, label);
    let Some(cycle) = termination::cycle_of_chase(adding.map(|job| job.rule.as_ref()), &companions)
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
