//! `graphdep check`.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::args::{Check, Common, ReportFormat};
use super::workspace::{self, Workspace};
use super::{Exit, process};
use crate::check::CheckOptions;
use crate::common::diagnostic::{Result, file_error};
use crate::common::wording::printable;
use crate::io;
use crate::report;

/// Draws on standard error, and only if that is a terminal.
pub(super) fn progress_bar(template: &str) -> ProgressBar {
    let style =
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = ProgressBar::new(0)
        .with_style(style)
        .with_finish(ProgressFinish::AndClear);
    if !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(100));
    }
    bar
}

pub(super) async fn check(common: &Common, arguments: Check) -> Result<Exit> {
    for output in [&arguments.out, &arguments.spreadsheet, &arguments.report]
        .into_iter()
        .flatten()
    {
        io::check_local(output)?;
    }
    if let Some(folder) = arguments.report.as_ref().filter(|page| page.is_dir()) {
        return Err(file_error("write", folder, "it is a folder"));
    }
    let (workspace, graph) = Workspace::open(common, &arguments.input, &arguments.cluster).await?;
    // An earlier page may be replaced, even beside the input.
    if let Some(page) = &arguments.report
        && page.exists()
        && page.extension().is_none_or(|extension| extension != "html")
    {
        workspace.refuse_to_touch_input(page, &arguments.input.files)?;
    }
    let mut options = CheckOptions::default()
        .samples(arguments.samples)
        .structure(arguments.structure);
    if let Some(folder) = arguments.out {
        options = options.out(folder);
    }
    if let Some(folder) = arguments.baseline {
        options = options.baseline(folder);
    }
    if let Some(folder) = &arguments.spreadsheet {
        workspace.refuse_to_touch_input(folder, &[])?;
    }
    options.spreadsheets = arguments.spreadsheet;
    let rules = workspace.catalog.rules(&arguments.rules)?;
    if arguments.report.is_some() {
        options.listed = report::rows_for_page(rules.len());
    }
    if rules.is_empty() {
        workspace::note_unread_input(&arguments.input.files);
    }
    let bar = progress_bar("{spinner} {bar:30} {pos}/{len} {elapsed} {wide_msg}");
    let progress = |done: usize, steps: usize, what: &str| {
        bar.set_length(steps as u64);
        bar.set_position(done as u64);
        bar.set_message(printable(what));
    };
    let report =
        crate::check::check(&workspace.ctx.state(), &graph, &rules, &options, &progress).await?;
    drop(bar);
    if let Some(page) = &arguments.report {
        io::write_file(page, &report::html(&report))?;
    }
    match arguments.format {
        ReportFormat::Text => process::print(&report)?,
        ReportFormat::Json => process::print_json(&report)?,
        ReportFormat::Junit => process::print(report::junit(&report))?,
    }
    Ok(if report.ok { Exit::Yes } else { Exit::No })
}
