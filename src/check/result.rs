//! What a check found.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use serde::Serialize;

use super::cycles::CycleColumns;
use super::{Problem, StructureFinding, StructureMode};
use crate::graph::{Graph, Skipped};
use crate::plan::Layout;
use crate::rule::{Class, Rule, Severity};

/// The result of a check. It displays as the text report, and serializes as the JSON report.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The graph's name.
    pub graph: String,
    /// Whether nothing fails.
    pub ok: bool,
    /// The faults of the structure.
    pub structure: Vec<StructureFinding>,
    /// One entry for each rule, in the order in which they were created.
    pub rules: Vec<RuleReport>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) skipped: Vec<Skipped>,
    #[serde(skip)]
    structure_mode: StructureMode,
}

/// What a check found for one rule.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct RuleReport {
    /// The rule's name.
    pub name: String,
    /// The narrowest class that holds the rule.
    pub class: Class,
    /// The rule's severity.
    pub severity: Severity,
    /// How many matches there are.
    pub matches: u64,
    /// How many of them violate the rule.
    pub violations: u64,
    /// The verdict.
    pub status: Status,
    /// A few violations, with the columns of `violations(...)`. For a rule against cycles, each stands for another
    /// cycle, and has it in two more columns: `cycle` and `cycle_length`.
    #[serde(serialize_with = "crate::io::serialize_rows")]
    pub samples: RecordBatch,
    #[serde(skip)]
    pub(crate) rule: Arc<Rule>,
    #[serde(skip)]
    pub(crate) layout: Layout,
    #[serde(skip)]
    pub(crate) cycles: Option<CycleColumns>,
}

/// The verdict on one rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Status {
    /// Every match meets the requirement.
    Pass,
    /// The rule passes, but had nothing to check.
    NoMatches,
    /// The rule is violated, but is a warning or within its tolerance.
    Warn,
    /// The rule is violated.
    Fail,
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Pass => "pass",
            Self::NoMatches => "no_matches",
            Self::Warn => "warn",
            Self::Fail => "fail",
        })
    }
}

impl RuleReport {
    pub(super) fn new(
        rule: Arc<Rule>,
        matches: u64,
        violations: u64,
        samples: RecordBatch,
        layout: Layout,
    ) -> Self {
        let is_tolerated = rule
            .tolerance
            .is_some_and(|tolerance| tolerance.covers(violations, matches));
        let status = match (matches, violations) {
            (0, 0) => Status::NoMatches,
            (_, 0) => Status::Pass,
            _ if is_tolerated || rule.severity == Severity::Warning => Status::Warn,
            _ => Status::Fail,
        };
        Self {
            name: rule.name().to_string(),
            class: rule.class(),
            severity: rule.severity,
            matches,
            violations,
            status,
            samples,
            rule,
            layout,
            cycles: None,
        }
    }
}

impl Report {
    pub(super) fn new(
        graph: &Graph,
        structure: Vec<StructureFinding>,
        structure_mode: StructureMode,
        rules: Vec<RuleReport>,
    ) -> Self {
        let mut report = Self {
            graph: graph.name.clone(),
            skipped: graph
                .provenance
                .iter()
                .flat_map(|found| found.gaps.skipped.clone())
                .collect(),
            ok: true,
            structure,
            rules,
            structure_mode,
        };
        report.ok = report.rules.iter().all(|rule| rule.status != Status::Fail)
            && report
                .structure
                .iter()
                .all(|finding| report.status_of(finding) != Status::Fail);
        report
    }

    pub(crate) fn status_of(&self, finding: &StructureFinding) -> Status {
        if [Problem::NullEndpoint, Problem::RepeatedEdge].contains(&finding.problem) {
            return Status::Pass;
        }
        match self.structure_mode {
            StructureMode::Error => Status::Fail,
            StructureMode::Warn | StructureMode::Off => Status::Warn,
        }
    }
}
