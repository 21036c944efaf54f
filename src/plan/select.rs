//! Lists the matches or the violations of a bound query, each once.

use datafusion::logical_expr::{Expr, LogicalPlan};

use super::bound::{Bound, Rows};
use super::output::Layout;
use super::problem::Planner;
use super::relation::Relation;
use crate::common::diagnostic::Result;
use crate::common::expression::{all, evaluated_in_order};
use crate::rule::VarId;

impl Bound {
    /// A rule's rows as users see them, and where each variable stands in them.
    pub fn plan(&self, rows: Rows) -> Result<(LogicalPlan, Layout)> {
        let (columns, layout) = self.output();
        let plan = self.select(rows, self.named_variables(), columns)?;
        Ok((plan, layout))
    }

    /// The matches, with a last column that says whether each is a violation.
    pub fn plan_verdicts(&self) -> Result<(LogicalPlan, Layout)> {
        let (mut columns, layout) = self.output();
        let is_violation = evaluated_in_order(all(self.violated.clone()));
        columns.push(is_violation.alias("graphdep#violates"));
        let plan = self.select(Rows::Matches, self.named_variables(), columns)?;
        Ok((plan, layout))
    }

    /// `columns`, for each distinct binding of `vars`.
    pub(super) fn select(
        &self,
        rows: Rows,
        vars: impl Iterator<Item = VarId>,
        columns: Vec<Expr>,
    ) -> Result<LogicalPlan> {
        Ok(self.select_with_cost(rows, vars, columns)?.plan)
    }

    pub(super) fn select_with_cost(
        &self,
        rows: Rows,
        vars: impl Iterator<Item = VarId>,
        columns: Vec<Expr>,
    ) -> Result<Relation> {
        let mut needed = self.identities(vars);
        needed.extend(self.needs_all(&columns));
        let marks = columns.iter().flat_map(|value| self.marks(value));
        let aggregates = marks.filter(|(_, block)| !block.aggregates.is_empty());
        needed.extend(aggregates.map(|(mark, _)| mark));
        let planner = Planner::new(self);
        let problem = planner.whole(self.conditions(rows), needed);
        let bindings = planner.solve(problem)?.distinct()?;
        let marked = planner.with_marks(bindings, &columns)?;
        marked.select(columns)
    }
}
