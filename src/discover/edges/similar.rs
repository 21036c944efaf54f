//! Edge labels such as `sameAs`, which link all nodes whose texts are similar.
//!
//! The edges show which text and which distance could be meant. All similar pairs are then found by their signatures.

use std::collections::BTreeSet;

use itertools::Itertools;

use super::limit::{LIMITS, Limit};
use crate::common::diagnostic::Result;
use crate::common::name::spell;
use crate::discover::candidate::{Candidate, Evidence, Statement, Unit};
use crate::discover::data::{Column, Link, Relation, Role, Sort};
use crate::discover::frame::{Frame, Property};
use crate::discover::options::RuleKind;
use crate::discover::sample;
use crate::discover::search::Search;
use crate::distance::common_tokens;

const SAMPLE: usize = 200;
/// Among so many nodes it shows if texts are similar all over, as serial numbers are.
const GLANCE: usize = 5000;
/// Longer texts are not compared letter by letter.
const LONGEST_EDITED: usize = 200;
/// How many comparisons a search may make for each node and edge. Beyond that, far more is similar than is linked.
const COMPARISONS_PER_ELEMENT: usize = 200;

pub(super) fn mine(
    frame: &Frame,
    relation: &Relation,
    link: Link,
    search: &Search,
) -> Result<Vec<Candidate>> {
    let mut candidates = Vec::new();
    let rows = sample::rows(frame.len, SAMPLE);
    let texts = |side: usize| {
        frame.variables[side].paired_properties().filter(|text| {
            text.column.sort == Sort::Text && !matches!(text.column.role, Role::Key | Role::KeyPart)
        })
    };
    for left in texts(0).filter(|_| search.wants(RuleKind::Similar)) {
        let Some(right) = texts(1).find(|right| right.column.name == left.column.name) else {
            continue;
        };
        let pair = TextPair {
            frame,
            relation,
            link,
            texts: [left, right],
        };
        'distances: for limits in LIMITS {
            for limit in pair.limits_to_try(&limits, &rows) {
                if let Some(candidate) = pair.candidate(limit, search)? {
                    candidates.push(candidate);
                    break 'distances;
                }
            }
        }
    }
    Ok(candidates)
}

/// A text of the sources of a link, and the text of that name of its destinations.
struct TextPair<'f> {
    frame: &'f Frame<'f>,
    relation: &'f Relation,
    link: Link,
    texts: [Property<'f>; 2],
}

impl TextPair<'_> {
    /// Those of the `limits` that a good part of the sampled edges keep, and shuffled ones do not. The widest is first.
    fn limits_to_try(&self, limits: &[Limit], rows: &[u32]) -> Vec<Limit> {
        let [left, right] = self.texts;
        let has_both = |&row: &u32| left.is_present(row) && right.is_present(row);
        let rows = rows.iter().copied().filter(has_both).collect_vec();
        let is_close = |limit: Limit, (a, b): (u32, u32)| {
            let is_too_long =
                matches!(limit, Limit::Edits(1..)) && left.text(a).len() > LONGEST_EDITED;
            !is_too_long && limit.admits(left.text(a), right.text(b))
        };
        let linked = |limit: Limit| {
            rows.iter()
                .filter(|&&row| is_close(limit, (row, row)))
                .count()
        };
        let widest = linked(limits[limits.len() - 1]);
        let mut worth_trying = Vec::new();
        for &limit in limits.iter().filter(|_| widest * 4 > rows.len()) {
            let (kept, by_chance) = (
                linked(limit),
                sample::shuffled(&rows).filter(|&rows| is_close(limit, rows)),
            );
            if kept * 4 > rows.len() && by_chance.count() * 20 <= kept {
                worth_trying.insert(0, limit);
            }
            // A wider limit would add hardly any linked pairs, only strangers.
            if kept * 20 >= widest * 19 {
                break;
            }
        }
        worth_trying
    }

    fn candidate(&self, limit: Limit, search: &Search) -> Result<Option<Candidate>> {
        let is_large = self
            .texts
            .iter()
            .any(|text| text.column.present > 2 * GLANCE);
        if is_large && self.similar_pairs(limit, GLANCE, search)?.is_none() {
            return Ok(None);
        }
        let Some(similar) = self.similar_pairs(limit, usize::MAX, search)? else {
            return Ok(None);
        };
        let data = self.frame.data;
        let (mut with_partner, mut unlinked) = (BTreeSet::new(), Vec::new());
        for [a, b] in similar {
            with_partner.extend([a, b]);
            if !self.is_linked([a, b]) {
                unlinked.extend([(a, b), (b, a)]);
            }
        }
        unlinked.sort_unstable();
        unlinked.dedup_by_key(|&mut (node, _)| node);
        if !search.accepts(with_partner.len(), unlinked.len()) {
            return Ok(None);
        }

        let describe = |(a, b)| {
            format!(
                "{} is like {}",
                data.nodes.describe(a),
                data.nodes.describe(b)
            )
        };
        let [from, to] = self.link.ends.map(|id| data.labels[id].name());
        let (label, name) = (&self.relation.label, &self.texts[0].column.name);
        let nodes = if from == to {
            from.into()
        } else {
            format!("{from} and {to}")
        };
        let statement = Statement {
            pattern: format!("(a:{}), (b:{})", spell(from), spell(to)),
            premises: vec![
                "a <> b".into(),
                limit.sql(&self.texts[0].sql(), &self.texts[1].sql()),
            ],
            requirement: format!("EXISTS {{ (a)-[:{}]-(b) }}", spell(label)),
            is_check_only: false,
            scope: self.link.ends.to_vec(),
            outline: "two nodes".into(),
        };
        Ok(Some(Candidate {
            kind: RuleKind::Similar,
            label: label.clone(),
            title: format!("{nodes} with similar {name} has {label}"),
            description: format!(
                "{nodes} nodes whose {name} {} are linked by {label}",
                limit.in_words()
            ),
            statement,
            evidence: Evidence::new(Unit::Nodes, with_partner.len(), &unlinked, describe),
        }))
    }

    fn is_linked(&self, [a, b]: [u32; 2]) -> bool {
        self.relation.forward.joins(a, b) || self.relation.forward.joins(b, a)
    }

    /// All pairs of different nodes within the limit, among so many of each label. `None` if they are plainly not linked.
    fn similar_pairs(
        &self,
        limit: Limit,
        most_nodes: usize,
        search: &Search,
    ) -> Result<Option<Vec<[u32; 2]>>> {
        let [left, right] = self.texts.map(|text| text.column);
        let texts = |column: &Column| column.values.slice(0, most_nodes.min(column.codes.len()));
        let [from, to] = self.link.ends.map(|id| &self.frame.data.labels[id]);
        let common = common_tokens(&right.values)?;
        let mut index: Vec<(i64, u32)> = Vec::new();
        let is_indexed = limit.signatures(&texts(right), false, &common, |row, signatures| {
            index.extend(signatures.iter().map(|&signature| (signature, row)));
            !search.must_stop()
        })?;
        index.sort_unstable();

        let mut comparisons_left = COMPARISONS_PER_ELEMENT * (left.present + self.link.pairs);
        let (mut pairs, mut partners) = (Vec::new(), Vec::new());
        let (mut with_partner, mut with_unlinked_partner) = (0, 0);
        let is_complete = limit.signatures(&texts(left), true, &common, |row, signatures| {
            partners.clear();
            for &signature in signatures {
                let first = index.partition_point(|&(other, _)| other < signature);
                let alike = index[first..]
                    .iter()
                    .take_while(|&&(other, _)| other == signature);
                partners.extend(alike.map(|&(_, partner)| partner));
            }
            partners.sort_unstable();
            partners.dedup();
            comparisons_left = comparisons_left.saturating_sub(partners.len());

            let close = partners
                .iter()
                .filter(|&&partner| limit.admits(left.text(row), right.text(partner)));
            let nodes = close.map(|&partner| [from.node_at(row), to.node_at(partner)]);
            let earlier = pairs.len();
            pairs.extend(nodes.filter(|[a, b]| a != b));
            let own = &pairs[earlier..];
            with_partner += usize::from(!own.is_empty());
            with_unlinked_partner += usize::from(!own.iter().all(|&pair| self.is_linked(pair)));
            let is_hopeless =
                with_unlinked_partner >= 50 && with_unlinked_partner * 3 > with_partner * 2;
            !is_hopeless && comparisons_left > 0 && !search.must_stop()
        })?;
        Ok((is_indexed && is_complete).then_some(pairs))
    }
}
