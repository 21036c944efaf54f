//! Builds the plan of one block: its atoms in the chosen order, with each condition as early as it can stand.
//!
//! A node of which nothing is asked but that it exists takes no part in the ordering. Nearly every row passes that
//! test, so it is made wherever the rows are fewest, which is usually among the violations.

use std::rc::Rc;

use datafusion::common::internal_datafusion_err;
use datafusion::common::tree_node::TreeNode;
use datafusion::logical_expr::{Expr, Operator, lit};
use itertools::Itertools;

use super::bound::{Atom, Bound};
use super::order::{self, Inputs, Predicate, Shape, Tree, Variable};
use super::relation::{Keep, On, Relation};
use crate::common::diagnostic::Result;
use crate::common::expression::{Columns, all, as_bool, choose};
use crate::rule::VarId;

pub(super) struct Planner<'a> {
    pub bound: &'a Bound,
}

/// Find the `output` columns of the bindings of `atoms` that meet `conditions`. Rows may repeat.
#[derive(Clone)]
pub(super) struct Problem<'a> {
    pub atoms: Vec<&'a Atom>,
    /// Bindings of the outer variables, to be joined like an atom.
    pub seed: Option<Relation>,
    pub conditions: Vec<Expr>,
    pub output: Columns,
}

/// A problem with its join tree.
pub(super) struct Ordered<'a> {
    /// The inputs of the tree; the seed comes after them.
    pub atoms: Vec<&'a Atom>,
    /// The nodes that only have to exist.
    pub tested: Vec<&'a Atom>,
    pub tree: Rc<Tree>,
    seed: Option<Relation>,
    provided: Vec<Columns>,
    conditions: Vec<Expr>,
    query: order::Query,
}

/// What remains to be placed in a subtree: indexes of conditions and of tested nodes.
#[derive(Default)]
struct Pending {
    conditions: Vec<usize>,
    tested: Vec<usize>,
}

impl<'a> Planner<'a> {
    pub fn new(bound: &'a Bound) -> Self {
        Self { bound }
    }

    /// The problem of the whole `MATCH`.
    pub fn whole(&self, conditions: Vec<Expr>, output: Columns) -> Problem<'a> {
        Problem {
            atoms: self.bound.blocks[0].atoms.iter().collect(),
            seed: None,
            conditions,
            output,
        }
    }

    pub fn solve(&self, mut problem: Problem<'a>) -> Result<Relation> {
        let is_impossible = problem.atoms.iter().any(|atom| atom.branches.is_empty())
            || problem.conditions.iter().any(|condition| {
                condition.as_literal().is_some() && as_bool(condition) != Some(true)
            });
        if is_impossible {
            return self.bound.nothing(&problem.output);
        }
        let output = problem.output.clone();
        let deferred = problem
            .conditions
            .extract_if(.., |condition| self.must_wait(condition))
            .collect_vec();
        problem.output.extend(
            deferred
                .iter()
                .flat_map(|condition| self.bound.needs(condition)),
        );
        let ordered = self.order(&problem)?;
        let pending = Pending {
            conditions: (0..ordered.conditions.len()).collect(),
            tested: (0..ordered.tested.len()).collect(),
        };
        let mut relation = self.build(&ordered, &ordered.tree, pending, &problem.output)?;
        if !deferred.is_empty() {
            // No filter is pushed below a limit.
            relation = self
                .with_marks(relation, &deferred)?
                .map(|plan| plan.limit(0, Some(usize::MAX >> 2)))?;
            relation = relation.filter(self.in_order(all(deferred)).eq(lit(1)))?;
        }
        relation.keep(&output)
    }

    /// Whether `expr` can raise an error on values that the pattern or an earlier condition rules out.
    pub fn can_fail(&self, expr: &Expr) -> bool {
        let is = |expr: &Expr, test: fn(&datafusion::arrow::datatypes::DataType) -> bool| {
            self.bound
                .type_of(expr)
                .is_ok_and(|data_type| test(&data_type))
        };
        let fails = |expr: &Expr| match expr {
            Expr::BinaryExpr(both) if matches!(both.op, Operator::Divide | Operator::Modulo) => {
                both.right.any_column_refs() && !is(expr, |result| result.is_floating())
            }
            Expr::Cast(cast) => {
                is(&cast.expr, |from| from.is_string()) && !cast.field.data_type().is_string()
            }
            Expr::ScalarFunction(call) => {
                let parsers = [
                    "to_date",
                    "to_time",
                    "to_unixtime",
                    "make_date",
                    "arrow_cast",
                    "decode",
                    "euclidean_distance",
                ];
                parsers.iter().any(|parser| call.name().starts_with(parser))
            }
            _ => false,
        };
        expr.exists(|inner| Ok(fails(inner))).unwrap_or(true)
    }

    /// A condition that can fail sees only rows that passed everything else, unless a join needs it.
    pub fn must_wait(&self, condition: &Expr) -> bool {
        self.can_fail(condition) && !self.is_indexable(condition)
    }

    /// 1 where `condition` is true. The right side of `AND` and `OR` is evaluated only where it matters.
    pub fn in_order(&self, condition: Expr) -> Expr {
        match condition {
            Expr::IsNotTrue(inner) => lit(1) - self.in_order(*inner),
            Expr::BinaryExpr(both) if matches!(both.op, Operator::And | Operator::Or) => {
                let decided = i32::from(both.op == Operator::Or);
                choose(
                    [(self.in_order(*both.left).eq(lit(decided)), lit(decided))],
                    Some(self.in_order(*both.right)),
                )
            }
            other => choose([(other, lit(1))], Some(lit(0))),
        }
    }

    pub fn order(&self, problem: &Problem<'a>) -> Result<Ordered<'a>> {
        let bound = self.bound;
        let needs = problem
            .conditions
            .iter()
            .map(|condition| bound.needs(condition))
            .collect_vec();
        let read: Columns = needs
            .iter()
            .flatten()
            .chain(&problem.output)
            .cloned()
            .collect();
        let edges_at = |var: VarId| {
            problem
                .atoms
                .iter()
                .filter(move |atom| atom.ends.is_some_and(|ends| ends.contains(&var)))
        };
        let (mut tested, atoms): (Vec<&Atom>, Vec<&Atom>) =
            problem.atoms.iter().partition(|atom| {
                edges_at(atom.var).next().is_some()
                    && atom
                        .branches
                        .iter()
                        .all(|branch| as_bool(&branch.label_filter) == Some(true))
                    && (&bound.provides(atom) - &bound.identities([atom.var])).is_disjoint(&read)
            });
        let is_attached = |edge: &&Atom| {
            edge.branches
                .iter()
                .all(|branch| bound.graph[branch.table].proved_attached)
        };
        tested.retain(|node| node.declares && !edges_at(node.var).any(is_attached));

        let provided = atoms
            .iter()
            .map(|atom| bound.provides(atom))
            .chain(problem.seed.iter().map(Relation::columns))
            .collect_vec();
        let owners = |columns: &Columns| {
            columns
                .iter()
                .filter_map(|name| bound.owner(name))
                .unique()
                .collect_vec()
        };
        let (held, readers) = (
            provided.iter().map(owners).collect_vec(),
            needs.iter().map(owners).collect_vec(),
        );
        let outputs = owners(&problem.output);
        let variables = held.iter().flatten().unique().map(|&id| {
            let spread_in = |input: usize| match atoms.get(input) {
                Some(edge) if edge.var != id => bound.end_spread(edge, id),
                _ => bound.size(id),
            };
            let holders = held
                .iter()
                .positions(|vars| vars.contains(&id))
                .collect_vec();
            Variable {
                id,
                size: bound.size(id),
                spread: holders
                    .iter()
                    .map(|&input| (input, spread_in(input)))
                    .collect(),
                holders: holders.into_iter().collect(),
                is_output: outputs.contains(&id),
                readers: readers
                    .iter()
                    .positions(|vars| vars.contains(&id))
                    .collect(),
            }
        });
        let predicates = problem
            .conditions
            .iter()
            .zip(&needs)
            .map(|(condition, needs)| Predicate {
                needs: needs
                    .iter()
                    .map(|name| {
                        provided
                            .iter()
                            .positions(|columns| columns.contains(name))
                            .collect()
                    })
                    .collect(),
                selectivity: bound.selectivity(condition),
                indexable: self.is_indexable(condition),
                late: !bound.marks(condition).is_empty(),
            });
        let rows = atoms
            .iter()
            .map(|atom| atom.rows)
            .chain(problem.seed.iter().map(|seed| seed.rows))
            .collect();
        let query = order::Query {
            rows,
            variables: variables.collect(),
            predicates: predicates.collect(),
        };
        let tree = query
            .best_tree()
            .ok_or_else(|| internal_datafusion_err!("a pattern has no elements"))?;
        Ok(Ordered {
            atoms,
            tested,
            tree,
            seed: problem.seed.clone(),
            provided,
            conditions: problem.conditions.clone(),
            query,
        })
    }

    fn build(
        &self,
        ordered: &Ordered<'a>,
        tree: &Tree,
        mut pending: Pending,
        output: &Columns,
    ) -> Result<Relation> {
        let bound = self.bound;
        let children = match &tree.shape {
            Shape::Join(left, right) => [left, right]
                .into_iter()
                .sorted_by(|a, b| a.rows.total_cmp(&b.rows))
                .collect(),
            Shape::Input(_) => vec![],
        };
        let mut handed_down = Vec::new();
        for child in &children {
            let covers = |at: &mut usize| ordered.query.predicates[*at].is_covered_by(child.inputs);
            let conditions = pending.conditions.extract_if(.., covers).collect();
            let tested = pending
                .tested
                .extract_if(.., |at| {
                    ordered.tests_below(tree, child, ordered.tested[*at].var)
                })
                .collect();
            handed_down.push(Pending { conditions, tested });
        }
        let own = pending
            .conditions
            .iter()
            .map(|&at| ordered.conditions[at].clone());
        let (plain, late): (Vec<Expr>, Vec<Expr>) =
            own.partition(|condition| bound.marks(condition).is_empty());
        let tested = pending
            .tested
            .iter()
            .map(|&at| ordered.tested[at])
            .sorted_by(|a, b| a.rows.total_cmp(&b.rows))
            .collect_vec();

        let after_late = output | &bound.identities(tested.iter().map(|node| node.var));
        let after_join: Columns = late
            .iter()
            .flat_map(|condition| bound.needs(condition))
            .chain(after_late.clone())
            .collect();
        let mut before_join: Columns = plain
            .iter()
            .flat_map(|condition| bound.needs(condition))
            .chain(after_join.clone())
            .collect();
        let mut relation = match (
            &tree.shape,
            &children[..],
            handed_down.into_iter().collect_tuple(),
        ) {
            (_, [left, right], Some((for_left, for_right))) => {
                let (left_has, right_has) =
                    (ordered.columns(left.inputs), ordered.columns(right.inputs));
                before_join.extend(&left_has & &right_has);
                let left = self.build(ordered, left, for_left, &(&before_join & &left_has))?;
                let right = self.build(ordered, right, for_right, &(&before_join & &right_has))?;
                self.join(left, right, plain, &after_join, tree.joined_rows)?
            }
            (&Shape::Input(input), ..) => {
                let rows = match (ordered.atoms.get(input), &ordered.seed) {
                    (None, Some(seed)) => seed.clone(),
                    _ => bound.scan(ordered.atoms[input], &before_join)?,
                };
                rows.filter(all(plain
                    .into_iter()
                    .map(|condition| self.quickened(condition))))?
                    .with_rows(tree.joined_rows)
            }
            _ => return Err(internal_datafusion_err!("a join has two inputs")),
        };
        relation = self
            .filter_by_exists(relation.keep(&after_join)?, late, &after_late)?
            .with_rows(tree.rows);
        for (at, node) in tested.iter().enumerate() {
            let nodes = bound.scan(node, &bound.identities([node.var]))?;
            let wanted = output | &bound.identities(tested[at + 1..].iter().map(|node| node.var));
            relation = relation.join(Keep::Matched, nodes, On::default(), &wanted, tree.rows)?;
        }
        relation.keep(output)
    }
}

impl Ordered<'_> {
    pub fn columns(&self, inputs: Inputs) -> Columns {
        self.provided
            .iter()
            .enumerate()
            .filter(|(input, _)| inputs.contains(*input))
            .flat_map(|(_, all)| all)
            .cloned()
            .collect()
    }

    /// Whether the existence of `var` is better tested inside `child` than on the rows of `tree`.
    fn tests_below(&self, tree: &Tree, child: &Tree, var: VarId) -> bool {
        fn fewest_rows(tree: &Tree, holders: Inputs) -> f64 {
            match &tree.shape {
                _ if !tree.inputs.meets(holders) => f64::INFINITY,
                Shape::Input(_) => tree.rows,
                Shape::Join(left, right) => tree
                    .rows
                    .min(fewest_rows(left, holders))
                    .min(fewest_rows(right, holders)),
            }
        }
        self.query
            .variables
            .iter()
            .find(|variable| variable.id == var)
            .is_some_and(|variable| {
                let below = fewest_rows(child, variable.holders);
                let ends_there = child.inputs.meets(variable.holders)
                    && !self.query.is_live(variable, child.inputs);
                ends_there
                    || below < 0.7 * tree.rows && below <= fewest_rows(tree, variable.holders)
            })
    }
}
