//! Tells an argument in words, in the names of the rules' own variables.

use std::collections::HashSet;

use itertools::Itertools;

use super::budget::Budget;
use super::chase::{Clash, Step};
use super::matcher::Id;
use super::names::Names;
use super::search::Refutation;
use super::settle::{Argument, BoundWitness};
use super::theory::{Demand, Theory, Witness};
use crate::common::name::spell;
use crate::rule::Element;

/// A longer argument is cut short. Only one that there was no time to shorten gets so long.
const MOST_STEPS: usize = 2000;

/// A line for each witness that matters, one for each step, and one for what they lead to.
pub(super) fn narrate(theory: &Theory, witnesses: &[Witness], argument: &Argument) -> Vec<String> {
    let witnesses = argument.touched(witnesses);
    let told_count = argument.steps().len().min(MOST_STEPS);
    let (told, untold) = argument.steps().split_at(told_count);
    let mut narrator = Narrator::new(theory, argument, &witnesses, told);

    let mut lines = Vec::new();
    for &witness in &witnesses {
        lines.push(narrator.tell_witness(witness));
    }
    for (number, step) in (1..).zip(told) {
        if let Argument::Cases(refutation) = argument {
            lines.extend(narrator.introduce_made_elements(refutation, step));
        }
        lines.push(format!("{number}. {}", narrator.tell_step(step)));
    }
    if !untold.is_empty() {
        lines.push(format!("... and {} more steps.", untold.len()));
    }
    lines.push(narrator.tell_ending(&witnesses));
    lines
}

/// What to add to the reason for an answer whose rules and steps should be minimal.
pub(super) fn caveat(budget: &Budget) -> &'static str {
    if budget.was_spent() {
        " (the time ran out while needless rules and steps were being dropped)"
    } else {
        ""
    }
}

struct Narrator<'a> {
    theory: &'a Theory<'a>,
    argument: &'a Argument,
    names: Names,
    /// The elements that some step binds to a named variable. Such an edge needs its name where it first appears.
    shown: HashSet<Id>,
}

impl<'a> Narrator<'a> {
    fn new(
        theory: &'a Theory<'a>,
        argument: &'a Argument,
        witnesses: &[BoundWitness],
        steps: &[Step],
    ) -> Self {
        let mut names = Names::default();
        for BoundWitness { witness, binding } in witnesses {
            names.give_all(witness.rule, binding);
        }
        let mut shown = HashSet::new();
        for step in steps {
            let rule = theory.rule(step.rule);
            for var in rule.pattern.variables() {
                if rule.rule.variables[var].name.is_some() {
                    shown.insert(step.binding[var.0]);
                }
            }
        }
        Self {
            theory,
            argument,
            names,
            shown,
        }
    }

    fn tell_witness(&self, BoundWitness { witness, binding }: BoundWitness) -> String {
        let rule = &witness.rule.rule;
        let is_shown = |id| self.shown.contains(&id);
        let variables = self.names.bound_showing(rule, binding, is_shown);
        let mut description = variables.pattern(&rule.query);
        if rule.query.different_nodes {
            description += ", all its nodes different";
        }
        if witness.demand != Demand::Pattern
            && let Some(premise) = &rule.query.condition
        {
            description += &format!(", where {}", variables.text(premise));
        }
        format!("Take a match of `{}`: {description}.", rule.name())
    }

    /// Names the elements that an `EXISTS` asked for and that `step` is the first to bind, with a line for each.
    fn introduce_made_elements(&mut self, refutation: &Refutation, step: &Step) -> Vec<String> {
        let mentions = self.theory.rule(step.rule).rule.query.mentions();
        let bound = mentions
            .map(|mention| step.binding[mention.var.0])
            .collect_vec();
        let mut lines = Vec::new();
        for (id, maker, var) in &refutation.made {
            let is_new = bound.contains(id) && self.names.get(*id).is_none();
            let element = maker.variables[*var].element;
            if is_new && (element == Element::Node || self.shown.contains(id)) {
                self.names.give(*id, &maker.variables, *var);
                lines.push(format!(
                    "   Let {} be a {element} that an EXISTS of `{}` asks for.",
                    self.names.spelled(*id),
                    maker.name()
                ));
            }
        }
        lines
    }

    fn tell_step(&self, step: &Step) -> String {
        let compiled = self.theory.rule(step.rule);
        let rule = &compiled.rule;
        let variables = self.names.bound(rule, &step.binding);
        // The chase takes a step only where the premise holds. In a case split it may or may not.
        let conjunction = match self.argument {
            Argument::Chase(_) => "since",
            Argument::Cases(_) => "if",
        };
        let premise = match &rule.query.condition {
            Some(premise) => format!("{conjunction} {}, ", variables.text(premise)),
            None => String::new(),
        };
        let effect = if compiled.forbids() {
            "it is forbidden".into()
        } else {
            format!("it requires {}", variables.text(&rule.requirement))
        };
        let pattern = variables.pattern(&rule.query);
        format!("`{}` applies to {pattern}: {premise}{effect}.", rule.name())
    }

    fn tell_ending(&self, witnesses: &[BoundWitness]) -> String {
        let goal = self.goal(witnesses);
        match self.argument {
            Argument::Chase(derivation) => match (&derivation.clash, goal) {
                (Some(clash), Some(_)) => format!(
                    "{} So no graph has such a match, and nothing can violate the rule.",
                    self.tell_clash(clash)
                ),
                (Some(clash), None) => self.tell_clash(clash),
                (None, goal) => format!("So {}.", goal.unwrap_or_default()),
            },
            Argument::Cases(_) => match goal {
                Some(goal) => {
                    format!("In each case that this leaves open, if any, it is true that {goal}.")
                }
                None => {
                    "However values, labels and identities are chosen, that cannot all hold.".into()
                }
            },
        }
    }

    /// The requirement that a witness should have violated, if the argument is for an implication.
    fn goal(&self, witnesses: &[BoundWitness]) -> Option<String> {
        let is_violation = |bound: &&BoundWitness| bound.witness.demand == Demand::Violation;
        let BoundWitness { witness, binding } = witnesses.iter().find(is_violation)?;
        let rule = &witness.rule.rule;
        Some(self.names.bound(rule, binding).text(&rule.requirement))
    }

    fn tell_clash(&self, clash: &Clash) -> String {
        let vocabulary = self.theory.context.vocabulary;
        match *clash {
            Clash::Values {
                element,
                property,
                constants,
            } => {
                let element = self.names.spelled(element);
                let property = spell(vocabulary.property(property));
                let [a, b] = constants.map(|constant| vocabulary.value(constant));
                format!("Then {element}.{property} would be both {a} and {b}.")
            }
            Clash::Labels { elements, labels } => {
                let [x, y] = elements.map(|element| self.names.spelled(element));
                let [a, b] = labels.map(|label| vocabulary.label(label));
                format!(
                    "Then {x} and {y} would be one, with the labels {a} and {b}; but an element has one label."
                )
            }
            Clash::Forbidden => "That cannot be.".into(),
        }
    }
}
