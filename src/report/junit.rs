//! The report for a CI server: one test case for each rule, and one for the structure of each table with a fault.

use itertools::Itertools;

use super::{sample, text};
use crate::check::{Report, Status};
use crate::common::wording::printable;

fn escape(text: &str) -> String {
    let escaped = |c: char| match c {
        '&' | '<' | '>' | '"' | '\'' => format!("&#{};", c as u32),
        // XML has no way to write these.
        '\u{fffe}' | '\u{ffff}' => c.escape_default().to_string(),
        _ => c.to_string(),
    };
    printable(text).chars().map(escaped).collect()
}

pub(crate) fn junit(report: &Report) -> String {
    let faults = report.structure.iter().map(|fault| {
        (
            "structure",
            format!("{}: {}", fault.table, fault.problem),
            report.status_of(fault),
            text::finding(fault),
            vec![],
        )
    });
    let rules = report.rules.iter().map(|rule| {
        let samples = (0..rule.samples.num_rows()).map(|row| sample::line(rule, row));
        (
            "rules",
            rule.name.clone(),
            rule.status,
            text::outcome(rule),
            rule.rule.comment.iter().cloned().chain(samples).collect(),
        )
    });
    let cases = faults.chain(rules).collect_vec();
    let with = |status: Status| cases.iter().filter(|case| case.2 == status).count();
    let (graph, totals) = (
        escape(&report.graph),
        format!(
            r#"tests="{}" failures="{}" errors="0""#,
            cases.len(),
            with(Status::Fail)
        ),
    );
    let mut xml = format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites name=\"graphdep\" {totals}>\n"
    );
    xml += &format!(
        "  <testsuite name=\"{graph}\" {totals} skipped=\"{}\">\n",
        with(Status::NoMatches)
    );
    for (group, name, status, outcome, lines) in &cases {
        let (outcome, lines) = (
            escape(outcome),
            lines
                .iter()
                .map(|line| format!("\n{}", escape(line)))
                .join(""),
        );
        let body = match status {
            Status::Fail => format!(r#"<failure message="{outcome}">{outcome}{lines}</failure>"#),
            Status::NoMatches => format!(r#"<skipped message="{outcome}"/>"#),
            Status::Warn => format!("<system-out>warning: {outcome}{lines}</system-out>"),
            Status::Pass => format!("<system-out>{outcome}</system-out>"),
        };
        xml += &format!(
            "    <testcase classname=\"{graph}.{group}\" name=\"{}\">{body}</testcase>\n",
            escape(name)
        );
    }
    xml + "  </testsuite>\n</testsuites>\n"
}
