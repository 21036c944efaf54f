//! Reads the rows of one atom: a union with one branch for each table and direction.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, lit};
use itertools::Itertools;

use super::bound::{Atom, Bound, Branch, Meaning};
use super::relation::{Relation, union};
use crate::common::diagnostic::Result;
use crate::common::expression::{Columns, all, as_bool, not_true};
use crate::graph::{End, TableId};
use crate::value;

impl Bound {
    pub(super) fn scan(&self, atom: &Atom, columns: &Columns) -> Result<Relation> {
        if atom.branches.is_empty() {
            return self.nothing(columns);
        }
        let mut plans = Vec::new();
        for branch in &atom.branches {
            let rows = Arc::clone(&self.graph[branch.table].rows);
            plans.push(self.scan_branch(atom, branch, rows, columns)?);
        }
        let unique = self.unique_in(atom).filter(|key| key.is_subset(columns));
        Ok(Relation::new(union(plans)?, atom.rows, unique))
    }

    /// Columns on which no two rows of `atom` agree.
    fn unique_in(&self, atom: &Atom) -> Option<Columns> {
        let is_keyless = |branch: &Branch| self.graph[branch.table].keyless;
        if atom.branches.iter().any(is_keyless) {
            return None;
        }
        // An edge comes more than once if it is read in both directions, or if an end may reach several vertices.
        let key_fixes_ends = atom.branches.iter().all(|branch| {
            let mut ends = self.graph[branch.table].ends.iter().flatten();
            !branch.flipped && ends.all(|end| !end.columns.is_empty())
        });
        Some(if key_fixes_ends {
            self.identities([atom.var])
        } else {
            self.identities(atom.variables())
        })
    }

    /// No rows, with the given columns.
    pub(super) fn nothing(&self, columns: &Columns) -> Result<Relation> {
        let nulls = columns
            .iter()
            .map(|name| value::null_of(self.column_type(name)).alias(name));
        let one_row = LogicalPlanBuilder::empty(true).build()?;
        Relation::new(one_row, 0.0, Some(Columns::new()))
            .select(nulls.collect())?
            .filter(lit(false))
    }

    /// `rows` are those of the branch's table, or some of them.
    pub(super) fn scan_branch(
        &self,
        atom: &Atom,
        branch: &Branch,
        rows: Arc<LogicalPlan>,
        columns: &Columns,
    ) -> Result<LogicalPlan> {
        let mut conditions = vec![
            self.graph[branch.table].is_element(),
            branch.label_filter.clone(),
        ];
        conditions.extend(self.loop_filter(atom, branch, columns));
        let condition = all(conditions);
        let mut plan = LogicalPlanBuilder::from(rows);
        if as_bool(&condition) != Some(true) {
            plan = plan.filter(condition)?;
        }

        let identities = self.identity_values(atom, branch);
        let projection = columns.iter().map(|name| {
            self.property_value(branch.table, name)
                .or_else(|| identities.get(name).cloned())
                .unwrap_or_else(|| value::null_of(self.column_type(name)))
                .alias(name)
        });
        let filtered = Relation::new(plan.build()?, 0.0, None);
        Ok(filtered.select(projection.collect())?.plan)
    }

    /// The condition by which the branch of an edge keeps only loops, or drops them, if it needs one.
    fn loop_filter(&self, atom: &Atom, branch: &Branch, columns: &Columns) -> Option<Expr> {
        let [source_var, target_var] = atom.ends?;
        let [source, destination] = self.graph[branch.table].ends.as_ref()?;
        if source_var == target_var {
            return Some(is_loop(source, destination));
        }
        // The other direction has the loops. Without the edge's identity the rows count as repeated anyway.
        let would_repeat_loops = branch.flipped
            && source.vertex == destination.vertex
            && !self.identities([atom.var]).is_disjoint(columns);
        would_repeat_loops.then(|| not_true(is_loop(source, destination)))
    }

    /// What a row of the branch puts in each column that identifies the atom's element or one of its ends.
    fn identity_values(&self, atom: &Atom, branch: &Branch) -> BTreeMap<String, Expr> {
        let mut values = BTreeMap::new();
        let mut add = |var, table, key: &[Expr]| {
            let identity = &self.vars[&var].identity;
            for (name, value) in identity.values(table, &self.graph[table], key) {
                values.insert(name.clone(), value);
            }
        };
        let key_parts = self.graph[branch.table].identity.iter();
        let key = key_parts.map(|part| part.value.clone()).collect_vec();
        add(atom.var, branch.table, &key);
        if let (Some(vars), Some(ends)) = (atom.ends, branch.ends(&self.graph)) {
            for (var, end) in vars.into_iter().zip(ends) {
                add(var, end.vertex, &end.key);
            }
        }
        values
    }

    /// What a row of `table` puts in `column`, if that is derived, or for a property that it holds in this family.
    pub(super) fn property_value(&self, table: TableId, column: &str) -> Option<Expr> {
        if let Meaning::Derived(_, values) = self.meaning(column) {
            return values.get(&table).cloned();
        }
        let Meaning::Property(_, tables, name) = self.meaning(column) else {
            return None;
        };
        if !tables.contains(&table) {
            return None;
        }
        let stored = self.graph[table].property(name)?;
        let wanted = self.column_type(column);
        Some(value::convert(
            stored.value.clone(),
            &stored.data_type,
            wanted,
        ))
    }
}

fn is_loop(source: &End, destination: &End) -> Expr {
    let parts = source.key.iter().zip(&destination.key);
    all(parts.map(|(from, to)| from.clone().eq(to.clone())))
}
