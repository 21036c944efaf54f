//! Nodes that have at most one neighbour along an edge label.

use itertools::Itertools;

use crate::common::name::spell;
use crate::discover::candidate::{Candidate, Evidence, Statement, Unit};
use crate::discover::chance::Multiplicities;
use crate::discover::data::{Data, Link, NodeLabel, Relation, Step};
use crate::discover::frame::Frame;
use crate::discover::minority;
use crate::discover::options::RuleKind;
use crate::discover::search::Search;

/// With how many labels at the far end a step is tried one by one.
const MOST_FAR_LABELS: usize = 8;
/// How many neighbours a sample names.
const MOST_SHOWN: usize = 3;

/// The neighbours of the nodes of one label along a step: all, or those with a certain label.
#[derive(Clone, Copy)]
struct Neighbours<'a> {
    near: &'a NodeLabel,
    step: Step<'a>,
    far: Option<&'a NodeLabel>,
}

pub(super) fn mine(data: &Data, relation: &Relation, search: &Search) -> Vec<Candidate> {
    let mut candidates = Vec::new();
    if !search.wants(RuleKind::AtMostOne) {
        return candidates;
    }
    for step in relation.steps() {
        let side = step.near_side();
        for near in relation.links.iter().map(|link| link.ends[side]).unique() {
            let links = relation.links.iter().filter(|link| link.ends[side] == near);
            let far_labels = links
                .map(|link| &data.labels[link.ends[1 - side]])
                .collect_vec();
            let near = &data.labels[near];
            let at_most_one = |far| Neighbours { near, step, far }.at_most_one(data, search);
            match at_most_one(None) {
                Some(candidate) => candidates.push(candidate),
                // An airport lies in one country and in one continent.
                None if (2..=MOST_FAR_LABELS).contains(&far_labels.len()) => {
                    candidates.extend(far_labels.into_iter().map(Some).filter_map(at_most_one));
                }
                None => {}
            }
        }
    }
    candidates
}

/// Whether nearly all nodes that have this part of a link have it once.
pub(super) fn is_to_one(data: &Data, step: Step, link: Link, search: &Search) -> bool {
    let side = step.near_side();
    let neighbours = Neighbours {
        near: &data.labels[link.ends[side]],
        step,
        far: Some(&data.labels[link.ends[1 - side]]),
    };
    let nodes = neighbours.degrees().count();
    search.accepts(link.pairs, link.pairs - nodes)
}

impl<'a> Neighbours<'a> {
    fn among(self, list: &'a [u32]) -> impl Iterator<Item = u32> {
        let nodes = list.iter().copied();
        nodes.filter(move |&node| self.far.is_none_or(|far| far.contains(node)))
    }

    /// The nodes that have some, and how many.
    fn degrees(self) -> impl Iterator<Item = (u32, usize)> {
        let lists = self.near.lists(self.step.lists());
        let degrees = lists.map(move |(node, list)| (node, self.among(list).count()));
        degrees.filter(|&(_, degree)| degree > 0)
    }

    fn at_most_one(self, data: &Data, search: &Search) -> Option<Candidate> {
        let Self { near, step, far } = self;
        let mut degrees: Multiplicities = self.degrees().map(|(_, degree)| degree).collect();
        let support = degrees.elements;
        (degrees.none, degrees.elements) = (near.population.len - support, near.population.len);
        if !search.accepts(support, degrees.several()) || !degrees.is_at_most_one() {
            return None;
        }
        let with_several = self.degrees().filter(|&(_, degree)| degree > 1);
        let exceptions = with_several.map(|(node, _)| node).collect_vec();
        let rows = exceptions
            .iter()
            .filter_map(|&node| near.row_of(node))
            .collect_vec();
        let frame = Frame::of_nodes(data, near);
        if minority::is_predictable(&frame, &rows, minority::kinds(&frame)) {
            return None;
        }

        let describe = |node: u32| {
            let shown = self.among(step.lists().of(node)).take(MOST_SHOWN);
            let neighbours = shown
                .map(|neighbour| data.nodes.describe(neighbour))
                .join(", ");
            format!("{}: {neighbours}", data.nodes.describe(node))
        };
        let far_label = far.map_or(String::new(), |far| format!(":{}", spell(far.name())));
        let (back, forth) = (step.reversed().arrow(), step.arrow());
        let statement = Statement {
            pattern: format!(
                "(a{far_label}){back}(n:{}){forth}(b{far_label})",
                spell(near.name())
            ),
            premises: Vec::new(),
            requirement: "a = b".into(),
            is_check_only: true,
            scope: [Some(near), far]
                .into_iter()
                .flatten()
                .map(|label| label.id)
                .collect(),
            outline: format!("{forth} {}", far.is_some()),
        };
        let (name, edge) = (near.name(), &step.relation.label);
        let preposition = if step.is_backward { "from" } else { "to" };
        let neighbour = far.map_or("node", NodeLabel::name);
        Some(Candidate {
            kind: RuleKind::AtMostOne,
            label: name.into(),
            title: format!(
                "{name} has at most one {} {}",
                step.in_words(),
                far.map_or("", NodeLabel::name)
            ),
            description: format!(
                "Each {name} has {edge} edges {preposition} at most one {neighbour}"
            ),
            statement,
            evidence: Evidence::new(Unit::Nodes, support, &exceptions, describe),
        })
    }
}
