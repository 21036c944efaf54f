//! A chase in words: its verdict, how much it changed, and its first conflicts.

use std::fmt;

use datafusion::arrow::array::{Array, AsArray, RecordBatch};
use datafusion::arrow::datatypes::Int64Type;
use itertools::Itertools;

use super::{ChaseStatus, Chased};
use crate::common::wording::{counted, printable};
use crate::repair::log::ConflictKind;

const CONFLICTS_SHOWN: u64 = 5;
/// For each conflict.
const PARTIES_SHOWN: usize = 5;

impl fmt::Debug for Chased {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl fmt::Display for Chased {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let graph = printable(&self.graph);
        let rounds = counted(self.rounds.into(), "round", "rounds");
        writeln!(f, "chased graph {graph} in {rounds}: {}\n", self.verdict())?;
        self.write_counts(f)?;
        if !self.check_only.is_empty() {
            writeln!(f, "check only   {}", printable(&self.check_only.join(", ")))?;
        }
        self.write_conflicts(f)
    }
}

impl Chased {
    fn verdict(&self) -> String {
        match self.status {
            ChaseStatus::Satisfied if !self.check_only.is_empty() => {
                "the result satisfies the rules that it enforces".into()
            }
            ChaseStatus::Satisfied => "the result satisfies the rules".into(),
            ChaseStatus::Conflicts => {
                counted(self.conflicts, "conflict remains", "conflicts remain")
            }
            ChaseStatus::Failed => "it stopped at a conflict, and made no graph".into(),
            ChaseStatus::BudgetReached => {
                let reason = self.reason.as_deref().unwrap_or_default();
                if self.has_result() {
                    format!("{reason}, so the result is incomplete")
                } else {
                    format!("{reason}, so there is no result")
                }
            }
        }
    }

    fn write_counts(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let merged = counted(self.merged, "element", "elements");
        let filled = counted(self.filled, "value", "values");
        let overwritten = counted(self.overwritten, "value", "values");
        let nodes = counted(self.created_nodes, "node", "nodes");
        let edges = counted(self.created_edges, "edge", "edges");
        writeln!(f, "merged       {merged}")?;
        writeln!(f, "filled       {filled}")?;
        writeln!(f, "overwritten  {overwritten}")?;
        writeln!(f, "created      {nodes}, {edges}")?;
        if self.relabelled > 0 {
            writeln!(
                f,
                "relabelled   {}",
                counted(self.relabelled, "time", "times")
            )?;
        }
        if self.placeholders > 0 {
            writeln!(
                f,
                "placeholders {}",
                counted(self.placeholders, "value", "values")
            )?;
        }
        Ok(())
    }

    fn write_conflicts(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let batch = self.conflict_rows();
        // The conflicts are numbered from 1, and the rows of each are together.
        let numbers = batch["conflict"].as_primitive::<Int64Type>().values();
        let conflicts = (0..batch.num_rows())
            .take_while(|&row| numbers[row] <= CONFLICTS_SHOWN as i64)
            .chunk_by(|&row| numbers[row]);
        for (_, rows) in &conflicts {
            write_conflict(f, batch, &rows.collect_vec())?;
        }
        if self.conflicts > CONFLICTS_SHOWN {
            let hidden = self.conflicts - CONFLICTS_SHOWN;
            let more = counted(hidden, "more conflict", "more conflicts");
            writeln!(f, "\nand {more}")?;
        }
        Ok(())
    }
}

/// Writes the conflict that has these `rows` of the table of conflicts.
fn write_conflict(f: &mut fmt::Formatter<'_>, batch: &RecordBatch, rows: &[usize]) -> fmt::Result {
    let shared = |column| text(batch, column, rows[0]).unwrap_or_default();
    let [what, rule, matched] = ["what", "rule", "match"].map(shared);
    writeln!(f, "\nconflict ({what}) under {rule} at {matched}")?;
    // Its one row stands for no party.
    if what == ConflictKind::Requirement.name() {
        return Ok(());
    }
    if what == ConflictKind::Unfilled.name() {
        writeln!(
            f,
            "  nothing gives a value; `--placeholders` makes one up for texts and numbers"
        )?;
    }
    for &row in rows.iter().take(PARTIES_SHOWN) {
        let holder = match (text(batch, "table_name", row), text(batch, "key", row)) {
            (Some(table), Some(key)) => format!("{table} {key} has"),
            _ => "the rule asks for".into(),
        };
        let value = text(batch, "value", row).unwrap_or("absent".into());
        match text(batch, "property", row) {
            Some(property) => writeln!(f, "  {holder} {property} {value}")?,
            None => writeln!(f, "  {holder} {value}")?,
        }
    }
    Ok(())
}

fn text(batch: &RecordBatch, column: &str, row: usize) -> Option<String> {
    let texts = batch[column].as_string::<i32>();
    texts.is_valid(row).then(|| printable(texts.value(row)))
}
