//! Edge labels without loops, and without cycles.

use std::collections::BTreeSet;

use itertools::Itertools;
use petgraph::algo::kosaraju_scc;
use petgraph::graph::DiGraph;

use super::on_pairs;
use crate::common::diagnostic::Result;
use crate::discover::candidate::{Candidate, Evidence, Statement, Unit};
use crate::discover::chance::{is_far_above, is_far_below};
use crate::discover::data::{Adjacency, Data, Relation, Step};
use crate::discover::frame::Frame;
use crate::discover::options::RuleKind;
use crate::discover::search::Search;

/// Unless an edge is followed by so many others on average, there are hardly paths that could close.
const LEAST_BRANCHING: f64 = 0.2;
/// From here on, random edges nearly always close a cycle.
const SURE_BRANCHING: f64 = 0.9;
/// A wrong edge in a hierarchy closes a cycle that is no longer than the hierarchy is deep.
const USUAL_DEPTH: usize = 12;

pub(in crate::discover) struct Cycles {
    pub candidates: Vec<Candidate>,
    /// The relations that have few cycles or none.
    hierarchies: BTreeSet<usize>,
}

impl Cycles {
    pub fn of(data: &Data, search: &Search) -> Result<Self> {
        let found = search.each(&data.relations, Relation::name, |relation| {
            let candidates = mine(data, relation, search).into_iter();
            Ok(candidates
                .map(|candidate| (relation.id, candidate))
                .collect())
        })?;
        let acyclic = found
            .iter()
            .filter(|(_, candidate)| candidate.kind == RuleKind::NoCycle);
        Ok(Self {
            hierarchies: acyclic.map(|&(id, _)| id).collect(),
            candidates: found.into_iter().map(|(_, candidate)| candidate).collect(),
        })
    }

    /// Whether some nodes of the frame cannot have this step: the top of a hierarchy has no parent.
    pub fn has_roots(&self, frame: &Frame, step: Step) -> bool {
        let Some(label) = frame.node_label() else {
            return false;
        };
        let mut neighbours = label.lists(step.lists()).flat_map(|(_, list)| list);
        self.hierarchies.contains(&step.relation.id) && neighbours.all(|&node| label.contains(node))
    }
}

fn mine(data: &Data, relation: &Relation, search: &Search) -> Vec<Candidate> {
    let Relation {
        forward, backward, ..
    } = relation;
    let paths_through =
        |(node, list): (u32, &[u32])| list.len() as f64 * backward.of(node).len() as f64;
    // If the same nodes were joined at random, this is also how many loops there would be.
    let branching = forward.lists().map(paths_through).sum::<f64>() / forward.len().max(1) as f64;
    if branching < LEAST_BRANCHING {
        return Vec::new();
    }
    let no_cycle = no_cycle(data, relation, branching, search);
    // Reasoning does not follow paths, and would not see that one rule says both.
    let says_both = no_cycle.is_some() && search.wants(RuleKind::NoCycle);
    let no_loop = no_loop(data, relation, branching, search).filter(|_| !says_both);
    no_cycle.into_iter().chain(no_loop).collect()
}

fn no_loop(data: &Data, relation: &Relation, by_chance: f64, search: &Search) -> Option<Candidate> {
    let (label, support) = (&relation.label, relation.forward.len());
    let loops = relation
        .forward
        .pairs()
        .filter(|[from, to]| from == to)
        .collect_vec();
    let beats_chance = loops.is_empty()
        || is_far_below(loops.len(), by_chance)
        || is_far_above(loops.len(), by_chance);
    (beats_chance && search.accepts(support, loops.len())).then(|| Candidate {
        kind: RuleKind::NoLoop,
        label: label.clone(),
        title: format!("{label} has no loop"),
        description: format!("No {label} edge leads from a node to itself"),
        statement: Statement::unlabelled(
            format!("(a){}(a)", relation.steps()[0].arrow()),
            "FALSE".into(),
        ),
        evidence: on_pairs(data, support, &loops),
    })
}

fn no_cycle(
    data: &Data,
    relation: &Relation,
    branching: f64,
    search: &Search,
) -> Option<Candidate> {
    let Relation {
        forward,
        backward,
        label,
        ..
    } = relation;
    let sources = forward.lists().map(|(node, _)| node).collect_vec();
    let targets_only = backward
        .lists()
        .filter(|&(node, _)| forward.of(node).is_empty())
        .count();
    let support = sources.len() + targets_only;
    let core = trimmed(&trimmed(&sources, forward), backward);
    if 2 * core.len() > support {
        return None;
    }
    let cycles = cycles_among(&core, forward);
    let exceptions = cycles.iter().flatten().copied().sorted().collect_vec();
    let longest = cycles.iter().map(Vec::len).max().unwrap_or(0);
    let is_tree_like = forward.len() * 10 <= 11 * sources.len().max(backward.lists().count());
    // Where each node points to a random one, the cycles are few, and about as long as the root of their number.
    let is_random = is_tree_like && longest > USUAL_DEPTH.max(sources.len().isqrt() / 5);
    let is_artefact = !is_tree_like && core.is_empty() && follows_keys(data, relation);
    // Where few edges lead on, random ones put `branching / (1 - branching)` nodes on cycles, which is next to none.
    let is_too_sparse = !is_tree_like
        && branching < SURE_BRANCHING
        && !is_far_above(exceptions.len(), branching / (1.0 - branching));
    if is_random || is_too_sparse || is_artefact || !search.accepts(support, exceptions.len()) {
        return None;
    }
    let pattern = format!("(a){}+(a)", relation.steps()[0].arrow());
    Some(Candidate {
        kind: RuleKind::NoCycle,
        label: label.clone(),
        title: format!("{label} has no cycle"),
        description: format!("No path of {label} edges leads from a node to itself"),
        statement: Statement::unlabelled(pattern, "FALSE".into()),
        evidence: Evidence::new(Unit::Nodes, support, &exceptions, |node| {
            data.nodes.describe(node)
        }),
    })
}

/// Whether each edge leads to a larger key. Exports store a friendship once in this way, which makes it no hierarchy.
fn follows_keys(data: &Data, relation: &Relation) -> bool {
    let mut segments = relation.pairs_by_segments.keys().flatten().dedup();
    let (Some(&only), None) = (segments.next(), segments.next()) else {
        return false;
    };
    let Some(is_before) = data.nodes.segments[only].key_order() else {
        return false;
    };
    relation
        .forward
        .pairs()
        .all(|[from, to]| is_before(from, to))
}

/// What remains of the sorted `nodes` once those that none of the others leads to are removed, again and again.
fn trimmed(nodes: &[u32], forward: &Adjacency) -> Vec<u32> {
    // For each of the nodes, how many of the others lead to it. Each has a list, as it leads on.
    let mut arriving: Vec<Option<u32>> = vec![None; forward.slots()];
    let slots = || {
        nodes
            .iter()
            .filter_map(|&node| forward.slot(node).zip(Some(node)))
    };
    slots().for_each(|(slot, _)| arriving[slot] = Some(0));
    let onward = |node: u32| {
        forward
            .of(node)
            .iter()
            .filter_map(|&next| forward.slot(next).zip(Some(next)))
    };
    for (slot, _) in nodes.iter().flat_map(|&node| onward(node)) {
        arriving[slot] = arriving[slot].map(|count| count + 1);
    }
    let mut free = slots()
        .filter(|&(slot, _)| arriving[slot] == Some(0))
        .collect_vec();
    while let Some((_, node)) = free.pop() {
        for (slot, next) in onward(node) {
            arriving[slot] = arriving[slot].map(|count| count - 1);
            free.extend((arriving[slot] == Some(0)).then_some((slot, next)));
        }
    }
    let kept = slots().filter(|&(slot, _)| arriving[slot] != Some(0));
    kept.map(|(_, node)| node).collect()
}

/// The sets of `nodes` that lead to each other.
fn cycles_among(nodes: &[u32], forward: &Adjacency) -> Vec<Vec<u32>> {
    let edges = nodes.iter().zip(0..).flat_map(|(&node, from): (_, u32)| {
        let targets = forward
            .of(node)
            .iter()
            .filter_map(|next| nodes.binary_search(next).ok());
        targets.map(move |to| (from, to as u32))
    });
    let components = kosaraju_scc(&DiGraph::<(), ()>::from_edges(edges)).into_iter();
    let components = components.map(|members| {
        members
            .iter()
            .map(|member| nodes[member.index()])
            .collect_vec()
    });
    components
        .filter(|members| members.len() > 1 || forward.joins(members[0], members[0]))
        .collect()
}
