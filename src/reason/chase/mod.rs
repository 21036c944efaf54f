//! The chase of a canonical graph by GEDs (Fan and Lu, "Dependencies for Graphs", section 4).
//!
//! Each step enforces the conclusion of a match whose premise holds. A match whose premise does not is parked on the
//! literal that it lacks, and woken by it. Merging nodes makes new matches, so it starts another round of matching.

mod classes;
mod join;

use std::ops::ControlFlow;

pub(super) use classes::Clash;
use classes::Classes;
use foldhash::HashMap;

use super::index::ShapeId;
use super::interpretation::Interpretation;
use super::logic::{Ged, Literal, RuleId};
use super::matcher::Id;
use super::matches::{self, PartMatches};
use super::theory::{Active, Demand, Theory, Witness, minimal};

#[derive(Clone, Debug)]
pub(super) struct Step {
    pub rule: RuleId,
    pub binding: Vec<Id>,
}

pub(super) enum Ending {
    /// Nothing changes any more. The shapes are those with a match.
    Stable(Interpretation, Vec<ShapeId>),
    /// The witnesses cannot be: there is a clash, or what should be violated has come to hold.
    Refuted(Derivation),
    OutOfTime,
}

pub(super) struct Derivation {
    start: Classes,
    /// The match of each witness.
    pub witnesses: Vec<Vec<Id>>,
    goal: Option<Vec<Literal>>,
    pub steps: Vec<Step>,
    /// What the steps lead to, unless it is the goal. Set by [`Self::minimize`].
    pub clash: Option<Clash>,
}

struct Chase<'a> {
    theory: &'a Theory<'a>,
    classes: Classes,
    derivation: Derivation,
    /// Each parked match's rule, the start of its binding in `bindings`, and whether it is asleep.
    parked: Vec<(RuleId, usize, bool)>,
    bindings: Vec<Id>,
}

/// How the patterns of the witnesses are put together.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Layout {
    /// Side by side: the canonical graph.
    Apart,
    /// Elements with the same labels and ends are one. A clash then refutes nothing but this layout.
    Folded,
}

/// Chases the witnesses by those of the `active` rules that are GEDs. `None` if a witness is no GED.
pub(super) fn chase(
    theory: &Theory,
    active: Active,
    witnesses: &[Witness],
    layout: Layout,
) -> Option<Ending> {
    let (vocabulary, mut shared) = (theory.context.vocabulary, HashMap::default());
    let mut derivation = Derivation {
        start: Classes::new(vocabulary.multi_label),
        witnesses: vec![],
        goal: None,
        steps: vec![],
        clash: None,
    };
    for Witness { rule, demand } in witnesses {
        // A date may equal two different texts.
        let ged = rule.ged.as_ref().filter(|_| !vocabulary.reads_texts)?;
        let binding = match layout {
            Layout::Apart => derivation.start.add(&rule.pattern, rule.width),
            Layout::Folded => derivation
                .start
                .fold(&rule.pattern, rule.width, &mut shared),
        };
        let given = if *demand == Demand::Pattern {
            &ged.premise[..ged.inline]
        } else {
            &ged.premise
        };
        given
            .iter()
            .for_each(|literal| derivation.start.enforce(literal, &binding));
        derivation.goal = (*demand == Demand::Violation).then(|| ged.conclusion.clone());
        derivation.witnesses.push(binding);
    }
    let mut chase = Chase {
        theory,
        classes: derivation.start.clone(),
        derivation,
        parked: vec![],
        bindings: vec![],
    };
    Some(match chase.run(active) {
        ControlFlow::Continue(stable) => stable,
        ControlFlow::Break(()) if chase.derivation.is_reached(&chase.classes) => {
            Ending::Refuted(chase.derivation)
        }
        ControlFlow::Break(()) => Ending::OutOfTime,
    })
}

impl Derivation {
    fn is_reached(&self, classes: &Classes) -> bool {
        classes.clash.is_some()
            || self.goal.as_ref().is_some_and(|goal| {
                goal.iter()
                    .all(|literal| classes.holds(literal, &self.witnesses[0]))
            })
    }

    fn replay(&self, theory: &Theory, steps: &[&Step]) -> Classes {
        let mut classes = self.start.clone();
        for Step { rule, binding } in steps {
            let rule = theory.rule(*rule);
            let applies = |ged: &&Ged| {
                ged.premise
                    .iter()
                    .all(|literal| classes.holds(literal, binding))
                    && classes.is_match(&rule.pattern, binding)
            };
            let conclusion = rule
                .ged
                .as_ref()
                .filter(applies)
                .map_or(&[][..], |ged| &ged.conclusion);
            conclusion
                .iter()
                .for_each(|literal| classes.enforce(literal, binding));
        }
        classes
    }

    /// Drops the steps that are not needed.
    pub fn minimize(&mut self, theory: &Theory) {
        let needed = minimal(
            self.steps.iter().collect(),
            theory.context.budget,
            |steps| self.is_reached(&self.replay(theory, steps)),
        );
        let clash = self.replay(theory, &needed).clash;
        (self.steps, self.clash) = (needed.into_iter().cloned().collect(), clash);
    }
}

impl Chase<'_> {
    fn run(&mut self, active: Active) -> ControlFlow<(), Ending> {
        let (theory, index) = (self.theory, &self.theory.index);
        self.stop_if_reached()?;
        loop {
            self.classes.has_merged = false;
            self.classes.forget_waiting();
            (self.parked, self.bindings) = (vec![], vec![]);
            let (graph, mut parts, mut matched) =
                (self.classes.graph(), PartMatches::default(), Vec::new());
            let offer = |shape, binding: &mut [Id]| {
                parts.note(index, shape, binding);
                matched.extend((matched.last() != Some(&shape)).then_some(shape));
                let mut rules = index
                    .shape(shape)
                    .rules
                    .iter()
                    .filter(|rule| active(**rule));
                rules.try_for_each(|&rule| self.offer(rule, binding))
            };
            matches::each(index, &graph, theory.context.budget, |_, _| true, offer)?;
            let mut settled = usize::MAX;
            while !self.classes.has_merged
                && std::mem::replace(&mut settled, self.derivation.steps.len()) != settled
            {
                index
                    .disconnected
                    .iter()
                    .filter(|rule| active(**rule))
                    .try_for_each(|&rule| self.join_parts(rule, &parts))?;
            }
            if !self.classes.has_merged {
                let model = self.classes.interpret(
                    graph,
                    theory.context.vocabulary,
                    &self.derivation.witnesses,
                );
                return ControlFlow::Continue(Ending::Stable(model, matched));
            }
        }
    }

    fn stop_if_reached(&self) -> ControlFlow<()> {
        if self.derivation.is_reached(&self.classes) {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    }

    /// Takes a step by the match or parks it, and then does the same for all that this wakes.
    fn offer(&mut self, rule: RuleId, binding: &[Id]) -> ControlFlow<()> {
        let Some(ged) = &self.theory.rule(rule).ged else {
            return ControlFlow::Continue(());
        };
        if self.try_step(rule, ged, binding, self.parked.len())? {
            self.parked.push((rule, self.bindings.len(), true));
            self.bindings
                .extend(&binding[..self.theory.rule(rule).width]);
        }
        while let Some(ticket) = self.classes.woken.pop().map(|ticket| ticket as usize) {
            let (id, start, is_asleep) = self.parked[ticket];
            let rule = self.theory.rule(id);
            if let (Some(ged), true) = (&rule.ged, is_asleep) {
                let bindings = std::mem::take(&mut self.bindings);
                self.parked[ticket].2 =
                    self.try_step(id, ged, &bindings[start..][..rule.width], ticket)?;
                self.bindings = bindings;
            }
        }
        ControlFlow::Continue(())
    }

    /// Continues with whether the match now waits under `ticket`.
    fn try_step(
        &mut self,
        rule: RuleId,
        ged: &Ged,
        binding: &[Id],
        ticket: usize,
    ) -> ControlFlow<(), bool> {
        if ged
            .conclusion
            .iter()
            .all(|literal| self.classes.holds(literal, binding))
        {
            return ControlFlow::Continue(false);
        }
        if let Some(lacking) = ged
            .premise
            .iter()
            .find(|literal| !self.classes.holds(literal, binding))
        {
            return ControlFlow::Continue(self.classes.wait_for(lacking, binding, ticket as u32));
        }
        ged.conclusion
            .iter()
            .for_each(|literal| self.classes.enforce(literal, binding));
        self.derivation.steps.push(Step {
            rule,
            binding: binding.to_vec(),
        });
        self.stop_if_reached().map_continue(|()| false)
    }
}
