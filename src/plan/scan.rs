//! Reads the rows of one atom: a union with one branch for each table and direction.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, lit};
use itertools::Itertools;

use super::bound::{Atom, Bound, Branch, Meaning};
use super::relation::{Relation, union};
use crate::common::diagnostic::Result;
use crate::common::expression::{Columns, all, as_bool, not_true};
use crate::value;

impl Bound {
    pub(super) fn scan(&self, atom: &Atom, columns: &Columns) -> Result<Relation> {
        if atom.branches.is_empty() {
            return self.nothing(columns);
        }
        let scan = |branch: &Branch| {
            self.scan_branch(
                atom,
                branch,
                Arc::clone(&self.graph[branch.table].rows),
                columns,
            )
        };
        let plan = union(atom.branches.iter().map(scan).try_collect()?)?;
        let tables = || {
            atom.branches
                .iter()
                .map(|branch| (branch, &self.graph[branch.table]))
        };
        let key_fixes_ends = tables().all(|(branch, table)| {
            !branch.flipped
                && table
                    .ends
                    .iter()
                    .flatten()
                    .all(|end| !end.columns.is_empty())
        });
        let key = if key_fixes_ends {
            self.identities([atom.var])
        } else {
            self.identities(atom.variables())
        };
        let unique =
            (key.is_subset(columns) && tables().all(|(_, table)| !table.keyless)).then_some(key);
        Ok(Relation::new(plan, atom.rows, unique))
    }

    /// No rows, with the given columns.
    pub(super) fn nothing(&self, columns: &Columns) -> Result<Relation> {
        let nulls = columns
            .iter()
            .map(|name| value::null_of(self.column_type(name)).alias(name));
        let row = Relation::new(
            LogicalPlanBuilder::empty(true).build()?,
            0.0,
            Some(Columns::new()),
        );
        row.select(nulls.collect())?.filter(lit(false))
    }

    /// `rows` are those of the branch's table, or some of them.
    pub(super) fn scan_branch(
        &self,
        atom: &Atom,
        branch: &Branch,
        rows: Arc<LogicalPlan>,
        columns: &Columns,
    ) -> Result<LogicalPlan> {
        let table = &self.graph[branch.table];
        let own_key = table
            .identity
            .iter()
            .map(|part| part.value.clone())
            .collect_vec();
        let mut values: BTreeMap<&String, Expr> = self.vars[&atom.var]
            .identity
            .values(branch.table, table, &own_key)
            .collect();
        let mut conditions = vec![table.is_element(), branch.label_filter.clone()];
        if let (Some(vars), Some(ends)) = (atom.ends, &table.ends) {
            for (side, var) in vars.iter().enumerate() {
                let end = &ends[side ^ usize::from(branch.flipped)];
                values.extend(self.vars[var].identity.values(
                    end.vertex,
                    &self.graph[end.vertex],
                    &end.key,
                ));
            }
            let is_loop = || {
                all(ends[0]
                    .key
                    .iter()
                    .zip(&ends[1].key)
                    .map(|(from, to)| from.clone().eq(to.clone())))
            };
            if vars[0] == vars[1] {
                conditions.push(is_loop());
            } else if branch.flipped
                && ends[0].vertex == ends[1].vertex
                && !self.identities([atom.var]).is_disjoint(columns)
            {
                // The other direction has the loops. Without the edge's identity the rows count as repeated anyway.
                conditions.push(not_true(is_loop()));
            }
        }
        let projection = columns.iter().map(|name| {
            let stored = match self.meaning(name) {
                Meaning::Property(_, tables, property) if tables.contains(&branch.table) => {
                    table.property(property)
                }
                _ => None,
            };
            let to = self.column_type(name);
            let stored =
                stored.map(|stored| value::convert(stored.value.clone(), &stored.data_type, to));
            stored
                .or_else(|| values.get(name).cloned())
                .unwrap_or_else(|| value::null_of(to))
                .alias(name)
        });
        let (mut plan, condition) = (LogicalPlanBuilder::from(rows), all(conditions));
        if as_bool(&condition) != Some(true) {
            plan = plan.filter(condition)?;
        }
        Ok(Relation::new(plan.build()?, 0.0, None)
            .select(projection.collect())?
            .plan)
    }
}
