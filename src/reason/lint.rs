//! Asks every question of a set of rules at once.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use rayon::prelude::*;
use serde::Serialize;

use super::logic::{Formula, RuleId};
use super::questions::{self, Outcome, premises, settle};
use super::theory::{Demand, Theory, Witness};
use super::{Answer, Witness as Mode, cover};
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

pub(super) fn lint(theory: &Theory, written: &[Arc<Rule>], mode: Mode) -> Lint {
    let satisfiable = questions::satisfiable(theory, mode);
    let whole = match satisfiable.answer {
        Answer::Yes => None,
        Answer::No => Some((
            FindingKind::Conflict,
            format!(
                "`{}`: {}",
                satisfiable.rules.join("`, `"),
                satisfiable.reason
            ),
        )),
        Answer::Unknown => Some((
            FindingKind::Unknown,
            format!(
                "whether the rules conflict is unknown: {}",
                satisfiable.reason
            ),
        )),
    };
    let mut findings = Vec::from_iter(whole.map(|(kind, reason)| Finding {
        kind,
        rule: None,
        rules: satisfiable.rules.clone(),
        reason,
    }));

    let nothing = theory.only(&[]);
    let alone = |id: RuleId| {
        let (rule, name) = (theory.rule(id), theory.rule(id).rule.name());
        let witness = |demand| [Witness { rule, demand }];
        // Rules in a conflict rule out each other's matches, and a rule that forbids is meant never to match.
        let may_be_dead = !satisfiable.rules.iter().any(|own| own == name) && !rule.forbids();
        if let Some(Outcome::Refuted(argument)) = may_be_dead.then(|| {
            settle(
                theory,
                &|other| other != id,
                &witness(Demand::Premise),
                false,
            )
        }) {
            let because: Vec<String> = premises(theory, &witness(Demand::Premise), &argument)
                .iter()
                .map(|rule| rule.rule.name().into())
                .collect();
            let reason = match (&because[..], &rule.premise) {
                ([], _) => "no graph has a match of it".to_string(),
                (_, Formula::Constant(true)) => {
                    format!("its pattern is ruled out by `{}`", because.join("`, `"))
                }
                _ => format!(
                    "its pattern with its WHERE is ruled out by `{}`",
                    because.join("`, `")
                ),
            };
            return Some((name, (FindingKind::NeverFires, because, reason)));
        }
        let is_trivial = matches!(
            settle(&nothing, &|_| true, &witness(Demand::Violation), false),
            Outcome::Refuted(_)
        );
        is_trivial.then(|| {
            (
                name,
                (
                    FindingKind::AlwaysTrue,
                    vec![],
                    "no graph can violate it".to_string(),
                ),
            )
        })
    };
    let mut by_rule: HashMap<&str, _> = theory
        .ids()
        .collect::<Vec<_>>()
        .into_par_iter()
        .filter_map(alone)
        .collect();
    let cover = cover::cover(theory, written);
    for dropped in cover
        .dropped
        .iter()
        .filter(|dropped| !satisfiable.rules.contains(&dropped.name))
    {
        let reason = format!("it follows from `{}`", dropped.implied_by.join("`, `"));
        by_rule.entry(&dropped.name).or_insert((
            FindingKind::Redundant,
            dropped.implied_by.clone(),
            reason,
        ));
    }
    for name in &cover.undecided {
        by_rule.entry(name).or_insert((
            FindingKind::Unknown,
            vec![],
            "whether the other rules imply it is unknown".into(),
        ));
    }
    findings.extend(written.iter().filter_map(|rule| {
        let (kind, rules, reason) = by_rule.remove(rule.name())?;
        Some(Finding {
            kind,
            rule: Some(rule.name().into()),
            rules,
            reason,
        })
    }));
    let cycle = termination::cycle(theory.rules.iter().map(|rule| rule.rule.as_ref()));
    Lint {
        findings,
        terminates: cycle.is_none(),
        cycle: cycle.map(|cycle| cycle.to_string()),
    }
}

impl fmt::Display for Lint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "{}\n",
            counted(self.findings.len() as u64, "finding", "findings")
        )?;
        for Finding {
            kind, rule, reason, ..
        } in &self.findings
        {
            let kind = [
                "conflict",
                "never fires",
                "always true",
                "redundant",
                "unknown",
            ][*kind as usize];
            let subject = rule
                .as_ref()
                .map(|rule| format!("{rule}: "))
                .unwrap_or_default();
            writeln!(f, "{kind:11}  {}", printable(&(subject + reason)))?;
        }
        match &self.cycle {
            None => writeln!(f, "The chase is sure to end: the rules are weakly acyclic."),
            Some(cycle) => writeln!(f, "The chase may not end, since {}.", printable(cycle)),
        }
    }
}
