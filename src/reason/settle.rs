//! The question that all others come down to: is there a graph that obeys some rules and has some witnesses?

use std::collections::HashSet;

use itertools::Itertools;

use super::chase::{self, Derivation, Ending, Layout, Step};
use super::effort::Effort;
use super::index::ShapeId;
use super::interpretation::Interpretation;
use super::logic::{Compiled, RuleId};
use super::matcher::Id;
use super::search::{self, Conclusion, Refutation};
use super::theory::{ALL_RULES, Active, Theory, Witness, minimal};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    /// Any argument will do.
    Decide,
    /// The argument will be shown or cut down, so it is worth the time to drop the needless steps of a case split.
    Explain,
}

pub(super) enum Outcome {
    Model {
        model: Interpretation,
        /// Shapes that are known to have a match in it.
        matched: Vec<ShapeId>,
    },
    Refuted(Argument),
    Unknown(String),
}

/// Why there is no such graph.
pub(super) enum Argument {
    Chase(Box<Derivation>),
    Cases(Refutation),
}

/// A witness, and the match that stands for it in an [`Argument`].
#[derive(Clone, Copy)]
pub(super) struct BoundWitness<'a> {
    pub witness: Witness<'a>,
    pub binding: &'a [Id],
}

/// Is there a graph with the witnesses that obeys the active rules? It makes the theory's efforts in turn.
pub(super) fn settle(
    theory: &Theory,
    active: Active,
    witnesses: &[Witness],
    purpose: Purpose,
) -> Outcome {
    let budget = theory.context.budget;
    let mut obstacle = String::new();
    for effort in theory.context.efforts {
        if budget.is_spent() {
            break;
        }
        match settle_with(effort, theory, active, witnesses, purpose) {
            Outcome::Unknown(reason) => obstacle = reason,
            settled => return settled,
        }
    }
    if budget.is_spent() {
        obstacle = budget.reason();
    }
    Outcome::Unknown(obstacle)
}

/// The GEDs among the rules are chased first. That often settles it even where there are others.
fn settle_with(
    effort: &Effort,
    theory: &Theory,
    active: Active,
    witnesses: &[Witness],
    purpose: Purpose,
) -> Outcome {
    let ration = theory.ration(effort, witnesses);
    let rationed = theory.under(&ration);
    match chase::chase(&rationed, active, witnesses, Layout::Apart) {
        Some(Ending::Refuted(mut derivation)) => {
            derivation.minimize(theory);
            return Outcome::Refuted(Argument::Chase(Box::new(derivation)));
        }
        Some(Ending::Stable { mut model, matched }) => {
            model.settle_types(theory.context.vocabulary);
            if model.is_model(&rationed, active, witnesses) {
                return Outcome::Model { model, matched };
            }
        }
        Some(Ending::OutOfTime) | None => {}
    }
    // A search matches the same patterns, and would get no further.
    if ration.was_spent() {
        return Outcome::Unknown(ration.reason());
    }
    let explains = purpose == Purpose::Explain;
    match search::search(effort, theory, active, witnesses, explains) {
        Conclusion::Model(model) => Outcome::Model {
            model,
            matched: vec![],
        },
        Conclusion::Refuted(refutation) => Outcome::Refuted(Argument::Cases(refutation)),
        Conclusion::Unknown(reason) => Outcome::Unknown(reason),
    }
}

/// Whether it is certain that no graph obeys all the rules and has the witness.
pub(super) fn is_refuted(theory: &Theory, witness: Witness) -> bool {
    let outcome = settle(theory, ALL_RULES, &[witness], Purpose::Decide);
    matches!(outcome, Outcome::Refuted(_))
}

/// Rules of `argument` that are enough to refute the witness, and of which none can be dropped.
pub(super) fn needed_rules<'a>(
    theory: &Theory<'a>,
    witness: Witness,
    argument: &Argument,
) -> Vec<&'a Compiled> {
    let used = argument.rules().into_iter().map(|id| theory.rule(id));
    let is_enough = |rules: &[&Compiled]| is_refuted(&theory.only(rules).afresh(), witness);
    minimal(used.collect(), theory.context.budget, is_enough)
}

impl Argument {
    pub fn steps(&self) -> &[Step] {
        match self {
            Self::Chase(derivation) => &derivation.steps,
            Self::Cases(refutation) => &refutation.steps,
        }
    }

    /// The rules that the steps apply.
    pub fn rules(&self) -> Vec<RuleId> {
        let rules = self.steps().iter().map(|step| step.rule);
        rules.sorted().dedup().collect()
    }

    /// Those of the refuted `witnesses` that a step applies to, or all of them if there are none such.
    pub fn touched<'a>(&'a self, witnesses: &[Witness<'a>]) -> Vec<BoundWitness<'a>> {
        let bindings = match self {
            Self::Chase(derivation) => &derivation.witnesses,
            Self::Cases(refutation) => &refutation.witnesses,
        };
        let used: HashSet<Id> = self
            .steps()
            .iter()
            .flat_map(|step| step.binding.iter().copied())
            .filter(|id| *id != Id::NONE)
            .collect();
        let is_touched = |bound: &BoundWitness| bound.binding.iter().any(|id| used.contains(id));
        let all = witnesses
            .iter()
            .zip(bindings)
            .map(|(&witness, binding)| BoundWitness { witness, binding });
        let touched = all.clone().filter(is_touched).collect_vec();
        if touched.is_empty() {
            all.collect()
        } else {
            touched
        }
    }
}
