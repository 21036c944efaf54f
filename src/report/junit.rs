//! The report for a CI server: one test case for each rule, each fault of structure and each skipped file.

use itertools::Itertools;

use super::{lines, wording};
use crate::check::{Report, RuleReport, Status, StructureFinding, Suspect};
use crate::common::wording::printable;
use crate::graph::Skipped;

fn escape(text: &str) -> String {
    let escaped = |c: char| match c {
        '&' | '<' | '>' | '"' | '\'' => format!("&#{};", c as u32),
        // XML has no way to write these.
        '\u{fffe}' | '\u{ffff}' => c.escape_default().to_string(),
        _ => c.to_string(),
    };
    printable(text).chars().map(escaped).collect()
}

struct TestCase {
    group: &'static str,
    name: String,
    status: Status,
    outcome: String,
    /// Lines below the outcome.
    details: Vec<String>,
}

impl TestCase {
    fn of_fault(report: &Report, fault: &StructureFinding) -> Self {
        Self {
            group: "structure",
            name: format!("{}: {}", fault.table, fault.problem),
            status: report.status_of(fault),
            outcome: wording::finding(report, fault),
            details: wording::faulty_rows(fault),
        }
    }

    fn of_skipped_file(skipped: &Skipped) -> Self {
        Self {
            group: "files",
            name: skipped.file.clone(),
            status: Status::NoMatches,
            outcome: skipped.reason.clone(),
            details: vec![],
        }
    }

    fn of_rule(report: &RuleReport) -> Self {
        let samples = wording::violations(report);
        let comment = report
            .rule
            .comment
            .as_ref()
            .filter(|_| report.violations > 0);
        Self {
            group: "rules",
            name: report.name.clone(),
            status: report.shown_status(),
            outcome: wording::outcome(report),
            details: comment.cloned().into_iter().chain(samples).collect(),
        }
    }

    /// `graph` is already escaped.
    fn xml(&self, graph: &str) -> String {
        let outcome = escape(&self.outcome);
        let details = self.details.iter();
        let details = details.map(|line| format!("\n{}", escape(line))).join("");
        let body = match self.status {
            Status::Fail => format!(r#"<failure message="{outcome}">{outcome}{details}</failure>"#),
            Status::NoMatches => format!(r#"<skipped message="{outcome}"/>"#),
            Status::Warn => format!("<system-out>warning: {outcome}{details}</system-out>"),
            Status::Pass => format!("<system-out>{outcome}{details}</system-out>"),
        };
        let (group, name) = (self.group, escape(&self.name));
        format!(r#"<testcase classname="{graph}.{group}" name="{name}">{body}</testcase>"#)
    }
}

pub(crate) fn junit(report: &Report) -> String {
    let faults = report.structure.iter();
    let faults = faults.map(|fault| TestCase::of_fault(report, fault));
    let rules = report.rules.iter().map(TestCase::of_rule);
    let files = report.skipped.iter().map(TestCase::of_skipped_file);
    let cases = faults.chain(rules).chain(files).collect_vec();

    let count = |status: Status| cases.iter().filter(|case| case.status == status).count();
    let (failures, skipped) = (count(Status::Fail), count(Status::NoMatches));
    let totals = format!(
        r#"tests="{}" failures="{failures}" errors="0""#,
        cases.len()
    );
    let graph = escape(&report.graph);

    let mut xml = String::from("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n");
    xml += &format!("<testsuites name=\"graphdep\" {totals}>\n");
    xml += &format!("  <testsuite name=\"{graph}\" {totals} skipped=\"{skipped}\">\n");
    for case in &cases {
        xml += &format!("    {}\n", case.xml(&graph));
    }
    if !report.suspects.is_empty() {
        let line = |suspect: &Suspect| {
            let (name, rules) = (lines::suspect_name(suspect), lines::suspect_rules(suspect));
            escape(&format!(
                "suspect: {name} explains {} violations of {rules}",
                suspect.explains
            ))
        };
        let suspects = report
            .suspects
            .iter()
            .take(report.samples)
            .map(line)
            .join("\n");
        xml += &format!("    <system-out>{suspects}</system-out>\n");
    }
    xml + "  </testsuite>\n</testsuites>\n"
}
