//! The two things that can be asked of a snapshot: how many rows a query has, and the rows.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::exec_err;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::metrics::Time;
use datafusion::physical_plan::stream::RecordBatchReceiverStreamBuilder;
use itertools::{Itertools, izip};
use tokio::sync::mpsc::Sender;

use super::fold::Goal;
use super::prepare::{Prepared, prepare};
use super::query::Query;
use super::snapshot::Snapshot;
use super::walk::{RowBuffer, Rows, Worker};
use super::weights::products;
use crate::common::batches::with_rows;
use crate::common::diagnostic::Result;
use crate::common::stack;

/// How many rows `query` has. `None` if the index declines.
pub(crate) async fn count(snapshot: &Snapshot, query: &Query) -> Result<Option<u64>> {
    let Some(prepared) = prepare(snapshot, query, Goal::Count).await? else {
        return Ok(None);
    };
    log::debug!("the index counts matches");
    let prepared = Arc::new(prepared);
    let walk = Arc::clone(&prepared.walk);
    let add = move |sum: &mut u64, rows: &Rows| {
        *sum = sum.saturating_add(matches_behind(rows, &prepared));
    };
    let sums = walk.fold(snapshot.threads(), add).await;
    let Some(sums) = super::unless_joins_may_succeed(sums.map(Some))? else {
        return Ok(None);
    };
    match sums.into_iter().fold(0, u64::saturating_add) {
        u64::MAX => exec_err!("it has more matches than 64 bits can count"),
        count => Ok(Some(count)),
    }
}

fn matches_behind(rows: &Rows, prepared: &Prepared) -> u64 {
    if prepared.weights.is_empty() {
        return rows.len as u64;
    }
    let products = products(rows, &prepared.weights);
    products.into_iter().fold(0, u64::saturating_add)
}

/// A query that is ready to be listed.
pub(crate) struct Lister {
    prepared: Arc<Prepared>,
    threads: usize,
    batch_size: usize,
}

impl Lister {
    /// `None` if the index declines.
    pub async fn new(snapshot: &Snapshot, query: &Query) -> Result<Option<Self>> {
        let prepared = prepare(snapshot, query, Goal::List).await?;
        Ok(prepared.map(|prepared| Self {
            prepared: Arc::new(prepared),
            threads: snapshot.threads(),
            batch_size: snapshot.state.config().batch_size(),
        }))
    }

    /// The query's outputs are the columns of `schema`. `time` gets what the threads spend on the walk.
    pub fn rows(self, schema: &SchemaRef, time: &Time) -> SendableRecordBatchStream {
        log::debug!("the index lists matches");
        let mut stream = RecordBatchReceiverStreamBuilder::new(Arc::clone(schema), self.threads);
        for mut worker in Worker::team(&self.prepared.walk, self.threads) {
            worker.time = time.clone();
            let output = Output {
                prepared: Arc::clone(&self.prepared),
                schema: Arc::clone(schema),
                batch_size: self.batch_size,
                sender: stream.tx(),
                time: time.clone(),
            };
            stream.spawn(stack::deep(output.send_all(worker)));
        }
        stream.build()
    }
}

/// Turns the rows of one worker into batches.
struct Output {
    prepared: Arc<Prepared>,
    schema: SchemaRef,
    batch_size: usize,
    sender: Sender<Result<RecordBatch>>,
    time: Time,
}

impl Output {
    async fn send_all(self, mut worker: Worker) -> Result<()> {
        let mut pending = RowBuffer::default();
        while let Some(rows) = worker.next().await? {
            pending.add(&rows);
            if 2 * pending.len >= self.batch_size {
                self.send(pending.take()).await?;
            }
        }
        self.send(pending.take()).await
    }

    async fn send(&self, rows: Rows) -> Result<()> {
        for start in (0..rows.len).step_by(self.batch_size) {
            let batch = self.batch(&rows.slice(start, self.batch_size.min(rows.len - start)))?;
            // A reader that has gone cancels this task too.
            let _ = self.sender.send(Ok(batch)).await;
        }
        Ok(())
    }

    fn batch(&self, rows: &Rows) -> Result<RecordBatch> {
        let _timer = self.time.timer();
        let values = self.prepared.outputs.evaluate(rows)?;
        let columns = izip!(&values, self.schema.fields())
            .map(|(column, field)| cast(column, field.data_type()))
            .try_collect()?;
        with_rows(&self.schema, columns, rows.len)
    }
}
