//! The report for a terminal.

use std::fmt;

use super::{lines, wording};
use crate::check::{Report, Status};
use crate::common::wording::{counted, printable};
use crate::graph::Skipped;

/// Names that are longer than this do not widen their column.
const WIDEST_NAME: usize = 40;

fn status_word(status: Status) -> &'static str {
    match status {
        Status::Pass => "pass",
        Status::NoMatches => "none",
        Status::Warn => "warn",
        Status::Fail => "FAIL",
    }
}

fn widest<'a>(names: impl Iterator<Item = &'a String>) -> usize {
    let longest = names.map(|name| name.chars().count()).max();
    longest.unwrap_or(0).min(WIDEST_NAME)
}

fn write_details(f: &mut fmt::Formatter<'_>, lines: Vec<String>) -> fmt::Result {
    lines
        .iter()
        .try_for_each(|line| writeln!(f, "      {line}"))
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}\n", wording::verdict(self))?;
        let rules = self.rules.iter().map(|rule| &rule.name);
        let width = widest(rules.chain(self.structure.iter().map(|fault| &fault.table)));

        for fault in &self.structure {
            let word = match self.status_of(fault) {
                Status::Pass => "note",
                status => status_word(status),
            };
            let table = printable(&fault.table);
            writeln!(
                f,
                "{word}  {table:width$}  {}",
                wording::finding(self, fault)
            )?;
            write_details(f, wording::faulty_rows(fault))?;
        }
        for report in &self.rules {
            let word = status_word(report.shown_status());
            let name = printable(&report.name);
            writeln!(f, "{word}  {name:width$}  {}", wording::outcome(report))?;
            if let Some(comment) = report
                .rule
                .comment
                .as_ref()
                .filter(|_| report.violations > 0)
            {
                writeln!(f, "      -- {}", printable(comment))?;
            }
            write_details(f, wording::violations(report))?;
        }
        write_suspects(f, self)?;
        write_skipped(f, &self.skipped)
    }
}

fn write_suspects(f: &mut fmt::Formatter<'_>, report: &Report) -> fmt::Result {
    let left_out = wording::left_out_of_suspects(report);
    if report.suspects.is_empty() && left_out.is_none() {
        return Ok(());
    }
    writeln!(f, "\nSuspects")?;
    let shown = &report.suspects[..report.samples.min(report.suspects.len())];
    let names: Vec<String> = shown.iter().map(lines::suspect_name).collect();
    let width = widest(names.iter());
    for (suspect, name) in shown.iter().zip(&names) {
        let violations = counted(suspect.explains, "violation", "violations");
        writeln!(
            f,
            "  {name:width$}  explains {violations} of {}",
            lines::suspect_rules(suspect)
        )?;
    }
    left_out.iter().try_for_each(|note| writeln!(f, "  {note}"))
}

pub(super) fn write_skipped(f: &mut fmt::Formatter<'_>, skipped: &[Skipped]) -> fmt::Result {
    if !skipped.is_empty() {
        writeln!(f, "\nSkipped files")?;
    }
    for Skipped {
        file,
        reason,
        remedy,
    } in skipped
    {
        writeln!(f, "  {}: {reason}", printable(file))?;
        if let Some(remedy) = remedy {
            writeln!(f, "    {}", printable(remedy))?;
        }
    }
    Ok(())
}
