//! `graphdep discover`.

use std::io::IsTerminal;
use std::sync::Arc;
use std::time::Instant;

use super::args::{Cluster, Common, Discover};
use super::input::{self, DATA_GRAPH};
use super::progress::{self, Bar};
use super::{Exit, process};
use crate::check::CheckOptions;
use crate::common::diagnostic::Result;
use crate::common::wording::printable;
use crate::discover::{DiscoverOptions, Discovery};
use crate::repair::Clock;
use crate::session::{self, GraphDepExt};
use crate::workspace::{ReportFiles, Workspace};

pub(super) async fn discover(common: &Common, arguments: Discover) -> Result<Exit> {
    let started = Instant::now();
    with_flags(DiscoverOptions::default(), &arguments).validate()?;
    let files = ReportFiles {
        page: arguments.report.clone(),
        ..ReportFiles::default()
    };
    files.validate()?;

    let here = Cluster::default();
    let opening = input::open(common, &arguments.input, &here);
    let Some((workspace, graph)) = Clock::start(arguments.timeout)
        .limit(opening)
        .await
        .transpose()?
    else {
        let name = arguments.input.graph.as_deref().unwrap_or(DATA_GRAPH);
        if files.page.is_some() {
            process::note("note: no report was written");
        }
        return finish(&arguments, &Discovery::unstarted(name));
    };
    workspace.refuse_files_over_input(&files)?;
    let mut options = with_flags(workspace.discover_options(), &arguments);
    if let Some(timeout) = arguments.timeout {
        options = options.timeout(timeout.saturating_sub(started.elapsed()));
    }

    let bar = Bar::new(progress::STEPS);
    let workspace = bar.showing(&workspace);
    let discovery = workspace.ctx.discover_rules(&graph, options).await?;
    if files.page.is_some() {
        write_report(&workspace, &graph, &discovery, files).await?;
    }
    drop(bar);
    finish(&arguments, &discovery)
}

/// A flag wins over what a script has set.
fn with_flags(mut options: DiscoverOptions, arguments: &Discover) -> DiscoverOptions {
    if let Some(share) = arguments.min_confidence {
        options = options.min_confidence(share);
    }
    if let Some(elements) = arguments.min_support {
        options = options.min_support(elements);
    }
    if let Some(rules) = arguments.max_rules {
        options = options.max_rules(rules);
    }
    (arguments.kinds.iter().copied()).fold(options, DiscoverOptions::kind)
}

/// Checks the rules that were found, so that the page shows their violations.
async fn write_report(
    workspace: &Workspace,
    graph: &str,
    discovery: &Discovery,
    files: ReportFiles,
) -> Result<()> {
    let rules = session::parse_rules(&discovery.to_string())?;
    let rules: Vec<_> = rules.into_iter().map(Arc::new).collect();
    let checking = workspace.check_rules(graph, &rules, CheckOptions::default(), files);
    checking.await.map(drop)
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
