//! The columns of `violations(...)` and `matches(...)`.

use datafusion::arrow::datatypes::DataType;
use datafusion::functions::expr_fn::{coalesce, concat};
use datafusion::logical_expr::{Expr, cast, lit};
use itertools::Itertools;

use super::bound::{Bound, Var};
use super::identity::tag_of;
use super::scalar::{Typed, as_one};
use crate::common::expression::{choose, column};
use crate::common::name;
use crate::graph::ElementTable;
use crate::value::{self, TEXT, holding_type};

/// Where each named variable stands in the rows of a rule, by the index of the column.
#[derive(Clone, Debug, Default)]
pub(crate) struct Layout {
    pub variables: Vec<VariableLayout>,
}

#[derive(Clone, Debug)]
pub(crate) struct VariableLayout {
    pub name: String,
    pub key: usize,
    pub table: Option<usize>,
    pub properties: Vec<(String, usize)>,
}

impl Bound {
    pub(super) fn output(&self) -> (Vec<Expr>, Layout) {
        let vars = self
            .named_variables()
            .filter_map(|id| Some((self.vars[&id].name.as_ref()?, &self.vars[&id])))
            .collect_vec();
        let mut columns: Vec<(String, Expr)> = Vec::new();
        // The variables keep their names, and any other column that would share one gets a number.
        let mut add = |wanted: String, value: Expr, is_variable: bool| {
            let taken = |name: &str| {
                columns.iter().any(|(own, _)| own == name)
                    || vars.iter().any(|(own, _)| *own == name)
            };
            columns.push((
                if is_variable {
                    wanted
                } else {
                    name::fresh(&wanted, taken)
                },
                value,
            ));
            columns.len() - 1
        };
        let mut layout = Layout::default();
        for (name, var) in &vars {
            let key = add(name.to_string(), self.key(var), true);
            let table = (var.tables.len() > 1).then(|| {
                add(
                    format!("{name}_table"),
                    self.by_table(var, |table| lit(&table.alias)),
                    false,
                )
            });
            layout.variables.push(VariableLayout {
                name: name.to_string(),
                key,
                table,
                properties: vec![],
            });
        }
        for ((name, var), layout) in vars.iter().zip(&mut layout.variables) {
            for (property, alternatives) in &var.properties {
                let typed = alternatives.iter().map(|own| Typed {
                    expr: column(own),
                    data_type: self.column_type(own).clone(),
                });
                layout.properties.push((
                    property.clone(),
                    add(format!("{name}_{property}"), as_one(typed.collect()), false),
                ));
            }
        }
        for (name, var) in &vars {
            let [table] = var.tables[..] else { continue };
            let table = &self.graph[table];
            for (part, value) in table.identity.iter().zip(var.identity.key(table)) {
                if !table.keyless
                    && table.identity.len() > 1
                    && !var.properties.contains_key(&part.name)
                {
                    add(
                        format!("{name}_{}", part.name),
                        value::convert(value, &part.data_type, &plain(&part.stored_type)),
                        false,
                    );
                }
            }
        }
        if vars.is_empty() {
            add("matched".into(), lit(true), false);
        }
        (
            columns
                .into_iter()
                .map(|(name, value)| value.alias(name))
                .collect(),
            layout,
        )
    }

    fn by_table(&self, var: &Var, value: impl Fn(&ElementTable) -> Expr) -> Expr {
        match (&var.identity.tag, var.tables.split_last()) {
            (Some(tag), Some((&last, others))) if !others.is_empty() => {
                let cases = others
                    .iter()
                    .map(|&id| (column(tag).eq(tag_of(id)), value(&self.graph[id])));
                choose(cases, Some(value(&self.graph[last])))
            }
            (_, Some((&only, _))) => value(&self.graph[only]),
            (_, None) => column(&var.identity.slots[0].column),
        }
    }

    /// The key in the type in which it is stored, or as text where that is not one column of one family.
    fn key(&self, var: &Var) -> Expr {
        let stored = var
            .tables
            .iter()
            .map(|&id| match &self.graph[id].identity[..] {
                [only] if !self.graph[id].keyless => Some(plain(&only.stored_type)),
                _ => None,
            });
        let common = stored.reduce(|a, b| holding_type(&a?, &b?)).flatten();
        self.by_table(var, |table| {
            let parts = table.identity.iter().zip(var.identity.key(table));
            match (&common, &parts.collect_vec()[..]) {
                (Some(common), [(part, value)]) => {
                    value::convert(value.clone(), &part.data_type, common)
                }
                (_, [(part, value)]) if !table.keyless => {
                    value::as_text(value.clone(), &part.data_type)
                }
                (_, parts) => {
                    let mut pieces = vec![lit("(")];
                    for (at, (part, value)) in parts.iter().enumerate() {
                        let label = if table.keyless {
                            format!("{}=", part.name)
                        } else {
                            String::new()
                        };
                        pieces.push(lit(format!("{}{label}", if at > 0 { ", " } else { "" })));
                        pieces.push(coalesce(vec![
                            value::as_text(value.clone(), &part.data_type),
                            lit("null"),
                        ]));
                    }
                    cast(concat(pieces.into_iter().chain([lit(")")]).collect()), TEXT)
                }
            }
        })
    }
}

fn plain(stored: &DataType) -> DataType {
    value::normalize(lit(0), stored).1
}
