//! Variables, conditions and the order of joins in plain words, for `graphdep explain`.

use datafusion::logical_expr::Expr;
use itertools::Itertools;

use super::bound::{Atom, Bound, Meaning, Rows};
use super::order::{Order, Shape, Tree};
use super::problem::Planner;
use crate::common::diagnostic::Result;
use crate::common::expression::{column, substitute};
use crate::common::wording::printable;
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
            Meaning::Mark(_) => Some("EXISTS {...}".to_string()),
            Meaning::Temporary => None,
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
        let problem = planner.whole(conditions.clone(), self.identities(self.named_variables()));
        let order = planner.order(&problem)?;
        let mut outline = Outline {
            bound: self,
            order: &order,
            conditions: conditions.iter().enumerate().collect(),
            steps: Vec::new(),
        };
        outline.tree(&order.tree)?;
        Ok(outline.steps)
    }

    fn shown_atom(&self, atom: &Atom) -> String {
        let name = self.shown_variable(atom.var);
        let Some(ends) = atom.ends else {
            return format!("({name})");
        };
        let [source, target] = ends.map(|end| self.shown_variable(end));
        let is_undirected = atom.branches.iter().any(|branch| branch.flipped);
        let head = if is_undirected { "-" } else { "->" };
        format!("({source})-[{name}]{head}({target})")
    }
}

struct Outline<'a> {
    bound: &'a Bound,
    order: &'a Order<'a>,
    /// Those that have no step yet, with their indexes in the problem.
    conditions: Vec<(usize, &'a Expr)>,
    steps: Vec<PlainStep>,
}

impl Outline<'_> {
    /// Adds the steps of `tree`, and returns the number of the last.
    fn tree(&mut self, tree: &Tree) -> Result<usize> {
        let mut step = match &tree.shape {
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
        if !placed.is_empty() {
            step += &format!(" where {}", placed.join(" and "));
        }
        self.steps.push(PlainStep::new(step, tree.rows, 0));
        Ok(self.steps.len())
    }
}
