//! Joins on a disjunction, such as `a.name = b.name OR a.phone = b.phone`, with one join for each of its *cases*.
//!
//! That pays if no case needs a cross product of the whole sides. Each must hold a *link*, which is an equality or a
//! similarity, or else be about one variable, as `a.name IS NULL` is.

use datafusion::logical_expr::{BinaryExpr, Expr, Operator, binary_expr};
use itertools::Itertools;

use super::Pairing;
use crate::common::diagnostic::Result;
use crate::common::expression::{
    Columns, all, column, columns_of, conjuncts, disjuncts, not_true, sides,
};
use crate::plan::problem::Planner;
use crate::plan::relation::{Relation, union};
use crate::plan::similarity::Similarity;

/// The most joins into which one disjunction is split.
const MOST_CASES: usize = 8;
/// About which share of a side passes what one case asks of that side alone.
const LOCAL_SHARE: f64 = 0.001;

impl Planner<'_> {
    /// Whether a join between the variables of `condition` can find its pairs through it.
    pub fn is_indexable(&self, condition: &Expr) -> bool {
        self.reads_several_variables(condition)
            && (self.is_link(condition) || self.cases(condition).is_some())
    }

    fn reads_several_variables(&self, expr: &Expr) -> bool {
        self.bound.owners(&columns_of([expr])).len() > 1
    }

    fn is_link(&self, condition: &Expr) -> bool {
        let is_equality = sides(condition, Operator::Eq)
            .is_some_and(|(a, b)| a.any_column_refs() && b.any_column_refs());
        !self.bound.has_marks(condition)
            && (is_equality || Similarity::of(self.bound, condition).is_some())
    }

    /// The cases of the first condition that has some.
    pub(super) fn cases_to_join_on(&self, pairing: &Pairing) -> Option<Vec<Expr>> {
        let mut conditions = pairing.on.conditions.iter();
        conditions.find_map(|condition| self.cases(condition))
    }

    /// The [`Self::cover`] of `condition`, if it is worth joining on.
    fn cases(&self, condition: &Expr) -> Option<Vec<Expr>> {
        let cases = self.cover(condition.clone());
        let is_narrow = |case: &Expr| {
            !self.reads_several_variables(case)
                || conjuncts(case.clone())
                    .iter()
                    .any(|part| self.is_link(part))
        };
        let is_usable = (2..=MOST_CASES).contains(&cases.len())
            && !self.bound.has_marks(condition)
            && cases.iter().all(is_narrow);
        is_usable.then_some(cases)
    }

    /// Conditions of which one is true wherever `condition` is. They may be true elsewhere too.
    fn cover(&self, condition: Expr) -> Vec<Expr> {
        let cover_each = |parts: Vec<Expr>| {
            parts
                .into_iter()
                .flat_map(|part| self.cover(part))
                .collect()
        };
        if sides(&condition, Operator::Or).is_some() {
            return cover_each(disjuncts(condition));
        }
        let Expr::IsNotTrue(negated) = &condition else {
            return vec![condition];
        };
        if sides(negated, Operator::And).is_some() {
            let parts = conjuncts(negated.as_ref().clone());
            return cover_each(parts.into_iter().map(not_true).collect());
        }
        self.cover_of_not_true(negated)
            .unwrap_or_else(|| vec![condition])
    }

    /// A comparison between variables is not true where the opposite one is, or where an operand is absent.
    fn cover_of_not_true(&self, comparison: &Expr) -> Option<Vec<Expr>> {
        let Expr::BinaryExpr(BinaryExpr { left, op, right }) = comparison else {
            return None;
        };
        // `<>` is no link, so there is nothing to gain from it.
        let opposite_op = op.negate().filter(|op| *op != Operator::NotEq)?;
        if !self.reads_several_variables(comparison) {
            return None;
        }
        let (left, right) = (left.as_ref().clone(), right.as_ref().clone());
        let opposite = binary_expr(left.clone(), opposite_op, right.clone());
        let absent = match Similarity::of(self.bound, &opposite) {
            Some(similarity) => similarity.undefined(),
            None => [left.is_null(), right.is_null()],
        };
        let mut cover = vec![opposite];
        cover.extend(absent.into_iter().filter(Expr::any_column_refs));
        Some(cover)
    }

    /// The union of one join for each case, less the pairs of the cases before it. `pairing` has no keys.
    pub(super) fn join_by_cases(&self, cases: &[Expr], pairing: Pairing) -> Result<Relation> {
        let mut plans = Vec::new();
        let (mut cost, mut hashed) = (0.0, 0.0);
        // No pair is in two parts. But a part may have a pair twice, as when two lists share two signatures.
        let mut parts_are_unique = true;
        let rows_each = pairing.rows / cases.len() as f64;
        for (at, case) in cases.iter().enumerate() {
            let part = self.join_in_case(case, &cases[..at], &pairing, rows_each)?;
            cost += part.cost;
            hashed += part.hashed;
            parts_are_unique &= part.unique.is_some();
            // A union goes by position, and each join has its own order of columns.
            let sorted_columns = part.columns().iter().map(column).collect();
            plans.push(part.select(sorted_columns)?.plan);
        }
        let unique = pairing.unique().filter(|_| parts_are_unique);
        Ok(Relation {
            cost,
            hashed,
            seeds: cases.len() * (pairing.left.seeds + pairing.right.seeds),
            ..Relation::new(union(plans)?, pairing.rows, unique)
        })
    }

    /// The pairs of `pairing` for which `case` holds, and no `earlier` one.
    fn join_in_case(
        &self,
        case: &Expr,
        earlier: &[Expr],
        pairing: &Pairing,
        rows: f64,
    ) -> Result<Relation> {
        let mut conditions = conjuncts(case.clone());
        let left = restricted(
            &pairing.left,
            take_local(&mut conditions, &pairing.sides.left),
        )?;
        let right = restricted(
            &pairing.right,
            take_local(&mut conditions, &pairing.sides.right),
        )?;
        let not_earlier = earlier.iter().cloned().map(not_true);
        let rest = all(not_earlier.chain(pairing.on.conditions.iter().cloned()));
        // As an `IS TRUE`, the rest is only a filter, and is not split again.
        conditions.push(rest.is_true());
        self.join(left, right, conditions, pairing.wanted, rows)
    }
}

/// Takes out the conditions that read only `columns`.
fn take_local(conditions: &mut Vec<Expr>, columns: &Columns) -> Vec<Expr> {
    let is_local = |condition: &mut Expr| columns_of([&*condition]).is_subset(columns);
    conditions.extract_if(.., is_local).collect_vec()
}

fn restricted(side: &Relation, conditions: Vec<Expr>) -> Result<Relation> {
    let rows = if conditions.is_empty() {
        side.rows
    } else {
        side.rows * LOCAL_SHARE
    };
    let passed = side.clone().filter(all(conditions))?;
    Ok(passed.with_rows(rows.max(1.0)))
}
