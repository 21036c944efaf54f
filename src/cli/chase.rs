//! `graphdep chase`.

use super::args::{Chase, Cluster, Common, Format};
use super::check::progress_bar;
use super::workspace::{DATA_GRAPH, Workspace};
use super::{Exit, process};
use crate::common::diagnostic::Result;
use crate::io::Staging;
use crate::repair::{self, ChaseOptions, ChaseStatus, Chased, Clock};

pub(super) async fn chase(common: &Common, arguments: Chase) -> Result<Exit> {
    let (clock, here) = (Clock::start(arguments.timeout), Cluster::default());
    let opening = Workspace::open(common, &arguments.input, &here);
    let Some((workspace, graph)) = clock.with_grace().limit(opening).await.transpose()? else {
        let name = arguments.input.graph.as_deref().unwrap_or(DATA_GRAPH);
        process::print_as(arguments.format, &Chased::unstarted(name)?)?;
        return Ok(Exit::Unknown);
    };
    let out = arguments.out.as_deref().filter(|_| !arguments.dry_run);
    if let Some(folder) = out {
        workspace.refuse_to_touch_input(folder, &arguments.input.files)?;
        Staging::check_vacant(folder, arguments.overwrite)?;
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

    let (rules, bar) = (
        workspace.catalog.rules(&arguments.rules)?,
        progress_bar("{spinner} round {pos} {elapsed}"),
    );
    let chased = repair::chase(
        &workspace.ctx.state(),
        &graph,
        &rules,
        options,
        clock,
        &|round| bar.set_position(round.into()),
    )
    .await?;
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
