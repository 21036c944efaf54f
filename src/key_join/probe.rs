//! Probes the table with a batch, and emits what the type of join asks for.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, RecordBatch, RecordBatchOptions, UInt32Array, make_comparator, new_null_array,
};
use datafusion::arrow::compute::{BatchCoalescer, SortOptions, take};
use datafusion::arrow::datatypes::{Int64Type, SchemaRef};
use datafusion::error::DataFusionError;
use datafusion::execution::TryEmitter;
use datafusion::logical_expr::JoinType;
use datafusion::physical_plan::metrics::BaselineMetrics;
use itertools::Itertools;

use super::exec::Spec;
use super::table::{Table, hash_keys};
use crate::diagnostic::Result;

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
struct Search<'a> {
    table: &'a Table,
    join_type: JoinType,
    /// No filter can reject a pair.
    is_final: bool,
    hashes: Vec<u64>,
    candidates: Vec<[u32; 3]>,
    next: usize,
}

impl Search<'_> {
    /// Up to `most` more pairs of a build row and a probe row with equal keys, less those that cannot matter.
    fn pairs(&mut self, matched: &[bool], most: usize, equal: impl Fn(usize, usize) -> bool) -> [Vec<u32>; 2] {
        let asks_of_probe = matches!(self.join_type, JoinType::RightSemi | JoinType::RightAnti);
        let asks_of_build = matches!(self.join_type, JoinType::LeftSemi | JoinType::LeftAnti);
        let room = most.min(2 * (self.candidates.len() - self.next));
        let (mut builds, mut probes) = (Vec::with_capacity(room), Vec::with_capacity(room));
        while let Some([probe, start, end]) = self.candidates.get_mut(self.next) {
            let hash = self.hashes[*probe as usize];
            let entries = if asks_of_probe && matched[*probe as usize] { &[] } else { &self.table.entries[*start as usize..*end as usize] };
            for (at, entry) in entries.iter().enumerate() {
                if entry.hash != hash || !equal(entry.row as usize, *probe as usize) {
                    continue;
                }
                if asks_of_build && self.table.matched[entry.row as usize].load(Ordering::Relaxed) {
                    // Without a filter, whoever found this row finds all the others of its key.
                    if self.is_final { break } else { continue }
                }
                if builds.len() == most {
                    *start += at as u32;
                    return [builds, probes];
                }
                builds.push(entry.row);
                probes.push(*probe);
                if asks_of_probe && self.is_final {
                    break;
                }
            }
            self.next += 1;
        }
        [builds, probes]
    }
}

impl Output {
    pub fn new(spec: Arc<Spec>, batch_size: usize, emitter: TryEmitter<RecordBatch, DataFusionError>, metrics: BaselineMetrics) -> Self {
        let coalescer = BatchCoalescer::new(Arc::clone(&spec.schema), batch_size);
        Self { spec, batch_size, coalescer, emitter, metrics }
    }

    /// Emits the pairs of `batch`, and notes which of its rows have one.
    pub async fn probe(&mut self, table: &Table, batch: &RecordBatch, matched: &mut [bool]) -> Result<()> {
        let spec = Arc::clone(&self.spec);
        let (hashes, usable) = hash_keys(&spec, 1, batch)?;
        let mut candidates = table.candidates(&hashes);
        if let Some(usable) = usable {
            candidates.retain(|[row, ..]| usable.is_valid(*row as usize));
        }
        let mut search = Search { table, join_type: spec.join_type, is_final: spec.filter.is_none(), hashes, candidates, next: 0 };
        while search.next < search.candidates.len() {
            let keys = spec.compared_keys().iter().map(|&[build, probe]| (&table.columns[build], batch.column(probe))).collect_vec();
            let [mut builds, mut probes] = match keys[..] {
                [] => search.pairs(matched, self.batch_size, |_, _| true),
                [(build, probe)] if spec.has_integer_keys() && !spec.nulls_match => {
                    let [build, probe] = [build, probe].map(|key| &key.as_primitive::<Int64Type>().values()[..]);
                    search.pairs(matched, self.batch_size, |a, b| build[a] == probe[b])
                }
                _ => {
                    let orders: Vec<_> = keys.iter().map(|(build, probe)| make_comparator(build, probe, SortOptions::default())).try_collect()?;
                    search.pairs(matched, self.batch_size, |a, b| orders.iter().all(|order| order(a, b).is_eq()))
                }
            };
            if let Some(filter) = spec.filter.as_ref().filter(|_| !builds.is_empty()) {
                let sides = [Some((&table.columns[..], builds.clone().into())), Some((batch.columns(), probes.clone().into()))];
                let pairs = gather(filter.schema(), spec.filter_columns(), &sides)?;
                let verdicts = filter.expression().evaluate(&pairs)?.into_array(builds.len())?;
                let verdicts = verdicts.as_boolean();
                let passed = verdicts.nulls().map_or(verdicts.values().clone(), |known| known.inner() & verdicts.values());
                [builds, probes] = [builds, probes].map(|rows| passed.set_indices().map(|at| rows[at]).collect());
                // A filter that rejects everything must not keep the task from being cancelled.
                tokio::task::consume_budget().await;
            }
            if matches!(spec.join_type, JoinType::Right | JoinType::RightSemi | JoinType::RightAnti) {
                probes.iter().for_each(|&row| matched[row as usize] = true);
            }
            match spec.join_type {
                JoinType::LeftSemi => builds.retain(|&row| !table.matched[row as usize].swap(true, Ordering::Relaxed)),
                JoinType::Left | JoinType::LeftAnti => builds.iter().for_each(|&row| table.matched[row as usize].store(true, Ordering::Relaxed)),
                _ => {}
            }
            if matches!(spec.join_type, JoinType::Inner | JoinType::Left | JoinType::Right | JoinType::LeftSemi) {
                self.emit([Some((&table.columns, builds.into())), Some((batch.columns(), probes.into()))]).await?;
            }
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
        let rows = matched.iter().positions(|&matched| matched == wanted).map(|row| row as u32);
        self.emit([None, Some((batch.columns(), rows.collect_vec().into()))]).await
    }

    /// The last stream to finish with `table` emits the build rows that had no partner.
    pub async fn finish_table(&mut self, table: &Table) -> Result<()> {
        if table.probing.fetch_sub(1, Ordering::AcqRel) == 1 && matches!(self.spec.join_type, JoinType::Left | JoinType::LeftAnti) {
            for start in (0..table.rows).step_by(self.batch_size) {
                let rows = (start..table.rows.min(start + self.batch_size)).filter(|&row| !table.matched[row].load(Ordering::Relaxed));
                let rows = rows.map(|row| row as u32).collect_vec();
                self.emit([Some((&table.columns, rows.into())), None]).await?;
            }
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

fn gather(schema: &SchemaRef, columns: impl Iterator<Item = (usize, usize)>, sides: &[Side; 2]) -> Result<RecordBatch> {
    let count = sides.iter().flatten().next().map_or(0, |(_, rows)| rows.len());
    let columns = columns.zip(schema.fields()).map(|((side, column), field)| match &sides[side] {
        Some((columns, rows)) => take(&columns[column], rows, None),
        None => Ok(new_null_array(field.data_type(), count)),
    });
    let options = RecordBatchOptions::new().with_row_count(Some(count));
    Ok(RecordBatch::try_new_with_options(Arc::clone(schema), columns.try_collect()?, &options)?)
}
