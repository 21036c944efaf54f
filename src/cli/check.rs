//! `graphdep check`.

use super::args::{Check, Common, ReportFormat};
use super::progress::{self, Bar};
use super::{Exit, input, process};
use crate::check::CheckOptions;
use crate::common::diagnostic::Result;
use crate::workspace::ReportFiles;

pub(super) async fn check(common: &Common, arguments: Check) -> Result<Exit> {
    let files = ReportFiles {
        out: arguments.out,
        spreadsheet: arguments.spreadsheet,
        page: arguments.report,
    };
    files.validate()?;
    let (workspace, graph) = input::open(common, &arguments.input, &arguments.cluster).await?;
    if workspace.catalog.rules(&arguments.rules)?.is_empty() {
        input::note_unread_input(&arguments.input.files);
    }
    let mut options = CheckOptions::default()
        .samples(arguments.samples)
        .structure(arguments.structure);
    options.rules = arguments.rules;
    if let Some(folder) = arguments.baseline {
        options = options.baseline(folder);
    }

    let bar = Bar::new(progress::STEPS);
    let report = bar
        .showing(&workspace)
        .check(&graph, options, files)
        .await?;
    drop(bar);
    match arguments.format {
        ReportFormat::Text => process::print(&report)?,
        ReportFormat::Json => process::print_json(&report)?,
        ReportFormat::Junit => process::print(report.to_junit())?,
    }
    Ok(if report.ok { Exit::Yes } else { Exit::No })
}
