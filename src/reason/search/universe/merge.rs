//! What it means for elements to be one: equality is transitive, and equals agree on labels and properties.
//!
//! To say so of all triples and pairs would take too many clauses. They are added for those that a solution merges.

use std::collections::VecDeque;

use foldhash::HashMap;
use itertools::Itertools;

use super::{Candidate, Fact, Universe};
use crate::reason::matcher::Id;

impl Candidate {
    fn facts(&self) -> impl Iterator<Item = Fact> {
        let open_labels = self.open_labels.iter().map(|(label, _)| label);
        let labels = self.fixed_labels.iter().chain(open_labels).copied();
        let properties = self.properties.iter().map(|(property, _)| *property);
        labels
            .map(Fact::Label)
            .chain(properties.map(Fact::Property))
    }
}

impl Universe<'_> {
    /// Finds which elements the last solution makes one, and adds what equality means where it ignored that.
    pub fn settle_equalities(&mut self) {
        let merged = self.choose_roots();
        self.equate_within_classes();
        // Twice, so that what one member brings to the root reaches the others.
        for _ in 0..2 {
            for &member in &merged {
                self.share_facts_with_root(member);
            }
        }
    }

    /// For each element, those that the last solution says outright that it equals.
    fn chosen_equals(&self) -> HashMap<Id, Vec<Id>> {
        let mut equals: HashMap<Id, Vec<Id>> = HashMap::default();
        for (&[a, b], &same) in &self.equalities {
            if self.values.solver.is_true(same) {
                equals.entry(a).or_default().push(b);
                equals.entry(b).or_default().push(a);
            }
        }
        equals
    }

    /// Makes the shallowest of each class of equal elements its root, ties the others to it, and returns those.
    fn choose_roots(&mut self) -> Vec<Id> {
        let equals = self.chosen_equals();
        self.roots = self.ids().collect();
        let mut shallowest_first = equals.keys().copied().collect_vec();
        shallowest_first.sort_by_key(|&id| (self.candidate(id).depth, id));
        let mut merged = Vec::new();
        for root in shallowest_first {
            if self.root(root) != root {
                continue;
            }
            let mut queue = VecDeque::from([root]);
            while let Some(near) = queue.pop_front() {
                for &far in &equals[&near] {
                    let is_unvisited = far != root && self.root(far) == far;
                    if is_unvisited {
                        self.roots[far.at()] = root;
                        self.add_transitivity(root, near, far);
                        merged.push(far);
                        queue.push_back(far);
                    }
                }
            }
        }
        merged
    }

    /// Two elements with one root are equal, though the last solution may say that they differ.
    fn equate_within_classes(&mut self) {
        let denied = self
            .equalities
            .iter()
            .filter(|&(&[a, b], &same)| {
                self.root(a) == self.root(b) && self.values.solver.is_true(!same)
            })
            .map(|(pair, _)| *pair)
            .collect_vec();
        for [a, b] in denied {
            self.add_transitivity(a, self.root(a), b);
        }
    }

    /// `a = b` and `b = c` make `a = c`.
    fn add_transitivity(&mut self, a: Id, b: Id, c: Id) {
        let premises = [self.same(a, b), self.same(b, c)];
        let conclusion = self.same(a, c);
        if !self.values.solver.is_true(conclusion) {
            self.values.solver.implies(premises, conclusion);
        }
    }

    fn share_facts_with_root(&mut self, member: Id) {
        let root = self.root(member);
        let pair = [root, member];
        let facts = pair
            .iter()
            .flat_map(|&id| self.candidate(id).facts())
            .collect_vec();
        for fact in facts {
            if !self.shared.insert((pair, fact)) {
                continue;
            }
            let agree = match fact {
                Fact::Label(label) => {
                    let [a, b] = pair.map(|id| self.has_label(id, label));
                    self.values.solver.iff(a, b)
                }
                Fact::Property(property) => {
                    let [a, b] = pair.map(|id| self.property(id, property));
                    self.values.identical(&a, &b)
                }
            };
            let same = self.same(root, member);
            self.values.solver.implies([same], agree);
        }
    }
}
