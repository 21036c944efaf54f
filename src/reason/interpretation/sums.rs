//! Adds and subtracts as a check of the written model would: numbers, days and dates, and timestamps.

use super::evaluator::{Evaluator, Operand};
use crate::reason::logic::{DAY, Sort, Term, Value};
use crate::reason::matcher::Id;
use crate::rule::{Arithmetic, Expr};

impl<'a> Evaluator<'a> {
    pub(super) fn sum(
        &self,
        a: &Term,
        subtracts: bool,
        b: &Term,
        binding: &mut [Id],
    ) -> Operand<'a> {
        let is_timestamp =
            |value: &Value| value.sort() == Sort::Instant && !self.model.storage.dates;
        match (self.operand(a, binding), self.operand(b, binding)) {
            (Operand::Absent, _) | (_, Operand::Absent) => Operand::Absent,
            (Operand::Value(x), Operand::Value(y)) if !(is_timestamp(&x) && is_timestamp(&y)) => {
                let has_constant = a.has_constant() || b.has_constant();
                Operand::of(self.sum_of_values(&x, subtracts, &y, has_constant))
            }
            (x, y) if subtracts => self.work_out(Expr::arithmetic(
                Arithmetic::Subtract,
                self.sql(&x),
                self.sql(&y),
            )),
            _ => Operand::of(self.or_undefined(None)),
        }
    }

    fn sum_of_values(
        &self,
        x: &Value,
        subtracts: bool,
        y: &Value,
        has_constant: bool,
    ) -> Option<Value> {
        if let (Value::Integer(x), Value::Integer(y)) = (x, y) {
            let sum = if subtracts {
                x.checked_sub(*y)
            } else {
                x.checked_add(*y)
            };
            return self.unless_overflowed(sum);
        }
        if x.sort() == Sort::Instant || y.sort() == Sort::Instant {
            return self.or_undefined(self.sum_with_date(x, subtracts, y));
        }
        let (x, y) = (x.as_f64()?, y.as_f64()?);
        let sum = if subtracts { x - y } else { x + y };
        if sum.is_nan() {
            return None;
        }
        let exact = self.model.storage.exact(sum);
        // With a constant in it, a sum of decimals may be one of floats.
        if exact != sum && has_constant {
            self.note_undefined();
        }
        Some(Value::Float(exact))
    }

    /// A check goes on with more digits than a model's integers have.
    pub(super) fn unless_overflowed(&self, integer: Option<i64>) -> Option<Value> {
        self.or_undefined(integer.map(Value::Integer))
    }

    /// The days between two dates, or a date some days from another.
    fn sum_with_date(&self, a: &Value, subtracts: bool, b: &Value) -> Option<Value> {
        // A number of days cannot be added to a timestamp.
        if !self.model.storage.dates {
            return None;
        }
        let later =
            |date: i64, days: i64| date.checked_add(days.checked_mul(DAY)?).map(Value::Instant);
        match (a, b) {
            (Value::Instant(a), Value::Instant(b)) if subtracts => {
                Some(Value::Integer(a / DAY - b / DAY))
            }
            (Value::Instant(date), Value::Integer(days)) if subtracts => {
                later(*date, days.saturating_neg())
            }
            (Value::Instant(date), Value::Integer(days))
            | (Value::Integer(days), Value::Instant(date))
                if !subtracts =>
            {
                later(*date, *days)
            }
            _ => None,
        }
    }
}
