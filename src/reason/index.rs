//! Finds the matches of many rules at once, while most rules never meet most graphs.
//!
//! Rules with the same pattern share one *shape*. A shape is filed under the rarest of its features (an edge with
//! the labels of its ends, or a lone node), and is tried only on a component that seems to have them all.

use std::ops::ControlFlow;
use std::sync::OnceLock;

use foldhash::HashMap;
use indexmap::IndexMap;
use itertools::{Itertools, iproduct};

use super::budget::Budget;
use super::logic::{Compiled, Label, RuleId};
use super::matcher::{Graph, Id, Pattern, Plan};
use crate::rule::VarId;

/// `None` is any label.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Feature {
    Node(Option<Label>),
    Edge([Option<Label>; 3]),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct ShapeId(pub usize);

#[derive(Default)]
pub(super) struct Shape {
    /// The rules whose whole pattern it is.
    pub rules: Vec<RuleId>,
    /// Whether it is a component of some disconnected pattern.
    pub is_part: bool,
    wanted: Vec<VarId>,
    plan: OnceLock<Plan>,
}

pub(super) struct Index {
    shapes: IndexMap<Pattern, Shape, foldhash::fast::FixedState>,
    /// For each rule, the shape of each component of its pattern.
    parts: Vec<Vec<ShapeId>>,
    pub disconnected: Vec<RuleId>,
    /// Each feature's bit in a signature, and the shapes filed under it with their signatures.
    features: HashMap<Feature, (u128, Vec<(u128, ShapeId)>)>,
    /// Enough room for a binding of any rule.
    pub width: usize,
}

fn features(pattern: &Pattern) -> impl Iterator<Item = Feature> {
    let label = |var: VarId| pattern.test(var).required.first().copied();
    let edges = pattern.links.iter().map(move |link| match link.directed {
        true => Feature::Edge([label(link.ends[0]), label(link.edge), label(link.ends[1])]),
        false => Feature::Edge([None, label(link.edge), None]),
    });
    edges.chain(pattern.links.is_empty().then(|| Feature::Node(label(pattern.elements[0].0))))
}

impl Index {
    pub fn new(rules: &[&Compiled]) -> Self {
        let width = rules.iter().map(|rule| rule.rule.variables.list.len()).max().unwrap_or(0);
        let mut index = Self {
            shapes: IndexMap::default(),
            parts: vec![],
            disconnected: vec![],
            features: HashMap::default(),
            width,
        };
        for (id, rule) in (0..).map(RuleId).zip(rules) {
            let parts = if rule.is_local { vec![] } else { rule.pattern.parts() };
            let patterns = if parts.len() > 1 { &parts[..] } else { std::slice::from_ref(&rule.pattern) };
            let shapes = patterns.iter().map(|pattern| {
                let at = index
                    .shapes
                    .get_index_of(pattern)
                    .unwrap_or_else(|| index.shapes.insert_full(pattern.clone(), Shape::default()).0);
                let shape = &mut index.shapes[at];
                shape.wanted.extend(rule.read.iter().filter(|var| !shape.wanted.contains(var)).collect_vec());
                if patterns.len() > 1 {
                    shape.is_part = true
                } else {
                    shape.rules.push(id)
                }
                ShapeId(at)
            });
            index.parts.push(shapes.collect());
            index.disconnected.extend((patterns.len() > 1).then_some(id));
        }
        let mut uses = IndexMap::<Feature, usize, foldhash::fast::FixedState>::default();
        index.shapes.keys().flat_map(features).for_each(|feature| *uses.entry(feature).or_default() += 1);
        // The most common features get a bit of their own.
        uses.sort_by_cached_key(|_, count| std::cmp::Reverse(*count));
        let bit = |rank: usize| 1u128 << if rank < 96 { rank } else { 96 + rank % 32 };
        let mut filed = vec![Vec::new(); uses.len()];
        for (at, pattern) in index.shapes.keys().enumerate() {
            let ranks = features(pattern).filter_map(|feature| uses.get_index_of(&feature));
            let (signature, rarest) =
                ranks.fold((0, 0), |(signature, rarest), rank| (signature | bit(rank), rank.max(rarest)));
            filed[rarest].push((signature, ShapeId(at)));
        }
        index.features = uses
            .into_keys()
            .zip(filed)
            .enumerate()
            .map(|(rank, (feature, shapes))| (feature, (bit(rank), shapes)))
            .collect();
        index
    }

    pub fn shape(&self, id: ShapeId) -> &Shape {
        &self.shapes[id.0]
    }

    pub fn shape_count(&self) -> usize {
        self.shapes.len()
    }

    pub fn pattern(&self, id: ShapeId) -> &Pattern {
        self.shapes.as_slice().get_index(id.0).unwrap_or_else(|| unreachable!("ids come from this index")).0
    }

    pub fn parts(&self, rule: RuleId) -> &[ShapeId] {
        &self.parts[rule.0 as usize]
    }

    fn candidates(&self, graph: &Graph, nodes: &[Id]) -> Vec<ShapeId> {
        let or_any = |id: Id| graph.labels(id).iter().copied().map(Some).chain([None]);
        let present = nodes.iter().flat_map(|&node| {
            let edges = graph
                .leaving(node)
                .iter()
                .flat_map(move |&(edge, target)| iproduct!(or_any(node), or_any(edge), or_any(target)));
            edges
                .map(|(source, edge, target)| Feature::Edge([source, edge, target]))
                .chain(or_any(node).map(Feature::Node))
        });
        let mut known = present.filter_map(|feature| self.features.get(&feature)).collect_vec();
        known.sort_by_key(|(_, shapes)| shapes.first().map(|(_, shape)| shape.0));
        let signature = known.iter().fold(0, |signature, (bit, _)| signature | bit);
        known.dedup_by_key(|(_, shapes)| shapes.first().map(|(_, shape)| *shape));
        let filed = known.into_iter().flat_map(|(_, shapes)| shapes);
        filed.filter(|(needed, _)| needed & !signature == 0).map(|(_, shape)| *shape).collect()
    }

    /// Calls `found` with each match of each shape.
    pub fn each_match(
        &self,
        graph: &Graph,
        budget: &Budget,
        mut found: impl FnMut(ShapeId, &mut [Id]) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let mut binding = vec![Id::NONE; self.width];
        for nodes in graph.components() {
            if budget.is_spent() {
                return ControlFlow::Break(());
            }
            for id in self.candidates(graph, &nodes) {
                let plan = self.shape(id).plan.get_or_init(|| Plan::new(self.pattern(id), &[], &self.shape(id).wanted));
                plan.run(graph, &nodes, &mut binding, budget, &mut |binding| found(id, binding))?;
            }
        }
        ControlFlow::Continue(())
    }
}

/// The matches of the shapes that are parts of disconnected patterns.
#[derive(Default)]
pub(super) struct PartMatches(HashMap<ShapeId, Vec<Vec<(VarId, Id)>>>);

impl PartMatches {
    pub fn note(&mut self, index: &Index, shape: ShapeId, binding: &[Id]) {
        if index.shape(shape).is_part {
            self.0
                .entry(shape)
                .or_default()
                .push(index.pattern(shape).elements.iter().map(|(var, _)| (*var, binding[var.0])).collect());
        }
    }

    pub fn of(&self, shape: ShapeId) -> &[Vec<(VarId, Id)>] {
        self.0.get(&shape).map_or(&[], Vec::as_slice)
    }
}
