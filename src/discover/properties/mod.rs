//! Rules that each match obeys or breaks on its own.
//!
//! `required`, `values`, `shape`, `range` and `order` each propose a [`Demand`] from some rows. It is then counted on
//! all of them. `conditional` asks the same of the rows that share a value.

mod boundary;
mod conditional;
mod contrast;
mod demand;
mod fence;
mod order;
mod range;
mod required;
mod shape;
mod slips;
mod values;

use itertools::Itertools;
use rayon::prelude::*;

use self::demand::{Count, Demand};
use super::candidate::Candidate;
use super::dependencies::Holding;
use super::edges::Cycles;
use super::frame::{Frame, Property};
use super::options::RuleKind;
use super::sample;
use super::search::Search;
use crate::common::diagnostic::Result;

const SAMPLE: usize = 20_000;
/// With fewer rows than this, none can be spared for a test.
const LEAST_TO_HOLD_OUT: usize = 200;

/// The rows of a frame for which demands are proposed.
struct Part {
    rows: Vec<u32>,
    sample: Vec<u32>,
    /// The sample without its held-out rows.
    training: Vec<u32>,
}

impl Part {
    fn new(rows: Vec<u32>, sample_size: usize) -> Self {
        let sample = sample::of(&rows, sample_size);
        let mut training = sample.clone();
        if rows.len() >= LEAST_TO_HOLD_OUT {
            training.retain(|&row| !sample::is_held_out(row));
        }
        Self {
            rows,
            sample,
            training,
        }
    }
}

/// The rules on the properties of a label, and on the edges that its nodes must have.
pub(super) fn within(
    frame: &Frame,
    cycles: &Cycles,
    dependencies: &Holding,
    search: &Search,
) -> Result<Vec<Candidate>> {
    use RuleKind::{Conditional, Order, Range, Required, RequiredEdge, Shape, Values};
    if !search.wants_any(&[
        Required,
        Values,
        Shape,
        Range,
        Order,
        Conditional,
        RequiredEdge,
    ]) {
        return Ok(Vec::new());
    }
    let whole = Part::new(frame.rows(), SAMPLE);
    let properties = frame.variables[0].properties().collect_vec();
    let mut demands: Vec<Demand> = (properties.par_iter())
        .filter(|_| !search.must_stop())
        .flat_map_iter(|&property| of_property(frame, property, &whole, search))
        .collect();
    demands.extend(order::within(frame, &whole, search));
    let mut steps = required::steps_from(frame);
    steps.retain(|&step| !cycles.has_roots(frame, step));
    demands.extend(required::edges(frame, &steps, &whole));

    let mut accepted = accepted(frame, demands, &whole, search)?;
    let mut candidates = Vec::new();
    if search.wants(Conditional) {
        let holding = accepted
            .iter()
            .map(|(demand, _)| demand.requirement.as_str());
        candidates = conditional::mine(frame, &holding.collect(), dependencies, search)?;
    }
    range::join_with_signs(&mut accepted);
    let (always_present, others): (Vec<_>, Vec<_>) = (accepted.into_iter())
        .partition(|(demand, count)| demand.kind == Required && count.exceptions.is_empty());
    let always_present = always_present
        .iter()
        .flat_map(|(demand, _)| demand.properties());
    candidates.extend(required::together(frame, &always_present.collect_vec()));
    for (demand, count) in others {
        let mut candidate = demand.candidate(frame, &count);
        values::state_constant_as_agreement(frame, &demand, &mut candidate);
        candidates.push(candidate);
    }
    Ok(candidates)
}

/// The equalities and orders between the properties of different variables.
pub(super) fn across(frame: &Frame, search: &Search) -> Result<Vec<Candidate>> {
    if !search.wants(RuleKind::Across) {
        return Ok(Vec::new());
    }
    let demands = order::across(frame, search);
    if demands.is_empty() {
        return Ok(Vec::new());
    }
    let accepted = accepted(frame, demands, &Part::new(frame.rows(), 0), search)?;
    let candidate = |(demand, count): &(Demand, Count)| demand.candidate(frame, count);
    Ok(accepted.iter().map(candidate).collect())
}

fn of_property<'f>(
    frame: &'f Frame,
    property: Property<'f>,
    part: &Part,
    search: &Search,
) -> Vec<Demand<'f>> {
    let mut demands = Vec::from_iter(required::property(property, part, search));
    // A list of values says all that a shape or a range would.
    match values::propose(frame, property, part, search) {
        Some(values) => demands.push(values),
        None => {
            demands.extend(shape::propose(property, part, search));
            demands.extend(range::propose(property, part, search));
        }
    }
    demands
}

fn accepted<'f>(
    frame: &Frame,
    demands: Vec<Demand<'f>>,
    part: &Part,
    search: &Search,
) -> Result<Vec<(Demand<'f>, Count)>> {
    let judged = (demands.into_par_iter())
        .filter(|_| !search.must_stop())
        .map(|demand| {
            let count = demand.count(&part.rows)?;
            Ok(demand
                .is_borne_out(frame, &count, search)
                .then_some((demand, count)))
        });
    judged.filter_map(Result::transpose).collect()
}
