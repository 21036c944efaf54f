//! Finds real values for a proposal, where the solver knew too little of some function to choose them.
//!
//! Rules that share no property are solved apart. `faults` finds where the proposal falls short, and `sorts` which type of value each function wants. `mend` takes one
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

use std::collections::BTreeMap;
use std::ptr;

use candidates::Candidates;
use faults::{Draft, Problem};
use foldhash::HashSet;
use itertools::Itertools;

use super::attempt::Question;
use crate::common::sets::SparseSets;
use crate::reason::interpretation::Interpretation;
use crate::reason::logic::{Compiled, Property, Sort};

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
    for group in independent_groups(question) {
        let covers = |rule: &Compiled| group.contains(&address(rule));
        let involved = rules
            .iter()
            .copied()
            .filter(|rule| covers(rule))
            .collect_vec();
        if !involved.is_empty() {
            let covers = &covers;
            proposal = solve(Problem { question, covers }, &involved, proposal)?;
        }
    }
    Some(proposal).filter(is_model)
}

fn address(rule: &Compiled) -> usize {
    ptr::from_ref(rule).addr()
}

/// Sets of rules, by their addresses, of which no two read the same property. Each can be given its values alone.
fn independent_groups(question: Question) -> impl Iterator<Item = HashSet<usize>> {
    let witnessed = question.witnesses.iter().map(|witness| witness.rule);
    let rules = question.theory.rules.iter().copied().chain(witnessed);
    let mut tied: SparseSets<Property> = SparseSets::default();
    for rule in rules.clone() {
        for (a, b) in rule.properties().tuple_windows() {
            let (a, b) = (tied.survivor(a), tied.survivor(b));
            if a != b {
                tied.merge(a, b);
            }
        }
    }
    let mut groups: BTreeMap<Property, HashSet<usize>> = BTreeMap::new();
    for rule in rules {
        if let Some(property) = rule.properties().next() {
            let group = groups.entry(tied.survivor(property)).or_default();
            group.insert(address(rule));
        }
    }
    groups.into_values()
}

/// `proposal` with values at which the rules of `problem` have no fault. The `involved` ones suggest them.
fn solve(
    problem: Problem,
    involved: &[&Compiled],
    proposal: Interpretation,
) -> Option<Interpretation> {
    let context = problem.question.theory.context;
    let mut candidates = Candidates::new(context, involved);
    let converted = sorts::converted(&proposal, &candidates.sorts);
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
