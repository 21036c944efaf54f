//! Plans a problem that has a path of variable length.
//!
//! In a [`Bound`](super::Bound) query a path is a condition on its two ends. It is taken out, and the rest of the
//! problem decides what is asked of it:
//!
//! | the rest | what is asked |
//! |---|---|
//! | joins both ends, as in `(a)-[:knows]->(b), (a)->+(b)` | which of its rows the path joins |
//! | falls in two, and nothing is wanted of one half | which rows of the other half reach that one at all |
//! | falls in two, and both halves are wanted | all pairs of their ends |
//!
//! `split` finds the halves. `in_memory` puts the question to the index, and `unrolled` answers it with joins where
//! the plan must be stock. `method` chooses between the two.

mod cycles;
mod in_memory;
mod method;
mod split;
mod unrolled;

use datafusion::logical_expr::Expr;
pub(super) use method::Method;
use split::Halves;
pub(super) use split::Split;

use super::bound::LongPath;
use super::problem::{Planner, Problem};
use super::relation::{Keep, On, Relation};
use crate::common::diagnostic::Result;
use crate::common::expression::Columns;

/// The end of a path at which its edges start, or the other.
#[derive(Clone, Copy, PartialEq)]
enum End {
    Source = 0,
    Target = 1,
}

impl End {
    fn other(self) -> Self {
        match self {
            Self::Source => Self::Target,
            Self::Target => Self::Source,
        }
    }
}

/// What is asked of a path. Each relation has the identities of the ends that it stands for.
enum Question {
    /// The rows whose two ends the path joins.
    AreJoined(Relation),
    /// The `rows`, which stand at the end `from`, that it joins to one of `others`.
    ReachAny {
        from: End,
        rows: Relation,
        others: Relation,
    },
    /// The identities of each source and target that it joins.
    Pairs([Relation; 2]),
}

impl<'a> Planner<'a> {
    /// Whether one of `conditions` is a path.
    pub fn has_path(&self, conditions: &[Expr]) -> bool {
        let mut conditions = conditions.iter();
        conditions.any(|condition| self.bound.as_path(condition).is_some())
    }

    pub fn solve_with_path(&self, problem: Problem<'a>) -> Result<Relation> {
        let output = problem.output.clone();
        let (path, split) = self.split_at_a_path(problem)?;
        let rows = match split {
            Split::Whole(rest) => self.ask(path, Question::AreJoined(self.solve(*rest)?))?,
            Split::Halves(halves) => self.join_halves(path, *halves, &output)?,
        };
        rows.keep(&output)
    }

    fn join_halves(
        &self,
        path: &LongPath,
        halves: Halves<'a>,
        output: &Columns,
    ) -> Result<Relation> {
        let unwanted = halves.unwanted_end();
        let [sources, targets] = halves.sides.map(|side| self.solve(side));
        let (sources, targets) = (sources?, targets?);
        let rows = match unwanted {
            Some(end) => {
                let (rows, others) = match end {
                    End::Target => (sources, targets),
                    End::Source => (targets, sources),
                };
                let from = end.other();
                self.ask(path, Question::ReachAny { from, rows, others })?
            }
            None => self.pairs(path, [sources, targets])?,
        };
        if halves.crossing.is_empty() {
            return Ok(rows);
        }
        self.solve(Problem {
            atoms: vec![],
            seed: Some(rows),
            conditions: halves.crossing,
            output: output.clone(),
        })
    }

    /// Each row of one side with each row of the other that the path joins it to.
    fn pairs(&self, path: &LongPath, sides: [Relation; 2]) -> Result<Relation> {
        let identities = path.ends.map(|end| self.bound.identities([end]));
        let ends = [0, 1].map(|at| sides[at].clone().keep(&identities[at]));
        let [sources, targets] = ends;
        let mut pairs = self.ask(path, Question::Pairs([sources?, targets?]))?;
        for (side, identity) in sides.into_iter().zip(identities) {
            if side.columns() != identity {
                let (wanted, rows) = (&pairs.columns() | &side.columns(), pairs.rows);
                pairs = pairs.join(Keep::Pairs, side, On::default(), &wanted, rows)?;
            }
        }
        Ok(pairs)
    }

    fn ask(&self, path: &LongPath, question: Question) -> Result<Relation> {
        match path.method {
            Method::InMemory => self.ask_in_memory(path, question),
            Method::Unrolled => self.ask_by_joins(path, question),
        }
    }

    /// The identity of an end of `path`, in the columns by which the nodes along it are known.
    fn key_along(&self, path: &LongPath, end: End) -> Vec<Expr> {
        let vars = &self.bound.vars;
        vars[&path.ends[end as usize]].identity_like(&vars[&path.between[0]])
    }

    /// About how many pairs a path joins between two sides.
    fn expected_pairs(sides: &[Relation; 2]) -> f64 {
        /// How many nodes a node is taken to reach.
        const REACHED: f64 = 10.0;
        let [sources, targets] = [sides[0].rows, sides[1].rows];
        (sources * targets).min(REACHED * sources.max(targets))
    }
}
