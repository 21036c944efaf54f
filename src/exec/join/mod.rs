//! A hash join that runs the planner's equi-joins. The logical plans stay stock, and run without it too.
//!
//! It differs from DataFusion's in three ways. It keeps the build side that the planner chose. All threads build
//! and probe one table, so the larger side is never repartitioned. And it spills when that table does not fit.
//!
//! In the order of a join's life:
//!
//! 1. [`replace`] finds one of DataFusion's joins, describes it as a [`spec`], and puts the operator of [`exec`] there.
//! 2. [`build`] reads the build side into a [`table`], or hands both sides to [`spill`].
//! 3. [`probe`] takes each batch of the other side, finds its [`pairs`], and hands rows to the [`output`].

mod build;
mod columns;
mod directory;
mod exec;
mod hashes;
mod output;
mod pairs;
mod probe;
mod replace;
mod spec;
mod spill;
mod table;

pub(super) use exec::KeyJoinExec;
pub(crate) use replace::BUILD_MARK;
pub(super) use replace::{SpillEveryJoin, UseKeyJoin};
