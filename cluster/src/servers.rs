//! Ballista's scheduler and executor, with the functions and object stores that graphdep's plans use.

use std::error::Error;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use ballista_core::config::TaskSchedulingPolicy;
use ballista_core::extension::SessionConfigExt;
use ballista_core::utils::default_session_builder;
use ballista_executor::executor_process::{ExecutorProcessConfig, start_executor_process};
use ballista_scheduler::cluster::BallistaCluster;
use ballista_scheduler::config::SchedulerConfig;
use ballista_scheduler::scheduler_process::{create_scheduler, start_grpc_service_with_listener};
use clap::{Args, Parser};
use datafusion::common::Result;
use datafusion::execution::object_store::{DefaultObjectStoreRegistry, ObjectStoreRegistry};
use datafusion::execution::runtime_env::{RuntimeEnv, RuntimeEnvBuilder};
use datafusion::execution::{FunctionRegistry, SessionState, SessionStateBuilder};
use datafusion::object_store::ObjectStore;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::sanity_checker::SanityCheckPlan;
use datafusion::prelude::SessionConfig;
use datafusion_graphdep::for_cluster::DistrustFloatConstants;
use tokio::net::TcpListener;
use url::Url;

use crate::shuffles::ExplicitShuffles;
use crate::{DEFAULT_PORT, losses, partitions, parts, with_pings, with_safe_planning};

const HEARTBEAT_SECONDS: u64 = 2;
/// How often Ballista has an executor report while all its cores are busy.
const BUSY_HEARTBEAT_SECONDS: u64 = 5;
/// A scheduler that pushes tasks loses count of free cores when it rolls a stage back, and then waits for ever.
const POLICY: TaskSchedulingPolicy = TaskSchedulingPolicy::PullStaged;

#[derive(Parser)]
#[command(
    name = "graphdep-cluster",
    version,
    after_help = "The ports have no authentication."
)]
pub enum Server {
    /// Start the scheduler
    Scheduler(Scheduler),
    /// Start an executor
    Executor(Executor),
}

#[derive(Args)]
pub struct Scheduler {
    /// The address to listen on
    #[arg(long, default_value = "127.0.0.1")]
    bind: IpAddr,
    /// The name by which executors reach this machine [default: the address of --bind]
    #[arg(long)]
    host: Option<String>,
    /// The port for clients and executors
    #[arg(long, default_value_t = DEFAULT_PORT)]
    port: u16,
    /// After this many seconds of silence, an executor counts as lost
    #[arg(long, default_value_t = 30, value_parser = clap::value_parser!(u64).range(2 * BUSY_HEARTBEAT_SECONDS..))]
    executor_timeout: u64,
}

#[derive(Args)]
pub struct Executor {
    /// The scheduler to work for
    #[arg(long, value_name = "URL", default_value = "df://127.0.0.1:50050")]
    scheduler: Url,
    /// The address to listen on
    #[arg(long, default_value = "127.0.0.1")]
    bind: IpAddr,
    /// The name by which the others reach this machine [default: the address of --bind]
    #[arg(long)]
    host: Option<String>,
    /// The port that serves results
    #[arg(long, default_value_t = DEFAULT_PORT + 1)]
    port: u16,
    /// How many cores to use [default: all]
    #[arg(long)]
    threads: Option<std::num::NonZeroUsize>,
    /// The folder for shuffle files [default: a temporary one]
    #[arg(long)]
    work_dir: Option<String>,
}

impl Server {
    /// Serves until the process is stopped.
    pub async fn run(self) -> Result<(), Box<dyn Error + Send + Sync>> {
        match self {
            Self::Scheduler(scheduler) => {
                let config = SchedulerConfig {
                    bind_host: scheduler.bind.to_string(),
                    bind_port: scheduler.port,
                    scheduling_policy: POLICY,
                    external_host: public_name(scheduler.host, scheduler.bind)?,
                    executor_timeout_seconds: scheduler.executor_timeout,
                    no_executors_grace_period_seconds: scheduler.executor_timeout,
                    expire_dead_executor_interval_seconds: HEARTBEAT_SECONDS,
                    // Ballista repeats nothing: see `losses`.
                    task_max_failures: 1,
                    stage_max_failures: 1,
                    override_session_builder: Some(Arc::new(session)),
                    override_logical_codec: Some(Arc::new(parts::Codec::default())),
                    ..SchedulerConfig::default()
                };
                let cluster = losses::guarded(&BallistaCluster::new_from_config(&config).await?);
                let (executors, address) = (
                    cluster.cluster_state(),
                    SocketAddr::new(scheduler.bind, scheduler.port),
                );
                let listener = TcpListener::bind(address).await;
                let listener =
                    listener.map_err(|cause| format!("cannot listen on {address}: {cause}"))?;
                let server = create_scheduler(cluster, Arc::new(config)).await?;
                tokio::spawn(losses::cancel_hopeless_jobs(server.clone(), executors));
                log::info!("the scheduler is listening on {address}");
                Ok(start_grpc_service_with_listener(listener, server).await?)
            }
            Self::Executor(executor) => {
                let defaults = ExecutorProcessConfig::default();
                let scheduler = executor
                    .scheduler
                    .host_str()
                    .ok_or("write `--scheduler` as `df://HOST:PORT`")?;
                let functions = (&session(SessionConfig::new_with_ballista())?).into();
                let config = ExecutorProcessConfig {
                    bind_host: executor.bind.to_string(),
                    external_host: Some(public_name(executor.host, executor.bind)?),
                    port: executor.port,
                    task_scheduling_policy: POLICY,
                    scheduler_host: scheduler.into(),
                    scheduler_port: executor.scheduler.port().unwrap_or(DEFAULT_PORT),
                    scheduler_connect_timeout_seconds: 30,
                    vcores: executor.threads.map_or(defaults.vcores, Into::into),
                    work_dir: executor.work_dir,
                    executor_heartbeat_interval_seconds: HEARTBEAT_SECONDS,
                    override_function_registry: Some(Arc::new(functions)),
                    override_config_producer: Some(Arc::new(|| {
                        with_pings(SessionConfig::new_with_ballista())
                    })),
                    override_runtime_producer: Some(Arc::new(|_| runtime())),
                    ..defaults
                };
                Ok(start_executor_process(Arc::new(config)).await?)
            }
        }
    }
}

fn public_name(host: Option<String>, bind: IpAddr) -> Result<String, String> {
    match host {
        None if bind.is_unspecified() => Err(format!(
            "with `--bind {bind}`, give this machine's name as `--host`"
        )),
        _ => Ok(host.unwrap_or_else(|| bind.to_string())),
    }
}

fn session(config: SessionConfig) -> Result<SessionState> {
    let stock = default_session_builder(with_safe_planning(config))?;
    // Our rules go before DataFusion's last check: it may have lost track of a partitioning that a shuffle restores.
    let mut rules = stock.physical_optimizers().to_vec();
    let last = rules
        .iter()
        .position(|rule| rule.name() == SanityCheckPlan::new().name())
        .unwrap_or(rules.len());
    rules.splice(
        last..last,
        [
            Arc::new(DistrustFloatConstants) as _,
            Arc::new(ExplicitShuffles) as _,
        ],
    );
    let builder = SessionStateBuilder::new_from_existing(stock).with_runtime_env(runtime()?);
    let mut state = builder.with_physical_optimizer_rules(rules).build();
    for function in datafusion_graphdep::udfs() {
        state.register_udf(function)?;
    }
    Ok(partitions::hide_target(state))
}

fn runtime() -> Result<Arc<RuntimeEnv>> {
    RuntimeEnvBuilder::new()
        .with_object_store_registry(Arc::new(Stores::default()))
        .build_arc()
}

/// Sets up the store of a bucket from this process's environment when a plan first reads it.
#[derive(Debug, Default)]
struct Stores(DefaultObjectStoreRegistry);

impl ObjectStoreRegistry for Stores {
    fn register_store(
        &self,
        url: &Url,
        store: Arc<dyn ObjectStore>,
    ) -> Option<Arc<dyn ObjectStore>> {
        self.0.register_store(url, store)
    }

    fn get_store(&self, url: &Url) -> Result<Arc<dyn ObjectStore>> {
        self.0.get_store(url).or_else(|_| {
            let store = datafusion_graphdep::for_cluster::object_store_for(url)?;
            self.0.register_store(url, Arc::clone(&store));
            Ok(store)
        })
    }
}
