//! Joins on an upper bound of a distance: signatures, unnest, an equi-join, and then the bound itself.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{ScalarValue, UnnestOptions};
use datafusion::functions::math::abs;
use datafusion::logical_expr::{Expr, Operator, cast, lit};
use itertools::Itertools;

use super::arithmetic::before_widening;
use super::bound::Bound;
use super::relation::{Keep, On, Relation};
use crate::common::diagnostic::Result;
use crate::common::expression::{Columns, any, column, columns_of, sides};
use crate::distance::{self, Helper, MOST_EDITS};
use crate::rule::Metric;
use crate::value;

/// A condition that can be true only where `distance(operands[0], operands[1]) <= threshold`.
pub(super) struct Similarity {
    measure: Measure,
    operands: [Vec<Expr>; 2],
    threshold: f64,
    /// It asks for exactly the threshold.
    is_equality: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Measure {
    Edit,
    Jaccard { of_lists: bool },
    Difference,
    Globe,
}

impl Similarity {
    pub fn of(bound: &Bound, condition: &Expr) -> Option<Self> {
        let Expr::BinaryExpr(both) = condition else {
            return None;
        };
        let (distance, op, limit) = match both.left.as_literal() {
            Some(limit) => (both.right.as_ref(), both.op.swap()?, limit),
            None => (both.left.as_ref(), both.op, both.right.as_literal()?),
        };
        let ScalarValue::Float64(Some(mut threshold)) = limit.cast_to(&DataType::Float64).ok()?
        else {
            return None;
        };
        if !matches!(op, Operator::Lt | Operator::LtEq | Operator::Eq)
            || !threshold.is_finite()
            || distance.is_volatile()
        {
            return None;
        }
        let distance = value::before_normalizing(distance);
        let Expr::ScalarFunction(call) = distance else {
            return None;
        };
        let (measure, operands) = match (distance::metric_of(distance), &call.args[..]) {
            (Some(Metric::Edit), [a, b])
                if [a, b]
                    .iter()
                    .all(|text| bound.type_of(text).is_ok_and(|t| t.is_string())) =>
            {
                threshold = if op == Operator::Lt {
                    threshold.ceil() - 1.0
                } else {
                    threshold.floor()
                };
                (threshold <= MOST_EDITS as f64)
                    .then(|| (Measure::Edit, [vec![a.clone()], vec![b.clone()]]))?
            }
            (Some(Metric::Jaccard), [a, b])
                if threshold < 1.0 || threshold == 1.0 && op == Operator::Lt =>
            {
                let of_lists =
                    bound.type_of(a).ok()?.is_nested() || bound.type_of(b).ok()?.is_nested();
                (
                    Measure::Jaccard { of_lists },
                    [vec![a.clone()], vec![b.clone()]],
                )
            }
            (Some(Metric::Haversine), [a, b, c, d]) => (
                Measure::Globe,
                [vec![a.clone(), b.clone()], vec![c.clone(), d.clone()]],
            ),
            (None, [difference]) if call.func == abs() => {
                let (x, y) = sides(difference, Operator::Minus)?;
                let is_integer = |value: &Expr| {
                    bound
                        .type_of(value)
                        .is_ok_and(|own| own.is_signed_integer())
                };
                let (x, y, result) = match (before_widening(x), before_widening(y)) {
                    (x, y) if is_integer(x) && is_integer(y) => (x, y, DataType::Int64),
                    _ => (
                        x,
                        y,
                        bound
                            .type_of(difference)
                            .ok()
                            .filter(DataType::is_numeric)?,
                    ),
                };
                // Each side is taken as the subtraction takes it.
                let on_line = |value: &Expr| match bound.type_of(value).ok()? {
                    DataType::Date32 => Some(vec![cast(value.clone(), DataType::Int32)]),
                    own if own.is_numeric() && result.is_floating() => {
                        Some(vec![value::convert(value.clone(), &own, &result)])
                    }
                    own if own.is_numeric() && !result.is_integer() => {
                        Some(vec![cast(value.clone(), DataType::Float64)])
                    }
                    own => own.is_signed_integer().then(|| vec![value.clone()]),
                };
                let are_alike =
                    bound.type_of(x).ok()?.is_numeric() == bound.type_of(y).ok()?.is_numeric();
                (
                    Measure::Difference,
                    [on_line(x).filter(|_| are_alike)?, on_line(y)?],
                )
            }
            _ => return None,
        };
        let varies = operands
            .iter()
            .all(|values| values.iter().any(Expr::any_column_refs));
        varies.then_some(Self {
            measure,
            operands,
            threshold,
            is_equality: op == Operator::Eq,
        })
    }

    /// The same with the operand that reads `left` first, if one reads each side.
    pub fn between(mut self, left: &Columns, right: &Columns) -> Option<Self> {
        let fits = |[a, b]: &[Vec<Expr>; 2]| {
            columns_of(a).is_subset(left) && columns_of(b).is_subset(right)
        };
        if !fits(&self.operands) {
            self.operands.reverse();
        }
        fits(&self.operands).then_some(self)
    }

    /// The value from which to learn which tokens are common.
    pub fn token_source(&self) -> Option<&Expr> {
        matches!(self.measure, Measure::Jaccard { .. }).then(|| &self.operands[0][0])
    }

    /// For each side, a condition that holds wherever that side can make the distance null.
    pub fn undefined(&self) -> Vec<Expr> {
        let undefined = |value: &Expr| match self.measure {
            Measure::Edit | Measure::Jaccard { .. } => value.clone().is_null(),
            Measure::Difference | Measure::Globe => abs()
                .call(vec![cast(value.clone(), DataType::Float64)])
                .lt(lit(1e300))
                .is_not_true(),
        };
        self.operands
            .iter()
            .map(|values| any(values.iter().map(undefined)))
            .collect()
    }

    /// The whole condition, in a form that stops measuring at the threshold.
    pub fn with_cutoff(&self) -> Option<Expr> {
        let arguments = self
            .operands
            .iter()
            .flatten()
            .cloned()
            .chain([lit(self.threshold as i64)]);
        (self.measure == Measure::Edit && !self.is_equality)
            .then(|| Helper::EditWithin.call(arguments.collect()))
    }

    /// The signatures of `values` for the index or the probe, and about how many there are.
    fn signatures(&self, bound: &Bound, values: Vec<Expr>, probe: bool, rows: f64) -> (Expr, f64) {
        let (helper, parameters, [index_size, probe_size]) = match self.measure {
            Measure::Edit => {
                let edits = (self.threshold as i64).max(0);
                let kept = match (edits, rows) {
                    (1..=2, 150_000.0..) => 3,
                    (1..=4, 5_000.0..) => 2,
                    _ => 1,
                };
                (
                    Helper::EditSignatures,
                    vec![lit(edits), lit(kept as i64), lit(probe)],
                    [3.0 * f64::from(kept), 20.0 * f64::from(kept)],
                )
            }
            Measure::Jaccard { .. } => {
                let common = self
                    .operands
                    .iter()
                    .map(|values| bound.common_tokens(&values[0]))
                    .max()
                    .unwrap_or_default();
                (
                    Helper::JaccardSignatures,
                    vec![lit(self.threshold), lit(common)],
                    [10.0, 10.1],
                )
            }
            Measure::Difference => (
                Helper::LineCells,
                vec![lit(self.threshold), lit(probe)],
                [1.0, 1.5],
            ),
            Measure::Globe => (
                Helper::GlobeCells,
                vec![lit(self.threshold), lit(probe)],
                [1.0, 3.0],
            ),
        };
        (
            helper.call(values.into_iter().chain(parameters).collect()),
            if probe { probe_size } else { index_size },
        )
    }

    /// The pairs of `sides` that share a signature and pass `on`.
    fn candidates(
        &self,
        bound: &Bound,
        sides: [Relation; 2],
        operands: [Vec<Expr>; 2],
        on: On,
        wanted: &Columns,
        rows: f64,
    ) -> Result<Relation> {
        const SIGNATURE: &str = "signature__";
        let (indexed, size) = (
            usize::from(sides[1].rows < sides[0].rows),
            (sides[0].rows * sides[1].rows).sqrt(),
        );
        let mut signed = Vec::new();
        for (at, (side, values)) in sides.into_iter().zip(operands).enumerate() {
            let (signatures, each) = self.signatures(bound, values, at != indexed, size);
            let (rows, options) = (
                side.rows * each,
                UnnestOptions::new().with_preserve_nulls(false),
            );
            let side = side.extend([signatures.alias(SIGNATURE)])?.with_rows(rows);
            let side = side.map(|plan| plan.unnest_column_with_options(SIGNATURE, options))?;
            signed.push(Relation {
                unique: None,
                ..side
            });
        }
        let (right, left) = (signed.remove(1), signed.remove(0));
        let mut pairs = left.join(Keep::Pairs, right, on, wanted, rows)?;
        pairs.repeats = false;
        Ok(pairs)
    }

    /// The `wanted` columns of the pairs that pass `verify`, which is this condition, and `on`.
    pub fn join(
        &self,
        bound: &Bound,
        sides: [Relation; 2],
        verify: Expr,
        mut on: On,
        wanted: &Columns,
        rows: f64,
    ) -> Result<Relation> {
        let unique = sides[0]
            .unique
            .as_ref()
            .zip(sides[1].unique.as_ref())
            .map(|(left, right)| left | right);
        let unique = unique.filter(|unique| unique.is_subset(wanted));
        if !matches!(
            self.measure,
            Measure::Edit | Measure::Jaccard { of_lists: false }
        ) {
            on.conditions.push(verify);
            let meets_once = self.measure == Measure::Difference;
            let pairs = self.candidates(bound, sides, self.operands.clone(), on, wanted, rows)?;
            return Ok(Relation {
                unique: unique.filter(|_| meets_once),
                ..pairs
            });
        }
        // Texts repeat and have many signatures, so the distinct texts are paired first, and then fetch their rows.
        let shared = &sides[0].columns() & &sides[1].columns();
        let (left_keys, right_keys): (Vec<Expr>, Vec<Expr>) = on.keys.into_iter().unzip();
        let (mut extended, mut distinct, mut names, mut both) =
            (vec![], vec![], vec![], shared.clone());
        for (at, (side, keys)) in sides.into_iter().zip([left_keys, right_keys]).enumerate() {
            let values = self.operands[at].iter().cloned().chain(keys).collect_vec();
            let own = (0..values.len())
                .map(|value| format!("side{at}_value{value}__"))
                .collect_vec();
            let side = side.extend(
                values
                    .into_iter()
                    .zip(&own)
                    .map(|(value, name)| value.alias(name)),
            )?;
            distinct.push(
                side.clone()
                    .keep(&own.iter().chain(&shared).cloned().collect())?
                    .distinct()?,
            );
            both.extend(own.iter().cloned());
            names.push(own.into_iter().map(column).collect_vec());
            extended.push(side);
        }
        let verify = replace_operands(
            verify,
            self.operands
                .iter()
                .map(|values| &values[0])
                .zip(names.iter().map(|own| &own[0])),
        )?;
        let keys = names[0]
            .iter()
            .cloned()
            .zip(names[1].iter().cloned())
            .skip(1)
            .collect();
        let (operands, near_rows) = (
            [0, 1].map(|at| vec![names[at][0].clone()]),
            2.0 * distinct[0].rows.max(distinct[1].rows),
        );
        let near = On {
            keys,
            conditions: vec![verify],
            nulls_match: false,
        };
        let near = self.candidates(
            bound,
            [distinct.remove(0), distinct.remove(0)],
            operands,
            near,
            &both,
            near_rows,
        )?;
        let near = Relation {
            unique: None,
            ..near
        }
        .distinct()?;
        let carried = &(wanted | &both) | &columns_of(&on.conditions);
        let half =
            extended
                .remove(0)
                .join(Keep::Pairs, near, On::default(), &carried, near_rows)?;
        let rest = On {
            conditions: on.conditions,
            ..On::default()
        };
        Ok(Relation {
            unique,
            repeats: false,
            ..half.join(Keep::Pairs, extended.remove(0), rest, wanted, rows)?
        })
    }
}

fn replace_operands<'a>(
    condition: Expr,
    replacements: impl Iterator<Item = (&'a Expr, &'a Expr)>,
) -> Result<Expr> {
    use datafusion::common::tree_node::{Transformed, TreeNode};
    let replacements = replacements.collect_vec();
    let replaced =
        condition.transform_down(
            |expr| match replacements.iter().find(|(old, _)| **old == expr) {
                Some((_, new)) => Ok(Transformed::yes((*new).clone())),
                None => Ok(Transformed::no(expr)),
            },
        );
    Ok(replaced?.data)
}
