//! Finds the rules that no graph can violate, and those that fire in no graph that obeys the rules.
//!
//! A check reads elements with several labels, so neither is said on the ground that an element has only one.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::mem;

use itertools::Itertools;
use rayon::prelude::*;

use super::{Finding, FindingKind, FindingsByRule};
use crate::common::wording::some_names;
use crate::reason::logic::{Compiled, RuleId};
use crate::reason::settle::{Outcome, Purpose, is_refuted, needed_rules, settle};
use crate::reason::theory::{ALL_RULES, Active, Demand, Theory, Witness, rule_names};
use crate::reason::verdict::{Answer, Verdict};

/// The questions, as far as the rounds so far have got with them.
pub(super) struct Inquiry {
    may_not_fail: Vec<RuleId>,
    may_not_fire: Vec<RuleId>,
    always_true: Vec<RuleId>,
    /// Each rule that cannot fire, with the names of those that keep it from that. It may be among them itself.
    blocked: BTreeMap<RuleId, Vec<String>>,
    /// Those of them whose requirement nothing meets.
    impossible: BTreeSet<RuleId>,
}

enum Firing {
    Possible,
    BlockedBy(Vec<String>),
    Unknown,
}

impl Inquiry {
    pub fn new(theory: &Theory) -> Self {
        // A rule that forbids is meant never to match.
        let should_fire = theory.ids().filter(|&id| !theory.rule(id).forbids());
        Self {
            may_not_fail: theory.ids().collect(),
            may_not_fire: should_fire.collect(),
            always_true: vec![],
            blocked: BTreeMap::new(),
            impossible: BTreeSet::new(),
        }
    }

    pub fn ask_which_can_fail(&mut self, round: &Theory) {
        let no_rules = round.only(&[]).with_several_labels();
        let can_fail = |&id: &RuleId| {
            let violation = Witness::violation_of(round.rule(id));
            match settle(&no_rules, ALL_RULES, &[violation], Purpose::Decide) {
                Outcome::Model { .. } => Answer::Yes,
                Outcome::Refuted(_) => Answer::No,
                Outcome::Unknown(_) => Answer::Unknown,
            }
        };
        let open = mem::take(&mut self.may_not_fail);
        let answers: Vec<Answer> = open.par_iter().map(can_fail).collect();
        for (id, answer) in open.into_iter().zip(answers) {
            match answer {
                Answer::Yes => {}
                Answer::No => self.always_true.push(id),
                Answer::Unknown => self.may_not_fail.push(id),
            }
        }
    }

    /// Where the rules are known to be `satisfiable`, their model answers for all those that fire in it.
    pub fn ask_which_can_fire(&mut self, round: &Theory, satisfiable: Option<&Verdict>) {
        let mut open = mem::take(&mut self.may_not_fire);
        if let Some(verdict) = satisfiable.filter(|verdict| verdict.answer == Answer::Yes) {
            open.retain(|id| verdict.unfired.binary_search(id).is_ok());
        }
        let round = &round.with_several_labels();
        let answers: Vec<Firing> = open.par_iter().map(|&id| firing(round, id)).collect();
        for (id, answer) in open.into_iter().zip(answers) {
            match answer {
                Firing::Possible => {}
                Firing::BlockedBy(rules) => {
                    let rule = round.rule(id);
                    if rules == [rule.rule.name()] && is_impossible(round, rule) {
                        self.impossible.insert(id);
                    }
                    self.blocked.insert(id, rules);
                }
                Firing::Unknown => self.may_not_fire.push(id),
            }
        }
    }

    /// The `conflicting` rules rule out each other's matches, and that has been said.
    pub fn findings<'a>(&self, theory: &Theory<'a>, conflicting: &[String]) -> FindingsByRule<'a> {
        let mut findings = FindingsByRule::new();
        for &id in &self.always_true {
            let name = theory.rule(id).rule.name();
            findings.insert(name, Finding::always_true(name));
        }
        let mut told: HashSet<BTreeSet<&String>> = HashSet::from([conflicting.iter().collect()]);
        for (&id, causes) in &self.blocked {
            let rule = theory.rule(id);
            let name = rule.rule.name();
            if conflicting.iter().any(|other| other == name) {
                continue;
            }
            let others = causes.iter().filter(|cause| *cause != name);
            let others = others.cloned().collect_vec();
            if others.len() == causes.len() {
                findings.insert(name, never_fires(rule, others));
            } else if others.is_empty() {
                // Otherwise it fails just because of its WHERE, which is one way to forbid something.
                if self.impossible.contains(&id) {
                    let reason =
                        "nothing can meet its REQUIRE, so it forbids what it speaks of".into();
                    findings.insert(
                        name,
                        Finding::about(name, FindingKind::Contradiction, vec![], reason),
                    );
                }
            } else if told.insert(causes.iter().collect()) {
                findings.insert(name, contradiction(rule, others));
            }
        }
        findings
    }

    pub fn open_questions<'a>(
        &self,
        theory: &Theory<'a>,
        conflicting: &[String],
    ) -> FindingsByRule<'a> {
        let names = self.may_not_fire.iter();
        let names = names.map(|&id| theory.rule(id).rule.name());
        let unknown = |name| {
            let reason = "whether it can fire where all rules hold is unknown".into();
            (
                name,
                Finding::about(name, FindingKind::Unknown, vec![], reason),
            )
        };
        names
            .filter(|name| !conflicting.iter().any(|other| other == name))
            .map(unknown)
            .collect()
    }
}

/// The rule itself is blamed only if the others alone are not enough.
fn firing(theory: &Theory, id: RuleId) -> Firing {
    let witness = Witness {
        rule: theory.rule(id),
        demand: Demand::Premise,
    };
    let ask =
        |theory: &Theory, active: Active| settle(theory, active, &[witness], Purpose::Explain);
    let argument = match ask(theory, ALL_RULES) {
        Outcome::Model { .. } => return Firing::Possible,
        Outcome::Unknown(_) => return Firing::Unknown,
        Outcome::Refuted(by_all) => match ask(&theory.afresh(), &|other| other != id) {
            Outcome::Refuted(by_others) => by_others,
            Outcome::Model { .. } | Outcome::Unknown(_) => by_all,
        },
    };
    Firing::BlockedBy(rule_names(&needed_rules(theory, witness, &argument)))
}

/// Whether no match of the rule's pattern meets its requirement, whatever its `WHERE` says.
fn is_impossible(round: &Theory, rule: &Compiled) -> bool {
    let witness = Witness {
        rule: &rule.with_requirement_as_premise(),
        demand: Demand::Premise,
    };
    is_refuted(&round.only(&[]).afresh(), witness)
}

fn subject(rule: &Compiled) -> &'static str {
    if rule.is_conditional() {
        "its pattern with its WHERE"
    } else {
        "its pattern"
    }
}

fn never_fires(rule: &Compiled, causes: Vec<String>) -> Finding {
    let reason = if causes.is_empty() {
        "no graph has a match of it".to_string()
    } else {
        format!(
            "{} is ruled out by `{}`",
            subject(rule),
            causes.join("`, `")
        )
    };
    Finding::about(rule.rule.name(), FindingKind::NeverFires, causes, reason)
}

fn contradiction(rule: &Compiled, others: Vec<String>) -> Finding {
    let reason = format!(
        "it cannot be met together with {}, so between them they forbid {}",
        some_names(&others),
        subject(rule)
    );
    Finding::about(rule.rule.name(), FindingKind::Contradiction, others, reason)
}
