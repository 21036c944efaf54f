//! Compiles a rule and a graph to a logical plan of stock nodes and scalar functions.
//!
//! 1. `bind` resolves names and types, and leaves a [`Bound`] query: *atoms* (one per node or edge of a pattern) and
//!    conditions over flat columns. Atoms that share a variable share the columns that identify it, so a pattern is
//!    their natural join.
//! 2. `statistics` measures the atoms.
//! 3. `select`, `count` and `groups` each state what they want of the query as a `problem`.
//! 4. `order` picks a join tree for the problem, and `solve` builds it, with the help of `scan` for each atom, of
//!    `join` for each pair of inputs, of `exists` and `aggregates` for each pattern in braces, and of `paths`.
//!
//! `request` takes a table function through all four steps. `indexed` states the same query for the index.

mod aggregates;
mod arithmetic;
mod bind;
mod bound;
mod compare;
mod count;
mod decimals;
mod exists;
mod fallible;
mod groups;
mod halves;
mod identity;
mod indexed;
mod intervals;
mod join;
mod order;
mod outline;
mod output;
mod paths;
mod problem;
mod relation;
mod request;
mod scan;
mod select;
mod similarity;
mod solve;
mod sql;
mod statistics;
mod tables;
mod times;
mod typed;

pub(crate) use bind::{Assignment, Naming, evaluate_constant, evaluate_exactly};
pub(crate) use bound::{Bound, Rows};
pub(crate) use count::Count;
pub(crate) use groups::Members;
pub(crate) use indexed::bytes_for_index;
pub(crate) use output::{Layout, VariableLayout, shown_key_of};
pub(crate) use relation::{Keep, On, Relation};
pub(crate) use request::{Planned, Request, plan_violation_keys};
pub(crate) use statistics::Purpose;
pub(crate) use tables::{blame, estimate_rows, refresh_labels, resolve_graph};
