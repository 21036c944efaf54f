//! Goes through the matches of all the shapes of an index.

use std::ops::ControlFlow;

use foldhash::HashMap;
use itertools::Itertools;
use rayon::prelude::*;

use super::budget::Budget;
use super::index::{Index, ShapeId};
use super::matcher::{Graph, Id};
use crate::rule::VarId;

/// A unit of work: the nodes of a component, and a shape to look for there.
type Unit<'a> = (&'a [Id], ShapeId);
type Found<'a> = &'a mut dyn FnMut(ShapeId, &mut [Id]) -> ControlFlow<()>;

/// A graph with fewer elements is matched on one thread.
const LARGE_GRAPH: usize = 128;
/// How many units make a task for one thread, and how many a batch for all of them.
const TASK: usize = 64;
const BATCH: usize = 32 * TASK;
/// A task that binds more variables than this is done again when its turn comes, without storing its matches.
const MOST_STORED: usize = 1 << 14;

/// Calls `found` with each match that is `relevant`, in an order that is the same for any number of threads.
///
/// On a large graph a batch is matched in parallel, while `found` is still busy with the batch before it.
pub(super) fn each(
    index: &Index,
    graph: &Graph,
    budget: &Budget,
    relevant: impl Fn(ShapeId, &mut [Id]) -> bool + Sync,
    mut found: impl FnMut(ShapeId, &mut [Id]) -> ControlFlow<()>,
) -> ControlFlow<()> {
    let run = |task: &[Unit], found: Found| {
        let mut binding = vec![Id::NONE; index.width];
        task.iter().try_for_each(|&(nodes, shape)| {
            index.plan(shape).run(
                graph,
                nodes,
                &mut binding,
                budget,
                &mut |binding| match relevant(shape, binding) {
                    true => found(shape, binding),
                    false => ControlFlow::Continue(()),
                },
            )
        })
    };
    let store = |task: &[Unit]| {
        let (mut shapes, mut bindings) = (Vec::new(), Vec::new());
        let mut keep = |shape, binding: &mut [Id]| {
            shapes.push(shape);
            bindings.extend_from_slice(binding);
            if bindings.len() < MOST_STORED {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        };
        (!budget.is_spent() && run(task, &mut keep).is_continue()).then_some((shapes, bindings))
    };
    let components = graph.components();
    let mut units = components.iter().flat_map(|nodes| {
        index
            .candidates(graph, nodes)
            .into_iter()
            .map(|id| (&nodes[..], id))
    });
    let mut prepare = || {
        let batch = units.by_ref().take(BATCH).collect_vec();
        let is_large = graph.elements.len() >= LARGE_GRAPH && batch.len() > 2 * TASK;
        let stored = if is_large {
            batch.par_chunks(TASK).map(store).collect()
        } else {
            vec![]
        };
        (batch, stored)
    };
    let mut next = Some(prepare());
    while let Some((batch, stored)) = next.take() {
        let mut stored = stored.into_iter();
        let mut report = || {
            batch
                .chunks(TASK)
                .try_for_each(|task| match stored.next().flatten() {
                    _ if budget.is_spent() => ControlFlow::Break(()),
                    Some((shapes, mut bindings)) => {
                        std::iter::zip(shapes, bindings.chunks_mut(index.width))
                            .try_for_each(|(shape, binding)| found(shape, binding))
                    }
                    None => run(task, &mut found),
                })
        };
        if batch.len() < BATCH {
            return report();
        }
        rayon::in_place_scope(|scope| {
            scope.spawn(|_| next = Some(prepare()));
            report()
        })?;
    }
    ControlFlow::Continue(())
}

/// The matches of the shapes that are parts of disconnected patterns.
#[derive(Default)]
pub(super) struct PartMatches(HashMap<ShapeId, Vec<Vec<(VarId, Id)>>>);

impl PartMatches {
    pub fn note(&mut self, index: &Index, shape: ShapeId, binding: &[Id]) {
        if index.shape(shape).is_part {
            self.0.entry(shape).or_default().push(
                index
                    .pattern(shape)
                    .elements
                    .iter()
                    .map(|(var, _)| (*var, binding[var.0]))
                    .collect(),
            );
        }
    }

    pub fn of(&self, shape: ShapeId) -> &[Vec<(VarId, Id)>] {
        self.0.get(&shape).map_or(&[], Vec::as_slice)
    }
}
