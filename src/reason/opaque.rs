//! Works out SQL that reasoning does not look into, on values that it has chosen, exactly as a check would.

use std::collections::HashMap;
use std::sync::OnceLock;

use datafusion::execution::{FunctionRegistry, SessionState, SessionStateBuilder};
use parking_lot::Mutex;

use super::logic::{Function, Value, Vocabulary};
use crate::common::name::Name;
use crate::distance;
use crate::plan;
use crate::rule::{Expr, Kind, Metric};
use crate::value::{FLOAT_DIGITS, parse_decimal, scalar};

/// Why some SQL has no value that a model could hold.
#[derive(Clone, Copy, Debug)]
pub(super) enum Undefined {
    /// A function is unknown, raises an error, or may give another value next time.
    Failed,
    /// Models do not have values of its type, as of an interval. SQL around it may still have one.
    Foreign,
}

/// `Ok(None)` is null.
type Outcome = Result<Option<Value>, Undefined>;

#[derive(Default)]
pub(super) struct Functions {
    /// Made on first use: most rules need none.
    state: OnceLock<SessionState>,
    results: Mutex<HashMap<Expr, Outcome>>,
    /// What `now()` is in a model, in microseconds. Fixed on first use.
    now: OnceLock<i64>,
}

/// A call, an operator or a template with other operands. No other form is an opaque function that has any.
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
        Kind::Null
        | Kind::Bool(_)
        | Kind::Number(_)
        | Kind::Text(_)
        | Kind::Property(..)
        | Kind::Same(..)
        | Kind::Exists(_)
        | Kind::Not(_)
        | Kind::And(_)
        | Kind::Or(_)
        | Kind::IsNull(_)
        | Kind::In(..)
        | Kind::Aggregate(_)
        | Kind::Lookup(..) => expr.kind.clone(),
    })
}

/// SQL that gives `value`.
pub(super) fn literal(value: &Value) -> Expr {
    let call = |name: &str, arguments: &[Value]| {
        Kind::Call(Name::new(name), arguments.iter().map(literal).collect())
    };
    Expr::new(match value {
        Value::Integer(integer) => Kind::Number(integer.to_string()),
        // With an exponent it is a float, whatever it meets.
        Value::Float(float) => Kind::Number(format!("{float:e}")),
        Value::Text(text) => Kind::Text(text.to_string()),
        Value::Boolean(boolean) => Kind::Bool(*boolean),
        Value::Instant(instant) => call("to_timestamp_micros", &[Value::Integer(*instant)]),
        Value::Time(time) => cast(&Value::Integer(*time), "Time64(Microsecond)").kind,
        Value::List(only) => call("make_array", &[Value::Float(*only)]),
    })
}

/// SQL that gives `value` in one of Arrow's types.
pub(super) fn cast(value: &Value, data_type: &str) -> Expr {
    let arguments = vec![literal(value), Expr::new(Kind::Text(data_type.into()))];
    Expr::new(Kind::Call(Name::new("arrow_cast"), arguments))
}

/// As [`literal`], with a decimal for a number.
fn decimal_literal(value: &Value) -> Expr {
    let digits = match value {
        Value::Integer(integer) => integer.to_string(),
        Value::Float(float) => float.to_string(),
        _ => return literal(value),
    };
    let Some(decimal) = parse_decimal(&digits) else {
        return literal(value);
    };
    cast(
        &Value::Text(digits.into()),
        &decimal.data_type().to_string(),
    )
}

/// `shape` with one of the `arguments` in the place of each `NULL` operand.
pub(super) fn fill(shape: &Expr, mut arguments: impl Iterator<Item = Expr>) -> Expr {
    map_operands(shape, |operand| match operand.kind {
        Kind::Null => arguments.next().unwrap_or_else(|| operand.clone()),
        _ => operand.clone(),
    })
}

/// The `values` as `spell` writes them.
fn spelled(values: &[Option<Value>], spell: fn(&Value) -> Expr) -> impl Iterator<Item = Expr> {
    let values = values.iter();
    values.map(move |value| value.as_ref().map_or(Expr::new(Kind::Null), spell))
}

/// The distance between two texts, if the metric takes texts.
fn text_distance(metric: Metric, a: &str, b: &str) -> Option<Value> {
    match metric {
        Metric::Edit => Some(Value::Integer(distance::edit_distance(a, b) as i64)),
        Metric::Jaccard => Some(Value::Float(distance::jaccard_distance(a, b))),
        Metric::JaroWinkler => Some(Value::Float(distance::jaro_winkler_distance(a, b))),
        Metric::Euclidean | Metric::Haversine => None,
    }
}

/// Null unless all four arguments are numbers.
fn haversine(arguments: &[Option<Value>]) -> Option<Value> {
    let degrees = |at: usize| arguments[at].as_ref()?.as_f64();
    let coordinates = [degrees(0)?, degrees(1)?, degrees(2)?, degrees(3)?];
    Some(Value::Float(distance::haversine_km(coordinates)))
}

impl Functions {
    pub fn of(state: SessionState) -> Self {
        Self {
            state: state.into(),
            ..Self::default()
        }
    }

    fn state(&self) -> &SessionState {
        self.state.get_or_init(|| {
            let mut state = SessionStateBuilder::new_with_default_features().build();
            for function in distance::udfs() {
                let _ = state.register_udf(function);
            }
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
        // A state that is yet to be made will have only ours.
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
            Some(scalar) if scalar.is_null() => Ok(None),
            Some(scalar) => Value::of(&scalar).map(Some).ok_or(Undefined::Foreign),
            None => Err(Undefined::Failed),
        };
        self.results.lock().insert(expr, outcome.clone());
        outcome
    }

    /// What a check would make of `expr` today. That will do for a model, but a proof must hold on any day.
    pub fn evaluate_today(&self, mut expr: Expr) -> Outcome {
        self.stop_clocks(&mut expr);
        self.evaluate(expr)
    }

    fn stop_clocks(&self, expr: &mut Expr) {
        for operand in expr.operands_mut() {
            self.stop_clocks(operand);
        }
        let name = match &expr.kind {
            Kind::Call(name, arguments) if arguments.is_empty() => name.text.clone(),
            Kind::Sql(template, operands) if operands.is_empty() => {
                template.fill(|_| String::new())
            }
            _ => return,
        };
        let data_type = match name.to_lowercase().as_str() {
            "now" | "current_timestamp" => "Timestamp(Microsecond, None)",
            "current_date" | "today" => "Date32",
            _ => return,
        };
        let now = self
            .now
            .get_or_init(|| chrono::Utc::now().timestamp_micros());
        *expr = cast(&Value::Instant(*now), data_type);
    }

    /// The value of an expression without variables, if it has a fixed one.
    pub fn constant(&self, expr: &Expr) -> Option<Value> {
        if let Kind::Number(digits) = &expr.kind {
            let integer = digits.parse().map(Value::Integer);
            return integer.or_else(|_| digits.parse().map(Value::Float)).ok();
        }
        self.evaluate(expr.clone()).ok().flatten()
    }

    /// What a constant that a float does not keep, such as `0.1 + 0.2`, is beside floats, and about what it is beside
    /// decimals. A proof must hold for both.
    pub fn readings_if_rounded(&self, constant: &Expr) -> Option<[f64; 2]> {
        if matches!(&constant.kind, Kind::Number(digits) if digits.len() <= FLOAT_DIGITS as usize) {
            return None;
        }
        let Value::Float(float) = self.constant(constant)? else {
            return None;
        };
        let exact = plan::evaluate_exactly(self.state(), constant)?;
        let nearest: f64 = scalar::text(&exact).parse().ok()?;
        if exact.data_type().is_floating() || nearest == float && scalar::fits_a_float(&exact) {
            return None;
        }
        Some([float, nearest])
    }

    pub fn apply(
        &self,
        vocabulary: &Vocabulary,
        function: Function,
        arguments: &[Option<Value>],
    ) -> Outcome {
        // The common distances are worked out directly, which is far quicker than through a plan.
        if let Some(metric) = function.metric {
            if arguments.contains(&None) {
                return Ok(None);
            }
            if metric == Metric::Haversine {
                return Ok(haversine(arguments));
            }
            if let [Some(Value::Text(a)), Some(Value::Text(b))] = arguments
                && let Some(distance) = text_distance(metric, a, b)
            {
                return Ok(Some(distance));
            }
        }
        let shape = &vocabulary.functions[function.index];
        if matches!(shape.kind, Kind::Number(_)) {
            return self.constant(shape).map(Some).ok_or(Undefined::Failed);
        }
        self.evaluate(fill(shape, spelled(arguments, literal)))
    }

    /// The function of this `shape` on `arguments`, where the numbers among them are held as decimals.
    pub fn apply_to_decimals(&self, shape: &Expr, arguments: &[Option<Value>]) -> Outcome {
        self.evaluate(fill(shape, spelled(arguments, decimal_literal)))
    }
}
