//! Names the elements of a graph after the variables that they were made for, so that evidence reads like the rules.

use std::collections::{HashMap, HashSet};

use itertools::Itertools;

use super::logic::Compiled;
use super::matcher::Id;
use crate::common::name::{self, spell};
use crate::rule::{Element, Rule, VarId, Variables};

/// How the names begin that are made up for anonymous elements.
const ANONYMOUS_NODE: &str = "node";
const ANONYMOUS_EDGE: &str = "edge";

/// No two elements have the same name.
#[derive(Default)]
pub(super) struct Names {
    by_element: HashMap<Id, String>,
    taken: HashSet<String>,
    /// The elements that were named after an anonymous variable.
    anonymous: HashSet<Id>,
}

impl Names {
    /// Names `id` after `var`, unless it has a name.
    pub fn give(&mut self, id: Id, variables: &Variables, var: VarId) {
        if self.by_element.contains_key(&id) {
            return;
        }
        let variable = &variables[var];
        if variable.name.is_none() {
            self.anonymous.insert(id);
        }
        let made_up = match variable.element {
            Element::Node => ANONYMOUS_NODE,
            Element::Edge => ANONYMOUS_EDGE,
        };
        let name = self.unused(variable.name.as_deref().unwrap_or(made_up));
        self.taken.insert(name.clone());
        self.by_element.insert(id, name);
    }

    /// Names the elements of a match. Named variables come first, so that they keep their names.
    pub fn give_all(&mut self, rule: &Compiled, binding: &[Id]) {
        let variables = &rule.rule.variables;
        let is_anonymous = |var: &VarId| variables[*var].name.is_none();
        for var in rule.pattern.variables().sorted_by_key(is_anonymous) {
            self.give(binding[var.0], variables, var);
        }
    }

    fn unused(&self, wanted: &str) -> String {
        name::fresh(wanted, |name| self.taken.contains(name))
    }

    pub fn get(&self, id: Id) -> Option<&str> {
        self.by_element.get(&id).map(String::as_str)
    }

    pub fn is_made_up(&self, id: Id) -> bool {
        self.anonymous.contains(&id)
    }

    /// The name as a rule would spell it.
    pub fn spelled(&self, id: Id) -> String {
        spell(self.get(id).unwrap_or("?"))
    }

    /// The pattern of `rule` in the names of the elements of a match.
    pub fn pattern(&self, rule: &Rule, binding: &[Id]) -> String {
        self.bound(rule, binding).pattern(&rule.query)
    }

    /// The variables of `rule` under the names of the elements that they are bound to. Anonymous edges stay so.
    pub fn bound(&self, rule: &Rule, binding: &[Id]) -> Variables {
        self.bound_showing(rule, binding, |_| false)
    }

    /// As [`Self::bound`], but an anonymous edge gets a name if its element `is_shown`.
    pub fn bound_showing(
        &self,
        rule: &Rule,
        binding: &[Id],
        is_shown: impl Fn(Id) -> bool,
    ) -> Variables {
        let mut variables = rule.variables.clone();
        let in_pattern: HashSet<VarId> = rule.query.mentions().map(|mention| mention.var).collect();
        for (at, variable) in variables.list.iter_mut().enumerate() {
            if !in_pattern.contains(&VarId(at)) {
                // It belongs to an `EXISTS`, and must not be taken for an element of the graph.
                variable.name = variable.name.as_deref().map(|name| self.unused(name));
            } else if variable.name.is_some()
                || variable.element == Element::Node
                || is_shown(binding[at])
            {
                variable.name = self.get(binding[at]).map(String::from);
            }
        }
        variables
    }
}
