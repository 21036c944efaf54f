//! Probes the table with a batch, and emits what the type of join asks for.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BooleanBufferBuilder, RecordBatch, RecordBatchOptions, UInt32Array,
    make_comparator, new_null_array,
};
use datafusion::arrow::buffer::{BooleanBuffer, NullBuffer};
use datafusion::arrow::compute::{BatchCoalescer, SortOptions, take};
use datafusion::arrow::datatypes::{Int64Type, SchemaRef};
use datafusion::common::ScalarValue;
use datafusion::common::cast::as_boolean_array;
use datafusion::error::DataFusionError;
use datafusion::execution::TryEmitter;
use datafusion::logical_expr::JoinType;
use datafusion::physical_plan::joins::utils::JoinFilter;
use datafusion::physical_plan::metrics::BaselineMetrics;
use itertools::Itertools;

use super::exec::Spec;
use super::table::{Candidate, GROUP, Table, hash_keys};
use crate::common::diagnostic::Result;

/// From this many build rows on, a join without keys evaluates its filter once for each probe row.
const LONG_RUN: usize = 256;

pub(super) struct Output {
    pub spec: Arc<Spec>,
    batch_size: usize,
    coalescer: BatchCoalescer,
    emitter: TryEmitter<RecordBatch, DataFusionError>,
    metrics: BaselineMetrics,
}

/// A side's columns and the rows to take from them; `None` for nulls.
type Side<'a> = Option<(&'a [ArrayRef], UInt32Array)>;

/// How far the search for one batch's pairs has come.
#[derive(Clone)]
struct Search<'a> {
    table: &'a Table,
    join_type: JoinType,
    /// No filter can reject a pair.
    is_final: bool,
    hashes: &'a [u64],
    usable: Option<&'a NullBuffer>,
    /// The first row that has not been looked up.
    next_row: usize,
    candidates: Vec<Candidate>,
    next: usize,
}

impl Search<'_> {
    fn is_done(&self) -> bool {
        self.next == self.candidates.len() && self.next_row == self.hashes.len()
    }

    /// Up to `most` more pairs of a build row and a probe row with equal keys, less some that cannot matter.
    fn pairs(
        &mut self,
        matched: &Matched,
        most: usize,
        equal: impl Fn(usize, usize) -> bool,
    ) -> [Vec<u32>; 2] {
        let asks_of_probe = matches!(self.join_type, JoinType::RightSemi | JoinType::RightAnti);
        let asks_of_build = matches!(self.join_type, JoinType::LeftSemi | JoinType::LeftAnti);
        let (mut builds, mut probes) = (Vec::with_capacity(most), Vec::with_capacity(most));
        while !self.is_done() {
            let Some(Candidate {
                row: probe,
                start,
                end,
            }) = self.candidates.get_mut(self.next)
            else {
                let rows = self.next_row..self.hashes.len().min(self.next_row + GROUP);
                (self.next, self.next_row) = (0, rows.end);
                self.table.look_up(self.hashes, rows, &mut self.candidates);
                if let Some(usable) = self.usable {
                    self.candidates
                        .retain(|candidate| usable.is_valid(candidate.row as usize));
                }
                continue;
            };
            let hash = self.hashes[*probe as usize];
            let is_settled = asks_of_probe && matched.probe[*probe as usize];
            for (at, entry) in self.table.entries
                [*start as usize..if is_settled { *start } else { *end } as usize]
                .iter()
                .enumerate()
            {
                if entry.hash != hash || !equal(entry.row as usize, *probe as usize) {
                    continue;
                }
                let is_known = asks_of_build && matched.build.get_bit(entry.row as usize);
                if is_known && !self.is_final {
                    continue;
                }
                if builds.len() == most {
                    *start += at as u32;
                    return [builds, probes];
                }
                builds.push(entry.row);
                probes.push(*probe);
                // Without a filter, one partner settles a probe row, and a known build row means a known key.
                if self.is_final && (asks_of_probe || is_known) {
                    break;
                }
            }
            self.next += 1;
        }
        [builds, probes]
    }

    /// The same, for keys that their hashes do not determine. Hashes hardly ever collide, so the keys are compared
    /// afterwards, in a loop whose reads do not wait for each other.
    fn compared_pairs(
        &mut self,
        matched: &Matched,
        most: usize,
        equal: impl Fn(usize, usize) -> bool,
    ) -> [Vec<u32>; 2] {
        let before = self.clone();
        let [builds, probes] = self.pairs(matched, most, |_, _| true);
        if builds
            .iter()
            .zip(&probes)
            .fold(true, |all, (&build, &probe)| {
                all & equal(build as usize, probe as usize)
            })
        {
            return [builds, probes];
        }
        *self = before;
        self.pairs(matched, most, equal)
    }
}

/// Which rows one stream has found a partner for, on the side that the type of join asks about.
pub(super) struct Matched {
    build: BooleanBufferBuilder,
    /// Of the current batch.
    pub probe: Vec<bool>,
}

impl Matched {
    pub fn new(spec: &Spec, table: &Table) -> Self {
        let mut build = BooleanBufferBuilder::new(0);
        build.append_n(
            if spec.emits_build_rows_last() {
                table.rows
            } else {
                0
            },
            false,
        );
        Self {
            build,
            probe: vec![],
        }
    }
}

impl Output {
    pub fn new(
        spec: Arc<Spec>,
        batch_size: usize,
        emitter: TryEmitter<RecordBatch, DataFusionError>,
        metrics: BaselineMetrics,
    ) -> Self {
        let coalescer = BatchCoalescer::new(Arc::clone(&spec.schema), batch_size);
        Self {
            spec,
            batch_size,
            coalescer,
            emitter,
            metrics,
        }
    }

    /// Emits the pairs of `batch`, and notes which of its rows have one.
    pub async fn probe(
        &mut self,
        table: &Table,
        batch: &RecordBatch,
        matched: &mut Matched,
    ) -> Result<()> {
        let spec = Arc::clone(&self.spec);
        matched.probe.resize(batch.num_rows(), false);
        if let Some(filter) = spec
            .filter
            .as_ref()
            .filter(|_| spec.keys.is_empty() && table.rows >= LONG_RUN)
        {
            return self.try_all_pairs(table, batch, filter, matched).await;
        }
        let (hashes, usable) = hash_keys(&spec, 1, batch)?;
        let (join_type, is_final, usable) =
            (spec.join_type, spec.filter.is_none(), usable.as_ref());
        let mut search = Search {
            table,
            join_type,
            is_final,
            hashes: &hashes,
            usable,
            next_row: 0,
            candidates: vec![],
            next: 0,
        };
        while !search.is_done() {
            let keys = spec
                .compared_keys()
                .iter()
                .map(|&[build, probe]| (&table.columns[build], batch.column(probe)))
                .collect_vec();
            let [mut builds, mut probes] = match keys[..] {
                [] => search.pairs(matched, self.batch_size, |_, _| true),
                [(build, probe)] if spec.has_integer_keys() && !spec.nulls_match => {
                    let [build, probe] =
                        [build, probe].map(|key| &key.as_primitive::<Int64Type>().values()[..]);
                    search.compared_pairs(matched, self.batch_size, |a, b| build[a] == probe[b])
                }
                _ => {
                    let orders: Vec<_> = keys
                        .iter()
                        .map(|(build, probe)| make_comparator(build, probe, SortOptions::default()))
                        .try_collect()?;
                    search.compared_pairs(matched, self.batch_size, |a, b| {
                        orders.iter().all(|order| order(a, b).is_eq())
                    })
                }
            };
            if let Some(filter) = spec.filter.as_ref().filter(|_| !builds.is_empty()) {
                let sides = [
                    Some((&table.columns[..], builds.clone().into())),
                    Some((batch.columns(), probes.clone().into())),
                ];
                let pairs = gather(filter.schema(), spec.filter_columns(), &sides)?;
                let passed = passing(filter, &pairs)?;
                [builds, probes] =
                    [builds, probes].map(|rows| passed.set_indices().map(|at| rows[at]).collect());
                // A filter that rejects everything must not keep the task from being cancelled.
                tokio::task::consume_budget().await;
            }
            self.accept(table, batch, [builds, probes], matched).await?;
        }
        Ok(())
    }

    /// Probes without keys. The filter reads slices of the table beside one probe row, so no pair is gathered for it.
    async fn try_all_pairs(
        &mut self,
        table: &Table,
        batch: &RecordBatch,
        filter: &JoinFilter,
        matched: &mut Matched,
    ) -> Result<()> {
        let asks_of_probe = matches!(
            self.spec.join_type,
            JoinType::RightSemi | JoinType::RightAnti
        );
        let run = table.rows.min(self.batch_size);
        for probe in 0..batch.num_rows() {
            let mut repeated = Vec::new();
            for (side, column) in self.spec.filter_columns() {
                let repeat = || {
                    ScalarValue::try_from_array(batch.column(column), probe)?.to_array_of_size(run)
                };
                repeated.push(if side == 1 { Some(repeat()?) } else { None });
            }
            for start in (0..table.rows).step_by(run) {
                if asks_of_probe && matched.probe[probe] {
                    break;
                }
                let length = run.min(table.rows - start);
                let columns =
                    self.spec
                        .filter_columns()
                        .zip(&repeated)
                        .map(|((_, column), repeated)| match repeated {
                            Some(value) => value.slice(0, length),
                            None => table.columns[column].slice(start, length),
                        });
                let options = RecordBatchOptions::new().with_row_count(Some(length));
                let pairs = RecordBatch::try_new_with_options(
                    Arc::clone(filter.schema()),
                    columns.collect(),
                    &options,
                )?;
                let builds = passing(filter, &pairs)?
                    .set_indices()
                    .map(|at| (start + at) as u32)
                    .collect_vec();
                let probes = vec![probe as u32; builds.len()];
                self.accept(table, batch, [builds, probes], matched).await?;
                tokio::task::consume_budget().await;
            }
        }
        Ok(())
    }

    /// Notes pairs that have passed every test, and emits them if the type of join lists pairs.
    async fn accept(
        &mut self,
        table: &Table,
        batch: &RecordBatch,
        [builds, probes]: [Vec<u32>; 2],
        matched: &mut Matched,
    ) -> Result<()> {
        if builds.is_empty() {
            return Ok(());
        }
        let join_type = self.spec.join_type;
        if matches!(
            join_type,
            JoinType::Right | JoinType::RightSemi | JoinType::RightAnti
        ) {
            probes
                .iter()
                .for_each(|&row| matched.probe[row as usize] = true);
        }
        if self.spec.emits_build_rows_last() {
            builds
                .iter()
                .for_each(|&row| matched.build.set_bit(row as usize, true));
        }
        if matches!(
            join_type,
            JoinType::Inner | JoinType::Left | JoinType::Right
        ) {
            self.emit([
                Some((&table.columns, builds.into())),
                Some((batch.columns(), probes.into())),
            ])
            .await?;
        }
        Ok(())
    }

    /// Emits the rows of `batch` for which it matters whether they had a partner, once that is known.
    pub async fn finish_probe_rows(&mut self, batch: &RecordBatch, matched: &[bool]) -> Result<()> {
        let wanted = match self.spec.join_type {
            JoinType::RightSemi => true,
            JoinType::RightAnti | JoinType::Right => false,
            _ => return Ok(()),
        };
        let rows = matched
            .iter()
            .positions(|&matched| matched == wanted)
            .map(|row| row as u32);
        self.emit([None, Some((batch.columns(), rows.collect_vec().into()))])
            .await
    }

    /// The last stream to finish with `table` does the same for the build rows.
    pub async fn finish_table(&mut self, table: &Table, mut matched: Matched) -> Result<()> {
        let Some(matched) = self
            .spec
            .emits_build_rows_last()
            .then(|| table.finish(matched.build.finish()))
            .flatten()
        else {
            return Ok(());
        };
        let wanted = if self.spec.join_type == JoinType::LeftSemi {
            matched
        } else {
            !&matched
        };
        let mut rows = wanted.set_indices_u32().peekable();
        while rows.peek().is_some() {
            let rows = rows.by_ref().take(self.batch_size).collect_vec();
            self.emit([Some((&table.columns, rows.into())), None])
                .await?;
        }
        Ok(())
    }

    async fn emit(&mut self, sides: [Side<'_>; 2]) -> Result<()> {
        if sides.iter().flatten().any(|(_, rows)| rows.is_empty()) {
            return Ok(());
        }
        let batch = gather(&self.spec.schema, self.spec.output.iter().copied(), &sides)?;
        self.metrics.record_output(batch.num_rows());
        if 4 * batch.num_rows() >= self.batch_size || batch.num_columns() == 0 {
            self.emitter.emit(batch).await;
            return Ok(());
        }
        self.coalescer.push_batch(batch)?;
        self.emit_coalesced().await
    }

    async fn emit_coalesced(&mut self) -> Result<()> {
        while let Some(batch) = self.coalescer.next_completed_batch() {
            self.emitter.emit(batch).await;
        }
        Ok(())
    }

    pub async fn finish(mut self) -> Result<()> {
        self.coalescer.finish_buffered_batch()?;
        self.emit_coalesced().await
    }
}

/// Which of the `pairs` make the filter true.
fn passing(filter: &JoinFilter, pairs: &RecordBatch) -> Result<BooleanBuffer> {
    let verdicts = filter
        .expression()
        .evaluate(pairs)?
        .into_array(pairs.num_rows())?;
    let verdicts = as_boolean_array(&verdicts)?;
    Ok(match verdicts.nulls() {
        Some(known) => known.inner() & verdicts.values(),
        None => verdicts.values().clone(),
    })
}

fn gather(
    schema: &SchemaRef,
    columns: impl Iterator<Item = (usize, usize)>,
    sides: &[Side; 2],
) -> Result<RecordBatch> {
    let count = sides
        .iter()
        .flatten()
        .next()
        .map_or(0, |(_, rows)| rows.len());
    let columns = columns
        .zip(schema.fields())
        .map(|((side, column), field)| match &sides[side] {
            Some((columns, rows)) => take(&columns[column], rows, None),
            None => Ok(new_null_array(field.data_type(), count)),
        });
    let options = RecordBatchOptions::new().with_row_count(Some(count));
    Ok(RecordBatch::try_new_with_options(
        Arc::clone(schema),
        columns.try_collect()?,
        &options,
    )?)
}
