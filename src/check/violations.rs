//! Checks one rule: counts its matches, and counts, samples and stores its violations in one pass.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::{SortColumn, concat_batches, lexsort_to_indices, take_record_batch};
use datafusion::error::DataFusionError;
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use futures::TryStreamExt;

use super::RuleReport;
use super::sharing::Sharing;
use crate::diagnostic::{Diagnostic, Result};
use crate::graph::Graph;
use crate::load::Staging;
use crate::plan::{Bound, Count, Layout, Naming, Rows};
use crate::rule::Rule;
use crate::{execute, memory};

/// Past this many violations, the rest are counted from group sizes where the rule allows.
const MOST_LISTED: u64 = 2_000_000;

pub(super) struct Job {
    state: Arc<SessionState>,
    rule: Arc<Rule>,
    bound: Bound,
    matches: Count,
    violations: LogicalPlan,
    layout: Layout,
}

impl Job {
    pub async fn plan(state: Arc<SessionState>, graph: Arc<Graph>, rule: Arc<Rule>) -> Result<Self> {
        let mut bound = Bound::rule(&state, &graph, &rule, Naming::Positional).await?;
        bound.measure(&state, true).await?;
        let (matches, (violations, layout)) = (bound.count(Rows::Matches)?, bound.plan(Rows::Violations)?);
        Ok(Self { state, rule, bound, matches, violations, layout })
    }

    pub fn plans(&self) -> Vec<&LogicalPlan> {
        self.matches.factors.iter().flatten().map(|(_, plan)| plan).chain([&self.violations]).collect()
    }

    pub async fn run(self, sharing: Sharing, samples: usize, staging: Option<Arc<Staging>>) -> Result<RuleReport> {
        let outcome = async {
            let matches = self.count(&self.matches, &sharing).await?;
            Ok((matches, self.violations(&sharing, samples, staging.as_deref()).await?))
        };
        match outcome.await {
            Ok((matches, (violations, samples))) => {
                Ok(RuleReport::new(self.rule, matches, violations, samples, self.layout))
            }
            Err(error) => Err(located(&self.rule, error)),
        }
    }

    async fn count(&self, count: &Count, sharing: &Sharing) -> Result<u64> {
        let mut product = Some(1u64);
        for terms in &count.factors {
            let mut sum = 0;
            for (sign, plan) in terms {
                sum += sign * i128::from(execute::numbers(&self.state, &sharing.apply(plan).await?).await?[0]);
            }
            product = product.zip(u64::try_from(sum).ok()).and_then(|(product, sum)| product.checked_mul(sum));
        }
        product.ok_or_else(|| DataFusionError::Execution("it has more matches than 64 bits can count".into()))
    }

    async fn violations(
        &self,
        sharing: &Sharing,
        wanted: usize,
        staging: Option<&Staging>,
    ) -> Result<(u64, RecordBatch)> {
        let mut stream = execute::stream(&self.state, &sharing.apply(&self.violations).await?).await?;
        let mut file =
            staging.map(|staging| staging.parquet(&super::file_name(&self.rule), stream.schema())).transpose()?;
        let (mut count, mut samples, mut must_list) = (0, RecordBatch::new_empty(stream.schema()), file.is_some());
        while let Some(batch) = stream.try_next().await? {
            count += batch.num_rows() as u64;
            samples =
                self.least(&concat_batches(samples.schema_ref(), [&samples, &self.least(&batch, wanted)?])?, wanted)?;
            file.iter_mut().try_for_each(|file| file.write(&batch))?;
            if count > MOST_LISTED && !std::mem::replace(&mut must_list, true) {
                let grouped = self.bound.count(Rows::Violations)?;
                if grouped.is_grouped {
                    drop(stream);
                    return Ok((self.count(&grouped, sharing).await?, samples));
                }
            }
        }
        file.map(|file| file.finish()).transpose()?;
        Ok((count, samples))
    }

    /// The rows with the least keys, so that a report is the same from run to run.
    fn least(&self, batch: &RecordBatch, wanted: usize) -> Result<RecordBatch> {
        let keys = self.layout.variables.iter().flat_map(|variable| variable.table.into_iter().chain([variable.key]));
        let keys: Vec<SortColumn> =
            keys.map(|at| SortColumn { values: Arc::clone(batch.column(at)), options: None }).collect();
        if keys.is_empty() || wanted == 0 || batch.num_rows() == 0 {
            return Ok(batch.slice(0, wanted.min(batch.num_rows())));
        }
        memory::compact(take_record_batch(batch, &lexsort_to_indices(&keys, Some(wanted))?)?)
    }
}

/// An error that a rule's own expressions raised points at the rule.
pub(crate) fn located(rule: &Rule, error: DataFusionError) -> DataFusionError {
    use datafusion::arrow::error::ArrowError::{ArithmeticOverflow, CastError, ComputeError, DivideByZero};
    let is_own = match error.find_root() {
        DataFusionError::ArrowError(cause, _) => {
            matches!(**cause, DivideByZero | CastError(_) | ArithmeticOverflow(_) | ComputeError(_))
        }
        other => matches!(other, DataFusionError::Execution(_) | DataFusionError::Plan(_)),
    };
    if !is_own {
        return error;
    }
    let located = Diagnostic::of(&error).within(format!("rule `{}` cannot be evaluated", rule.name()));
    located.at(&rule.variables.source, rule.name.span).hint("in this rule").into()
}
