//! Makes an `EXISTS` of each unnamed branch of a pattern that hangs on one node.
//!
//! In `EXISTS { (p)->(t)<-(q) WHERE q.age > t.age }`, whether there is a `q` depends on `t` alone. A walk would search
//! the members of a large team once for each of them. Written as `(p)->(t) WHERE EXISTS { (t)<-(q) ... }`, it is a
//! condition on one node, and is decided once for each.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::logical_expr::lit;
use itertools::Itertools;
use petgraph::unionfind::UnionFind;

use super::query::{Block, Column, Condition, Node, Query, Source};
use crate::common::expression::column;
use crate::rule::VarId;

/// The share of the nodes that a branch is taken to keep.
const SELECTIVITY: f64 = 0.5;

/// Some variables that only `root` ties to the rest of their block.
struct Branch {
    root: VarId,
    vars: BTreeSet<VarId>,
}

pub(super) fn cut_off(query: &mut Query) {
    // The blocks that this adds have no such branch, since the smallest goes first.
    for at in 0..query.blocks.len() {
        while let Some(branch) = smallest_branch(query, &query.blocks[at]) {
            move_out(query, at, &branch);
        }
    }
}

fn smallest_branch(query: &Query, block: &Block) -> Option<Branch> {
    let shown = query.reads(&query.outputs);
    let is_loose =
        |var: &VarId| !query.is_counted(*var) && !block.outer.contains(var) && !shown.contains(var);
    if !block.nodes.iter().any(|node| is_loose(&node.var)) {
        return None;
    }
    let roots = block.nodes.iter().map(|node| node.var);
    roots
        .filter(|root| block.outer != BTreeSet::from([*root]))
        .flat_map(|root| branches_at(block, root))
        .filter(|branch| branch.vars.iter().all(is_loose) && needs_a_search(block, branch))
        .min_by_key(|branch| branch.vars.len())
}

/// The parts into which `block` falls without `root`. An edge or a condition holds its variables together.
fn branches_at(block: &Block, root: VarId) -> Vec<Branch> {
    let edges = block.edges.iter();
    let edges = edges.map(|edge| vec![edge.var, edge.ends[0], edge.ends[1]]);
    let conditions = block.conditions.iter();
    let conditions = conditions.map(|condition| condition.reads.iter().copied().collect());
    let mut ties = edges.chain(conditions).collect_vec();
    for tie in &mut ties {
        tie.retain(|var| *var != root);
    }

    let vars: BTreeSet<VarId> = ties.iter().flatten().copied().collect();
    let mut parts = UnionFind::new(vars.last().map_or(0, |last| last.0 + 1));
    for (a, b) in ties.iter().flat_map(|tie| tie.iter().tuple_windows()) {
        parts.union(a.0, b.0);
    }
    let by_part = vars.into_iter().sorted_by_key(|var| parts.find(var.0));
    let by_part = by_part.chunk_by(|var| parts.find(var.0));
    let branch = |(_, vars)| Branch {
        root,
        vars: BTreeSet::from_iter(vars),
    };
    by_part.into_iter().map(branch).collect()
}

/// A tree with conditions on single nodes is quicker to fold, and a condition that can fail must stay last.
fn needs_a_search(block: &Block, branch: &Branch) -> bool {
    let conditions = block.conditions.iter();
    let conditions = conditions.filter(|condition| !condition.reads.is_disjoint(&branch.vars));
    let conditions = conditions.collect_vec();
    let nodes = block.nodes.iter();
    let nodes = nodes.filter(|node| branch.vars.contains(&node.var)).count();
    let has_cycle = branch.vars.len() - nodes > nodes;
    let ties_variables = conditions.iter().any(|condition| condition.reads.len() > 1);
    nodes > 0 && (has_cycle || ties_variables) && !conditions.iter().any(|one| one.waits)
}

fn move_out(query: &mut Query, from: usize, Branch { root, vars }: &Branch) {
    let new_block = query.blocks.len();
    let block = &mut query.blocks[from];
    let outer = block.nodes.iter().find(|node| node.var == *root);
    let outer = outer.expect("a branch hangs on a node of its block");
    let mut nodes = vec![Node {
        filters: vec![lit(true); outer.filters.len()],
        ..outer.clone()
    }];
    nodes.extend(block.nodes.extract_if(.., |node| vars.contains(&node.var)));
    let edges = block.edges.extract_if(.., |edge| vars.contains(&edge.var));
    let is_inside = |condition: &mut Condition| !condition.reads.is_disjoint(vars);
    let search = Block {
        nodes,
        edges: edges.collect(),
        conditions: block.conditions.extract_if(.., is_inside).collect(),
        outer: BTreeSet::from([*root]),
    };

    // No column of a bound query has two underscores in a row.
    let name = format!("branch__{new_block}");
    block.conditions.push(Condition {
        expr: column(&name),
        shown: "EXISTS {...}".into(),
        reads: search.outer.clone(),
        waits: false,
        selectivity: SELECTIVITY,
    });
    let mark = Column {
        field: Arc::new(Field::new(&name, DataType::Boolean, true)),
        source: Source::Mark(new_block),
    };
    query.columns.insert(name, mark);
    query.blocks.push(search);
}
