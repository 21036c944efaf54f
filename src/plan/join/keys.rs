//! Finds the equalities in conditions that have one operand on each side of a join.

use datafusion::logical_expr::{Expr, Operator};

use crate::common::expression::{Columns, columns_of, conjuncts, sides};
use crate::plan::relation::{Equality, On, Relation};

/// The columns that each side of a join has.
pub(in crate::plan) struct SideColumns {
    pub left: Columns,
    pub right: Columns,
}

impl SideColumns {
    pub fn of(left: &Relation, right: &Relation) -> Self {
        Self {
            left: left.columns(),
            right: right.columns(),
        }
    }

    pub fn shared(&self) -> Columns {
        &self.left & &self.right
    }

    /// The operands of `a op b`, if one reads the left side and the other the right.
    pub fn operands(&self, condition: &Expr, op: Operator) -> Option<Equality> {
        let (a, b) = sides(condition, op)?;
        let reads = |value: &Expr, side: &Columns| {
            value.any_column_refs() && !value.is_volatile() && columns_of([value]).is_subset(side)
        };
        [(a, b), (b, a)]
            .into_iter()
            .find(|(left, right)| reads(left, &self.left) && reads(right, &self.right))
            .map(|(left, right)| Equality::new(left.clone(), right.clone()))
    }

    /// The equalities of `(a = b AND c = d) IS NOT TRUE`, if each is between the sides.
    pub fn as_disagreement(&self, condition: &Expr) -> Option<Vec<Equality>> {
        let Expr::IsNotTrue(equalities) = condition else {
            return None;
        };
        conjuncts(equalities.as_ref().clone())
            .iter()
            .map(|equality| self.operands(equality, Operator::Eq))
            .collect()
    }

    /// Sorts `conditions` into join keys and the rest.
    pub fn split_keys(&self, conditions: Vec<Expr>) -> On {
        let mut on = On::default();
        for condition in conditions {
            match self.operands(&condition, Operator::Eq) {
                Some(key) => on.keys.push(key),
                None => on.conditions.push(condition),
            }
        }
        on
    }
}
