//! The second half of a round: meets the demands that matching gathered, and decides whether the chase goes on.

use std::mem;

use itertools::Itertools;

use super::create::{self, Creation};
use super::demands::Demands;
use super::job::Job;
use super::log::{ConflictKind, Log};
use super::options::{Budget, OnConflict};
use super::{Chase, fill, merge};
use crate::common::diagnostic::Result;

/// How a round ended.
pub(super) enum Round {
    Changed,
    /// Nothing changed, or a conflict has made the chase fail.
    Done,
    OutOfBudget(Budget),
}

pub(super) fn meet_demands(chase: &mut Chase, demands: Demands, jobs: &mut [Job]) -> Result<Round> {
    let Demands {
        merges,
        mut equalities,
        targets,
        unfixable,
    } = demands;
    let round = chase.store.round;
    // A conflict that remains is found again, so the list is always that of the graph as it stands.
    chase.log.conflicts.clear();
    for cause in &unfixable {
        chase.log.unmet_requirement(cause);
    }
    // One round beyond the budget is run to see whether the last one was enough, and undone if it was not.
    let is_beyond_budget = chase.options.max_rounds.is_some_and(|most| round > most);
    let backup = is_beyond_budget.then(|| (chase.store.clone(), chase.log.clone()));

    merge::merge(chase, merges, &mut equalities)?;
    fill::fill(chase, mem::take(&mut equalities))?;
    if must_fail(chase) {
        chase.store.flush()?;
        return Ok(Round::Done);
    }

    let mut postponed = Vec::new();
    let mut creation = Creation::Complete;
    // Merging and filling may yet supply a target, so nothing is created while they are at work.
    if chase.store.has_changed() && !targets.is_empty() {
        let waiting = targets.iter().map(|target| target.cause.job);
        postponed = waiting.unique().collect();
    } else {
        creation = create::create(chase, jobs, targets, &mut equalities)?;
        fill::fill(chase, equalities)?;
    }
    note_progress(jobs, &postponed, round, &chase.log);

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

/// Records how much each job has to match again in the next round.
fn note_progress(jobs: &mut [Job], postponed: &[usize], round: u32, log: &Log) {
    for (at, job) in jobs.iter_mut().enumerate() {
        job.has_conflicts = false;
        // A job whose targets were put off has to find them again.
        if !postponed.contains(&at) {
            // It matched the graph as the last round left it, without the changes of this one.
            job.seen = Some(round - 1);
        }
    }
    for &at in log.conflicts.iter().flat_map(|conflict| &conflict.jobs) {
        jobs[at].has_conflicts = true;
    }
}
