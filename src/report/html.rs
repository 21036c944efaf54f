//! The report as one page that needs no other file, and runs no script.

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::drawing::draw;
use super::{sample, text};
use crate::check::{Report, RuleReport, Status};
use crate::common::wording::{grouped, printable};

fn badge(status: Status) -> Markup {
    html! { span class={ "badge " (status) } { (status.to_string().replace('_', " ")) } }
}

pub(crate) fn html(report: &Report) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'";
                title { "graphdep: " (printable(&report.graph)) }
                style { (PreEscaped(include_str!("page.css"))) }
            }
            body {
                h1 class=(if report.ok { "pass" } else { "fail" }) { (text::verdict(report)) }
                @if !report.structure.is_empty() {
                    h2 { "Structure" }
                    table {
                        @for fault in &report.structure {
                            tr { td { (badge(report.status_of(fault))) } td { (printable(&fault.table)) } td { (text::finding(report, fault)) } }
                        }
                    }
                }
                @if !report.skipped.is_empty() {
                    h2 { "Skipped files" }
                    table {
                        @for skipped in &report.skipped {
                            tr { td { (printable(&skipped.file)) } td { (skipped.reason) } }
                        }
                    }
                }
                h2 { "Rules" }
                table {
                    tr { th { "Status" } th { "Rule" } th { "Class" } th { "Severity" } th.number { "Violations" } th.number { "Matches" } }
                    @for (at, rule) in report.rules.iter().enumerate() {
                        tr {
                            td { (badge(rule.status)) }
                            td { a href={ "#rule" (at) } { (printable(&rule.name)) } }
                            td { (rule.class) }
                            td { (rule.severity) }
                            td.number { (grouped(rule.violations)) }
                            td.number { (grouped(rule.matches)) }
                        }
                    }
                }
                p.note { "In the drawings, dashed lines are what a rule requires, and red marks what is wrong or missing." }
                @for (at, rule) in report.rules.iter().enumerate() { (section(at, rule)) }
            }
        }
    };
    page.into_string()
}

fn section(at: usize, report: &RuleReport) -> Markup {
    let shown = report.samples.num_rows();
    html! {
        section id={ "rule" (at) } {
            h2 { (badge(report.status)) " " (printable(&report.name)) }
            @if let Some(comment) = &report.rule.comment { p { (printable(comment)) } }
            div.row {
                pre { @for line in report.rule.to_string().lines() { (printable(line)) "\n" } }
                figure { (draw(&report.rule, None)) }
            }
            p {
                @if report.status != Status::NoMatches { "Violations: " }
                (text::outcome(report)) "."
                @if shown > 0 && (shown as u64) < report.violations { " " (shown) " are shown." }
                @if shown > 0 && report.rule.requirement.conjuncts().len() > 1 { " In each, at least one of the marks is at fault." }
            }
            div.row {
                @for row in 0..shown {
                    figure.sample title=(sample::line(report, row)) {
                        (draw(&report.rule, Some(&sample::bindings(report, row))))
                        @for note in sample::notes(report, row) { figcaption { (note) } }
                    }
                }
            }
        }
    }
}
