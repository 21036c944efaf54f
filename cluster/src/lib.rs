//! Runs graph dependencies on Apache DataFusion Ballista.
//!
//! The `graphdep-cluster` binary is the scheduler, the executor and the command line. A program of your own passes
//! its session through [`connect`], or calls [`install`] on a Ballista session that it already has.

#![warn(missing_docs)]

mod parts;
mod planner;
#[doc(hidden)]
pub mod servers;

use std::net::{SocketAddr, TcpStream};
use std::sync::Arc;
use std::time::Duration;

use ballista_core::extension::{SessionConfigExt, SessionStateExt};
use ballista_core::planner::BallistaQueryPlanner;
use datafusion::common::{Result, exec_datafusion_err, exec_err};
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::prelude::SessionContext;
use datafusion_graphdep::GraphDepExt;
use datafusion_proto::protobuf::LogicalPlanNode;
use url::Url;

const DEFAULT_PORT: u16 = 50050;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// The session `state`, but sending its plans to the scheduler at `url`, which is `df://HOST:PORT`.
///
/// Fails at once if nothing listens there.
pub fn connect(state: SessionState, url: &str) -> Result<SessionState> {
    let scheduler = reach(url)?;
    let state = state.upgrade_for_ballista(scheduler.clone())?;
    let (config, codec) = (state.config().ballista_config(), Arc::new(parts::Codec::default()));
    let remote = BallistaQueryPlanner::<LogicalPlanNode>::with_extension(scheduler, config, codec);
    let planner = Arc::new(planner::Planner { remote });
    let mut state = SessionStateBuilder::new_from_existing(state).with_query_planner(planner).build();
    // With one partition Ballista plans one stage, which one executor would run alone.
    let partitions = &mut state.config_mut().options_mut().execution.target_partitions;
    *partitions = (*partitions).max(2);
    Ok(state)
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
    let Some(parsed) = Url::parse(url).ok().filter(|parsed| parsed.scheme() == "df" && parsed.has_host()) else {
        return exec_err!("`{url}` is no scheduler address: write it as `df://HOST:PORT`");
    };
    let unreachable = |cause: std::io::Error| exec_datafusion_err!("cannot reach the scheduler at `{url}`: {cause}");
    let addresses: Vec<SocketAddr> = parsed.socket_addrs(|| Some(DEFAULT_PORT)).map_err(unreachable)?;
    let mut cause = std::io::ErrorKind::NotFound.into();
    for address in addresses {
        match TcpStream::connect_timeout(&address, CONNECT_TIMEOUT) {
            Ok(_) => return Ok(format!("http://{address}")),
            Err(error) => cause = error,
        }
    }
    Err(unreachable(cause))
}
