//! The report for a terminal.

use std::fmt;

use super::sample;
use crate::check::{Problem, Report, RuleReport, Status, StructureFinding};
use crate::common::wording::{counted, grouped, printable};
use crate::rule::Tolerance;

pub(super) fn verdict(report: &Report) -> String {
    let with = |status: Status| {
        report
            .rules
            .iter()
            .filter(|rule| rule.status == status)
            .count() as u64
    };
    let rules = counted(report.rules.len() as u64, "rule", "rules");
    let mut parts = vec![match with(Status::Fail) {
        0 => format!("none of {rules} fails"),
        1 => format!("1 of {rules} fails"),
        failed => format!("{} of {rules} fail", grouped(failed)),
    }];
    let faults = report
        .structure
        .iter()
        .filter(|finding| report.status_of(finding) != Status::Pass)
        .count() as u64;
    let others = [
        (with(Status::Warn), "warns", "warn"),
        (with(Status::NoMatches), "has no matches", "have no matches"),
        (faults, "fault of structure", "faults of structure"),
    ];
    parts.extend(
        others
            .into_iter()
            .filter(|(count, ..)| *count > 0)
            .map(|(count, one, many)| counted(count, one, many)),
    );
    format!(
        "graph {} {}: {}",
        printable(&report.graph),
        if report.ok { "passes" } else { "FAILS" },
        parts.join(", ")
    )
}

pub(super) fn finding(report: &Report, finding: &StructureFinding) -> String {
    let (one, many) = match finding.problem {
        Problem::UnreadFile => {
            let mut skipped = report
                .skipped
                .iter()
                .filter(|one| one.file == finding.table);
            let remedy = skipped
                .find_map(|one| one.remedy.as_deref())
                .unwrap_or_default();
            let problem = finding.problem;
            return format!(
                "{problem}: it may hold what the graph lacks; {}",
                printable(remedy)
            );
        }
        Problem::DuplicateKey => ("row shares its key", "rows share their key with another"),
        Problem::RepeatedEdge => (
            "row equals an earlier one, and adds no edge unless you give `repeated_edges=keep`",
            "rows equal an earlier one, and add no edge unless you give `repeated_edges=keep`",
        ),
        Problem::NullKey => ("row has a null key", "rows have a null key"),
        Problem::DanglingEdge => ("edge ends in no node", "edges end in no node"),
        Problem::NullEndpoint => (
            "row has a null endpoint, and is no edge",
            "rows have a null endpoint, and are no edges",
        ),
    };
    format!("{}: {}", finding.problem, counted(finding.rows, one, many))
}

pub(super) fn outcome(report: &RuleReport) -> String {
    if report.status == Status::NoMatches {
        return "no matches, so nothing was checked".into();
    }
    let tolerance = match report.rule.tolerance {
        Some(Tolerance::Violations(most)) => format!(" (tolerates {})", grouped(most)),
        Some(Tolerance::Percent(most)) => format!(" (tolerates {most}%)"),
        None => String::new(),
    };
    format!(
        "{} of {}{tolerance}",
        grouped(report.violations),
        counted(report.matches, "match", "matches")
    )
}

fn status_word(status: Status) -> &'static str {
    match status {
        Status::Pass => "pass",
        Status::NoMatches => "none",
        Status::Warn => "warn",
        Status::Fail => "FAIL",
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}\n", verdict(self))?;
        let rules = self.rules.iter().map(|rule| &rule.name);
        let tables = self.structure.iter().map(|fault| &fault.table);
        let longest_name = rules.chain(tables).map(|name| name.chars().count()).max();
        let width = longest_name.unwrap_or(0).min(40);

        for fault in &self.structure {
            let word = match self.status_of(fault) {
                Status::Pass => "note",
                status => status_word(status),
            };
            let table = printable(&fault.table);
            writeln!(f, "{word}  {table:width$}  {}", finding(self, fault))?;
        }
        for report in &self.rules {
            let word = status_word(report.status);
            let name = printable(&report.name);
            writeln!(f, "{word}  {name:width$}  {}", outcome(report))?;
            if report.violations > 0 {
                write_violations(f, report)?;
            }
        }
        if !self.skipped.is_empty() {
            writeln!(f, "\nSkipped files")?;
        }
        for skipped in &self.skipped {
            writeln!(f, "  {}: {}", printable(&skipped.file), skipped.reason)?;
        }
        Ok(())
    }
}

fn write_violations(f: &mut fmt::Formatter<'_>, report: &RuleReport) -> fmt::Result {
    if let Some(comment) = &report.rule.comment {
        writeln!(f, "      -- {}", printable(comment))?;
    }
    let shown = report.samples.num_rows();
    for row in 0..shown {
        writeln!(f, "      {}", sample::line(report, row))?;
    }
    let told = report.cycles.map_or(shown as u64, |cycles| cycles.covered);
    let more = report.violations.saturating_sub(told);
    if shown > 0 && more > 0 {
        let elsewhere = match (report.cycles, more) {
            (None, _) => "",
            (Some(_), 1) => " node on another cycle",
            (Some(_), _) => " nodes on other cycles",
        };
        writeln!(f, "      and {} more{elsewhere}", grouped(more))?;
    }
    Ok(())
}
