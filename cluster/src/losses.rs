//! Fails every job that may have lost or repeated rows. The client runs one that lost an executor again.
//!
//! Ballista 55 would repair such a job. But when it runs a stage again, the next stage may keep rows from the first
//! run as well, and the job succeeds with a wrong count.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_trait::async_trait;
use ballista_core::error::Result;
use ballista_core::serde::protobuf::failed_task::FailedReason;
use ballista_core::serde::protobuf::{JobStatus, job_status, task_status};
use ballista_core::{JobId, JobStatusSubscriber};
use ballista_scheduler::cluster::{BallistaCluster, ClusterState, JobState, JobStateEventStream};
use ballista_scheduler::scheduler_server::SchedulerServer;
use ballista_scheduler::state::execution_graph::ExecutionGraphBox;
use ballista_scheduler::state::execution_stage::{ExecutionStage, TaskInfo};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_proto::protobuf::{LogicalPlanNode, PhysicalPlanNode};

/// How the error of such a job begins.
pub(crate) const LOST: &str = "an executor was lost";
const NO_EXECUTOR: &str =
    "the scheduler has no executor; start one with `graphdep-cluster executor`";
const MISCOUNTED: &str =
    "Ballista lost or repeated rows between two stages; the scheduler's log may say why";
const MISPLANNED: &str = "Ballista planned it in a way that can lose or repeat rows";
/// How long a job waits for the first executor to start.
const GRACE: Duration = Duration::from_secs(10);

/// Whether any work of the job has been lost, or done twice.
fn has_lost_work(job: &ExecutionGraphBox) -> bool {
    use FailedReason::{ExecutorLost, FetchPartitionError, ResultLost};
    let is_lost = |task: &TaskInfo| match &task.task_status {
        task_status::Status::Failed(failed) => {
            matches!(
                failed.failed_reason,
                Some(ExecutorLost(_) | FetchPartitionError(_) | ResultLost(_))
            )
        }
        _ => false,
    };
    job.stages().values().any(|stage| {
        let attempt = match stage {
            ExecutionStage::UnResolved(stage) => stage.stage_attempt_num,
            ExecutionStage::Resolved(stage) => stage.stage_attempt_num,
            ExecutionStage::Running(stage) => stage.stage_attempt_num,
            ExecutionStage::Successful(stage) => stage.stage_attempt_num,
            ExecutionStage::Failed(stage) => stage.stage_attempt_num,
        };
        attempt > 0 || stage.task_infos().unwrap_or_default().iter().any(is_lost)
    })
}

/// Whether each stage, and the client, was handed just the files that the tasks before it wrote.
fn adds_up(job: &ExecutionGraphBox) -> bool {
    job.stages().iter().all(|(id, stage)| {
        let written =
            stage
                .task_infos()
                .unwrap_or_default()
                .iter()
                .map(|task| match &task.task_status {
                    task_status::Status::Successful(done) => done.partitions.len(),
                    _ => 0,
                });
        let handed = |reader: &usize| match job.stages().get(reader) {
            Some(ExecutionStage::Successful(reader)) => reader
                .inputs
                .get(id)
                .map(|input| input.partition_locations.values().flatten().count()),
            _ => None,
        };
        let written: usize = written.sum();
        match stage.output_links() {
            [] => job.output_locations().len() == written,
            readers => readers.iter().all(|reader| handed(reader) == Some(written)),
        }
    })
}

/// A task that repartitions sees only its own share, or else all of an input that the other tasks see too.
fn repartitions_within_a_stage(job: &ExecutionGraphBox) -> bool {
    fn has_repartition(plan: &dyn ExecutionPlan) -> bool {
        plan.is::<RepartitionExec>()
            || plan
                .children()
                .iter()
                .any(|child| has_repartition(child.as_ref()))
    }
    job.stages()
        .values()
        .any(|stage| has_repartition(stage.plan()))
}

/// Ends early the jobs that [`guarded`] would fail in the end, and those that no executor is there to run.
pub(crate) async fn cancel_hopeless_jobs(
    scheduler: SchedulerServer<LogicalPlanNode, PhysicalPlanNode>,
    executors: Arc<dyn ClusterState>,
) {
    let mut last_able = Instant::now();
    loop {
        tokio::time::sleep(Duration::from_millis(500)).await;
        let jobs = scheduler.state.task_manager.get_running_job_cache();
        if jobs.is_empty() || !executors.executor_heartbeats().is_empty() {
            last_able = Instant::now();
        }
        for (id, job) in jobs.iter() {
            if (last_able.elapsed() > GRACE || has_lost_work(&*job.execution_graph.read().await))
                && let Err(error) = scheduler.cancel_job(id.clone()).await
            {
                log::warn!("cannot cancel job {id}: {error}");
            }
        }
    }
}

/// The same cluster, in which a job that has lost work or rows cannot succeed.
pub(crate) fn guarded(cluster: &BallistaCluster) -> BallistaCluster {
    let guard = Guard {
        jobs: cluster.job_state(),
        executors: cluster.cluster_state(),
    };
    BallistaCluster::new(cluster.cluster_state(), Arc::new(guard))
}

/// A client learns how its job has ended from [`JobState::save_job`]. All else is passed on as it is.
struct Guard {
    jobs: Arc<dyn JobState>,
    executors: Arc<dyn ClusterState>,
}

#[async_trait]
impl JobState for Guard {
    async fn save_job(&self, id: &JobId, job: &ExecutionGraphBox) -> Result<()> {
        use job_status::Status::{Failed, Successful};
        let error = match job.status().status {
            Some(Failed(_)) if self.executors.executor_heartbeats().is_empty() => NO_EXECUTOR,
            Some(Failed(_) | Successful(_)) if has_lost_work(job) => LOST,
            Some(Successful(_)) if !adds_up(job) => MISCOUNTED,
            Some(Successful(_)) if repartitions_within_a_stage(job) => MISPLANNED,
            _ => return self.jobs.save_job(id, job).await,
        };
        let mut failed = job.cloned();
        failed.fail_job(error.into());
        self.jobs.save_job(id, &failed).await
    }

    fn accept_job(&self, id: &JobId, name: &str, queued_at: u64) -> Result<()> {
        self.jobs.accept_job(id, name, queued_at)
    }

    fn pending_job_number(&self) -> usize {
        self.jobs.pending_job_number()
    }

    async fn submit_job(
        &self,
        id: JobId,
        job: &ExecutionGraphBox,
        client: Option<JobStatusSubscriber>,
    ) -> Result<()> {
        self.jobs.submit_job(id, job, client).await
    }

    async fn get_jobs(&self) -> Result<HashSet<JobId>> {
        self.jobs.get_jobs().await
    }

    async fn get_all_jobs(&self) -> Result<HashSet<JobId>> {
        self.jobs.get_all_jobs().await
    }

    async fn get_job_status(&self, id: &JobId) -> Result<Option<JobStatus>> {
        self.jobs.get_job_status(id).await
    }

    async fn get_execution_graph(&self, id: &JobId) -> Result<Option<ExecutionGraphBox>> {
        self.jobs.get_execution_graph(id).await
    }

    async fn fail_unscheduled_job(&self, id: &JobId, reason: String) -> Result<()> {
        self.jobs.fail_unscheduled_job(id, reason).await
    }

    async fn remove_job(&self, id: &JobId) -> Result<()> {
        self.jobs.remove_job(id).await
    }

    async fn try_acquire_job(&self, id: &JobId) -> Result<Option<ExecutionGraphBox>> {
        self.jobs.try_acquire_job(id).await
    }

    async fn job_state_events(&self) -> Result<JobStateEventStream> {
        self.jobs.job_state_events().await
    }

    async fn create_or_update_session(
        &self,
        id: &str,
        config: &SessionConfig,
    ) -> Result<Arc<SessionContext>> {
        self.jobs.create_or_update_session(id, config).await
    }

    async fn remove_session(&self, id: &str) -> Result<()> {
        self.jobs.remove_session(id).await
    }

    fn produce_config(&self) -> SessionConfig {
        self.jobs.produce_config()
    }
}
