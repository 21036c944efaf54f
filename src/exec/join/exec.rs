//! The join as an operator: it collects the build side once, and then each partition streams its probe side.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::internal_err;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::error::DataFusionError;
use datafusion::execution::{SendableRecordBatchStream, TaskContext, async_try_stream};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::metrics::{
    BaselineMetrics, ExecutionPlanMetricsSet, MetricsSet, RecordOutput, SpillMetrics,
};
use datafusion::physical_plan::projection::{
    EmbeddedProjection, ProjectionExec, try_embed_projection,
};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning,
    PlanProperties,
};
use futures::{FutureExt, TryStreamExt};
use itertools::Itertools;

use super::build::{Built, build};
use super::output::Output;
use super::probe::Prober;
use super::spec::{JoinSpec, LoneRows, Side, Sides};
use crate::common::diagnostic::Result;
use crate::exec::once::Once;
use crate::exec::tasks::{timed, with_stack};

#[derive(Debug)]
pub(crate) struct KeyJoinExec {
    inputs: Sides<Arc<dyn ExecutionPlan>>,
    spec: Arc<JoinSpec>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
    built: Once<Built>,
}

impl KeyJoinExec {
    pub(super) fn new(inputs: Sides<Arc<dyn ExecutionPlan>>, spec: JoinSpec) -> Self {
        let partitions = inputs.probe.output_partitioning().partition_count();
        let properties = PlanProperties::new(
            EquivalenceProperties::new(Arc::clone(&spec.schema)),
            Partitioning::UnknownPartitioning(partitions),
            EmissionType::Both,
            Boundedness::Bounded,
        );
        Self {
            inputs,
            spec: Arc::new(spec),
            properties: Arc::new(properties),
            metrics: ExecutionPlanMetricsSet::default(),
            built: Once::default(),
        }
    }
}

impl ExecutionPlan for KeyJoinExec {
    fn name(&self) -> &str {
        "KeyJoinExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.inputs.build, &self.inputs.probe]
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        match &self.spec.filter {
            Some(filter) => visit(filter.expression()),
            None => Ok(TreeNodeRecursion::Continue),
        }
    }

    fn with_new_children(
        self: Arc<Self>,
        children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let Some((build, probe)) = children.into_iter().collect_tuple() else {
            return internal_err!("a join has two inputs");
        };
        let mut spec = JoinSpec::clone(&self.spec);
        spec.inputs = Sides {
            build: build.schema(),
            probe: probe.schema(),
        };
        Ok(Arc::new(Self::new(Sides { build, probe }, spec)))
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
        let spec = Arc::clone(&self.spec);
        let partitions = self.properties.partitioning.partition_count();
        let baseline = BaselineMetrics::new(&self.metrics, partition);
        let time = baseline.elapsed_compute().clone();
        let building = self.built.take(partitions, || {
            let metrics = SpillMetrics::new(&self.metrics, 0);
            let inputs = self.inputs.clone();
            let (spec, context) = (Arc::clone(&spec), Arc::clone(&context));
            build(inputs, spec, context, metrics, time.clone()).boxed()
        });
        let probe_side = Arc::clone(&self.inputs.probe);

        let batches = async_try_stream(move |emitter| async move {
            let built = building.await.map_err(DataFusionError::Shared)?;
            let batch_size = context.session_config().batch_size();
            let mut output = Output::new(&spec, batch_size, emitter);
            match built.as_ref() {
                Built::Spilled(spilled) => {
                    timed(&time, spilled.join(&context, &mut output)).await?
                }
                Built::InMemory { table, .. } => {
                    let mut prober = Prober::new(&spec, table, &mut output);
                    // Against an empty table, a probe row can come out only as one without a partner.
                    if table.rows > 0 || spec.lone_rows(Side::Probe) == Some(LoneRows::Unmatched) {
                        let mut stream = probe_side.execute(partition, context)?;
                        while let Some(batch) = stream.try_next().await? {
                            let matched = timed(&time, prober.probe(&batch, Vec::new())).await?;
                            timed(&time, prober.finish_batch(&batch, &matched)).await?;
                        }
                    }
                    timed(&time, prober.finish()).await?;
                }
            }
            // The last batch may wait long for its reader, and the table need not wait with it.
            drop(built);
            output.finish().await
        });
        let batches = batches.map_ok(move |batch: RecordBatch| batch.record_output(&baseline));
        let stream = RecordBatchStreamAdapter::new(self.schema(), batches);
        Ok(with_stack(Box::pin(stream)))
    }
}

impl EmbeddedProjection for KeyJoinExec {
    fn with_projection(&self, projection: Option<Vec<usize>>) -> Result<Self> {
        let mut spec = JoinSpec::clone(&self.spec);
        if let Some(kept) = projection {
            spec.output = kept.iter().map(|&column| spec.output[column]).collect();
            spec.schema = Arc::new(spec.schema.project(&kept)?);
        }
        Ok(Self::new(self.inputs.clone(), spec))
    }
}

impl DisplayAs for KeyJoinExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let spec = &self.spec;
        let names = |key: &Sides<usize>| {
            let build = spec.inputs.build.field(key.build).name();
            let probe = spec.inputs.probe.field(key.probe).name();
            format!("({build}, {probe})")
        };
        let keys = spec.keys.iter().map(names).join(", ");
        let (title, separator) = match format {
            DisplayFormatType::TreeRender => ("", "\n"),
            DisplayFormatType::Default | DisplayFormatType::Verbose => ("KeyJoinExec: ", ", "),
        };
        write!(
            f,
            "{title}join_type={}{separator}on=[{keys}]",
            spec.join_type
        )?;
        if let Some(filter) = &spec.filter {
            write!(f, "{separator}filter={}", filter.expression())?;
        }
        Ok(())
    }
}
