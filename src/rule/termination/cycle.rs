//! Finds the positions that may fill without end, and a cycle among them to show.

use std::collections::VecDeque;

use itertools::{Itertools, iproduct};
use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, EdgeReference};
use petgraph::visit::EdgeRef;

use super::Cycle;
use super::flows::{Flows, Input};
use crate::rule::Rule;

/// What a rule does in one position for an element in another.
#[derive(Clone, Copy)]
struct Flow<'a> {
    rule: &'a Rule,
    /// It makes a new element there. If not, it puts the same element there.
    creates: bool,
}

/// Its nodes are the numbers of positions.
type FlowGraph<'a> = DiGraph<(), Flow<'a>>;
type FlowEdge<'g, 'a> = EdgeReference<'g, Flow<'a>>;

pub(super) fn find(flows: &Flows) -> Option<Cycle> {
    // Most rules have no cycle at all, and that is seen in linear time.
    let everywhere = vec![true; flows.positions.len()];
    creation_on_a_cycle(&flow_graph(flows, &everywhere))?;

    let graph = flow_graph(flows, &unbounded_positions(flows));
    let steps = shortest_cycle(&graph, creation_on_a_cycle(&graph)?).into_iter();
    Some(Cycle(steps.map(|step| describe(flows, step)).join("; ")))
}

/// Whether `input` may take any number of elements, given which positions may hold that many.
fn is_unbounded(input: &Input, unbounded: &[bool]) -> bool {
    let may_fill = |group: &Vec<u32>| group.iter().any(|&at| unbounded[at as usize]);
    input.found_at.iter().all(may_fill)
}

/// At first every target is suspected of being made without end. One whose inputs the suspects' elements cannot all
/// reach is cleared, which may clear others.
fn unbounded_positions(flows: &Flows) -> Vec<bool> {
    let mut readers = vec![vec![]; flows.positions.len()];
    for input in &flows.inputs {
        for &at in input.found_at.iter().flatten() {
            readers[at as usize].push(input);
        }
    }
    let mut is_suspect = vec![true; flows.targets.len()];
    loop {
        let suspects = flows.targets.iter().zip(&is_suspect);
        let suspects = suspects.filter(|(_, is_suspect)| **is_suspect);
        let mut pending = suspects
            .flat_map(|(target, _)| &target.made_at)
            .collect_vec();
        let mut unbounded = vec![false; flows.positions.len()];
        let mut stays_suspect = vec![false; flows.targets.len()];
        while let Some(&at) = pending.pop() {
            if std::mem::replace(&mut unbounded[at as usize], true) {
                continue;
            }
            for input in &readers[at as usize] {
                if is_unbounded(input, &unbounded) {
                    stays_suspect[input.target] = true;
                    pending.extend(&input.copied_to);
                }
            }
        }
        if stays_suspect == is_suspect {
            return unbounded;
        }
        is_suspect = stays_suspect;
    }
}

/// The flows that leave the `unbounded` positions.
fn flow_graph<'a>(flows: &Flows<'a>, unbounded: &[bool]) -> FlowGraph<'a> {
    let mut edges = Vec::new();
    for input in &flows.inputs {
        if !is_unbounded(input, unbounded) {
            continue;
        }
        let target = &flows.targets[input.target];
        let origins = input.found_at.iter().flatten();
        let origins = origins.filter(|&&at| unbounded[at as usize]);
        let copies = input.copied_to.iter().map(|&to| (to, false));
        let creations = target.made_at.iter().map(|&to| (to, true));
        for (&from, (to, creates)) in iproduct!(origins, copies.chain(creations)) {
            let rule = target.rule;
            edges.push((from, to, Flow { rule, creates }));
        }
    }
    FlowGraph::from_edges(edges)
}

fn describe(flows: &Flows, step: FlowEdge) -> String {
    let from = &flows.positions[step.source().index()];
    let to = flows.positions[step.target().index()].to_string();
    let rule = step.weight().rule.name();
    if step.weight().creates {
        let new = to.trim_start_matches("the ");
        format!("for {from}, `{rule}` makes a new {new}")
    } else {
        format!("`{rule}` puts {from} at {to}")
    }
}

/// A flow that creates an element and lies on a cycle. One that is a cycle by itself is the easiest to explain.
fn creation_on_a_cycle<'g, 'a>(graph: &'g FlowGraph<'a>) -> Option<FlowEdge<'g, 'a>> {
    let mut component = vec![0; graph.node_count()];
    for (number, members) in kosaraju_scc(graph).into_iter().enumerate() {
        for member in members {
            component[member.index()] = number;
        }
    }
    graph
        .edge_references()
        .filter(|edge| edge.weight().creates)
        .filter(|edge| component[edge.source().index()] == component[edge.target().index()])
        .min_by_key(|edge| edge.source() != edge.target())
}

/// The edges of a shortest cycle that starts with `first`, found by breadth-first search.
fn shortest_cycle<'g, 'a>(
    graph: &'g FlowGraph<'a>,
    first: FlowEdge<'g, 'a>,
) -> Vec<FlowEdge<'g, 'a>> {
    let mut reached_by = vec![None; graph.node_count()];
    let mut queue = VecDeque::from([first]);
    while let Some(edge) = queue.pop_front() {
        if reached_by[edge.target().index()].is_none() {
            reached_by[edge.target().index()] = Some(edge);
            queue.extend(graph.edges(edge.target()));
        }
    }
    let mut cycle = Vec::new();
    let mut position = first.source();
    while let Some(edge) = reached_by[position.index()] {
        cycle.push(edge);
        if edge.id() == first.id() {
            break;
        }
        position = edge.source();
    }
    cycle.reverse();
    cycle
}
