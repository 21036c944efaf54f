//! Goes through the matches of all the shapes of an index.

use std::ops::ControlFlow;

use foldhash::HashMap;
use rayon::prelude::*;

use super::budget::Budget;
use super::index::{Index, ShapeId};
use super::matcher::{Graph, Id};
use crate::rule::VarId;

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
    let matcher = TaskMatcher {
        index,
        graph,
        budget,
        relevant,
    };
    let components = graph.components();
    let mut units = components.iter().flat_map(|nodes| {
        let shapes = index.candidates(graph, nodes).into_iter();
        shapes.map(move |shape| Unit { nodes, shape })
    });
    let mut next_batch = || matcher.prepare(units.by_ref().take(BATCH).collect());
    let mut batch = next_batch();
    // Only a full batch can have another after it.
    while batch.units.len() == BATCH {
        let mut following = Batch::default();
        rayon::in_place_scope(|scope| {
            scope.spawn(|_| following = next_batch());
            matcher.report(batch, &mut found)
        })?;
        batch = following;
    }
    matcher.report(batch, &mut found)
}

/// A unit of work: the nodes of a component, and a shape to look for there.
struct Unit<'a> {
    nodes: &'a [Id],
    shape: ShapeId,
}

#[derive(Default)]
struct Batch<'a> {
    units: Vec<Unit<'a>>,
    /// For each task, its matches if they were all stored. Empty if the batch was not matched in advance.
    stored: Vec<Option<StoredMatches>>,
}

#[derive(Default)]
struct StoredMatches {
    shapes: Vec<ShapeId>,
    /// One binding for each of `shapes`, end to end.
    bindings: Vec<Id>,
}

/// Finds the relevant matches of tasks.
struct TaskMatcher<'a, R> {
    index: &'a Index,
    graph: &'a Graph,
    budget: &'a Budget,
    relevant: R,
}

impl<R: Fn(ShapeId, &mut [Id]) -> bool + Sync> TaskMatcher<'_, R> {
    /// Matches the units in advance, if there is enough work to share among threads.
    fn prepare<'a>(&self, units: Vec<Unit<'a>>) -> Batch<'a> {
        let is_large = self.graph.elements.len() >= LARGE_GRAPH && units.len() > 2 * TASK;
        let stored = if is_large {
            let tasks = units.par_chunks(TASK);
            tasks.map(|task| self.store(task)).collect()
        } else {
            vec![]
        };
        Batch { units, stored }
    }

    /// `None` if the matches are too many, or the budget is spent.
    fn store(&self, task: &[Unit]) -> Option<StoredMatches> {
        if self.budget.is_spent() {
            return None;
        }
        let mut stored = StoredMatches::default();
        let flow = self.run(task, &mut |shape, binding| {
            stored.shapes.push(shape);
            stored.bindings.extend_from_slice(binding);
            if stored.bindings.len() < MOST_STORED {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        });
        flow.is_continue().then_some(stored)
    }

    /// Calls `found` with the matches of each task in turn, whether they were stored or are yet to be found.
    fn report(
        &self,
        batch: Batch,
        found: &mut impl FnMut(ShapeId, &mut [Id]) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let mut stored = batch.stored.into_iter();
        for task in batch.units.chunks(TASK) {
            if self.budget.is_spent() {
                return ControlFlow::Break(());
            }
            match stored.next().flatten() {
                Some(mut matches) => {
                    let bindings = matches.bindings.chunks_mut(self.index.width);
                    for (shape, binding) in matches.shapes.into_iter().zip(bindings) {
                        found(shape, binding)?;
                    }
                }
                None => self.run(task, found)?,
            }
        }
        ControlFlow::Continue(())
    }

    fn run(
        &self,
        task: &[Unit],
        found: &mut dyn FnMut(ShapeId, &mut [Id]) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let mut binding = vec![Id::NONE; self.index.width];
        for &Unit { nodes, shape } in task {
            let mut if_relevant = |binding: &mut [Id]| {
                if (self.relevant)(shape, binding) {
                    found(shape, binding)
                } else {
                    ControlFlow::Continue(())
                }
            };
            let plan = self.index.plan(shape);
            plan.run(
                self.graph,
                nodes,
                &mut binding,
                self.budget,
                &mut if_relevant,
            )?;
        }
        ControlFlow::Continue(())
    }
}

/// A match of one component of a disconnected pattern.
pub(super) struct PartMatch(Vec<(VarId, Id)>);

impl PartMatch {
    /// Binds the variables of its component, and leaves the others as they are.
    pub fn bind(&self, binding: &mut [Id]) {
        for &(var, id) in &self.0 {
            binding[var.0] = id;
        }
    }

    pub fn restricted_to(&self, variables: &[VarId]) -> Vec<(VarId, Id)> {
        let pairs = self.0.iter().copied();
        pairs.filter(|(var, _)| variables.contains(var)).collect()
    }
}

/// The matches of the shapes that are parts of disconnected patterns.
#[derive(Default)]
pub(super) struct PartMatches(HashMap<ShapeId, Vec<PartMatch>>);

impl PartMatches {
    /// Keeps the match if its shape is such a part.
    pub fn note(&mut self, index: &Index, shape: ShapeId, binding: &[Id]) {
        if index.shape(shape).is_part {
            let variables = index.pattern(shape).variables();
            let pairs = variables.map(|var| (var, binding[var.0])).collect();
            self.0.entry(shape).or_default().push(PartMatch(pairs));
        }
    }

    pub fn of(&self, shape: ShapeId) -> &[PartMatch] {
        self.0.get(&shape).map_or(&[], Vec::as_slice)
    }
}
