//! Gives a rule against cycles samples that each show one cycle, in place of several nodes of the same.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array, ListArray, RecordBatch};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::execution::SessionState;
use itertools::Itertools;

use super::RuleReport;
use crate::common::diagnostic::Result;
use crate::common::name;
use crate::exec;
use crate::index::paths::{self, Cycle};
use crate::plan::Bound;

/// A sample lists at most so many nodes of its cycle.
const MOST_NODES: usize = 100;

/// What the last two columns of a report's samples are.
#[derive(Clone, Copy, Debug)]
pub(crate) struct CycleColumns {
    /// The column with a list of each cycle's nodes.
    pub nodes: usize,
    /// The column with the number of its edges.
    pub length: usize,
    /// How many violations lie on these cycles.
    pub covered: u64,
}

/// Replaces the samples of `report`, if its violations lie on cycles.
pub(super) async fn show_cycles(
    state: &SessionState,
    bound: &Bound,
    report: &mut RuleReport,
    most: usize,
) -> Result<()> {
    // The new violations must come first, and a cycle may stand for known ones too.
    let is_mixed = report
        .new
        .is_some_and(|new| 0 < new && new < report.violations);
    if report.samples.num_rows() == 0 || is_mixed || bound.is_volatile()? {
        return Ok(());
    }
    let Some((steps, violations)) = bound.plan_cycles()? else {
        return Ok(());
    };
    let (cycles, covered) = paths::sample_cycles(state, &steps, &violations, most).await?;
    if cycles.is_empty() {
        return Ok(());
    }
    let mut columns: Vec<(String, ArrayRef)> = Vec::new();
    for (at, field) in report.samples.schema_ref().fields().iter().enumerate() {
        let values = cycles
            .iter()
            .map(|cycle| cast(&cycle.row[at], field.data_type()));
        let values: Vec<ArrayRef> = values.try_collect()?;
        columns.push((
            field.name().clone(),
            exec::concat(field.data_type(), values.iter())?,
        ));
    }
    let lengths = cycles.iter().map(|cycle| cycle.nodes.len() as i64);
    let lengths: ArrayRef = Arc::new(Int64Array::from_iter_values(lengths));
    report.cycles = Some(CycleColumns {
        nodes: columns.len(),
        length: columns.len() + 1,
        covered,
    });
    for (wanted, values) in [("cycle", node_lists(&cycles)?), ("cycle_length", lengths)] {
        let name = name::fresh(wanted, |name| {
            columns.iter().any(|(taken, _)| taken == name)
        });
        columns.push((name, values));
    }
    report.samples = RecordBatch::try_from_iter(columns)?;
    Ok(())
}

fn node_lists(cycles: &[Cycle]) -> Result<ArrayRef> {
    let first_nodes = |cycle: &Cycle| cycle.nodes.slice(0, cycle.nodes.len().min(MOST_NODES));
    let lists = cycles.iter().map(first_nodes).collect_vec();
    let item_type: &DataType = lists[0].data_type();
    Ok(Arc::new(ListArray::try_new(
        Arc::new(Field::new_list_field(item_type.clone(), true)),
        OffsetBuffer::from_lengths(lists.iter().map(|nodes| nodes.len())),
        exec::concat(item_type, lists.iter())?,
        None,
    )?))
}
