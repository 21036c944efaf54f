//! Probes a table with batches, and emits what the type of join asks for.

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::common::ScalarValue;
use datafusion::physical_plan::joins::utils::JoinFilter;
use itertools::Itertools;

use super::hashes::KeyHashes;
use super::output::{Output, Rows, Selection};
use super::pairs::{Matched, PairSearch, Pairs};
use super::spec::{JoinSpec, LoneRows, Side};
use super::table::HashTable;
use crate::common::batches;
use crate::common::diagnostic::Result;

/// From this many build rows on, a join without keys evaluates its filter once for each probe row.
const LONG_RUN: usize = 256;

/// One stream's pass over one table.
pub(super) struct Prober<'a> {
    spec: &'a JoinSpec,
    table: &'a HashTable,
    output: &'a mut Output,
    matched: Matched,
}

impl<'a> Prober<'a> {
    pub fn new(spec: &'a JoinSpec, table: &'a HashTable, output: &'a mut Output) -> Self {
        Self {
            spec,
            table,
            output,
            matched: Matched::new(spec, table),
        }
    }

    /// Emits the pairs of `batch`, and returns which of its rows have a partner.
    ///
    /// `matched_before` says the same of the earlier pieces of a spilled build side. It is empty for the first.
    pub async fn probe(
        &mut self,
        batch: &RecordBatch,
        matched_before: Vec<bool>,
    ) -> Result<Vec<bool>> {
        self.matched.probe = matched_before;
        self.matched.probe.resize(batch.num_rows(), false);
        match &self.spec.filter {
            Some(filter) if self.spec.keys.is_empty() && self.table.rows >= LONG_RUN => {
                self.try_all_pairs(batch, filter).await?;
            }
            _ => self.look_up_keys(batch).await?,
        }
        Ok(std::mem::take(&mut self.matched.probe))
    }

    async fn look_up_keys(&mut self, batch: &RecordBatch) -> Result<()> {
        let keys = KeyHashes::new(self.spec, Side::Probe, batch)?;
        let mut search =
            PairSearch::new(self.spec, self.table, batch, &keys, self.output.batch_size);
        while !search.is_done() {
            let mut pairs = search.next_pairs(&self.matched)?;
            if let Some(filter) = &self.spec.filter
                && !pairs.is_empty()
            {
                let selection = select_pairs(self.table, batch, pairs.clone());
                let inputs = selection.gather(filter.schema(), self.spec.filter_columns())?;
                pairs = pairs.select(&passing(filter, &inputs)?);
                // A filter that rejects everything must not keep the task from being cancelled.
                tokio::task::consume_budget().await;
            }
            self.accept(batch, pairs).await?;
        }
        Ok(())
    }

    /// Probes without keys. The filter reads slices of the table beside one probe row, so no pair is gathered for it.
    async fn try_all_pairs(&mut self, batch: &RecordBatch, filter: &JoinFilter) -> Result<()> {
        let asks_of_probe = self.spec.asks_only_of(Side::Probe);
        let run_length = self.table.rows.min(self.output.batch_size);
        for probe_row in 0..batch.num_rows() {
            let sources = self.filter_sources(batch, probe_row, run_length)?;
            for start in (0..self.table.rows).step_by(run_length) {
                if asks_of_probe && self.matched.probe[probe_row] {
                    break;
                }
                let length = run_length.min(self.table.rows - start);
                let columns = sources.iter().map(|(side, values)| match side {
                    Side::Build => values.slice(start, length),
                    Side::Probe => values.slice(0, length),
                });
                let inputs = batches::with_rows(filter.schema(), columns.collect(), length)?;
                let passed = passing(filter, &inputs)?;
                let build = passed.set_indices().map(|row| (start + row) as u32);
                let build = build.collect_vec();
                let probe = vec![probe_row as u32; build.len()];
                self.accept(batch, Pairs { build, probe }).await?;
                tokio::task::consume_budget().await;
            }
        }
        Ok(())
    }

    /// For each column that the filter reads: all of it from the table, or one probe row's value so many `times`.
    fn filter_sources(
        &self,
        batch: &RecordBatch,
        probe_row: usize,
        times: usize,
    ) -> Result<Vec<(Side, ArrayRef)>> {
        let mut sources = Vec::new();
        for column in self.spec.filter_columns() {
            let values = match column.side {
                Side::Build => ArrayRef::clone(&self.table.columns[column.index]),
                Side::Probe => {
                    let value = ScalarValue::try_from_array(batch.column(column.index), probe_row)?;
                    value.to_array_of_size(times)?
                }
            };
            sources.push((column.side, values));
        }
        Ok(sources)
    }

    /// Notes pairs that have passed every test, and emits them if the type of join lists pairs.
    async fn accept(&mut self, batch: &RecordBatch, pairs: Pairs) -> Result<()> {
        self.matched.note(self.spec, &pairs);
        if self.spec.lists_pairs() && !pairs.is_empty() {
            let selection = select_pairs(self.table, batch, pairs);
            self.output.emit(selection).await?;
        }
        Ok(())
    }

    /// Emits the lone rows of `batch`, once it has met the whole build side.
    pub async fn finish_batch(&mut self, batch: &RecordBatch, matched: &[bool]) -> Result<()> {
        let Some(lone) = self.spec.lone_rows(Side::Probe) else {
            return Ok(());
        };
        let wanted = lone == LoneRows::Matched;
        let rows = matched.iter().positions(|&matched| matched == wanted);
        let rows = rows.map(|row| row as u32).collect();
        let selection = Selection {
            build: None,
            probe: Some(Rows::new(batch.columns(), rows)),
        };
        self.output.emit(selection).await
    }

    /// Ends the pass. The last stream to do so emits the lone rows of the table.
    pub async fn finish(mut self) -> Result<()> {
        let Some(lone) = self.spec.lone_rows(Side::Build) else {
            return Ok(());
        };
        let Some(matched) = self.table.finish_stream(self.matched.build.finish()) else {
            return Ok(());
        };
        let wanted = match lone {
            LoneRows::Matched => matched,
            LoneRows::Unmatched => !&matched,
        };
        let mut remaining = wanted.set_indices_u32().peekable();
        while remaining.peek().is_some() {
            let rows = remaining.by_ref().take(self.output.batch_size).collect();
            let selection = Selection {
                build: Some(Rows::new(&self.table.columns, rows)),
                probe: None,
            };
            self.output.emit(selection).await?;
        }
        Ok(())
    }
}

fn select_pairs<'a>(table: &'a HashTable, batch: &'a RecordBatch, pairs: Pairs) -> Selection<'a> {
    Selection {
        build: Some(Rows::new(&table.columns, pairs.build)),
        probe: Some(Rows::new(batch.columns(), pairs.probe)),
    }
}

/// The rows of `inputs` that make the filter true, and not false or null.
fn passing(filter: &JoinFilter, inputs: &RecordBatch) -> Result<BooleanBuffer> {
    let verdicts = filter.expression().evaluate(inputs)?;
    batches::true_rows(&verdicts.into_array(inputs.num_rows())?)
}
