//! Drops the rules that others imply.
//!
//! A check reads elements with several labels, so no rule is dropped on the ground that an element has only one.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap, HashSet};
use std::mem;
use std::sync::Arc;

use itertools::Itertools;
use rayon::prelude::*;
use serde::Serialize;

use super::logic::RuleId;
use super::notes;
use super::settle::{Argument, Outcome, Purpose, needed_rules, settle};
use super::theory::{Theory, Witness};
use crate::rule::{Rule, Severity};

/// How many rules are tried side by side, against the rules that were kept before any of them.
const WAVE: usize = 128;
/// Rules differ much in cost, so a thread takes only a few at a time.
const MOST_PER_TASK: usize = 4;
/// Later rounds mostly search for models, which only confirm that a rule stays.
const QUICK_ROUNDS: usize = 2;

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
    /// What dropping them assumes, where that bears on these rules.
    pub notes: Vec<String>,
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
    let mut inquiry = Inquiry::new(theory);
    for round in theory.rounds() {
        inquiry.deepen(&round);
    }
    inquiry.finish(theory, written)
}

/// The names of those of the `candidates` that a cover drops, if it tries just them and in their order.
pub(super) fn implied_among(theory: &Theory, candidates: &[&str]) -> HashSet<String> {
    let name = |id: RuleId| theory.rule(id).rule.name();
    let by_name: HashMap<&str, RuleId> = theory.ids().map(|id| (name(id), id)).collect();
    let open = candidates.iter().filter_map(|name| by_name.get(name));
    let mut inquiry = Inquiry {
        open: open.copied().collect(),
        ..Inquiry::new(theory)
    };
    for round in theory.rounds().take(QUICK_ROUNDS) {
        inquiry.deepen(&round);
    }
    let dropped = theory.ids().filter(|&id| !inquiry.kept.contains(id));
    dropped.map(|id| name(id).to_string()).collect()
}

/// The cover, as far as the rounds so far have got with it.
pub(super) struct Inquiry {
    kept: KeptRules,
    /// The rules that are still undecided, in the order in which they are tried.
    open: Vec<RuleId>,
    /// In the order in which they were made.
    decisions: Vec<Decision>,
}

impl Inquiry {
    pub fn new(theory: &Theory) -> Self {
        // Of two rules that imply each other, the larger goes, or else the one whose name comes later.
        let size = |id: RuleId| theory.rule(id).pattern.elements.len();
        let open = theory.ids().sorted_by_key(|&id| Reverse((size(id), id)));
        Self {
            kept: KeptRules::all(theory),
            open: open.collect(),
            decisions: vec![],
        }
    }

    /// Tries each open rule against those that are still kept.
    pub fn deepen(&mut self, round: &Theory) {
        let round = &round.with_several_labels();
        for wave in mem::take(&mut self.open).chunks(WAVE) {
            let guesses: Vec<Fate> = wave
                .par_iter()
                .with_max_len(MOST_PER_TASK)
                .map(|&rule| self.kept.fate_of(round, rule))
                .collect();
            for (&rule, guess) in wave.iter().zip(guesses) {
                let fate = if self.kept.still_supports(&guess) {
                    guess
                } else {
                    self.kept.fate_of(round, rule)
                };
                match fate {
                    Fate::Undecided => {
                        self.open.push(rule);
                        continue;
                    }
                    Fate::Implied(_) => self.kept.remove(rule),
                    Fate::Needed => {}
                }
                self.decisions.push(Decision { rule, fate });
            }
        }
    }

    pub fn finish(self, theory: &Theory, written: &[Arc<Rule>]) -> Cover {
        let grounds = kept_grounds(&self.decisions);
        let undecided: HashSet<RuleId> = self.open.into_iter().collect();
        let by_address: HashMap<*const Rule, RuleId> = theory
            .ids()
            .map(|id| (Arc::as_ptr(&theory.rule(id).rule), id))
            .collect();
        let name = |id: &RuleId| theory.rule(*id).rule.name().to_string();
        let mut cover = Cover::default();
        for id in written.iter().map(|rule| &by_address[&Arc::as_ptr(rule)]) {
            match grounds.get(id) {
                Some(grounds) => cover.dropped.push(Dropped {
                    name: name(id),
                    implied_by: grounds.iter().map(name).collect(),
                }),
                None => cover.kept.push(name(id)),
            }
            if undecided.contains(id) {
                cover.undecided.push(name(id));
            }
        }
        let in_proofs = grounds.keys().chain(grounds.values().flatten());
        let in_proofs = in_proofs.map(|&id| theory.rule(id));
        cover.notes.extend(notes::on_arithmetic(in_proofs));
        cover
    }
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
struct KeptRules {
    is_kept: Vec<bool>,
    /// A graph that passes a check may violate a warning or a rule with a tolerance. The other rules are strict, and
    /// only they can vouch for an error.
    is_strict: Vec<bool>,
}

impl KeptRules {
    fn all(theory: &Theory) -> Self {
        let rules = theory.rules.iter().map(|compiled| &compiled.rule);
        Self {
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

    fn fate_of(&self, theory: &Theory, goal: RuleId) -> Fate {
        let is_warning = theory.rule(goal).rule.severity == Severity::Warning;
        let is_check_only = |id: RuleId| theory.rule(id).rule.is_check_only;
        let can_vouch = |id: RuleId| {
            let is_as_strict = is_warning || self.is_strict[id.0 as usize];
            // A chase would no longer enforce the goal.
            let is_enforced_alike = is_check_only(goal) || !is_check_only(id);
            id != goal && self.contains(id) && is_as_strict && is_enforced_alike
        };
        let violation = Witness::violation_of(theory.rule(goal));
        match settle(theory, &can_vouch, &[violation], Purpose::Explain) {
            Outcome::Model { .. } => Fate::Needed,
            Outcome::Unknown(_) => Fate::Undecided,
            // With fewer rules a case split may find another way, which its steps alone do not show.
            Outcome::Refuted(chase @ Argument::Chase(_)) => Fate::Implied(chase.rules()),
            Outcome::Refuted(cases @ Argument::Cases(_)) => {
                let needed = needed_rules(theory, violation, &cases).into_iter();
                Fate::Implied(needed.filter_map(|rule| theory.id_of(rule)).collect())
            }
        }
    }
}
