//! Answers the question about a short path with one join for each edge, in a plan that can spill and be shipped.
//!
//! Once a walk has its least length, it may also stay where it is. So the last join gives the walks of all lengths.

use datafusion::logical_expr::Expr;
use itertools::{Itertools, izip};

use super::{End, Question};
use crate::common::diagnostic::Result;
use crate::common::expression::{Columns, column};
use crate::plan::bound::LongPath;
use crate::plan::problem::{Planner, Problem};
use crate::plan::relation::{Equality, Keep, On, Relation, aliased, union};

impl Planner<'_> {
    pub(super) fn ask_by_joins(&self, path: &LongPath, question: Question) -> Result<Relation> {
        log::debug!("a path is unrolled into joins");
        let identity = |end: End| self.bound.identities([path.ends[end as usize]]);
        let (keep, rows, end, walks) = match question {
            Question::AreJoined(rows) => {
                let walks = self.walks(path, End::Source, rows.clone(), &identity(End::Source))?;
                (Keep::Matched, rows, End::Target, walks)
            }
            Question::ReachAny { from, rows, others } => {
                let walks = self.walks(path, from.other(), others, &Columns::new())?;
                (Keep::Matched, rows, from, walks)
            }
            Question::Pairs([sources, targets]) if sources.rows <= targets.rows => {
                let walks = self.walks(path, End::Source, sources, &identity(End::Source))?;
                (Keep::Pairs, targets.distinct()?, End::Target, walks)
            }
            Question::Pairs([sources, targets]) => {
                let walks = self.walks(path, End::Target, targets, &identity(End::Target))?;
                (Keep::Pairs, sources.distinct()?, End::Source, walks)
            }
        };
        let arrived = self.names_along(path, end);
        let keys = izip!(self.key_along(path, end), &arrived);
        let on = On {
            keys: keys
                .map(|(own, name)| Equality::new(own, column(name)))
                .collect(),
            ..On::default()
        };
        let wanted = &(&rows.columns() | &walks.columns()) - &Columns::from_iter(arrived);
        let expected = match keep {
            Keep::Pairs => walks.rows,
            _ => rows.rows,
        };
        rows.join(keep, walks, on, &wanted, expected)
    }

    /// The columns for the node at one end of a single edge of `path`.
    fn names_along(&self, path: &LongPath, end: End) -> Vec<String> {
        let node = &self.bound.vars[&path.between[end as usize]];
        node.identity.columns().cloned().collect()
    }

    /// The `carried` columns of `starts`, each with a node that a walk `from` there reaches, in the columns of the
    /// other end.
    fn walks(
        &self,
        path: &LongPath,
        from: End,
        starts: Relation,
        carried: &Columns,
    ) -> Result<Relation> {
        let (here, there) = (
            self.names_along(path, from),
            self.names_along(path, from.other()),
        );
        let standing_at = |rows: Relation, node: Vec<Expr>, names: &[String]| {
            rows.select(
                carried
                    .iter()
                    .map(column)
                    .chain(aliased(node, names))
                    .collect(),
            )
        };
        let (edges, edges_or_staying) = self.single_steps(path)?;
        let wanted = carried | &Columns::from_iter(there.clone());

        let mut walks = standing_at(starts, self.key_along(path, from), &there)?.distinct()?;
        for length in 0..path.lengths.most.expect("only a bounded path is unrolled") {
            let onward = match length < path.lengths.least {
                true => edges.clone(),
                false => edges_or_staying.clone(),
            };
            let expected = walks.rows * (onward.rows / self.bound.size(path.between[0])).max(1.0);
            let longer = standing_at(walks, there.iter().map(column).collect(), &here)?;
            let longer = longer.join(Keep::Pairs, onward, On::default(), &wanted, expected)?;
            walks = longer.distinct()?;
        }
        Ok(walks)
    }

    /// The ends of the edges of `path`, and the same with each node as its own neighbour.
    fn single_steps(&self, path: &LongPath) -> Result<(Relation, Relation)> {
        let bound = self.bound;
        let step = &bound.blocks[path.step.0];
        let ends = bound.identities(path.between);
        let problem = Problem::new(step.atoms.iter().collect(), step.conditions.clone(), ends);
        let names = [End::Source, End::Target].map(|end| self.names_along(path, end));
        let edges = self
            .solve(problem)?
            .select(names.concat().iter().map(column).collect())?;

        let nodes = bound.scan(&step.atoms[0], &bound.identities([path.between[0]]))?;
        let node = || names[0].iter().map(column).collect_vec();
        let staying = nodes.select(
            node()
                .into_iter()
                .chain(aliased(node(), &names[1]))
                .collect(),
        )?;
        let rows = edges.rows + staying.rows;
        let both = union(vec![edges.plan.clone(), staying.plan])?;
        Ok((edges, Relation::new(both, rows, None)))
    }
}
