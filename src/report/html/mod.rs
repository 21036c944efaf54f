//! The report as one page that needs no other file. Its one script sorts and searches tables, and the page's policy
//! lets no other run.

mod rule;
mod table;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use maud::{DOCTYPE, Markup, PreEscaped, html};
use sha2::{Digest, Sha256};
use table::{Cell, Table};

use super::{lines, wording};
use crate::check::{Report, Status, StructureFinding};
use crate::common::wording::{grouped, printable};

const SCRIPT: &str = include_str!("page.js");
/// A page has about so many violations in all, so that a browser opens it at once.
const ROWS_ON_PAGE: usize = 20_000;

/// How many violations of each of so many `rules` a page lists.
pub(crate) fn rows_for_page(rules: usize) -> usize {
    (ROWS_ON_PAGE / rules.max(1)).clamp(20, 1000)
}

fn badge(status: Status) -> Markup {
    html! { span class={ "badge " (status) } { (status.to_string().replace('_', " ")) } }
}

/// Whether a row is new or known, if there is a baseline.
fn age(is_new: Option<bool>) -> Option<Cell> {
    let (class, word) = if is_new? {
        ("fail", "new")
    } else {
        ("no_matches", "known")
    };
    Some(Cell::Markup(
        html! { span class={ "badge " (class) } { (word) } },
    ))
}

pub(crate) fn html(report: &Report) -> String {
    let hash = STANDARD.encode(Sha256::digest(SCRIPT));
    let policy =
        format!("default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{hash}'");
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content=(policy);
                title { "graphdep: " (printable(&report.graph)) }
                style { (PreEscaped(include_str!("page.css"))) }
            }
            body {
                h1 class=(if report.ok { "pass" } else { "fail" }) { (wording::verdict(report)) }
                @if !report.rules.is_empty() { h2 { "Rules" } (overview(report)) }
                (suspects(report))
                @if !report.structure.is_empty() { h2 { "Structure" } }
                @for finding in &report.structure { (fault(report, finding)) }
                (skipped(report))
                @if !report.rules.is_empty() {
                    p.note { "In the drawings, dashed lines are what a rule requires, and red marks what is wrong or missing." }
                }
                @for (at, rule) in report.rules.iter().enumerate() { (rule::section(at, rule)) }
                script { (PreEscaped(SCRIPT)) }
            }
        }
    };
    page.into_string()
}

fn overview(report: &Report) -> Markup {
    let has_baseline = report.rules.iter().any(|rule| rule.new.is_some());
    let changes = ["New", "Fixed"].into_iter().filter(|_| has_baseline);
    let header = ["Status", "Rule", "Violations"].into_iter().chain(changes);
    let mut table = Table::new(header.chain(["Matches", "Class", "Severity"]));
    for (at, rule) in report.rules.iter().enumerate() {
        let link = html! { a href={ "#rule" (at) } { (printable(&rule.name)) } };
        let names = [badge(rule.shown_status()), link].map(Cell::Markup);
        let counts = [
            Some(rule.violations),
            rule.new,
            rule.fixed,
            Some(rule.matches),
        ];
        let counts = counts.into_iter().flatten().map(Cell::Count);
        let kinds = [rule.class.to_string(), rule.severity.to_string()].map(Cell::Text);
        table.add(names.into_iter().chain(counts).chain(kinds));
    }
    table.markup()
}

fn suspects(report: &Report) -> Markup {
    let left_out = wording::left_out_of_suspects(report);
    let mut table = Table::new(["Suspect", "Explains", "Is in", "Rules"]);
    for suspect in &report.suspects {
        table.add([
            Cell::Text(lines::suspect_name(suspect)),
            Cell::Count(suspect.explains),
            Cell::Count(suspect.violations),
            Cell::Text(lines::suspect_rules(suspect)),
        ]);
    }
    html! {
        @if !report.suspects.is_empty() || left_out.is_some() {
            h2 { "Suspects" }
            p.note { "Each explains the violations that it is in, and that no suspect above it is in. " (left_out.unwrap_or_default()) }
            (table.markup())
        }
    }
}

fn fault(report: &Report, finding: &StructureFinding) -> Markup {
    let ages = finding.new.map(|_| "Baseline");
    let mut table = Table::new(ages.into_iter().chain(["Row"]));
    for row in finding
        .listed
        .iter()
        .filter(|_| !finding.samples.is_empty())
    {
        let line = Cell::Text(lines::fault_row(finding.problem, row));
        table.add(age(row.new).into_iter().chain([line]));
    }
    let listed: u64 = finding.listed.iter().map(|row| row.rows).sum();
    html! {
        h3 {
            @match report.status_of(finding) {
                Status::Pass => span.badge.no_matches { "note" },
                status => (badge(status)),
            }
            " " (printable(&finding.table))
        }
        p {
            (wording::finding(report, finding)) "."
            @if listed > 0 && listed < finding.rows { " The first " (grouped(listed)) " are listed." }
        }
        (table.markup())
    }
}

fn skipped(report: &Report) -> Markup {
    let mut table = Table::new(["File", "Reason"]);
    for skipped in &report.skipped {
        table.add([printable(&skipped.file), skipped.reason.clone()].map(Cell::Text));
    }
    html! { @if !report.skipped.is_empty() { h2 { "Skipped files" } (table.markup()) } }
}
