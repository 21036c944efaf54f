//! Drops the rules that others imply.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use itertools::Itertools;
use rayon::prelude::*;
use serde::Serialize;

use super::logic::RuleId;
use super::questions::{Argument, Outcome, premises, settle};
use super::theory::{Demand, Theory, Witness};
use crate::rule::{Rule, Severity};

/// A smaller set of rules that says the same. Each list has the rules in the order in which they were given.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Cover {
    /// The rules to keep.
    pub kept: Vec<String>,
    /// The rules that those imply.
    pub dropped: Vec<Dropped>,
    /// The kept rules of which it is unknown whether they are needed.
    pub undecided: Vec<String>,
}

/// A rule that a [`Cover`] leaves out.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Dropped {
    /// The rule's name.
    pub name: String,
    /// Kept rules that imply it; none if it holds in every graph.
    pub implied_by: Vec<String>,
}

enum Fate {
    Needed,
    Undecided,
    Implied(Vec<RuleId>),
}

/// A graph that passes a check may violate a warning or a rule with a tolerance, so only a rule that `is_strict` can
/// vouch for an error.
fn fate(theory: &Theory, goal: RuleId, kept: &[bool], is_strict: &[bool]) -> Fate {
    let rule = theory.rule(goal);
    let witness = [Witness {
        rule,
        demand: Demand::Violation,
    }];
    let active = |id: RuleId| {
        id != goal
            && kept[id.0 as usize]
            && (rule.rule.severity == Severity::Warning || is_strict[id.0 as usize])
    };
    match settle(theory, &active, &witness, false) {
        Outcome::Model(..) => Fate::Needed,
        Outcome::Unknown(_) => Fate::Undecided,
        Outcome::Refuted(chase @ Argument::Chase(_)) => Fate::Implied(chase.rules()),
        Outcome::Refuted(cases) => Fate::Implied(
            premises(theory, &witness, &cases)
                .into_iter()
                .filter_map(|rule| theory.id_of(rule))
                .collect(),
        ),
    }
}

pub(super) fn cover(theory: &Theory, written: &[Arc<Rule>]) -> Cover {
    /// How many rules are tried side by side, against the rules that were kept before any of them.
    const WAVE: usize = 128;
    // Of two rules that imply each other, the larger goes, or else the one whose name comes later.
    let order = theory
        .ids()
        .sorted_by_key(|&id| std::cmp::Reverse((theory.rule(id).pattern.elements.len(), id)))
        .collect_vec();
    let (mut kept, mut fates) = (vec![true; order.len()], Vec::new());
    let is_strict = theory
        .rules
        .iter()
        .map(|rule| rule.rule.severity == Severity::Error && rule.rule.tolerance.is_none())
        .collect_vec();
    for wave in order.chunks(WAVE) {
        let guesses: Vec<Fate> = wave
            .par_iter()
            .with_max_len(4)
            .map(|&goal| fate(theory, goal, &kept, &is_strict))
            .collect();
        for (&goal, mut guess) in wave.iter().zip(guesses) {
            // With fewer rules a needed rule stays needed, but a proof may have lost one of its own.
            if matches!(&guess, Fate::Implied(used) if used.iter().any(|id| !kept[id.0 as usize])) {
                guess = fate(theory, goal, &kept, &is_strict);
            }
            kept[goal.0 as usize] = !matches!(guess, Fate::Implied(_));
            fates.push((goal, guess));
        }
    }

    // A proof uses only rules that were dropped later, if at all.
    let mut grounds: HashMap<RuleId, BTreeSet<RuleId>> = HashMap::new();
    for (goal, fate) in fates.iter().rev() {
        if let Fate::Implied(used) = fate {
            grounds.insert(
                *goal,
                used.iter()
                    .flat_map(|id| grounds.get(id).cloned().unwrap_or([*id].into()))
                    .collect(),
            );
        }
    }
    let name = |id: &RuleId| theory.rule(*id).rule.name().to_string();
    let by_rule: HashMap<*const Rule, &(RuleId, Fate)> = fates
        .iter()
        .map(|entry| (Arc::as_ptr(&theory.rule(entry.0).rule), entry))
        .collect();
    let mut cover = Cover::default();
    for (id, fate) in written.iter().map(|rule| by_rule[&Arc::as_ptr(rule)]) {
        match grounds.get(id) {
            Some(used) => cover.dropped.push(Dropped {
                name: name(id),
                implied_by: used.iter().map(name).collect(),
            }),
            None => cover.kept.push(name(id)),
        }
        cover
            .undecided
            .extend(matches!(fate, Fate::Undecided).then(|| name(id)));
    }
    cover
}
