//! The command line: arguments and printing. It is no part of the public API.

mod args;
mod chase;
mod check;
mod completion;
mod discover;
mod import;
mod input;
mod process;
mod progress;
mod query;
mod reason;
mod rows;
mod shell;

use std::ffi::OsString;
use std::process::ExitCode;

use args::{Cli, Command};
use clap::{CommandFactory, Parser};
use datafusion::execution::SessionState;

use crate::common::diagnostic::Result;

/// What a command that ran to its end has to say. An error is exit code 2.
#[derive(Clone, Copy, PartialEq)]
enum Exit {
    Yes = 0,
    No = 1,
    Unknown = 3,
}

/// Makes a session send its plans to the cluster at a URL.
pub type Connect = fn(SessionState, &str) -> Result<SessionState>;

/// Runs the command that the process was given. `connect` is what `--cluster` needs.
pub fn main(connect: Option<Connect>) -> ExitCode {
    ExitCode::from(main_with(std::env::args_os(), connect))
}

/// The same for these `arguments`, of which the first is the program's name. Returns the exit code.
pub fn main_with(arguments: impl IntoIterator<Item = OsString>, connect: Option<Connect>) -> u8 {
    let mut cli = Cli::parse_from(arguments);
    cli.common.connect = connect;
    process::run(cli.common.threads(), || run(cli))
}

async fn run(cli: Cli) -> Result<Exit> {
    match cli.command {
        Command::Discover(arguments) => discover::discover(&cli.common, arguments).await,
        Command::Check(arguments) => check::check(&cli.common, arguments).await,
        Command::Sql(arguments) => query::sql(&cli.common, arguments).await,
        Command::Explain(arguments) => query::explain(&cli.common, arguments).await,
        Command::Chase(arguments) => chase::chase(&cli.common, arguments).await,
        Command::Import { files } => import::import(&files),
        Command::Describe(arguments) => query::describe(&cli.common, arguments).await,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "graphdep", &mut script);
            process::print(String::from_utf8_lossy(&script)).map(|()| Exit::Yes)
        }
        // On a thread of the pool, so that no more than `--threads` are ever at work.
        Command::Sat(arguments) => rayon::scope(|_| reason::sat(&cli.common, &arguments)),
        Command::Implies(arguments) => rayon::scope(|_| reason::implies(&cli.common, &arguments)),
        Command::Cover(arguments) => rayon::scope(|_| reason::cover(&cli.common, &arguments)),
        Command::Lint(arguments) => rayon::scope(|_| reason::lint(&cli.common, &arguments)),
    }
}
