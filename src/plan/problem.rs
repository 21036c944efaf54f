//! What is to be planned: some atoms, conditions on them, and the columns that are wanted.

use datafusion::logical_expr::Expr;
use itertools::Itertools;
use petgraph::unionfind::UnionFind;

use super::bound::{Atom, Bound};
use super::relation::Relation;
use crate::common::expression::Columns;
use crate::rule::VarId;

/// Find the `output` columns of the bindings of `atoms` that meet `conditions`. Rows may repeat.
#[derive(Clone)]
pub(super) struct Problem<'a> {
    pub atoms: Vec<&'a Atom>,
    /// Bindings of the outer variables, to be joined like an atom.
    pub seed: Option<Relation>,
    pub conditions: Vec<Expr>,
    pub output: Columns,
}

impl<'a> Problem<'a> {
    /// One without a seed.
    pub fn new(atoms: Vec<&'a Atom>, conditions: Vec<Expr>, output: Columns) -> Self {
        Self {
            atoms,
            seed: None,
            conditions,
            output,
        }
    }

    pub fn edges_at(&self, node: VarId) -> impl Iterator<Item = &'a Atom> {
        let atoms = self.atoms.iter().copied();
        atoms.filter(move |atom| atom.ends.is_some_and(|ends| ends.contains(&node)))
    }
}

/// Plans the problems of one query. Each step of that adds its methods in its own file, starting from `solve`.
pub(super) struct Planner<'a> {
    pub bound: &'a Bound,
}

impl<'a> Planner<'a> {
    pub fn new(bound: &'a Bound) -> Self {
        Self { bound }
    }

    /// The problem of the whole `MATCH`.
    pub fn whole(&self, conditions: Vec<Expr>, output: Columns) -> Problem<'a> {
        Problem::new(self.bound.root().atoms.iter().collect(), conditions, output)
    }

    /// The problem of `atoms` alone, with those of the conditions and output columns that they cover.
    pub fn part(&self, atoms: Vec<&'a Atom>, conditions: &[Expr], output: &Columns) -> Problem<'a> {
        let provided = self.bound.provides_all(&atoms);
        let covered = conditions
            .iter()
            .filter(|condition| self.bound.needs(condition).is_subset(&provided));
        Problem::new(atoms, covered.cloned().collect(), output & &provided)
    }

    /// The groups of `atoms` that shared variables and `conditions` connect.
    pub fn components(&self, atoms: &[&'a Atom], conditions: &[Expr]) -> Vec<Vec<&'a Atom>> {
        let bound = self.bound;
        let var_count = bound.vars.keys().last().map_or(0, |last| last.0 + 1);
        let mut connected = UnionFind::new(var_count);
        let mut connect = |vars: Vec<VarId>| {
            for (a, b) in vars.iter().tuple_windows() {
                connected.union(a.0, b.0);
            }
        };
        for atom in atoms {
            connect(atom.variables().collect());
        }
        for condition in conditions {
            connect(bound.owners(&bound.needs(condition)));
        }

        let root_of = |atom: &Atom| connected.find(atom.var.0);
        let members = |root: usize| {
            let atoms = atoms.iter().copied();
            atoms.filter(|atom| root_of(atom) == root).collect()
        };
        let roots = atoms.iter().map(|atom| root_of(atom)).unique();
        roots.map(members).collect()
    }
}
