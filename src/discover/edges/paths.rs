//! An edge implies another edge or a path of two, and such a path implies an edge.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use itertools::{Either, Itertools};

use super::on_pairs;
use super::survey::{EdgeSample, Sighting, Survey, middles};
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
/// How many neighbours are followed at each step, to get an idea of where a path leads.
const BREADTH: usize = 6;
/// How often a long count looks at the clock.
const PAIRS_PER_LOOK: usize = 1 << 14;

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
    fn name<'s>(samples: &'s Vec<EdgeSample>) -> &'s str {
        samples[0].relation.name()
    }
    let survey = Survey::of(data);
    let edges = search.each(&survey.samples, name, |samples| {
        let sightings = samples
            .iter()
            .map(|sample| survey.edges(sample))
            .collect_vec();
        Ok(implied_by_edges(data, samples, &sightings, search))
    })?;
    let stand_ins = StandIns::of(&edges);
    let paths = search.each(&survey.samples, name, |samples| {
        let relation = samples[0].relation;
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
        let implying =
            frequent.filter_map(|seen| implying_edges(data, relation, seen, &stand_ins, search));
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
    fn returns(&self, [first, last]: [Step; 2]) -> bool {
        let id = first.relation.id;
        id == last.relation.id
            && (first.is_backward != last.is_backward || self.symmetric.contains(&id))
    }
}

/// Such as `(a)-[:made]->()-[:item]->(b)`.
fn pattern(path: &[Step]) -> String {
    format!("(a){}(b)", path.iter().map(|step| step.arrow()).join("()"))
}

fn in_words(path: &[Step]) -> String {
    path.iter().map(|step| step.in_words()).join(" then ")
}

/// In how many ways a path joins two nodes, up to three.
fn ways(path: &[Step], pair: [u32; 2]) -> usize {
    match *path {
        [first, last] => middles([first, last], pair, usize::MAX).take(3).count(),
        _ => usize::from(path[0].lists().joins(pair[0], pair[1])),
    }
}

/// Whether the `pairs` pass a test far more often than they do with their second nodes swapped around.
fn beats_chance(pairs: &[[u32; 2]], passes: impl Fn([u32; 2]) -> bool) -> bool {
    let failures = pairs.iter().filter(|&&pair| !passes(pair)).count();
    let swapped = sample::shuffled(pairs).map(|([from, _], [_, to])| [from, to]);
    let by_chance = swapped.filter(|&pair| !passes(pair)).count();
    2 * by_chance >= pairs.len() && is_far_below(failures, by_chance as f64)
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
                && beats_chance(&sample.pairs, |pair| ways(path, pair) > 0)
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

fn implied_path(
    data: &Data,
    sample: &EdgeSample,
    path: &[Step],
    search: &Search,
) -> Option<Candidate> {
    let (relation, label) = (sample.relation, &sample.relation.label);
    let pairs = match sample.link {
        Some(link) => Either::Left(data.pairs(relation, link)),
        None => Either::Right(relation.forward.pairs()),
    };
    let (mut exceptions, mut counts) = (Vec::new(), Vec::new());
    for (at, pair) in pairs.enumerate() {
        if at.is_multiple_of(PAIRS_PER_LOOK) && search.must_stop() {
            return None;
        }
        let count = ways(path, pair);
        counts.push(count as u8);
        if count == 0 {
            exceptions.push(pair);
        }
    }
    // In a dense graph most edges lie in some triangle, and the few that do not are just the end of a distribution.
    let counts: Multiplicities = counts.into_iter().map(usize::from).collect();
    let is_dense = (counts.once + counts.twice) * 5 < counts.elements
        && exceptions.len() * 100 > counts.elements;
    let is_forced = path.len() == 1 || (counts.is_at_least_one() && !is_dense);
    if !is_forced || !search.accepts(counts.elements, exceptions.len()) {
        return None;
    }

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
            format!("a {other} edge in the other direction"),
        ),
        [_] => (
            RuleKind::Path,
            format!("implies {other}"),
            format!("a {other} edge beside it"),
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

/// The rule that a path which was seen beside some edges of `relation` has such an edge wherever it is.
fn implying_edges(
    data: &Data,
    relation: &Relation,
    seen: &Sighting,
    stand_ins: &StandIns,
    search: &Search,
) -> Option<Candidate> {
    let [first, last] = [seen.path[0], seen.path[1]];
    let needs_two_nodes = stand_ins.returns([first, last]);
    let counts = |&[from, to]: &[u32; 2]| !(needs_two_nodes && from == to);
    let has_edge = |[from, to]: [u32; 2]| relation.forward.joins(from, to);

    // These paths start where one is known to have its edge. If even they mostly lack it, there is no rule.
    let some_ends = |&[from, _]: &[u32; 2]| {
        let middles = first
            .lists()
            .of(from)
            .iter()
            .map(|&middle| last.lists().of(middle));
        let onward = middles.filter(|list| !list.is_empty()).take(BREADTH);
        onward
            .flat_map(|list| list.iter().take(BREADTH))
            .map(move |&to| [from, to])
    };
    let probes = seen
        .pairs
        .iter()
        .flat_map(some_ends)
        .filter(counts)
        .collect_vec();
    let lacking = probes.iter().filter(|&&pair| !has_edge(pair)).count();
    if !search.may_accept(probes.len(), lacking / 2) || !beats_chance(&probes, has_edge) {
        return None;
    }

    let (mut support, mut exceptions, mut ends) = (0, Vec::new(), Vec::new());
    let mut next_look = 0;
    for (from, middles) in first.lists().lists() {
        ends.clear();
        ends.extend(
            middles
                .iter()
                .flat_map(|&middle| last.lists().of(middle))
                .copied(),
        );
        ends.sort_unstable();
        ends.dedup();
        for pair in ends.iter().map(|&to| [from, to]).filter(counts) {
            support += 1;
            if !has_edge(pair) {
                exceptions.push(pair);
            }
        }
        // No more pairs can have an edge than there are edges.
        let best_support = relation.forward.len() + exceptions.len();
        if exceptions.len() as f64 > search.tolerance() * best_support as f64 {
            return None;
        }
        if support >= next_look {
            next_look = support + PAIRS_PER_LOOK;
            if search.must_stop() {
                return None;
            }
        }
    }
    let (label, path) = (&relation.label, in_words(&seen.path));
    let mut statement = Statement::unlabelled(
        pattern(&seen.path),
        format!("EXISTS {{ {} }}", pattern(&relation.steps()[..1])),
    );
    statement
        .premises
        .extend(needs_two_nodes.then(|| "a <> b".into()));
    search
        .accepts(support, exceptions.len())
        .then(|| Candidate {
            kind: RuleKind::Path,
            label: label.clone(),
            title: format!("{path} implies {label}"),
            description: format!("Each path of {path} has a {label} edge beside it"),
            statement,
            evidence: on_pairs(data, support, &exceptions),
        })
}
