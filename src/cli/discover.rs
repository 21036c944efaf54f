//! `graphdep discover`.

use std::io::IsTerminal;
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use super::args::{Cluster, Common, Discover};
use super::check::{self, progress_bar};
use super::workspace::{DATA_GRAPH, Workspace};
use super::{Exit, process};
use crate::check::CheckOptions;
use crate::common::diagnostic::Result;
use crate::common::settings::{self, Settings};
use crate::common::wording::printable;
use crate::discover::{self, DiscoverOptions, Discovery};
use crate::graph::Graph;
use crate::io;
use crate::repair::Clock;
use crate::report;
use crate::session;

pub(super) async fn discover(common: &Common, arguments: Discover) -> Result<Exit> {
    let started = Instant::now();
    options(&arguments, Settings::default()).validate()?;
    let page = arguments.report.as_deref();
    page.map(check::refuse_unfit_page).transpose()?;

    let here = Cluster::default();
    let opening = Workspace::open(common, &arguments.input, &here);
    let Some((workspace, graph)) = Clock::start(arguments.timeout)
        .limit(opening)
        .await
        .transpose()?
    else {
        let name = arguments.input.graph.as_deref().unwrap_or(DATA_GRAPH);
        if page.is_some() {
            process::note("note: no report was written");
        }
        return finish(&arguments, &Discovery::unstarted(name));
    };
    if let Some(page) = page {
        check::refuse_page_over_input(&workspace, page, &arguments.input.files)?;
    }
    let mut options = options(&arguments, settings::of(&workspace.ctx.state()));
    if let Some(timeout) = arguments.timeout {
        options = options.timeout(timeout.saturating_sub(started.elapsed()));
    }

    let bar = progress_bar(check::BAR_OF_STEPS);
    let shown = bar.clone();
    let progress =
        Arc::new(move |done, steps, what: &str| check::show_step(&shown, done, steps, what));
    let known = workspace.catalog.rules(&[])?;
    let discovery =
        discover::discover(&workspace.ctx.state(), &graph, known, options, progress).await;
    bar.finish_and_clear();
    let discovery = discovery?;
    if let Some(page) = page {
        write_report(&workspace, &graph, &discovery, page).await?;
    }
    finish(&arguments, &discovery)
}

/// A flag wins over what a script has set.
fn options(arguments: &Discover, settings: Settings) -> DiscoverOptions {
    let options = DiscoverOptions::of(&Settings {
        min_confidence: arguments.min_confidence.unwrap_or(settings.min_confidence),
        min_support: arguments.min_support.unwrap_or(settings.min_support),
        max_rules: arguments.max_rules.unwrap_or(settings.max_rules),
        ..settings
    });
    (arguments.kinds.iter().copied()).fold(options, DiscoverOptions::kind)
}

/// Checks the rules that were found, so that the page shows their violations.
async fn write_report(
    workspace: &Workspace,
    graph: &Arc<Graph>,
    discovery: &Discovery,
    page: &Path,
) -> Result<()> {
    let rules = session::parse_rules(&discovery.to_string())?;
    let rules: Vec<_> = rules.into_iter().map(Arc::new).collect();
    let mut options = CheckOptions::default();
    options.listed = report::rows_for_page(rules.len());
    let report = check::with_progress(workspace, graph, &rules, &options).await?;
    io::write_file(page, &report::html(&report))
}

fn finish(arguments: &Discover, discovery: &Discovery) -> Result<Exit> {
    process::print_as(arguments.format, discovery)?;
    // Whoever sends the script to a file would otherwise see nothing of it.
    if !std::io::stdout().is_terminal() {
        process::note(format_args!("found {}", discovery.headline()));
        for note in &discovery.notes {
            process::note(format_args!("note: {}", printable(note)));
        }
    }
    Ok(if discovery.complete {
        Exit::Yes
    } else {
        Exit::Unknown
    })
}
