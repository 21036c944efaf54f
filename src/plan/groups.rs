//! Takes `WHERE a.k = b.k REQUIRE a.v = b.v` apart into the members of its groups, without pairing them.

use datafusion::logical_expr::{Expr, lit};
use itertools::Itertools;

use super::bound::{Bound, Rows};
use super::halves::{Halves, TiedBy};
use super::join::SideColumns;
use super::problem::Planner;
use super::relation::{Equality, Relation, group_names, union};
use crate::common::diagnostic::Result;
use crate::common::expression::{Columns, columns_of, not_true};
use crate::rule::VarId;
use crate::value::common_type;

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

/// `a` or `b`.
struct Member {
    /// Its value of [`Members::SIDE`].
    side: i64,
    id: Expr,
}

impl Member {
    fn is_among(&self, columns: &Columns) -> bool {
        columns_of([&self.id]).is_subset(columns)
    }
}

/// What two halves of the right form hold besides their keys.
struct Form<'m> {
    left: &'m Member,
    right: &'m Member,
    /// `a.v = b.v`.
    required: Equality,
}

impl<'m> Form<'m> {
    /// `None` unless each half has one of `a` and `b`, only keys tie them, and `violated` negates one equality.
    fn of(halves: &Halves, [a, b]: &'m [Member; 2], violated: &Expr) -> Option<Self> {
        if !halves.inequalities.is_empty() {
            return None;
        }
        let sides = SideColumns::of(&halves.left, &halves.right);
        let (left, right) = [(a, b), (b, a)]
            .into_iter()
            .find(|(left, right)| left.is_among(&sides.left) && right.is_among(&sides.right))?;
        let required = sides
            .as_disagreement(violated)?
            .into_iter()
            .exactly_one()
            .ok()?;
        Some(Self {
            left,
            right,
            required,
        })
    }
}

impl Bound {
    /// The members for the two `vars`, on a graph whose keys are single integers that no two tables share.
    /// `None` if the rule has another form. `is_symmetric` says that both sides read the same property.
    pub fn group_members(&self, vars: [VarId; 2], is_symmetric: bool) -> Result<Option<Members>> {
        let [violated] = &self.violated[..] else {
            return Ok(None);
        };
        let [a, b] = vars;
        let member = |side: i64, var: VarId| Member {
            side,
            id: self.vars[&var].identity.first_slot(),
        };
        let members = [member(0, a), member(1, b)];
        let output = columns_of(members.iter().map(|member| &member.id).chain([violated]));

        // `a <> b` would tie the halves by more than keys, so it is left to the caller.
        let mut conditions = self.conditions(Rows::Matches);
        let different = not_true(self.same(a, b));
        let needs_two = is_symmetric && conditions.contains(&different);
        if needs_two {
            conditions.retain(|condition| *condition != different);
        }

        let planner = Planner::new(self);
        let problem = planner.whole(conditions, output);
        for cut in planner.cuts(&problem)? {
            if let Some(halves) = planner.halves(&problem, cut, TiedBy::AnyVariables)?
                && let Some(form) = Form::of(&halves, &members, violated)
            {
                let group = group_names(halves.keys.len());
                let rows = self.stacked(halves, form, &group)?;
                return Ok(rows.map(|rows| Members {
                    rows,
                    group,
                    needs_two,
                }));
            }
        }
        Ok(None)
    }

    /// The rows of both halves, with their keys in the columns `group`. `None` if the halves have no plain type in
    /// common for some column.
    fn stacked(&self, halves: Halves, form: Form, group: &[String]) -> Result<Option<Relation>> {
        let mut columns = group
            .iter()
            .map(String::as_str)
            .zip(halves.keys)
            .collect_vec();
        let ids = Equality::new(form.left.id.clone(), form.right.id.clone());
        columns.extend([(Members::VALUE, form.required), (Members::ID, ids)]);

        let mut left_values = vec![lit(form.left.side).alias(Members::SIDE)];
        let mut right_values = vec![lit(form.right.side).alias(Members::SIDE)];
        for (name, values) in columns {
            let (left, right) = (self.typed(values.left)?, self.typed(values.right)?);
            let common = common_type(&left.data_type, &right.data_type);
            let Some(common) = common.filter(|common| !common.is_nested()) else {
                return Ok(None);
            };
            left_values.push(left.converted_to(&common).alias(name));
            right_values.push(right.converted_to(&common).alias(name));
        }
        let rows = halves.left.rows + halves.right.rows;
        let plans = vec![
            halves.left.select(left_values)?.plan,
            halves.right.select(right_values)?.plan,
        ];
        Ok(Some(Relation::new(union(plans)?, rows, None)))
    }
}
