//! Measures atoms: rows from metadata, and the selectivity of filters and spread of join keys from a sample.

use std::collections::HashMap;

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::compute::concat_batches;
use datafusion::common::hash_utils::{RandomState, create_hashes};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, LogicalPlanBuilder, Operator};
use itertools::Itertools;

use super::Rows;
use super::bound::{Atom, Bound};
use super::relation::union;
use super::similarity::Similarity;
use super::tables::{estimate_rows, rows_to_sample};
use crate::common::diagnostic::Result;
use crate::common::expression::{column, columns_of, conjuncts, disjuncts, sides};
use crate::distance;
use crate::exec;
use crate::rule::VarId;

const SAMPLE_ROWS: usize = 4096;
/// No plan over atoms this small is slow enough to pay for a sample.
const SMALL: f64 = 1000.0;

#[derive(Debug, Default)]
pub(super) struct Statistics {
    /// How many elements each variable ranges over.
    sizes: HashMap<VarId, f64>,
    answers: HashMap<Question, f64>,
    common_tokens: HashMap<Expr, String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Question {
    Selectivity(Expr),
    /// Rows divided by the mean size of the group that a row is in: the distinct values, if all were as common.
    Spread(Expr),
    /// The same for the nodes at one end of an edge.
    EndSpread {
        edge: VarId,
        node: VarId,
    },
    CommonTokens(Expr),
}

/// The first rows of an atom, as far as they answer one question.
struct Sample {
    question: Question,
    /// The size of the whole atom.
    atom_rows: f64,
    columns: Vec<ArrayRef>,
}

impl Statistics {
    fn learn(&mut self, sample: Sample) -> Result<()> {
        let first = &sample.columns[0];
        let answer = match &sample.question {
            // Half a row more, since a condition that no sampled row meets may still hold for some.
            Question::Selectivity(_) => {
                (first.as_boolean().true_count() as f64 + 0.5) / (first.len() as f64 + 0.5)
            }
            Question::Spread(_) | Question::EndSpread { .. } => {
                spread(&sample.columns, sample.atom_rows)?
            }
            Question::CommonTokens(value) => {
                let tokens = distance::common_tokens(first)?;
                self.common_tokens.insert(value.clone(), tokens);
                return Ok(());
            }
        };
        self.answers.insert(sample.question, answer);
        Ok(())
    }
}

/// What the plan is for.
#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    Listing,
    /// The matches are counted or grouped, for which it matters how far two edges multiply.
    Counting,
}

impl Bound {
    pub async fn measure(&mut self, state: &SessionState, purpose: Purpose) -> Result<()> {
        self.fit_paths(state).await?;
        self.estimate_sizes(state).await?;
        let atoms = self.blocks.iter().flat_map(|block| &block.atoms);
        let atoms = atoms.collect_vec();
        if atoms.len() == 1 || atoms.iter().all(|atom| atom.rows < SMALL) {
            return Ok(());
        }
        for sample in self.take_samples(state, purpose).await {
            self.statistics.learn(sample)?;
        }
        Ok(())
    }

    async fn estimate_sizes(&mut self, state: &SessionState) -> Result<()> {
        for block in &mut self.blocks {
            for atom in &mut block.atoms {
                atom.rows = 1.0;
                for branch in &atom.branches {
                    atom.rows +=
                        branch.share * estimate_rows(state, &self.graph[branch.table]).await?;
                }
                if atom.declares {
                    self.statistics.sizes.insert(atom.var, atom.rows);
                }
            }
        }
        Ok(())
    }

    async fn take_samples(&self, state: &SessionState, purpose: Purpose) -> Vec<Sample> {
        // With one partition, the first rows are the same from run to run, and so is the plan.
        let mut sampler = exec::local(state);
        sampler
            .config_mut()
            .options_mut()
            .execution
            .target_partitions = 1;
        // With fewer edges, how they multiply does not change the plan.
        let least_edges = match purpose {
            Purpose::Counting => 2,
            Purpose::Listing => 3,
        };

        let mut sampling = Vec::new();
        for (at, block) in self.blocks.iter().enumerate() {
            let conditions = if at == 0 {
                self.conditions(Rows::Violations)
            } else {
                block.conditions.clone()
            };
            let edges = block.atoms.iter().filter(|atom| atom.ends.is_some());
            let about_ends = edges.count() >= least_edges;
            for atom in &block.atoms {
                let questions = self.questions(atom, &conditions, about_ends);
                sampling.push(self.sample(&sampler, atom, questions));
            }
        }
        // A sample that cannot be taken leaves the defaults; the query itself will say what is wrong.
        let outcomes = futures::future::join_all(sampling).await;
        outcomes
            .into_iter()
            .filter_map(Result::ok)
            .flatten()
            .collect()
    }

    fn questions(&self, atom: &Atom, conditions: &[Expr], about_ends: bool) -> Vec<Question> {
        let provided = self.provides(atom);
        let is_local =
            |expr: &Expr| self.reads_property(expr) && columns_of([expr]).is_subset(&provided);
        let ends = atom
            .ends
            .into_iter()
            .flatten()
            .filter(|_| about_ends && atom.rows >= SMALL);
        let mut questions = ends
            .map(|node| Question::EndSpread {
                edge: atom.var,
                node,
            })
            .collect_vec();
        for condition in conditions {
            if is_local(condition) {
                questions.push(Question::Selectivity(condition.clone()));
                continue;
            }
            for part in disjuncts(condition.clone()).into_iter().flat_map(conjuncts) {
                if let Some((left, right)) = sides(&part, Operator::Eq) {
                    questions.extend(
                        [left, right]
                            .into_iter()
                            .filter(|side| is_local(side))
                            .cloned()
                            .map(Question::Spread),
                    );
                }
                let tokens = Similarity::of(self, &part)
                    .and_then(|similarity| similarity.token_source().cloned());
                questions.extend(tokens.filter(is_local).map(Question::CommonTokens));
            }
        }
        questions.into_iter().unique().collect()
    }

    /// One sample for each question, all from one read of the atom's first rows.
    async fn sample(
        &self,
        state: &SessionState,
        atom: &Atom,
        questions: Vec<Question>,
    ) -> Result<Vec<Sample>> {
        let values = |question: &Question| match question {
            Question::Selectivity(value)
            | Question::Spread(value)
            | Question::CommonTokens(value) => {
                vec![value.clone()]
            }
            Question::EndSpread { node, .. } => {
                self.identities([*node]).iter().map(column).collect()
            }
        };
        let wanted = questions.iter().flat_map(values).collect_vec();
        if wanted.is_empty() || atom.branches.is_empty() {
            return Ok(vec![]);
        }
        let columns = columns_of(&wanted);
        let heads = atom.branches.iter().map(|branch| {
            let rows = rows_to_sample(&self.graph[branch.table])?;
            LogicalPlanBuilder::from(self.scan_branch(atom, branch, rows, &columns)?)
                .limit(0, Some(SAMPLE_ROWS))?
                .build()
        });
        let named = wanted
            .into_iter()
            .enumerate()
            .map(|(at, value)| value.alias(format!("value{at}")));
        let plan = LogicalPlanBuilder::from(union(heads.try_collect()?)?)
            .project(named)?
            .build()?;
        let batches = exec::collect(state, &plan).await?;
        let Some(first) = batches.first() else {
            return Ok(vec![]);
        };
        let sample = concat_batches(first.schema_ref(), &batches)?;
        let mut arrays = sample.columns().iter().cloned();
        let mut samples = Vec::new();
        for question in questions {
            let columns = arrays.by_ref().take(values(&question).len()).collect();
            samples.push(Sample {
                question,
                atom_rows: atom.rows,
                columns,
            });
        }
        Ok(samples)
    }

    pub(super) fn size(&self, var: VarId) -> f64 {
        self.statistics.sizes.get(&var).copied().unwrap_or(1.0)
    }

    pub(super) fn end_spread(&self, edge: &Atom, node: VarId) -> f64 {
        let measured = self.statistics.answers.get(&Question::EndSpread {
            edge: edge.var,
            node,
        });
        measured.copied().unwrap_or(edge.rows).min(self.size(node))
    }

    pub(super) fn common_tokens(&self, value: &Expr) -> &str {
        self.statistics
            .common_tokens
            .get(value)
            .map_or("", String::as_str)
    }

    /// The size of the largest variable that `expr` reads.
    fn largest(&self, expr: &Expr) -> f64 {
        columns_of([expr])
            .iter()
            .filter_map(|name| self.owner(name))
            .map(|var| self.size(var))
            .fold(1.0, f64::max)
    }

    pub(super) fn spread(&self, value: &Expr) -> f64 {
        let guess = || {
            if self.reads_property(value) {
                self.largest(value).powf(0.8)
            } else {
                self.largest(value)
            }
        };
        self.statistics
            .answers
            .get(&Question::Spread(value.clone()))
            .copied()
            .unwrap_or_else(guess)
    }

    /// About which share of the rows `condition` keeps.
    pub(super) fn selectivity(&self, condition: &Expr) -> f64 {
        if let Some(measured) = self
            .statistics
            .answers
            .get(&Question::Selectivity(condition.clone()))
        {
            return *measured;
        }
        match condition {
            _ if Similarity::of(self, condition).is_some() => {
                (3.0 / self.largest(condition)).min(0.5)
            }
            Expr::BinaryExpr(both) => match both.op {
                Operator::Eq if both.left.any_column_refs() && both.right.any_column_refs() => {
                    1.0 / self.spread(&both.left).max(self.spread(&both.right))
                }
                Operator::Eq => 0.1,
                Operator::Or => {
                    (self.selectivity(&both.left) + self.selectivity(&both.right)).min(1.0)
                }
                _ => 0.5,
            },
            // Violations are rare.
            _ if self.violated.contains(condition) => 0.05,
            Expr::IsNotTrue(inner)
                if !self.reads_property(inner) && self.marks(inner).is_empty() =>
            {
                0.95
            }
            _ => 0.5,
        }
    }
}

/// The answer to [`Question::Spread`] for a table of so many `rows`, from the `values` of its first ones.
fn spread(values: &[ArrayRef], rows: f64) -> Result<f64> {
    let mut hashes = vec![0; values[0].len()];
    create_hashes(values, &RandomState::default(), &mut hashes)?;
    let present = hashes
        .iter()
        .enumerate()
        .filter(|(row, _)| values.iter().all(|value| value.is_valid(*row)));
    let hashes = present.map(|(_, hash)| *hash).collect_vec();
    let (groups, sampled) = (hashes.iter().counts(), hashes.len() as f64);
    if sampled < 2.0 {
        return Ok(rows);
    }
    // Where equal values stand together, the head of the table shows whole groups rather than random rows.
    if groups.len() > 1 && hashes.iter().dedup().count() == groups.len() {
        return Ok((rows * groups.len() as f64 / sampled).max(1.0));
    }
    // Otherwise the spread is one over the chance that two rows have the same value.
    let collisions: f64 = groups
        .values()
        .map(|&size| (size * (size - 1)) as f64)
        .sum();
    Ok((1.0 / (collisions / (sampled * (sampled - 1.0)) + 1.0 / rows)).max(1.0))
}
