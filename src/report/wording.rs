//! The sentences that all forms of a report share.

use itertools::Itertools;

use super::{lines, sample};
use crate::check::{
    Changes, MOST_STUDIED, Problem, Report, RuleReport, Status, StructureFinding, StructureMode,
};
use crate::common::wording::{counted, grouped, printable};
use crate::rule::Tolerance;

pub(super) fn verdict(report: &Report) -> String {
    let with = |status: Status| {
        let rules = report.rules.iter();
        rules.filter(|rule| rule.shown_status() == status).count() as u64
    };
    let faults = report.structure.iter();
    let faults = faults
        .filter(|finding| report.status_of(finding) != Status::Pass)
        .count() as u64;
    let rules = counted(report.rules.len() as u64, "rule", "rules");
    let mut parts = vec![match (report.rules.len(), with(Status::Fail)) {
        (0, _) if report.structure_mode == StructureMode::Off => {
            "there are no rules, so nothing was checked".into()
        }
        (0, _) if faults == 0 => "its structure is sound, and there are no rules to check".into(),
        (0, _) => "there are no rules to check".into(),
        (1, 0) => "its rule does not fail".into(),
        (_, 0) => format!("none of {rules} fails"),
        (_, 1) => format!("1 of {rules} fails"),
        (_, failed) => format!("{} of {rules} fail", grouped(failed)),
    }];
    let others = [
        (with(Status::Warn), "warns", "warn"),
        (with(Status::NoMatches), "has no matches", "have no matches"),
        (faults, "fault of structure", "faults of structure"),
    ];
    let others = others.into_iter().filter(|(count, ..)| *count > 0);
    parts.extend(others.map(|(count, one, many)| counted(count, one, many)));
    let joint = if report.rules.is_empty() {
        ", but it has "
    } else {
        ", "
    };
    let word = if report.ok { "passes" } else { "FAILS" };
    let changes = report
        .changes
        .map_or(String::new(), |Changes { new, fixed }| {
            format!(
                "; {} new and {} fixed since the baseline",
                grouped(new),
                grouped(fixed)
            )
        });
    format!(
        "graph {} {word}: {}{changes}",
        printable(&report.graph),
        parts.join(joint)
    )
}

/// As in `; 1 new, 7 known, 2 fixed`, if there is a baseline and anything to say.
fn against_baseline(all: u64, new: Option<u64>, fixed: Option<u64>) -> String {
    let Some((new, fixed)) = new.zip(fixed) else {
        return String::new();
    };
    let counts = [(new, "new"), (all - new, "known"), (fixed, "fixed")].into_iter();
    let parts = counts.filter(|(count, _)| *count > 0);
    match parts
        .map(|(count, word)| format!("{} {word}", grouped(count)))
        .join(", ")
    {
        text if text.is_empty() => text,
        text => format!("; {text}"),
    }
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
    let changes = against_baseline(finding.rows, finding.new, finding.fixed);
    format!(
        "{}: {}{changes}",
        finding.problem,
        counted(finding.rows, one, many)
    )
}

pub(super) fn outcome(report: &RuleReport) -> String {
    let changes = against_baseline(report.violations, report.new, report.fixed);
    if report.status == Status::NoMatches {
        return match (&report.unmatchable, report.shown_status()) {
            (Some(cause), _) => format!(
                "a pattern in it can never match: {}{changes}",
                printable(cause)
            ),
            (None, Status::Pass) => format!("the forbidden pattern does not occur{changes}"),
            (None, _) => format!("no matches, so nothing was checked{changes}"),
        };
    }
    let tolerance = match report.rule.tolerance {
        Some(Tolerance::Violations(most)) => format!(" (tolerates {})", grouped(most)),
        Some(Tolerance::Percent(most)) => format!(" (tolerates {most}%)"),
        None => String::new(),
    };
    let groups = report.groups.as_ref().map_or(String::new(), |groups| {
        format!(", in {}", counted(groups.count, "group", "groups"))
    });
    let matches = counted(report.matches, "match", "matches");
    format!(
        "{} of {matches}{tolerance}{groups}{changes}",
        grouped(report.violations)
    )
}

fn marked(is_new: Option<bool>, line: String) -> String {
    match is_new {
        Some(true) => format!("new    {line}"),
        Some(false) => format!("known  {line}"),
        None => line,
    }
}

/// The samples of a fault, and how many more rows it has.
pub(super) fn faulty_rows(finding: &StructureFinding) -> Vec<String> {
    let rows = finding.samples.iter();
    let mut lines = rows
        .map(|row| marked(row.new, lines::fault_row(finding.problem, row)))
        .collect_vec();
    let told: u64 = finding.samples.iter().map(|row| row.rows).sum();
    if told > 0 && finding.rows > told {
        lines.push(format!(
            "and {}",
            counted(finding.rows - told, "more row", "more rows")
        ));
    }
    lines
}

/// The largest groups of a rule or else its samples, and how many more it has.
pub(super) fn violations(report: &RuleReport) -> Vec<String> {
    let shown = report.samples.num_rows();
    if let Some(groups) = &report.groups {
        let line = |group| {
            let [shared, rest] =
                [lines::shared, lines::disagreement].map(|part| part(group, &report.captions));
            format!("{shared}: {rest}")
        };
        let largest = groups.largest.iter().take(shown);
        let mut lines = largest
            .map(|group| marked(group.new, line(group)))
            .collect_vec();
        let more = groups.count.saturating_sub(lines.len() as u64);
        lines.extend(
            (more > 0).then(|| format!("and {}", counted(more, "more group", "more groups"))),
        );
        // What a rule asks to have shown is in its samples alone.
        if report.rule.shown.is_empty() {
            return lines;
        }
        return lines.into_iter().chain(samples(report)).collect();
    }
    samples(report)
}

fn samples(report: &RuleReport) -> Vec<String> {
    let shown = report.samples.num_rows();
    let line = |row: usize| marked(report.is_new(row), sample::line(report, row));
    let mut lines = (0..shown).map(line).collect_vec();
    let told = report.cycles.map_or(shown as u64, |cycles| cycles.covered);
    let more = report.violations.saturating_sub(told);
    if shown > 0 && more > 0 {
        let elsewhere = match (report.cycles, more) {
            (None, _) => "",
            (Some(_), 1) => " node on another cycle",
            (Some(_), _) => " nodes on other cycles",
        };
        lines.push(format!("and {} more{elsewhere}", grouped(more)));
    }
    lines
}

/// Names the rules whose violations the suspects do not take into account, if there are any.
pub(super) fn left_out_of_suspects(report: &Report) -> Option<String> {
    let large = report
        .rules
        .iter()
        .filter(|rule| rule.violations > MOST_STUDIED);
    let names = large.map(|rule| printable(&rule.name)).join(", ");
    (!names.is_empty() && report.samples > 0).then(|| {
        let most = grouped(MOST_STUDIED);
        format!("Rules with over {most} violations are left out here, but not from `suspects()` in SQL: {names}")
    })
}
