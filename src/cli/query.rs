//! `graphdep sql`, `explain` and `describe`.

use std::io::{self, IsTerminal};
use std::sync::Arc;

use datafusion::physical_plan::displayable;
use itertools::Itertools;

use super::args::{Cluster, Common, Describe, Explain, Format, RowFormat, Sql};
use super::rows::print_rows;
use super::{Exit, input, process};
use crate::common::diagnostic::{Result, Source};
use crate::common::secret;
use crate::common::wording::counted;
use crate::index::PlainStep;
use crate::plan::{self, Request, Rows};
use crate::session::{Outcome, Script};
use crate::workspace::Workspace;

pub(super) async fn sql(common: &Common, arguments: Sql) -> Result<Exit> {
    let files = input::scripts(&arguments.input.files)?;
    let mut commands: Vec<Script> = arguments
        .commands
        .iter()
        .map(|sql| Script::parse(Source::new("<command>", sql), None))
        .try_collect()?;
    let is_terminal = io::stdin().is_terminal();
    if files.is_empty() && commands.is_empty() && !is_terminal {
        commands.push(Script::parse(input::standard_input()?, None)?);
    }
    let workspace = input::workspace(common, &arguments.input, &arguments.cluster).await?;
    let mut results = 0;
    for (script, file) in files.iter().zip(&arguments.input.files) {
        results += run(
            &workspace,
            &script.statements,
            arguments.format,
            input::is_standard_input(file),
        )
        .await?;
    }
    for command in &commands {
        results += run(&workspace, command, arguments.format, true).await?;
    }
    let reads_standard_input = arguments
        .input
        .files
        .iter()
        .any(|file| input::is_standard_input(file));
    if commands.iter().any(|command| command.len() > 0) || reads_standard_input {
        return Ok(Exit::Yes);
    }
    if commands.is_empty() && is_terminal && io::stdout().is_terminal() {
        super::shell::shell(&workspace, arguments.format).await?;
    } else if results == 0 {
        process::note(
            "note: nothing was asked. Add `-c SQL`, or `-` after the files to read standard input",
        );
    } else {
        input::note_unread_input(&arguments.input.files);
    }
    Ok(Exit::Yes)
}

/// Prints the rows of each query; and, for statements that were typed, how many rows each wrote. Returns how many
/// statements gave or wrote rows.
pub(super) async fn run(
    workspace: &Workspace,
    script: &Script,
    format: RowFormat,
    is_typed: bool,
) -> Result<usize> {
    let mut results = 0;
    for at in 0..script.len() {
        let outcome = script.step(&workspace.ctx, &workspace.catalog, at).await?;
        results += usize::from(!matches!(outcome, Outcome::Done));
        let rows = match outcome {
            Outcome::Query(rows) => rows,
            Outcome::Wrote(count) if is_typed => count,
            Outcome::Wrote(_) | Outcome::Done => continue,
        };
        let plan = Arc::new(rows.logical_plan().clone());
        if let Err(error) = print_rows(rows, format).await {
            return Err(plan::blame(&workspace.ctx.state(), &[plan], error).await);
        }
    }
    Ok(results)
}

pub(super) async fn explain(common: &Common, arguments: Explain) -> Result<Exit> {
    let (workspace, graph) = input::open(common, &arguments.input, &Cluster::default()).await?;
    let (state, graph) = (workspace.ctx.state(), workspace.catalog.graph(&graph)?);
    let rule = workspace.catalog.rule(&arguments.rule)?;
    let request = Request::Rule(Arc::clone(&rule), Rows::Violations);
    let mut json = serde_json::json!({ "rule": rule.name(), "class": rule.class(), "definition": rule.to_string() });
    let text = if arguments.sql {
        let sql = request.as_sql(&state, &graph).await?;
        json["sql"] = sql.as_str().into();
        format!("{sql}\n")
    } else {
        let (planned, steps) = request.explain(&state, &graph).await?;
        let plan = planned.joins;
        let logical = state.optimize(&plan)?.display_indent().to_string();
        let physical = displayable(state.create_physical_plan(&plan).await?.as_ref())
            .indent(false)
            .to_string();
        json["logical_plan"] = logical.as_str().into();
        json["physical_plan"] = physical.as_str().into();
        let method = match planned.by_index {
            Some(_) => "index",
            None => "joins",
        };
        json["method"] = method.into();
        json["steps"] = serde_json::json!(steps);
        format!(
            "{rule}\n\nClass: {}\n\nSteps, by {method}:\n{}\nLogical plan of the joins:\n{logical}\n\n\
             Physical plan of the joins:\n{physical}",
            rule.class(),
            numbered(&steps)
        )
    };
    if arguments.format == Format::Json {
        process::print_json(&json)?
    } else {
        process::print(text)?
    }
    Ok(Exit::Yes)
}

/// One line for each step, with its estimated rows in a column.
fn numbered(steps: &[PlainStep]) -> String {
    let rows = steps.iter().map(|step| counted(step.rows, "row ", "rows"));
    let rows = rows.collect_vec();
    let width = rows.iter().map(String::len).max().unwrap_or(0);
    let line = |(at, (step, rows)): (usize, (&PlainStep, &String))| {
        let indent = "  ".repeat(step.depth);
        format!(
            "{:>3}. about {rows:>width$}  {indent}{}\n",
            at + 1,
            step.step
        )
    };
    steps.iter().zip(&rows).enumerate().map(line).collect()
}

pub(super) async fn describe(common: &Common, arguments: Describe) -> Result<Exit> {
    let (workspace, graph) = input::open(common, &arguments.input, &Cluster::default()).await?;
    if !arguments.sql {
        process::print_as(arguments.format, &workspace.describe(&graph).await?)?;
    } else if let Some(provenance) = &workspace.catalog.graph(&graph)?.provenance {
        process::print(&provenance.script)?;
    } else {
        let scripts = input::scripts(&arguments.input.files)?;
        let statements = scripts
            .iter()
            .flat_map(|script| script.statements.other_statements())
            .join("");
        process::print(secret::redact(&statements))?;
    }
    Ok(Exit::Yes)
}
