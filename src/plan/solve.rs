//! Builds the plan of one problem: its atoms in the chosen order, with each condition as early as it can stand.
//!
//! Each node of the join tree is built in three steps:
//!
//! 1. the scan or the join, with the conditions that have no `EXISTS`;
//! 2. the conditions with `EXISTS`;
//! 3. a semi join for each node of the pattern that only has to exist.
//!
//! After each step, the columns that nothing later reads are dropped. A mark among the wanted columns is kept if a
//! condition has worked it out, and is otherwise left to the caller.

use datafusion::logical_expr::Expr;
use itertools::Itertools;

use super::bound::Atom;
use super::order::{Order, Shape, Tree};
use super::problem::{Planner, Problem};
use super::relation::{Keep, On, Relation};
use crate::common::diagnostic::Result;
use crate::common::expression::{Columns, all, as_bool};

impl<'a> Planner<'a> {
    pub fn solve(&self, mut problem: Problem<'a>) -> Result<Relation> {
        if is_impossible(&problem) {
            return self.bound.nothing(&problem.output);
        }
        let output = problem.output.clone();
        let waiting = problem
            .conditions
            .extract_if(.., |condition| self.must_wait(condition))
            .collect_vec();
        problem.output.extend(self.bound.needs_all(&waiting));

        let rows = if self.has_path(&problem.conditions) {
            self.solve_with_path(problem)?
        } else {
            self.join_all(&problem)?
        };
        self.filter_last(rows, waiting)?.keep(&output)
    }

    fn join_all(&self, problem: &Problem<'a>) -> Result<Relation> {
        let order = self.order(problem)?;
        let everything = Pending {
            conditions: (0..problem.conditions.len()).collect(),
            tested: order.tested.clone(),
        };
        let builder = Builder {
            planner: self,
            problem,
            order: &order,
        };
        builder.build(&order.tree, everything, &problem.output)
    }
}

fn is_impossible(problem: &Problem) -> bool {
    let is_never_true =
        |condition: &Expr| condition.as_literal().is_some() && as_bool(condition) != Some(true);
    problem.atoms.iter().any(|atom| atom.branches.is_empty())
        || problem.conditions.iter().any(is_never_true)
}

/// What remains to be placed in a subtree.
struct Pending<'a> {
    /// Indexes of the problem's conditions.
    conditions: Vec<usize>,
    /// Nodes that only have to exist.
    tested: Vec<&'a Atom>,
}

impl Pending<'_> {
    /// Takes out what goes into `child`, and leaves the rest for its sibling and for `parent`.
    fn hand_down(&mut self, order: &Order, parent: &Tree, child: &Tree) -> Self {
        let conditions = self
            .conditions
            .extract_if(.., |at| order.covers(child, *at));
        let tested = self
            .tested
            .extract_if(.., |node| order.tests_below(parent, child, node.var));
        Self {
            conditions: conditions.collect(),
            tested: tested.collect(),
        }
    }
}

/// Steps 2 and 3 at one node of the tree.
struct Tests<'a> {
    with_exists: Vec<Expr>,
    /// The nodes that only have to exist, the smallest first.
    nodes: Vec<&'a Atom>,
    /// The columns that step 1 must leave.
    before_exists: Columns,
    /// The columns that step 2 must leave.
    before_nodes: Columns,
}

struct Builder<'b, 'a> {
    planner: &'b Planner<'a>,
    problem: &'b Problem<'a>,
    order: &'b Order<'a>,
}

impl<'a> Builder<'_, 'a> {
    /// The `output` columns of `tree`, with all that is `pending` applied somewhere in it.
    fn build(&self, tree: &Tree, pending: Pending<'a>, output: &Columns) -> Result<Relation> {
        match &tree.shape {
            Shape::Input(input) => self.build_input(tree, *input, pending, output),
            Shape::Join(left, right) => self.build_join(tree, left, right, pending, output),
        }
    }

    fn build_input(
        &self,
        leaf: &Tree,
        input: usize,
        pending: Pending<'a>,
        output: &Columns,
    ) -> Result<Relation> {
        let bound = self.planner.bound;
        let (conditions, tests) = self.steps(pending, output);
        let rows = match &self.problem.seed {
            Some(seed) if input == self.order.atoms.len() => seed.clone(),
            _ => {
                let read = &bound.needs_all(&conditions) | &tests.before_exists;
                let atom = self.order.atoms[input];
                bound.scan(atom, &(&read & &bound.provides(atom)))?
            }
        };
        let rows = rows.filter(all(self.planner.with_cutoffs(conditions)))?;
        self.apply(tests, rows.with_rows(leaf.joined_rows), leaf.rows, output)
    }

    fn build_join(
        &self,
        tree: &Tree,
        first: &Tree,
        second: &Tree,
        mut pending: Pending<'a>,
        output: &Columns,
    ) -> Result<Relation> {
        // The smaller child goes left, and gets what either could take.
        let (left, right) = if first.rows.total_cmp(&second.rows).is_le() {
            (first, second)
        } else {
            (second, first)
        };
        let for_left = pending.hand_down(self.order, tree, left);
        let for_right = pending.hand_down(self.order, tree, right);
        let (conditions, tests) = self.steps(pending, output);

        let (left_has, right_has) = (self.order.columns(left), self.order.columns(right));
        let mut read = &self.planner.bound.needs_all(&conditions) | &tests.before_exists;
        read.extend(&left_has & &right_has);
        let marks = &read - &(&left_has | &right_has);
        let left = self.build(left, for_left, &(&(&read & &left_has) | &marks))?;
        let marks = &marks - &left.columns();
        let right = self.build(right, for_right, &(&(&read & &right_has) | &marks))?;
        let wanted = &(&tests.before_exists & &(&left.columns() | &right.columns()));
        let pairs = self
            .planner
            .join(left, right, conditions, wanted, tree.joined_rows)?;
        self.apply(tests, pairs, tree.rows, output)
    }

    /// Sorts what stays at one node of the tree into the conditions of step 1, and the later steps.
    fn steps(&self, pending: Pending<'a>, output: &Columns) -> (Vec<Expr>, Tests<'a>) {
        let bound = self.planner.bound;
        let (with_exists, plain): (Vec<Expr>, Vec<Expr>) = pending
            .conditions
            .iter()
            .map(|&at| self.problem.conditions[at].clone())
            .partition(|condition| bound.has_marks(condition));
        let mut nodes = pending.tested;
        nodes.sort_by(|a, b| a.rows.total_cmp(&b.rows));
        let before_nodes = self.with_identities(output, &nodes);
        let tests = Tests {
            before_exists: &bound.needs_all(&with_exists) | &before_nodes,
            before_nodes,
            with_exists,
            nodes,
        };
        (plain, tests)
    }

    /// The `output` columns of the `rows` that pass `tests`. About `expected` do.
    fn apply(
        &self,
        tests: Tests,
        rows: Relation,
        expected: f64,
        output: &Columns,
    ) -> Result<Relation> {
        let bound = self.planner.bound;
        let rows = rows.keep(&tests.before_exists)?;
        let mut rows = self
            .planner
            .filter_by_exists(rows, tests.with_exists, &tests.before_nodes)?
            .with_rows(expected);
        let mut untested = &tests.nodes[..];
        while let [node, later @ ..] = untested {
            let existing = bound.scan(node, &bound.identities([node.var]))?;
            let wanted = self.with_identities(output, later);
            rows = rows.join(Keep::Matched, existing, On::default(), &wanted, expected)?;
            untested = later;
        }
        rows.keep(output)
    }

    fn with_identities(&self, columns: &Columns, nodes: &[&Atom]) -> Columns {
        let vars = nodes.iter().map(|node| node.var);
        columns | &self.planner.bound.identities(vars)
    }
}
