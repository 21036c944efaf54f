//! Works out `COUNT { ... }` or one aggregate of `VALUE { ... }` for a chunk of rows.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanArray, Int64Array, UInt32Array};
use datafusion::arrow::compute::take;
use datafusion::common::{ScalarValue, exec_datafusion_err};
use datafusion::logical_expr::EmitTo;
use itertools::{Itertools, izip};

use super::cursor::{Cursor, Progress};
use super::{Formula, ORIGIN, Rows, Sequence};
use crate::common::batches::true_rows;
use crate::common::diagnostic::Result;
use crate::exec::{self, Aggregator};
use crate::index::weights::{Weights, products};
use crate::rule::VarId;

pub(in crate::index) struct Tally {
    pub outer: Vec<VarId>,
    /// Gives each binding once for each outer row.
    pub sequence: Sequence,
    pub measure: Measure,
}

pub(in crate::index) enum Measure {
    /// A row counts as the product of these weights.
    Count(Vec<(VarId, Weights)>),
    Function(Box<Function>),
}

pub(in crate::index) struct Function {
    pub aggregator: Aggregator,
    /// Its arguments, and then whether a row takes part.
    pub arguments: Formula,
    pub of_no_rows: ScalarValue,
}

impl Tally {
    /// One value for each of `rows`.
    pub fn evaluate(&self, rows: &Rows) -> Result<ArrayRef> {
        let (&[var], false) = (&self.outer[..], self.sequence.steps.is_empty()) else {
            return self.run(rows);
        };
        let numbers: &[u32] = rows.column(var);
        if numbers.is_sorted_by(|a, b| a < b) {
            return self.run(rows);
        }
        // A hub is in many rows, and is walked once.
        let distinct = numbers
            .iter()
            .copied()
            .sorted_unstable()
            .dedup()
            .collect_vec();
        let place = |number: &u32| distinct.partition_point(|other| other < number) as u32;
        let places = UInt32Array::from_iter_values(numbers.iter().map(place));
        Ok(take(&self.run(&Rows::of(var, distinct))?, &places, None)?)
    }

    fn run(&self, rows: &Rows) -> Result<ArrayRef> {
        match &self.measure {
            Measure::Count(weights) => self.count(rows, weights),
            Measure::Function(function) => self.apply(rows, function),
        }
    }

    fn for_each_chunk(&self, rows: &Rows, mut add: impl FnMut(&Rows) -> Result<()>) -> Result<()> {
        let origins = (0..rows.len as u32).collect();
        let mut cursor = Cursor::new(&self.sequence);
        cursor.start(rows.only(&self.outer).with(ORIGIN, origins));
        loop {
            match cursor.advance(&self.sequence)? {
                Progress::Found(bindings) => add(&bindings)?,
                Progress::Working => {}
                Progress::Done => return Ok(()),
            }
        }
    }

    fn count(&self, rows: &Rows, weights: &[(VarId, Weights)]) -> Result<ArrayRef> {
        let mut counts = vec![0u64; rows.len];
        self.for_each_chunk(rows, |bindings| {
            for (&origin, weight) in izip!(bindings.column(ORIGIN), products(bindings, weights)) {
                let count = &mut counts[origin as usize];
                *count = count.saturating_add(weight);
            }
            Ok(())
        })?;
        let counts: Result<Vec<i64>, _> = counts.into_iter().map(i64::try_from).collect();
        let counts = counts.map_err(|_| exec_datafusion_err!("a count exceeds BIGINT"))?;
        Ok(Arc::new(Int64Array::from(counts)))
    }

    fn apply(&self, rows: &Rows, function: &Function) -> Result<ArrayRef> {
        const NO_GROUP: u32 = u32::MAX;
        // Only the rows that have a binding get a group.
        let (mut group_of, mut groups) = (vec![NO_GROUP; rows.len], 0);
        let mut accumulator = function.aggregator.for_groups()?;
        self.for_each_chunk(rows, |bindings| {
            let mut group = |origin: &u32| {
                let group = &mut group_of[*origin as usize];
                if *group == NO_GROUP {
                    *group = groups;
                    groups += 1;
                }
                *group as usize
            };
            let indices = bindings.column(ORIGIN).iter().map(&mut group).collect_vec();
            let mut values = function.arguments.evaluate(bindings)?;
            let takes_part = true_rows(&values.pop().expect("the filter comes last"))?;
            let takes_part =
                Some(BooleanArray::from(takes_part)).filter(|some| some.false_count() > 0);
            accumulator.update_batch(&values, &indices, takes_part.as_ref(), groups as usize)
        })?;
        if groups == 0 {
            return function.of_no_rows.to_array_of_size(rows.len);
        }
        let pieces = [
            accumulator.evaluate(EmitTo::All)?,
            function.of_no_rows.to_array()?,
        ];
        let values = exec::concat(pieces[0].data_type(), pieces.iter())?;
        let places = group_of.into_iter().map(|group| group.min(groups));
        Ok(take(&values, &UInt32Array::from_iter_values(places), None)?)
    }
}
