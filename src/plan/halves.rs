//! Cuts a problem into two halves that meet only in equalities and their negations.
//!
//! Such halves can be grouped each on its own, where pairing their rows would cost the square of a group's size.

use datafusion::logical_expr::Expr;
use itertools::Itertools;

use super::bound::Atom;
use super::join::SideColumns;
use super::order::{Order, Shape, Tree};
use super::problem::{Planner, Problem};
use super::relation::{Equality, Relation};
use crate::common::diagnostic::Result;
use crate::common::expression::{Columns, column, columns_of};

/// Each `<>` doubles the number of terms in a count.
const MOST_INEQUALITIES: usize = 3;
/// A connected pattern is cut only if its last join is expected to give more than this share of the rows that it reads.
const LEAST_YIELD: f64 = 0.4;

/// One way to share out the atoms of a problem.
pub(super) struct Cut<'a> {
    left: Vec<&'a Atom>,
    right: Vec<&'a Atom>,
}

/// The distinct rows on each side of a cut, and all that ties them.
pub(super) struct Halves {
    pub left: Relation,
    pub right: Relation,
    pub keys: Vec<Equality>,
    /// Lists of equalities that must not all hold.
    pub inequalities: Vec<Vec<Equality>>,
}

/// The variables through which two halves may be tied.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum TiedBy {
    /// Each pair of rows is then a match of its own, so pairs can be counted.
    NamedVariables,
    AnyVariables,
}

impl<'a> Planner<'a> {
    /// The cuts that are worth trying.
    pub fn cuts(&self, problem: &Problem<'a>) -> Result<Vec<Cut<'a>>> {
        // A condition that waits must see the rows of the whole pattern, and no others.
        if problem
            .conditions
            .iter()
            .any(|condition| self.must_wait(condition))
        {
            return Ok(vec![]);
        }
        let components = self.components(&problem.atoms, &[]);
        if components.len() > 1 {
            let cut_off = |at: usize| {
                let mut others = components.clone();
                let left = others.remove(at);
                let right = others.concat();
                Cut { left, right }
            };
            return Ok((0..components.len()).map(cut_off).collect());
        }
        let order = self.order(problem)?;
        Ok(self.cut_at_last_join(&order).into_iter().collect())
    }

    /// `None` unless that join may multiply its rows.
    fn cut_at_last_join(&self, order: &Order<'a>) -> Option<Cut<'a>> {
        let Shape::Join(left, right) = &order.tree.shape else {
            return None;
        };
        let cut = Cut {
            left: self.atoms_with_tested(order, left),
            right: self.atoms_with_tested(order, right),
        };
        // A hub can make two edges multiply however few pairs are expected.
        let has_edge = |atoms: &[&Atom]| atoms.iter().any(|atom| atom.is_edge());
        let may_multiply = has_edge(&cut.left)
            && has_edge(&cut.right)
            && order.tree.joined_rows > LEAST_YIELD * (left.rows + right.rows);
        may_multiply.then_some(cut)
    }

    /// The atoms of `subtree`, and the nodes at their ends that only have to exist.
    fn atoms_with_tested(&self, order: &Order<'a>, subtree: &Tree) -> Vec<&'a Atom> {
        let columns = order.columns(subtree);
        let mut atoms = order.atoms_of(subtree);
        for &node in &order.tested {
            if !self.bound.provides(node).is_disjoint(&columns) {
                atoms.push(node);
            }
        }
        atoms
    }

    /// `None` if anything but equalities and a few of their negations crosses the cut.
    pub fn halves(
        &self,
        problem: &Problem<'a>,
        cut: Cut<'a>,
        tied_by: TiedBy,
    ) -> Result<Option<Halves>> {
        let bound = self.bound;
        let sides = SideColumns {
            left: bound.provides_all(&cut.left),
            right: bound.provides_all(&cut.right),
        };
        let crosses = |condition: &&Expr| {
            let needs = bound.needs(condition);
            !needs.is_subset(&sides.left) && !needs.is_subset(&sides.right)
        };
        let crossing = problem
            .conditions
            .iter()
            .filter(crosses)
            .cloned()
            .collect_vec();
        let mut shared = sides.shared();
        shared.retain(|name| !bound.reads_property(&column(name)));
        let tying = &columns_of(&crossing) | &shared;
        if tied_by == TiedBy::NamedVariables && !self.are_of_named_variables(&tying) {
            return Ok(None);
        }

        let mut on = sides.split_keys(crossing);
        on.keys.extend(shared.iter().map(Equality::on_column));
        let others = on.conditions.iter();
        let inequalities: Option<Vec<_>> =
            others.map(|other| sides.as_disagreement(other)).collect();
        let Some(inequalities) = inequalities.filter(|all| all.len() <= MOST_INEQUALITIES) else {
            return Ok(None);
        };

        let output = &problem.output | &tying;
        let distinct_rows = |atoms: Vec<&'a Atom>| {
            let half = self.part(atoms, &problem.conditions, &output);
            self.solve(half)?.distinct()
        };
        Ok(Some(Halves {
            left: distinct_rows(cut.left)?,
            right: distinct_rows(cut.right)?,
            keys: on.keys,
            inequalities,
        }))
    }

    fn are_of_named_variables(&self, columns: &Columns) -> bool {
        columns.iter().all(|name| {
            let owner = self.bound.owner(name);
            owner.is_some_and(|var| self.bound.vars[&var].name.is_some())
        })
    }
}
