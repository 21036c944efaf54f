//! A hash join that runs the planner's equi-joins. The logical plans stay stock, and run without it too.
//!
//! It differs from DataFusion's in three ways. It keeps the build side that the planner chose. All threads build
//! and probe one table, so the larger side is never repartitioned. And it spills when that table does not fit.

mod exec;
mod probe;
mod replace;
mod spill;
mod table;

pub(super) use exec::KeyJoinExec;
pub(super) use replace::{SpillEveryJoin, UseKeyJoin};
