//! Drops the rules that others imply.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use itertools::Itertools;
use rayon::prelude::*;
use serde::Serialize;

use super::logic::RuleId;
use super::settle::{Argument, Outcome, Purpose, needed_rules, settle};
use super::theory::{Theory, Witness};
use crate::rule::{Rule, Severity};

/// How many rules are tried side by side, against the rules that were kept before any of them.
const WAVE: usize = 128;
/// Rules differ much in cost, so a thread takes only a few at a time.
const MOST_PER_TASK: usize = 4;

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
    /// By these rules, which were kept when it was tried.
    Implied(Vec<RuleId>),
}

struct Decision {
    rule: RuleId,
    fate: Fate,
}

/// `written` has the rules of `theory` in the order in which they were given.
pub(super) fn cover(theory: &Theory, written: &[Arc<Rule>]) -> Cover {
    let decisions = decide_all(theory);
    let grounds = kept_grounds(&decisions);
    let by_address: HashMap<*const Rule, &Decision> = decisions
        .iter()
        .map(|decision| (Arc::as_ptr(&theory.rule(decision.rule).rule), decision))
        .collect();
    let name = |id: &RuleId| theory.rule(*id).rule.name().to_string();
    let mut cover = Cover::default();
    for rule in written {
        let Decision { rule: id, fate } = by_address[&Arc::as_ptr(rule)];
        match fate {
            Fate::Needed => cover.kept.push(name(id)),
            Fate::Undecided => {
                cover.kept.push(name(id));
                cover.undecided.push(name(id));
            }
            Fate::Implied(_) => cover.dropped.push(Dropped {
                name: name(id),
                implied_by: grounds[id].iter().map(name).collect(),
            }),
        }
    }
    cover
}

/// Tries each rule against those that are still kept, and returns the decisions in the order in which they were made.
fn decide_all(theory: &Theory) -> Vec<Decision> {
    // Of two rules that imply each other, the larger goes, or else the one whose name comes later.
    let order = theory
        .ids()
        .sorted_by_key(|&id| Reverse((theory.rule(id).pattern.elements.len(), id)))
        .collect_vec();
    let mut kept = KeptRules::all(theory);
    let mut decisions = Vec::new();
    for wave in order.chunks(WAVE) {
        let guesses: Vec<Fate> = wave
            .par_iter()
            .with_max_len(MOST_PER_TASK)
            .map(|&rule| kept.fate_of(rule))
            .collect();
        for (&rule, guess) in wave.iter().zip(guesses) {
            let fate = if kept.still_supports(&guess) {
                guess
            } else {
                kept.fate_of(rule)
            };
            if let Fate::Implied(_) = fate {
                kept.remove(rule);
            }
            decisions.push(Decision { rule, fate });
        }
    }
    decisions
}

/// For each dropped rule, the rules that imply it and were kept to the end.
fn kept_grounds(decisions: &[Decision]) -> HashMap<RuleId, BTreeSet<RuleId>> {
    let mut grounds: HashMap<RuleId, BTreeSet<RuleId>> = HashMap::new();
    // A proof uses only rules that were dropped later, if at all. So going backwards, their grounds are known.
    for Decision { rule, fate } in decisions.iter().rev() {
        let Fate::Implied(used) = fate else { continue };
        let mut kept = BTreeSet::new();
        for id in used {
            if let Some(indirect) = grounds.get(id) {
                kept.extend(indirect.iter().copied());
            } else {
                kept.insert(*id);
            }
        }
        grounds.insert(*rule, kept);
    }
    grounds
}

/// The rules that have not been dropped so far.
struct KeptRules<'a> {
    theory: &'a Theory<'a>,
    is_kept: Vec<bool>,
    /// A graph that passes a check may violate a warning or a rule with a tolerance. The other rules are strict, and
    /// only they can vouch for an error.
    is_strict: Vec<bool>,
}

impl<'a> KeptRules<'a> {
    fn all(theory: &'a Theory<'a>) -> Self {
        let rules = theory.rules.iter().map(|compiled| &compiled.rule);
        Self {
            theory,
            is_kept: vec![true; theory.rules.len()],
            is_strict: rules
                .map(|rule| rule.severity == Severity::Error && rule.tolerance.is_none())
                .collect(),
        }
    }

    fn contains(&self, id: RuleId) -> bool {
        self.is_kept[id.0 as usize]
    }

    fn remove(&mut self, id: RuleId) {
        self.is_kept[id.0 as usize] = false;
    }

    /// With fewer rules a needed rule stays needed, but a proof may have lost one that it uses.
    fn still_supports(&self, fate: &Fate) -> bool {
        match fate {
            Fate::Needed | Fate::Undecided => true,
            Fate::Implied(used) => used.iter().all(|&id| self.contains(id)),
        }
    }

    fn fate_of(&self, goal: RuleId) -> Fate {
        let theory = self.theory;
        let is_warning = theory.rule(goal).rule.severity == Severity::Warning;
        let is_check_only = |id: RuleId| theory.rule(id).rule.is_check_only;
        let can_vouch = |id: RuleId| {
            let is_as_strict = is_warning || self.is_strict[id.0 as usize];
            // A chase would no longer enforce the goal.
            let is_enforced_alike = is_check_only(goal) || !is_check_only(id);
            id != goal && self.contains(id) && is_as_strict && is_enforced_alike
        };
        let violation = Witness::violation_of(theory.rule(goal));
        match settle(theory, &can_vouch, &[violation], Purpose::Decide) {
            Outcome::Model { .. } => Fate::Needed,
            Outcome::Unknown(_) => Fate::Undecided,
            // A chase has dropped its needless steps already, but a case split has not.
            Outcome::Refuted(chase @ Argument::Chase(_)) => Fate::Implied(chase.rules()),
            Outcome::Refuted(cases @ Argument::Cases(_)) => {
                let needed = needed_rules(theory, violation, &cases).into_iter();
                Fate::Implied(needed.filter_map(|rule| theory.id_of(rule)).collect())
            }
        }
    }
}
