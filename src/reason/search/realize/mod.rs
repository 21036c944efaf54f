//! Finds real values for a proposal, where the solver knew too little of some function to choose them.
//!
//! `faults` finds where the proposal falls short, and `sorts` which type of value each function wants. `mend` takes one
//! condition at a time, and tries the plain `candidates` that its constants suggest; `texts` makes those that fit a
//! pattern. What is left goes to a random walk, in `vary`. A failure proves nothing, and what is found is checked like
//! any other model.

mod candidates;
mod dice;
mod faults;
mod mend;
mod sorts;
mod texts;
mod vary;

use candidates::Candidates;
use faults::Draft;

use super::attempt::Question;
use crate::reason::interpretation::Interpretation;
use crate::reason::logic::Compiled;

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
    if is_model(&proposal) {
        return Some(proposal);
    }
    // It may be only the rounding of floats that is at fault.
    let exact = proposal.in_decimals(theory.context.vocabulary);
    if let Some(exact) = exact.filter(is_model) {
        return Some(exact);
    }

    let mut candidates = Candidates::new(theory.context, rules);
    let converted = sorts::converted(&proposal, &candidates.sorts);
    let in_dates = converted
        .as_ref()
        .unwrap_or(&proposal)
        .in_dates(theory.context.vocabulary);
    let starts = converted.into_iter().chain([proposal]).chain(in_dates);
    let mut best: Option<Draft> = None;
    for start in starts {
        let draft = mend::mend(question, &mut candidates, Draft::new(question, start));
        if draft.faults.is_empty() && is_model(&draft.model) {
            return Some(draft.model);
        }
        best = best
            .filter(|best| best.badness < draft.badness)
            .or(Some(draft));
    }
    Some(vary::wander(question, &mut candidates, best?).model).filter(is_model)
}
