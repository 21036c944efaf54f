//! Takes `WHERE a.k = b.k REQUIRE a.v = b.v` apart into the members of its groups, without pairing them.

use datafusion::logical_expr::{Expr, lit};
use itertools::Itertools;

use super::Rows;
use super::bound::Bound;
use super::count::Halves;
use super::join::as_disagreement;
use super::relation::{Relation, union};
use super::solve::Planner;
use crate::common::diagnostic::Result;
use crate::common::expression::{column, columns_of, not_true};
use crate::rule::VarId;
use crate::value::{self, common_type};

/// A row for each element that can stand for `a`, and one for each that can stand for `b`.
pub(crate) struct Members {
    pub rows: Relation,
    /// The columns that hold `k`.
    pub group: Vec<String>,
    /// The rule says `a <> b`, so a group needs two different elements to hold a match.
    pub needs_two: bool,
}

impl Members {
    /// The column that is 0 for `a` and 1 for `b`.
    pub const SIDE: &str = "side__";
    /// The column that holds `v`.
    pub const VALUE: &str = "value__";
    /// The column that holds the element's key.
    pub const ID: &str = "id__";
}

impl Bound {
    /// The members for the two `vars`, on a graph whose keys are single integers that no two tables share.
    /// `None` if the rule has another form. `is_symmetric` says that both sides read the same property.
    pub fn group_members(&self, vars: [VarId; 2], is_symmetric: bool) -> Result<Option<Members>> {
        let [violated] = &self.violated[..] else {
            return Ok(None);
        };
        let planner = Planner::new(self);
        let ids = vars.map(|var| column(&self.vars[&var].identity.slots[0].column));
        let mut problem = planner.whole(
            self.conditions(Rows::Matches),
            columns_of(ids.iter().chain([violated])),
        );
        let different = not_true(self.same(vars[0], vars[1]));
        let needs_two = is_symmetric && problem.conditions.contains(&different);
        if needs_two {
            problem
                .conditions
                .retain(|condition| *condition != different);
        }

        for atoms in planner.halves(&problem)? {
            let Some(Halves {
                sides,
                keys,
                inequalities,
            }) = planner.split(&problem, atoms, false)?
            else {
                continue;
            };
            let [left, right] = sides.each_ref().map(Relation::columns);
            let is_split_as = |[first, second]: &[usize; 2]| {
                columns_of([&ids[*first]]).is_subset(&left)
                    && columns_of([&ids[*second]]).is_subset(&right)
            };
            // Which of `vars` each half has.
            let Some(order) = [[0, 1], [1, 0]].into_iter().find(is_split_as) else {
                continue;
            };
            let compared = as_disagreement(violated, &left, &right)
                .and_then(|pairs| pairs.into_iter().collect_array());
            let Some([value]) = compared else { continue };
            if !inequalities.is_empty() {
                continue;
            }

            let group = (0..keys.len())
                .map(|at| format!("group{at}__"))
                .collect_vec();
            let mut columns = group.iter().map(String::as_str).zip(keys).collect_vec();
            columns.push((Members::VALUE, value));
            columns.push((Members::ID, (ids[order[0]].clone(), ids[order[1]].clone())));
            let rows = self.stacked(sides, order, &columns)?;
            return Ok(rows.map(|rows| Members {
                rows,
                group,
                needs_two,
            }));
        }
        Ok(None)
    }

    /// The rows of both halves, with a left and a right expression for each column. `None` if the two have no plain
    /// type in common.
    fn stacked(
        &self,
        halves: [Relation; 2],
        sides: [usize; 2],
        columns: &[(&str, (Expr, Expr))],
    ) -> Result<Option<Relation>> {
        let mut projections = sides.map(|side| vec![lit(side as i64).alias(Members::SIDE)]);
        for (name, (left, right)) in columns {
            let (left_type, right_type) = (self.type_of(left)?, self.type_of(right)?);
            let Some(common) =
                common_type(&left_type, &right_type).filter(|common| !common.is_nested())
            else {
                return Ok(None);
            };
            projections[0].push(value::convert(left.clone(), &left_type, &common).alias(*name));
            projections[1].push(value::convert(right.clone(), &right_type, &common).alias(*name));
        }
        let rows = halves.iter().map(|half| half.rows).sum();
        let mut plans = Vec::new();
        for (half, projection) in halves.into_iter().zip(projections) {
            plans.push(half.select(projection)?.plan);
        }
        Ok(Some(Relation::new(union(plans)?, rows, None)))
    }
}
