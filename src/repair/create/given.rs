//! What a target takes from its match: the nodes that its edges attach to, and the values for its new elements.

use datafusion::common::ScalarValue;
use itertools::Itertools;

use crate::common::diagnostic::Result;
use crate::repair::blueprint::{Blueprint, NewEdge};
use crate::repair::demands::{Operand, Target, Trigger};
use crate::repair::equality::Term;
use crate::repair::store::{Cell, Id, Store, StoreTable};
use crate::rule::VarId;
use crate::value::scalar;

/// A blueprint, read for one match.
pub(super) struct Given<'a> {
    store: &'a Store,
    blueprint: &'a Blueprint,
    target: &'a Target,
}

impl<'a> Given<'a> {
    pub fn new(store: &'a Store, blueprint: &'a Blueprint, target: &'a Target) -> Self {
        Self {
            store,
            blueprint,
            target,
        }
    }

    pub fn trigger(&self) -> Result<Trigger> {
        let edges = self.blueprint.edges.iter();
        let terms = self.blueprint.equalities.iter().flatten();
        Ok(Trigger {
            ends: edges.flat_map(|edge| self.ends(edge)).collect(),
            operands: terms.map(|term| self.operand(term)).try_collect()?,
        })
    }

    /// Whether the target asks for two different values in one property of a new element.
    pub fn contradicts_itself(&self) -> Result<bool> {
        for term in self.blueprint.equalities.iter().flatten() {
            if let Term::Property(var, name) = term
                && self.blueprint.is_new(*var)
            {
                let values = self.values(*var, |other| other == name)?;
                if !values.iter().all_equal() {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    /// The key that the target fixes for the new `var` in `table`. Only a key of one column can be fixed.
    pub fn key(&self, var: VarId, table: &StoreTable) -> Result<Option<ScalarValue>> {
        let [key_column] = &table.key[..] else {
            return Ok(None);
        };
        let values = self.values(var, |name| table.column_of(name) == Some(key_column))?;
        let key_type = &table.columns[key_column].data_type;
        Ok(values.iter().find_map(|key| scalar::exactly(key, key_type)))
    }

    /// The matched nodes at the ends of `edge`; `None` for a new one.
    fn ends(&self, edge: &NewEdge) -> [Option<Id>; 2] {
        let matched = |end| (!self.blueprint.is_new(end)).then(|| self.target.cause.element(end));
        let mut ends = edge.ends.map(matched);
        // An undirected edge between two matched nodes also serves the match that has them the other way round.
        if !edge.directed && !ends.contains(&None) {
            ends.sort();
        }
        ends
    }

    /// What `term` holds: a value, a placeholder, or else just its cell. `None` for a property of a new element.
    fn operand(&self, term: &Term) -> Result<Option<Operand>> {
        let operand = match term {
            Term::Value(at) => Operand::Value(scalar::canonical(&self.target.values[*at])),
            Term::Property(var, _) if self.blueprint.is_new(*var) => return Ok(None),
            Term::Property(var, name) => {
                let id = self.target.cause.element(*var);
                if let Some(value) = self.store.value(id, name)? {
                    Operand::Value(scalar::canonical(&value))
                } else if let Some(placeholder) = self.store.placeholder(id, name) {
                    Operand::Placeholder(placeholder)
                } else {
                    Operand::Cell(Cell::new(id, name))
                }
            }
        };
        Ok(Some(operand))
    }

    /// The values that the target fixes for those properties of the new `var` that `is_wanted` picks by name.
    fn values(&self, var: VarId, is_wanted: impl Fn(&str) -> bool) -> Result<Vec<ScalarValue>> {
        let mut values = Vec::new();
        for term in self.blueprint.terms_equal_to(var, is_wanted) {
            if let Some(Operand::Value(value)) = self.operand(term)? {
                values.push(value);
            }
        }
        Ok(values)
    }
}
