//! The session in which a command runs its scripts.

use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use datafusion::execution::SessionStateBuilder;
use datafusion::execution::disk_manager::{DiskManagerBuilder, DiskManagerMode};
use datafusion::execution::memory_pool::FairSpillPool;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::execution::runtime_env::{RuntimeEnv, RuntimeEnvBuilder};
use datafusion::prelude::{SessionConfig, SessionContext};
use itertools::Itertools;
use tempfile::TempDir;

use super::args::{Cluster, Common, Input};
use super::local_files::LocalFiles;
use super::process;
use crate::common::diagnostic::{Diagnostic, Result, Source, file_error};
use crate::common::settings::Settings;
use crate::exec;
use crate::graph::Graph;
use crate::io;
use crate::session::{self, Catalog, Script};

/// The name of the graph of `--data`, unless `--graph` gives one.
pub(super) const DATA_GRAPH: &str = "g";

pub(super) struct Workspace {
    pub ctx: SessionContext,
    pub catalog: Arc<Catalog>,
    _spill: Option<TempDir>,
}

/// Every script is parsed before any is run.
pub(super) fn scripts(files: &[PathBuf]) -> Result<Vec<Script>> {
    let parse = |file: &PathBuf| {
        if is_standard_input(file) {
            return Script::parse(standard_input()?, None);
        }
        Script::parse(io::read_script(file)?, file.parent())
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

/// Refuses to write a graph over the folder that holds one of the `scripts`.
pub(super) fn refuse_to_replace(folder: &Path, scripts: &[PathBuf]) -> Result<()> {
    let touched = crate::io::input_touched_by(&[], scripts, folder);
    touched.map_or(Ok(()), |script| {
        Err(file_error(
            "write",
            folder,
            format!("it holds the input `{}`", script.display()),
        ))
    })
}

/// With a memory limit, also the folder for what spills, which is removed when it is dropped.
fn runtime(memory_limit: Option<usize>) -> Result<(Arc<RuntimeEnv>, Option<TempDir>)> {
    let Some(limit) = memory_limit else {
        return Ok((RuntimeEnvBuilder::new().build_arc()?, None));
    };
    let spill = tempfile::Builder::new().prefix("graphdep-").tempdir()?;
    io::remove_on_interrupt(spill.path());
    let disk = DiskManagerBuilder::default()
        .with_mode(DiskManagerMode::Directories(vec![spill.path().into()]))
        .with_max_temp_directory_size(u64::MAX);
    let runtime = RuntimeEnvBuilder::new()
        .with_memory_pool(Arc::new(FairSpillPool::new(limit)))
        .with_disk_manager_builder(disk)
        .build_arc()?;
    Ok((runtime, Some(spill)))
}

impl Workspace {
    /// With the graph of `--data`, if there is one.
    pub async fn new(common: &Common, input: &Input, cluster: &Cluster) -> Result<Self> {
        let options = Settings {
            schemaless: common.schemaless,
            ..Settings::default()
        };
        let config = SessionConfig::new()
            .with_target_partitions(common.threads())
            .with_information_schema(true);
        // DataFusion's guess at the size of a Parquet footer suits object stores, and slows every start on local files.
        let config = config.set_usize("datafusion.execution.parquet.metadata_size_hint", 64 << 10);
        let config = config.with_option_extension(options);
        let (runtime, spill) = runtime(common.memory_limit)?;
        let state = SessionStateBuilder::new_with_default_features()
            .with_config(config)
            .with_runtime_env(runtime);
        let ctx = SessionContext::from(match (&cluster.url, common.connect) {
            (None, _) => exec::own_session(&state.build())?.into_owned(),
            (Some(url), Some(connect)) => connect(state.build(), url)?,
            (Some(_), None) => {
                return Diagnostic::new("this build has no Ballista client")
                    .hint("run `graphdep-cluster` with the same arguments")
                    .err();
            }
        });
        ctx.register_object_store(
            ObjectStoreUrl::local_filesystem().as_ref(),
            Arc::new(LocalFiles::default()),
        );
        let catalog = session::install(&ctx)?;
        common.parameters().store_in(&mut ctx.state_ref().write());
        if let Some(location) = &input.data {
            let name = input.graph.as_deref().unwrap_or(DATA_GRAPH);
            catalog.add_graph(
                session::load_graph(&ctx, &catalog, name, None, location, &input.data_options)
                    .await?,
                false,
            )?;
        }
        Ok(Self {
            catalog,
            ctx,
            _spill: spill,
        })
    }

    /// Refuses to write where that would replace one of the inputs, or add to a folder that is one.
    pub fn refuse_to_touch_input(&self, path: &Path, scripts: &[PathBuf]) -> Result<()> {
        let plans = self
            .catalog
            .graphs()
            .iter()
            .flat_map(|graph| graph.sources())
            .collect_vec();
        let touched = crate::io::input_touched_by(
            &plans,
            &[scripts, &self.catalog.inputs.read()].concat(),
            path,
        );
        touched.map_or(Ok(()), |input| {
            Err(file_error(
                "write",
                path,
                format!("it overlaps the input `{}`", input.display()),
            ))
        })
    }

    /// Runs the scripts, and picks the graph.
    pub async fn open(
        common: &Common,
        input: &Input,
        cluster: &Cluster,
    ) -> Result<(Self, Arc<Graph>)> {
        let scripts = scripts(&input.files)?;
        let workspace = Self::new(common, input, cluster).await?;
        for script in scripts {
            script.run(&workspace.ctx).await?;
        }
        let graph = match (&input.graph, &workspace.catalog.graphs()[..]) {
            (Some(name), _) => workspace.catalog.graph(name)?,
            (None, _) if input.data.is_some() => workspace.catalog.graph(DATA_GRAPH)?,
            (None, [only]) => Arc::clone(only),
            (None, []) => {
                return Diagnostic::new("there is no graph")
                    .hint("add `--data PATH`, or a script with `CREATE PROPERTY GRAPH`")
                    .err();
            }
            (None, several) => {
                let names = several.iter().map(|graph| &graph.name).join("`, `");
                return Diagnostic::new(format!("there are several graphs: `{names}`"))
                    .hint("choose one with `--graph NAME`")
                    .err();
            }
        };
        Ok((workspace, graph))
    }
}
