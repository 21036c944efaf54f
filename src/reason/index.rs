//! Finds the matches of many rules at once, while most rules never meet most graphs.
//!
//! Rules with the same pattern share one *shape*. A shape is filed under the rarest of its features (an edge with
//! the labels of its ends, or a lone node), and is tried only on a component that seems to have them all.

use std::hash::BuildHasher;
use std::sync::{Arc, OnceLock};

use foldhash::HashMap;
use indexmap::IndexMap;
use indexmap::map::raw_entry_v1::{RawEntryApiV1, RawEntryMut};
use itertools::{Itertools, iproduct};
use rayon::prelude::*;
use smallvec::{SmallVec, smallvec};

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
    pub rules: SmallVec<[RuleId; 4]>,
    /// Whether it is a component of some disconnected pattern.
    pub is_part: bool,
    wanted: SmallVec<[VarId; 6]>,
    plan: OnceLock<Plan>,
}

pub(super) struct Index {
    shapes: IndexMap<Arc<Pattern>, Shape, foldhash::fast::FixedState>,
    /// For each rule, the shape of each component of its pattern.
    parts: Vec<SmallVec<[ShapeId; 2]>>,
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
    edges.chain(
        pattern
            .links
            .is_empty()
            .then(|| Feature::Node(label(pattern.elements[0].0))),
    )
}

impl Index {
    pub fn new(rules: &[&Compiled]) -> Self {
        let width = rules.iter().map(|rule| rule.width).max().unwrap_or(0);
        let mut index = Self {
            shapes: IndexMap::with_capacity_and_hasher(rules.len(), Default::default()),
            parts: Vec::with_capacity(rules.len()),
            disconnected: vec![],
            features: HashMap::default(),
            width,
        };
        let hasher = index.shapes.hasher().clone();
        let hashed = |pattern: Arc<Pattern>| (hasher.hash_one(&pattern), pattern);
        let parts = rules.par_iter().with_min_len(1024).map(|rule| {
            match rule.is_local || rule.pattern.is_connected() {
                true => smallvec![hashed(Arc::clone(&rule.pattern))],
                false => rule
                    .pattern
                    .parts()
                    .into_iter()
                    .map(Arc::new)
                    .map(hashed)
                    .collect(),
            }
        });
        for ((id, rule), patterns) in (0..)
            .map(RuleId)
            .zip(rules)
            .zip(parts.collect::<Vec<SmallVec<[_; 1]>>>())
        {
            let is_disconnected = patterns.len() > 1;
            let shapes = patterns.into_iter().map(|(hash, pattern)| {
                let entry = index
                    .shapes
                    .raw_entry_mut_v1()
                    .from_key_hashed_nocheck(hash, &pattern);
                let (at, shape) = match entry {
                    RawEntryMut::Occupied(known) => (known.index(), known.into_mut()),
                    RawEntryMut::Vacant(new) => (
                        new.index(),
                        new.insert_hashed_nocheck(hash, pattern, Shape::default()).1,
                    ),
                };
                for var in &rule.read {
                    shape
                        .wanted
                        .extend((!shape.wanted.contains(var)).then_some(*var));
                }
                if is_disconnected {
                    shape.is_part = true
                } else {
                    shape.rules.push(id)
                }
                ShapeId(at)
            });
            index.parts.push(shapes.collect());
            index.disconnected.extend(is_disconnected.then_some(id));
        }
        let of_shapes: Vec<SmallVec<[Feature; 5]>> = (0..index.shapes.len())
            .into_par_iter()
            .with_min_len(1024)
            .map(|at| features(index.pattern(ShapeId(at))).collect())
            .collect();
        let mut uses = IndexMap::<Feature, usize, foldhash::fast::FixedState>::default();
        of_shapes
            .iter()
            .flatten()
            .for_each(|feature| *uses.entry(*feature).or_default() += 1);
        // The most common features get a bit of their own.
        uses.sort_by_cached_key(|_, count| std::cmp::Reverse(*count));
        let bit = |rank: usize| 1u128 << if rank < 96 { rank } else { 96 + rank % 32 };
        let mut filed = vec![Vec::new(); uses.len()];
        for (at, features) in of_shapes.iter().enumerate() {
            let ranks = features
                .iter()
                .filter_map(|feature| uses.get_index_of(feature));
            let (signature, rarest) = ranks.fold((0, 0), |(signature, rarest), rank| {
                (signature | bit(rank), rank.max(rarest))
            });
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

    pub fn pattern(&self, id: ShapeId) -> &Arc<Pattern> {
        self.shapes
            .as_slice()
            .get_index(id.0)
            .unwrap_or_else(|| unreachable!("ids come from this index"))
            .0
    }

    pub fn parts(&self, rule: RuleId) -> &[ShapeId] {
        &self.parts[rule.0 as usize]
    }

    /// The shapes that may have a match in the component with these nodes.
    pub fn candidates(&self, graph: &Graph, nodes: &[Id]) -> Vec<ShapeId> {
        let or_any = |id: Id| graph.labels(id).iter().copied().map(Some).chain([None]);
        let present = nodes.iter().flat_map(|&node| {
            let edges = graph.leaving(node).iter().flat_map(move |&(edge, target)| {
                iproduct!(or_any(node), or_any(edge), or_any(target))
            });
            edges
                .map(|(source, edge, target)| Feature::Edge([source, edge, target]))
                .chain(or_any(node).map(Feature::Node))
        });
        let mut known = present
            .filter_map(|feature| self.features.get(&feature))
            .collect_vec();
        known.sort_by_key(|(_, shapes)| shapes.first().map(|(_, shape)| shape.0));
        let signature = known.iter().fold(0, |signature, (bit, _)| signature | bit);
        known.dedup_by_key(|(_, shapes)| shapes.first().map(|(_, shape)| *shape));
        let filed = known.into_iter().flat_map(|(_, shapes)| shapes);
        filed
            .filter(|(needed, _)| needed & !signature == 0)
            .map(|(_, shape)| *shape)
            .collect()
    }

    pub fn plan(&self, id: ShapeId) -> &Plan {
        self.shape(id)
            .plan
            .get_or_init(|| Plan::new(self.pattern(id), &[], &self.shape(id).wanted))
    }
}
