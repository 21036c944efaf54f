//! The join as an operator: it collects the build side once, and then each partition streams its probe side.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{DataType, Field, SchemaRef};
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{JoinSide, internal_err};
use datafusion::error::DataFusionError;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryLimit, MemoryReservation};
use datafusion::execution::{SendableRecordBatchStream, TaskContext, async_try_stream};
use datafusion::logical_expr::JoinType;
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::joins::utils::JoinFilter;
use datafusion::physical_plan::metrics::{
    BaselineMetrics, ExecutionPlanMetricsSet, MetricsSet, SpillMetrics,
};
use datafusion::physical_plan::projection::{
    EmbeddedProjection, ProjectionExec, try_embed_projection,
};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning,
    PlanProperties,
};
use futures::future::try_join_all;
use futures::{FutureExt, TryStreamExt};
use itertools::Itertools;
use parking_lot::Mutex;

use super::probe::{Matched, Output};
use super::spill::{Spilled, Spiller};
use super::table::{BYTES_PER_ROW, Table};
use crate::common::batches::{self, Tally};
use crate::common::diagnostic::Result;
use crate::exec::once::Once;
use crate::exec::spawn;
use crate::exec::with_stack;

/// What to compute. Side 0 builds and side 1 probes.
#[derive(Clone, Debug)]
pub(super) struct Spec {
    pub join_type: JoinType,
    pub nulls_match: bool,
    /// Each key's column on each side. Without keys, every row is paired with every row.
    pub keys: Vec<[usize; 2]>,
    pub filter: Option<JoinFilter>,
    /// Each output column's side, and its column there.
    pub output: Vec<(usize, usize)>,
    pub schema: SchemaRef,
    pub inputs: [SchemaRef; 2],
}

impl Spec {
    pub fn has_integer_keys(&self) -> bool {
        !self.keys.is_empty()
            && self
                .build_keys()
                .all(|key| *key.data_type() == DataType::Int64)
    }

    pub fn build_keys(&self) -> impl Iterator<Item = &Field> {
        self.keys
            .iter()
            .map(|[build, _]| self.inputs[0].field(*build))
    }

    /// The keys to compare when hashes agree. The hash of integers determines the last of them, given the others.
    pub fn compared_keys(&self) -> &[[usize; 2]] {
        &self.keys[..self.keys.len() - usize::from(self.has_integer_keys() && !self.nulls_match)]
    }

    pub fn emits_build_rows_last(&self) -> bool {
        matches!(
            self.join_type,
            JoinType::Left | JoinType::LeftSemi | JoinType::LeftAnti
        )
    }

    pub fn filter_columns(&self) -> impl Iterator<Item = (usize, usize)> {
        let columns = self
            .filter
            .iter()
            .flat_map(|filter| filter.column_indices());
        columns.map(|column| (usize::from(column.side == JoinSide::Right), column.index))
    }
}

enum Built {
    InMemory(
        Table,
        #[expect(dead_code, reason = "held for its lifetime")] MemoryReservation,
    ),
    Spilled(Spilled),
}

#[derive(Debug)]
pub(crate) struct KeyJoinExec {
    inputs: [Arc<dyn ExecutionPlan>; 2],
    spec: Arc<Spec>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
    built: Once<Built>,
}

impl KeyJoinExec {
    pub(super) fn new(
        build: Arc<dyn ExecutionPlan>,
        probe: Arc<dyn ExecutionPlan>,
        spec: Spec,
    ) -> Self {
        let partitioning =
            Partitioning::UnknownPartitioning(probe.output_partitioning().partition_count());
        let equivalences = EquivalenceProperties::new(Arc::clone(&spec.schema));
        let properties = Arc::new(PlanProperties::new(
            equivalences,
            partitioning,
            EmissionType::Both,
            Boundedness::Bounded,
        ));
        Self {
            inputs: [build, probe],
            spec: Arc::new(spec),
            properties,
            metrics: Default::default(),
            built: Once::default(),
        }
    }
}

/// What the tasks that read the build side have gathered.
struct Gathered {
    batches: Vec<RecordBatch>,
    rows: usize,
    tally: Tally,
    reservation: MemoryReservation,
    spiller: Option<Arc<Spiller>>,
}

async fn build(
    inputs: [Arc<dyn ExecutionPlan>; 2],
    spec: Arc<Spec>,
    context: Arc<TaskContext>,
    metrics: SpillMetrics,
) -> Result<Built> {
    let pool = Arc::clone(context.memory_pool());
    let reservation = MemoryConsumer::new("KeyJoinExec").register(&pool);
    // Operators further up must still find room to work in.
    let ceiling = if let MemoryLimit::Finite(limit) = pool.memory_limit() {
        limit / 3 * 2
    } else {
        usize::MAX
    };
    let gathered = Arc::new(Mutex::new(Gathered {
        batches: vec![],
        rows: 0,
        tally: Tally::default(),
        reservation,
        spiller: None,
    }));
    let new_spiller = |side| {
        let (spec, context, metrics) = (Arc::clone(&spec), Arc::clone(&context), metrics.clone());
        move || Arc::new(Spiller::new(&spec, side, &context, &metrics))
    };
    let gather = {
        let (gathered, new_spiller) = (Arc::clone(&gathered), new_spiller(0));
        move |batch: RecordBatch| {
            let batch = if ceiling == usize::MAX {
                batch
            } else {
                batches::compact(batch)?
            };
            let mut state = gathered.lock();
            if state.spiller.is_none() {
                // The batches are copied into one, and then indexed.
                let bytes = 2 * state.tally.add(&batch) + BYTES_PER_ROW * batch.num_rows();
                state.rows += batch.num_rows();
                if state.rows < u32::MAX as usize
                    && pool.reserved().saturating_add(bytes) <= ceiling
                    && state.reservation.try_grow(bytes).is_ok()
                {
                    state.batches.push(batch);
                    return Ok(());
                }
            }
            let spiller = Arc::clone(state.spiller.get_or_insert_with(&new_spiller));
            let held = std::mem::take(&mut state.batches);
            state.reservation.free();
            drop(state);
            held.into_iter()
                .chain([batch])
                .try_for_each(|batch| spiller.add(&batch))
        }
    };
    drain(&inputs[0], &context, gather).await?;

    let (batches, reservation, spiller) = {
        let mut state = gathered.lock();
        (
            std::mem::take(&mut state.batches),
            state.reservation.take(),
            state.spiller.take(),
        )
    };
    let Some(build_side) = spiller else {
        let table = Table::new(
            &spec,
            batches,
            inputs[1].output_partitioning().partition_count(),
        )?;
        reservation.resize(table.bytes());
        return Ok(Built::InMemory(table, reservation));
    };
    log::debug!("a join spills to disk");
    let probe_side = new_spiller(1)();
    let spiller = Arc::clone(&probe_side);
    drain(&inputs[1], &context, move |batch| spiller.add(&batch)).await?;
    Spilled::new(&build_side, &probe_side).map(Built::Spilled)
}

/// Feeds `sink` every batch of `plan`, with one task for each partition.
async fn drain(
    plan: &Arc<dyn ExecutionPlan>,
    context: &Arc<TaskContext>,
    sink: impl Fn(RecordBatch) -> Result<()> + Send + Sync + 'static,
) -> Result<()> {
    let (sink, mut tasks) = (Arc::new(sink), Vec::new());
    for partition in 0..plan.output_partitioning().partition_count() {
        let (stream, sink) = (
            plan.execute(partition, Arc::clone(context))?,
            Arc::clone(&sink),
        );
        tasks.push(spawn(
            stream.try_for_each(move |batch| std::future::ready(sink(batch))),
        ));
    }
    try_join_all(tasks).await.map(drop)
}

impl ExecutionPlan for KeyJoinExec {
    fn name(&self) -> &str {
        "KeyJoinExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        self.inputs.iter().collect()
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        self.spec
            .filter
            .as_ref()
            .map_or(Ok(TreeNodeRecursion::Continue), |filter| {
                visit(filter.expression())
            })
    }

    fn with_new_children(
        self: Arc<Self>,
        children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let Some((build, probe)) = children.into_iter().collect_tuple() else {
            return internal_err!("a join has two inputs");
        };
        let spec = Spec {
            inputs: [build.schema(), probe.schema()],
            ..self.spec.as_ref().clone()
        };
        Ok(Arc::new(Self::new(build, probe, spec)))
    }

    fn try_swapping_with_projection(
        &self,
        projection: &ProjectionExec,
    ) -> Result<Option<Arc<dyn ExecutionPlan>>> {
        try_embed_projection(projection, self)
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let (probe, spec) = (Arc::clone(&self.inputs[1]), Arc::clone(&self.spec));
        let start = || {
            build(
                self.inputs.clone(),
                Arc::clone(&spec),
                Arc::clone(&context),
                SpillMetrics::new(&self.metrics, 0),
            )
            .boxed()
        };
        let building = self
            .built
            .take(self.properties.partitioning.partition_count(), start);
        let metrics = BaselineMetrics::new(&self.metrics, partition);
        let batches = async_try_stream(move |emitter| async move {
            let built = building.await.map_err(DataFusionError::Shared)?;
            let mut output = Output::new(
                Arc::clone(&spec),
                context.session_config().batch_size(),
                emitter,
                metrics,
            );
            match built.as_ref() {
                Built::Spilled(spilled) => spilled.join(&context, &mut output).await?,
                Built::InMemory(table, _) => {
                    let mut matched = Matched::new(&spec, table);
                    if table.rows > 0
                        || matches!(spec.join_type, JoinType::Right | JoinType::RightAnti)
                    {
                        let mut stream = probe.execute(partition, context)?;
                        while let Some(batch) = stream.try_next().await? {
                            output.probe(table, &batch, &mut matched).await?;
                            output
                                .finish_probe_rows(&batch, &std::mem::take(&mut matched.probe))
                                .await?;
                        }
                    }
                    output.finish_table(table, matched).await?;
                }
            }
            drop(built);
            output.finish().await
        });
        Ok(with_stack(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            batches,
        ))))
    }
}

impl EmbeddedProjection for KeyJoinExec {
    fn with_projection(&self, projection: Option<Vec<usize>>) -> Result<Self> {
        let mut spec = self.spec.as_ref().clone();
        if let Some(kept) = projection {
            spec.output = kept.iter().map(|&at| spec.output[at]).collect();
            spec.schema = Arc::new(spec.schema.project(&kept)?);
        }
        Ok(Self::new(
            Arc::clone(&self.inputs[0]),
            Arc::clone(&self.inputs[1]),
            spec,
        ))
    }
}

impl DisplayAs for KeyJoinExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let name = |side: usize, column: usize| self.spec.inputs[side].field(column).name();
        let keys = self
            .spec
            .keys
            .iter()
            .map(|&[build, probe]| format!("({}, {})", name(0, build), name(1, probe)))
            .join(", ");
        let (title, separator) = if format == DisplayFormatType::TreeRender {
            ("", "\n")
        } else {
            ("KeyJoinExec: ", ", ")
        };
        write!(
            f,
            "{title}join_type={}{separator}on=[{keys}]",
            self.spec.join_type
        )?;
        self.spec
            .filter
            .iter()
            .try_for_each(|filter| write!(f, "{separator}filter={}", filter.expression()))
    }
}
