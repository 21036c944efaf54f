//! The module `graphdep._native`, around which the Python package is written.
//!
//! The package in `graphdep/` has the names, the defaults and the documents that users see. Here, each call becomes a
//! `job` on threads of its own. A `session` holds a graph, `reasoning` needs none, and `outcomes` are what both give.
//! Tables come in through `tables`, and go out through `rows`, as a `stream` or to a `host`.

#[cfg(target_os = "linux")]
mod allocator;
mod arguments;
mod error;
mod fork;
mod host;
mod job;
mod outcomes;
mod reasoning;
mod rows;
mod session;
mod stream;
mod tables;
mod warnings;

use pyo3::prelude::*;

#[pymodule]
mod _native {
    use std::ffi::OsString;

    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::fork::{after_fork, before_fork};
    #[pymodule_export]
    use crate::host::distance_capsules;
    #[pymodule_export]
    use crate::outcomes::{Chased, Model, Printed, Report};
    #[pymodule_export]
    use crate::reasoning::{cover, implies, lint, sat};
    #[pymodule_export]
    use crate::rows::Rows;
    #[pymodule_export]
    use crate::session::Session;
    #[pymodule_export]
    use crate::tables::Table;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    /// Runs the `graphdep` command, which takes over the process's signals, and returns its exit code.
    #[pyfunction]
    fn command(py: Python, arguments: Vec<OsString>) -> u8 {
        py.detach(|| datafusion_graphdep::cli::main_with(arguments, None))
    }
}
