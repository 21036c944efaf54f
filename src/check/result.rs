//! What a check found.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use serde::Serialize;

use super::cycles::CycleColumns;
use super::faults::Findings;
use super::groups::Groups;
use super::{Captions, CheckOptions, StructureFinding, StructureMode, Suspect};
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
    #[serde(flatten)]
    pub(crate) changes: Option<Changes>,
    /// The faults of the structure.
    pub structure: Vec<StructureFinding>,
    /// One entry for each rule, in the order in which they were created.
    pub rules: Vec<RuleReport>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) skipped: Vec<Skipped>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) suspects: Vec<Suspect>,
    #[serde(skip)]
    pub(crate) structure_mode: StructureMode,
    /// How many samples were asked for.
    #[serde(skip)]
    pub(crate) samples: usize,
}

/// How many violations and faulty rows a baseline lacks, and how many of its own are gone.
#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Changes {
    pub new: u64,
    pub fixed: u64,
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
    /// With a baseline, how many of the violations it lacks.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub new: Option<u64>,
    /// With a baseline, how many of its violations are gone.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fixed: Option<u64>,
    /// The verdict.
    pub status: Status,
    /// A few violations, with the columns of `violations(...)`, new ones first. For a rule against cycles, each stands for another
    /// cycle, and has it in two more columns: `cycle` and `cycle_length`.
    #[serde(serialize_with = "crate::io::serialize_rows")]
    pub samples: RecordBatch,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) groups: Option<Groups>,
    /// Why the graph's tables can never match one of its patterns.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) unmatchable: Option<String>,
    /// The samples, and more for a page.
    #[serde(skip)]
    pub(crate) listed: RecordBatch,
    #[serde(skip)]
    pub(crate) captions: Arc<Captions>,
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
    /// The rule is violated, but is a warning, within its tolerance, or violated only as in the baseline.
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
        listed: RecordBatch,
        layout: Layout,
    ) -> Self {
        let mut report = Self {
            name: rule.name().to_string(),
            class: rule.class(),
            severity: rule.severity,
            matches,
            violations,
            new: None,
            fixed: None,
            status: Status::Pass,
            samples: listed.clone(),
            groups: None,
            unmatchable: None,
            listed,
            captions: Arc::default(),
            rule,
            layout,
            cycles: None,
        };
        report.status = report.judge();
        report
    }

    /// Takes a baseline into account.
    pub(super) fn compare(&mut self, new: u64, fixed: u64) {
        (self.new, self.fixed) = (Some(new), Some(fixed));
        self.status = self.judge();
    }

    fn judge(&self) -> Status {
        let (counted, tolerance) = (self.new.unwrap_or(self.violations), self.rule.tolerance);
        let is_tolerated =
            counted == 0 || tolerance.is_some_and(|most| most.covers(counted, self.matches));
        match (self.matches, self.violations) {
            (0, 0) => Status::NoMatches,
            (_, 0) => Status::Pass,
            _ if is_tolerated || self.severity == Severity::Warning => Status::Warn,
            _ => Status::Fail,
        }
    }

    /// With a baseline, whether the sample in `row` is new. The same holds for the rows that are listed.
    pub(crate) fn is_new(&self, row: usize) -> Option<bool> {
        self.new.map(|new| (row as u64) < new)
    }

    /// The status for people. A forbidden pattern that could occur, and does not, is a success.
    pub(crate) fn shown_status(&self) -> Status {
        match self.status {
            Status::NoMatches if self.rule.is_denial() && self.unmatchable.is_none() => {
                Status::Pass
            }
            status => status,
        }
    }
}

impl Report {
    pub(super) fn new(
        graph: &Graph,
        findings: Findings,
        options: &CheckOptions,
        rules: Vec<RuleReport>,
    ) -> Self {
        let new = rules.iter().map(|rule| rule.new);
        let new = new.chain(findings.all.iter().map(|finding| finding.new));
        let changes = Changes {
            new: new.flatten().sum(),
            fixed: findings.fixed + rules.iter().filter_map(|rule| rule.fixed).sum::<u64>(),
        };
        let mut report = Self {
            changes: options.baseline.is_some().then_some(changes),
            graph: graph.name.clone(),
            skipped: graph
                .provenance
                .iter()
                .flat_map(|found| found.gaps.skipped.clone())
                .collect(),
            suspects: vec![],
            ok: true,
            structure: findings.all,
            rules,
            structure_mode: options.structure,
            samples: options.samples,
        };
        report.ok = report.rules.iter().all(|rule| rule.status != Status::Fail)
            && report
                .structure
                .iter()
                .all(|finding| report.status_of(finding) != Status::Fail);
        report
    }

    pub(crate) fn status_of(&self, finding: &StructureFinding) -> Status {
        if !finding.problem.can_fail() {
            return Status::Pass;
        }
        match self.structure_mode {
            StructureMode::Error if finding.new != Some(0) => Status::Fail,
            _ => Status::Warn,
        }
    }
}
