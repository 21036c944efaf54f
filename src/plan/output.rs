//! The columns of `violations(...)` and `matches(...)`.

use datafusion::arrow::datatypes::DataType;
use datafusion::functions::expr_fn::{coalesce, concat};
use datafusion::logical_expr::{Expr, cast, lit};

use super::bound::{Bound, Shown, Var};
use super::identity::tag_of;
use super::problem::Planner;
use super::typed::{Typed, as_one};
use crate::common::expression::{choose, column};
use crate::common::name;
use crate::graph::{Attribute, ElementTable, TableId};
use crate::rule::VarId;
use crate::value::{self, TEXT, holding_type};

/// Where each named variable stands in the rows of a rule, by the index of the column.
#[derive(Clone, Debug, Default)]
pub(crate) struct Layout {
    pub variables: Vec<VariableLayout>,
    /// The caption and the column of each count or aggregate, and of each value after `SHOW`.
    pub computed: Vec<(String, usize)>,
}

impl Layout {
    /// The columns by which samples are ordered.
    pub fn sort_columns(&self) -> impl Iterator<Item = usize> {
        let variables = self.variables.iter();
        variables.flat_map(|variable| variable.table.into_iter().chain([variable.key]))
    }
}

#[derive(Clone, Debug)]
pub(crate) struct VariableLayout {
    pub var: VarId,
    pub name: String,
    /// Those that it can come from, with their aliases.
    pub tables: Vec<(TableId, String)>,
    pub key: usize,
    /// `None` if the variable has only one table to come from.
    pub table: Option<usize>,
    pub properties: Vec<(String, usize)>,
}

/// The columns so far. The variables keep their names, and any other column that would share one gets a number.
struct Header<'a> {
    variable_names: Vec<&'a str>,
    names: Vec<String>,
    columns: Vec<Expr>,
}

impl Header<'_> {
    /// Adds a column with exactly this name, and returns its index.
    fn add_exactly(&mut self, name: String, value: Expr) -> usize {
        self.columns.push(value.alias(&name));
        self.names.push(name);
        self.columns.len() - 1
    }

    /// Adds a column with a name close to `wanted`, and returns its index.
    fn add(&mut self, wanted: &str, value: Expr) -> usize {
        let name = name::fresh(wanted, |name| {
            self.names.iter().any(|taken| taken == name) || self.variable_names.contains(&name)
        });
        self.add_exactly(name, value)
    }
}

impl Bound {
    /// The key and table of each named variable, then the properties that the rule reads, the parts of keys, and
    /// last the counts, the aggregates and the values after `SHOW`.
    pub(super) fn output(&self) -> (Vec<Expr>, Layout) {
        let vars: Vec<(&str, &Var)> = self
            .named_variables()
            .map(|id| &self.vars[&id])
            .filter_map(|var| Some((var.name.as_deref()?, var)))
            .collect();
        let mut header = Header {
            variable_names: vars.iter().map(|(name, _)| *name).collect(),
            names: Vec::new(),
            columns: Vec::new(),
        };
        let mut variables = Vec::new();
        for (id, (name, _)) in self.named_variables().zip(&vars) {
            variables.push(self.add_variable(&mut header, name, id));
        }
        for ((name, var), layout) in vars.iter().zip(&mut variables) {
            layout.properties = self.add_properties(&mut header, name, var);
        }
        for (name, var) in &vars {
            self.add_key_parts(&mut header, name, var);
        }
        if vars.is_empty() {
            header.add("matched", lit(true));
        }
        // The conditions may keep such a value from the rows on which it fails.
        let planner = Planner::new(self);
        let shown = self
            .shown
            .iter()
            .filter(|one| one.is_asked_for || !planner.can_fail(&one.value));
        let add = |one: &Shown| {
            (
                one.caption.clone(),
                header.add(&one.name, one.value.clone()),
            )
        };
        let computed = shown.map(add).collect();
        (
            header.columns,
            Layout {
                variables,
                computed,
            },
        )
    }

    fn add_variable(&self, header: &mut Header, name: &str, id: VarId) -> VariableLayout {
        let var = &self.vars[&id];
        let key = header.add_exactly(name.to_string(), self.shown_key(var));
        let table = (var.tables.len() > 1).then(|| {
            let alias = self.by_table(var, |table| lit(&table.alias));
            header.add(&format!("{name}_table"), alias)
        });
        VariableLayout {
            var: id,
            name: name.to_string(),
            tables: var
                .tables
                .iter()
                .map(|&id| (id, self.graph[id].alias.clone()))
                .collect(),
            key,
            table,
            properties: Vec::new(),
        }
    }

    fn add_properties(&self, header: &mut Header, name: &str, var: &Var) -> Vec<(String, usize)> {
        let mut added = Vec::new();
        for (property, columns) in var.shown_properties() {
            let alternatives = columns.iter().map(|column| self.typed_column(column));
            let value = as_one(alternatives.collect());
            let index = header.add(&format!("{name}_{property}"), value);
            added.push((property.clone(), index));
        }
        for derived in var.shown_derived() {
            if let Some(shown) = derived.shown {
                let index = header.add(&format!("{name}_{shown}"), column(&derived.column));
                added.push((format!("{shown}()"), index));
            }
        }
        added
    }

    /// A key of several columns is shown as one text, so its parts are added too, where they all come from one table.
    fn add_key_parts(&self, header: &mut Header, name: &str, var: &Var) {
        let [table] = var.tables[..] else { return };
        let table = &self.graph[table];
        if table.keyless || table.identity.len() <= 1 {
            return;
        }
        for (part, value) in key_parts(var, table) {
            if var
                .shown_properties()
                .all(|(property, _)| *property != part.name)
            {
                let value = value.converted_to(&shown_type(part));
                header.add(&format!("{name}_{}", part.name), value);
            }
        }
    }

    /// In each row, `value` of the table that `var` comes from there.
    fn by_table(&self, var: &Var, value: impl Fn(&ElementTable) -> Expr) -> Expr {
        let Some((&last, others)) = var.tables.split_last() else {
            // There will be no rows, so any column will do.
            return var.identity.first_slot();
        };
        let for_last = value(&self.graph[last]);
        match &var.identity.tag {
            Some(tag) if !others.is_empty() => {
                let cases = others
                    .iter()
                    .map(|&id| (column(tag).eq(tag_of(id)), value(&self.graph[id])));
                choose(cases, Some(for_last))
            }
            _ => for_last,
        }
    }

    /// The key in the type in which it is stored, or as text where that is not one column of one family.
    fn shown_key(&self, var: &Var) -> Expr {
        let common = self.common_key_type(var);
        self.by_table(var, |table| {
            let parts = key_parts(var, table);
            match (&common, &parts[..]) {
                (Some(common), [(_, only)]) => only.clone().converted_to(common),
                (None, [(_, only)]) if !table.keyless => only.clone().into_text(),
                _ => as_tuple(table, parts),
            }
        })
    }

    /// The key as text, after the name of its table if `var` has several.
    pub(super) fn shown_node(&self, var: &Var) -> Expr {
        let key = self.shown_key(var);
        let key = match self.common_key_type(var) {
            Some(key_type) => value::as_text(key, &key_type),
            None => key,
        };
        if var.tables.len() == 1 {
            return key;
        }
        concat(vec![
            self.by_table(var, |table| lit(&table.alias)),
            lit(" "),
            key,
        ])
    }

    /// The type that holds the keys of all the tables of `var`, if each is a single column.
    fn common_key_type(&self, var: &Var) -> Option<DataType> {
        let mut common = None;
        for table in var.tables.iter().map(|&id| &self.graph[id]) {
            let key_type = match &table.identity[..] {
                [only] if !table.keyless => shown_type(only),
                _ => return None,
            };
            common = Some(match common {
                Some(so_far) => holding_type(&so_far, &key_type)?,
                None => key_type,
            });
        }
        common
    }
}

/// The key of each row of `table` as a rule's rows show it, and its type.
pub(crate) fn shown_key_of(table: &ElementTable) -> (Expr, DataType) {
    let typed = |part: &Attribute| Typed::new(part.value.clone(), part.data_type.clone());
    match &table.identity[..] {
        [only] if !table.keyless => (
            typed(only).converted_to(&shown_type(only)),
            shown_type(only),
        ),
        parts => (
            as_tuple(
                table,
                parts.iter().map(|part| (part, typed(part))).collect(),
            ),
            TEXT,
        ),
    }
}

/// Each key column of `table`, with its value for `var`.
fn key_parts<'t>(var: &Var, table: &'t ElementTable) -> Vec<(&'t Attribute, Typed)> {
    let parts = table.identity.iter().zip(var.identity.key(table));
    let typed = parts.map(|(part, expr)| {
        let value = match part.stored_type {
            // It is joined as text, which cannot be cast back. No element has such a key.
            DataType::Null => Typed::new(value::null_of(&DataType::Null), DataType::Null),
            _ => Typed::new(expr, part.data_type.clone()),
        };
        (part, value)
    });
    typed.collect()
}

/// The text `(1, 2)`, or `(src=1, dst=2)` for a table without a key.
fn as_tuple(table: &ElementTable, parts: Vec<(&Attribute, Typed)>) -> Expr {
    let mut pieces = vec![lit("(")];
    for (at, (part, value)) in parts.into_iter().enumerate() {
        let separator = if at > 0 { ", " } else { "" };
        pieces.push(if table.keyless {
            lit(format!("{separator}{}=", part.name))
        } else {
            lit(separator)
        });
        pieces.push(coalesce(vec![value.into_text(), lit("null")]));
    }
    pieces.push(lit(")"));
    cast(concat(pieces), TEXT)
}

/// The type in which a key column is stored, as rules see it: without a dictionary, for one.
fn shown_type(part: &Attribute) -> DataType {
    let any_value = lit(0);
    let (_, data_type) = value::normalize(any_value, &part.stored_type);
    data_type
}
