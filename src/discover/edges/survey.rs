//! Samples the edges of each label, and sees what else joins their ends. One look finds all edges and paths that do.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use itertools::Itertools;

use crate::discover::data::{Adjacency, Data, Link, Relation, Step};
use crate::discover::sample;

/// How many edges of a relation are sampled. Thousands of relations share [`ALL_SAMPLES`], down to the least.
const SAMPLE: RangeInclusive<usize> = 64..=400;
const ALL_SAMPLES: usize = 100_000;
/// How many links of a relation are sampled on their own.
const MOST_LINKS: usize = 8;
/// How many of the steps at a node are followed.
const MOST_STEPS_AT_A_NODE: usize = 48;
/// How many of a node's neighbours are looked for among those of another.
const MOST_PROBES: usize = 1000;

pub(super) struct Survey<'a> {
    steps: Vec<Step<'a>>,
    /// For each relation: all its edges, and then those of each link if it has several.
    pub samples: Vec<Vec<EdgeSample<'a>>>,
    /// Leads from each sampled node to the numbers of the steps that it has.
    steps_at: Adjacency,
}

pub(super) struct EdgeSample<'a> {
    pub relation: &'a Relation,
    /// `None` for all edges of the relation.
    pub link: Option<Link>,
    pub pairs: Vec<[u32; 2]>,
}

/// One step or two, and the sampled pairs that they join.
pub(super) struct Sighting<'a> {
    pub path: Vec<Step<'a>>,
    pub pairs: Vec<[u32; 2]>,
}

impl<'a> Survey<'a> {
    pub fn of(data: &'a Data) -> Self {
        let samples = data
            .relations
            .iter()
            .map(|relation| samples(data, relation))
            .collect_vec();
        let mut is_sampled = vec![false; data.nodes.count];
        for &node in samples
            .iter()
            .flatten()
            .flat_map(|sample| sample.pairs.as_flattened())
        {
            is_sampled[node as usize] = true;
        }
        let starts = data.steps().flat_map(|step| {
            step.lists()
                .lists()
                .map(move |(node, _)| [node, step.id() as u32])
        });
        let starts = starts
            .filter(|&[node, _]| is_sampled[node as usize])
            .collect_vec();
        Self {
            steps: data.steps().collect(),
            steps_at: Adjacency::new(starts.iter().copied()),
            samples,
        }
    }

    fn steps_at(&self, node: u32) -> impl Iterator<Item = Step<'a>> + Clone {
        self.steps_at
            .of(node)
            .iter()
            .map(|&id| self.steps[id as usize])
    }

    /// The other steps that join the ends of sampled edges.
    pub fn edges(&self, sample: &EdgeSample) -> Vec<Sighting<'a>> {
        let own = sample.relation.steps()[0].id();
        self.sightings(sample, |[from, to]| {
            let steps = self
                .steps_at(from)
                .filter(|step| step.id() != own && step.lists().joins(from, to));
            steps.map(|step| vec![step.id()]).collect()
        })
    }

    /// The paths of two steps that join them through a third node.
    pub fn paths(
        &self,
        sample: &EdgeSample,
        is_followed: impl Fn(Step) -> bool,
    ) -> Vec<Sighting<'a>> {
        self.sightings(sample, |[from, to]| {
            let firsts = self.steps_at(from).filter(|&step| is_followed(step));
            let lasts = self
                .steps_at(to)
                .map(Step::reversed)
                .filter(|&step| is_followed(step));
            let lasts = lasts
                .take(MOST_STEPS_AT_A_NODE)
                .map(|last| (last, last.reversed().lists().of(to)))
                .collect_vec();
            let mut paths = Vec::new();
            for first in firsts.take(MOST_STEPS_AT_A_NODE) {
                let reached = first.lists().of(from);
                for &(last, reaching) in &lasts {
                    if common(reached, reaching, MOST_PROBES)
                        .any(|middle| middle != from && middle != to)
                    {
                        paths.push(vec![first.id(), last.id()]);
                    }
                }
            }
            paths
        })
    }

    fn sightings(
        &self,
        sample: &EdgeSample,
        joining: impl Fn([u32; 2]) -> Vec<Vec<usize>>,
    ) -> Vec<Sighting<'a>> {
        let mut seen: BTreeMap<Vec<usize>, Vec<[u32; 2]>> = BTreeMap::new();
        for &pair in &sample.pairs {
            for path in joining(pair) {
                seen.entry(path).or_default().push(pair);
            }
        }
        let sighting = |(path, pairs): (Vec<usize>, _)| Sighting {
            path: path.into_iter().map(|id| self.steps[id]).collect(),
            pairs,
        };
        seen.into_iter().map(sighting).collect()
    }
}

/// The nodes that two sorted lists have in common, among so many that are tried.
pub(super) fn common<'l>(
    a: &'l [u32],
    b: &'l [u32],
    most_tried: usize,
) -> impl Iterator<Item = u32> {
    let (few, many) = if a.len() <= b.len() { (a, b) } else { (b, a) };
    // Nodes of different labels lie in different ranges of numbers.
    let can_meet = few.first() <= many.last() && many.first() <= few.last();
    let tried = few.iter().take(if can_meet { most_tried } else { 0 });
    tried
        .copied()
        .filter(move |node| many.binary_search(node).is_ok())
}

fn samples<'a>(data: &Data, relation: &'a Relation) -> Vec<EdgeSample<'a>> {
    let size = (ALL_SAMPLES / data.relations.len()).clamp(*SAMPLE.start(), *SAMPLE.end());
    let places = sample::rows(relation.forward.len(), size).into_iter();
    let whole = EdgeSample {
        relation,
        link: None,
        pairs: places.map(|at| relation.forward.pair(at)).collect(),
    };
    let parts = relation
        .links
        .iter()
        .filter(|link| link.pairs < relation.forward.len());
    let of_link = |&link: &Link| EdgeSample {
        relation,
        link: Some(link),
        pairs: sample::of(&data.pairs(relation, link).collect_vec(), size),
    };
    [whole]
        .into_iter()
        .chain(parts.take(MOST_LINKS).map(of_link))
        .collect()
}
