//! Tells an argument in words, in the names of the rules' own variables.

use std::collections::{HashMap, HashSet};

use itertools::Itertools;

use super::chase::{Clash, Step};
use super::matcher::Id;
use super::questions::Argument;
use super::theory::{Demand, Theory, Witness};
use crate::common::name::{self, spell};
use crate::rule::{Element, Rule, VarId, Variables};

/// A longer argument is cut short. Only one that there was no time to shorten gets so long.
const MOST_STEPS: usize = 2000;

/// A name for each element, after the variable that it was made for.
#[derive(Default)]
pub(super) struct Names {
    names: HashMap<Id, String>,
    taken: HashSet<String>,
}

impl Names {
    pub fn give(&mut self, id: Id, variables: &Variables, var: VarId) {
        if !self.names.contains_key(&id) {
            let anonymous = if variables[var].element == Element::Node {
                "node"
            } else {
                "edge"
            };
            let name = name::fresh(
                variables[var].name.as_deref().unwrap_or(anonymous),
                |name| self.taken.contains(name),
            );
            self.taken.insert(name.clone());
            self.names.insert(id, name);
        }
    }

    /// Named variables first, so that they keep their names.
    pub fn give_all(&mut self, witness: &Witness, binding: &[Id]) {
        let variables = &witness.rule.rule.variables;
        for (var, _) in witness
            .rule
            .pattern
            .elements
            .iter()
            .sorted_by_key(|(var, _)| variables[*var].name.is_none())
        {
            self.give(binding[var.0], variables, *var);
        }
    }

    pub fn get(&self, id: Id) -> Option<&str> {
        self.names.get(&id).map(String::as_str)
    }

    pub fn of(&self, id: Id) -> String {
        spell(self.get(id).unwrap_or("?"))
    }

    /// The variables of `rule` under the names of the elements that they are bound to. Of its anonymous edges, only
    /// those that are `shown` get one.
    pub fn bound(&self, rule: &Rule, binding: &[Id], shown: &dyn Fn(Id) -> bool) -> Variables {
        let mut variables = rule.variables.clone();
        let own: HashSet<VarId> = rule.query.mentions().map(|mention| mention.var).collect();
        for (at, variable) in variables.list.iter_mut().enumerate() {
            if !own.contains(&VarId(at)) {
                variable.name = variable
                    .name
                    .take()
                    .map(|name| name::fresh(&name, |name| self.taken.contains(name)));
            } else if variable.name.is_some()
                || variable.element == Element::Node
                || shown(binding[at])
            {
                variable.name = self.get(binding[at]).map(String::from);
            }
        }
        variables
    }
}

/// The witnesses that the steps of `argument` apply to, or all of them if it has none.
pub(super) fn touched<'a, 'b>(
    witnesses: &[Witness<'a>],
    argument: &'b Argument,
) -> Vec<(Witness<'a>, &'b Vec<Id>)> {
    let used: HashSet<Id> = argument
        .steps()
        .iter()
        .flat_map(|step| step.binding.iter().copied())
        .filter(|id| *id != Id::NONE)
        .collect();
    let all = witnesses.iter().copied().zip(argument.witnesses());
    let touched = all
        .clone()
        .filter(|(_, binding)| binding.iter().any(|id| used.contains(id)))
        .collect_vec();
    if touched.is_empty() {
        all.collect()
    } else {
        touched
    }
}

pub(super) fn narrate(theory: &Theory, witnesses: &[Witness], argument: &Argument) -> Vec<String> {
    let (witnesses, steps) = (
        touched(witnesses, argument),
        &argument.steps()[..argument.steps().len().min(MOST_STEPS)],
    );
    let mut names = Names::default();
    witnesses
        .iter()
        .for_each(|(witness, binding)| names.give_all(witness, binding));
    let named = |step: &Step| {
        let rule = theory.rule(step.rule);
        rule.pattern
            .elements
            .iter()
            .filter(|(var, _)| rule.rule.variables[*var].name.is_some())
            .map(|(var, _)| step.binding[var.0])
            .collect_vec()
    };
    let shown: HashSet<Id> = steps.iter().flat_map(named).collect();

    let mut lines = Vec::new();
    for (witness, binding) in &witnesses {
        let rule = &witness.rule.rule;
        let variables = names.bound(rule, binding, &|id| shown.contains(&id));
        let different = if rule.query.different_nodes {
            ", all its nodes different"
        } else {
            ""
        };
        let premise = rule
            .query
            .condition
            .iter()
            .filter(|_| witness.demand != Demand::Pattern)
            .map(|premise| format!(", where {}", variables.text(premise)));
        lines.push(format!(
            "Take a match of `{}`: {}{different}{}.",
            rule.name(),
            variables.pattern(&rule.query),
            premise.format("")
        ));
    }
    for (number, step) in (1..).zip(steps) {
        let rule = &theory.rule(step.rule).rule;
        if let Argument::Cases(refutation) = argument {
            let bound = rule
                .query
                .mentions()
                .map(|mention| step.binding[mention.var.0])
                .collect_vec();
            for (id, maker, var) in refutation.made.iter().filter(|(id, ..)| bound.contains(id)) {
                if names.get(*id).is_none()
                    && (maker.variables[*var].element == Element::Node || shown.contains(id))
                {
                    names.give(*id, &maker.variables, *var);
                    lines.push(format!(
                        "   Let {} be a {} that an EXISTS of `{}` asks for.",
                        names.of(*id),
                        maker.variables[*var].element,
                        maker.name()
                    ));
                }
            }
        }
        let variables = names.bound(rule, &step.binding, &|_| false);
        let word = if let Argument::Chase(_) = argument {
            "since"
        } else {
            "if"
        };
        let premise = rule
            .query
            .condition
            .iter()
            .map(|premise| format!("{word} {}, ", variables.text(premise)))
            .join("");
        let effect = if theory.rule(step.rule).forbids() {
            "it is forbidden".into()
        } else {
            format!("it requires {}", variables.text(&rule.requirement))
        };
        lines.push(format!(
            "{number}. `{}` applies to {}: {premise}{effect}.",
            rule.name(),
            variables.pattern(&rule.query)
        ));
    }
    lines.extend((steps.len() < argument.steps().len()).then(|| {
        format!(
            "... and {} more steps.",
            argument.steps().len() - steps.len()
        )
    }));

    let vocabulary = theory.context.vocabulary;
    let goal = witnesses
        .iter()
        .find(|(witness, _)| witness.demand == Demand::Violation)
        .map(|(witness, binding)| {
            names
                .bound(&witness.rule.rule, binding, &|_| false)
                .text(&witness.rule.rule.requirement)
        });
    let impossible = if goal.is_some() {
        " So no graph has such a match, and nothing can violate the rule."
    } else {
        ""
    };
    lines.push(match (argument, goal) {
        (Argument::Chase(derivation), goal) => match &derivation.clash {
            Some(Clash::Values { element, property, constants }) => {
                let [a, b] = constants.map(|constant| vocabulary.value(constant));
                format!("Then {}.{} would be both {a} and {b}.{impossible}", names.of(*element), spell(vocabulary.property(*property)))
            }
            Some(Clash::Labels { elements: [x, y], labels }) => {
                let [a, b] = labels.map(|label| vocabulary.label(label));
                format!("Then {} and {} would be one, with the labels {a} and {b}; but an element has one label.{impossible}", names.of(*x), names.of(*y))
            }
            Some(Clash::Forbidden) => format!("That cannot be.{impossible}"),
            None => format!("So {}.", goal.unwrap_or_default()),
        },
        (Argument::Cases(_), Some(goal)) => format!("In each case that this leaves open, if any, it is true that {goal}."),
        (Argument::Cases(_), None) => "However values, labels and identities are chosen, that cannot all hold.".into(),
    });
    lines
}
