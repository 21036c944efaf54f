//! Takes the dead ends off a pattern, so that nothing has to walk into them.
//!
//! A *leaf* is a node with one edge, which no output and no condition on other variables reads. In
//! `(p)-[:hasCreator]->(:Person)`, an unnamed leaf only says which `p` have a match, and one pass over the edges finds
//! those. Where matches are counted, a named leaf gives each `p` a *weight*: the number of its ways to go on. The
//! neighbour may be a leaf in turn, so a tree takes time in proportion to its edges, however many matches it has.

use std::collections::BTreeSet;

use datafusion::logical_expr::Expr;
use itertools::Itertools;

use super::query::{Block, Condition, Edge, Leg, Query};
use crate::rule::VarId;

/// What is wanted of a block.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Goal {
    /// Each binding.
    List,
    Count,
    /// For each outer binding, whether there is a match.
    Exist,
}

pub(super) struct Folded<'q> {
    /// Conditions on one new node alone, which are decided for each node once.
    pub local: Vec<(VarId, &'q Condition)>,
    /// The edges to leaves, the outermost first.
    pub leaves: Vec<Leg<'q>>,
    pub core: Core<'q>,
}

/// What is left to walk.
pub(super) struct Core<'q> {
    /// The nodes that the block declares.
    pub nodes: Vec<VarId>,
    pub edges: Vec<&'q Edge>,
    pub conditions: Vec<&'q Condition>,
    /// The variables that are read or counted. Any other edge only has to exist.
    pub wanted: BTreeSet<VarId>,
}

/// `outputs` will be worked out for each binding. `is_built` says whether the lists for a leg are there already. Such a leaf goes first.
pub(super) fn fold<'q>(
    query: &Query,
    block: &'q Block,
    goal: Goal,
    outputs: &[Expr],
    is_built: impl Fn(Leg) -> bool,
) -> Folded<'q> {
    let nodes = block.nodes.iter().map(|node| node.var);
    let mut nodes = nodes.filter(|var| !block.outer.contains(var)).collect_vec();
    let (mut local, mut conditions) = (Vec::new(), Vec::new());
    for condition in &block.conditions {
        match condition.reads.iter().exactly_one() {
            Ok(var) if nodes.contains(var) && !condition.waits => local.push((*var, condition)),
            _ => conditions.push(condition),
        }
    }
    let mut read = query.reads(conditions.iter().map(|condition| &condition.expr));
    read.extend(query.reads(outputs));

    let mut edges = block.edges.iter().collect_vec();
    let mut leaves = Vec::new();
    loop {
        let ends = edges.iter().flat_map(|edge| edge.ends).counts();
        let leads_to_leaf = |leg: &Leg| {
            let leaf = leg.to();
            let is_dead_end = nodes.contains(&leaf) && ends[&leaf] == 1;
            let is_unread = !read.contains(&leaf) && !read.contains(&leg.edge.var);
            let can_be_summed_up = if query.is_counted(leaf) {
                goal == Goal::Count
                    && (query.is_counted(leg.from()) || block.outer.contains(&leg.from()))
            } else {
                !query.is_counted(leg.edge.var)
            };
            is_dead_end && is_unread && can_be_summed_up
        };
        let legs = edges.iter().flat_map(|edge| edge.legs());
        let price = |leg: &Leg| (query.is_counted(leg.to()), !is_built(*leg), leg.side);
        let Some(leg) = legs.filter(leads_to_leaf).min_by_key(price) else {
            break;
        };
        nodes.retain(|var| *var != leg.to());
        edges.retain(|edge| edge.var != leg.edge.var);
        leaves.push(leg);
    }

    let variables = nodes.iter().copied();
    let variables = variables.chain(edges.iter().map(|edge| edge.var));
    read.extend(variables.filter(|var| query.is_counted(*var)));
    let core = Core {
        nodes,
        edges,
        conditions,
        wanted: read,
    };
    Folded {
        local,
        leaves,
        core,
    }
}
