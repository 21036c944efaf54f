//! Joins two relations without trying all pairs, wherever their conditions allow.
//!
//! `keys` finds the equalities between the sides. Then the first of these ways that fits is taken:
//!
//! 1. `signatures`, for an upper bound on a distance;
//! 2. `disagreement`, for values that must differ;
//! 3. `cases`, for a disjunction where there is no key;
//! 4. one join on the keys, which is a cross product if there are none.

mod cases;
mod disagreement;
mod keys;
mod signatures;

use datafusion::logical_expr::Expr;
use itertools::Itertools;
pub(super) use keys::SideColumns;

use super::problem::Planner;
use super::relation::{Equality, Keep, On, Relation};
use super::similarity::{Similarity, with_jaro_winkler_cutoff};
use crate::common::diagnostic::Result;
use crate::common::expression::{Columns, column};

/// A cross product of more pairs than this earns a warning.
const LARGE_PRODUCT: f64 = 1e8;
/// Beside keys, signatures pay only if the keys leave more than this many pairs for each row of the inputs.
const MANY_PAIRS_PER_ROW: f64 = 10.0;

/// A join that is to be planned.
struct Pairing<'w> {
    left: Relation,
    right: Relation,
    sides: SideColumns,
    on: On,
    wanted: &'w Columns,
    /// About how many rows it gives.
    rows: f64,
}

impl Pairing<'_> {
    fn is_keyed(&self) -> bool {
        !self.on.keys.is_empty() || !self.sides.left.is_disjoint(&self.sides.right)
    }

    fn input_rows(&self) -> f64 {
        self.left.rows + self.right.rows
    }

    /// Wanted columns on which no two rows of the result agree, provided that it has no pair twice.
    fn unique(&self) -> Option<Columns> {
        let unique = self.left.unique_in_pairs(&self.right)?;
        unique.is_subset(self.wanted).then_some(unique)
    }
}

impl Planner<'_> {
    /// The `wanted` columns of the natural join, where `conditions` hold. About `rows` rows are expected.
    pub fn join(
        &self,
        left: Relation,
        right: Relation,
        conditions: Vec<Expr>,
        wanted: &Columns,
        rows: f64,
    ) -> Result<Relation> {
        let sides = SideColumns::of(&left, &right);
        let mut pairing = Pairing {
            on: sides.split_keys(conditions),
            left,
            right,
            sides,
            wanted,
            rows,
        };
        if let Some((at, similarity)) = self.similarity_to_join_on(&pairing) {
            let verify = self.with_cutoff(pairing.on.conditions.remove(at));
            pairing.on.conditions = self.with_cutoffs(pairing.on.conditions);
            return signatures::join(self.bound, &similarity, verify, pairing);
        }
        if let Some((at, disagreement)) = self.disagreement_to_join_on(&pairing) {
            pairing.on.conditions.remove(at);
            return self.join_across_values(disagreement, pairing);
        }
        if !pairing.is_keyed() {
            if let Some(cases) = self.cases_to_join_on(&pairing) {
                return self.join_by_cases(&cases, pairing);
            }
            if self.pairs_on_keys(&pairing) > LARGE_PRODUCT {
                self.warn_of_product(&pairing);
            }
        }
        pairing.on.conditions = self.with_cutoffs(pairing.on.conditions);
        join_on_keys(pairing)
    }

    /// About how many pairs agree on the key that has the most values. Without keys, all do.
    fn pairs_on_keys(&self, pairing: &Pairing) -> f64 {
        let shared = pairing.sides.shared().into_iter().map(column);
        let keys = shared.chain(pairing.on.keys.iter().map(|key| key.left.clone()));
        let most_values = keys.map(|key| self.bound.spread(&key)).fold(1.0, f64::max);
        pairing.left.rows * pairing.right.rows / most_values
    }

    /// The first similarity between the sides and its index among the conditions, unless the keys do well enough.
    fn similarity_to_join_on(&self, pairing: &Pairing) -> Option<(usize, Similarity)> {
        let mut conditions = pairing.on.conditions.iter().enumerate();
        let found = conditions.find_map(|(at, condition)| {
            let similarity = Similarity::of(self.bound, condition)?;
            Some((
                at,
                similarity.between(&pairing.sides.left, &pairing.sides.right)?,
            ))
        })?;
        let pays = !pairing.is_keyed()
            || self.pairs_on_keys(pairing) > MANY_PAIRS_PER_ROW * pairing.input_rows();
        pays.then_some(found)
    }

    /// `condition`, with a cut-off where it bounds an edit or a Jaro-Winkler distance.
    pub fn with_cutoff(&self, condition: Expr) -> Expr {
        Similarity::of(self.bound, &condition)
            .and_then(|similarity| similarity.with_cutoff())
            .or_else(|| with_jaro_winkler_cutoff(&condition))
            .unwrap_or(condition)
    }

    pub fn with_cutoffs(&self, conditions: Vec<Expr>) -> Vec<Expr> {
        let conditions = conditions.into_iter();
        conditions
            .map(|condition| self.with_cutoff(condition))
            .collect()
    }

    fn warn_of_product(&self, pairing: &Pairing) {
        let bound = self.bound;
        let describe = |side: &Relation| {
            let vars = bound.owners(&side.columns());
            let mut names = vars.iter().filter_map(|var| bound.vars[var].name.as_ref());
            format!("({}: about {:.0} rows)", names.join(", "), side.rows)
        };
        let (left, right) = (describe(&pairing.left), describe(&pairing.right));
        let reason = if pairing.on.conditions.is_empty() {
            "no edge and no condition connects them"
        } else {
            "no edge connects them, and no condition between them is an equality or an upper bound on \
             edit_distance, jaccard_distance, haversine_km or abs(x - y)"
        };
        log::warn!(
            "{} needs the cross product of {left} and {right}: {reason}",
            bound.subject
        );
    }
}

/// One join. It is a semi join if one side adds no wanted column to those of the other.
fn join_on_keys(pairing: Pairing) -> Result<Relation> {
    let input_rows = pairing.input_rows();
    let Pairing {
        left,
        right,
        sides,
        mut on,
        wanted,
        rows,
    } = pairing;
    if (&sides.right - &sides.left).is_disjoint(wanted) {
        return left.join(Keep::Matched, right, on, wanted, rows);
    }
    if (&sides.left - &sides.right).is_disjoint(wanted) {
        on.keys = on.keys.into_iter().map(Equality::mirrored).collect();
        return right.join(Keep::Matched, left, on, wanted, rows);
    }
    // Repeated rows multiply in a join that grows. Where they are likely, a little growth is reason enough to drop them.
    let without_costly_repeats = |side: Relation| {
        if rows > 3.0 * input_rows || (side.repeats && rows > 1.2 * side.rows) {
            side.distinct()
        } else {
            Ok(side)
        }
    };
    let (left, right) = (
        without_costly_repeats(left)?,
        without_costly_repeats(right)?,
    );
    left.join(Keep::Pairs, right, on, wanted, rows)
}
