//! The result of a chase: a graph to register or to write, and the account of it.

mod preview;
mod summary;
mod tables;

use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::execution::SessionState;
use rayon::prelude::*;
use serde::Serialize;
use tables::ResultTable;

use super::Chase;
use super::log::{ChangeKind, Log};
use super::options::{Budget, OnConflict};
use super::store::Store;
use crate::common::diagnostic::{Diagnostic, Result};
use crate::graph::GraphDefinition;
use crate::io::{self, GraphScript, Staging};

/// How a chase ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ChaseStatus {
    /// The result satisfies the rules.
    Satisfied,
    /// The result violates them only where the conflicts say.
    Conflicts,
    /// There was a conflict, and the policy was to fail. There is no result.
    Failed,
    /// A budget ended it. The result is the graph as it stood then, unless that had not even been read.
    BudgetReached,
}

/// What a chase did, and the graph that it made. It displays as a summary, and serializes as one.
#[derive(Clone, Serialize)]
#[non_exhaustive]
pub struct Chased {
    /// The name of the graph that was chased.
    pub graph: String,
    /// How it ended.
    pub status: ChaseStatus,
    /// Which budget was reached, if one was.
    pub reason: Option<String>,
    /// How many rounds were run, the last one that found nothing to do included.
    pub rounds: u32,
    /// How many nodes and edges were merged into others.
    pub merged: u64,
    /// How many absent values were filled.
    pub filled: u64,
    /// How many values a majority replaced.
    pub overwritten: u64,
    /// How many nodes were created.
    pub created_nodes: u64,
    /// How many edges were created.
    pub created_edges: u64,
    /// How often an element was given other labels.
    pub relabelled: u64,
    /// How many absent values were given a marked [placeholder](crate::ChaseOptions::placeholders).
    pub placeholders: u64,
    /// How many conflicts remain.
    pub conflicts: u64,
    /// The rules that it has left out, because they are `CHECK ONLY`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) check_only: Vec<String>,
    /// The rows of the changes that made the largest merged group.
    #[serde(skip)]
    largest_merge: Vec<usize>,
    /// `None` if there is no result.
    #[serde(skip)]
    tables: Option<Vec<ResultTable>>,
    #[serde(skip)]
    change_rows: RecordBatch,
    #[serde(skip)]
    conflict_rows: RecordBatch,
}

impl Chased {
    /// `used_up` is the budget that ended the chase, if one did.
    pub(super) fn new(
        name: &str,
        state: &SessionState,
        chase: Chase,
        used_up: Option<Budget>,
    ) -> Result<Self> {
        let Chase {
            store,
            mut log,
            options,
            ..
        } = chase;
        log.tidy_conflicts();
        let status = if used_up.is_some() {
            ChaseStatus::BudgetReached
        } else if log.conflicts.is_empty() {
            ChaseStatus::Satisfied
        } else if options.on_conflict == OnConflict::Fail {
            ChaseStatus::Failed
        } else {
            ChaseStatus::Conflicts
        };
        let mut chased = Self::account(name, status, &log, &store)?;
        chased.reason = used_up.map(|budget| budget.to_string());
        if status != ChaseStatus::Failed {
            chased.tables = Some(tables::result_tables(state, &store)?);
        }
        // Freeing millions of changes takes a while, and nobody needs to wait for it.
        rayon::spawn(move || drop((log, store)));
        Ok(chased)
    }

    /// A chase whose time ran out while the graph was read.
    pub(crate) fn unstarted(name: &str) -> Result<Self> {
        let (log, store) = (Log::default(), Store::default());
        Ok(Self {
            reason: Some("the time ran out while the graph was read".into()),
            ..Self::account(name, ChaseStatus::BudgetReached, &log, &store)?
        })
    }

    /// All but the reason and the result.
    fn account(name: &str, status: ChaseStatus, log: &Log, store: &Store) -> Result<Self> {
        let mut chased = Self {
            graph: name.to_string(),
            status,
            reason: None,
            rounds: store.round,
            merged: 0,
            filled: 0,
            overwritten: 0,
            created_nodes: 0,
            created_edges: 0,
            relabelled: 0,
            placeholders: 0,
            conflicts: log.conflicts.len() as u64,
            check_only: vec![],
            largest_merge: preview::largest_merge(log),
            tables: None,
            change_rows: log.changes_batch(store)?,
            conflict_rows: log.conflicts_batch(store)?,
        };
        chased.count_changes(log, store);
        Ok(chased)
    }

    fn count_changes(&mut self, log: &Log, store: &Store) {
        for change in &log.changes {
            let is_edge = store.table(change.element).holds_edges();
            match &change.kind {
                ChangeKind::Merge(_) => self.merged += 1,
                ChangeKind::Set { old: None, .. } => self.filled += 1,
                ChangeKind::Set { old: Some(_), .. } => self.overwritten += 1,
                ChangeKind::Create if is_edge => self.created_edges += 1,
                ChangeKind::Create => self.created_nodes += 1,
                ChangeKind::Relabel { .. } => self.relabelled += 1,
                ChangeKind::Mark { .. } => self.placeholders += 1,
            }
        }
    }

    /// One row for each change: `round, what, table_name, key, property, old, new, rule, match`.
    pub fn change_rows(&self) -> &RecordBatch {
        &self.change_rows
    }

    /// One row for each element of each conflict: `conflict, what, table_name, key, property, value, rule, match`.
    pub fn conflict_rows(&self) -> &RecordBatch {
        &self.conflict_rows
    }

    pub(crate) fn has_result(&self) -> bool {
        self.tables.is_some()
    }

    fn tables(&self) -> Result<&[ResultTable]> {
        let stop = match self.status {
            ChaseStatus::Failed => "stopped at a conflict",
            _ => "ran out of time while the graph was read",
        };
        let error = || Diagnostic::new(format!("the chase {stop}, and made no graph")).into();
        self.tables.as_deref().ok_or_else(error)
    }

    pub(crate) fn named_tables(&self) -> Result<impl Iterator<Item = (&str, &RecordBatch)>> {
        let tables = self.tables()?.iter();
        Ok(tables.map(|table| (table.script.alias.as_str(), &table.rows)))
    }

    /// The result as a graph called `name`, for [`register_graph`](crate::GraphDepExt::register_graph).
    /// [`chase`](crate::GraphDepExt::chase) has an example.
    pub fn definition(&self, name: &str) -> Result<GraphDefinition> {
        let tables = self.tables()?.iter();
        let tables = tables.map(|table| (table.script.clone(), Arc::clone(&table.plan)));
        Ok(io::definition_over(name, tables))
    }

    /// Writes Parquet tables, a `graph.sql` that defines the graph, `changes.parquet` and `conflicts.parquet`. The
    /// folder appears whole or not at all, and must not exist with anything in it.
    ///
    /// ```
    /// # use datafusion::prelude::*;
    /// # use datafusion_graphdep::*;
    /// # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
    /// # let ctx = SessionContext::new();
    /// # ctx.graphdep_script("data/graph.sql").await?;
    /// # ctx.graphdep_script("sql/rules.sql").await?;
    /// # let scratch = tempfile::tempdir()?;
    /// # let folder = scratch.path().join("repaired");
    /// ctx.chase("sample", ChaseOptions::default()).await?.write(&folder)?;
    /// assert!(folder.join("graph.sql").exists());
    /// # Ok(()) }
    /// ```
    pub fn write(&self, folder: impl AsRef<Path>) -> Result<()> {
        self.write_over(folder.as_ref(), false)
    }

    pub(crate) fn write_over(&self, folder: &Path, overwrite: bool) -> Result<()> {
        let tables = self.tables()?;
        let staging = Staging::for_graph(folder, overwrite)?;
        let mut files = Vec::new();
        for table in tables {
            files.push((table.script.file_name(), &table.rows));
        }
        files.push(("changes.parquet".into(), &self.change_rows));
        files.push(("conflicts.parquet".into(), &self.conflict_rows));
        files
            .par_iter()
            .with_max_len(1)
            .try_for_each(|(name, rows)| staging.write_parquet(name, rows))?;
        let scripts = tables.iter().map(|table| table.script.clone());
        staging.replace_folder(&GraphScript {
            name: self.graph.clone(),
            tables: scripts.collect(),
        })
    }
}
