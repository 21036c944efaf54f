//! Asks every question of a set of rules at once, in rounds.
//!
//! `idleness` asks of each rule whether it can fire and whether it can fail. `wording` only reads the rules.

mod idleness;
mod wording;

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use serde::Serialize;

use super::cover::{self, Cover, Dropped};
use super::reduced::Reduced;
use super::theory::Theory;
use super::verdict::{Answer, Verdict};
use super::{Witness as WitnessMode, satisfiability};
use crate::common::wording::{counted, printable};
use crate::rule::{Rule, termination};

/// What is amiss with a set of rules. It displays as a report.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Lint {
    /// A conflict first, if there is one, then at most one finding for each rule, and then those about wording.
    pub findings: Vec<Finding>,
    /// Whether the rules are weakly acyclic, so that the chase is sure to end.
    pub terminates: bool,
    /// Otherwise, how they may go on making elements for each other.
    pub cycle: Option<String>,
    /// What the findings assume, where that bears on these rules.
    pub notes: Vec<String>,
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
    /// The rule cannot be met where it fires, alone or together with some others. So it forbids what it speaks of.
    Contradiction,
    /// Some labels or properties differ in case alone.
    Spelling,
    /// The rule seems to use a notation of the papers, which means something else here.
    Notation,
}

impl FindingKind {
    fn words(self) -> &'static str {
        match self {
            Self::Conflict => "conflict",
            Self::NeverFires => "never fires",
            Self::AlwaysTrue => "always true",
            Self::Redundant => "redundant",
            Self::Unknown => "unknown",
            Self::Contradiction => "contradicts",
            Self::Spelling => "spelling",
            Self::Notation => "notation",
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

    fn always_true(rule: &str) -> Self {
        let reason = "no graph can violate it".into();
        Self::about(rule, FindingKind::AlwaysTrue, vec![], reason)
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
    let mut satisfying = satisfiability::Inquiry::new(theory, mode);
    let mut satisfiable: Option<Verdict> = None;
    let mut idleness = idleness::Inquiry::new(theory);
    let mut covering = cover::Inquiry::new(theory);
    for round in theory.rounds() {
        idleness.ask_which_can_fail(&round);
        satisfiable = satisfiable.or_else(|| satisfying.deepen(&round));
        idleness.ask_which_can_fire(&round, satisfiable.as_ref());
        covering.deepen(&round);
    }
    let satisfiable = reduced.qualify(satisfiable.unwrap_or_else(|| satisfying.give_up(theory)));
    let conflicting = &satisfiable.rules;
    let cover = covering.finish(theory, &reduced.rules);

    let mut by_rule = idleness.findings(theory, conflicting);
    add_redundant_rules(&mut by_rule, &cover, conflicting);
    for (name, finding) in idleness.open_questions(theory, conflicting) {
        by_rule.entry(name).or_insert(finding);
    }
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
    findings.extend(wording::findings(written));

    let mut notes = cover.notes.clone();
    if satisfiable.answer == Answer::No {
        notes.retain(|note| !satisfiable.notes.contains(note));
        notes.extend(satisfiable.notes.iter().cloned());
    }
    let enforced = reduced.for_chase(written);
    let cycle = termination::cycle_of_chase(enforced.iter().map(Arc::as_ref), &|_, _| vec![]);
    Lint {
        findings,
        terminates: cycle.is_none(),
        cycle: cycle.map(|cycle| cycle.to_string()),
        notes,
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

/// Adds what the cover says of the rules that have no finding yet.
fn add_redundant_rules<'a>(
    by_rule: &mut FindingsByRule<'a>,
    cover: &'a Cover,
    conflicting: &[String],
) {
    for Dropped { name, implied_by } in &cover.dropped {
        if !conflicting.contains(name) {
            let finding = if implied_by.is_empty() {
                Finding::always_true(name)
            } else {
                let reason = format!("it follows from `{}`", implied_by.join("`, `"));
                Finding::about(name, FindingKind::Redundant, implied_by.clone(), reason)
            };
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
        for note in &self.notes {
            writeln!(f, "note: {}", printable(note))?;
        }
        match &self.cycle {
            None => writeln!(f, "The chase is sure to end: the rules are weakly acyclic."),
            Some(cycle) => writeln!(f, "The chase may not end, since {}.", printable(cycle)),
        }
    }
}
