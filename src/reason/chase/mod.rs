//! The chase of a canonical graph by GEDs (Fan and Lu, "Dependencies for Graphs", section 4).
//!
//! Each step enforces the conclusion of a match whose premise holds. A match whose premise does not is parked on the
//! literal that it lacks, and woken by it. Merging nodes makes new matches, so it starts another round of matching.

mod classes;
mod derivation;
mod join;

use std::ops::ControlFlow;

pub(super) use classes::Clash;
use classes::{Classes, Ticket};
pub(super) use derivation::{Derivation, Layout, Step};

use super::index::ShapeId;
use super::interpretation::Interpretation;
use super::logic::{Ged, RuleId};
use super::matcher::{Graph, Id};
use super::matches::{self, PartMatches};
use super::theory::{Active, Theory, Witness};

pub(super) enum Ending {
    /// Nothing changes any more.
    Stable {
        model: Interpretation,
        /// The shapes that have a match in it.
        matched: Vec<ShapeId>,
    },
    /// The witnesses cannot be: there is a clash, or what should be violated has come to hold.
    Refuted(Derivation),
    OutOfTime,
}

/// Chases the witnesses by those of the `active` rules that are GEDs. `None` if a witness is no GED.
pub(super) fn chase(
    theory: &Theory,
    active: Active,
    witnesses: &[Witness],
    layout: Layout,
) -> Option<Ending> {
    let derivation = Derivation::new(theory.context, witnesses, layout)?;
    let mut chase = Chase {
        theory,
        classes: derivation.start.clone(),
        derivation,
        parked: vec![],
        parked_bindings: vec![],
    };
    Some(match chase.run(active) {
        ControlFlow::Continue(stable) => stable,
        ControlFlow::Break(()) if chase.is_refuted() => Ending::Refuted(chase.derivation),
        ControlFlow::Break(()) => Ending::OutOfTime,
    })
}

/// A chase under way. Its methods break when the witnesses are refuted or the budget is spent.
struct Chase<'a> {
    theory: &'a Theory<'a>,
    classes: Classes,
    derivation: Derivation,
    /// The matches that were parked in this round, by their [`Ticket`].
    parked: Vec<Parked>,
    /// Their bindings, end to end.
    parked_bindings: Vec<Id>,
}

#[derive(Clone, Copy)]
struct Parked {
    rule: RuleId,
    /// Where its binding begins in [`Chase::parked_bindings`].
    start: usize,
    /// A match may wait on two cells, and so be woken again when it is done.
    state: MatchState,
}

#[derive(Clone, Copy, PartialEq)]
enum MatchState {
    /// It lacks a literal of its premise, which will wake it.
    Waiting,
    /// Its conclusion holds, or its premise cannot come to hold in this round.
    Done,
}

impl Chase<'_> {
    /// Goes through rounds until one merges no elements.
    fn run(&mut self, active: Active) -> ControlFlow<(), Ending> {
        self.stop_if_refuted()?;
        loop {
            self.begin_round();
            let graph = self.classes.graph();
            let mut part_matches = PartMatches::default();
            let matched = self.offer_connected(active, &graph, &mut part_matches)?;
            self.offer_disconnected(active, &part_matches)?;
            if !self.classes.has_merged {
                let vocabulary = self.theory.context.vocabulary;
                let witnesses = &self.derivation.witnesses;
                let model = self.classes.interpret(graph, vocabulary, witnesses);
                return ControlFlow::Continue(Ending::Stable { model, matched });
            }
        }
    }

    /// A round finds every match afresh, so none stays parked.
    fn begin_round(&mut self) {
        self.classes.has_merged = false;
        self.classes.forget_waiting();
        self.parked = vec![];
        self.parked_bindings = vec![];
    }

    /// Offers each match of a connected pattern, and notes those of the parts of other patterns. Continues with the
    /// shapes that have a match.
    fn offer_connected(
        &mut self,
        active: Active,
        graph: &Graph,
        part_matches: &mut PartMatches,
    ) -> ControlFlow<(), Vec<ShapeId>> {
        let Theory { index, context, .. } = self.theory;
        let mut matched = Vec::new();
        let on_match = |shape, binding: &mut [Id]| {
            part_matches.note(index, shape, binding);
            if matched.last() != Some(&shape) {
                matched.push(shape);
            }
            for &rule in &index.shape(shape).rules {
                if active(rule) {
                    self.offer(rule, binding)?;
                }
            }
            ControlFlow::Continue(())
        };
        matches::each(index, graph, context.budget, |_, _| true, on_match)?;
        ControlFlow::Continue(matched)
    }

    /// A join finds only the matches whose premise holds, and parks no others. So the joins are repeated until they
    /// take no step, or a merge calls for another round anyway.
    fn offer_disconnected(
        &mut self,
        active: Active,
        part_matches: &PartMatches,
    ) -> ControlFlow<()> {
        let theory = self.theory;
        while !self.classes.has_merged {
            let steps_before = self.derivation.steps.len();
            for &rule in &theory.index.disconnected {
                if active(rule) {
                    self.join_parts(rule, part_matches)?;
                }
            }
            if self.derivation.steps.len() == steps_before {
                break;
            }
        }
        ControlFlow::Continue(())
    }

    fn is_refuted(&self) -> bool {
        self.derivation.is_refuted_by(&self.classes)
    }

    fn stop_if_refuted(&self) -> ControlFlow<()> {
        if self.is_refuted() {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    }

    /// Takes a step by the match or parks it, and then does the same for all that this wakes.
    fn offer(&mut self, id: RuleId, binding: &[Id]) -> ControlFlow<()> {
        let rule = self.theory.rule(id);
        let Some(ged) = &rule.ged else {
            return ControlFlow::Continue(());
        };
        let next_ticket = Ticket(self.parked.len() as u32);
        let state = self.try_step(id, ged, binding, next_ticket)?;
        if state == MatchState::Waiting {
            let start = self.parked_bindings.len();
            self.parked.push(Parked {
                rule: id,
                start,
                state,
            });
            self.parked_bindings.extend(&binding[..rule.width]);
        }
        while let Some(ticket) = self.classes.woken.pop() {
            self.retry(ticket)?;
        }
        ControlFlow::Continue(())
    }

    fn retry(&mut self, ticket: Ticket) -> ControlFlow<()> {
        let parked = self.parked[ticket.at()];
        let rule = self.theory.rule(parked.rule);
        if parked.state == MatchState::Waiting
            && let Some(ged) = &rule.ged
        {
            // Moved out, so that the step can borrow a binding instead of copying it.
            let bindings = std::mem::take(&mut self.parked_bindings);
            let end = parked.start + rule.width;
            let binding = &bindings[parked.start..end];
            self.parked[ticket.at()].state = self.try_step(parked.rule, ged, binding, ticket)?;
            self.parked_bindings = bindings;
        }
        ControlFlow::Continue(())
    }

    /// Enforces the conclusion if the premise holds. A match that has to wait does so under `ticket`.
    fn try_step(
        &mut self,
        rule: RuleId,
        ged: &Ged,
        binding: &[Id],
        ticket: Ticket,
    ) -> ControlFlow<(), MatchState> {
        let classes = &mut self.classes;
        if classes.all_hold(&ged.conclusion, binding) {
            return ControlFlow::Continue(MatchState::Done);
        }
        let mut premise = ged.premise.iter();
        if let Some(lacking) = premise.find(|literal| !classes.holds(literal, binding)) {
            let waits = classes.wait_for(lacking, binding, ticket);
            let state = if waits {
                MatchState::Waiting
            } else {
                MatchState::Done
            };
            return ControlFlow::Continue(state);
        }
        classes.enforce_all(&ged.conclusion, binding);
        self.derivation.steps.push(Step {
            rule,
            binding: binding.to_vec(),
        });
        self.stop_if_refuted()?;
        ControlFlow::Continue(MatchState::Done)
    }
}
