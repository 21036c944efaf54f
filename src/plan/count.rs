//! Counts bindings without listing them.
//!
//! The counts of unconnected parts of a pattern multiply. Where a part has two halves that meet only in equalities,
//! its count is the sum, over the values of those equalities, of the product of the halves' group sizes. A condition
//! `x <> y` between the halves is counted as all the pairs less those with `x = y`.

use datafusion::functions_aggregate::expr_fn::sum;
use datafusion::logical_expr::{Expr, LogicalPlan};
use itertools::Itertools;

use super::bound::{Bound, Rows};
use super::halves::{Halves, TiedBy};
use super::problem::{Planner, Problem};
use super::relation::{Equality, Keep, On, Relation, aliased, group_names};
use crate::common::diagnostic::Result;
use crate::common::expression::{Columns, column};
use crate::exec::{row_count, totals};

/// A product of sums.
#[derive(Debug)]
pub(crate) struct Count {
    pub factors: Vec<Vec<Term>>,
    /// No term lists every binding.
    pub is_grouped: bool,
}

/// A sign, and a plan that gives one number.
type Term = (i128, LogicalPlan);

impl Bound {
    /// How to count a rule's rows, without listing them where that can be avoided.
    pub fn count(&self, rows: Rows) -> Result<Count> {
        let planner = Planner::new(self);
        let conditions = self.conditions(rows);
        let named = self.identities(self.named_variables());
        let atoms = self.root().atoms.iter().collect_vec();
        let components = planner.components(&atoms, &conditions);
        let mut count = Count {
            factors: vec![],
            is_grouped: components.len() > 1,
        };
        for component in components {
            let problem = planner.part(component, &conditions, &named);
            let terms = if let Some(halves) = planner.countable_halves(&problem)? {
                count.is_grouped = true;
                by_groups(&halves)?
            } else {
                let bindings = planner.solve(problem)?.distinct()?;
                vec![(1, totals(bindings.plan, [row_count()])?)]
            };
            count.factors.push(terms);
        }
        Ok(count)
    }
}

impl<'a> Planner<'a> {
    fn countable_halves(&self, problem: &Problem<'a>) -> Result<Option<Halves>> {
        for cut in self.cuts(problem)? {
            if let Some(halves) = self.halves(problem, cut, TiedBy::NamedVariables)? {
                return Ok(Some(halves));
            }
        }
        Ok(None)
    }
}

/// Inclusion and exclusion: one term for each set of inequalities, with the pairs that break all of them.
fn by_groups(halves: &Halves) -> Result<Vec<Term>> {
    let mut terms = Vec::new();
    for broken in halves.inequalities.iter().powerset() {
        let sign = if broken.len() % 2 == 0 { 1 } else { -1 };
        let keys = halves.keys.iter().chain(broken.into_iter().flatten());
        terms.push((sign, count_pairs(halves, keys.cloned().collect())?));
    }
    Ok(terms)
}

/// A plan for the number of pairs that agree on `keys`.
fn count_pairs(halves: &Halves, keys: Vec<Equality>) -> Result<LogicalPlan> {
    const LEFT_SIZE: &str = "left__";
    const RIGHT_SIZE: &str = "right__";
    let (left_keys, right_keys) = Equality::unzip(keys);
    let left = group_sizes(&halves.left, left_keys, LEFT_SIZE)?;
    let right = group_sizes(&halves.right, right_keys, RIGHT_SIZE)?;
    let sizes = Columns::from([LEFT_SIZE.into(), RIGHT_SIZE.into()]);
    let groups = left.join(Keep::Pairs, right, On::default(), &sizes, 1.0)?;
    totals(groups.plan, [sum(column(LEFT_SIZE) * column(RIGHT_SIZE))])
}

/// Each value of `keys`, with the number of its rows in a column called `size`.
fn group_sizes(rows: &Relation, keys: Vec<Expr>, size: &str) -> Result<Relation> {
    let names = group_names(keys.len());
    rows.clone()
        .select(aliased(keys, &names).collect())?
        .map(|plan| plan.aggregate(names.iter().map(column), [row_count().alias(size)]))
}
