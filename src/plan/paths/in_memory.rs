//! Puts the question about a path to `index::paths`, whose answer the rest of the plan reads as a table.

use std::sync::Arc;

use datafusion::arrow::datatypes::{Field, Schema};
use datafusion::logical_expr::{Expr, LogicalPlan};
use itertools::Itertools;

use super::{End, Question};
use crate::common::diagnostic::Result;
use crate::common::expression::{Columns, column};
use crate::index::paths::{self, Steps};
use crate::plan::bound::LongPath;
use crate::plan::problem::{Planner, Problem};
use crate::plan::relation::Relation;

impl Planner<'_> {
    pub(super) fn ask_in_memory(&self, path: &LongPath, question: Question) -> Result<Relation> {
        let key = |end: End| self.key_along(path, end);
        let (from, asked, columns, answer) = match question {
            Question::AreJoined(rows) => {
                let keys = [key(End::Source), key(End::Target)].concat();
                let asked = paths::Question::AreJoined {
                    rows: after_keys(keys, &rows)?,
                };
                (
                    End::Source,
                    asked,
                    rows.columns().into_iter().collect(),
                    rows,
                )
            }
            Question::ReachAny { from, rows, others } => {
                let asked = paths::Question::ReachAny {
                    rows: after_keys(key(from), &rows)?,
                    targets: others.select(numbered(key(from.other())))?.plan,
                };
                (from, asked, rows.columns().into_iter().collect(), rows)
            }
            Question::Pairs(sides) => {
                let asked = paths::Question::Pairs {
                    sources: after_keys(key(End::Source), &sides[0])?,
                    targets: after_keys(key(End::Target), &sides[1])?,
                };
                let columns = sides.iter().flat_map(Relation::columns).collect_vec();
                let unique = Some(Columns::from_iter(columns.clone()));
                let pairs =
                    Relation::new(sides[0].plan.clone(), Self::expected_pairs(&sides), unique);
                (End::Source, asked, columns, pairs)
            }
        };
        let field = |name: &String| Field::new(name, self.bound.column_type(name).clone(), true);
        let schema = Schema::new(columns.iter().map(field).collect_vec());
        Ok(Relation {
            plan: paths::plan_of(self.steps(path, from, None)?, asked, Arc::new(schema))?,
            ..answer
        })
    }

    /// Where `path` may go, if it is followed `from` one end. Each node has its `name` after its key.
    pub(super) fn steps(&self, path: &LongPath, from: End, name: Option<Expr>) -> Result<Steps> {
        let bound = self.bound;
        let step = &bound.blocks[path.step.0];
        let key = |end: End| {
            let identity = &bound.vars[&path.between[end as usize]].identity;
            identity.columns().map(column).collect_vec()
        };
        // The index finds the edges that dangle by itself.
        let edge = step.atoms.iter().filter(|atom| atom.is_edge()).collect();
        let ends = bound.identities(path.between);
        let edges = self.solve(Problem::new(edge, step.conditions.clone(), ends))?;
        let nodes = bound.scan(&step.atoms[0], &bound.identities([path.between[0]]))?;
        let of_node = key(End::Source).into_iter().chain(name).collect();
        Ok(Steps {
            nodes: nodes.select(numbered(of_node))?.plan,
            edges: edges
                .select(numbered([key(from), key(from.other())].concat()))?
                .plan,
            key_width: key(from).len(),
            lengths: path.lengths,
        })
    }
}

pub(super) fn numbered(values: Vec<Expr>) -> Vec<Expr> {
    let values = values.into_iter().enumerate();
    values
        .map(|(at, value)| value.alias(format!("along{at}__")))
        .collect()
}

/// `keys`, and then all the columns of `rows`.
fn after_keys(keys: Vec<Expr>, rows: &Relation) -> Result<LogicalPlan> {
    let mut values = numbered(keys);
    values.extend(rows.columns().into_iter().map(column));
    Ok(rows.clone().select(values)?.plan)
}
