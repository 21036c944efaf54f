//! The result of a chase: a graph to register or to write, and the account of it.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray, RecordBatch, UInt64Array};
use datafusion::arrow::compute::{filter_record_batch, take};
use datafusion::arrow::datatypes::Int64Type;
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use itertools::Itertools;
use rayon::prelude::*;
use serde::Serialize;

use super::log::ChangeKind;
use super::store::{ENDS, Id, Store, Table, is_internal};
use super::{Chase, OnConflict};
use crate::common::diagnostic::{Diagnostic, Result};
use crate::common::name;
use crate::common::wording::{counted, printable};
use crate::exec;
use crate::graph::GraphDefinition;
use crate::io::{GraphScript, Staging, TableScript};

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
    /// A budget ended it. The result is the graph as it stood then.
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
    /// How many conflicts remain.
    pub conflicts: u64,
    #[serde(skip)]
    tables: Vec<(TableScript, RecordBatch, Arc<LogicalPlan>)>,
    #[serde(skip)]
    logs: [RecordBatch; 2],
}

impl Chased {
    pub(super) fn new(
        name: &str,
        state: &SessionState,
        Chase {
            store,
            mut log,
            options,
        }: Chase,
        reason: Option<String>,
    ) -> Result<Self> {
        let logs = [log.changes_batch(&store)?, log.conflicts_batch(&store)?];
        let status = match () {
            () if reason.is_some() => ChaseStatus::BudgetReached,
            () if log.conflicts.is_empty() => ChaseStatus::Satisfied,
            () if options.on_conflict == OnConflict::Fail => ChaseStatus::Failed,
            () => ChaseStatus::Conflicts,
        };
        let counts = log.changes.iter().counts_by(|change| match &change.kind {
            ChangeKind::Merge(_) => 0,
            ChangeKind::Set { old, .. } => 1 + usize::from(old.is_some()),
            ChangeKind::Create => 3 + usize::from(!store.table(change.element).ends.is_empty()),
            ChangeKind::Relabel { .. } => 5,
        });
        let [merged, filled, overwritten, created_nodes, created_edges] =
            [0, 1, 2, 3, 4].map(|kind| counts.get(&kind).map_or(0, |count| *count as u64));
        let mut tables = Vec::new();
        for table in store
            .tables
            .iter()
            .filter(|_| status != ChaseStatus::Failed)
        {
            let declared = table.ends.iter().map(|end| end.vertices).collect_array();
            let moved = table
                .connects
                .iter()
                .copied()
                .filter(|ends| Some(*ends) != declared)
                .map(Some);
            for ends in [declared].into_iter().chain(moved) {
                let is_taken = |name: &str| {
                    let own = tables
                        .iter()
                        .map(|(script, ..): &(TableScript, _, _)| &script.alias);
                    own.chain(store.tables.iter().map(|table| &table.alias))
                        .any(|alias| alias.eq_ignore_ascii_case(name))
                };
                let alias = if ends == declared {
                    table.alias.clone()
                } else {
                    name::fresh(&table.alias, is_taken)
                };
                let (script, rows) = finish(&store, table, &alias, ends, ends == declared)?;
                let plan = Arc::new(exec::sliced_table(state, &rows)?);
                tables.push((script, rows, plan));
            }
        }
        let (graph, rounds, conflicts) =
            (name.to_string(), store.round, log.conflicts.len() as u64);
        Ok(Self {
            graph,
            status,
            reason,
            rounds,
            merged,
            filled,
            overwritten,
            created_nodes,
            created_edges,
            conflicts,
            tables,
            logs,
        })
    }

    /// One row for each change: `round, what, table_name, key, property, old, new, rule, match`.
    pub fn change_rows(&self) -> &RecordBatch {
        &self.logs[0]
    }

    /// One row for each element of each conflict: `conflict, what, table_name, key, property, value, rule, match`.
    pub fn conflict_rows(&self) -> &RecordBatch {
        &self.logs[1]
    }

    fn refuse_failure(&self) -> Result<()> {
        if self.status == ChaseStatus::Failed {
            Diagnostic::new("the chase stopped at a conflict, and made no graph").err()
        } else {
            Ok(())
        }
    }

    /// The result as a graph called `name`, for [`register_graph`](crate::GraphDepExt::register_graph).
    pub fn definition(&self, name: &str) -> Result<GraphDefinition> {
        self.refuse_failure()?;
        Ok(crate::io::definition_over(
            name,
            self.tables
                .iter()
                .map(|(script, _, plan)| (script.clone(), Arc::clone(plan))),
        ))
    }

    /// Writes Parquet tables, a `graph.sql` that defines the graph, `changes.parquet` and `conflicts.parquet`. The
    /// folder appears whole or not at all, and must not exist with anything in it.
    pub fn write(&self, folder: impl AsRef<Path>) -> Result<()> {
        self.write_over(folder.as_ref(), false)
    }

    pub(crate) fn write_over(&self, folder: &Path, overwrite: bool) -> Result<()> {
        self.refuse_failure()?;
        let staging = Staging::for_graph(folder, overwrite)?;
        let logs = ["changes.parquet", "conflicts.parquet"]
            .map(String::from)
            .into_iter()
            .zip(&self.logs);
        let files = self
            .tables
            .iter()
            .map(|(script, rows, _)| (script.file_name(), rows))
            .chain(logs)
            .collect_vec();
        files
            .par_iter()
            .with_max_len(1)
            .try_for_each(|(name, rows)| staging.write_parquet(name, rows))?;
        staging.replace_folder(&GraphScript {
            name: self.graph.clone(),
            tables: self
                .tables
                .iter()
                .map(|(script, ..)| script.clone())
                .collect(),
        })
    }
}

/// The rows of `table`, or of an edge table those between the vertex tables `ends`. Dangling edges stay `at_home`.
fn finish(
    store: &Store,
    table: &Table,
    alias: &str,
    ends: Option<[usize; 2]>,
    at_home: bool,
) -> Result<(TableScript, RecordBatch)> {
    let mut script = TableScript {
        key: table.key.clone(),
        labels: table.labels.clone(),
        label_column: table.label_column.clone(),
        ..TableScript::stored(alias)
    };
    let own = table.columns.iter().filter(|(name, _)| !is_internal(name));
    let mut columns: Vec<(String, ArrayRef)> = own
        .map(|(name, column)| (name.clone(), Arc::clone(&column.array)))
        .collect();
    let mut is_kept = vec![true; table.rows];
    table.removed.iter().for_each(|&row| is_kept[row] = false);
    if let (Some(ends), true) = (ends, table.connects.len() > 1) {
        let rows = table.numbers(ENDS[0]).iter().zip(table.numbers(ENDS[1]));
        is_kept.iter_mut().zip(rows).for_each(|(kept, (a, b))| {
            *kept &= a
                .zip(b)
                .map_or(at_home, |(a, b)| [Id(a).table(), Id(b).table()] == ends)
        });
    }
    for (side, at) in ends.into_iter().flatten().enumerate() {
        let (vertices, mut key) = (&store.tables[at], table.ends[side].columns.clone());
        if key.is_empty() || at != table.ends[side].vertices {
            let rows: UInt64Array = table
                .numbers(ENDS[side])
                .iter()
                .map(|node| {
                    node.map(Id)
                        .filter(|node| node.table() == at)
                        .map(|node| node.row() as u64)
                })
                .collect();
            key.clear();
            for part in &vertices.key {
                let wanted = ["source", "destination"][side].to_string()
                    + &if vertices.key.len() > 1 {
                        format!("_{part}")
                    } else {
                        String::new()
                    };
                key.push(name::fresh(&wanted, |name| {
                    columns
                        .iter()
                        .any(|(own, _)| own.eq_ignore_ascii_case(name))
                }));
                columns.push((
                    key[key.len() - 1].clone(),
                    take(&vertices.columns[part].array, &rows, None)?,
                ));
            }
        }
        script.ends.push((key, vertices.alias.clone()));
    }
    let is_every_column = table
        .properties
        .iter()
        .map(|(name, column)| (name == column).then_some(name))
        .eq(columns.iter().map(|(name, _)| Some(name)));
    script.properties = (!is_every_column).then(|| {
        table
            .properties
            .iter()
            .map(|(name, column)| (column.clone(), name.clone()))
            .collect()
    });
    let rows = RecordBatch::try_from_iter_with_nullable(
        columns.into_iter().map(|(name, array)| (name, array, true)),
    )?;
    Ok((
        script,
        filter_record_batch(&rows, &BooleanArray::from(is_kept))?,
    ))
}

impl fmt::Debug for Chased {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl fmt::Display for Chased {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN: i64 = 5;
        let verdict = match self.status {
            ChaseStatus::Satisfied => "the result satisfies the rules".into(),
            ChaseStatus::Conflicts => {
                counted(self.conflicts, "conflict remains", "conflicts remain")
            }
            ChaseStatus::Failed => "it stopped at a conflict, and made no graph".into(),
            ChaseStatus::BudgetReached => {
                format!(
                    "{}, so the result is incomplete",
                    self.reason.as_deref().unwrap_or_default()
                )
            }
        };
        writeln!(
            f,
            "chased graph {} in {}: {verdict}\n",
            printable(&self.graph),
            counted(self.rounds.into(), "round", "rounds")
        )?;
        writeln!(
            f,
            "merged       {}",
            counted(self.merged, "element", "elements")
        )?;
        writeln!(
            f,
            "filled       {}",
            counted(self.filled, "value", "values")
        )?;
        writeln!(
            f,
            "overwritten  {}",
            counted(self.overwritten, "value", "values")
        )?;
        writeln!(
            f,
            "created      {}, {}",
            counted(self.created_nodes, "node", "nodes"),
            counted(self.created_edges, "edge", "edges")
        )?;

        let rows = self.conflict_rows();
        let text = |column: usize, row: usize| {
            Some(rows.column(column).as_string::<i32>())
                .filter(|texts| texts.is_valid(row))
                .map(|texts| printable(texts.value(row)))
        };
        let numbers = rows.column(0).as_primitive::<Int64Type>().values();
        for (_, members) in &(0..rows.num_rows())
            .take_while(|&row| numbers[row] <= SHOWN)
            .chunk_by(|&row| numbers[row])
        {
            let members = members.collect_vec();
            let [what, rule, matched] =
                [1, 6, 7].map(|column| text(column, members[0]).unwrap_or_default());
            writeln!(f, "\nconflict ({what}) under {rule} at {matched}")?;
            for &row in members
                .iter()
                .take(SHOWN as usize)
                .filter(|_| what != "requirement")
            {
                let holder = text(2, row)
                    .zip(text(3, row))
                    .map_or("the rule asks for".into(), |(table, key)| {
                        format!("{table} {key} has")
                    });
                writeln!(
                    f,
                    "  {holder} {}",
                    text(4, row)
                        .into_iter()
                        .chain([text(5, row).unwrap_or("absent".into())])
                        .join(" ")
                )?;
            }
        }
        if self.conflicts > SHOWN as u64 {
            writeln!(
                f,
                "\nand {}",
                counted(
                    self.conflicts - SHOWN as u64,
                    "more conflict",
                    "more conflicts"
                )
            )?;
        }
        Ok(())
    }
}
