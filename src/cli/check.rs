//! `graphdep check`.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::args::{Check, Common, ReportFormat};
use super::workspace::{self, Workspace};
use super::{Exit, process};
use crate::check::{CheckOptions, Report};
use crate::common::diagnostic::{Result, file_error};
use crate::common::wording::printable;
use crate::graph::Graph;
use crate::io;
use crate::report;
use crate::rule::Rule;

pub(super) const BAR_OF_STEPS: &str = "{spinner} {bar:30} {pos}/{len} {elapsed} {wide_msg}";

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

pub(super) fn show_step(bar: &ProgressBar, done: usize, steps: usize, what: &str) {
    bar.set_length(steps as u64);
    bar.set_position(done as u64);
    bar.set_message(printable(what));
}

pub(super) fn refuse_unfit_page(page: &Path) -> Result<()> {
    io::check_local(page)?;
    if page.is_dir() {
        return Err(file_error("write", page, "it is a folder"));
    }
    Ok(())
}

/// An earlier page may be replaced, even beside the input.
pub(super) fn refuse_page_over_input(
    workspace: &Workspace,
    page: &Path,
    scripts: &[PathBuf],
) -> Result<()> {
    if page.exists() && page.extension().is_none_or(|extension| extension != "html") {
        workspace.refuse_to_touch_input(page, scripts)?;
    }
    Ok(())
}

pub(super) async fn with_progress(
    workspace: &Workspace,
    graph: &Arc<Graph>,
    rules: &[Arc<Rule>],
    options: &CheckOptions,
) -> Result<Report> {
    let bar = progress_bar(BAR_OF_STEPS);
    let progress = |done, steps, what: &str| show_step(&bar, done, steps, what);
    crate::check::check(&workspace.ctx.state(), graph, rules, options, &progress).await
}

pub(super) async fn check(common: &Common, arguments: Check) -> Result<Exit> {
    for folder in [&arguments.out, &arguments.spreadsheet]
        .into_iter()
        .flatten()
    {
        io::check_local(folder)?;
    }
    arguments
        .report
        .as_deref()
        .map(refuse_unfit_page)
        .transpose()?;
    let (workspace, graph) = Workspace::open(common, &arguments.input, &arguments.cluster).await?;
    if let Some(page) = &arguments.report {
        refuse_page_over_input(&workspace, page, &arguments.input.files)?;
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
    let report = with_progress(&workspace, &graph, &rules, &options).await?;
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
