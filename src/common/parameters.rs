//! The values of `$name` in rules. They belong to a session.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::execution::SessionState;
use itertools::Itertools;

use super::diagnostic::{Diagnostic, Result, Source};
use super::name::{self, Name};

#[derive(Clone, Debug, Default)]
pub(crate) struct Parameters(BTreeMap<String, Parameter>);

#[derive(Clone, Debug)]
pub(crate) enum Parameter {
    /// As written, so that it keeps its digits beside a decimal.
    Number(String),
    Typed(ScalarValue),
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
            return Self::Typed(list(items));
        }
        if is_number(text) {
            return Self::Number(text.into());
        }
        Self::Typed(match text.parse() {
            Ok(boolean) => ScalarValue::Boolean(Some(boolean)),
            Err(_) => unquoted(text).into(),
        })
    }

    pub fn as_constant(&self) -> Option<Constant> {
        Some(match self {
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

/// The items between commas that are not in quotes: numbers if all are, and otherwise texts.
fn list(items: &str) -> ScalarValue {
    let mut in_quotes = false;
    let separates = |c: char| {
        in_quotes ^= c == '\'' || c == '"';
        c == ',' && !in_quotes
    };
    let items = items.split(separates).map(str::trim);
    let items = items.filter(|item| !item.is_empty()).collect_vec();
    let are_numbers = items.iter().all(|item| is_number(item));
    let are_integers = are_numbers && items.iter().all(|item| item.parse::<i64>().is_ok());
    let value = |item: &&str| match enclosed(item, '"', '"') {
        Some(text) => ScalarValue::from(text),
        None if are_integers => ScalarValue::Int64(item.parse().ok()),
        None if are_numbers => ScalarValue::Float64(item.parse().ok()),
        None => unquoted(item).into(),
    };
    let values = items.iter().map(value).collect_vec();
    let item_type = values
        .first()
        .map_or(DataType::Null, ScalarValue::data_type);
    ScalarValue::List(ScalarValue::new_list_nullable(&values, &item_type))
}
