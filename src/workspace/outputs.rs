//! What a workspace writes. No output replaces an input, or adds to a folder that is one.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use itertools::Itertools;

use super::Workspace;
use crate::check::{self, CheckOptions, Report};
use crate::common::diagnostic::{Result, file_error};
use crate::io::{self, Staging};
use crate::repair::Chased;
use crate::rule::Rule;

/// Where the result of a check goes.
#[derive(Clone, Default)]
pub struct ReportFiles {
    /// A folder for the violations as Parquet.
    pub out: Option<PathBuf>,
    /// A folder for the same rows as CSV.
    pub spreadsheet: Option<PathBuf>,
    /// A file for the report as a web page.
    pub page: Option<PathBuf>,
}

impl ReportFiles {
    /// Refuses what cannot be written whatever the input is, so that this need not be read first.
    pub(crate) fn validate(&self) -> Result<()> {
        for path in [&self.out, &self.spreadsheet, &self.page]
            .into_iter()
            .flatten()
        {
            io::check_local(path)?;
        }
        match &self.page {
            Some(page) if page.is_dir() => Err(file_error("write", page, "it is a folder")),
            _ => Ok(()),
        }
    }
}

impl Workspace {
    /// Checks the graph against the workspace's rules, and writes the `files`.
    pub async fn check(
        &self,
        graph: &str,
        options: CheckOptions,
        files: ReportFiles,
    ) -> Result<Report> {
        files.validate()?;
        self.refuse_files_over_input(&files)?;
        let rules = self.catalog.rules(&options.rules)?;
        self.check_rules(graph, &rules, options, files).await
    }

    pub(crate) async fn check_rules(
        &self,
        graph: &str,
        rules: &[Arc<Rule>],
        mut options: CheckOptions,
        files: ReportFiles,
    ) -> Result<Report> {
        if let Some(folder) = files.out {
            options = options.out(folder);
        }
        options.spreadsheets = files.spreadsheet;
        if files.page.is_some() {
            options.listed = crate::report::rows_for_page(rules.len());
        }
        let graph = self.catalog.graph(graph)?;
        let report = check::check(&self.ctx.state(), &graph, rules, &options).await?;
        if let Some(page) = &files.page {
            io::write_file(page, &report.to_html())?;
        }
        Ok(report)
    }

    /// An earlier page may be replaced, even beside the input.
    pub(crate) fn refuse_files_over_input(&self, files: &ReportFiles) -> Result<()> {
        if let Some(page) = &files.page
            && page.exists()
            && page.extension().is_none_or(|extension| extension != "html")
        {
            self.refuse_to_touch_input(page, &self.scripts.read())?;
        }
        match &files.spreadsheet {
            Some(folder) => self.refuse_to_touch_input(folder, &[]),
            None => Ok(()),
        }
    }

    /// Refuses a `folder` in which a graph cannot be written.
    pub(crate) fn check_graph_folder(&self, folder: &Path, overwrite: bool) -> Result<()> {
        self.refuse_to_touch_input(folder, &self.scripts.read())?;
        Staging::check_vacant(folder, overwrite)
    }

    /// Writes the result of a chase of one of the workspace's graphs.
    pub fn write_chased(&self, chased: &Chased, folder: &Path, overwrite: bool) -> Result<()> {
        self.check_graph_folder(folder, overwrite)?;
        chased.write_over(folder, overwrite)
    }

    fn refuse_to_touch_input(&self, path: &Path, scripts: &[PathBuf]) -> Result<()> {
        let graphs = self.catalog.graphs();
        let plans = graphs
            .iter()
            .flat_map(|graph| graph.sources())
            .collect_vec();
        let files = [scripts, &self.catalog.inputs.read()].concat();
        match io::input_touched_by(&plans, &files, path) {
            Some(input) => {
                let cause = format!("it overlaps the input `{}`", input.display());
                Err(file_error("write", path, cause))
            }
            None => Ok(()),
        }
    }
}
