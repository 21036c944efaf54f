//! Connects a graph to the tables of a session, and reads of them what planning must know.

mod blame;
mod labels;
mod resolve;
mod size;

pub(crate) use blame::blame;
pub(crate) use labels::refresh_labels;
pub(crate) use resolve::resolve_graph;
pub(crate) use size::estimate_rows;
pub(super) use size::rows_to_sample;
