//! The second half of a round: meets the demands that matching gathered, and decides whether the chase goes on.

use std::collections::BTreeSet;
use std::mem;

use datafusion::common::exec_datafusion_err;

use super::agenda::Agenda;
use super::create::{self, Creation};
use super::demands::Demands;
use super::log::ConflictKind;
use super::options::{Budget, OnConflict};
use super::{Chase, fill, marks, merge, relabel};
use crate::common::diagnostic::Result;

/// How a round ended.
pub(super) enum Round {
    Changed,
    /// Nothing changed, or a conflict has made the chase fail.
    Done,
    OutOfBudget(Budget),
}

/// A round with fewer demands is over long before a second has passed.
const MANY_DEMANDS: usize = 50_000;

/// Some steps of a large round cannot be cut short, such as merging one huge group. So against the clock it runs on a
/// copy and on another thread, and is given up if it takes too long.
pub(super) async fn meet_in_time(
    chase: &mut Chase,
    demands: Demands,
    agenda: &mut Agenda,
) -> Result<Round> {
    // Each placeholder may be given a value.
    let size = demands.len() + chase.store.placeholders.len();
    if size < MANY_DEMANDS || !chase.clock.is_running() {
        return meet_demands(chase, demands, agenda);
    }
    let (mut copy, mut lent) = (chase.clone(), mem::take(agenda));
    let work = tokio::task::spawn_blocking(move || {
        let round = meet_demands(&mut copy, demands, &mut lent);
        (round, copy, lent)
    });
    let Some(done) = chase.round_clock(0).with_grace().limit(work).await else {
        return Ok(Round::OutOfBudget(Budget::Time));
    };
    let (round, mut changed, returned) = done.map_err(|cause| exec_datafusion_err!("{cause}"))?;
    *agenda = returned;
    let is_too_late = changed.round_clock(0).with_grace().is_up();
    if !is_too_late {
        mem::swap(chase, &mut changed);
    }
    rayon::spawn(move || drop(changed));
    if is_too_late {
        return Ok(Round::OutOfBudget(Budget::Time));
    }
    round
}

fn meet_demands(chase: &mut Chase, demands: Demands, agenda: &mut Agenda) -> Result<Round> {
    let has_demands = demands.len() > 0;
    let Demands {
        merges,
        mut equalities,
        targets,
        labels,
    } = demands;
    let round = chase.store.round;
    // A conflict that remains is found again, so the list is always that of the graph as it stands.
    chase.log.forget_conflicts();
    // One round beyond the budget is run to see whether the last one was enough, and undone if it was not.
    let is_beyond_budget = chase.options.max_rounds.is_some_and(|most| round > most);
    let backup = is_beyond_budget.then(|| (chase.store.clone(), chase.log.clone()));

    merge::merge(chase, merges, &mut equalities)?;
    fill::fill_in_time(chase, mem::take(&mut equalities))?;
    relabel::relabel(chase, &agenda.jobs, labels)?;
    if has_demands && chase.is_out_of_time() {
        chase.store.flush()?;
        return Ok(Round::OutOfBudget(Budget::Time));
    }
    if must_fail(chase) {
        chase.store.flush()?;
        return Ok(Round::Done);
    }

    let mut postponed = BTreeSet::new();
    let mut creation = Creation::Complete;
    // Merging, filling and labelling may yet supply a target, so nothing is created while they are at work.
    if chase.store.has_changed() && !targets.is_empty() {
        postponed.extend(targets.iter().map(|target| target.cause.job));
    } else {
        creation = create::create(chase, &mut agenda.jobs, targets, &mut equalities)?;
        fill::fill(chase, equalities)?;
    }
    // Only now is it certain that no real value will come.
    if chase.options.placeholders && !chase.store.has_changed() {
        marks::mark_unfilled(chase)?;
    }
    agenda.end_round(round, postponed, &chase.log);

    let has_changed = chase.store.has_changed();
    chase.store.flush()?;
    if has_changed && let Some((store, log)) = backup {
        chase.store = store;
        chase.log = log;
        return Ok(Round::OutOfBudget(Budget::Rounds(round - 1)));
    }
    Ok(match creation {
        Creation::OutOfBudget(budget) => Round::OutOfBudget(budget),
        Creation::Complete if has_changed => Round::Changed,
        Creation::Complete => Round::Done,
    })
}

/// A requirement that has no fix is no reason to stop early: other jobs may yet meet it.
fn must_fail(chase: &Chase) -> bool {
    let mut kinds = chase.log.conflicts.iter().map(|conflict| conflict.kind);
    chase.options.on_conflict == OnConflict::Fail
        && kinds.any(|kind| kind != ConflictKind::Requirement)
}
