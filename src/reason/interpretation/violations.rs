//! Goes through the violations of a theory in an interpretation.
//!
//! The index finds the matches of connected patterns. Those of a disconnected pattern are put together here from the
//! matches of its parts, and each premise is tested as soon as the parts that it reads are bound.

use std::ops::ControlFlow;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use itertools::Itertools;

use super::evaluator::Evaluator;
use crate::reason::index::ShapeId;
use crate::reason::logic::{Compiled, Formula, RuleId};
use crate::reason::matcher::Id;
use crate::reason::matches::{self, PartMatch, PartMatches};
use crate::reason::theory::{Active, Theory};

/// One component of a disconnected pattern.
struct Part<'a> {
    matches: Vec<&'a PartMatch>,
    /// The premises that can be tested once it is bound, and no sooner.
    premises: Vec<&'a Formula>,
}

impl Evaluator<'_> {
    /// Calls `found` with each violation, and with each match of the pattern of a rule that is `suspect`.
    pub fn each_violation(
        &self,
        theory: &Theory,
        active: Active,
        suspect: &(dyn Fn(&Compiled) -> bool + Sync),
        found: &mut dyn FnMut(RuleId, &[Id]) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let index = &theory.index;
        let is_wanted = |id: RuleId, binding: &mut [Id]| {
            let rule = theory.rule(id);
            active(id) && (suspect(rule) || self.is_violated(rule, binding))
        };
        let mut report_if_wanted = |id: RuleId, binding: &mut [Id]| {
            if is_wanted(id, binding) {
                found(id, binding)?;
            }
            ControlFlow::Continue(())
        };

        let mut part_matches = PartMatches::default();
        let is_relevant = |shape: ShapeId, binding: &mut [Id]| {
            let shape = index.shape(shape);
            shape.is_part || shape.rules.iter().any(|&id| is_wanted(id, binding))
        };
        let on_match = |shape: ShapeId, binding: &mut [Id]| {
            part_matches.note(index, shape, binding);
            let mut rules = index.shape(shape).rules.iter();
            rules.try_for_each(|&id| report_if_wanted(id, binding))
        };
        let (graph, budget) = (&self.model.graph, self.context.budget);
        matches::each(index, graph, budget, is_relevant, on_match)?;

        for &id in index.disconnected.iter().filter(|id| active(**id)) {
            let rule = theory.rule(id);
            let premises = if suspect(rule) {
                vec![]
            } else {
                [rule.inline.conjuncts(), rule.premise.conjuncts()].concat()
            };
            let parts = parts_of(theory, id, &part_matches, premises);
            let mut binding = vec![Id::NONE; index.width];
            self.combine(&parts, &mut binding, &mut |binding| {
                report_if_wanted(id, binding)
            })?;
        }
        ControlFlow::Continue(())
    }

    /// The rules that are `of_interest`, and whose `WHERE` no match meets.
    pub fn unfired_rules(
        &self,
        theory: &Theory,
        of_interest: impl Fn(&Compiled) -> bool,
    ) -> Vec<RuleId> {
        let rules = theory.rules.iter();
        let is_open = rules.map(|rule| AtomicBool::new(of_interest(rule)));
        let is_open = is_open.collect_vec();
        let is_open = |id: RuleId| &is_open[id.0 as usize];
        if !theory.ids().any(|id| is_open(id).load(Relaxed)) {
            return vec![];
        }
        let index = &theory.index;
        let is_part = |shape: ShapeId, binding: &mut [Id]| {
            let shape = index.shape(shape);
            for &id in &shape.rules {
                if is_open(id).load(Relaxed) && self.fires(theory.rule(id), binding) {
                    is_open(id).store(false, Relaxed);
                }
            }
            shape.is_part
        };
        let mut part_matches = PartMatches::default();
        let note = |shape: ShapeId, binding: &mut [Id]| {
            part_matches.note(index, shape, binding);
            ControlFlow::Continue(())
        };
        let _ = matches::each(index, &self.model.graph, self.context.budget, is_part, note);

        let fires_across_parts = |id: RuleId| {
            let rule = theory.rule(id);
            let premises = [rule.inline.conjuncts(), rule.premise.conjuncts()].concat();
            let parts = parts_of(theory, id, &part_matches, premises);
            let mut binding = vec![Id::NONE; index.width];
            let flow = self.combine(&parts, &mut binding, &mut |_| ControlFlow::Break(()));
            flow.is_break()
        };
        let open = theory.ids().filter(|&id| is_open(id).load(Relaxed));
        open.filter(|&id| index.parts(id).len() == 1 || !fires_across_parts(id))
            .collect()
    }

    /// Calls `found` with each way to extend `binding` by one match of each part that passes their premises.
    fn combine(
        &self,
        parts: &[Part],
        binding: &mut [Id],
        found: &mut dyn FnMut(&mut [Id]) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let Some((Part { matches, premises }, rest)) = parts.split_first() else {
            return found(binding);
        };
        if self.context.budget.is_spent() {
            return ControlFlow::Break(());
        }
        for part_match in matches {
            part_match.bind(binding);
            if premises.iter().all(|premise| self.holds(premise, binding)) {
                self.combine(rest, binding, found)?;
            }
        }
        ControlFlow::Continue(())
    }
}

/// The parts of a rule's pattern, with `premises` dealt out among them.
fn parts_of<'a>(
    theory: &Theory,
    id: RuleId,
    part_matches: &'a PartMatches,
    mut premises: Vec<&'a Formula>,
) -> Vec<Part<'a>> {
    let read = &theory.rule(id).read;
    let mut bound = Vec::new();
    let mut parts = Vec::new();
    for &shape in theory.index.parts(id) {
        bound.extend(theory.index.pattern(shape).variables());
        // The variables of a premise that are not in `read` are those that its own targets bind.
        let is_ready = |premise: &mut &Formula| {
            let mut variables = premise.variables().into_iter();
            variables.all(|var| bound.contains(&var) || !read.contains(&var))
        };
        // Matches that show the conditions the same elements are alike.
        let matches = part_matches.of(shape).iter();
        parts.push(Part {
            matches: matches
                .unique_by(|found| found.restricted_to(read))
                .collect_vec(),
            premises: premises.extract_if(.., is_ready).collect_vec(),
        });
    }
    parts
}
