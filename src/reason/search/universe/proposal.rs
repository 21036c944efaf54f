//! Reads the graph that the solver's last solution proposes.

use super::{Ends, Universe};
use crate::reason::interpretation::Interpretation;
use crate::reason::logic::Property;
use crate::reason::matcher::{Element, Graph, Id};
use crate::reason::search::decode::decode;
use crate::reason::search::differences::Solution;
use crate::reason::search::values::Point;

impl Universe<'_> {
    /// Elements keep their ids, so a match in the proposal is a binding to candidates too.
    pub fn proposal(&self, solution: &Solution, witnesses: &[Vec<Id>]) -> Interpretation {
        let elements = self
            .ids()
            .map(|id| self.is_proposed(id).then(|| self.element(id)));
        let all_points = self
            .ids()
            .flat_map(|id| self.points(solution, id))
            .map(|(_, point)| point);
        let value_at = decode(&self.values, solution, all_points);
        let values = self.ids().map(|id| {
            self.points(solution, id)
                .map(|(property, point)| (property, value_at[&point].clone()))
                .collect()
        });
        let witnesses = witnesses
            .iter()
            .map(|binding| binding.iter().map(|&id| self.root(id)).collect());
        Interpretation {
            storage: Default::default(),
            graph: Graph::new(elements.collect()),
            values: values.collect(),
            witnesses: witnesses.collect(),
        }
    }

    /// It exists, and is not merged into another.
    fn is_proposed(&self, id: Id) -> bool {
        self.values.solver.is_true(self.exists(id)) && self.root(id) == id
    }

    fn element(&self, id: Id) -> Element {
        let candidate = self.candidate(id);
        let solver = &self.values.solver;
        let chosen_labels = candidate
            .open_labels
            .iter()
            .filter(|(_, has)| solver.is_true(*has))
            .map(|(label, _)| *label);
        let oriented = |Ends { nodes, is_flipped }| {
            let [a, b] = nodes.map(|node| self.root(node));
            if solver.is_true(is_flipped) {
                [b, a]
            } else {
                [a, b]
            }
        };
        Element {
            labels: candidate
                .fixed_labels
                .iter()
                .copied()
                .chain(chosen_labels)
                .collect(),
            ends: candidate.ends.map(oriented),
        }
    }

    /// The properties that `id` has in the proposal.
    fn points(&self, solution: &Solution, id: Id) -> impl Iterator<Item = (Property, Point)> {
        let properties = if self.is_proposed(id) {
            self.candidate(id).properties.as_slice()
        } else {
            &[]
        };
        properties.iter().filter_map(move |(property, value)| {
            Some((*property, self.values.point(solution, value)?))
        })
    }
}
