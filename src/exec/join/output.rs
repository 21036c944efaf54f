//! Makes batches of chosen rows, and sends them on in batches that are not too small.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, UInt32Array, new_null_array};
use datafusion::arrow::compute::{BatchCoalescer, take};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::error::DataFusionError;
use datafusion::execution::TryEmitter;

use super::spec::{InputColumn, JoinSpec, Sides};
use crate::common::batches;
use crate::common::diagnostic::Result;

/// Some rows of one side.
pub(super) struct Rows<'a> {
    columns: &'a [ArrayRef],
    numbers: UInt32Array,
}

impl<'a> Rows<'a> {
    pub fn new(columns: &'a [ArrayRef], numbers: Vec<u32>) -> Self {
        Self {
            columns,
            numbers: numbers.into(),
        }
    }
}

/// Rows of both sides, in pairs, or of one side with nulls for the other.
pub(super) type Selection<'a> = Sides<Option<Rows<'a>>>;

impl Selection<'_> {
    fn row_count(&self) -> usize {
        let rows = self.build.as_ref().or(self.probe.as_ref());
        rows.map_or(0, |rows| rows.numbers.len())
    }

    /// A batch with the fields of `schema`, each taken from its place in `sources`.
    pub fn gather(
        &self,
        schema: &SchemaRef,
        sources: impl Iterator<Item = InputColumn>,
    ) -> Result<RecordBatch> {
        let mut columns = Vec::with_capacity(schema.fields().len());
        for (source, field) in sources.zip(schema.fields()) {
            columns.push(match &self[source.side] {
                Some(rows) => take(&rows.columns[source.index], &rows.numbers, None)?,
                None => new_null_array(field.data_type(), self.row_count()),
            });
        }
        batches::with_rows(schema, columns, self.row_count())
    }
}

/// The result of one partition.
pub(super) struct Output {
    spec: Arc<JoinSpec>,
    pub batch_size: usize,
    coalescer: BatchCoalescer,
    emitter: TryEmitter<RecordBatch, DataFusionError>,
}

impl Output {
    pub fn new(
        spec: &Arc<JoinSpec>,
        batch_size: usize,
        emitter: TryEmitter<RecordBatch, DataFusionError>,
    ) -> Self {
        Self {
            spec: Arc::clone(spec),
            batch_size,
            coalescer: BatchCoalescer::new(Arc::clone(&spec.schema), batch_size),
            emitter,
        }
    }

    pub async fn emit(&mut self, selection: Selection<'_>) -> Result<()> {
        if selection.row_count() == 0 {
            return Ok(());
        }
        let batch = selection.gather(&self.spec.schema, self.spec.output.iter().copied())?;
        // Coalescing copies, which pays only for small batches. It cannot handle one without columns.
        if 4 * batch.num_rows() >= self.batch_size || batch.num_columns() == 0 {
            self.emitter.emit(batch).await;
        } else {
            self.coalescer.push_batch(batch)?;
            self.emit_coalesced().await;
        }
        Ok(())
    }

    pub async fn finish(mut self) -> Result<()> {
        self.coalescer.finish_buffered_batch()?;
        self.emit_coalesced().await;
        Ok(())
    }

    async fn emit_coalesced(&mut self) {
        while let Some(batch) = self.coalescer.next_completed_batch() {
            self.emitter.emit(batch).await;
        }
    }
}
