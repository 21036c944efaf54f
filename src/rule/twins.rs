//! Copies a pattern with new variables, so that two of its matches can be compared.

use std::collections::{BTreeMap, BTreeSet};

use super::{Expr, Kind, Query, VarId, Variable, Variables};
use crate::common::name;

/// Makes one copy. Each variable gets its twin when it is first met.
pub(crate) struct Twins<'a> {
    variables: &'a mut Variables,
    /// The variables that the copy shares with the original.
    shared: BTreeSet<VarId>,
    twins: BTreeMap<VarId, VarId>,
}

impl<'a> Twins<'a> {
    pub fn new(variables: &'a mut Variables, shared: impl IntoIterator<Item = VarId>) -> Self {
        Self {
            variables,
            shared: shared.into_iter().collect(),
            twins: BTreeMap::new(),
        }
    }

    /// The twin of `a` is called `a_2`.
    pub fn of(&mut self, var: VarId) -> VarId {
        if self.shared.contains(&var) {
            return var;
        }
        let variables = &mut *self.variables;
        *self.twins.entry(var).or_insert_with(|| {
            let Variable { name, element } = variables[var].clone();
            let name = name.map(|name| variables.unused_name(&name));
            variables.add(Variable { name, element })
        })
    }

    pub fn query(&mut self, query: &Query) -> Query {
        let mut copy = query.clone();
        self.rename_pattern(&mut copy);
        for condition in copy.conditions_mut() {
            self.rename(condition);
        }
        copy
    }

    pub fn expr(&mut self, expr: &Expr) -> Expr {
        let mut copy = expr.clone();
        self.rename(&mut copy);
        copy
    }

    fn rename_pattern(&mut self, query: &mut Query) {
        for mention in query.mentions_mut() {
            mention.var = self.of(mention.var);
        }
        for condition in &mut query.implied {
            self.rename(condition);
        }
    }

    #[deny(clippy::wildcard_enum_match_arm)]
    fn rename(&mut self, expr: &mut Expr) {
        match &mut expr.kind {
            Kind::Property(var, _) => *var = self.of(*var),
            Kind::Same(a, b) => (*a, *b) = (self.of(*a), self.of(*b)),
            Kind::Exists(query) => self.rename_pattern(query),
            Kind::Aggregate(aggregate) => self.rename_pattern(&mut aggregate.query),
            Kind::Lookup(lookup, _) => {
                if let Some(var) = lookup.variable_mut() {
                    *var = self.of(*var);
                }
            }
            Kind::Null
            | Kind::Bool(_)
            | Kind::Number(_)
            | Kind::Text(_)
            | Kind::Not(_)
            | Kind::And(_)
            | Kind::Or(_)
            | Kind::Compare(..)
            | Kind::IsNull(_)
            | Kind::In(..)
            | Kind::Arithmetic(..)
            | Kind::Call(..)
            | Kind::Sql(..) => {}
        }
        for operand in expr.operands_mut() {
            self.rename(operand);
        }
    }
}

impl Variables {
    pub fn add(&mut self, variable: Variable) -> VarId {
        self.list.push(variable);
        VarId(self.list.len() - 1)
    }

    /// Gives `var` a name if it has none.
    pub fn christen(&mut self, var: VarId) {
        if self[var].name.is_none() {
            let name = self.unused_name(&self[var].element.to_string());
            self.list[var.0].name = Some(name);
        }
    }

    fn unused_name(&self, wanted: &str) -> String {
        let names = || self.list.iter().filter_map(|known| known.name.as_deref());
        name::fresh(wanted, |name| {
            names().any(|known| known.eq_ignore_ascii_case(name))
        })
    }
}

impl Query {
    /// The query whose matches are a match of this one together with one of `other`.
    pub fn beside(mut self, other: Query) -> Query {
        // `implied` keeps what `DIFFERENT NODES` says of each half.
        self.different_nodes = false;
        self.paths.extend(other.paths);
        self.implied.extend(other.implied);
        self.with_conditions(other.condition)
    }

    pub fn with_conditions(mut self, more: impl IntoIterator<Item = Expr>) -> Query {
        self.condition = Expr::all(self.condition.into_iter().chain(more).collect());
        self
    }
}
