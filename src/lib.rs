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
//! Every function returns DataFusion's `Result`. A mistake in a script displays with its source line and a hint.

#![warn(missing_docs)]
// Some of the crate serves the command line alone.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

mod check;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
mod diagnostic;
mod distance;
mod exec;
mod execute;
mod expression;
mod graph;
mod load;
mod memory;
mod name;
mod options;
mod plan;
mod reason;
mod repair;
mod report;
mod rule;
mod secret;
mod session;
mod stack;
mod syntax;

pub use check::{CheckOptions, Report, RuleReport, Status, StructureMode};
pub use distance::udfs;
pub use graph::{GraphDefinition, Problem, StructureFinding, Table};
pub use reason::{Answer, Cover, Dropped, Finding, FindingKind, Lint, Model, Reasoner, Verdict, Witness};
pub use repair::{ChaseOptions, ChaseStatus, Chased, OnConflict};
pub use rule::{Class, Rule, Severity};
pub use session::{GraphDepExt, parse_rules};
