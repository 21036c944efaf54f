//! Folds patterns onto each other: where a pattern needs an element, it takes one that is alike if there is one.
//!
//! There are only so many kinds of element, so a chase that shares them ends.

use super::{Candidate, Universe};
use crate::reason::effort::Likeness;
use crate::reason::matcher::{Id, LabelTest, Pattern};
use crate::rule::VarId;

const STRIPES: usize = 3;

/// What elements that are alike agree on.
#[derive(PartialEq, Eq, Hash)]
pub(super) struct Kind {
    labels: LabelTest,
    /// For an edge, its ends and whether it is directed.
    ends: Option<([Id; 2], bool)>,
    mark: Mark,
}

#[derive(PartialEq, Eq, Hash)]
enum Mark {
    None,
    Stripe(usize),
    Origin(*const Pattern, VarId),
}

impl Universe<'_> {
    /// As [`Self::add`], with elements that others may have or get too. They exist where a clause says so.
    pub fn share(
        &mut self,
        pattern: &Pattern,
        given: &[VarId],
        binding: &mut [Id],
        likeness: Likeness,
        depth: usize,
    ) -> Vec<VarId> {
        let edges = pattern
            .variables()
            .filter(|var| pattern.link(*var).is_some());
        let mut new: Vec<VarId> = Vec::new();
        for var in pattern.nodes().chain(edges) {
            if given.contains(&var) {
                continue;
            }
            let (labels, link) = (pattern.test(var), pattern.link(var));
            let twins_before = new.iter().filter(|other| pattern.test(**other) == labels);
            let (mark, depth) = match likeness {
                Likeness::Origin => (Mark::Origin(pattern, var), depth),
                Likeness::Stripes if link.is_none() => stripe(depth, twins_before.count()),
                Likeness::Stripes | Likeness::Labels => (Mark::None, depth),
            };
            let kind = Kind {
                labels: labels.clone(),
                ends: link.map(|link| (link.bound_ends(binding), link.directed)),
                mark,
            };
            let next = Id(self.candidates.len() as u32);
            binding[var.0] = *self.common.entry(kind).or_insert(next);
            if binding[var.0] == next {
                self.add_optional(pattern, var, binding, depth);
            }
            new.push(var);
        }
        new
    }

    fn add_optional(&mut self, pattern: &Pattern, var: VarId, binding: &[Id], depth: usize) {
        let exists = self.values.solver.choice();
        let ends = pattern.link(var).map(|link| self.new_ends(link, binding));
        for node in ends.iter().flat_map(|ends| ends.nodes) {
            let has_end = self.exists(node);
            self.values.solver.implies([exists], has_end);
        }
        self.candidates.push(Candidate {
            exists,
            depth,
            fixed_labels: pattern.test(var).required.to_vec(),
            open_labels: vec![],
            ends,
            properties: vec![],
        });
    }
}

/// The mark and the depth of a node that follows so many with the same labels in its pattern. Those of a witness all
/// stay apart, as it may ask for different nodes.
fn stripe(depth_of_pattern: usize, twins_before: usize) -> (Mark, usize) {
    let depth = depth_of_pattern + twins_before;
    let stripe = if depth_of_pattern == 0 {
        depth
    } else {
        depth % STRIPES
    };
    (Mark::Stripe(stripe), depth)
}
