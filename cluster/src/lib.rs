//! Runs graph dependencies on Apache DataFusion Ballista.
//!
//! The `graphdep-cluster` binary is the scheduler, the executor and the command line. A program of your own passes
//! its session through [`connect`], or calls [`install`] on a Ballista session that it already has.

#![warn(missing_docs)]

mod losses;
mod partitions;
mod parts;
mod planner;
mod retry;
#[doc(hidden)]
pub mod servers;
mod shuffles;

use std::net::{SocketAddr, TcpStream};
use std::sync::Arc;
use std::time::Duration;

use ballista_core::extension::{SessionConfigExt, SessionStateExt};
use ballista_core::planner::BallistaQueryPlanner;
use datafusion::common::{Result, exec_datafusion_err, exec_err};
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_graphdep::GraphDepExt;
use datafusion_proto::protobuf::LogicalPlanNode;
use url::Url;

const DEFAULT_PORT: u16 = 50050;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// A connection whose other end answers no ping for this long is given up.
const SILENCE: Duration = Duration::from_secs(20);

/// The session `state`, but sending its plans to the scheduler at `url`, which is `df://HOST:PORT`.
///
/// Fails at once if nothing listens there.
pub fn connect(state: SessionState, url: &str) -> Result<SessionState> {
    let scheduler = reach(url)?;
    let state = state.upgrade_for_ballista(scheduler.clone())?;
    // Ballista broadcasts for hash joins alone, and with one partition it would use one executor.
    let config = with_pings(with_safe_planning(state.config().clone()))
        .set_bool("datafusion.optimizer.prefer_hash_join", true)
        .with_target_partitions(state.config().target_partitions().max(2));
    let codec = Arc::new(parts::Codec::default());
    let remote = BallistaQueryPlanner::<LogicalPlanNode>::with_extension(
        scheduler,
        config.ballista_config(),
        codec,
    );
    let planner = Arc::new(planner::Planner { remote });
    Ok(SessionStateBuilder::new_from_existing(state)
        .with_config(config)
        .with_query_planner(planner)
        .build())
}

/// Turns off what is unsafe in Ballista 55. The scheduler does so too, whatever a client asks for.
///
/// The adaptive planner can wait for ever after an executor is lost. And where DataFusion has chosen to broadcast and
/// Ballista takes that back, a later join reads the wrong partitions and loses rows; so Ballista alone chooses. A
/// union must not rely on how its inputs are partitioned, since `shuffles` changes that. A fetch is retried once,
/// since `retry` repeats the whole query, and more tries would only keep a core waiting on a frozen machine.
fn with_safe_planning(config: SessionConfig) -> SessionConfig {
    config
        .upgrade_for_ballista()
        .set_bool("ballista.planner.adaptive.enabled", false)
        .set_u64("ballista.client.io_retries_times", 1)
        .set_bool("datafusion.optimizer.prefer_existing_union", true)
        .set_u64(
            "datafusion.optimizer.hash_join_single_partition_threshold",
            0,
        )
        .set_u64(
            "datafusion.optimizer.hash_join_single_partition_threshold_rows",
            0,
        )
}

/// Without pings, whoever reads from a machine that has frozen waits for ever.
fn with_pings(config: SessionConfig) -> SessionConfig {
    let own = config.ballista_override_create_grpc_client_endpoint();
    config.with_ballista_override_create_grpc_client_endpoint(Arc::new(move |endpoint| {
        let pinged = endpoint
            .connect_timeout(SILENCE)
            .http2_keep_alive_interval(SILENCE / 10)
            .keep_alive_timeout(SILENCE);
        match &own {
            Some(own) => own.configure_endpoint(pinged),
            None => Ok(pinged),
        }
    }))
}

/// Connects `ctx` to the scheduler at `url` as [`connect`] does, and installs graphdep into it.
///
/// Call it before you register your own functions: Ballista resets them.
pub fn install(ctx: &SessionContext, url: &str) -> Result<()> {
    let connected = connect(ctx.state(), url)?;
    *ctx.state_ref().write() = connected;
    ctx.install_graphdep()
}

/// Checks that the scheduler accepts connections, and returns its address as Ballista wants it.
fn reach(url: &str) -> Result<String> {
    let Some(parsed) = Url::parse(url)
        .ok()
        .filter(|parsed| parsed.scheme() == "df" && parsed.has_host())
    else {
        return exec_err!("`{url}` is no scheduler address: write it as `df://HOST:PORT`");
    };
    let unreachable = |cause: std::io::Error| {
        exec_datafusion_err!("cannot reach the scheduler at `{url}`: {cause}")
    };
    let addresses: Vec<SocketAddr> = parsed
        .socket_addrs(|| Some(DEFAULT_PORT))
        .map_err(unreachable)?;
    let mut cause = std::io::ErrorKind::NotFound.into();
    for address in addresses {
        match TcpStream::connect_timeout(&address, CONNECT_TIMEOUT) {
            Ok(_) => return Ok(format!("http://{address}")),
            Err(error) => cause = error,
        }
    }
    Err(unreachable(cause))
}
