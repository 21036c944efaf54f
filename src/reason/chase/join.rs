//! Matches a disconnected pattern by joining the matches of its parts on the literals between them.

use std::ops::ControlFlow;

use foldhash::HashMap;
use itertools::Itertools;

use super::Chase;
use super::classes::{Classes, Key};
use crate::reason::logic::{Literal, RuleId};
use crate::reason::matcher::Id;
use crate::reason::matches::PartMatches;
use crate::rule::VarId;

/// The matches of one part, grouped by their side of the literals that tie it to earlier parts.
struct Part<'a> {
    crossing: Vec<&'a Literal>,
    groups: HashMap<Vec<Key>, Group>,
}

#[derive(Default)]
struct Group {
    bindings: Vec<Vec<Id>>,
    is_paired: bool,
}

impl Chase<'_> {
    /// Offers each match as it is found. A step may outdate the groups, so only a pass without one is sure to be whole.
    pub(super) fn join_parts(&mut self, id: RuleId, matches: &PartMatches) -> ControlFlow<()> {
        let (mut parts, width) = (self.parts(id, matches), self.theory.rule(id).width);
        let (count, mut pending) = (parts.len(), vec![(0, vec![Id::NONE; width])]);
        if parts.is_empty() || parts.iter().any(|part| part.groups.is_empty()) {
            return ControlFlow::Continue(());
        }
        while let Some((at, left)) = pending.pop() {
            let Some(Part { crossing, groups }) = parts.get_mut(at) else {
                self.offer(id, &left)?;
                continue;
            };
            if self.theory.context.budget.is_spent() {
                return ControlFlow::Break(());
            }
            let Some(group) =
                key(&self.classes, crossing, &left).and_then(|key| groups.get_mut(&key))
            else {
                continue;
            };
            // Equality is transitive: in the last join, one pair for each member of a group implies all the others.
            let is_paired = std::mem::replace(&mut group.is_paired, at + 1 == count);
            let partners = if is_paired {
                &group.bindings[..1]
            } else {
                &group.bindings
            };
            let joined = |right: &Vec<Id>| left.iter().zip(right).map(|(a, b)| *a.min(b)).collect();
            pending.extend(partners.iter().rev().map(|right| (at + 1, joined(right))));
        }
        ControlFlow::Continue(())
    }
}

impl<'a> Chase<'a> {
    /// None if the rule is no GED.
    fn parts(&self, id: RuleId, matches: &PartMatches) -> Vec<Part<'a>> {
        let (index, rule) = (&self.theory.index, self.theory.rule(id));
        let (Some(ged), shapes) = (&rule.ged, index.parts(id)) else {
            return vec![];
        };
        let part_of = |var: VarId| {
            shapes.iter().position(|&shape| {
                index
                    .pattern(shape)
                    .elements
                    .iter()
                    .any(|(own, _)| *own == var)
            })
        };
        let part = |(at, &shape)| {
            let is_due = |literal: &&Literal| {
                variables(literal).map(part_of).max().unwrap_or(Some(0)) == Some(at)
            };
            let (local, crossing): (Vec<&Literal>, Vec<&Literal>) = ged
                .premise
                .iter()
                .filter(is_due)
                .partition(|literal| variables(literal).map(part_of).all_equal());
            let own = matches.of(shape).iter().map(|pairs| {
                let mut binding = vec![Id::NONE; rule.width];
                pairs.iter().for_each(|(var, id)| binding[var.0] = *id);
                binding
            });
            let own = own.filter(|binding| {
                local
                    .iter()
                    .all(|literal| self.classes.holds(literal, binding))
            });
            let mut groups = HashMap::<_, Group>::default();
            for binding in
                own.unique_by(|binding| rule.read.iter().map(|var| binding[var.0]).collect_vec())
            {
                if let Some(key) = key(&self.classes, &crossing, &binding) {
                    groups.entry(key).or_default().bindings.push(binding);
                }
            }
            Part { crossing, groups }
        };
        shapes.iter().enumerate().map(part).collect()
    }
}

/// What the side of each literal that `binding` binds is equal to. `None` if a property is absent.
fn key(classes: &Classes, crossing: &[&Literal], binding: &[Id]) -> Option<Vec<Key>> {
    let side = |literal: &&Literal| match **literal {
        Literal::Equal(a, b) => {
            classes.key(if binding[a.0.0] == Id::NONE { b } else { a }, binding)
        }
        _ => variables(literal)
            .map(|var| binding[var.0])
            .find(|id| *id != Id::NONE)
            .map(|id| Key::Element(classes.root(id))),
    };
    crossing.iter().map(side).collect()
}

fn variables(literal: &Literal) -> impl Iterator<Item = VarId> {
    let pair = match *literal {
        Literal::Equal((a, _), (b, _)) | Literal::Same(a, b) => Some([a, b]),
        Literal::Is((only, _), _) => Some([only; 2]),
        Literal::False => None,
    };
    pair.into_iter().flatten()
}
