//! The `graphdep-cluster` command: `scheduler`, `executor`, and every command of `graphdep` with `--cluster`.

use std::io::Write;
use std::process::ExitCode;

use clap::Parser;
use graphdep_cluster::servers::Server;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Plans are walked recursively. Only what is touched takes memory.
const STACK: usize = 256 << 20;

fn main() -> ExitCode {
    if !std::env::args_os()
        .nth(1)
        .is_some_and(|command| command == "scheduler" || command == "executor")
    {
        return datafusion_graphdep::cli::main(Some(graphdep_cluster::connect));
    }
    let server = Server::parse();
    if log::set_logger(&Log).is_ok() {
        let level = std::env::var("GRAPHDEP_LOG")
            .ok()
            .and_then(|level| level.parse().ok());
        log::set_max_level(level.unwrap_or(log::LevelFilter::Info));
    }
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .thread_stack_size(STACK)
        .enable_all()
        .build();
    match runtime
        .map_err(Into::into)
        .and_then(|runtime| runtime.block_on(server.run()))
    {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::from(2)
        }
    }
}

/// Writes to standard error what Ballista and this crate say, and the warnings of other crates.
struct Log;

impl log::Log for Log {
    fn enabled(&self, metadata: &log::Metadata) -> bool {
        ["ballista", "graphdep"]
            .iter()
            .any(|name| metadata.target().starts_with(name))
            || metadata.level() <= log::Level::Warn
    }

    fn log(&self, record: &log::Record) {
        if self.enabled(record.metadata()) {
            let _ = writeln!(std::io::stderr(), "{} {}", record.level(), record.args());
        }
    }

    fn flush(&self) {}
}
