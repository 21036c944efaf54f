//! The threads, the memory and the settings of a workspace.

use std::sync::Arc;

use datafusion::execution::disk_manager::{DiskManagerBuilder, DiskManagerMode};
use datafusion::execution::memory_pool::FairSpillPool;
use datafusion::execution::runtime_env::{RuntimeEnv, RuntimeEnvBuilder};
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::prelude::SessionConfig;
use tempfile::TempDir;

use crate::common::diagnostic::Result;
use crate::common::settings::Settings;
use crate::io;

/// What is chosen before a workspace is made.
#[derive(Clone, Copy)]
pub struct Setup {
    /// Into how many parts a plan is split.
    pub threads: usize,
    /// The bytes beyond which plans spill to disk.
    pub memory_limit: Option<usize>,
    /// The setting `graphdep.schemaless`.
    pub schemaless: bool,
}

impl Setup {
    /// With a memory limit, also the folder for what spills, which is removed when it is dropped.
    pub(super) fn session(self) -> Result<(SessionState, Option<TempDir>)> {
        let settings = Settings {
            schemaless: self.schemaless,
            ..Settings::default()
        };
        let config = SessionConfig::new()
            .with_target_partitions(self.threads)
            .with_information_schema(true);
        // DataFusion's guess at the size of a Parquet footer suits object stores, and slows every start on local files.
        let config = config.set_usize("datafusion.execution.parquet.metadata_size_hint", 64 << 10);
        let (runtime, spill) = runtime(self.memory_limit)?;
        let state = SessionStateBuilder::new_with_default_features()
            .with_config(config.with_option_extension(settings))
            .with_runtime_env(runtime);
        Ok((state.build(), spill))
    }
}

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

/// The bytes in a size such as `512M`.
pub fn parse_size(text: &str) -> Result<usize, String> {
    let lower = text.to_ascii_lowercase();
    let (number, unit) = lower.split_at(
        lower
            .find(|c: char| c.is_ascii_alphabetic())
            .unwrap_or(lower.len()),
    );
    let power = ["", "k", "m", "g", "t"]
        .iter()
        .position(|prefix| *prefix == unit.trim_end_matches('b').trim_end_matches('i'));
    match (number.trim().parse::<f64>(), power) {
        (Ok(number), Some(power)) if number * 1024f64.powi(power as i32) >= 1.0 => {
            Ok((number * 1024f64.powi(power as i32)) as usize)
        }
        _ => Err("expected a size such as 512M or 2G".into()),
    }
}
