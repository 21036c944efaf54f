//! Recognises a condition that puts an upper bound on a distance. `join::signatures` finds the pairs that meet one.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::functions::math::abs;
use datafusion::logical_expr::{Expr, Operator, binary_expr, cast, lit};

use super::arithmetic::before_widening;
use super::bound::Bound;
use crate::common::expression::{Columns, any, columns_of, sides};
use crate::distance::{self, Helper, MOST_EDITS};
use crate::rule::Metric;
use crate::value;

/// A condition that can be true only where `distance(left, right) <= threshold`.
pub(super) struct Similarity {
    pub measure: Measure,
    pub left: Point,
    pub right: Point,
    pub threshold: f64,
    /// It asks for exactly the threshold.
    is_equality: bool,
}

/// One operand of a distance: a latitude and a longitude on the globe, and otherwise a single value.
pub(super) type Point = Vec<Expr>;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Measure {
    Edit,
    Jaccard {
        of_lists: bool,
    },
    /// `abs(x - y)`.
    Difference,
    Globe,
}

/// `distance < threshold`, `distance <= threshold` or `distance = threshold`, whatever the distance may be.
struct UpperBound<'e> {
    distance: &'e Expr,
    op: Operator,
    threshold: f64,
}

impl<'e> UpperBound<'e> {
    fn of(condition: &'e Expr) -> Option<Self> {
        let Expr::BinaryExpr(both) = condition else {
            return None;
        };
        let (distance, op, limit) = match both.left.as_literal() {
            Some(limit) => (both.right.as_ref(), both.op.swap()?, limit),
            None => (both.left.as_ref(), both.op, both.right.as_literal()?),
        };
        let ScalarValue::Float64(Some(threshold)) = limit.cast_to(&DataType::Float64).ok()? else {
            return None;
        };
        let is_upper_bound = matches!(op, Operator::Lt | Operator::LtEq | Operator::Eq);
        if !is_upper_bound || !threshold.is_finite() || distance.is_volatile() {
            return None;
        }
        Some(Self {
            distance: value::before_normalizing(distance),
            op,
            threshold,
        })
    }

    fn between(&self, measure: Measure, left: Point, right: Point) -> Similarity {
        Similarity {
            measure,
            left,
            right,
            threshold: self.threshold,
            is_equality: self.op == Operator::Eq,
        }
    }

    fn on_edits(&self, bound: &Bound, arguments: &[Expr]) -> Option<Similarity> {
        let [a, b] = arguments else { return None };
        let is_text = |value| bound.type_of(value).is_ok_and(|found| found.is_string());
        let most_edits = if self.op == Operator::Lt {
            self.threshold.ceil() - 1.0
        } else {
            self.threshold.floor()
        };
        (is_text(a) && is_text(b) && most_edits <= MOST_EDITS as f64).then(|| Similarity {
            threshold: most_edits,
            ..self.between(Measure::Edit, vec![a.clone()], vec![b.clone()])
        })
    }

    fn on_jaccard(&self, bound: &Bound, arguments: &[Expr]) -> Option<Similarity> {
        let [a, b] = arguments else { return None };
        // At a distance of 1, two sets have no token in common by which to find each other.
        let excludes_one =
            self.threshold < 1.0 || (self.threshold == 1.0 && self.op == Operator::Lt);
        if !excludes_one {
            return None;
        }
        let of_lists = bound.type_of(a).ok()?.is_nested() || bound.type_of(b).ok()?.is_nested();
        Some(self.between(
            Measure::Jaccard { of_lists },
            vec![a.clone()],
            vec![b.clone()],
        ))
    }

    fn on_globe(&self, arguments: &[Expr]) -> Option<Similarity> {
        let (left, right) = arguments.split_at_checked(2)?;
        (right.len() == 2).then(|| self.between(Measure::Globe, left.to_vec(), right.to_vec()))
    }

    /// `arguments` are those of `abs`.
    fn on_difference(&self, bound: &Bound, arguments: &[Expr]) -> Option<Similarity> {
        let [difference] = arguments else { return None };
        let (x, y, result) = subtraction(bound, difference)?;
        let (x_type, y_type) = (bound.type_of(x).ok()?, bound.type_of(y).ok()?);
        if x_type.is_numeric() != y_type.is_numeric() {
            return None;
        }
        let left = on_line(x.clone(), &x_type, &result)?;
        let right = on_line(y.clone(), &y_type, &result)?;
        Some(self.between(Measure::Difference, vec![left], vec![right]))
    }
}

/// An upper bound on `jaro_winkler_distance`, in a form that does not measure the pairs that are plainly over it.
pub(super) fn with_jaro_winkler_cutoff(condition: &Expr) -> Option<Expr> {
    let limit = UpperBound::of(condition)?;
    let Expr::ScalarFunction(call) = limit.distance else {
        return None;
    };
    if distance::metric_of(limit.distance) != Some(Metric::JaroWinkler) {
        return None;
    }
    let arguments = call.args.iter().cloned().chain([lit(limit.threshold)]);
    let distance = Helper::JaroWinklerUpTo.call(arguments.collect());
    Some(binary_expr(distance, limit.op, lit(limit.threshold)))
}

/// `x`, `y` and the numeric type of `x - y`. Integers are given as they were before they were widened.
fn subtraction<'e>(bound: &Bound, difference: &'e Expr) -> Option<(&'e Expr, &'e Expr, DataType)> {
    let (x, y) = sides(difference, Operator::Minus)?;
    let is_integer = |value| {
        bound
            .type_of(value)
            .is_ok_and(|found| found.is_signed_integer())
    };
    let (narrow_x, narrow_y) = (before_widening(x), before_widening(y));
    if is_integer(narrow_x) && is_integer(narrow_y) {
        return Some((narrow_x, narrow_y, DataType::Int64));
    }
    let result = bound.type_of(difference).ok()?;
    result.is_numeric().then_some((x, y, result))
}

/// An operand as a number, taken as a subtraction with this `result` takes it.
fn on_line(operand: Expr, data_type: &DataType, result: &DataType) -> Option<Expr> {
    if *data_type == DataType::Date32 {
        Some(cast(operand, DataType::Int32))
    } else if data_type.is_numeric() && result.is_floating() {
        Some(value::convert(operand, data_type, result))
    } else if data_type.is_numeric() && !result.is_integer() {
        Some(cast(operand, DataType::Float64))
    } else {
        data_type.is_signed_integer().then_some(operand)
    }
}

impl Similarity {
    /// `None` unless `condition` bounds a distance that has signatures, between two points that vary.
    pub fn of(bound: &Bound, condition: &Expr) -> Option<Self> {
        let limit = UpperBound::of(condition)?;
        let Expr::ScalarFunction(call) = limit.distance else {
            return None;
        };
        let similarity = match distance::metric_of(limit.distance) {
            Some(Metric::Edit) => limit.on_edits(bound, &call.args)?,
            Some(Metric::Jaccard) => limit.on_jaccard(bound, &call.args)?,
            Some(Metric::Haversine) => limit.on_globe(&call.args)?,
            None if call.func == abs() => limit.on_difference(bound, &call.args)?,
            Some(Metric::JaroWinkler | Metric::Euclidean) | None => return None,
        };
        let varies = |point: &Point| point.iter().any(Expr::any_column_refs);
        (varies(&similarity.left) && varies(&similarity.right)).then_some(similarity)
    }

    /// The same with its left point read from `left` and its right point from `right`, if they can be.
    pub fn between(mut self, left: &Columns, right: &Columns) -> Option<Self> {
        let fits = |similarity: &Self| {
            columns_of(&similarity.left).is_subset(left)
                && columns_of(&similarity.right).is_subset(right)
        };
        if !fits(&self) {
            std::mem::swap(&mut self.left, &mut self.right);
        }
        fits(&self).then_some(self)
    }

    /// The value from which to learn which tokens are common.
    pub fn token_source(&self) -> Option<&Expr> {
        matches!(self.measure, Measure::Jaccard { .. }).then(|| &self.left[0])
    }

    /// For each point, a condition that holds wherever that point can make the distance null.
    pub fn undefined(&self) -> [Expr; 2] {
        let undefined = |value: &Expr| match self.measure {
            Measure::Edit | Measure::Jaccard { .. } => value.clone().is_null(),
            // An infinite or huge number can make the distance NaN, which is absent.
            Measure::Difference | Measure::Globe => abs()
                .call(vec![cast(value.clone(), DataType::Float64)])
                .lt(lit(1e300))
                .is_not_true(),
        };
        [&self.left, &self.right].map(|point| any(point.iter().map(undefined)))
    }

    /// The whole condition, in a form that stops measuring at the threshold.
    pub fn with_cutoff(&self) -> Option<Expr> {
        if self.measure != Measure::Edit || self.is_equality {
            return None;
        }
        let texts = self.left.iter().chain(&self.right).cloned();
        let most_edits = lit(self.threshold as i64);
        Some(Helper::EditWithin.call(texts.chain([most_edits]).collect()))
    }
}
