//! Distances as scalar functions, and the signatures by which values that are close find each other in a join.
//!
//! Each metric has an *index* and a *probe* signature function. Whenever two values are within the threshold, the
//! index signatures of one and the probe signatures of the other have one in common. Collisions only add candidates.

mod edit;
mod grid;
mod interval;
mod jaccard;
mod jaro_winkler;

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, Float64Array, Int64Array, ListArray,
};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::datatypes::{DataType, Field, Float64Type, IntervalUnit};
use datafusion::common::cast::as_int64_array;
use datafusion::common::{exec_err, plan_err};
use datafusion::logical_expr::{
    ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};
pub(crate) use edit::{MOST_EDITS, edit_distance, edit_signatures};
pub(crate) use grid::haversine_km;
pub(crate) use jaccard::{common_tokens, jaccard_distance, jaccard_signatures};
pub(crate) use jaro_winkler::jaro_winkler_distance;

use crate::common::diagnostic::Result;
use crate::rule::Metric;
use crate::value::{Family, TEXT};

/// The functions that plans call and users need not know.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Helper {
    /// `(a, b, edits)`: `edit_distance(a, b) <= edits`, which gives up early.
    EditWithin,
    /// `(text, edits, segments kept, is probe)`.
    EditSignatures,
    /// `(tokens, threshold, common tokens)`, for both sides.
    JaccardSignatures,
    /// `(a, b, limit)`: `jaro_winkler_distance(a, b)`, or infinity where that is plainly over the limit.
    JaroWinklerUpTo,
    /// `(x, threshold, is probe)`.
    LineCells,
    /// `(latitude, longitude, kilometres, is probe)`.
    GlobeCells,
    /// `(interval)`: its length, as a decimal.
    Nanoseconds,
    /// `(rows)`: true, or an error if a scalar subquery has given several.
    AtMostOneRow,
}

impl Helper {
    const ALL: [Self; 8] = [
        Self::EditWithin,
        Self::EditSignatures,
        Self::JaccardSignatures,
        Self::JaroWinklerUpTo,
        Self::LineCells,
        Self::GlobeCells,
        Self::Nanoseconds,
        Self::AtMostOneRow,
    ];

    pub fn call(self, arguments: Vec<Expr>) -> Expr {
        ScalarUDF::from(self.function()).call(arguments)
    }

    fn function(self) -> Function {
        use DataType::{Boolean, Float64, Int64};
        use Parameter::{Constant, Float, Number, Text, Tokens};
        let signatures = DataType::new_list(Int64, true);
        match self {
            Self::EditWithin => Function::new(
                "graphdep_edit_within",
                &[Text, Text, Constant(Int64)],
                Boolean,
                edit::within,
            ),
            Self::EditSignatures => Function::new(
                "graphdep_edit_signatures",
                &[Text, Constant(Int64), Constant(Int64), Constant(Boolean)],
                signatures,
                edit::signatures,
            ),
            Self::JaccardSignatures => Function::new(
                "graphdep_jaccard_signatures",
                &[Tokens, Constant(Float64), Constant(TEXT)],
                signatures,
                jaccard::signatures,
            ),
            Self::JaroWinklerUpTo => Function::new(
                "graphdep_jaro_winkler_up_to",
                &[Text, Text, Constant(Float64)],
                Float64,
                jaro_winkler::distances_up_to,
            ),
            Self::LineCells => Function::new(
                "graphdep_line_cells",
                &[Number, Constant(Float64), Constant(Boolean)],
                signatures,
                grid::line_cells,
            ),
            Self::Nanoseconds => Function::new(
                "graphdep_nanoseconds",
                &[Parameter::Interval],
                interval::LENGTH,
                interval::lengths,
            ),
            Self::AtMostOneRow => Function::new(
                "graphdep_at_most_one_row",
                &[Number],
                Boolean,
                at_most_one_row,
            ),
            Self::GlobeCells => Function::new(
                "graphdep_globe_cells",
                &[Float, Float, Constant(Float64), Constant(Boolean)],
                signatures,
                grid::globe_cells,
            ),
        }
    }
}

fn at_most_one_row(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    let counts = as_int64_array(&arguments[0])?;
    match counts.iter().flatten().find(|rows| *rows > 1) {
        Some(rows) => exec_err!("a subquery that stands for one value gives {rows} rows"),
        None => Ok(Arc::new(BooleanArray::from(vec![true; counts.len()]))),
    }
}

fn distance_function(metric: Metric) -> Function {
    use DataType::{Float64, Int64};
    use Parameter::{Float, Text, Tokens, Vector};
    let name = metric.function();
    match metric {
        Metric::Edit => Function::new(name, &[Text, Text], Int64, edit::distances),
        Metric::Jaccard => Function::new(name, &[Tokens, Tokens], Float64, jaccard::distances),
        Metric::JaroWinkler => Function::new(name, &[Text, Text], Float64, jaro_winkler::distances),
        Metric::Euclidean => Function::new(name, &[Vector, Vector], Float64, euclidean_distances),
        Metric::Haversine => Function::new(
            name,
            &[Float, Float, Float, Float],
            Float64,
            grid::distances,
        ),
    }
}

/// The distance that `expr` is a call of. A function that the host registered under the same name is none.
pub(crate) fn metric_of(expr: &Expr) -> Option<Metric> {
    let Expr::ScalarFunction(call) = expr else {
        return None;
    };
    let metric = Metric::of(call.name())?;
    let is_ours = call.func.inner().is::<Function>();
    let is_built_in = call.func == datafusion::functions::string::levenshtein();
    (is_ours || is_built_in).then_some(metric)
}

/// Every scalar function of the plug-in: the distances, and the helpers that its plans call.
///
/// [`install_graphdep`](crate::GraphDepExt::install_graphdep) registers them. Register them yourself in a session
/// that only runs such plans, or the SQL that `graphdep explain --sql` prints.
///
/// ```
/// use datafusion::prelude::SessionContext;
///
/// # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
/// let ctx = SessionContext::new();
/// for function in datafusion_graphdep::udfs() {
///     ctx.register_udf(function.as_ref().clone());
/// }
/// let close = ctx.sql("SELECT 1 WHERE edit_distance('kitten', 'sitting') = 3").await?;
/// assert_eq!(close.count().await?, 1);
/// # Ok(()) }
/// ```
pub fn udfs() -> Vec<Arc<ScalarUDF>> {
    let distances = Metric::ALL.map(distance_function);
    let helpers = Helper::ALL.map(Helper::function);
    let functions = distances.into_iter().chain(helpers);
    functions
        .map(|function| Arc::new(function.into()))
        .collect()
}

type Body = fn(&[ArrayRef]) -> Result<ArrayRef>;

#[derive(Clone, Debug)]
enum Parameter {
    Text,
    /// Text, or a list of text or numbers.
    Tokens,
    Vector,
    Float,
    /// An integer stays exact; any other number becomes a float.
    Number,
    /// A duration in any unit, or an interval of months, days and nanoseconds.
    Interval,
    /// The body gets an array of one value, which is not null.
    Constant(DataType),
}

impl Parameter {
    fn accept(&self, given: &DataType) -> Option<DataType> {
        let (family, null) = (Family::of(given), Family::of(&DataType::Null));
        let is = |wanted: Family| family == wanted || family == null;
        let is_list_of = |wanted: Family| matches!(&family, Family::List(item) if **item == wanted || **item == null);
        Some(match self {
            Self::Text | Self::Tokens if is(Family::Text) => TEXT,
            Self::Tokens if is_list_of(Family::Text) || is_list_of(Family::Number) => {
                DataType::new_list(TEXT, true)
            }
            Self::Vector if is_list_of(Family::Number) || family == null => {
                DataType::new_list(DataType::Float64, true)
            }
            Self::Number if given.is_signed_integer() => DataType::Int64,
            Self::Float | Self::Number if is(Family::Number) => DataType::Float64,
            Self::Interval if matches!(given, DataType::Duration(_)) => given.clone(),
            Self::Interval if is(Family::interval()) => {
                DataType::Interval(IntervalUnit::MonthDayNano)
            }
            Self::Constant(wanted) if family == Family::of(wanted) => wanted.clone(),
            _ => return None,
        })
    }

    fn describe(&self) -> &'static str {
        match self {
            Self::Text => "text",
            Self::Tokens => "text or a list",
            Self::Vector => "a list of numbers",
            Self::Float | Self::Number => "a number",
            Self::Interval => "an interval",
            Self::Constant(_) => "a constant of another type",
        }
    }
}

#[derive(Debug)]
struct Function {
    name: &'static str,
    parameters: Vec<Parameter>,
    returns: DataType,
    body: Body,
    signature: Signature,
}

impl Function {
    fn new(name: &'static str, parameters: &[Parameter], returns: DataType, body: Body) -> Self {
        Self {
            name,
            parameters: parameters.to_vec(),
            returns,
            body,
            signature: Signature::user_defined(Volatility::Immutable),
        }
    }
}

impl PartialEq for Function {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Function {}

impl Hash for Function {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

impl ScalarUDFImpl for Function {
    fn name(&self) -> &str {
        self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.returns.clone())
    }

    fn coerce_types(&self, given: &[DataType]) -> Result<Vec<DataType>> {
        if given.len() != self.parameters.len() {
            return plan_err!(
                "`{}` takes {} arguments, not {}",
                self.name,
                self.parameters.len(),
                given.len()
            );
        }
        let coerce = |(parameter, given): (&Parameter, &DataType)| match parameter.accept(given) {
            Some(accepted) => Ok(accepted),
            None => plan_err!(
                "`{}` takes {}, not {}",
                self.name,
                parameter.describe(),
                Family::of(given)
            ),
        };
        self.parameters.iter().zip(given).map(coerce).collect()
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let types = self.coerce_types(
            &call
                .args
                .iter()
                .map(ColumnarValue::data_type)
                .collect::<Vec<_>>(),
        )?;
        let arrays =
            itertools::izip!(&call.args, &types, &self.parameters).map(|(value, to, parameter)| {
                let rows = match (parameter, value) {
                    (Parameter::Constant(_), ColumnarValue::Scalar(constant))
                        if !constant.is_null() =>
                    {
                        1
                    }
                    (Parameter::Constant(_), _) => {
                        return exec_err!("the last arguments of `{}` are constants", self.name);
                    }
                    _ => call.number_rows,
                };
                value.cast_to(to, None)?.into_array(rows)
            });
        (self.body)(&arrays.collect::<Result<Vec<_>>>()?).map(ColumnarValue::Array)
    }
}

/// Applies `f` to each pair of texts; null where either is null.
fn map_texts<'a, T>(
    arguments: &'a [ArrayRef],
    f: impl Fn(&str, &str) -> T + 'a,
) -> impl Iterator<Item = Option<T>> {
    let pairs = arguments[0]
        .as_string_view()
        .iter()
        .zip(arguments[1].as_string_view());
    pairs.map(move |(a, b)| Some(f(a?, b?)))
}

/// For each row without a null argument, the list of signatures that `emit` appends.
fn signature_lists(
    arguments: &[ArrayRef],
    mut emit: impl FnMut(usize, &mut Vec<i64>),
) -> Result<ArrayRef> {
    let nullable: Vec<_> = arguments
        .iter()
        .filter_map(|argument| argument.nulls().filter(|nulls| nulls.null_count() > 0))
        .collect();
    let (mut signatures, mut offsets) = (Vec::with_capacity(arguments[0].len()), vec![0]);
    for row in 0..arguments[0].len() {
        if nullable.iter().all(|nulls| nulls.is_valid(row)) {
            emit(row, &mut signatures);
        }
        let Ok(end) = i32::try_from(signatures.len()) else {
            return exec_err!("too many signatures in one batch");
        };
        offsets.push(end);
    }
    let item = Arc::new(Field::new_list_field(DataType::Int64, true));
    Ok(Arc::new(ListArray::try_new(
        item,
        OffsetBuffer::new(offsets.into()),
        Arc::new(Int64Array::from(signatures)),
        None,
    )?))
}

/// Folds `value` into `hash`. Signatures made on different machines must agree, so nothing here is seeded.
pub(crate) fn mix(hash: u64, value: u64) -> u64 {
    let product = u128::from(hash ^ value ^ 0x2d35_8dcc_aa6c_78a5) * 0x9e37_79b9_7f4a_7c15;
    (product >> 64) as u64 ^ product as u64
}

fn euclidean_distances(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    let pairs = arguments[0]
        .as_list::<i32>()
        .iter()
        .zip(arguments[1].as_list::<i32>().iter());
    let distances = pairs.map(|pair| {
        let (Some(a), Some(b)) = pair else {
            return Ok(None);
        };
        if a.len() != b.len() {
            return exec_err!(
                "`euclidean_distance` needs lists of one length, and got {} and {}",
                a.len(),
                b.len()
            );
        }
        let terms = a
            .as_primitive::<Float64Type>()
            .iter()
            .zip(b.as_primitive::<Float64Type>());
        let sum: Option<f64> = terms.map(|(a, b)| Some((a? - b?).powi(2))).sum();
        Ok(sum
            .map(|sum| sum.sqrt() + 0.0)
            .filter(|distance| !distance.is_nan()))
    });
    Ok(Arc::new(distances.collect::<Result<Float64Array>>()?))
}
