//! Works out SQL that reasoning does not look into, on values that it has chosen, exactly as a check would.

use std::collections::HashMap;
use std::sync::OnceLock;

use datafusion::common::ScalarValue;
use datafusion::execution::{FunctionRegistry, SessionState, SessionStateBuilder};
use parking_lot::Mutex;

use super::logic::{Function, Value, Vocabulary};
use crate::common::name::Name;
use crate::distance;
use crate::plan;
use crate::rule::{Expr, Kind, Metric};

/// The function is unknown, raises an error, or gives a value that models do not have.
#[derive(Clone, Copy, Debug)]
pub(super) struct Undefined;

type Outcome = Result<Option<Value>, Undefined>;

#[derive(Default)]
pub(super) struct Functions {
    /// Made on first use: most rules need none.
    state: OnceLock<SessionState>,
    results: Mutex<HashMap<Expr, Outcome>>,
}

/// A call, an operator or a template with other operands.
pub(super) fn map_operands(expr: &Expr, mut map: impl FnMut(&Expr) -> Expr) -> Expr {
    Expr::new(match &expr.kind {
        Kind::Call(name, arguments) => {
            Kind::Call(name.clone(), arguments.iter().map(map).collect())
        }
        Kind::Sql(template, operands) => {
            Kind::Sql(template.clone(), operands.iter().map(map).collect())
        }
        Kind::Arithmetic(op, a, b) => Kind::Arithmetic(*op, Box::new(map(a)), Box::new(map(b))),
        Kind::Compare(op, a, b) => Kind::Compare(*op, Box::new(map(a)), Box::new(map(b))),
        other => other.clone(),
    })
}

fn literal(value: &Option<Value>) -> Expr {
    let call = |name: &str, value: Value| Kind::Call(Name::new(name), vec![literal(&Some(value))]);
    Expr::new(match value {
        None => Kind::Null,
        Some(number @ (Value::Integer(_) | Value::Float(_))) => Kind::Number(number.to_string()),
        Some(Value::Text(text)) => Kind::Text(text.to_string()),
        Some(Value::Boolean(boolean)) => Kind::Bool(*boolean),
        Some(Value::Instant(instant)) => call("to_timestamp_micros", Value::Integer(*instant)),
        Some(Value::Time(time)) => {
            let (number, to) = (
                Value::Integer(*time),
                Value::Text("Time64(Microsecond)".into()),
            );
            Kind::Call(
                Name::new("arrow_cast"),
                vec![literal(&Some(number)), literal(&Some(to))],
            )
        }
        Some(Value::List(only)) => call("make_array", Value::Float(*only)),
    })
}

impl Functions {
    pub fn of(state: SessionState) -> Self {
        Self {
            state: state.into(),
            results: Mutex::default(),
        }
    }

    fn state(&self) -> &SessionState {
        self.state.get_or_init(|| {
            let mut state = SessionStateBuilder::new_with_default_features().build();
            distance::udfs()
                .into_iter()
                .for_each(|function| drop(state.register_udf(function)));
            state
        })
    }

    /// Whether the name stands for our distance, and not for a function of the host's.
    pub fn is_distance(&self, name: &str) -> bool {
        let is_ours = |state: &SessionState| {
            state
                .udf(name)
                .is_ok_and(|function| distance::metric_of(&function.call(vec![])).is_some())
        };
        self.state.get().is_none_or(is_ours)
    }

    pub fn is_known(&self, name: &str) -> bool {
        self.state()
            .scalar_functions()
            .keys()
            .any(|known| known.eq_ignore_ascii_case(name))
    }

    fn evaluate(&self, expr: Expr) -> Outcome {
        if let Some(known) = self.results.lock().get(&expr) {
            return known.clone();
        }
        let outcome = match plan::evaluate_constant(self.state(), &expr) {
            Some(ScalarValue::Null) => Ok(None),
            Some(scalar) if scalar.is_null() => Ok(None),
            Some(scalar) => Value::of(&scalar).map(Some).ok_or(Undefined),
            None => Err(Undefined),
        };
        self.results.lock().insert(expr, outcome.clone());
        outcome
    }

    /// The value of an expression without variables, if it has a fixed one.
    pub fn constant(&self, expr: &Expr) -> Option<Value> {
        match &expr.kind {
            Kind::Number(digits) => digits
                .parse()
                .map(Value::Integer)
                .or(digits.parse().map(Value::Float))
                .ok(),
            _ => self.evaluate(expr.clone()).ok()?,
        }
    }

    pub fn apply(
        &self,
        vocabulary: &Vocabulary,
        function: Function,
        arguments: &[Option<Value>],
    ) -> Outcome {
        let float = |number: f64| Ok(Some(Value::Float(number)));
        match (function.metric, arguments) {
            (Some(_), _) if arguments.contains(&None) => Ok(None),
            (Some(Metric::Edit), [Some(Value::Text(a)), Some(Value::Text(b))]) => {
                Ok(Some(Value::Integer(distance::edit_distance(a, b) as i64)))
            }
            (Some(Metric::Jaccard), [Some(Value::Text(a)), Some(Value::Text(b))]) => {
                float(distance::jaccard_distance(a, b))
            }
            (Some(Metric::JaroWinkler), [Some(Value::Text(a)), Some(Value::Text(b))]) => {
                float(distance::jaro_winkler_distance(a, b))
            }
            (Some(Metric::Haversine), _) => match [0, 1, 2, 3]
                .map(|at| arguments[at].as_ref().and_then(Value::as_f64))
            {
                [Some(a), Some(b), Some(c), Some(d)] => float(distance::haversine_km([a, b, c, d])),
                _ => Ok(None),
            },
            _ => {
                let mut arguments = arguments.iter();
                let fill = |operand: &Expr| {
                    if operand.kind == Kind::Null {
                        literal(arguments.next().unwrap_or(&None))
                    } else {
                        operand.clone()
                    }
                };
                self.evaluate(map_operands(&vocabulary.functions[function.index], fill))
            }
        }
    }
}
