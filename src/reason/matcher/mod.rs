//! Finds the homomorphisms of a pattern into a small graph.
//!
//! A [`Plan`] fixes the order in which the variables of a [`Pattern`] are bound, and `run` backtracks along it over a
//! [`Graph`]. A *binding* is a slice with an [`Id`] for each variable of a rule.

mod graph;
mod pattern;
mod plan;
mod run;

pub(super) use graph::{Element, Graph, Id};
pub(super) use pattern::{LabelTest, Link, Pattern};
pub(super) use plan::Plan;
