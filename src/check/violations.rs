//! Checks one rule by joins: counts its matches, and counts, samples and stores its violations in one pass.

use std::sync::Arc;

use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::compute::filter_record_batch;
use datafusion::error::DataFusionError;
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use futures::TryStreamExt;

use super::RuleReport;
use super::cycles::show_cycles;
use super::listing::{Listing, MOST_LISTED};
use super::outputs::Wanted;
use super::sharing::Sharing;
use crate::common::diagnostic::{Diagnostic, Result};
use crate::exec;
use crate::graph::Graph;
use crate::plan::{Bound, Count, Layout, Naming, Purpose, Rows};
use crate::rule::Rule;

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

    pub async fn run(self, sharing: Sharing, wanted: Arc<Wanted>) -> Result<RuleReport> {
        let report = self.check(&sharing, &wanted).await;
        report.map_err(|error| located(&self.rule, error))
    }

    async fn check(&self, sharing: &Sharing, wanted: &Arc<Wanted>) -> Result<RuleReport> {
        let counted = match &self.method {
            Method::Apart(count) => Some(self.count(count, sharing).await?),
            Method::Together => None,
        };
        let (listing, rows) = self.list(sharing, wanted).await?;
        let matches = match counted {
            Some(counted) if counted < listing.violations => {
                self.count_by_listing().await?.max(listing.violations)
            }
            Some(counted) => counted,
            None => rows,
        };
        let mut report = listing.finish(matches)?;
        show_cycles(&self.state, &self.bound, &mut report, wanted.samples).await?;
        Ok(report)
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

    /// Also returns how many rows of the plan it has read.
    async fn list(&self, sharing: &Sharing, wanted: &Arc<Wanted>) -> Result<(Listing, u64)> {
        let mut stream = exec::stream(&self.state, &sharing.apply(&self.listing).await?).await?;
        let nothing = self.violations_among(RecordBatch::new_empty(stream.schema()))?;
        let mut listing = Listing::new(&self.rule, &self.layout, nothing.schema(), wanted)?;
        let mut may_stop = !wanted.needs_all_rows() && matches!(self.method, Method::Apart(_));
        let mut rows = 0;
        while let Some(batch) = stream.try_next().await? {
            rows += batch.num_rows() as u64;
            listing.add(&self.violations_among(batch)?)?;
            if may_stop && listing.violations > MOST_LISTED {
                may_stop = false;
                let count = self.bound.count(Rows::Violations)?;
                if count.is_grouped {
                    log::debug!("violations are counted from group sizes");
                    drop(stream);
                    listing.violations = self.count(&count, sharing).await?;
                    break;
                }
            }
        }
        Ok((listing, rows))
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
        DataFusionError::External(cause) => cause.is::<regex_syntax::Error>(),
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
