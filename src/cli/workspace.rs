//! The session in which a command runs its scripts.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use datafusion::execution::disk_manager::{DiskManagerBuilder, DiskManagerMode};
use datafusion::execution::memory_pool::FairSpillPool;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion::common::TableReference;
use itertools::Itertools;
use tempfile::TempDir;

use super::args::{Common, Input};
use super::local_files::LocalFiles;
use datafusion::execution::object_store::ObjectStoreUrl;
use crate::diagnostic::{Diagnostic, Result, file_error};
use crate::graph::Graph;
use crate::{key_join, load};
use datafusion::execution::SessionStateBuilder;
use crate::options::Options;
use crate::session::{self, Catalog, Script};

pub(super) struct Workspace {
    pub ctx: SessionContext,
    pub catalog: Arc<Catalog>,
    _spill: Option<TempDir>,
}

/// Every script is parsed before any is run.
pub(super) fn scripts(files: &[PathBuf]) -> Result<Vec<Script>> {
    files.iter().map(|file| Script::parse(load::read_script(file)?, file.parent())).collect()
}

/// Refuses to write a graph over the folder that holds one of the `scripts`.
pub(super) fn refuse_to_replace(folder: &Path, scripts: &[PathBuf]) -> Result<()> {
    let is_inside = |script: &&PathBuf| script.canonicalize().ok().zip(folder.canonicalize().ok()).is_some_and(|(script, folder)| script.starts_with(folder));
    scripts.iter().find(is_inside).map_or(Ok(()), |script| Err(file_error("write", folder, format!("it holds the input `{}`", script.display()))))
}

impl Workspace {
    pub fn new(common: &Common) -> Result<Self> {
        let options = Options { schemaless: common.schemaless, ..Options::default() };
        let config = SessionConfig::new().with_target_partitions(common.threads()).with_information_schema(true);
        // DataFusion's guess at the size of a Parquet footer suits object stores, and slows every start on local files.
        let config = config.set_usize("datafusion.execution.parquet.metadata_size_hint", 64 << 10);
        let (config, mut runtime, mut spill) = (config.with_option_extension(options), RuntimeEnvBuilder::new(), None);
        if let Some(limit) = common.memory_limit {
            let folder = spill.insert(tempfile::Builder::new().prefix("graphdep-").tempdir()?).path();
            load::remove_on_interrupt(folder);
            let disk = DiskManagerBuilder::default().with_mode(DiskManagerMode::Directories(vec![folder.into()]));
            runtime = runtime.with_memory_pool(Arc::new(FairSpillPool::new(limit)));
            runtime = runtime.with_disk_manager_builder(disk.with_max_temp_directory_size(u64::MAX));
        }
        let state = SessionStateBuilder::new_with_default_features().with_config(config).with_runtime_env(runtime.build_arc()?);
        let ctx = SessionContext::from(state.with_physical_optimizer_rules(key_join::default_rules()).build());
        ctx.register_object_store(ObjectStoreUrl::local_filesystem().as_ref(), Arc::new(LocalFiles::default()));
        Ok(Self { catalog: session::install(&ctx)?, ctx, _spill: spill })
    }

    /// A file or folder that some table of the session reads, and that writing `path` would touch.
    pub async fn input_touched_by(&self, path: &Path) -> Option<PathBuf> {
        let mut plans = self.catalog.graphs().iter().flat_map(|graph| graph.sources()).collect_vec();
        let defaults = self.ctx.copied_config().options().catalog.clone();
        for name in self.ctx.catalog(&defaults.default_catalog)?.schema(&defaults.default_schema)?.table_names() {
            plans.extend(self.ctx.table(TableReference::bare(name)).await.map(|rows| Arc::new(rows.into_unoptimized_plan())));
        }
        crate::graph::input_touched_by(&plans, path)
    }

    /// Runs the scripts, and picks the graph.
    pub async fn open(common: &Common, input: &Input) -> Result<(Self, Arc<Graph>)> {
        let workspace = Self::new(common)?;
        for script in scripts(&input.files)? {
            script.run(&workspace.ctx).await?;
        }
        let graph = match (&input.graph, &workspace.catalog.graphs()[..]) {
            (Some(name), _) => workspace.catalog.graph(name)?,
            (None, [only]) => Arc::clone(only),
            (None, []) => return Diagnostic::new("there is no graph").hint("name a script with `CREATE PROPERTY GRAPH`").err(),
            (None, several) => {
                let names = several.iter().map(|graph| &graph.name).join("`, `");
                return Diagnostic::new(format!("there are several graphs: `{names}`")).hint("choose one with `--graph NAME`").err();
            }
        };
        Ok((workspace, graph))
    }
}
