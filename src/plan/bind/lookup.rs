//! Binds what a condition asks of an element's labels, and of the type of a value.
//!
//! The answer depends on the element's table, so it is a column that each table fills in its own way.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::functions_nested::expr_fn::{
    array_length, array_position, array_union, make_array,
};
use datafusion::logical_expr::{Expr, cast, lit};
use itertools::Itertools;

use super::Binder;
use super::scalar::boolean;
use crate::common::diagnostic::{Diagnostic, Result, Span};
use crate::common::expression::{all, any, as_bool, as_nullable, choose, column};
use crate::graph::ElementTable;
use crate::plan::bound::{Derived, Meaning};
use crate::plan::typed::{Typed, Value};
use crate::rule::{self, Element, Kind, LabelFormula, Lookup, TypeTest, ValueType, VarId};
use crate::value::{self, Family, TEXT};

impl Binder<'_> {
    pub(super) fn lookup(
        &mut self,
        span: Span,
        lookup: &Lookup,
        operands: &[rule::Expr],
    ) -> Result<Value> {
        Ok(match lookup {
            Lookup::Element(var) => {
                let (name, element) = (self.variables.name(*var), self.variables[*var].element);
                let error = Diagnostic::new(format!("`{name}` is a whole {element}, not a value"));
                let hint =
                    format!("use a property such as `{name}.id`, or `count(DISTINCT {name})`");
                return self.fail(span, error.hint(hint));
            }
            Lookup::Labels(var) => {
                let list = DataType::new_list(DataType::Utf8, true);
                vec![self.derived(*var, Some("labels"), list.clone(), |table| {
                    Ok(labels_in(table, &list))
                })?]
            }
            Lookup::Type(var) => vec![self.edge_type(*var, span)?],
            Lookup::HasLabels(var, formula) => self.has_labels(*var, formula)?,
            Lookup::HasType(test) => self.has_type(&operands[0], test)?,
            Lookup::Parameter(name) => self.parameter(name)?,
            Lookup::Scalar(query) => self.scalar_subquery(span, query)?,
            Lookup::InTable(query) => boolean(self.in_table(span, &operands[0], query)?.value()),
            Lookup::InList => self.in_list(&operands[0], &operands[1])?,
            Lookup::Quantified(quantifier, item) => {
                self.quantified(*quantifier, item, &operands[0], &operands[1])?
            }
            Lookup::Item(item) => self.items[item].clone(),
        })
    }

    /// A column of `var` that has `in_table` in each of its tables. With a `shown` name, violations show it.
    fn derived(
        &mut self,
        var: VarId,
        shown: Option<&'static str>,
        data_type: DataType,
        in_table: impl Fn(&ElementTable) -> Result<Expr>,
    ) -> Result<Typed> {
        let (graph, variable) = (Arc::clone(&self.bound.graph), &self.bound.vars[&var]);
        let tables = variable.tables.iter();
        let values = tables.map(|&id| in_table(&graph[id]).map(|value| (id, value)));
        let values: BTreeMap<_, _> = values.try_collect()?;
        if let Ok(Some(verdict)) = values.values().map(as_bool).all_equal_value() {
            return Ok(Typed::constant(verdict.into()));
        }
        let values: BTreeMap<_, _> = match data_type {
            DataType::Boolean => values
                .into_iter()
                .map(|(id, test)| (id, as_nullable(test)))
                .collect(),
            _ => values,
        };
        let has_these = |known: &&Derived| {
            matches!(self.bound.meaning(&known.column), Meaning::Derived(_, held) if *held == values)
                && known.shown == shown
        };
        if let Some(known) = variable.derived.iter().find(has_these) {
            return Ok(self.bound.typed_column(&known.column));
        }
        let wanted = format!("{}_{}", variable.prefix, shown.unwrap_or("test"));
        let name = self
            .bound
            .add_column(&wanted, data_type.clone(), Meaning::Derived(var, values));
        if let Some(variable) = self.bound.vars.get_mut(&var) {
            let column = name.clone();
            variable.derived.push(Derived { shown, column });
        }
        Ok(Typed::new(column(name), data_type))
    }

    fn has_labels(&mut self, var: VarId, formula: &LabelFormula) -> Result<Value> {
        let test = self.label_test(self.variables[var].element, formula)?;
        let passes = |table: &ElementTable| Ok(surely(test.filter(table)));
        Ok(vec![self.derived(var, None, DataType::Boolean, passes)?])
    }

    fn edge_type(&mut self, var: VarId, span: Span) -> Result<Typed> {
        let name = self.variables.name(var);
        let source = Arc::clone(&self.variables.source);
        let refuse = |message: String| {
            let hint = format!("write `{name}:Label` or `labels({name})`");
            Diagnostic::new(message).at(&source, span).hint(hint)
        };
        if self.variables[var].element == Element::Node {
            return refuse(format!("`{name}` is a node, and only an edge has a type")).err();
        }
        self.derived(var, Some("type"), TEXT, |table| {
            match (&table.labels[..], &table.label_column) {
                ([], None) => Ok(value::null_of(&TEXT)),
                ([only], None) => Ok(cast(lit(only), TEXT)),
                ([], Some(labels)) if !labels.data_type.is_nested() => {
                    Ok(cast(labels.value.clone(), TEXT))
                }
                _ => refuse(format!(
                    "an edge of `{}` can have several labels, so it has no one type",
                    table.alias
                ))
                .err(),
            }
        })
    }

    fn has_type(&mut self, operand: &rule::Expr, test: &TypeTest) -> Result<Value> {
        let value = self.operand(operand)?;
        let Kind::Property(var, written) = &operand.kind else {
            let passes = |typed: &Typed| fits(&typed.expr, &typed.data_type, test);
            let is_present = any(value.iter().map(|typed| typed.expr.clone().is_not_null()));
            let mut tests = value.iter().map(passes).collect_vec();
            tests.extend(test.not_null.then_some(is_present));
            return Ok(boolean(all(tests)));
        };
        // Integers and floats of different tables share a column, so the tables are asked.
        let name = self.property_name(*var, written)?;
        let passes = |table: &ElementTable| {
            let Some(property) = table.property(&name) else {
                return Ok(lit(!test.not_null));
            };
            let is_present = test.not_null.then(|| property.value.clone().is_not_null());
            let has_type = fits(&property.value, &property.data_type, test);
            Ok(all(is_present.into_iter().chain([has_type])))
        };
        Ok(vec![self.derived(*var, None, DataType::Boolean, passes)?])
    }
}

/// `condition`, but false where it is null.
fn surely(condition: Expr) -> Expr {
    match as_bool(&condition) {
        Some(_) => condition,
        None => condition.is_true(),
    }
}

/// The labels of a row, each once, in the type `list`.
fn labels_in(table: &ElementTable, list: &DataType) -> Expr {
    let fixed = cast(
        make_array(table.labels.iter().map(lit).collect()),
        list.clone(),
    );
    let Some(stored) = &table.label_column else {
        return fixed;
    };
    let of_row = match stored.data_type.is_nested() {
        true => stored.value.clone(),
        false => make_array(vec![stored.value.clone()]),
    };
    let both = array_union(fixed.clone(), cast(of_row, list.clone()));
    let has_some = stored.value.clone().is_not_null();
    choose([(has_some, cast(both, list.clone()))], Some(fixed))
}

/// True where `value` is absent or has one of the types of `test`.
fn fits(value: &Expr, stored: &DataType, test: &TypeTest) -> Expr {
    let passes = |wanted: &ValueType| match (wanted, value::item_type(stored)) {
        (ValueType::List(items), Some(item)) => {
            let has_type = items.types.iter().any(|wanted| is_of_type(item, wanted));
            if !has_type {
                surely(array_length(value.clone()).eq(lit(0u64)))
            } else if items.not_null {
                array_position(value.clone(), value::null_of(item), lit(1i64)).is_null()
            } else {
                lit(true)
            }
        }
        _ => lit(is_of_type(stored, wanted)),
    };
    any(test
        .types
        .iter()
        .map(passes)
        .chain([value.clone().is_null()]))
}

/// A decimal is an `INTEGER` if it has no places, and otherwise a `FLOAT`.
fn is_of_type(stored: &DataType, wanted: &ValueType) -> bool {
    let is_whole = value::places_of(stored) == Some(0);
    match wanted {
        ValueType::Boolean => *stored == DataType::Boolean,
        ValueType::String => Family::of(stored) == Family::Text,
        ValueType::Integer => stored.is_numeric() && is_whole,
        ValueType::Float => stored.is_numeric() && !is_whole,
        ValueType::Date => matches!(stored, DataType::Date32 | DataType::Date64),
        ValueType::Time => value::is_time(stored),
        ValueType::LocalDateTime => matches!(stored, DataType::Timestamp(_, None)),
        ValueType::ZonedDateTime => matches!(stored, DataType::Timestamp(_, Some(_))),
        ValueType::Duration => Family::of(stored) == Family::interval(),
        ValueType::Point => matches!(stored, DataType::Struct(_)),
        ValueType::List(_) => false,
    }
}
