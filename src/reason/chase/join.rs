//! Matches a disconnected pattern by joining the matches of its parts on the literals between them.

use std::ops::ControlFlow;

use foldhash::HashMap;
use itertools::Itertools;

use super::Chase;
use super::classes::{Classes, Key};
use crate::reason::index::ShapeId;
use crate::reason::logic::{Compiled, Literal, RuleId};
use crate::reason::matcher::Id;
use crate::reason::matches::{PartMatch, PartMatches};
use crate::rule::VarId;

/// The matches of one part, grouped by their side of the literals that tie it to earlier parts.
struct Part<'a> {
    crossing: Vec<&'a Literal>,
    groups: HashMap<Vec<Key>, Group>,
}

#[derive(Default)]
struct Group {
    bindings: Vec<Vec<Id>>,
    /// It is in the last part, and some match of the earlier parts has been paired with all its members.
    is_paired: bool,
}

/// The literals of a premise that can be tested once some part is bound, and no sooner.
#[derive(Default)]
struct DueLiterals<'a> {
    /// Those that read no other part.
    local: Vec<&'a Literal>,
    /// Those that also read an earlier part.
    crossing: Vec<&'a Literal>,
}

/// A match of the first `joined` parts.
struct PartialMatch {
    joined: usize,
    binding: Vec<Id>,
}

impl<'a> Chase<'a> {
    /// Offers each match as it is found. A step may outdate the groups, so only a pass without one is sure to be whole.
    pub(super) fn join_parts(&mut self, id: RuleId, matches: &PartMatches) -> ControlFlow<()> {
        let rule = self.theory.rule(id);
        let Some(ged) = &rule.ged else {
            return ControlFlow::Continue(());
        };
        let shapes = self.theory.index.parts(id);
        let part = |(&shape, due)| Part::new(&self.classes, rule, matches.of(shape), due);
        let due_literals = self.due_literals(&ged.premise, shapes);
        let mut parts = shapes.iter().zip(due_literals).map(part).collect_vec();
        if parts.iter().any(|part| part.groups.is_empty()) {
            return ControlFlow::Continue(());
        }

        let mut pending = vec![PartialMatch {
            joined: 0,
            binding: vec![Id::NONE; rule.width],
        }];
        while let Some(PartialMatch { joined, binding }) = pending.pop() {
            if joined == parts.len() {
                self.offer(id, &binding)?;
                continue;
            }
            if self.theory.context.budget.is_spent() {
                return ControlFlow::Break(());
            }
            let is_last = joined + 1 == parts.len();
            let Some(group) = parts[joined].group_for(&self.classes, &binding) else {
                continue;
            };
            // Equality is transitive: in the last join, one pair for each member of a group implies all the others.
            let partner_count = if group.is_paired {
                1
            } else {
                group.bindings.len()
            };
            group.is_paired = is_last;
            // Backwards, so that they come off the stack in order.
            for partner in group.bindings[..partner_count].iter().rev() {
                pending.push(PartialMatch {
                    joined: joined + 1,
                    binding: combine(&binding, partner),
                });
            }
        }
        ControlFlow::Continue(())
    }

    /// Deals out the literals of `premise`, each to the last of the `shapes` that it reads.
    fn due_literals(&self, premise: &'a [Literal], shapes: &[ShapeId]) -> Vec<DueLiterals<'a>> {
        let index = &self.theory.index;
        let part_of = |var| {
            let mut patterns = shapes.iter().map(|&shape| index.pattern(shape));
            patterns.position(|pattern| pattern.contains(var))
        };
        let mut due = shapes.iter().map(|_| DueLiterals::default()).collect_vec();
        for literal in premise {
            let parts_read = || variables(literal).filter_map(part_of);
            let last = parts_read().max().unwrap_or(0);
            if parts_read().all_equal() {
                due[last].local.push(literal);
            } else {
                due[last].crossing.push(literal);
            }
        }
        due
    }
}

impl<'a> Part<'a> {
    /// Groups those of the `matches` that satisfy the local literals.
    fn new(
        classes: &Classes,
        rule: &Compiled,
        matches: &[PartMatch],
        due: DueLiterals<'a>,
    ) -> Self {
        let DueLiterals { local, crossing } = due;
        let to_binding = |part_match: &PartMatch| {
            let mut binding = vec![Id::NONE; rule.width];
            part_match.bind(&mut binding);
            binding
        };
        let bindings = matches
            .iter()
            .map(to_binding)
            .filter(|binding| local.iter().all(|literal| classes.holds(literal, binding)))
            // Matches that show the rule the same elements are alike.
            .unique_by(|binding| rule.read.iter().map(|var| binding[var.0]).collect_vec());
        let mut groups = HashMap::<_, Group>::default();
        for binding in bindings {
            if let Some(key) = join_key(classes, &crossing, &binding) {
                groups.entry(key).or_default().bindings.push(binding);
            }
        }
        Self { crossing, groups }
    }

    /// The matches that agree with this match of the earlier parts.
    fn group_for(&mut self, classes: &Classes, earlier: &[Id]) -> Option<&mut Group> {
        let key = join_key(classes, &self.crossing, earlier)?;
        self.groups.get_mut(&key)
    }
}

/// One binding of two that share no variable. It relies on [`Id::NONE`] being the greatest id.
fn combine(left: &[Id], right: &[Id]) -> Vec<Id> {
    left.iter().zip(right).map(|(a, b)| *a.min(b)).collect()
}

/// What the side of each literal that `binding` binds is equal to. `None` if a property is absent.
fn join_key(classes: &Classes, crossing: &[&Literal], binding: &[Id]) -> Option<Vec<Key>> {
    let is_bound = |var: &VarId| binding[var.0] != Id::NONE;
    let key = |literal: &&Literal| match **literal {
        Literal::Equal(left @ (left_var, _), right) => {
            let slot = if is_bound(&left_var) { left } else { right };
            classes.key(slot, binding)
        }
        Literal::Same(a, b) => {
            let var = [a, b].into_iter().find(is_bound)?;
            Some(Key::Element(classes.root(binding[var.0])))
        }
        Literal::Is(..) | Literal::False => unreachable!("a crossing literal has two variables"),
    };
    crossing.iter().map(key).collect()
}

fn variables(literal: &Literal) -> impl Iterator<Item = VarId> {
    let pair = match *literal {
        Literal::Equal((a, _), (b, _)) | Literal::Same(a, b) => Some([a, b]),
        Literal::Is((only, _), _) => Some([only; 2]),
        Literal::False => None,
    };
    pair.into_iter().flatten()
}
