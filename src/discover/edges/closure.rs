//! A path of two edges implies an edge: the sibling of a child is a child.

use itertools::Itertools;

use super::on_pairs;
use super::paths::{PAIRS_PER_LOOK, beats_chance, in_words, pattern};
use super::survey::Sighting;
use crate::discover::candidate::{Candidate, Statement};
use crate::discover::data::{Data, Relation, Step};
use crate::discover::options::RuleKind;
use crate::discover::search::Search;

/// How many neighbours are followed at each step, to get an idea of where a path leads.
const BREADTH: usize = 6;
/// A count takes each path once. It is refused if they are more than so many for each edge, and more than
/// [`FEW_PATHS`] in all.
const PATHS_PER_EDGE: usize = 50;
const FEW_PATHS: usize = 20_000_000;

/// The claim that wherever two steps lead, `relation` has an edge.
struct Closure<'a> {
    steps: [Step<'a>; 2],
    relation: &'a Relation,
    /// The second step can go back along the first, and a node needs no edge to itself.
    needs_two_nodes: bool,
}

/// The rule for a path that was `seen` beside some edges of `relation`.
pub(super) fn candidate(
    data: &Data,
    relation: &Relation,
    seen: &Sighting,
    needs_two_nodes: bool,
    search: &Search,
) -> Option<Candidate> {
    let closure = Closure {
        steps: [seen.path[0], seen.path[1]],
        relation,
        needs_two_nodes,
    };
    let (label, path) = (&relation.label, in_words(&seen.path));
    if !closure.is_promising(&seen.pairs, search) {
        return None;
    }
    if closure.has_too_many_paths() {
        search.note(format!(
            "Some paths that may imply `{label}` are too many to be counted."
        ));
        return None;
    }
    let (support, exceptions) = closure.count(search)?;
    let edge = pattern(&relation.steps()[..1]);
    let mut statement = Statement::unlabelled(pattern(&seen.path), format!("EXISTS {{ {edge} }}"));
    statement
        .premises
        .extend(needs_two_nodes.then(|| "a <> b".into()));
    search
        .accepts(support, exceptions.len())
        .then(|| Candidate {
            kind: RuleKind::Path,
            label: label.clone(),
            title: format!("{path} implies {label}"),
            description: format!("Each path of {path} has a matching {label} edge beside it"),
            statement,
            evidence: on_pairs(data, support, &exceptions),
        })
}

impl Closure<'_> {
    fn speaks_of(&self, [from, to]: [u32; 2]) -> bool {
        !(self.needs_two_nodes && from == to)
    }

    fn has_edge(&self, [from, to]: [u32; 2]) -> bool {
        self.relation.forward.joins(from, to)
    }

    /// Follows some paths from where one is known to have its edge. If even they mostly lack it, there is no rule.
    fn is_promising(&self, closed: &[[u32; 2]], search: &Search) -> bool {
        let [first, last] = self.steps.map(Step::lists);
        let mut probes = Vec::new();
        for &[from, _] in closed {
            let onward = first.of(from).iter().map(|&middle| last.of(middle));
            for ends in onward.filter(|ends| !ends.is_empty()).take(BREADTH) {
                let spread = ends.iter().step_by(ends.len().div_ceil(BREADTH));
                probes.extend(spread.map(|&to| [from, to]));
            }
        }
        probes.retain(|&pair| self.speaks_of(pair));
        let lacking = probes.iter().filter(|&&pair| !self.has_edge(pair)).count();
        search.may_accept(probes.len(), lacking / 2)
            && beats_chance(&probes, self.steps.len(), |pair| self.has_edge(pair))
    }

    fn has_too_many_paths(&self) -> bool {
        let [first, last] = self.steps;
        let through =
            |(middle, ends): (u32, &[u32])| first.reversed().lists().of(middle).len() * ends.len();
        let paths: usize = last.lists().lists().map(through).sum();
        let edges = first.lists().len() + last.lists().len() + self.relation.forward.len();
        paths > FEW_PATHS.max(PATHS_PER_EDGE * edges)
    }

    /// How many pairs the path joins, and which of them lack the edge. `None` once those are too many.
    fn count(&self, search: &Search) -> Option<(usize, Vec<[u32; 2]>)> {
        let [first, last] = self.steps.map(Step::lists);
        let (mut support, mut exceptions, mut next_look) = (0, Vec::new(), 0);
        for (from, middles) in first.lists() {
            let ends = middles.iter().flat_map(|&middle| last.of(middle));
            let pairs = ends.copied().sorted_unstable().dedup().map(|to| [from, to]);
            for pair in pairs.filter(|&pair| self.speaks_of(pair)) {
                support += 1;
                exceptions.extend((!self.has_edge(pair)).then_some(pair));
            }
            // No more pairs can have an edge than there are edges.
            let best_support = self.relation.forward.len() + exceptions.len();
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
        Some((support, exceptions))
    }
}
