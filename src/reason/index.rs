//! Finds the matches of many rules at once, while most rules never meet most graphs.
//!
//! Rules with the same pattern share one *shape*. A shape is filed under the rarest of its features (an edge with
//! the labels of its ends, or a lone node), and is tried only on a component that seems to have them all.

use std::cmp::Reverse;
use std::hash::BuildHasher;
use std::sync::{Arc, OnceLock};

use foldhash::HashMap;
use foldhash::fast::FixedState;
use indexmap::IndexMap;
use indexmap::map::raw_entry_v1::{RawEntryApiV1, RawEntryMut};
use itertools::{Itertools, iproduct};
use rayon::prelude::*;
use smallvec::{SmallVec, smallvec};

use super::logic::{Compiled, Label, RuleId};
use super::matcher::{Graph, Id, Pattern, Plan};
use crate::rule::VarId;

/// Fewer rules or shapes than this are not worth handing to another thread.
const LEAST_PER_THREAD: usize = 1024;

/// `None` is any label.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Feature {
    Node(Option<Label>),
    /// The labels of the source, the edge and the target.
    Edge([Option<Label>; 3]),
}

/// A set of features, as bits. Rare features share bits, so a signature may seem to have one that it lacks.
type Signature = u128;

/// The bit of the feature that is the `rank`th most common.
fn feature_bit(rank: usize) -> Signature {
    const UNSHARED: usize = 96;
    const SHARED: usize = Signature::BITS as usize - UNSHARED;
    if rank < UNSHARED {
        1 << rank
    } else {
        1 << (UNSHARED + rank % SHARED)
    }
}

/// What the index has under one feature.
struct Entry {
    bit: Signature,
    /// The shapes whose rarest feature it is.
    filed: Vec<FiledShape>,
}

struct FiledShape {
    id: ShapeId,
    needs: Signature,
}

impl Entry {
    /// A shape is filed only once, so this tells apart the entries that have any.
    fn first_shape(&self) -> Option<ShapeId> {
        self.filed.first().map(|shape| shape.id)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct ShapeId(pub usize);

#[derive(Default)]
pub(super) struct Shape {
    /// The rules whose whole pattern it is.
    pub rules: SmallVec<[RuleId; 4]>,
    /// Whether it is a component of some disconnected pattern.
    pub is_part: bool,
    /// The variables that any of its rules reads.
    wanted: SmallVec<[VarId; 6]>,
    plan: OnceLock<Plan>,
}

pub(super) struct Index {
    shapes: IndexMap<Arc<Pattern>, Shape, FixedState>,
    /// For each rule, the shape of each component of its pattern.
    parts: Vec<SmallVec<[ShapeId; 2]>>,
    /// The rules whose pattern has several components.
    pub disconnected: Vec<RuleId>,
    features: HashMap<Feature, Entry>,
    /// Enough room for a binding of any rule.
    pub width: usize,
}

/// The features that a graph must have for the connected `pattern` to match.
fn needed_features(pattern: &Pattern) -> SmallVec<[Feature; 5]> {
    let label = |var: VarId| pattern.test(var).required.first().copied();
    if pattern.links.is_empty() {
        let (only_node, _) = pattern.elements[0];
        return smallvec![Feature::Node(label(only_node))];
    }
    let features = pattern.links.iter().map(|link| {
        let [source, target] = link.ends;
        if link.directed {
            Feature::Edge([label(source), label(link.edge), label(target)])
        } else {
            Feature::Edge([None, label(link.edge), None])
        }
    });
    features.collect()
}

/// The features of `node` and of the edges that leave it.
fn features_at(graph: &Graph, node: Id) -> impl Iterator<Item = Feature> {
    let labels_or_any = |id: Id| graph.labels(id).iter().copied().map(Some).chain([None]);
    let edges = graph.leaving(node).iter().flat_map(move |&(edge, target)| {
        iproduct!(
            labels_or_any(node),
            labels_or_any(edge),
            labels_or_any(target)
        )
    });
    edges
        .map(|(source, edge, target)| Feature::Edge([source, edge, target]))
        .chain(labels_or_any(node).map(Feature::Node))
}

/// Files each shape under the rarest of the features that it needs.
fn file_shapes(needed_by_shape: &[SmallVec<[Feature; 5]>]) -> HashMap<Feature, Entry> {
    let mut uses = IndexMap::<Feature, usize, FixedState>::default();
    for feature in needed_by_shape.iter().flatten() {
        *uses.entry(*feature).or_default() += 1;
    }
    // From here on, the place of a feature in `uses` is its rank.
    uses.sort_by_cached_key(|_, count| Reverse(*count));
    let empty_entry = |rank| Entry {
        bit: feature_bit(rank),
        filed: Vec::new(),
    };
    let mut entries = (0..uses.len()).map(empty_entry).collect_vec();
    for (at, needed) in needed_by_shape.iter().enumerate() {
        let mut needs = 0;
        let mut rarest = 0;
        for rank in needed
            .iter()
            .filter_map(|feature| uses.get_index_of(feature))
        {
            needs |= feature_bit(rank);
            rarest = rarest.max(rank);
        }
        let id = ShapeId(at);
        entries[rarest].filed.push(FiledShape { id, needs });
    }
    uses.into_keys().zip(entries).collect()
}

/// A connected pattern. Hashes are worked out in parallel, so that one thread has only the insertions left to do.
struct HashedPattern {
    hash: u64,
    pattern: Arc<Pattern>,
}

type HashedParts = SmallVec<[HashedPattern; 1]>;

fn hashed_parts(rule: &Compiled, hasher: &FixedState) -> HashedParts {
    let hashed = |pattern: Arc<Pattern>| HashedPattern {
        hash: hasher.hash_one(&pattern),
        pattern,
    };
    if rule.is_local || rule.pattern.is_connected() {
        smallvec![hashed(Arc::clone(&rule.pattern))]
    } else {
        let parts = rule.pattern.parts().into_iter();
        parts.map(Arc::new).map(hashed).collect()
    }
}

impl Index {
    pub fn new(rules: &[&Compiled]) -> Self {
        let mut index = Self {
            shapes: IndexMap::with_capacity_and_hasher(rules.len(), FixedState::default()),
            parts: Vec::with_capacity(rules.len()),
            disconnected: vec![],
            features: HashMap::default(),
            width: rules.iter().map(|rule| rule.width).max().unwrap_or(0),
        };
        let parts_by_rule: Vec<HashedParts> = rules
            .par_iter()
            .with_min_len(LEAST_PER_THREAD)
            .map(|rule| hashed_parts(rule, index.shapes.hasher()))
            .collect();
        for (rule, parts) in rules.iter().zip(parts_by_rule) {
            index.add_rule(rule, parts);
        }
        let needed_by_shape: Vec<_> = (0..index.shape_count())
            .into_par_iter()
            .with_min_len(LEAST_PER_THREAD)
            .map(|at| needed_features(index.pattern(ShapeId(at))))
            .collect();
        index.features = file_shapes(&needed_by_shape);
        index
    }

    /// Adds the rule with the next id.
    fn add_rule(&mut self, rule: &Compiled, parts: HashedParts) {
        let id = RuleId(self.parts.len() as u32);
        let is_disconnected = parts.len() > 1;
        let mut shape_ids = SmallVec::with_capacity(parts.len());
        for part in parts {
            let shape_id = self.intern(part);
            let shape = &mut self.shapes[shape_id.0];
            for var in &rule.read {
                if !shape.wanted.contains(var) {
                    shape.wanted.push(*var);
                }
            }
            if is_disconnected {
                shape.is_part = true;
            } else {
                shape.rules.push(id);
            }
            shape_ids.push(shape_id);
        }
        self.parts.push(shape_ids);
        if is_disconnected {
            self.disconnected.push(id);
        }
    }

    fn intern(&mut self, HashedPattern { hash, pattern }: HashedPattern) -> ShapeId {
        let shapes = self.shapes.raw_entry_mut_v1();
        match shapes.from_key_hashed_nocheck(hash, &pattern) {
            RawEntryMut::Occupied(known) => ShapeId(known.index()),
            RawEntryMut::Vacant(new) => {
                let id = ShapeId(new.index());
                new.insert_hashed_nocheck(hash, pattern, Shape::default());
                id
            }
        }
    }

    pub fn shape(&self, id: ShapeId) -> &Shape {
        &self.shapes[id.0]
    }

    pub fn shape_count(&self) -> usize {
        self.shapes.len()
    }

    pub fn pattern(&self, id: ShapeId) -> &Arc<Pattern> {
        let (pattern, _) = self
            .shapes
            .get_index(id.0)
            .expect("ids come from this index");
        pattern
    }

    pub fn parts(&self, rule: RuleId) -> &[ShapeId] {
        &self.parts[rule.0 as usize]
    }

    /// The shapes that may have a match in the component with these nodes.
    pub fn candidates(&self, graph: &Graph, nodes: &[Id]) -> Vec<ShapeId> {
        let mut entries = nodes
            .iter()
            .flat_map(|&node| features_at(graph, node))
            .filter_map(|feature| self.features.get(&feature))
            .collect_vec();
        let present: Signature = entries.iter().fold(0, |bits, entry| bits | entry.bit);
        // A component may have a feature many times over.
        entries.sort_by_key(|entry| entry.first_shape());
        entries.dedup_by_key(|entry| entry.first_shape());
        entries
            .into_iter()
            .flat_map(|entry| &entry.filed)
            .filter(|shape| shape.needs & !present == 0)
            .map(|shape| shape.id)
            .collect()
    }

    pub fn plan(&self, id: ShapeId) -> &Plan {
        let Shape { plan, wanted, .. } = self.shape(id);
        plan.get_or_init(|| Plan::new(self.pattern(id), &[], wanted))
    }
}
