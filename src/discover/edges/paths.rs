//! An edge implies another edge or a path of two. Each path that is seen beside an edge also goes to `closure`.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use itertools::Itertools;
use rayon::prelude::*;

use super::survey::{EdgeSample, Sighting, Survey, common};
use super::{closure, on_pairs};
use crate::common::diagnostic::Result;
use crate::common::name::spell;
use crate::discover::candidate::{Candidate, Statement};
use crate::discover::chance::{Multiplicities, is_far_below};
use crate::discover::data::{Data, Relation, Step};
use crate::discover::options::RuleKind;
use crate::discover::sample;
use crate::discover::search::Search;

/// How many paths are tried as implying the edges of one label.
const MOST_PATHS: usize = 64;
/// At how many sampled edges such a path must have been seen.
const LEAST_SIGHTINGS: usize = 4;
/// How often a long count looks at the clock.
pub(super) const PAIRS_PER_LOOK: usize = 1 << 14;

/// That the edges of a sample's kind imply a path.
struct Implied<'a> {
    candidate: Candidate,
    relation: &'a Relation,
    is_of_all_edges: bool,
    path: Vec<Step<'a>>,
}

pub(super) fn mine(data: &Data, search: &Search) -> Result<Vec<Candidate>> {
    if !search.wants_any(&[RuleKind::Symmetric, RuleKind::Inverse, RuleKind::Path])
        || search.must_stop()
    {
        return Ok(Vec::new());
    }
    let survey = Survey::of(data);
    let edges = search.each(&data.relations, Relation::name, |relation| {
        let samples = &survey.samples[relation.id];
        let sightings = samples
            .iter()
            .map(|sample| survey.edges(sample))
            .collect_vec();
        Ok(implied_by_edges(data, samples, &sightings, search))
    })?;
    let stand_ins = StandIns::of(&edges);
    let paths = search.each(&data.relations, Relation::name, |relation| {
        let samples = &survey.samples[relation.id];
        if !search.wants(RuleKind::Path) || !stand_ins.is_followed(relation.steps()[0]) {
            return Ok(Vec::new());
        }
        let paths = |sample| survey.paths(sample, |step| stand_ins.is_followed(step));
        let sightings = samples.iter().map(paths).collect_vec();
        let implied = implied_by_edges(data, samples, &sightings, search).into_iter();
        let frequent = sightings[0]
            .iter()
            .filter(|seen| seen.pairs.len() >= LEAST_SIGHTINGS);
        let frequent = frequent
            .sorted_by_key(|seen| Reverse(seen.pairs.len()))
            .take(MOST_PATHS);
        let implying = frequent.filter_map(|seen| {
            closure::candidate(data, relation, seen, stand_ins.returns(&seen.path), search)
        });
        Ok(implied
            .map(|found| found.candidate)
            .chain(implying)
            .collect())
    })?;
    Ok(edges
        .into_iter()
        .map(|found| found.candidate)
        .chain(paths)
        .collect())
}

/// Steps that say the same as others, and would only repeat their rules.
struct StandIns {
    symmetric: BTreeSet<usize>,
    /// Relations that join the same pairs as an earlier one, in one direction or the other.
    copies: BTreeSet<usize>,
}

impl StandIns {
    fn of(edges: &[Implied]) -> Self {
        let whole = edges.iter().filter(|found| found.is_of_all_edges);
        let implications: BTreeSet<(usize, usize, bool)> = whole
            .map(|found| {
                (
                    found.relation.id,
                    found.path[0].relation.id,
                    found.path[0].is_backward,
                )
            })
            .collect();
        let mutual = implications
            .iter()
            .filter(|&&(from, to, is_backward)| implications.contains(&(to, from, is_backward)));
        Self {
            symmetric: mutual
                .clone()
                .filter(|(from, to, _)| from == to)
                .map(|&(id, ..)| id)
                .collect(),
            copies: mutual
                .filter(|(from, to, _)| from > to)
                .map(|&(id, ..)| id)
                .collect(),
        }
    }

    fn is_followed(&self, step: Step) -> bool {
        let id = step.relation.id;
        !(self.copies.contains(&id) || (step.is_backward && self.symmetric.contains(&id)))
    }

    /// Whether the second step can always go back along the first.
    fn returns(&self, path: &[Step]) -> bool {
        let (first, last) = (path[0], path[1]);
        let id = first.relation.id;
        id == last.relation.id
            && (first.is_backward != last.is_backward || self.symmetric.contains(&id))
    }
}

/// Such as `(a)-[:made]->()-[:item]->(b)`.
pub(super) fn pattern(path: &[Step]) -> String {
    format!("(a){}(b)", path.iter().map(|step| step.arrow()).join("()"))
}

pub(super) fn in_words(path: &[Step]) -> String {
    path.iter().map(|step| step.in_words()).join(" then ")
}

/// In how many ways a path joins two nodes, up to three.
fn ways(path: &[Step], pair: [u32; 2]) -> usize {
    match *path {
        [first, last] => {
            let (reached, reaching) = (
                first.lists().of(pair[0]),
                last.reversed().lists().of(pair[1]),
            );
            common(reached, reaching, usize::MAX).take(3).count()
        }
        _ => usize::from(path[0].lists().joins(pair[0], pair[1])),
    }
}

/// Whether the `pairs` pass a test far more often than they do with their second nodes swapped around.
///
/// Many more paths are tried than edges. So a test that involves `steps` above one must also fail for most by chance.
pub(super) fn beats_chance(
    pairs: &[[u32; 2]],
    steps: usize,
    passes: impl Fn([u32; 2]) -> bool,
) -> bool {
    let failures = pairs.iter().filter(|&&pair| !passes(pair)).count();
    let swapped = sample::shuffled(pairs).map(|([from, _], [_, to])| [from, to]);
    let by_chance = swapped.filter(|&pair| !passes(pair)).count();
    (steps == 1 || 2 * by_chance >= pairs.len()) && is_far_below(failures, by_chance as f64)
}

/// The `sightings` are those of each of the `samples`.
fn implied_by_edges<'a>(
    data: &Data,
    samples: &[EdgeSample<'a>],
    sightings: &[Vec<Sighting<'a>>],
    search: &Search,
) -> Vec<Implied<'a>> {
    let mut found: Vec<Implied> = Vec::new();
    for (sample, sightings) in samples.iter().zip(sightings) {
        for Sighting { path, pairs } in sightings {
            let is_said_of_all =
                |known: &Implied| known.is_of_all_edges && pattern(&known.path) == pattern(path);
            if search.may_accept(sample.pairs.len(), sample.pairs.len() - pairs.len())
                && !found.iter().any(is_said_of_all)
                && beats_chance(&sample.pairs, path.len(), |pair| ways(path, pair) > 0)
                && let Some(candidate) = implied_path(data, sample, path, search)
            {
                found.push(Implied {
                    candidate,
                    relation: sample.relation,
                    is_of_all_edges: sample.link.is_none(),
                    path: path.clone(),
                });
            }
        }
    }
    found
}

/// In a dense graph most edges lie in some triangle, and the few that do not are just the end of a distribution.
/// `counts` are the ways in which the path joins the ends of each edge.
fn is_forced(relation: &Relation, path: &[Step], counts: &Multiplicities) -> bool {
    let share = |count: usize| count as f64 / counts.elements as f64;
    let is_dense = share(counts.once + counts.twice) < 0.2 && share(counts.none) > 0.01;
    // Through its own label and any of several middles, a path says no more than that a node has peers.
    let has_own_label = path.iter().any(|step| step.relation.id == relation.id);
    let finds_peers = has_own_label && share(counts.once) < 0.8;
    path.len() == 1 || (counts.is_at_least_one() && !is_dense && !finds_peers)
}

fn implied_path(
    data: &Data,
    sample: &EdgeSample,
    path: &[Step],
    search: &Search,
) -> Option<Candidate> {
    let (relation, label) = (sample.relation, &sample.relation.label);
    let mut pairs = match sample.link {
        Some(link) => data.pairs(relation, link).collect_vec(),
        None => relation.forward.pairs().collect_vec(),
    };
    let in_time = |pairs: &[[u32; 2]]| {
        (!search.must_stop()).then(|| {
            pairs
                .iter()
                .map(|&pair| ways(path, pair) as u8)
                .collect_vec()
        })
    };
    let ways: Vec<Vec<u8>> = pairs
        .par_chunks(PAIRS_PER_LOOK)
        .map(in_time)
        .collect::<Option<_>>()?;
    let counts: Multiplicities = ways
        .iter()
        .flatten()
        .map(|&count| usize::from(count))
        .collect();
    if !search.accepts(counts.elements, counts.none) || !is_forced(relation, path, &counts) {
        return None;
    }
    let mut ways = ways.into_iter().flatten();
    pairs.retain(|_| ways.next() == Some(0));
    let exceptions = pairs;

    let mut statement = Statement::unlabelled(
        pattern(&relation.steps()[..1]),
        format!("EXISTS {{ {} }}", pattern(path)),
    );
    let mut edges = format!("{label} edge");
    if let Some(link) = sample.link {
        let [from, to] = link.ends.map(|id| data.labels[id].name());
        statement.pattern = format!(
            "(a:{}){}(b:{})",
            spell(from),
            relation.steps()[0].arrow(),
            spell(to)
        );
        statement.outline.push_str(" between labels");
        statement.scope = link.ends.to_vec();
        edges = format!("{edges} from {from} to {to}");
    }
    let other = &path[0].relation.label;
    let (kind, title, partner) = match path {
        [back] if back.relation.id == relation.id => (
            RuleKind::Symmetric,
            "is symmetric".into(),
            "one in the other direction".into(),
        ),
        [back] if back.is_backward => (
            RuleKind::Inverse,
            format!("has inverse {other}"),
            format!("a matching {other} edge in the other direction"),
        ),
        [_] => (
            RuleKind::Path,
            format!("implies {other}"),
            format!("a matching {other} edge beside it"),
        ),
        _ => (
            RuleKind::Path,
            format!("implies {}", in_words(path)),
            format!("a path beside it: {}", in_words(path)),
        ),
    };
    Some(Candidate {
        kind,
        label: label.clone(),
        title: format!("{label} {title}"),
        description: format!("Each {edges} has {partner}"),
        statement,
        evidence: on_pairs(data, counts.elements, &exceptions),
    })
}
