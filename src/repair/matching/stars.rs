//! Links the members of each group that violates `WHERE a.k = b.k REQUIRE a.v = b.v`, without pairing them all.
//!
//! Equality is transitive. So to make a group agree it is enough to link each left member to one right member, and
//! each right member to one left member: n links in place of n² pairs.

use datafusion::functions_aggregate::expr_fn::{count, max, min};
use datafusion::logical_expr::{Expr, LogicalPlan, lit};

use crate::common::diagnostic::Result;
use crate::common::expression::{Columns, all, any, choose, column};
use crate::exec::row_count;
use crate::plan::{Keep, Members, On, Relation};

/// The columns with the least member of each side of a group. These are the centres of its two stars.
const CENTRES: [&str; 2] = ["first0__", "first1__"];

/// A plan with the keys of the left and the right element of each link.
pub(super) fn links(members: Members) -> Result<LogicalPlan> {
    let Members {
        rows,
        group,
        needs_two,
    } = members;
    let members = rows.filter(all(group.iter().map(|key| column(key).is_not_null())))?;
    let groups = violating_groups(members.clone(), &group, needs_two)?;

    let wanted: Columns = CENTRES
        .into_iter()
        .chain([Members::SIDE, Members::ID])
        .map(String::from)
        .collect();
    let expected_rows = members.rows;
    let links = groups.join(Keep::Pairs, members, On::default(), &wanted, expected_rows)?;
    let end = |side: usize| member_if_on(side, Some(column(CENTRES[side])));
    Ok(links
        .select(vec![end(0).alias("a"), end(1).alias("b")])?
        .plan)
}

/// The member's key if it is on `side`, and else `otherwise`.
fn member_if_on(side: usize, otherwise: Option<Expr>) -> Expr {
    choose(
        [(
            column(Members::SIDE).eq(lit(side as i64)),
            column(Members::ID),
        )],
        otherwise,
    )
}

/// The groups that have a match, and whose values differ or are absent somewhere, with their [`CENTRES`].
fn violating_groups(members: Relation, group: &[String], needs_two: bool) -> Result<Relation> {
    let measures = [
        min(member_if_on(0, None)).alias(CENTRES[0]),
        min(member_if_on(1, None)).alias(CENTRES[1]),
        max(column(Members::ID)).alias("last__"),
        min(column(Members::VALUE)).alias("least__"),
        max(column(Members::VALUE)).alias("greatest__"),
        count(column(Members::VALUE)).alias("present__"),
        row_count().alias("rows__"),
    ];
    let groups = members.map(|plan| plan.aggregate(group.iter().map(column), measures))?;

    let mut conditions = CENTRES.map(|centre| column(centre).is_not_null()).to_vec();
    conditions.push(any([
        column("least__").not_eq(column("greatest__")),
        column("present__").lt(column("rows__")),
    ]));
    if needs_two {
        conditions.push(any(
            CENTRES.map(|centre| column(centre).not_eq(column("last__")))
        ));
    }
    // Few groups violate, so they are the side of the join to hold in memory.
    Ok(groups.filter(all(conditions))?.with_rows(1.0))
}
