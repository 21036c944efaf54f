//! Finds real values for a proposal, where the solver knew too little of some function to choose them.
//!
//! `groups` sets apart the rules that read different values. `faults` finds where the proposal falls short, and `sorts` which type of value each function wants. `mend` takes one
//! condition at a time, and tries the plain `candidates` that its constants suggest; `texts` makes those that fit a
//! pattern. What is left goes to a random walk, in `vary`. A failure proves nothing, and what is found is checked like
//! any other model.

mod candidates;
mod dice;
mod faults;
mod groups;
mod mend;
mod sorts;
mod texts;
mod vary;

use candidates::Candidates;
use faults::{Cell, Draft, Problem};
use itertools::Itertools;

use super::attempt::Question;
use crate::reason::interpretation::Interpretation;
use crate::reason::logic::{Compiled, Sort};

/// `rules` are those that bear on the `proposal`.
pub(super) fn realize(
    question: Question,
    rules: &[&Compiled],
    mut proposal: Interpretation,
) -> Option<Interpretation> {
    let Question {
        theory,
        active,
        witnesses,
        ..
    } = question;
    let is_model = |model: &Interpretation| model.is_model(theory, active, witnesses);
    proposal.settle_types(theory.context.vocabulary);
    // The solver may have put a list where a text would do, and a check cannot cast lists.
    let has_lists = proposal
        .all_values()
        .any(|value| value.sort() == Sort::List);
    if !has_lists && is_model(&proposal) {
        return Some(proposal);
    }
    // It may be only the rounding of floats that is at fault.
    let exact = proposal.in_decimals(theory.context.vocabulary);
    if let Some(exact) = exact.filter(is_model) {
        return Some(exact);
    }
    let groups = groups::independent(question, &proposal.graph);
    // One group's values may turn the dates of all into timestamps, so it can take a second pass.
    for _ in 0..2 {
        for group in &groups {
            let involved = rules.iter().copied().filter(|rule| group.covers(rule));
            proposal = solve(
                Problem { question, group },
                &involved.collect_vec(),
                proposal,
            )?;
        }
        if is_model(&proposal) {
            return Some(proposal);
        }
    }
    None
}

/// `proposal` with values at which the rules of `problem` have no fault. The `involved` ones suggest them.
fn solve(
    problem: Problem,
    involved: &[&Compiled],
    proposal: Interpretation,
) -> Option<Interpretation> {
    if involved.is_empty() {
        return Some(proposal);
    }
    // Values that do as they are need no other sorts, unless they are lists.
    let is_list = |cell: Cell| {
        cell.get(&proposal)
            .is_some_and(|value| value.sort() == Sort::List)
    };
    if !problem.group.cells().any(is_list) && Draft::new(problem, proposal.clone()).badness == 0 {
        return Some(proposal);
    }
    let context = problem.question.theory.context;
    let mut candidates = Candidates::new(context, involved);
    let converted = sorts::converted(&proposal, problem.group, &candidates.sorts);
    let in_dates = converted
        .as_ref()
        .unwrap_or(&proposal)
        .in_dates(context.vocabulary);
    let mut best: Option<Draft> = None;
    for start in converted.into_iter().chain([proposal]).chain(in_dates) {
        let draft = mend::mend(problem, &mut candidates, Draft::new(problem, start));
        if draft.badness == 0 {
            return Some(draft.model);
        }
        best = best
            .filter(|best| best.badness < draft.badness)
            .or(Some(draft));
    }
    let last = vary::wander(problem, &mut candidates, best?);
    (last.badness == 0).then_some(last.model)
}
