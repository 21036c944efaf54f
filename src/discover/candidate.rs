//! A rule that the data bears out, before it is ranked and named for good.

use std::fmt::Write;

use super::chance;
use super::options::RuleKind;
use crate::common::name;
use crate::common::wording::{counted, grouped, printable};

/// How many exceptions of a rule are shown.
pub(super) const SAMPLES: usize = 3;

pub(super) struct Candidate {
    pub kind: RuleKind,
    /// The label under which the script lists it.
    pub label: String,
    /// What it says in a few words, from which its name is made.
    pub title: String,
    /// What it says in a sentence.
    pub description: String,
    pub statement: Statement,
    pub evidence: Evidence,
}

#[derive(Clone, Default)]
pub(super) struct Statement {
    pub pattern: String,
    pub premises: Vec<String>,
    pub requirement: String,
    /// A chase would enforce it by merging nodes that are merely neighbours of a wrong one.
    pub is_check_only: bool,
    /// The node labels in the pattern, as places in [`super::data::Data::labels`].
    pub scope: Vec<usize>,
    /// The rest of the pattern, in any form that tells it from other patterns.
    pub outline: String,
}

pub(super) struct Evidence {
    pub unit: Unit,
    /// How many elements the rule speaks of.
    pub support: usize,
    /// The fewest of them without which it holds.
    pub exceptions: usize,
    pub samples: Vec<String>,
}

/// What support and exceptions count.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Unit {
    Nodes,
    Edges,
    /// Pairs of nodes, however many edges or paths join them.
    Pairs,
}

impl Statement {
    /// One whose pattern has no node labels.
    pub fn unlabelled(pattern: String, requirement: String) -> Self {
        Self {
            outline: pattern.clone(),
            pattern,
            requirement,
            ..Self::default()
        }
    }
}

impl Evidence {
    /// `describe` puts an exception into words.
    pub fn new<T: Copy>(
        unit: Unit,
        support: usize,
        exceptions: &[T],
        describe: impl Fn(T) -> String,
    ) -> Self {
        let shown = exceptions.iter().take(SAMPLES);
        Self {
            unit,
            support,
            exceptions: exceptions.len(),
            samples: shown.map(|&exception| describe(exception)).collect(),
        }
    }

    pub fn confidence(&self) -> f64 {
        (self.support - self.exceptions) as f64 / self.support as f64
    }

    pub fn least_confidence(&self) -> f64 {
        chance::least_confidence(self.support, self.exceptions)
    }

    fn in_words(&self) -> String {
        let (one, many) = match self.unit {
            Unit::Nodes => ("node", "nodes"),
            Unit::Edges => ("edge", "edges"),
            Unit::Pairs => ("pair", "pairs"),
        };
        let support = counted(self.support as u64, one, many);
        if self.exceptions == 0 {
            return format!("No exception in {support}");
        }
        let exceptions = grouped(self.exceptions as u64);
        let noun = if self.exceptions == 1 { "" } else { "s" };
        // Rounded down, so that a rule with exceptions never shows 100%.
        let per_ten_thousand = (self.support - self.exceptions) * 10_000 / self.support;
        let percent = per_ten_thousand as f64 / 100.0;
        format!("{exceptions} exception{noun} in {support}: it holds for {percent}%")
    }
}

impl Candidate {
    /// The `CREATE RULE` statement.
    pub fn sql(&self, rule_name: &str) -> String {
        let statement = &self.statement;
        let comment = format!("{}. {}.", self.description, self.evidence.in_words());
        let mut sql = format!("CREATE RULE {}", name::spell(rule_name));
        if statement.is_check_only {
            sql.push_str(" CHECK ONLY");
        }
        let comment = name::quote_text(&printable(&comment));
        let _ = write!(sql, "\nCOMMENT {comment} AS\nMATCH {}", statement.pattern);
        if !statement.premises.is_empty() {
            let _ = write!(sql, "\nWHERE {}", statement.premises.join(" AND "));
        }
        let _ = write!(sql, "\nREQUIRE {};", statement.requirement);
        sql
    }
}
