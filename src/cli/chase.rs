//! `graphdep chase`.

use super::args::{Chase, Cluster, Common, Format};
use super::input::{self, DATA_GRAPH};
use super::progress::{self, Bar};
use super::{Exit, process};
use crate::common::diagnostic::Result;
use crate::repair::{self, ChaseOptions, ChaseStatus, Chased, Clock};

pub(super) async fn chase(common: &Common, arguments: Chase) -> Result<Exit> {
    let (clock, here) = (Clock::start(arguments.timeout), Cluster::default());
    let opening = input::open(common, &arguments.input, &here);
    let Some((workspace, graph)) = clock.with_grace().limit(opening).await.transpose()? else {
        let name = arguments.input.graph.as_deref().unwrap_or(DATA_GRAPH);
        process::print_as(arguments.format, &Chased::unstarted(name)?)?;
        return Ok(Exit::Unknown);
    };
    let out = arguments.out.as_deref().filter(|_| !arguments.dry_run);
    if let Some(folder) = out {
        workspace.check_graph_folder(folder, arguments.overwrite)?;
    }
    let mut options = ChaseOptions::default()
        .on_conflict(arguments.on_conflict)
        .multi_label(arguments.multi_label)
        .placeholders(arguments.placeholders);
    options = arguments
        .max_rounds
        .into_iter()
        .fold(options, ChaseOptions::max_rounds);
    options = arguments
        .max_created
        .into_iter()
        .fold(options, ChaseOptions::max_created);

    let graph = workspace.catalog.graph(&graph)?;
    let rules = workspace.catalog.rules(&arguments.rules)?;
    let bar = Bar::new(progress::ROUNDS);
    let state = bar.showing(&workspace).ctx.state();
    let chased = repair::chase(&state, &graph, &rules, options, clock).await?;
    let out = out.filter(|_| chased.has_result());
    out.map(|folder| chased.write_over(folder, arguments.overwrite))
        .transpose()?;
    drop(bar);
    if arguments.dry_run {
        process::print_as(arguments.format, &chased.preview())?;
    } else {
        process::print_as(arguments.format, &chased)?;
    }
    if let (Some(folder), Format::Text) = (out, arguments.format) {
        process::print(format!("\nwrote {}\n", folder.display()))?;
    }
    Ok(match chased.status {
        ChaseStatus::Satisfied => Exit::Yes,
        ChaseStatus::Conflicts | ChaseStatus::Failed => Exit::No,
        ChaseStatus::BudgetReached => Exit::Unknown,
    })
}
