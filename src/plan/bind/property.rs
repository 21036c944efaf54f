//! Finds the columns that hold a property of a variable.

use datafusion::arrow::datatypes::DataType;
use itertools::Itertools;

use super::Binder;
use crate::common::diagnostic::Result;
use crate::common::name::{self, Name};
use crate::plan::bound::Meaning;
use crate::plan::typed::{Value, by_family};
use crate::rule::{Expr, Kind, VarId};

impl Binder<'_> {
    pub(super) fn property(&mut self, id: VarId, written: &Name) -> Result<Value> {
        let name = self.property_name(id, written)?;
        let columns = match self.bound.vars[&id].properties.get(&name) {
            Some(columns) => columns.clone(),
            None => self.add_property(id, name),
        };
        let alternatives = columns.iter().map(|name| self.bound.typed_column(name));
        Ok(alternatives.collect())
    }

    /// The graph's spelling of a property. It is enough that a table with the variable's labels has it.
    pub(super) fn property_name(&self, id: VarId, written: &Name) -> Result<String> {
        let (graph, var) = (&self.bound.graph, &self.bound.vars[&id]);
        let known = var
            .labelled
            .iter()
            .flat_map(|&table| &graph[table].properties)
            .map(|known| known.name.as_str());
        let may_be_unknown =
            self.schemaless || var.labelled.is_empty() || graph.foresees(&written.text);
        match name::resolve(&written.text, known) {
            Ok(found) => Ok(found.to_string()),
            Err(miss) if may_be_unknown && !miss.ambiguous => Ok(written.text.clone()),
            Err(miss) => {
                let message = self.no_such_property(id, written);
                self.fail(written.span, miss.diagnostic(message))
            }
        }
    }

    /// The types that `expr` has, if it is a property, in the tables with its variable's labels. That includes those
    /// which the pattern does not reach yet.
    pub(super) fn stored_types(&self, expr: &Expr) -> Result<Vec<DataType>> {
        let Kind::Property(id, written) = &expr.kind else {
            return Ok(vec![]);
        };
        let name = self.property_name(*id, written)?;
        let tables = self.bound.vars[id].labelled.iter();
        let held = tables.filter_map(|&table| self.bound.graph[table].property(&name));
        let types = held.map(|property| property.data_type.clone());
        Ok(types.filter(|data_type| !data_type.is_null()).collect())
    }

    /// The message for a variable that has tables, and no such property in any.
    fn no_such_property(&self, id: VarId, written: &Name) -> String {
        let (graph, var) = (&self.bound.graph, &self.bound.vars[&id]);
        let tables = var.labelled.iter().map(|&id| &graph[id]).collect_vec();
        let is_shared = |label: &&String| tables.iter().all(|table| table.labels.contains(label));
        if let Some(label) = tables[0].labels.iter().find(is_shared) {
            format!("label `{label}` has no property `{written}`")
        } else if let [only] = tables[..] {
            format!("table `{}` has no property `{written}`", only.alias)
        } else {
            let (element, name) = (var.element, self.variables.name(id));
            format!("no {element} that `{name}` can be has a property `{written}`")
        }
    }

    /// Adds a column for each family of types in which the variable's tables hold the property, and returns them.
    fn add_property(&mut self, id: VarId, name: String) -> Vec<String> {
        let (graph, var) = (&self.bound.graph, &self.bound.vars[&id]);
        let wanted = format!("{}_{name}", var.prefix);
        let families = by_family(var.tables.iter().filter_map(|&table| {
            let property = graph[table].property(&name)?;
            Some((property.data_type.clone(), table))
        }));
        let mut columns = Vec::new();
        for family in families {
            let meaning = Meaning::Property(id, family.items, name.clone());
            columns.push(self.bound.add_column(&wanted, family.data_type, meaning));
        }
        if let Some(var) = self.bound.vars.get_mut(&id) {
            var.properties.insert(name, columns.clone());
        }
        columns
    }
}
