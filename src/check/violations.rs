//! Checks one rule: counts its matches, and counts, samples and stores its violations in one pass.

use std::sync::Arc;

use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::compute::{
    SortColumn, concat_batches, filter_record_batch, lexsort_to_indices, take_record_batch,
};
use datafusion::error::DataFusionError;
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use futures::TryStreamExt;

use super::RuleReport;
use super::sharing::Sharing;
use crate::common::batches;
use crate::common::diagnostic::{Diagnostic, Result};
use crate::exec;
use crate::graph::Graph;
use crate::io::Staging;
use crate::plan::{Bound, Count, Layout, Naming, Purpose, Rows};
use crate::rule::Rule;

/// Past this many violations, the rest are counted from group sizes where the rule allows.
const MOST_LISTED: u64 = 2_000_000;

pub(super) struct Job {
    state: Arc<SessionState>,
    rule: Arc<Rule>,
    bound: Bound,
    method: Method,
    /// The violations, or with [`Method::Together`] the matches.
    listing: LogicalPlan,
    layout: Layout,
}

/// How the matches are counted.
enum Method {
    /// By plans of their own, which need not list them.
    Apart(Count),
    /// By listing them, each with a last column that says if it is a violation. Two runs of a rule that calls a
    /// function such as `random()` would not agree.
    Together,
}

/// What listing the violations has found.
struct Listed {
    /// The rows of the plan.
    rows: u64,
    violations: u64,
    samples: RecordBatch,
}

impl Job {
    pub async fn plan(
        state: Arc<SessionState>,
        graph: Arc<Graph>,
        rule: Arc<Rule>,
    ) -> Result<Self> {
        let mut bound = Bound::rule(&state, &graph, &rule, Naming::Positional)?;
        bound.measure(&state, Purpose::Counting).await?;
        let (method, (listing, layout)) = if bound.is_volatile()? {
            (Method::Together, bound.plan_verdicts()?)
        } else {
            (
                Method::Apart(bound.count(Rows::Matches)?),
                bound.plan(Rows::Violations)?,
            )
        };
        Ok(Self {
            state,
            rule,
            bound,
            method,
            listing,
            layout,
        })
    }

    /// The plans whose parts it may share with other jobs.
    pub fn plans(&self) -> Vec<&LogicalPlan> {
        match &self.method {
            Method::Apart(count) => count
                .factors
                .iter()
                .flatten()
                .map(|(_, plan)| plan)
                .chain([&self.listing])
                .collect(),
            Method::Together => vec![],
        }
    }

    pub async fn run(
        self,
        sharing: Sharing,
        samples: usize,
        staging: Option<Arc<Staging>>,
    ) -> Result<RuleReport> {
        let outcome = async {
            let counted = match &self.method {
                Method::Apart(count) => Some(self.count(count, &sharing).await?),
                Method::Together => None,
            };
            let listed = self.list(&sharing, samples, staging.as_deref()).await?;
            let matches = match counted {
                Some(counted) if counted < listed.violations => {
                    self.count_by_listing().await?.max(listed.violations)
                }
                Some(counted) => counted,
                None => listed.rows,
            };
            Ok((matches, listed))
        };
        match outcome.await {
            Ok((matches, listed)) => Ok(RuleReport::new(
                self.rule,
                matches,
                listed.violations,
                listed.samples,
                self.layout,
            )),
            Err(error) => Err(located(&self.rule, error)),
        }
    }

    async fn count(&self, count: &Count, sharing: &Sharing) -> Result<u64> {
        let mut product = Some(1u64);
        for terms in &count.factors {
            let mut sum = 0;
            for (sign, plan) in terms {
                let plan = sharing.apply(plan).await?;
                let term = exec::numbers(&self.state, &plan).await?[0];
                sum += sign * i128::from(term);
            }
            product = product
                .zip(u64::try_from(sum).ok())
                .and_then(|(product, sum)| product.checked_mul(sum));
        }
        product.ok_or_else(|| {
            DataFusionError::Execution("it has more matches than 64 bits can count".into())
        })
    }

    /// Where rows share a key, a listing may have a binding once for each of them, and a count only once. This
    /// counts the matches as the violations were, so that there are no fewer.
    async fn count_by_listing(&self) -> Result<u64> {
        log::debug!("matches are counted again, row by row");
        let (matches, _) = self.bound.plan(Rows::Matches)?;
        exec::count(&self.state, matches).await
    }

    async fn list(
        &self,
        sharing: &Sharing,
        wanted: usize,
        staging: Option<&Staging>,
    ) -> Result<Listed> {
        let mut stream = exec::stream(&self.state, &sharing.apply(&self.listing).await?).await?;
        let samples = self.violations_among(RecordBatch::new_empty(stream.schema()))?;
        let mut file = staging
            .map(|staging| staging.parquet(&super::file_name(&self.rule), samples.schema()))
            .transpose()?;
        let mut may_stop_listing = file.is_none() && matches!(self.method, Method::Apart(_));
        let mut listed = Listed {
            rows: 0,
            violations: 0,
            samples,
        };
        while let Some(batch) = stream.try_next().await? {
            listed.rows += batch.num_rows() as u64;
            let batch = self.violations_among(batch)?;
            listed.violations += batch.num_rows() as u64;
            let candidates = concat_batches(
                listed.samples.schema_ref(),
                [&listed.samples, &self.least(&batch, wanted)?],
            )?;
            listed.samples = self.least(&candidates, wanted)?;
            if let Some(file) = &mut file {
                file.write(&batch)?;
            }
            if may_stop_listing && listed.violations > MOST_LISTED {
                may_stop_listing = false;
                let count = self.bound.count(Rows::Violations)?;
                if count.is_grouped {
                    log::debug!("violations are counted from group sizes");
                    drop(stream);
                    return Ok(Listed {
                        violations: self.count(&count, sharing).await?,
                        ..listed
                    });
                }
            }
        }
        if let Some(file) = file {
            file.finish()?;
        }
        Ok(listed)
    }

    fn violations_among(&self, mut rows: RecordBatch) -> Result<RecordBatch> {
        match self.method {
            Method::Apart(_) => Ok(rows),
            Method::Together => {
                let verdicts = rows.remove_column(rows.num_columns() - 1);
                Ok(filter_record_batch(&rows, verdicts.as_boolean())?)
            }
        }
    }

    /// The rows with the least keys, so that a report is the same from run to run.
    fn least(&self, batch: &RecordBatch, wanted: usize) -> Result<RecordBatch> {
        let keys = self
            .layout
            .variables
            .iter()
            .flat_map(|variable| variable.table.into_iter().chain([variable.key]));
        let keys: Vec<SortColumn> = keys
            .map(|at| SortColumn {
                values: Arc::clone(batch.column(at)),
                options: None,
            })
            .collect();
        if keys.is_empty() || wanted == 0 || batch.num_rows() == 0 {
            return Ok(batch.slice(0, wanted.min(batch.num_rows())));
        }
        let least = lexsort_to_indices(&keys, Some(wanted))?;
        batches::compact(take_record_batch(batch, &least)?)
    }
}

/// An error that a rule's own expressions raised points at the rule.
pub(crate) fn located(rule: &Rule, error: DataFusionError) -> DataFusionError {
    use datafusion::arrow::error::ArrowError::{
        ArithmeticOverflow, CastError, ComputeError, DivideByZero,
    };
    let is_from_rule = match error.find_root() {
        DataFusionError::ArrowError(cause, _) => {
            matches!(
                **cause,
                DivideByZero | CastError(_) | ArithmeticOverflow(_) | ComputeError(_)
            )
        }
        other => matches!(
            other,
            DataFusionError::Execution(_) | DataFusionError::Plan(_)
        ),
    };
    if !is_from_rule {
        return error;
    }
    let located =
        Diagnostic::of(&error).within(format!("rule `{}` cannot be evaluated", rule.name()));
    located
        .at(&rule.variables.source, rule.name.span)
        .hint("in this rule")
        .into()
}
