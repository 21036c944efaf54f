//! Matches patterns on numbered nodes and adjacency lists, where joins would hash the same keys for every rule.
//!
//! 1. `plan::Bound::for_index` states a rule as a [`Query`], if edges connect its pattern. `edge_filters` and `branches`
//!    rewrite it, so that what depends on one element is decided once for each.
//! 2. `load` reads what the queries need into a [`Snapshot`]. It numbers the nodes (`numbering`) and looks up the ends
//!    of each edge, once. That is the structure check too.
//! 3. `fold` takes the dead ends off a pattern, and `route` orders the rest.
//! 4. `prepare` turns that into a `walk`, and builds the `lists` that it follows.
//! 5. `answer` counts or lists the rows of that walk.
//!
//! `operator` does all but the first as an execution plan. `paths` follows paths of variable length for the joins.
//! `whole` hands all tables to discovery.
//!
//! The joins remain the definition of a rule. Wherever the index could give other rows, or does not fit, it *declines*
//! before it has given any, and they run instead.

mod answer;
mod branches;
mod budget;
mod code_table;
mod edge_filters;
mod edges;
mod explain;
mod fold;
mod lists;
mod load;
mod needs;
mod numbering;
mod operator;
pub(crate) mod paths;
mod prepare;
mod query;
mod route;
mod snapshot;
mod walk;
mod weights;
mod whole;

pub(crate) use answer::{Lister, count};
pub(crate) use code_table::NO_ROW;
use datafusion::error::DataFusionError;
use datafusion::execution::SessionState;
pub(crate) use explain::PlainStep;
pub(crate) use load::Census;
pub(crate) use needs::Needs;
pub(crate) use numbering::Numbering;
pub(crate) use operator::IndexWalkExec;
pub(crate) use query::{
    Aggregate, Block, Column, Condition, Edge, EdgeTable, Node, Query, Source, Variable,
};
pub(crate) use snapshot::Snapshot;
pub(crate) use whole::{EdgeRow, WholeGraph, WholeTable};

use crate::common::diagnostic::Result;
use crate::common::settings;

/// Whether the session allows the index. A cluster runs nothing but joins.
pub(crate) fn is_enabled(state: &SessionState) -> bool {
    settings::of(state).index && !settings::is_distributed(state)
}

/// `None` for an error that the joins may not meet: they can spill, and they may rule a row out before they compute
/// its values. If the fault is real, they report it.
pub(crate) fn unless_joins_may_succeed<T>(outcome: Result<Option<T>>) -> Result<Option<T>> {
    let Err(error) = outcome else {
        return outcome;
    };
    match error.find_root() {
        DataFusionError::ResourcesExhausted(_) => log::debug!("the index does not fit"),
        DataFusionError::ArrowError(..) | DataFusionError::Execution(_) => {
            log::debug!("the index cannot compute a value");
        }
        _ => return Err(error),
    }
    Ok(None)
}
