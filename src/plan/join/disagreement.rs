//! Plans `WHERE a.k = b.k REQUIRE a.v = b.v` without pairing the rows of a group that agree.
//!
//! Each left row meets the *distinct values* of its group, and only those that differ from its own fetch their rows.
//! So the work is linear in the input and the violations, however large a group is.

use datafusion::logical_expr::{Expr, Operator};

use super::Pairing;
use crate::common::diagnostic::Result;
use crate::common::expression::{Columns, all, column, columns_of, not_true};
use crate::plan::problem::Planner;
use crate::plan::relation::{Equality, Keep, On, Relation, aliased, group_names};

/// About which share of the rows of the smaller side differs from a value of its group.
const ODD_SHARE: f64 = 0.05;

/// A condition that asks values of the two sides to differ.
pub(super) struct Disagreement {
    values: Vec<Equality>,
    form: Form,
}

#[derive(Clone, Copy)]
enum Form {
    /// `(a = b AND c = d) IS NOT TRUE`, which an absent value meets.
    NotAllEqual,
    /// `a <> b`, which it does not.
    Unequal,
}

impl Form {
    fn condition(self, left: Vec<Expr>, right: impl Iterator<Item = Expr>) -> Expr {
        let pairs = left.into_iter().zip(right);
        match self {
            Self::NotAllEqual => not_true(all(pairs.map(|(left, right)| left.eq(right)))),
            Self::Unequal => all(pairs.map(|(left, right)| left.not_eq(right))),
        }
    }
}

impl Planner<'_> {
    /// The first disagreement between the sides and its index among the conditions, unless another way is better.
    pub(super) fn disagreement_to_join_on(
        &self,
        pairing: &Pairing,
    ) -> Option<(usize, Disagreement)> {
        let mut conditions = pairing.on.conditions.iter().enumerate();
        let found = conditions
            .find_map(|(at, condition)| Some((at, self.disagreement(pairing, condition)?)))?;
        let has_better_way = if pairing.is_keyed() {
            is_one_to_many(pairing)
        } else {
            self.cases_to_join_on(pairing).is_some()
        };
        (!has_better_way).then_some(found)
    }

    /// `condition` as a disagreement of properties by which rows can be grouped.
    fn disagreement(&self, pairing: &Pairing, condition: &Expr) -> Option<Disagreement> {
        let sides = &pairing.sides;
        let (values, form) = match sides.as_disagreement(condition) {
            Some(values) => (values, Form::NotAllEqual),
            None => (
                vec![sides.operands(condition, Operator::NotEq)?],
                Form::Unequal,
            ),
        };
        let can_group = |value: &Equality| {
            let data_type = self.bound.type_of(&value.right);
            data_type.is_ok_and(|data_type| !data_type.is_nested())
        };
        let is_usable = self.bound.reads_property(condition) && values.iter().all(can_group);
        is_usable.then_some(Disagreement { values, form })
    }

    /// The pairs that meet `disagreement` and all of `pairing`.
    pub(super) fn join_across_values(
        &self,
        disagreement: Disagreement,
        pairing: Pairing,
    ) -> Result<Relation> {
        let distinct_rows = self.distinct_value_rows(&pairing);
        let shared = pairing.sides.shared();
        let Pairing {
            left,
            right,
            on,
            wanted,
            rows,
            ..
        } = pairing;
        let (left_keys, right_keys) = Equality::unzip(on.keys);
        let (left_values, right_values) = Equality::unzip(disagreement.values);

        // The distinct values of each group, from the right side.
        let names = group_names(right_keys.len() + right_values.len());
        let (key_names, value_names) = names.split_at(right_keys.len());
        let computed = aliased(right_keys, key_names).chain(aliased(right_values, value_names));
        let right = right.extend(computed)?;
        let grouping: Columns = names.iter().chain(&shared).cloned().collect();
        let distinct = right.clone().keep(&grouping)?.distinct()?;
        let distinct = distinct.with_rows(distinct_rows);
        let unique = left.unique_in_pairs(&right);

        // Each left row, with each value of its group that differs from its own.
        let keys = left_keys.into_iter().zip(key_names);
        let differs = disagreement
            .form
            .condition(left_values, value_names.iter().map(column));
        let in_group_and_different = On {
            keys: keys
                .map(|(key, name)| Equality::new(key, column(name)))
                .collect(),
            conditions: vec![differs],
            nulls_match: false,
        };
        let carried = &(wanted | &grouping) | &columns_of(&on.conditions);
        let odd_rows = ODD_SHARE * left.rows.min(right.rows);
        let odd = left.join(
            Keep::Pairs,
            distinct,
            in_group_and_different,
            &carried,
            odd_rows,
        )?;

        // The right rows that have those values, of which null is one.
        let with_that_value = On {
            keys: vec![],
            conditions: self.with_cutoffs(on.conditions),
            nulls_match: true,
        };
        let mut pairs = odd.join(Keep::Pairs, right, with_that_value, wanted, rows)?;
        pairs.unique = unique.filter(|unique| unique.is_subset(wanted));
        Ok(pairs)
    }

    /// About how many distinct values all groups have together, at two for each group.
    fn distinct_value_rows(&self, pairing: &Pairing) -> f64 {
        let mut rows = pairing.right.rows;
        if pairing.sides.shared().is_empty() {
            let keys = pairing.on.keys.iter();
            let groups: f64 = keys.map(|key| self.bound.spread(&key.right)).product();
            rows = rows.min(2.0 * groups);
        }
        // Fewer than the left rows, so that the join builds on the values.
        rows.min(0.99 * pairing.left.rows)
    }
}

/// Whether the rows of one side have at most one partner each, so that no group makes a square of pairs.
fn is_one_to_many(pairing: &Pairing) -> bool {
    let shared = pairing.sides.shared();
    let is_unique_on_shared = |side: &Relation| {
        side.unique
            .as_ref()
            .is_some_and(|unique| unique.is_subset(&shared))
    };
    is_unique_on_shared(&pairing.left) || is_unique_on_shared(&pairing.right)
}
