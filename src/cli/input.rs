//! Reads the scripts and the data that a command is given.

use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use super::args::{Cluster, Common, Input};
use super::process;
use crate::common::diagnostic::{Diagnostic, Result, Source};
use crate::io;
use crate::workspace::{ParsedScript, Workspace};

/// The name of the graph of `--data`, unless `--graph` gives one.
pub(super) const DATA_GRAPH: &str = "g";

/// Every script is parsed before any is run.
pub(super) fn scripts(files: &[PathBuf]) -> Result<Vec<ParsedScript>> {
    let parse = |file: &PathBuf| {
        if is_standard_input(file) {
            return ParsedScript::of_source(standard_input()?);
        }
        if file.is_dir() {
            let folder = file.display();
            return Diagnostic::new(format!(
                "cannot read `{folder}`: it is a folder, and no script"
            ))
            .hint(format!("for the graph in it, write `--data {folder}`"))
            .err();
        }
        ParsedScript::of_file(file)
    };
    files.iter().map(parse).collect()
}

pub(super) fn is_standard_input(file: &Path) -> bool {
    file.as_os_str() == "-"
}

/// It can be read only once, and a command may parse its scripts twice.
pub(super) fn standard_input() -> Result<Arc<Source>> {
    static TEXT: OnceLock<Arc<Source>> = OnceLock::new();
    if let Some(known) = TEXT.get() {
        return Ok(Arc::clone(known));
    }
    let text = io::read_script_from("<stdin>", std::io::stdin())?;
    Ok(Arc::clone(TEXT.get_or_init(|| text)))
}

/// Says so if something is piped in, and none of the `files` is `-`.
pub(super) fn note_unread_input(files: &[PathBuf]) {
    if is_piped() && !files.iter().any(|file| is_standard_input(file)) {
        process::note("note: standard input was not read. Add `-` after the files to read it");
    }
}

/// Whether standard input is a pipe or a file, rather than a terminal or nothing.
fn is_piped() -> bool {
    #[cfg(unix)]
    {
        use std::os::unix::fs::FileTypeExt;
        std::fs::metadata("/dev/stdin")
            .is_ok_and(|input| input.is_file() || input.file_type().is_fifo())
    }
    #[cfg(not(unix))]
    false
}

/// With the graph of `--data`, if there is one.
pub(super) async fn workspace(
    common: &Common,
    input: &Input,
    cluster: &Cluster,
) -> Result<Workspace> {
    let workspace = match (&cluster.url, common.connect) {
        (None, _) => Workspace::new(common.setup())?,
        (Some(url), Some(connect)) => Workspace::with(common.setup(), |state| connect(state, url))?,
        (Some(_), None) => {
            return Diagnostic::new("this build has no Ballista client")
                .hint("run `graphdep-cluster` with the same arguments")
                .err();
        }
    };
    workspace.set_parameters(&common.parameters);
    if let Some(location) = &input.data {
        let name = input.graph.as_deref().unwrap_or(DATA_GRAPH);
        workspace.load(name, location, &input.data_options).await?;
    }
    Ok(workspace)
}

/// Runs the scripts, and also returns the name of the graph that is meant.
pub(super) async fn open(
    common: &Common,
    input: &Input,
    cluster: &Cluster,
) -> Result<(Workspace, String)> {
    let scripts = scripts(&input.files)?;
    let workspace = workspace(common, input, cluster).await?;
    for script in &scripts {
        workspace.run(script).await?;
    }
    let of_data = input.data.as_ref().map(|_| DATA_GRAPH);
    let graph = workspace.choose_graph(
        input.graph.as_deref().or(of_data),
        "add `--data PATH`, or a script with `CREATE PROPERTY GRAPH`",
        "choose one with `--graph NAME`",
    )?;
    Ok((workspace, graph))
}
