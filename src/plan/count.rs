//! Counts bindings without listing them.
//!
//! Where a pattern has two halves that meet only in equalities, the count is the sum, over the values of those
//! equalities, of the product of the halves' group sizes. A condition `x <> y` between the halves is counted as all
//! the pairs less those with `x = y`.

use datafusion::functions_aggregate::expr_fn::sum;
use datafusion::logical_expr::{Expr, LogicalPlan};
use itertools::Itertools;

use super::bound::Atom;
use super::join::{as_disagreement, split_keys};
use super::order::Shape;
use super::relation::{Keep, On, Relation};
use super::solve::{Planner, Problem};
use crate::common::diagnostic::Result;
use crate::common::expression::{Columns, column, columns_of};
use crate::exec::{row_count, totals};

/// Each `<>` doubles the number of terms.
const MOST_INEQUALITIES: usize = 3;

/// A product of sums. Each term is a sign and a plan that gives one number.
#[derive(Debug)]
pub(crate) struct Count {
    pub factors: Vec<Vec<(i128, LogicalPlan)>>,
    /// No term lists every binding.
    pub is_grouped: bool,
}

/// The two halves of a problem, and all that ties them: pairs of values that are equal, and lists of pairs that are not.
pub(super) struct Halves {
    pub sides: [Relation; 2],
    pub keys: Vec<(Expr, Expr)>,
    pub inequalities: Vec<Vec<(Expr, Expr)>>,
}

impl<'a> Planner<'a> {
    pub fn count(&self, conditions: Vec<Expr>) -> Result<Count> {
        let bound = self.bound;
        let (atoms, named) = (
            bound.blocks[0].atoms.iter().collect_vec(),
            bound.identities(bound.named_variables()),
        );
        let parts = self.components(&atoms, &conditions);
        let mut count = Count {
            factors: vec![],
            is_grouped: parts.len() > 1,
        };
        for part in parts {
            let problem = self.part(part, &conditions, &named);
            let grouped = self
                .halves(&problem)?
                .into_iter()
                .map(|halves| self.by_groups(&problem, halves))
                .flatten_ok()
                .next();
            count.is_grouped |= grouped.is_some();
            count.factors.push(match grouped {
                Some(terms) => terms?,
                None => vec![(
                    1,
                    totals(self.solve(problem)?.distinct()?.plan, [row_count()])?,
                )],
            });
        }
        Ok(count)
    }

    /// The problem of `atoms` alone, with those of the conditions and output columns that they cover.
    fn part(&self, atoms: Vec<&'a Atom>, conditions: &[Expr], output: &Columns) -> Problem<'a> {
        let provided: Columns = atoms
            .iter()
            .flat_map(|atom| self.bound.provides(atom))
            .collect();
        let covered = conditions
            .iter()
            .filter(|condition| self.bound.needs(condition).is_subset(&provided));
        Problem {
            atoms,
            seed: None,
            conditions: covered.cloned().collect(),
            output: output & &provided,
        }
    }

    /// The ways worth trying to cut the problem in two.
    pub fn halves(&self, problem: &Problem<'a>) -> Result<Vec<[Vec<&'a Atom>; 2]>> {
        if problem
            .conditions
            .iter()
            .any(|condition| self.must_wait(condition))
        {
            return Ok(vec![]);
        }
        let components = self.components(&problem.atoms, &[]);
        if components.len() > 1 {
            let rest = |own: usize| {
                components
                    .iter()
                    .enumerate()
                    .filter(|(at, _)| *at != own)
                    .flat_map(|(_, atoms)| atoms.clone())
                    .collect()
            };
            return Ok((0..components.len())
                .map(|at| [components[at].clone(), rest(at)])
                .collect());
        }
        let ordered = self.order(problem)?;
        let Shape::Join(left, right) = &ordered.tree.shape else {
            return Ok(vec![]);
        };
        let half = |side: &super::order::Tree| {
            let (inputs, columns) = (side.inputs, ordered.columns(side.inputs));
            let own = ordered
                .atoms
                .iter()
                .enumerate()
                .filter(|(input, _)| inputs.contains(*input))
                .map(|(_, atom)| *atom);
            let tested = ordered.tested.iter().filter(|node| {
                self.bound
                    .provides(node)
                    .iter()
                    .any(|name| columns.contains(name))
            });
            own.chain(tested.copied()).collect_vec()
        };
        let halves = [half(left), half(right)];
        // A hub can make two edges multiply however few pairs are expected.
        let multiplies = halves
            .iter()
            .all(|atoms| atoms.iter().any(|atom| atom.ends.is_some()))
            && ordered.tree.joined_rows > 0.4 * (left.rows + right.rows);
        Ok(if multiplies { vec![halves] } else { vec![] })
    }

    /// `None` if anything else ties the halves. To be `countable`, their rows are distinct, and only named variables
    /// tie them, so that each pair of rows is a match of its own.
    pub fn split(
        &self,
        problem: &Problem<'a>,
        halves: [Vec<&'a Atom>; 2],
        countable: bool,
    ) -> Result<Option<Halves>> {
        let bound = self.bound;
        let [left_has, right_has] = halves.each_ref().map(|atoms| {
            atoms
                .iter()
                .flat_map(|atom| bound.provides(atom))
                .collect::<Columns>()
        });
        let crosses = |condition: &&Expr| {
            [&left_has, &right_has]
                .iter()
                .all(|has| !bound.needs(condition).is_subset(has))
        };
        let crossing = problem
            .conditions
            .iter()
            .filter(crosses)
            .cloned()
            .collect_vec();
        let shared = (&left_has & &right_has)
            .into_iter()
            .filter(|name| !bound.reads_property(&column(name)))
            .collect_vec();
        let read: Columns = columns_of(&crossing)
            .into_iter()
            .chain(shared.iter().cloned())
            .collect();
        let mut on = split_keys(crossing, &left_has, &right_has);
        on.keys
            .extend(shared.iter().map(|name| (column(name), column(name))));
        let inequalities: Option<Vec<_>> = on
            .conditions
            .iter()
            .map(|other| as_disagreement(other, &left_has, &right_has))
            .collect();
        let is_named = |name: &String| {
            bound
                .owner(name)
                .is_some_and(|var| bound.vars[&var].name.is_some())
        };
        let Some(inequalities) = inequalities.filter(|all| {
            all.len() <= MOST_INEQUALITIES && (!countable || read.iter().all(is_named))
        }) else {
            return Ok(None);
        };
        let output = &problem.output | &read;
        let [left, right] = halves.map(|atoms| {
            self.solve(self.part(atoms, &problem.conditions, &output))?
                .distinct()
        });
        Ok(Some(Halves {
            sides: [left?, right?],
            keys: on.keys,
            inequalities,
        }))
    }

    fn by_groups(
        &self,
        problem: &Problem<'a>,
        halves: [Vec<&'a Atom>; 2],
    ) -> Result<Option<Vec<(i128, LogicalPlan)>>> {
        let Some(Halves {
            sides: [left, right],
            keys,
            inequalities,
        }) = self.split(problem, halves, true)?
        else {
            return Ok(None);
        };
        let terms = inequalities.iter().powerset().map(|equal| {
            let keys = keys.iter().chain(equal.iter().copied().flatten()).cloned();
            let (left_keys, right_keys): (Vec<Expr>, Vec<Expr>) = keys.unzip();
            let (left, right) = (
                group_sizes(&left, left_keys, "left__")?,
                group_sizes(&right, right_keys, "right__")?,
            );
            let sizes = Columns::from(["left__".into(), "right__".into()]);
            let both = left.join(Keep::Pairs, right, On::default(), &sizes, 1.0)?;
            Ok((
                if equal.len() % 2 == 0 { 1 } else { -1 },
                totals(both.plan, [sum(column("left__") * column("right__"))])?,
            ))
        });
        terms.collect::<Result<_>>().map(Some)
    }
}

fn group_sizes(rows: &Relation, keys: Vec<Expr>, size: &str) -> Result<Relation> {
    let names = (0..keys.len())
        .map(|at| format!("group{at}__"))
        .collect_vec();
    let keys = keys
        .into_iter()
        .zip(&names)
        .map(|(key, name)| key.alias(name))
        .collect();
    rows.clone()
        .select(keys)?
        .map(|plan| plan.aggregate(names.iter().map(column), [row_count().alias(size)]))
}
