//! Recognizes a rule whose violations lie on cycles, and plans what it takes to show those.

use datafusion::logical_expr::LogicalPlan;
use itertools::Itertools;

use super::in_memory::numbered;
use super::{End, Method};
use crate::common::diagnostic::Result;
use crate::common::expression::{column, conjuncts};
use crate::index::paths::Steps;
use crate::plan::bound::{Bound, LongPath, Rows};
use crate::plan::problem::Planner;

impl Bound {
    /// If each violation has a node on a cycle: where that may go, with a name for each node, and the violations in
    /// the order of samples, each after the key of that node.
    pub fn plan_cycles(&self) -> Result<Option<(Steps, LogicalPlan)>> {
        let Some(path) = self.cycle_of_each_violation() else {
            return Ok(None);
        };
        let planner = Planner::new(self);
        let name = self.shown_node(&self.vars[&path.between[0]]);
        let steps = planner.steps(path, End::Source, Some(name))?;

        let (columns, layout) = self.output();
        let order = layout
            .sort_columns()
            .map(|at| column(columns[at].qualified_name().1));
        let order = order.map(|key| key.sort(true, true)).collect_vec();
        let columns = [numbered(planner.key_along(path, End::Source)), columns].concat();
        let rows = self.select_with_cost(Rows::Violations, self.named_variables(), columns)?;
        Ok(Some((steps, rows.map(|plan| plan.sort(order))?.plan)))
    }

    /// A path that leads from a named node of the `MATCH` back to it. It stands there, or in a forbidden pattern.
    fn cycle_of_each_violation(&self) -> Option<&LongPath> {
        let mut conditions = self.conditions(Rows::Violations);
        for mark in conditions
            .clone()
            .iter()
            .filter(|one| one.try_as_col().is_some())
        {
            let blocks = self.marks(mark).into_iter().map(|(_, block)| block);
            let patterns = blocks.filter(|block| block.aggregates.is_empty());
            conditions.extend(patterns.flat_map(|block| block.conditions.clone()));
        }
        let is_cycle = |path: &&LongPath| {
            let [source, target] = path.ends;
            let same = conjuncts(self.same(source, target));
            same.iter().all(|part| conditions.contains(part))
                && self.named_variables().contains(&source)
                && path.lengths.least > 0
                && path.method == Method::InMemory
        };
        let mut paths = conditions.iter().filter_map(|one| self.as_path(one));
        paths.find(is_cycle)
    }
}
