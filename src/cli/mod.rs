//! The command line: arguments and printing. It is no part of the public API.

mod args;
mod chase;
mod check;
mod local_files;
mod process;
mod query;
mod reason;
mod workspace;

use std::process::ExitCode;

use args::{Cli, Command};
use clap::Parser;

use crate::diagnostic::Result;

/// What a command that ran to its end has to say. An error is exit code 2.
#[derive(Clone, Copy, PartialEq)]
enum Exit {
    Yes = 0,
    No = 1,
    Unknown = 3,
}

/// Runs the command that the process was given.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    process::run(cli.common.threads(), || run(cli))
}

async fn run(cli: Cli) -> Result<Exit> {
    match cli.command {
        Command::Check(arguments) => check::check(&cli.common, arguments).await,
        Command::Sql(arguments) => query::sql(&cli.common, arguments).await,
        Command::Explain(arguments) => query::explain(&cli.common, arguments).await,
        Command::Chase(arguments) => chase::chase(&cli.common, arguments).await,
        Command::Sat(arguments) => reason::sat(&arguments),
        Command::Implies(arguments) => reason::implies(&arguments),
        Command::Cover(arguments) => reason::cover(&arguments),
        Command::Lint(arguments) => reason::lint(&arguments),
    }
}
