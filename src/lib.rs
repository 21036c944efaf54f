//! Graph dependencies for Apache DataFusion: state, check and reason about the integrity of graph data.
//!
//! A graph is a view over tables, and a rule compiles to joins over them. [`GraphDepExt`] adds both to the
//! [`SessionContext`](datafusion::prelude::SessionContext) that you already have.
//!
//! ```
//! use datafusion::prelude::SessionContext;
//! use datafusion_graphdep::GraphDepExt;
//!
//! # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
//! let ctx = SessionContext::new();
//! ctx.graphdep_sql("
//!     CREATE TABLE person (id INT, email TEXT) AS VALUES (1, 'a@example.org'), (2, 'a@example.org');
//!     CREATE PROPERTY GRAPH g VERTEX TABLES (person KEY (id) LABEL Person);
//!     CREATE RULE email_is_key AS MATCH (a:Person), (b:Person) WHERE a.email = b.email REQUIRE a = b;
//! ").await?;
//! let twins = ctx.sql("SELECT a, b FROM violations('g', 'email_is_key') WHERE a < b").await?;
//! assert_eq!(twins.count().await?, 1);
//! # Ok(()) }
//! ```
//!
//! Every function returns DataFusion's `Result`. A mistake in a script displays with its source line and a hint,
//! and [`Diagnostic`] has those as parts.

#![warn(missing_docs)]
// Some of the crate serves the command line alone.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

mod check;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
mod common;
mod discover;
mod distance;
mod exec;
mod graph;
mod index;
mod io;
mod plan;
mod reason;
mod repair;
mod report;
mod rule;
mod session;
mod syntax;
mod value;
#[cfg(feature = "cli")]
mod workspace;

pub use check::{
    CheckOptions, Problem, Report, RuleReport, Status, StructureFinding, StructureMode,
};
pub use common::diagnostic::{Diagnostic, Location};
pub use common::monitor::{Monitor, Progress};
pub use discover::{DiscoverOptions, DiscoveredRule, Discovery, RuleKind};
pub use distance::udfs;
pub use graph::{GraphDefinition, Table};
pub use reason::{
    Answer, Cover, Dropped, Finding, FindingKind, Lint, Model, Reasoner, Verdict, Witness,
};
pub use repair::{ChaseOptions, ChaseStatus, Chased, OnConflict};
pub use rule::{Class, Rule, Severity};
pub use session::{GraphDepExt, parse_rules};

/// What the scheduler and the executors of a cluster must add to their sessions. It is no part of the public API.
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod for_cluster {
    pub use crate::exec::DistrustFloatConstants;
    pub use crate::io::object_store_for;
}

/// What the Python package shares with the command. It is no part of the public API.
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod for_python {
    pub use crate::common::parameters::Parameter;
    pub use crate::workspace::{
        ParsedScript, ReportFiles, RuleSet, Setup, Workspace, blame, parse_size,
    };
}

/// The Rust in the documents runs as tests.
#[cfg(doctest)]
mod documents {
    #[doc = include_str!("../README.md")]
    struct Readme;

    #[doc = include_str!("../docs/embedding.md")]
    struct Embedding;
}
