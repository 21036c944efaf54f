//! Prepares the patterns in braces, whose walks start from the rows of an enclosing one.

use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::common::{DFSchema, internal_datafusion_err};
use datafusion::logical_expr::{Expr, lit};
use futures::FutureExt;
use futures::future::{BoxFuture, try_join_all};
use itertools::Itertools;

use super::{Attempt, Demand, Narrowed, Preparer, Stop, edges_at_nodes};
use crate::common::batches;
use crate::common::diagnostic::Result;
use crate::common::expression::columns_of;
use crate::exec::{self, Aggregator};
use crate::index::fold::Goal;
use crate::index::query::{Aggregate, Block};
use crate::index::route;
use crate::index::walk::{
    Action, Answers, CHUNK, Function, Input, Measure, Rows, Search, Sequence, Tally,
};
use crate::rule::VarId;

/// The aggregate functions that keep one number for each group. What any other keeps could exceed a memory limit.
const SMALL_FUNCTIONS: [&str; 5] = ["count", "sum", "min", "max", "avg"];

/// The steps from the outer rows of a block to its bindings.
struct Inner<'a> {
    narrowed: Narrowed<'a>,
    actions: Vec<Action>,
    /// About how many rows they leave.
    rows: f64,
}

impl<'a> Preparer<'a> {
    /// The one outer variable of `block`, if it has only one, and how many elements that can be.
    fn only_outer(&self, block: &Block) -> Option<(VarId, usize)> {
        let var = *block.outer.iter().exactly_one().ok()?;
        Some((var, self.snapshot.size(&self.query.variables[&var].tables)))
    }

    async fn inner(
        &mut self,
        block: &'a Block,
        goal: Goal,
        outputs: &[Expr],
        demand: &Demand,
    ) -> Attempt<Inner<'a>> {
        let mut narrowed = self.narrow(block, goal, outputs).await?;
        let mut rows = demand.rows;
        match self.only_outer(block) {
            Some((_, size)) => rows = rows.min(size as f64),
            None => narrowed.sizes.outer_edges = demand.edges.clone(),
        }
        let (core, sizes) = (&narrowed.core, &narrowed.sizes);
        let route = route::from_outer(self.query, core, sizes, &block.outer, rows);

        let nodes = block.nodes.iter().map(|node| node.var);
        let mut actions = nodes
            .filter(|var| block.outer.contains(var))
            .filter_map(|var| Some(Action::Keep(var, narrowed.restriction(var)?)))
            .collect_vec();
        actions.extend(self.actions(&route, &narrowed).await?);
        Ok(Inner {
            rows: route.moves.last().map_or(rows, |(_, rows)| *rows),
            narrowed,
            actions,
        })
    }

    pub(super) fn search<'s>(
        &'s mut self,
        block: usize,
        demand: &'s Demand,
    ) -> BoxFuture<'s, Attempt<Search>> {
        async move {
            let block = &self.query.blocks[block];
            let inner = self.inner(block, Goal::Exist, &[], demand).await?;
            let mut answers = None;
            if let Some((_, size)) = self.only_outer(block) {
                self.leases.push(self.snapshot.lease(size)?);
                answers = Some(Answers::unknown(size));
            }
            let outer = block.outer.iter().copied().collect_vec();
            Ok(Search {
                sequence: self.within_limit(Sequence::for_search(&outer, inner.actions))?,
                outer,
                answers,
            })
        }
        .boxed()
    }

    pub(super) fn aggregate<'s>(
        &'s mut self,
        aggregate: &'a Aggregate,
        demand: &'s Demand,
    ) -> BoxFuture<'s, Attempt<Input>> {
        async move {
            log::debug!("the index works out an aggregate");
            let block = &self.query.blocks[aggregate.block];
            let tally = if aggregate.call == exec::row_count() {
                self.count(block, demand).await?
            } else {
                self.function(block, aggregate, demand).await?
            };
            // With more rows than elements, it is quicker to work out the value of each element once.
            let Some((var, size)) = self
                .only_outer(block)
                .filter(|(_, size)| demand.rows > *size as f64)
            else {
                return Ok(Input::Aggregate(tally));
            };
            let values = for_every_element(tally, var, size).await?;
            let bytes = batches::Tally::default().add_arrays(std::slice::from_ref(&values));
            self.leases.push(self.snapshot.lease(bytes)?);
            Ok(Input::Value(var, values))
        }
        .boxed()
    }

    async fn count(&mut self, block: &'a Block, demand: &Demand) -> Attempt<Tally> {
        let inner = self.inner(block, Goal::Count, &[], demand).await?;
        let weights = inner.narrowed.weights.into_iter().collect_vec();
        let wanted = weights.iter().map(|(var, _)| *var).collect();
        let outer = block.outer.iter().copied().collect_vec();
        Ok(Tally {
            sequence: Sequence::for_tally(&outer, inner.actions, wanted),
            outer,
            measure: Measure::Count(weights),
        })
    }

    async fn function(
        &mut self,
        block: &'a Block,
        aggregate: &Aggregate,
        demand: &Demand,
    ) -> Attempt<Tally> {
        let (state, query) = (&self.snapshot.state, self.query);
        let Expr::AggregateFunction(call) = &aggregate.call else {
            return Err(internal_datafusion_err!("an aggregate calls no function").into());
        };
        let is_small = SMALL_FUNCTIONS.contains(&call.func.name()) && !call.params.distinct;
        if !is_small && exec::is_limited(state.runtime_env().memory_pool.as_ref()) {
            return Err(Stop::Declined);
        }
        let mut arguments = call.params.args.clone();
        arguments.push(call.params.filter.as_deref().cloned().unwrap_or(lit(true)));
        let read = columns_of(&arguments).into_iter();
        let fields = read.map(|name| (None, Arc::clone(&query.columns[&name].field)));
        let schema = DFSchema::new_with_metadata(fields.collect(), Default::default())?;

        let inner = self.inner(block, Goal::List, &arguments, demand).await?;
        let demand = Demand {
            rows: inner.rows,
            edges: edges_at_nodes(&inner.narrowed),
        };
        let function = Function {
            aggregator: Aggregator::new(state, &aggregate.call, &schema)?,
            arguments: self.formula(&arguments, &demand).await?,
            of_no_rows: aggregate.of_no_rows.clone(),
        };
        let outer = block.outer.iter().copied().collect_vec();
        Ok(Tally {
            sequence: Sequence::for_tally(&outer, inner.actions, query.reads(&arguments)),
            outer,
            measure: Measure::Function(Box::new(function)),
        })
    }
}

/// The value of `tally` for each of the `size` elements that its one outer variable can be.
async fn for_every_element(tally: Tally, var: VarId, size: usize) -> Result<ArrayRef> {
    let tally = Arc::new(tally);
    let evaluate_chunk = |first: usize| {
        let tally = Arc::clone(&tally);
        let numbers = first as u32..size.min(first + CHUNK) as u32;
        exec::spawn(async move { tally.evaluate(&Rows::of(var, numbers.collect())) })
    };
    let pieces = try_join_all((0..size.max(1)).step_by(CHUNK).map(evaluate_chunk)).await?;
    exec::concat(pieces[0].data_type(), pieces.iter())
}
