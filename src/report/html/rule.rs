//! The part of the page about one rule.

use datafusion::arrow::array::Array;
use datafusion::arrow::util::display::array_value_to_string;
use maud::{Markup, html};

use super::table::{Cell, Table};
use super::{age, badge};
use crate::check::{RuleReport, Status};
use crate::common::wording::{counted, grouped, printable};
use crate::report::drawing::draw;
use crate::report::{lines, sample, wording};

pub(super) fn section(at: usize, report: &RuleReport) -> Markup {
    let (shown, listed) = (report.samples.num_rows(), report.listed.num_rows() as u64);
    html! {
        section id={ "rule" (at) } {
            h2 { (badge(report.shown_status())) " " (printable(&report.name)) }
            @if let Some(comment) = &report.rule.comment { p { (printable(comment)) } }
            div.row {
                pre { @for line in report.rule.to_string().lines() { (printable(line)) "\n" } }
                figure { (draw(&report.rule, None)) }
            }
            p {
                @if report.status == Status::NoMatches { "Result: " } @else { "Violations: " }
                (wording::outcome(report)) "."
            }
            (groups(report))
            @if shown > 0 {
                h3 { (counted(shown as u64, "sample", "samples")) }
                @if report.rule.requirement.conjuncts().len() > 1 { p.note { "In each, at least one of the marks is at fault." } }
            }
            div.row {
                @for row in 0..shown {
                    figure.sample title=(sample::line(report, row)) {
                        (draw(&report.rule, Some(&sample::bindings(report, row))))
                        @for note in sample::notes(report, row) { figcaption { (note) } }
                    }
                }
            }
            @if listed > 0 {
                h3 { @if listed < report.violations { "The first " (grouped(listed)) " violations" } @else { "All violations" } }
                (violations(report))
            }
        }
    }
}

fn groups(report: &RuleReport) -> Markup {
    let Some(groups) = &report.groups else {
        return html! {};
    };
    let ages = groups
        .largest
        .first()
        .and_then(|group| group.new)
        .map(|_| "Baseline");
    let mut table = Table::new(ages.into_iter().chain(["In common", "Size", "Members"]));
    for group in &groups.largest {
        table.add(age(group.new).into_iter().chain([
            Cell::Text(lines::shared(group, &report.captions)),
            Cell::Count(group.size),
            Cell::Text(lines::disagreement(group, &report.captions)),
        ]));
    }
    let listed = groups.largest.len() as u64;
    html! {
        h3 { @if listed < groups.count { "The " (grouped(listed)) " largest groups" } @else { "Groups" } }
        (table.markup())
    }
}

/// The columns of `violations(...)`, with the name or title of each node after its key.
fn violations(report: &RuleReport) -> Markup {
    let rows = &report.listed;
    let caption_at = |column: usize, row: usize| {
        let variable = report
            .layout
            .variables
            .iter()
            .find(|variable| variable.key == column)?;
        sample::caption(report, rows, variable, row)
    };
    let names = rows
        .schema_ref()
        .fields()
        .iter()
        .map(|field| printable(field.name()));
    let mut table = Table::new(
        report
            .new
            .map(|_| "Baseline".into())
            .into_iter()
            .chain(names),
    );
    table.is_always_searched = true;
    for row in 0..rows.num_rows() {
        let cells = rows.columns().iter().enumerate().map(|(at, column)| {
            let text =
                || sample::shortened(&array_value_to_string(column, row).unwrap_or_default());
            match caption_at(at, row) {
                _ if column.is_null(row) => Cell::Absent,
                Some((_, caption)) => {
                    Cell::Markup(html! { (text()) " " span.note { (sample::shortened(caption)) } })
                }
                None if column.data_type().is_numeric() => Cell::Number(text()),
                None => Cell::Text(text()),
            }
        });
        table.add(age(report.is_new(row)).into_iter().chain(cells));
    }
    table.markup()
}
