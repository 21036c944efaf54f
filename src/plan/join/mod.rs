//! Joins two relations without trying all pairs, wherever their conditions allow.

use datafusion::logical_expr::{Expr, Operator, binary_expr};
use itertools::Itertools;

use super::relation::{Keep, On, Relation, union};
use super::similarity::Similarity;
use super::solve::Planner;
use crate::common::diagnostic::Result;
use crate::common::expression::{
    Columns, all, column, columns_of, conjuncts, disjuncts, not_true, sides,
};

/// A cross product of more pairs than this earns a warning.
const LARGE_PRODUCT: f64 = 1e8;
/// The most joins into which one disjunction is split.
const MOST_BRANCHES: usize = 8;

/// The two sides of an equality, that which reads `left` first, if it has one side in each.
pub(super) fn as_key(condition: &Expr, left: &Columns, right: &Columns) -> Option<(Expr, Expr)> {
    let (a, b) = sides(condition, Operator::Eq)?;
    let reads = |value: &Expr, side: &Columns| {
        value.any_column_refs() && !value.is_volatile() && columns_of([value]).is_subset(side)
    };
    [(a, b), (b, a)]
        .into_iter()
        .find(|(a, b)| reads(a, left) && reads(b, right))
        .map(|(a, b)| (a.clone(), b.clone()))
}

/// The equalities of `(a = b AND c = d) IS NOT TRUE`, each as [`as_key`] gives it.
pub(super) fn as_disagreement(
    condition: &Expr,
    left: &Columns,
    right: &Columns,
) -> Option<Vec<(Expr, Expr)>> {
    let Expr::IsNotTrue(equalities) = condition else {
        return None;
    };
    conjuncts(equalities.as_ref().clone())
        .iter()
        .map(|equality| as_key(equality, left, right))
        .collect()
}

/// Sorts `conditions` into join keys and the rest.
pub(super) fn split_keys(conditions: Vec<Expr>, left: &Columns, right: &Columns) -> On {
    let (keys, conditions) = conditions
        .into_iter()
        .map(|condition| as_key(&condition, left, right).ok_or(condition))
        .partition_result();
    On {
        keys,
        conditions,
        nulls_match: false,
    }
}

impl Planner<'_> {
    /// Whether a join between the variables of `condition` can find its pairs through it.
    pub fn is_indexable(&self, condition: &Expr) -> bool {
        self.variables_read(condition) > 1
            && (self.is_link(condition) || self.branches(condition).is_some())
    }

    fn variables_read(&self, expr: &Expr) -> usize {
        columns_of([expr])
            .iter()
            .filter_map(|name| self.bound.owner(name))
            .unique()
            .count()
    }

    fn is_link(&self, condition: &Expr) -> bool {
        let is_equality = sides(condition, Operator::Eq)
            .is_some_and(|(a, b)| a.any_column_refs() && b.any_column_refs());
        self.bound.marks(condition).is_empty()
            && (is_equality || Similarity::of(self.bound, condition).is_some())
    }

    /// Conditions of which one is true wherever `condition` is, and each either a link or about one variable.
    fn branches(&self, condition: &Expr) -> Option<Vec<Expr>> {
        let branches = self.cover(condition.clone());
        let is_narrow = |branch: &Expr| {
            self.variables_read(branch) <= 1
                || conjuncts(branch.clone())
                    .iter()
                    .any(|part| self.is_link(part))
        };
        let usable =
            (2..=MOST_BRANCHES).contains(&branches.len()) && self.bound.marks(condition).is_empty();
        (usable && branches.iter().all(is_narrow)).then_some(branches)
    }

    fn cover(&self, condition: Expr) -> Vec<Expr> {
        let parts = match &condition {
            Expr::BinaryExpr(both) if both.op == Operator::Or => disjuncts(condition),
            Expr::IsNotTrue(inner) => match inner.as_ref() {
                Expr::BinaryExpr(both) if both.op == Operator::And => conjuncts(*inner.clone())
                    .into_iter()
                    .map(not_true)
                    .collect(),
                // A comparison is not true where the opposite one is, or where an operand is absent.
                Expr::BinaryExpr(both)
                    if both.op.negate().is_some_and(|op| op != Operator::NotEq)
                        && self.variables_read(inner) > 1 =>
                {
                    let opposite = binary_expr(
                        *both.left.clone(),
                        both.op.negate().unwrap_or(both.op),
                        *both.right.clone(),
                    );
                    let absent = match Similarity::of(self.bound, &opposite) {
                        Some(similarity) => similarity.undefined(),
                        None => [&both.left, &both.right]
                            .map(|operand| operand.clone().is_null())
                            .to_vec(),
                    };
                    return [opposite]
                        .into_iter()
                        .chain(absent.into_iter().filter(Expr::any_column_refs))
                        .collect();
                }
                _ => return vec![condition],
            },
            _ => return vec![condition],
        };
        parts
            .into_iter()
            .flat_map(|part| self.cover(part))
            .collect()
    }

    /// The `wanted` columns of the natural join, where `conditions` hold. About `rows` rows are expected.
    pub fn join(
        &self,
        left: Relation,
        right: Relation,
        conditions: Vec<Expr>,
        wanted: &Columns,
        rows: f64,
    ) -> Result<Relation> {
        let (left_has, right_has) = (left.columns(), right.columns());
        let mut on = split_keys(conditions, &left_has, &right_has);
        let is_keyed = !on.keys.is_empty() || !left_has.is_disjoint(&right_has);
        let shared = (&left_has & &right_has).into_iter().map(column);
        let spreads = shared
            .chain(on.keys.iter().map(|(key, _)| key.clone()))
            .map(|key| self.bound.spread(&key));
        let pairs = left.rows * right.rows / spreads.fold(1.0, f64::max);
        let inputs = left.rows + right.rows;

        let mut similarities = on
            .conditions
            .iter()
            .enumerate()
            .filter_map(|(at, condition)| {
                Some((
                    at,
                    Similarity::of(self.bound, condition)?.between(&left_has, &right_has)?,
                ))
            });
        if let Some((at, similarity)) = similarities
            .next()
            .filter(|_| !is_keyed || pairs > 10.0 * inputs)
        {
            let verify = self.quickened(on.conditions.remove(at));
            on.conditions = on
                .conditions
                .into_iter()
                .map(|condition| self.quickened(condition))
                .collect();
            return similarity.join(self.bound, [left, right], verify, on, wanted, rows);
        }
        if let Some((at, values)) = on
            .conditions
            .iter()
            .enumerate()
            .find_map(|(at, condition)| {
                let unequal = sides(condition, Operator::NotEq)
                    .and_then(|(a, b)| as_key(&a.clone().eq(b.clone()), &left_has, &right_has));
                let values = as_disagreement(condition, &left_has, &right_has)
                    .or(unequal.map(|values| vec![values]))?;
                let can_group = |value: &Expr| {
                    self.bound
                        .type_of(value)
                        .is_ok_and(|data_type| !data_type.is_nested())
                };
                (self.bound.reads_property(condition)
                    && values.iter().all(|(_, value)| can_group(value)))
                .then_some((at, values))
            })
            && (is_keyed
                || on
                    .conditions
                    .iter()
                    .all(|condition| self.branches(condition).is_none()))
            && !(is_keyed && self.is_one_to_many(&left, &right))
        {
            let differ = on.conditions.remove(at);
            return self.join_across_values([left, right], differ, values, on, wanted, rows);
        }
        if !is_keyed {
            if let Some(branches) = on
                .conditions
                .iter()
                .find_map(|condition| self.branches(condition))
            {
                return self.join_by_branches([left, right], branches, on.conditions, wanted, rows);
            }
            if pairs > LARGE_PRODUCT {
                self.warn_of_product([&left, &right], on.conditions.is_empty());
            }
        }
        on.conditions = on
            .conditions
            .into_iter()
            .map(|condition| self.quickened(condition))
            .collect();
        let adds = |side: &Columns, other: &Columns| !(side - other).is_disjoint(wanted);
        if !adds(&right_has, &left_has) {
            return left.join(Keep::Matched, right, on, wanted, rows);
        }
        if !adds(&left_has, &right_has) {
            on.keys = on
                .keys
                .into_iter()
                .map(|(left, right)| (right, left))
                .collect();
            return right.join(Keep::Matched, left, on, wanted, rows);
        }
        // Repeated rows multiply in a join that grows.
        let lean = |side: Relation| {
            if rows > 3.0 * inputs || side.repeats && rows > 1.2 * side.rows {
                side.distinct()
            } else {
                Ok(side)
            }
        };
        lean(left)?.join(Keep::Pairs, lean(right)?, on, wanted, rows)
    }

    fn is_one_to_many(&self, left: &Relation, right: &Relation) -> bool {
        let shared = &left.columns() & &right.columns();
        [left, right].iter().any(|side| {
            side.unique
                .as_ref()
                .is_some_and(|unique| unique.is_subset(&shared))
        })
    }

    /// Plans `WHERE a.k = b.k REQUIRE a.v = b.v` without pairing the rows of a group that agree.
    ///
    /// Each left row meets the *distinct values* of its group, and only those that differ from its own fetch their
    /// rows. So the work is linear in the input and the violations, however large a group is.
    fn join_across_values(
        &self,
        [left, right]: [Relation; 2],
        differ: Expr,
        values: Vec<(Expr, Expr)>,
        on: On,
        wanted: &Columns,
        rows: f64,
    ) -> Result<Relation> {
        let shared = &left.columns() & &right.columns();
        let groups: f64 = on
            .keys
            .iter()
            .map(|(_, key)| self.bound.spread(key))
            .product();
        let (left_keys, right_keys): (Vec<Expr>, Vec<Expr>) = on.keys.into_iter().unzip();
        let computed = right_keys
            .into_iter()
            .chain(values.iter().map(|(_, value)| value.clone()))
            .collect_vec();
        let names = (0..computed.len())
            .map(|at| format!("group{at}__"))
            .collect_vec();
        let right = right.extend(
            computed
                .into_iter()
                .zip(&names)
                .map(|(value, name)| value.alias(name)),
        )?;
        let grouping: Columns = names.iter().chain(&shared).cloned().collect();
        let distinct_rows = if shared.is_empty() {
            (2.0 * groups).min(right.rows)
        } else {
            right.rows
        };
        let distinct = right
            .clone()
            .keep(&grouping)?
            .distinct()?
            .with_rows(distinct_rows.min(0.99 * left.rows));

        let (key_names, value_names) = names.split_at(left_keys.len());
        let own = values
            .into_iter()
            .zip(value_names)
            .map(|((own, _), name)| (own, column(name)));
        let differ = match differ {
            Expr::IsNotTrue(_) => not_true(all(own.map(|(own, other)| own.eq(other)))),
            _ => all(own.map(|(own, other)| own.not_eq(other))),
        };
        let keys = left_keys
            .into_iter()
            .zip(key_names.iter().map(column))
            .collect();
        let carried = &(wanted | &grouping) | &columns_of(&on.conditions);
        let (unique, odd_rows) = (
            left.unique.clone().zip(right.unique.clone()),
            0.05 * left.rows.min(right.rows),
        );
        let odd = left.join(
            Keep::Pairs,
            distinct,
            On {
                keys,
                conditions: vec![differ],
                nulls_match: false,
            },
            &carried,
            odd_rows,
        )?;
        let conditions = on
            .conditions
            .into_iter()
            .map(|condition| self.quickened(condition))
            .collect();
        let mut pairs = odd.join(
            Keep::Pairs,
            right,
            On {
                keys: vec![],
                conditions,
                nulls_match: true,
            },
            wanted,
            rows,
        )?;
        pairs.unique = unique
            .map(|(left, right)| &left | &right)
            .filter(|unique| unique.is_subset(wanted));
        Ok(pairs)
    }

    /// One join for each branch of a disjunction, less the pairs of the branches before it.
    fn join_by_branches(
        &self,
        [left, right]: [Relation; 2],
        branches: Vec<Expr>,
        conditions: Vec<Expr>,
        wanted: &Columns,
        rows: f64,
    ) -> Result<Relation> {
        let (left_has, right_has) = (left.columns(), right.columns());
        let (mut parts, mut cost) = (Vec::new(), 0.0);
        // No pair is in two parts. But a part may have a pair twice, as when two lists share two signatures.
        let mut parts_are_unique = true;
        for (at, branch) in branches.iter().enumerate() {
            let mut own = conjuncts(branch.clone());
            let mut restrict = |side: &Relation, has: &Columns| {
                let local = own
                    .extract_if(.., |part| columns_of([&*part]).is_subset(has))
                    .collect_vec();
                let rows = if local.is_empty() {
                    side.rows
                } else {
                    side.rows * 0.001
                };
                side.clone()
                    .filter(all(local))
                    .map(|side| side.with_rows(rows.max(1.0)))
            };
            let (left, right) = (restrict(&left, &left_has)?, restrict(&right, &right_has)?);
            // As an `IS TRUE`, the rest is only a filter, and is not split again.
            let rest = all(branches[..at]
                .iter()
                .cloned()
                .map(not_true)
                .chain(conditions.iter().cloned()));
            own.push(rest.is_true());
            let part = self.join(left, right, own, wanted, rows / branches.len() as f64)?;
            cost += part.cost;
            parts_are_unique &= part.unique.is_some();
            parts.push(
                part.clone()
                    .select(part.columns().iter().map(column).collect())?
                    .plan,
            );
        }
        let unique = left
            .unique
            .zip(right.unique)
            .map(|(left, right)| &left | &right);
        let unique = unique.filter(|unique| parts_are_unique && unique.is_subset(wanted));
        Ok(Relation {
            cost,
            seeds: branches.len() * (left.seeds + right.seeds),
            ..Relation::new(union(parts)?, rows, unique)
        })
    }

    /// `condition`, with a cut-off where it bounds an edit distance.
    pub fn quickened(&self, condition: Expr) -> Expr {
        Similarity::of(self.bound, &condition)
            .and_then(|similarity| similarity.with_cutoff())
            .unwrap_or(condition)
    }

    fn warn_of_product(&self, sides: [&Relation; 2], is_unconditional: bool) {
        let [left, right] = sides.map(|side| {
            let vars = side
                .columns()
                .into_iter()
                .filter_map(|name| self.bound.owner(&name))
                .unique();
            format!(
                "({}: about {:.0} rows)",
                vars.filter_map(|var| self.bound.vars[&var].name.as_ref())
                    .join(", "),
                side.rows
            )
        });
        let reason = match is_unconditional {
            true => "no edge and no condition connects them",
            false => {
                "no edge connects them, and no condition between them is an equality or an upper bound on \
                      edit_distance, jaccard_distance, haversine_km or abs(x - y)"
            }
        };
        log::warn!(
            "{} needs the cross product of {left} and {right}: {reason}",
            self.bound.subject
        );
    }
}
