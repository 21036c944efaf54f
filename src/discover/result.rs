//! The rules that were found, with their figures, and how they print as a script.

use std::fmt;

use itertools::Itertools;
use serde::Serialize;

use super::candidate::Candidate;
use super::options::RuleKind;
use super::search::Search;
use crate::common::wording::{counted, grouped, printable};

/// Rules that a graph mostly obeys. It prints as a script that creates them.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Discovery {
    /// The graph's name.
    pub graph: String,
    /// False if the timeout ended the search. The figures of the rules are exact even then.
    pub complete: bool,
    /// In the order of the script: those with exceptions first, then by label, then the best first.
    pub rules: Vec<DiscoveredRule>,
    /// What was left out, and why.
    pub notes: Vec<String>,
}

/// One rule of a [`Discovery`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct DiscoveredRule {
    /// A name that no other rule of the session has.
    pub name: String,
    /// Its place among the rules, from 1, by confidence and support. Rules with exceptions come first.
    pub rank: u64,
    /// What kind of thing it says.
    pub kind: RuleKind,
    /// The node label or edge label that it is about.
    pub label: String,
    /// What it says, in words.
    pub description: String,
    /// How many nodes, edges or linked pairs it speaks of.
    pub support: u64,
    /// How many of those break it. For a key or a dependency, the fewest without which it holds.
    pub exceptions: u64,
    /// The share of the support that is no exception.
    pub confidence: f64,
    /// A few of the exceptions, in words.
    pub samples: Vec<String>,
    /// Its `CREATE RULE` statement.
    pub sql: String,
}

impl DiscoveredRule {
    pub(super) fn new(candidate: Candidate, name: String, rank: usize) -> Self {
        Self {
            sql: candidate.sql(&name),
            name,
            rank: rank as u64,
            kind: candidate.kind,
            label: candidate.label,
            description: candidate.description,
            support: candidate.evidence.support as u64,
            exceptions: candidate.evidence.exceptions as u64,
            confidence: candidate.evidence.confidence(),
            samples: candidate.evidence.samples,
        }
    }
}

impl Discovery {
    pub(super) fn new(graph: &str, mut rules: Vec<DiscoveredRule>, search: &Search) -> Self {
        let mut notes = search.notes();
        if search.is_cut_short() {
            let note =
                "The time ran out. There may be more rules, and some of these may imply others.";
            notes.insert(0, note.into());
        }
        rules.sort_by_cached_key(|rule| (rule.exceptions == 0, rule.label.clone(), rule.rank));
        Self {
            graph: graph.into(),
            complete: !search.is_cut_short(),
            rules,
            notes,
        }
    }

    pub(crate) fn unstarted(graph: &str) -> Self {
        Self {
            graph: graph.into(),
            complete: false,
            rules: Vec::new(),
            notes: vec!["The time ran out before the graph was read.".into()],
        }
    }

    /// Such as `12 rules for graph g, 3 with exceptions`.
    pub(crate) fn headline(&self) -> String {
        let broken = self.rules.iter().filter(|rule| rule.exceptions > 0);
        format!(
            "{} for graph {}, {} with exceptions",
            counted(self.rules.len() as u64, "rule", "rules"),
            printable(&self.graph),
            grouped(broken.count() as u64)
        )
    }
}

impl fmt::Display for Discovery {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "-- {}.", self.headline())?;
        for note in &self.notes {
            writeln!(f, "-- {}", printable(note))?;
        }
        let rules = self.rules.iter();
        for ((is_broken, label), group) in
            &rules.chunk_by(|rule| (rule.exceptions > 0, &rule.label))
        {
            let state = if is_broken { "with" } else { "without" };
            writeln!(
                f,
                "\n-- ==== {}: rules {state} exceptions",
                printable(label)
            )?;
            for rule in group {
                writeln!(f, "\n{}", rule.sql)?;
                for sample in &rule.samples {
                    writeln!(f, "--   {}", printable(sample))?;
                }
            }
        }
        Ok(())
    }
}
