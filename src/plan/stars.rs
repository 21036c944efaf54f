//! Links the members of each group that violates `WHERE a.k = b.k REQUIRE a.v = b.v`, without pairing them all.
//!
//! Equality is transitive. So to make a group agree it is enough to link each left member to one right member, and
//! each right member to one left member: n links in place of n² pairs.

use datafusion::functions_aggregate::expr_fn::{count, max, min};
use datafusion::logical_expr::{Expr, LogicalPlan, lit};
use itertools::Itertools;

use super::Rows;
use super::bound::Bound;
use super::count::Halves;
use super::join::as_disagreement;
use super::relation::{Keep, On, Relation, union};
use super::solve::Planner;
use crate::diagnostic::Result;
use crate::execute::row_count;
use crate::expression::{Columns, all, any, column, columns_of};
use crate::graph::types::{self, common_type};
use crate::rule::VarId;

impl Bound {
    /// A plan with the keys of the two `vars`, on a graph whose keys are single integers that no two tables share.
    /// `None` if the rule has another form. `is_symmetric` says that both sides read the same property.
    pub fn stars(&self, vars: [VarId; 2], is_symmetric: bool) -> Result<Option<LogicalPlan>> {
        let (planner, [violated]) = (Planner::new(self), &self.violated[..]) else { return Ok(None) };
        let ids = vars.map(|var| column(&self.vars[&var].identity.slots[0].column));
        let mut problem = planner.whole(self.conditions(Rows::Matches), columns_of(ids.iter().chain([violated])));
        let different = crate::expression::not_true(self.same(vars[0], vars[1]));
        let needs_two =
            is_symmetric && problem.conditions.extract_if(.., |condition| *condition == different).count() > 0;
        for atoms in planner.halves(&problem)? {
            let Some(Halves { sides, keys, inequalities }) = planner.split(&problem, atoms, false)? else { continue };
            let has = sides.each_ref().map(Relation::columns);
            let ordered = [ids.clone(), [ids[1].clone(), ids[0].clone()]]
                .into_iter()
                .position(|ids| (0..2).all(|at| columns_of([&ids[at]]).is_subset(&has[at])));
            let (Some(turn), Some([(left, right)]), true) = (
                ordered,
                as_disagreement(violated, &has[0], &has[1]).and_then(|values| values.into_iter().collect_array()),
                inequalities.is_empty(),
            ) else {
                continue;
            };
            let pairs =
                keys.into_iter().chain([(left, right), (ids[turn].clone(), ids[1 - turn].clone())]).collect_vec();
            let names = (0..pairs.len() - 2)
                .map(|at| format!("group{at}__"))
                .chain(["value__".into(), "id__".into()])
                .collect_vec();
            let mut members = Vec::new();
            for (at, side) in sides.into_iter().enumerate() {
                let mut values = vec![lit((at ^ turn) as i64).alias("side__")];
                for ((left, right), name) in pairs.iter().zip(&names) {
                    let own = [self.type_of(left)?, self.type_of(right)?];
                    let Some(common) = common_type(&own[0], &own[1]).filter(|common| !common.is_nested()) else {
                        return Ok(None);
                    };
                    values.push(types::convert([left, right][at].clone(), &own[at], &common).alias(name));
                }
                members.push(side.select(values)?);
            }
            return link(members, &names[..names.len() - 2], needs_two).map(Some);
        }
        Ok(None)
    }
}

fn link(sides: Vec<Relation>, keys: &[String], needs_two: bool) -> Result<LogicalPlan> {
    let rows = sides.iter().map(|side| side.rows).sum();
    let members = Relation::new(union(sides.into_iter().map(|side| side.plan).collect())?, rows, None);
    let members = members.filter(all(keys.iter().map(|key| column(key).is_not_null())))?;
    let (value, id) = (column("value__"), column("id__"));
    let of_side = |side: i64| crate::expression::choose([(column("side__").eq(lit(side)), id.clone())], None);
    let measures: [(Expr, &str); 7] = [
        (min(of_side(0)), "first0__"),
        (min(of_side(1)), "first1__"),
        (max(id.clone()), "last__"),
        (min(value.clone()), "least__"),
        (max(value.clone()), "greatest__"),
        (count(value), "present__"),
        (row_count(), "rows__"),
    ];
    let groups = members
        .clone()
        .map(|plan| plan.aggregate(keys.iter().map(column), measures.map(|(measure, name)| measure.alias(name))))?;
    let firsts = ["first0__", "first1__"].map(column);
    let disagrees = any([column("least__").not_eq(column("greatest__")), column("present__").lt(column("rows__"))]);
    let has_two = any(firsts.iter().map(|first| first.clone().not_eq(column("last__"))).chain([lit(!needs_two)]));
    let groups =
        groups.filter(all(firsts.iter().cloned().map(Expr::is_not_null).chain([disagrees, has_two])))?.with_rows(1.0);
    let wanted = Columns::from(["first0__", "first1__", "side__", "id__"].map(String::from));
    let links = groups.join(Keep::Pairs, members, On::default(), &wanted, rows)?;
    let end = |side: i64| {
        crate::expression::choose([(column("side__").eq(lit(side)), id.clone())], Some(firsts[side as usize].clone()))
    };
    Ok(links.select(vec![end(0).alias("a"), end(1).alias("b")])?.plan)
}
