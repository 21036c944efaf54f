//! Asks every question of a set of rules at once.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use rayon::prelude::*;
use serde::Serialize;

use super::cover::{self, Cover, Dropped};
use super::logic::{Compiled, Formula, RuleId};
use super::reduced::Reduced;
use super::settle::{Outcome, Purpose, is_refuted, needed_rules, settle};
use super::theory::{Demand, Theory, Witness, rule_names};
use super::verdict::{Answer, Verdict};
use super::{Witness as WitnessMode, satisfiability};
use crate::common::wording::{counted, printable};
use crate::rule::Rule;
use crate::rule::termination;

/// What is amiss with a set of rules. It displays as a report.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Lint {
    /// A conflict first, if there is one, then at most one finding for each rule.
    pub findings: Vec<Finding>,
    /// Whether the rules are weakly acyclic, so that the chase is sure to end.
    pub terminates: bool,
    /// Otherwise, how they may go on making elements for each other.
    pub cycle: Option<String>,
}

/// One thing that [`Lint`] found.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// What it is.
    pub kind: FindingKind,
    /// The rule that it is about, unless it is about the whole set.
    pub rule: Option<String>,
    /// The other rules that make it so.
    pub rules: Vec<String>,
    /// The same in words.
    pub reason: String,
}

/// The kinds of [`Finding`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum FindingKind {
    /// The rules are unsatisfiable.
    Conflict,
    /// No graph that obeys the other rules has a match of this one.
    NeverFires,
    /// No graph at all violates the rule.
    AlwaysTrue,
    /// The cover drops the rule.
    Redundant,
    /// A question could not be settled.
    Unknown,
}

impl FindingKind {
    fn words(self) -> &'static str {
        match self {
            Self::Conflict => "conflict",
            Self::NeverFires => "never fires",
            Self::AlwaysTrue => "always true",
            Self::Redundant => "redundant",
            Self::Unknown => "unknown",
        }
    }
}

impl Finding {
    fn about(rule: &str, kind: FindingKind, rules: Vec<String>, reason: String) -> Self {
        Self {
            kind,
            rule: Some(rule.into()),
            rules,
            reason,
        }
    }
}

/// At most one finding for each rule, under the rule's name.
type FindingsByRule<'a> = HashMap<&'a str, Finding>;

/// `written` has all rules, as they were given.
pub(super) fn lint(
    theory: &Theory,
    reduced: &Reduced,
    written: &[Arc<Rule>],
    mode: WitnessMode,
) -> Lint {
    let satisfiable = reduced.qualify(satisfiability::satisfiable(theory, mode));
    let conflicting = &satisfiable.rules;
    let mut by_rule = idle_rules(theory, conflicting);
    let cover = cover::cover(theory, &reduced.rules);
    add_redundant_rules(&mut by_rule, &cover, conflicting);

    for name in written.iter().map(|rule| rule.name()) {
        if let Some(reason) = reduced.reason_to_set_aside(name) {
            by_rule.insert(
                name,
                Finding::about(name, FindingKind::Unknown, vec![], reason),
            );
        }
    }

    let mut findings = Vec::new();
    findings.extend(conflict(&satisfiable));
    findings.extend(
        written
            .iter()
            .filter_map(|rule| by_rule.remove(rule.name())),
    );
    let plain = theory.rules.iter().map(|rule| rule.rule.as_ref());
    let cycle = termination::cycle(plain.chain(&reduced.set_aside_for_chase()));
    Lint {
        findings,
        terminates: cycle.is_none(),
        cycle: cycle.map(|cycle| cycle.to_string()),
    }
}

/// The finding about the whole set, unless it is satisfiable.
fn conflict(satisfiable: &Verdict) -> Option<Finding> {
    let Verdict {
        answer,
        rules,
        reason,
        ..
    } = satisfiable;
    let (kind, reason) = match answer {
        Answer::Yes => return None,
        Answer::No => (
            FindingKind::Conflict,
            format!("`{}`: {reason}", rules.join("`, `")),
        ),
        Answer::Unknown => (
            FindingKind::Unknown,
            format!("whether the rules conflict is unknown: {reason}"),
        ),
    };
    Some(Finding {
        kind,
        rule: None,
        rules: rules.clone(),
        reason,
    })
}

/// The rules that never fire or are always true.
fn idle_rules<'a>(theory: &Theory<'a>, conflicting: &[String]) -> FindingsByRule<'a> {
    let no_rules = theory.only(&[]);
    let examine = |id: RuleId| {
        let rule = theory.rule(id);
        let name = rule.rule.name();
        // Rules in a conflict rule out each other's matches, and a rule that forbids is meant never to match.
        let should_fire = !conflicting.iter().any(|other| other == name) && !rule.forbids();
        if should_fire && let Some(finding) = never_fires(theory, id) {
            return Some((name, finding));
        }
        Some((name, always_true(&no_rules, rule)?))
    };
    let ids: Vec<RuleId> = theory.ids().collect();
    ids.into_par_iter().filter_map(examine).collect()
}

fn never_fires(theory: &Theory, id: RuleId) -> Option<Finding> {
    let rule = theory.rule(id);
    let firing = Witness {
        rule,
        demand: Demand::Premise,
    };
    let outcome = settle(theory, &|other| other != id, &[firing], Purpose::Decide);
    let Outcome::Refuted(argument) = outcome else {
        return None;
    };
    let causes = rule_names(&needed_rules(theory, firing, &argument));
    let listed = causes.join("`, `");
    let reason = if causes.is_empty() {
        "no graph has a match of it".to_string()
    } else if matches!(rule.premise, Formula::Constant(true)) {
        format!("its pattern is ruled out by `{listed}`")
    } else {
        format!("its pattern with its WHERE is ruled out by `{listed}`")
    };
    let name = rule.rule.name();
    Some(Finding::about(
        name,
        FindingKind::NeverFires,
        causes,
        reason,
    ))
}

fn always_true(no_rules: &Theory, rule: &Compiled) -> Option<Finding> {
    is_refuted(no_rules, Witness::violation_of(rule)).then(|| {
        let reason = "no graph can violate it".to_string();
        Finding::about(rule.rule.name(), FindingKind::AlwaysTrue, vec![], reason)
    })
}

/// Adds what the cover says of the rules that have no finding yet.
fn add_redundant_rules<'a>(
    by_rule: &mut FindingsByRule<'a>,
    cover: &'a Cover,
    conflicting: &[String],
) {
    for Dropped { name, implied_by } in &cover.dropped {
        if !conflicting.contains(name) {
            let reason = format!("it follows from `{}`", implied_by.join("`, `"));
            let finding = Finding::about(name, FindingKind::Redundant, implied_by.clone(), reason);
            by_rule.entry(name).or_insert(finding);
        }
    }
    for name in &cover.undecided {
        let reason = "whether the other rules imply it is unknown".to_string();
        let finding = Finding::about(name, FindingKind::Unknown, vec![], reason);
        by_rule.entry(name).or_insert(finding);
    }
}

impl fmt::Display for Lint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let count = counted(self.findings.len() as u64, "finding", "findings");
        writeln!(f, "{count}\n")?;
        for finding in &self.findings {
            let text = match &finding.rule {
                Some(rule) => format!("{rule}: {}", finding.reason),
                None => finding.reason.clone(),
            };
            writeln!(f, "{:11}  {}", finding.kind.words(), printable(&text))?;
        }
        match &self.cycle {
            None => writeln!(f, "The chase is sure to end: the rules are weakly acyclic."),
            Some(cycle) => writeln!(f, "The chase may not end, since {}.", printable(cycle)),
        }
    }
}
