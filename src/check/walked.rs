//! Checks one rule on the index.

use std::sync::Arc;

use datafusion::physical_plan::metrics::Time;
use futures::StreamExt;

use super::listing::{Listing, MOST_LISTED};
use super::outputs::Wanted;
use super::{RuleReport, located};
use crate::common::diagnostic::Result;
use crate::index::{self, Needs, Query, Snapshot};
use crate::plan::{Bound, Rows};
use crate::rule::Rule;

/// Up to this many violations are all listed, so that the samples are the least of them.
const MOST_SEARCHED: u64 = 10 * MOST_LISTED;

pub(super) struct WalkedJob {
    rule: Arc<Rule>,
    bound: Bound,
    matches: Query,
    violations: Query,
}

impl WalkedJob {
    /// `None` for a rule that only joins can check.
    pub fn new(rule: &Arc<Rule>, bound: Bound) -> Result<Option<Self>> {
        let Some(violations) = bound.for_index(Rows::Violations)? else {
            return Ok(None);
        };
        Ok(bound.for_index(Rows::Matches)?.map(|matches| Self {
            rule: Arc::clone(rule),
            bound,
            matches,
            violations,
        }))
    }

    pub fn note_needs(&self, needs: &mut Needs) {
        needs.add(&self.matches);
        needs.add(&self.violations);
    }

    /// `None` if the index declines. It leaves no file then.
    pub async fn run(
        self,
        snapshot: Arc<Snapshot>,
        wanted: Arc<Wanted>,
    ) -> Result<Option<RuleReport>> {
        let report = self.check(&snapshot, &wanted).await;
        report.map_err(|error| located(&self.rule, error))
    }

    async fn check(&self, snapshot: &Snapshot, wanted: &Arc<Wanted>) -> Result<Option<RuleReport>> {
        let (schema, layout) = self.bound.schema()?;
        // The listing is prepared first, so that the count can use the lists that it has built.
        let Some(lister) = index::Lister::new(snapshot, &self.violations).await? else {
            return Ok(None);
        };
        let mut matches = None;
        if !self.bound.is_always_violated() {
            matches = index::count(snapshot, &self.matches).await?;
            if matches.is_none() {
                return Ok(None);
            }
        }

        let mut stream = lister.rows(&schema, &Time::new());
        let mut listing = Listing::new(&self.rule, &layout, schema, wanted)?;
        let mut may_stop = !wanted.needs_all_rows();
        while let Some(batch) = stream.next().await {
            let Some(batch) = index::unless_joins_may_succeed(batch.map(Some))? else {
                return listing.discard().map(|()| None);
            };
            listing.add(&batch)?;
            if may_stop && listing.violations > MOST_LISTED {
                may_stop = false;
                let count = index::count(snapshot, &self.violations).await?;
                if let Some(count) = count.filter(|count| *count > MOST_SEARCHED) {
                    log::debug!("violations are counted without being listed");
                    listing.violations = count;
                    break;
                }
            }
        }
        let matches = matches.unwrap_or(listing.violations);
        listing.finish(matches).map(Some)
    }
}
