//! Chooses the order in which a walk binds the variables of a pattern.
//!
//! From each possible start, it binds next the node that leaves the fewest rows, and it takes the start that costs
//! least. A node is bound through *all* its edges to bound nodes at once, so a cycle is closed by intersecting lists.

use std::collections::{BTreeSet, HashMap};

use itertools::Itertools;

use super::edges::Sample;
use super::fold::Core;
use super::query::{Condition, Edge, Leg, Query};
use crate::rule::VarId;

/// What it costs to put an edge into lists, where a row of a walk costs 1.
const COST_TO_BUILD: f64 = 1.5;
/// What a row costs that must be looked for among the rows so far, or for which an `EXISTS` is decided.
const COST_TO_SEARCH: f64 = 3.0;
/// In a larger pattern, only those nodes are tried as a start that have the fewest candidates.
const MOST_STARTS: usize = 8;

/// What is known of the nodes and edges of one block.
#[derive(Default)]
pub(super) struct Sizes {
    pub nodes: HashMap<VarId, NodeSize>,
    /// By the edge and the side at which the leg starts.
    pub legs: HashMap<(VarId, usize), LegSize>,
    /// The edges of enclosing blocks, each with the outer node at which it starts.
    pub outer_edges: Vec<(VarId, Sample)>,
}

#[derive(Clone, Copy)]
pub(super) struct NodeSize {
    pub all: f64,
    /// Those that pass the labels, the local conditions and the leaves.
    pub passing: f64,
}

pub(super) struct LegSize {
    pub sample: Sample,
    pub is_built: bool,
}

pub(super) enum Move<'q> {
    Start(VarId),
    /// Binds the node to which all these legs lead.
    Follow(Vec<Leg<'q>>),
    /// Keeps the rows in which an edge joins two bound nodes.
    Link(Leg<'q>),
    /// Binds the edge between two bound nodes.
    BindEdge(Leg<'q>),
    Test(&'q Condition),
}

#[derive(Default)]
pub(super) struct Route<'q> {
    /// About how many rows it starts with.
    pub first_rows: f64,
    /// Each move, with about how many rows it leaves.
    pub moves: Vec<(Move<'q>, f64)>,
    /// About how many rows and list items it handles.
    pub work: f64,
    building: f64,
}

/// The route for a `MATCH`. It starts at a counted node, so that no two starts find the same match.
pub(super) fn from_best_start<'q>(query: &Query, core: &Core<'q>, sizes: &Sizes) -> Route<'q> {
    let degrees = Degrees::of(core, sizes);
    let from = |&start: &VarId| {
        let mut router = Router::new(query, core, sizes, &degrees, BTreeSet::from([start]));
        router.rows = sizes.nodes[&start].passing;
        router.add(Move::Start(start), 1.0, 1.0);
        router.finish()
    };
    let starts = core.nodes.iter().filter(|var| query.is_counted(**var));
    let passing = |var: &VarId| sizes.nodes[var].passing;
    let starts = starts.sorted_by(|a, b| passing(a).total_cmp(&passing(b)));
    let starts = starts.take(MOST_STARTS);
    let cost = |route: &Route| route.work + route.building;
    let best = starts.map(from).min_by(|a, b| cost(a).total_cmp(&cost(b)));
    best.expect("a query has a counted node")
}

/// The route for an `EXISTS`, about so many `rows` of whose `outer` variables are given.
pub(super) fn from_outer<'q>(
    query: &Query,
    core: &Core<'q>,
    sizes: &Sizes,
    outer: &BTreeSet<VarId>,
    rows: f64,
) -> Route<'q> {
    let degrees = Degrees::of(core, sizes);
    let mut router = Router::new(query, core, sizes, &degrees, outer.clone());
    router.rows = rows;
    router.finish()
}

/// An edge, and the side at which a leg starts.
type LegId = (VarId, usize);

fn id_of(leg: Leg) -> LegId {
    (leg.edge.var, leg.side)
}

/// How long the list of a leg is at the nodes that a walk reaches. Hubs are reached often, and have long lists.
struct Degrees {
    /// At any node, or at one that came from an enclosing block.
    at_first: HashMap<LegId, f64>,
    /// At a node at which the second leg has been found to start.
    beside: HashMap<(LegId, LegId), f64>,
}

impl Degrees {
    fn of(core: &Core, sizes: &Sizes) -> Self {
        let legs = core.edges.iter().flat_map(|edge| edge.legs()).collect_vec();
        let sample = |leg: Leg| &sizes.legs[&id_of(leg)].sample;
        let (mut at_first, mut beside) = (HashMap::new(), HashMap::new());
        for &leg in &legs {
            let mean = sample(leg).edges / sizes.nodes[&leg.from()].all.max(1.0);
            let outer = sizes.outer_edges.iter();
            let outer = outer.filter(|(node, _)| *node == leg.from());
            let degrees = outer.map(|(_, other)| sample(leg).degree_beside(other));
            at_first.insert(id_of(leg), degrees.fold(mean, f64::max));
            for &other in legs.iter().filter(|other| other.from() == leg.from()) {
                let degree = sample(leg).degree_beside(sample(other));
                beside.insert((id_of(leg), id_of(other)), degree);
            }
        }
        Self { at_first, beside }
    }
}

/// One way to bind the next node.
struct Candidate<'q> {
    legs: Vec<Leg<'q>>,
    /// For each row: how many items of a list are tried, and how many rows come of them.
    tried: f64,
    growth: f64,
}

struct Router<'r, 'q> {
    query: &'r Query,
    core: &'r Core<'q>,
    sizes: &'r Sizes,
    degrees: &'r Degrees,
    bound: BTreeSet<VarId>,
    edges_left: Vec<&'q Edge>,
    conditions_left: Vec<&'q Condition>,
    /// Both legs of each edge that has been taken.
    taken: Vec<Leg<'q>>,
    rows: f64,
    route: Route<'q>,
}

impl<'r, 'q> Router<'r, 'q> {
    fn new(
        query: &'r Query,
        core: &'r Core<'q>,
        sizes: &'r Sizes,
        degrees: &'r Degrees,
        bound: BTreeSet<VarId>,
    ) -> Self {
        Self {
            query,
            core,
            sizes,
            degrees,
            bound,
            edges_left: core.edges.clone(),
            conditions_left: core.conditions.clone(),
            taken: Vec::new(),
            rows: 0.0,
            route: Route::default(),
        }
    }

    fn finish(mut self) -> Route<'q> {
        self.route.first_rows = self.rows;
        self.test_what_is_bound();
        self.link_bound_nodes();
        while let Some(next) = self.best_candidate() {
            self.follow(next);
            self.link_bound_nodes();
        }
        for condition in std::mem::take(&mut self.conditions_left) {
            self.add(Move::Test(condition), 1.0, condition.selectivity);
        }
        self.route
    }

    /// Adds a move that costs `work` for each row, and multiplies the rows by `growth`.
    fn add(&mut self, next: Move<'q>, work: f64, growth: f64) {
        self.route.work += self.rows * work;
        self.rows *= growth;
        self.route.moves.push((next, self.rows));
    }

    fn cost_to_build(&self, leg: Leg) -> f64 {
        let size = &self.sizes.legs[&id_of(leg)];
        let is_taken = |other: &Leg| {
            let is_alike = other.side == leg.side && other.edge.tables == leg.edge.tables;
            is_alike && self.is_followed(*other)
        };
        if size.is_built || self.taken.iter().any(is_taken) {
            return 0.0;
        }
        COST_TO_BUILD * (size.sample.edges + self.sizes.nodes[&leg.from()].all)
    }

    fn is_followed(&self, leg: Leg) -> bool {
        self.route.moves.iter().any(|(earlier, _)| match earlier {
            Move::Follow(legs) => legs.iter().any(|other| id_of(*other) == id_of(leg)),
            Move::Link(other) | Move::BindEdge(other) => id_of(*other) == id_of(leg),
            Move::Start(_) | Move::Test(_) => false,
        })
    }

    fn degree(&self, leg: Leg) -> f64 {
        let beside = |other: &Leg| self.degrees.beside.get(&(id_of(leg), id_of(*other)));
        let degrees = self.taken.iter().filter_map(beside).copied();
        degrees.fold(self.degrees.at_first[&id_of(leg)], f64::max)
    }

    /// The chance that a leg leads to a given node. Patterns ask for cycles where there are some, so it is not tiny.
    fn chance(&self, leg: Leg) -> f64 {
        (self.degree(leg) / self.sizes.nodes[&leg.to()].all.max(1.0)).clamp(0.05, 1.0)
    }

    fn take(&mut self, leg: Leg<'q>) {
        self.route.building += self.cost_to_build(leg);
        self.edges_left.retain(|edge| edge.var != leg.edge.var);
        self.taken.extend(leg.edge.legs());
    }

    fn best_candidate(&self) -> Option<Candidate<'q>> {
        let legs = self.edges_left.iter().flat_map(|edge| edge.legs());
        let onward = legs.filter(|leg| self.bound.contains(&leg.from()));
        let by_target = onward
            .sorted_by_key(|leg| leg.to())
            .chunk_by(|leg| leg.to());
        let candidates = by_target.into_iter().map(|(target, legs)| {
            let shortest_first = |a: &Leg, b: &Leg| self.degree(*a).total_cmp(&self.degree(*b));
            let legs = legs.sorted_by(shortest_first).collect_vec();
            let tried = self.degree(legs[0]);
            let in_all: f64 = legs[1..].iter().map(|leg| self.chance(*leg)).product();
            let nodes = self.sizes.nodes[&target];
            Candidate {
                growth: tried * in_all * nodes.passing / nodes.all.max(1.0),
                tried,
                legs,
            }
        });
        candidates.min_by(|a, b| a.growth.total_cmp(&b.growth))
    }

    fn follow(&mut self, next: Candidate<'q>) {
        let Candidate {
            legs,
            tried,
            growth,
        } = next;
        let target = legs[0].to();
        let mut work = legs.len() as f64 * (1.0 + tried);
        if !self.query.is_counted(target) {
            work += COST_TO_SEARCH * growth;
        }
        for &leg in &legs {
            self.take(leg);
        }
        self.bound.insert(target);
        self.add(Move::Follow(legs.clone()), work, growth);
        self.test_what_is_bound();
        for leg in legs {
            if self.core.wanted.contains(&leg.edge.var) {
                self.bind_edge(leg, 1.0);
            }
        }
    }

    fn bind_edge(&mut self, leg: Leg<'q>, growth: f64) {
        self.bound.insert(leg.edge.var);
        self.add(Move::BindEdge(leg), 1.0, growth);
        self.test_what_is_bound();
    }

    /// Takes the edges both of whose ends are bound: loops, and edges between outer nodes.
    fn link_bound_nodes(&mut self) {
        for edge in self.edges_left.clone() {
            if !edge.ends.iter().all(|end| self.bound.contains(end)) {
                continue;
            }
            let [forward, backward] = edge.legs();
            let is_cheaper = self.cost_to_build(backward) < self.cost_to_build(forward);
            let leg = if is_cheaper { backward } else { forward };
            let growth = self.chance(leg);
            self.take(leg);
            if self.core.wanted.contains(&edge.var) {
                self.bind_edge(leg, growth);
            } else {
                self.add(Move::Link(leg), 1.0, growth);
            }
        }
    }

    /// Places the conditions that need nothing more, those with an `EXISTS` last.
    fn test_what_is_bound(&mut self) {
        let is_ready =
            |condition: &mut &Condition| !condition.waits && condition.reads.is_subset(&self.bound);
        let ready = self.conditions_left.extract_if(.., is_ready);
        let searches = |condition: &Condition| !self.query.marks(&condition.expr).is_empty();
        let ready = ready.map(|condition| (searches(condition), condition));
        for (searches, condition) in ready.sorted_by_key(|(searches, _)| *searches) {
            let work = if searches { COST_TO_SEARCH } else { 1.0 };
            self.add(Move::Test(condition), work, condition.selectivity);
        }
    }
}
