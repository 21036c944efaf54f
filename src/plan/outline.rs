//! Variables, conditions and the order of joins in plain words, for `graphdep explain`.

use datafusion::logical_expr::Expr;
use itertools::Itertools;

use super::bound::{Atom, Block, Bound, LongPath, Meaning, RowSource, Rows};
use super::order::{Order, Shape, Tree};
use super::paths::Split;
use super::problem::{Planner, Problem};
use crate::common::diagnostic::Result;
use crate::common::expression::{column, substitute};
use crate::common::wording::printable;
use crate::exec::row_count;
use crate::index::PlainStep;
use crate::rule::VarId;

/// A longer condition is cut off. The raw plans have all of it.
const MOST_CHARACTERS: usize = 80;

impl Bound {
    /// Its name, or else its tables.
    pub(super) fn shown_variable(&self, var: VarId) -> String {
        let var = &self.vars[&var];
        let mut tables = var.tables.iter().map(|&id| &self.graph[id].alias);
        let shown = var.name.clone();
        printable(&shown.unwrap_or_else(|| format!(":{}", tables.join("|"))))
    }

    pub(super) fn shown_condition(&self, condition: &Expr) -> Result<String> {
        let as_written = |name: &str| match self.meaning(name) {
            Meaning::Identity(var) => Some(self.shown_variable(*var)),
            Meaning::Property(var, _, name) => {
                Some(format!("{}.{name}", self.shown_variable(*var)))
            }
            Meaning::Derived(var, _) => {
                Some(format!("label or type of {}", self.shown_variable(*var)))
            }
            Meaning::Mark(block) => Some(self.blocks[block.0].shown(name).to_string()),
            Meaning::Item(_) | Meaning::Path(_) | Meaning::Temporary => None,
        };
        let (condition, negation) = match condition {
            Expr::IsNotTrue(inner) => (inner.as_ref(), "not "),
            other => (other, ""),
        };
        let renamed = substitute(condition.clone(), |name| as_written(name).map(column))?;
        let text = printable(&renamed.human_display().to_string());
        Ok(match text.char_indices().nth(MOST_CHARACTERS) {
            Some((end, _)) => format!("{negation}{}...", &text[..end]),
            None => format!("{negation}{text}"),
        })
    }

    /// The steps by which joins find the violations.
    pub(super) fn plain_joins(&self) -> Result<Vec<PlainStep>> {
        let planner = Planner::new(self);
        let conditions = self.conditions(Rows::Violations);
        let problem = planner.whole(conditions, self.identities(self.named_variables()));
        let mut steps = Vec::new();
        planner.outline(problem, &mut steps)?;
        Ok(steps)
    }

    fn shown_path(&self, path: &LongPath) -> String {
        let [source, target] = path.ends.map(|end| self.shown_variable(end));
        let edge = &self.blocks[path.step.0].atoms[2];
        let (name, head) = (self.shown_variable(edge.var), arrow_head(edge));
        format!("({source})-[{name}]{head}{}({target})", path.lengths)
    }

    fn shown_atom(&self, atom: &Atom) -> String {
        let name = self.shown_variable(atom.var);
        let Some(ends) = atom.ends else {
            return format!("({name})");
        };
        let [source, target] = ends.map(|end| self.shown_variable(end));
        format!("({source})-[{name}]{}({target})", arrow_head(atom))
    }
}

fn arrow_head(edge: &Atom) -> &'static str {
    let is_undirected = edge.branches.iter().any(|branch| branch.flipped);
    if is_undirected { "-" } else { "->" }
}

impl Block {
    /// What stands for one of its marks.
    fn shown(&self, mark: &str) -> &'static str {
        let aggregate = self.aggregates.iter().find(|one| one.column == mark);
        match (&self.source, aggregate) {
            (RowSource::Pattern, None) => "EXISTS {...}",
            (RowSource::Pattern, Some(one)) if one.call == row_count() => "COUNT {...}",
            (RowSource::Pattern, Some(_)) => "VALUE {...}",
            (RowSource::Items { .. }, _) => "items",
            (RowSource::Table { .. }, None) => "IN (SELECT ...)",
            (RowSource::Table { .. }, Some(_)) => "(SELECT ...)",
        }
    }
}

impl<'a> Planner<'a> {
    /// Adds the steps of `problem`, and returns the number of the last.
    fn outline(&self, problem: Problem<'a>, steps: &mut Vec<PlainStep>) -> Result<usize> {
        let bound = self.bound;
        if !self.has_path(&problem.conditions) {
            let order = self.order(&problem)?;
            let mut outline = Outline {
                bound,
                order: &order,
                conditions: problem.conditions.iter().enumerate().collect(),
                steps,
            };
            return outline.tree(&order.tree);
        }
        let (path, split) = self.split_at_a_path(problem)?;
        let path = bound.shown_path(path);
        let step = match split {
            Split::Whole(rest) => {
                format!("keep of step {} where {path}", self.outline(*rest, steps)?)
            }
            Split::Halves(halves) => {
                let [sources, targets] = halves.sides;
                let (sources, targets) =
                    (self.outline(sources, steps)?, self.outline(targets, steps)?);
                let crossing = halves.crossing.iter().map(|one| bound.shown_condition(one));
                let crossing: Vec<String> = crossing.try_collect()?;
                let step = format!("follow {path} between steps {sources} and {targets}");
                with_conditions(step, &crossing)
            }
        };
        let rows = steps.last().map_or(1, |last| last.rows);
        steps.push(PlainStep::new(step, rows as f64, 0));
        Ok(steps.len())
    }
}

fn with_conditions(step: String, conditions: &[String]) -> String {
    match conditions {
        [] => step,
        _ => format!("{step} where {}", conditions.join(" and ")),
    }
}

struct Outline<'a> {
    bound: &'a Bound,
    order: &'a Order<'a>,
    /// Those that have no step yet, with their indexes in the problem.
    conditions: Vec<(usize, &'a Expr)>,
    steps: &'a mut Vec<PlainStep>,
}

impl Outline<'_> {
    /// Adds the steps of `tree`, and returns the number of the last.
    fn tree(&mut self, tree: &Tree) -> Result<usize> {
        let step = match &tree.shape {
            Shape::Input(input) => {
                format!("read {}", self.bound.shown_atom(self.order.atoms[*input]))
            }
            Shape::Join(left, right) => {
                let (left, right) = (self.tree(left)?, self.tree(right)?);
                format!("join steps {left} and {right}")
            }
        };
        let placed = self
            .conditions
            .extract_if(.., |(at, _)| self.order.covers(tree, *at));
        let placed: Vec<String> = placed
            .map(|(_, condition)| self.bound.shown_condition(condition))
            .try_collect()?;
        let step = with_conditions(step, &placed);
        self.steps.push(PlainStep::new(step, tree.rows, 0));
        Ok(self.steps.len())
    }
}
