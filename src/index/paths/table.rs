//! A question about a path, as a table that a stock plan can scan. Each scan reads the network anew.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use async_trait::async_trait;
use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::compute::{cast, filter_record_batch};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{TableReference, exec_datafusion_err};
use datafusion::datasource::provider_as_source;
use datafusion::error::DataFusionError;
use datafusion::execution::{SendableRecordBatchStream, SessionState, TaskContext};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, TableType};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::stream::{
    RecordBatchReceiverStreamBuilder, RecordBatchStreamAdapter,
};
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use futures::TryStreamExt;
use itertools::{Itertools, izip};
use tokio::sync::mpsc::Sender;

use super::answer::Sieve;
use super::network::Network;
use super::pairs::{Found, Pairs};
use super::search::Search;
use super::{Question, Steps};
use crate::common::batches::{slices, with_rows};
use crate::common::diagnostic::Result;
use crate::common::stack;
use crate::exec;

/// The plan of the answer, which has the columns of `schema`.
pub(crate) fn plan_of(steps: Steps, question: Question, schema: SchemaRef) -> Result<LogicalPlan> {
    // Plans compare tables by name.
    static NEXT: AtomicU64 = AtomicU64::new(1);
    let name = format!("graphdep_path{}", NEXT.fetch_add(1, Ordering::Relaxed));
    let table = PathTable {
        steps,
        question,
        schema,
    };
    let source = provider_as_source(Arc::new(table));
    let scan = LogicalPlanBuilder::scan(TableReference::bare(name), source, None)?;
    let columns = scan.schema().columns().into_iter();
    let unqualified = columns.map(|column| Expr::Column(column.clone()).alias(column.name));
    scan.project(unqualified)?.build()
}

#[derive(Clone, Debug)]
struct PathTable {
    steps: Steps,
    question: Question,
    schema: SchemaRef,
}

#[async_trait]
impl TableProvider for PathTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::View
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let state = session.as_any().downcast_ref::<SessionState>();
        let state = state.ok_or_else(|| exec_datafusion_err!("a path needs a SessionState"))?;
        let run = PathRun {
            table: Arc::new(self.clone()),
            state: Arc::new(exec::own_session(state)?.into_owned()),
        };
        let (partitions, is_infinite) = (vec![Arc::new(run) as _], false);
        let plan = StreamingTableExec::try_new(
            self.schema(),
            partitions,
            projection,
            [],
            is_infinite,
            limit,
        );
        Ok(Arc::new(plan?))
    }
}

#[derive(Clone, Debug)]
struct PathRun {
    table: Arc<PathTable>,
    state: Arc<SessionState>,
}

impl PartitionStream for PathRun {
    fn schema(&self) -> &SchemaRef {
        &self.table.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let started = futures::stream::once(exec::spawn(self.clone().start()));
        let rows = started.try_flatten().map_err(|error| match error {
            DataFusionError::ResourcesExhausted(_) => DataFusionError::ResourcesExhausted(
                "the nodes and edges of a path must fit the memory limit, and cannot spill".into(),
            ),
            other => other,
        });
        Box::pin(RecordBatchStreamAdapter::new(self.table.schema(), rows))
    }
}

impl PathRun {
    /// Reads the network, and sets all threads to work on the answer.
    async fn start(self) -> Result<SendableRecordBatchStream> {
        let state = self.state.as_ref();
        let network = Network::load(state, &self.table.steps).await?;
        let mut answer =
            RecordBatchReceiverStreamBuilder::new(self.table.schema(), network.threads);
        let output = Output {
            network: Arc::clone(&network),
            schema: self.table.schema(),
            batch_size: state.config().batch_size(),
            sender: answer.tx(),
        };
        let (sieve, rows) = match &self.table.question {
            Question::AreJoined { rows } => {
                log::debug!("a path is tested between given nodes");
                (Sieve::joined(&network).await?, rows)
            }
            Question::ReachAny { rows, targets } => {
                log::debug!("a path is followed from all its targets at once");
                let targets = network.collect(state, targets).await?;
                (Sieve::reaching_any(&network, &targets).await?, rows)
            }
            Question::Pairs { sources, targets } => {
                log::debug!("the ends of a path are paired");
                let sources = network.collect(state, sources).await?;
                let targets = network.collect(state, targets).await?;
                let pairs = Arc::new(Pairs::new(&network, &sources, &targets).await?);
                for _ in 0..network.threads {
                    answer.spawn(output.clone().send_pairs(Arc::clone(&pairs)));
                }
                return Ok(answer.build());
            }
        };
        let sieve = Arc::new(sieve);
        for stream in exec::partitions(state, rows).await?.streams {
            answer.spawn(stack::deep(
                output.clone().send_passing(Arc::clone(&sieve), stream),
            ));
        }
        Ok(answer.build())
    }
}

/// Where one thread sends its part of the answer.
#[derive(Clone)]
struct Output {
    network: Arc<Network>,
    schema: SchemaRef,
    batch_size: usize,
    sender: Sender<Result<RecordBatch>>,
}

impl Output {
    async fn send_passing(
        self,
        sieve: Arc<Sieve>,
        mut rows: SendableRecordBatchStream,
    ) -> Result<()> {
        let mut search = Search::default();
        while let Some(batch) = rows.try_next().await? {
            let passing = sieve.passing(&self.network, &batch, &mut search).await?;
            let kept = filter_record_batch(&batch, &passing)?;
            let columns = self.network.after_keys(&kept, sieve.keys());
            self.send(columns, kept.num_rows()).await?;
        }
        Ok(())
    }

    async fn send_pairs(self, pairs: Arc<Pairs>) -> Result<()> {
        let (mut search, mut found) = (Search::default(), Found::default());
        let mut goes_on = true;
        while goes_on {
            tokio::task::consume_budget().await;
            goes_on = pairs.add_next(&mut search, &mut found);
            let rows = found.len();
            if rows >= self.batch_size || !goes_on {
                let columns = pairs.columns(std::mem::take(&mut found))?;
                self.send(&columns, rows).await?;
            }
        }
        Ok(())
    }

    async fn send(&self, columns: &[ArrayRef], rows: usize) -> Result<()> {
        let columns = izip!(columns, self.schema.fields())
            .map(|(column, field)| cast(column, field.data_type()))
            .try_collect()?;
        for batch in slices(&with_rows(&self.schema, columns, rows)?, self.batch_size) {
            // A reader that has gone cancels this task too.
            let _ = self.sender.send(Ok(batch)).await;
        }
        Ok(())
    }
}
