//! The values of `$name` in rules. They belong to a session.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::arrow::array::Array;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::execution::SessionState;
use itertools::Itertools;

use super::diagnostic::{Diagnostic, Result, Source};
use super::name::{self, Name};

#[derive(Clone, Debug, Default)]
pub(crate) struct Parameters(BTreeMap<String, Parameter>);

/// The value of one parameter.
#[derive(Clone, Debug)]
pub enum Parameter {
    /// As written, so that it keeps its digits beside a decimal.
    Number(String),
    /// A value with its type.
    Typed(ScalarValue),
    /// The items are all of one kind.
    List(Vec<Parameter>),
}

/// A value that a rule could spell in the place of a parameter.
pub(crate) enum Constant {
    Number(String),
    Text(String),
    Bool(bool),
}

impl Parameters {
    pub fn of(state: &SessionState) -> Arc<Self> {
        state.config().get_extension().unwrap_or_default()
    }

    pub fn with(mut self, name: &str, value: Parameter) -> Self {
        self.0.insert(name.trim_start_matches('$').into(), value);
        self
    }

    pub fn store_in(self, state: &mut SessionState) {
        state.config_mut().set_extension(Arc::new(self));
    }

    pub fn find(&self, name: &str) -> Option<&Parameter> {
        let known = name::resolve(name, self.0.keys().map(String::as_str));
        self.0.get(known.ok()?)
    }

    /// The value of a parameter that is named in `source`.
    pub fn require(&self, name: &Name, source: &Arc<Source>) -> Result<&Parameter> {
        self.find(&name.text).ok_or_else(|| {
            let mut hint = format!("add `--param {name}=VALUE`, or call `set_graphdep_parameter`");
            if !self.0.is_empty() {
                hint += &format!(". These have one: `${}`", self.0.keys().join("`, `$"));
            }
            let error = Diagnostic::new(format!("parameter `${name}` has no value"));
            error.at(source, name.span).hint(hint).into()
        })
    }
}

impl Parameter {
    /// What a value on the command line means: a number, `true`, `false`, a list in brackets, or else text.
    pub fn parse(text: &str) -> Self {
        if let Some(items) = enclosed(text, '[', ']') {
            return Self::List(list(items));
        }
        if is_number(text) {
            return Self::Number(text.into());
        }
        Self::Typed(match text.parse() {
            Ok(boolean) => ScalarValue::Boolean(Some(boolean)),
            Err(_) => unquoted(text).into(),
        })
    }

    /// Its items, if it is a list.
    pub(crate) fn items(&self) -> Option<Vec<Self>> {
        let array = match self {
            Self::List(items) => return Some(items.clone()),
            Self::Typed(ScalarValue::List(list)) if list.is_valid(0) => list.value(0),
            Self::Number(_) | Self::Typed(_) => return None,
        };
        let items = (0..array.len()).map(|at| ScalarValue::try_from_array(&array, at));
        items.map(|item| item.ok().map(Self::Typed)).collect()
    }

    /// As one value. A list of numbers has integers if all are, and otherwise floats.
    pub(crate) fn to_scalar(&self) -> ScalarValue {
        let items = match self {
            Self::Typed(value) => return value.clone(),
            Self::Number(digits) => {
                let float = || ScalarValue::Float64(digits.parse().ok());
                return digits.parse::<i64>().map_or_else(|_| float(), Into::into);
            }
            Self::List(items) => items.iter().map(Self::to_scalar).collect_vec(),
        };
        let types = items.iter().map(ScalarValue::data_type);
        let item_type = types.max_by_key(DataType::is_floating);
        let item_type = item_type.unwrap_or(DataType::Null);
        let items = items.iter().flat_map(|item| item.cast_to(&item_type));
        ScalarValue::List(ScalarValue::new_list_nullable(
            &items.collect_vec(),
            &item_type,
        ))
    }

    pub(crate) fn as_constant(&self) -> Option<Constant> {
        Some(match self {
            Self::List(_) => return None,
            Self::Number(digits) => Constant::Number(digits.clone()),
            Self::Typed(ScalarValue::Boolean(value)) => Constant::Bool((*value)?),
            // With an exponent it is a float, whatever it meets.
            Self::Typed(ScalarValue::Float64(Some(float))) if float.is_finite() => {
                Constant::Number(format!("{float:e}"))
            }
            Self::Typed(value) if value.data_type().is_integer() && !value.is_null() => {
                Constant::Number(value.to_string())
            }
            Self::Typed(value) => Constant::Text(value.try_as_str()??.into()),
        })
    }
}

fn enclosed(text: &str, open: char, close: char) -> Option<&str> {
    text.strip_prefix(open)?.strip_suffix(close)
}

fn unquoted(text: &str) -> String {
    let quoted = enclosed(text, '\'', '\'');
    quoted.map_or(text.into(), |inside| inside.replace("''", "'"))
}

/// A code such as `007` is none.
fn is_number(text: &str) -> bool {
    let are_digits =
        |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    let unsigned = text.strip_prefix('-').unwrap_or(text);
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, "0"));
    are_digits(whole) && are_digits(fraction) && (whole == "0" || !whole.starts_with('0'))
}

/// The items between commas: numbers if all are, and otherwise texts.
fn list(mut rest: &str) -> Vec<Parameter> {
    let mut items = Vec::new();
    while !rest.is_empty() {
        rest = rest.trim_start();
        let quoted = quoted_length(rest);
        let end = rest[quoted..]
            .find(',')
            .map_or(rest.len(), |at| quoted + at);
        items.push(rest[..end].trim_end());
        rest = rest.get(end + 1..).unwrap_or_default();
    }
    items.retain(|item| !item.is_empty());
    let are_numbers = items.iter().all(|item| is_number(item));
    let parameter = |item: &str| match enclosed(item, '"', '"') {
        Some(text) => Parameter::Typed(text.into()),
        None if are_numbers => Parameter::Number(item.into()),
        None => Parameter::Typed(unquoted(item).into()),
    };
    items.into_iter().map(parameter).collect()
}

/// How much of `items` is a first item in quotes. Such an item ends with the same quote, before a comma or the end.
fn quoted_length(items: &str) -> usize {
    let Some(quote) = items
        .chars()
        .next()
        .filter(|first| ['\'', '"'].contains(first))
    else {
        return 0;
    };
    let ends_item = |end: &usize| {
        let after = items[*end..].trim_start();
        after.is_empty() || after.starts_with(',')
    };
    // A quote that is written twice does not close the item.
    let closing = items.match_indices(quote).skip(1).step_by(2);
    closing.map(|(at, _)| at + 1).find(ends_item).unwrap_or(0)
}
