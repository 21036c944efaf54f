//! Everything about a session that must not change a result.

use std::sync::Arc;

use datafusion::common::resources_err;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::memory_pool::{
    FairSpillPool, GreedyMemoryPool, MemoryLimit, MemoryPool, MemoryReservation,
};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_graphdep::GraphDepExt;
use itertools::Itertools;

use super::tables::StoredTable;
use crate::random::Dice;

/// Each `graphdep.*` setting besides those of discovery, and the values to try.
const SWITCHES: [(&str, &[&str]); 7] = [
    ("cache_bytes", &["0", "300000", "2147483648"]),
    ("index", &["true", "false"]),
    ("key_join", &["true", "true", "true", "false"]),
    ("multi_label", &["true", "false"]),
    ("schemaless", &["true", "false"]),
    ("timeout", &["0.001", "60"]),
    ("witness", &["'patterns'", "'conditions'"]),
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Memory {
    Unlimited,
    Greedy(usize),
    Fair(usize),
    /// A limit for each join that can spill, and none for the operators that might fail instead.
    ForEachJoin(usize),
}

#[derive(Clone, Debug)]
pub struct Setting {
    pub threads: usize,
    pub batch_size: usize,
    pub memory: Memory,
    pub reads_files: bool,
    /// A session with a prepared statement cannot take the crate's physical rules.
    pub prepares_first: bool,
    pub switches: Vec<(&'static str, &'static str)>,
}

impl Setting {
    /// The defaults, on Parquet files.
    pub fn plain() -> Self {
        Self {
            threads: 2,
            batch_size: 8192,
            memory: Memory::Unlimited,
            reads_files: true,
            prepares_first: false,
            switches: vec![],
        }
    }

    /// The same without the index.
    pub fn joins_only() -> Self {
        Self {
            switches: vec![("index", "false")],
            ..Self::plain()
        }
    }

    /// For a graph whose largest tables have about `rows` rows.
    pub fn random(dice: &mut Dice, rows: usize) -> Self {
        let limit = (2 << 20) + rows * dice.pick(&[100, 400]);
        let for_each_join = Memory::ForEachJoin(rows * dice.pick(&[1, 10]));
        let limited = dice.pick(&[Memory::Greedy(limit), Memory::Fair(limit), for_each_join]);
        Self {
            threads: dice.pick(&[1, 2, 2, 3, 8]),
            batch_size: dice.pick(&[rows / 40, 8192, 8192]),
            memory: dice.pick(&[Memory::Unlimited, limited]),
            reads_files: dice.chance(0.75),
            prepares_first: dice.chance(0.2),
            switches: SWITCHES
                .iter()
                .map(|(name, values)| (*name, dice.pick(values)))
                .collect(),
        }
    }

    /// A session with the tables, in which `script` has run.
    pub async fn session(&self, tables: &[StoredTable], script: &str) -> SessionContext {
        let runtime = RuntimeEnvBuilder::new();
        let runtime = match self.memory {
            Memory::Unlimited => runtime,
            Memory::Greedy(bytes) => {
                runtime.with_memory_pool(Arc::new(GreedyMemoryPool::new(bytes)))
            }
            Memory::Fair(bytes) => runtime.with_memory_pool(Arc::new(FairSpillPool::new(bytes))),
            Memory::ForEachJoin(bytes) => {
                runtime.with_memory_pool(Arc::new(LimitForEachJoin(bytes)))
            }
        };
        let config = SessionConfig::new()
            .with_target_partitions(self.threads)
            .with_batch_size(self.batch_size);
        let ctx = SessionContext::new_with_config_rt(config, runtime.build_arc().unwrap());
        for table in tables {
            if self.reads_files {
                table.register_files(&ctx).await;
            } else {
                table.register_batches(&ctx);
            }
        }
        if self.prepares_first {
            ctx.sql("PREPARE one AS SELECT 1").await.unwrap();
        }
        let switches = self
            .switches
            .iter()
            .map(|(name, value)| format!("SET graphdep.{name} = {value};"))
            .join("");
        ctx.graphdep_sql(&format!("{switches}{script}"))
            .await
            .unwrap_or_else(|error| panic!("{error}"));
        ctx
    }

    /// Whether `error` says no more than that this setting's memory limit is too low.
    pub fn excuses(&self, error: &DataFusionError) -> bool {
        let is_about_memory = matches!(error.find_root(), DataFusionError::ResourcesExhausted(_));
        is_about_memory && self.memory != Memory::Unlimited
    }
}

#[derive(Debug)]
struct LimitForEachJoin(usize);

impl std::fmt::Display for LimitForEachJoin {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.name())
    }
}

impl MemoryPool for LimitForEachJoin {
    fn name(&self) -> &str {
        "a limit for each join"
    }

    fn grow(&self, _: &MemoryReservation, _: usize) {}

    fn shrink(&self, _: &MemoryReservation, _: usize) {}

    fn try_grow(&self, reservation: &MemoryReservation, additional: usize) -> Result<()> {
        let consumer = reservation.consumer().name();
        let can_spill =
            consumer.starts_with("KeyJoinExec") || consumer.starts_with("NestedLoopJoin");
        if can_spill && reservation.size() + additional > self.0 {
            return resources_err!("no room for {consumer}");
        }
        Ok(())
    }

    fn reserved(&self) -> usize {
        0
    }

    fn memory_limit(&self) -> MemoryLimit {
        MemoryLimit::Finite(self.0)
    }
}

#[test]
fn every_switch_is_varied() {
    let ctx = SessionContext::new();
    ctx.install_graphdep().unwrap();
    let config = ctx.copied_config();
    let (_, ours) = config
        .options()
        .extensions
        .iter()
        .find(|(prefix, _)| *prefix == "graphdep")
        .unwrap();
    let names = ours
        .entries()
        .into_iter()
        .map(|entry| entry.key.trim_start_matches("graphdep.").to_string());
    // Only discovery reads these, and its own tests vary them.
    let names = names
        .filter(|name| !["max_rules", "min_confidence", "min_support"].contains(&name.as_str()));
    assert_eq!(names.sorted().collect_vec(), SWITCHES.map(|(name, _)| name));
}
