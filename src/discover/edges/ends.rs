//! The labels at which the edges of a label start, and those at which they end.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use itertools::Itertools;

use super::on_pairs;
use crate::common::name::spell;
use crate::discover::candidate::{Candidate, Statement};
use crate::discover::chance::{is_common, is_far_below};
use crate::discover::data::{Data, Relation};
use crate::discover::names;
use crate::discover::options::RuleKind;
use crate::discover::search::Search;

const MOST_LABELS: usize = 4;

pub(super) fn mine(data: &Data, relation: &Relation, search: &Search) -> Vec<Candidate> {
    let sides = [0, 1]
        .into_iter()
        .filter(|_| search.wants(RuleKind::EndLabels));
    sides
        .filter_map(|side| at_end(data, relation, side, search))
        .collect()
}

fn at_end(data: &Data, relation: &Relation, side: usize, search: &Search) -> Option<Candidate> {
    let labels = usual_labels(data, relation, side)?;
    let segments = &data.nodes.segments;
    let is_usual = |segment: usize| {
        segments[segment]
            .labels
            .iter()
            .any(|label| labels.contains(&label.as_str()))
    };
    let by_segments = relation.pairs_by_segments.iter();
    let strays: usize = by_segments
        .filter(|(ends, _)| !is_usual(ends[side]))
        .map(|(_, count)| count)
        .sum();
    let support = relation.forward.len();

    // The definition of the graph may already keep the edges from all other nodes.
    let (mut reachable, mut reachable_others) = (0, 0);
    for (at, segment) in segments.iter().enumerate() {
        if relation.end_tables[side].contains(&segment.table) {
            reachable += segment.nodes.len();
            reachable_others += if is_usual(at) { 0 } else { segment.nodes.len() };
        }
    }
    let by_chance = support as f64 * reachable_others as f64 / reachable as f64;
    if !search.accepts(support, strays) || !is_far_below(strays, by_chance) {
        return None;
    }

    let is_stray = |ends: &[u32; 2]| !is_usual(data.nodes.segment_of(ends[side]));
    let exceptions = relation
        .forward
        .pairs()
        .filter(is_stray)
        .take(strays)
        .collect_vec();
    let (variable, verb) = [("a", "starts"), ("b", "ends")][side];
    let requirement = labels
        .iter()
        .map(|label| format!("{variable}:{}", spell(label)))
        .join(" OR ");
    let pattern = format!("(a){}(b)", relation.steps()[0].arrow());
    let claim = format!("{verb} at {}", names::listed(&labels, "or"));
    Some(Candidate {
        kind: RuleKind::EndLabels,
        label: relation.label.clone(),
        title: format!("{} {claim}", relation.label),
        description: format!("Each {} edge {claim}", relation.label),
        statement: Statement::unlabelled(pattern, requirement),
        evidence: on_pairs(data, support, &exceptions),
    })
}

/// The fewest and narrowest labels that leave only rare nodes at this end.
fn usual_labels<'a>(data: &'a Data, relation: &Relation, side: usize) -> Option<Vec<&'a str>> {
    let segments = &data.nodes.segments;
    let size = |label: &str| -> usize {
        let bearers = segments
            .iter()
            .filter(|segment| segment.labels.iter().any(|own| own == label));
        bearers.map(|segment| segment.nodes.len()).sum()
    };
    let total = relation.forward.len();
    let mut chosen: Vec<&str> = Vec::new();
    while chosen.len() <= MOST_LABELS {
        let mut pairs_by_label: BTreeMap<&str, usize> = BTreeMap::new();
        for (ends, count) in &relation.pairs_by_segments {
            let labels = segments[ends[side]].labels.iter().map(String::as_str);
            if !labels.clone().any(|label| chosen.contains(&label)) {
                labels.for_each(|label| *pairs_by_label.entry(label).or_default() += count);
            }
        }
        pairs_by_label.retain(|_, count| is_common(*count, total));
        let Some(&most) = pairs_by_label.values().max() else {
            return (!chosen.is_empty()).then(|| chosen.into_iter().sorted().collect());
        };
        // A wider label must not win by the stray edges alone.
        pairs_by_label.retain(|_, count| !is_common(most - *count, total));
        let narrowest = pairs_by_label
            .into_iter()
            .min_by_key(|&(label, count)| (size(label), Reverse(count)));
        chosen.extend(narrowest.map(|(label, _)| label));
    }
    None
}
