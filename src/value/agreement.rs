//! Plans, the chase and the reasoner must take the same values as equal, and as absent.

use datafusion::arrow::datatypes::{DataType, i256};
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::logical_expr::{Expr, lit};
use datafusion::optimizer::simplify_expressions::{ExprSimplifier, SimplifyContext};
use itertools::iproduct;

use super::simple::Value;
use super::{common_type, convert, normalize, scalar};

fn samples() -> Vec<ScalarValue> {
    let mut samples: Vec<ScalarValue> = vec![
        0i32.into(),
        1i8.into(),
        1u64.into(),
        i64::MAX.into(),
        (i64::MAX - 1).into(),
    ];
    samples.extend([0.0, -0.0, 1.0, 0.5, f64::NAN, f64::INFINITY].map(ScalarValue::from));
    samples.extend([0.5f32, f32::NAN].map(ScalarValue::from));
    samples.extend([50, 100].map(|cents| ScalarValue::Decimal128(Some(cents), 10, 2)));
    samples.extend([
        ScalarValue::Decimal256(Some(i256::from(50)), 50, 2),
        ScalarValue::Int64(None),
        ScalarValue::from("1"),
        ScalarValue::Utf8View(Some("1".into())),
        ScalarValue::LargeUtf8(Some("01".into())),
        ScalarValue::from(true),
        ScalarValue::Date32(Some(1)),
        ScalarValue::TimestampSecond(Some(86_400), None),
        ScalarValue::TimestampMillisecond(Some(86_400_001), None),
    ]);
    samples
}

/// `None` if a value is absent, or the two cannot be compared.
fn equal_in_a_plan(a: &ScalarValue, b: &ScalarValue) -> Option<bool> {
    let [(a, a_type), (b, b_type)] =
        [a, b].map(|value| normalize(lit(value.clone()), &value.data_type()));
    let common: DataType = common_type(&a_type, &b_type)?;
    let equality = convert(a, &a_type, &common).eq(convert(b, &b_type, &common));
    let simplifier = ExprSimplifier::new(SimplifyContext::default());
    let equality = simplifier.coerce(equality, &DFSchema::empty()).unwrap();
    match simplifier.simplify(equality).unwrap() {
        Expr::Literal(ScalarValue::Boolean(is_equal), _) => is_equal,
        other => panic!("{other} was not worked out"),
    }
}

#[test]
fn every_engine_takes_the_same_values_as_equal() {
    for (a, b) in iproduct!(samples(), samples()) {
        let in_a_plan = equal_in_a_plan(&a, &b) == Some(true);
        let [first, second] = [&a, &b]
            .map(|value| scalar::present(value.clone()).map(|value| scalar::canonical(&value)));
        let in_the_chase = first.is_some() && first == second;
        let in_reasoning = Value::of(&a).is_some() && Value::of(&a) == Value::of(&b);
        assert_eq!(
            [in_the_chase, in_reasoning],
            [in_a_plan; 2],
            "{a:?} and {b:?}"
        );
    }
}
