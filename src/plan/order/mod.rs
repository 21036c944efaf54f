//! Chooses the order of joins for a problem. DataFusion never reorders them.
//!
//! A node of which nothing is asked but that it exists takes no part in the ordering. Nearly every row passes that
//! test, so it is made wherever the rows are fewest, which is usually among the violations.

mod search;

use std::rc::Rc;

use datafusion::common::internal_datafusion_err;
use itertools::Itertools;
use search::{Inputs, JoinGraph, Predicate, Variable};
pub(super) use search::{Shape, Tree};

use super::bound::{Atom, Branch};
use super::problem::{Planner, Problem};
use crate::common::diagnostic::Result;
use crate::common::expression::{Columns, as_bool};
use crate::rule::VarId;

/// A node is tested below a join if the rows there are fewer than this share of those that the join gives.
const CLEARLY_FEWER: f64 = 0.7;

/// The join tree of a problem.
pub(super) struct Order<'a> {
    /// The inputs of the tree. The seed, if there is one, comes after them.
    pub atoms: Vec<&'a Atom>,
    /// The nodes that only have to exist.
    pub tested: Vec<&'a Atom>,
    pub tree: Rc<Tree>,
    /// The columns of each input.
    provided: Vec<Columns>,
    /// It has one predicate for each of the problem's conditions, in their order.
    graph: JoinGraph,
}

impl<'a> Planner<'a> {
    pub fn order(&self, problem: &Problem<'a>) -> Result<Order<'a>> {
        let read = &self.bound.needs_all(&problem.conditions) | &problem.output;
        let (mut tested, atoms): (Vec<&Atom>, Vec<&Atom>) = problem
            .atoms
            .iter()
            .partition(|atom| self.only_has_to_exist(atom, problem, &read));
        // A node of an enclosing block was tested there.
        tested.retain(|node| node.declares && !self.is_proved_to_exist(node, problem));

        let (mut provided, mut rows) = (Vec::new(), Vec::new());
        for atom in &atoms {
            provided.push(self.bound.provides(atom));
            rows.push(atom.rows);
        }
        if let Some(seed) = &problem.seed {
            provided.push(seed.columns());
            rows.push(seed.rows);
        }
        let graph = JoinGraph {
            rows,
            variables: self.variables(problem, &atoms, &provided),
            predicates: self.predicates(problem, &provided),
        };
        let tree = graph
            .best_tree()
            .ok_or_else(|| internal_datafusion_err!("a pattern has no elements"))?;
        Ok(Order {
            atoms,
            tested,
            tree,
            provided,
            graph,
        })
    }

    /// Whether `atom` is a node whose identity an edge supplies, with no label to check and nothing else to be `read`.
    fn only_has_to_exist(&self, atom: &Atom, problem: &Problem, read: &Columns) -> bool {
        let takes_every_row = |branch: &Branch| as_bool(&branch.label_filter) == Some(true);
        let properties = &self.bound.provides(atom) - &self.bound.identities([atom.var]);
        problem.edges_at(atom.var).next().is_some()
            && atom.branches.iter().all(takes_every_row)
            && properties.is_disjoint(read)
    }

    /// Whether `node` is at an edge that is known not to dangle.
    fn is_proved_to_exist(&self, node: &Atom, problem: &Problem) -> bool {
        let is_attached = |branch: &Branch| self.bound.graph[branch.table].proved_attached;
        let mut edges = problem.edges_at(node.var);
        edges.any(|edge| edge.branches.iter().all(is_attached))
    }

    /// The variables of the inputs. `atoms` are the first inputs, and `provided` has the columns of all.
    fn variables(&self, problem: &Problem, atoms: &[&Atom], provided: &[Columns]) -> Vec<Variable> {
        let bound = self.bound;
        let held_by_input = provided
            .iter()
            .map(|columns| bound.owners(columns))
            .collect_vec();
        let read_by_condition = problem
            .conditions
            .iter()
            .map(|condition| bound.owners(&bound.needs(condition)))
            .collect_vec();
        let outputs = bound.owners(&problem.output);

        let mut variables = Vec::new();
        for &id in held_by_input.iter().flatten().unique() {
            let has_it = |vars: &Vec<VarId>| vars.contains(&id);
            let holders = held_by_input.iter().positions(has_it).collect_vec();
            let spread_in = |input: usize| match atoms.get(input) {
                Some(edge) if edge.var != id => bound.end_spread(edge, id),
                _ => bound.size(id),
            };
            let spread = holders.iter().map(|&input| (input, spread_in(input)));
            variables.push(Variable {
                id,
                size: bound.size(id),
                spread: spread.collect(),
                holders: holders.into_iter().collect(),
                is_output: outputs.contains(&id),
                readers: read_by_condition.iter().positions(has_it).collect(),
            });
        }
        variables
    }

    fn predicates(&self, problem: &Problem, provided: &[Columns]) -> Vec<Predicate> {
        let providers = |name: &String| -> Inputs {
            let inputs = provided.iter().positions(|columns| columns.contains(name));
            inputs.collect()
        };
        let predicates = problem.conditions.iter().map(|condition| Predicate {
            needs: self.bound.needs(condition).iter().map(providers).collect(),
            selectivity: self.bound.selectivity(condition),
            indexable: self.is_indexable(condition),
            has_exists: self.bound.has_marks(condition),
        });
        predicates.collect()
    }
}

impl<'a> Order<'a> {
    /// The columns that the inputs of `subtree` can deliver.
    pub fn columns(&self, subtree: &Tree) -> Columns {
        let provided = within(subtree, &self.provided);
        provided.flatten().cloned().collect()
    }

    pub fn atoms_of(&self, subtree: &Tree) -> Vec<&'a Atom> {
        within(subtree, &self.atoms).copied().collect()
    }

    /// Whether `subtree` has all that the problem's condition with this index needs.
    pub fn covers(&self, subtree: &Tree, condition: usize) -> bool {
        self.graph.predicates[condition].is_covered_by(subtree.inputs)
    }

    /// Whether the existence of `var` is better tested inside `child` than on the rows of `parent`.
    pub fn tests_below(&self, parent: &Tree, child: &Tree, var: VarId) -> bool {
        let mut variables = self.graph.variables.iter();
        let Some(variable) = variables.find(|variable| variable.id == var) else {
            return false;
        };
        let ends_in_child =
            child.inputs.meets(variable.holders) && !self.graph.is_live(variable, child.inputs);
        let in_child = fewest_rows(child, variable.holders);
        let has_fewest_rows = in_child < CLEARLY_FEWER * parent.rows
            && in_child <= fewest_rows(parent, variable.holders);
        ends_in_child || has_fewest_rows
    }
}

/// Those of `by_input` that belong to the inputs of `tree`.
fn within<'t, T>(tree: &Tree, by_input: &'t [T]) -> impl Iterator<Item = &'t T> + use<'t, T> {
    let inputs = tree.inputs;
    let numbered = by_input.iter().enumerate();
    numbered.filter_map(move |(input, item)| inputs.contains(input).then_some(item))
}

/// The rows of the smallest subtree of `tree` that has one of `holders`.
fn fewest_rows(tree: &Tree, holders: Inputs) -> f64 {
    if !tree.inputs.meets(holders) {
        return f64::INFINITY;
    }
    match &tree.shape {
        Shape::Input(_) => tree.rows,
        Shape::Join(left, right) => tree
            .rows
            .min(fewest_rows(left, holders))
            .min(fewest_rows(right, holders)),
    }
}
