//! Takes the violations of one rule as they come: counts them, tells the new ones, keeps the least, sums them up in
//! groups and suspects, and stores them all.

use std::sync::Arc;

use datafusion::arrow::array::{BooleanArray, RecordBatch};
use datafusion::arrow::compute::{
    SortColumn, concat_batches, filter_record_batch, lexsort_to_indices, not, take_record_batch,
};
use datafusion::arrow::datatypes::SchemaRef;

use super::RuleReport;
use super::baseline::{Description, KnownViolations};
use super::groups::Pairs;
use super::outputs::{Outputs, Wanted};
use super::suspects::Involved;
use crate::common::diagnostic::Result;
use crate::common::{batches, name};
use crate::plan::Layout;
use crate::rule::Rule;

/// Past this many violations, the rest are counted without being listed where the rule allows.
pub(super) const MOST_LISTED: u64 = 2_000_000;

pub(super) struct Listing {
    rule: Arc<Rule>,
    layout: Layout,
    wanted: Arc<Wanted>,
    pub violations: u64,
    /// Without a baseline, all are.
    new: u64,
    known: Option<KnownViolations>,
    least_new: RecordBatch,
    least_known: RecordBatch,
    /// `None` once there are too many.
    studied: Option<Studied>,
    outputs: Outputs,
}

/// The violations so far, as groups and suspects need them. They are worked on only once they are known to be few.
struct Studied {
    pairs: Option<Pairs>,
    /// Empty without `pairs`.
    rows: Vec<RecordBatch>,
    are_new: Vec<bool>,
    involved: Involved,
}

impl Listing {
    pub fn new(
        rule: &Arc<Rule>,
        layout: &Layout,
        schema: SchemaRef,
        wanted: &Arc<Wanted>,
    ) -> Result<Self> {
        let baseline = wanted.baseline.as_ref();
        let known = baseline.map(|baseline| baseline.of_rule(&wanted.graph, rule, layout, &schema));
        let description = wanted
            .writes_files()
            .then(|| Description::json(rule, layout, &schema));
        let studied = wanted.suspects.as_ref().map(|_| Studied {
            pairs: Pairs::new(rule, layout).filter(|_| wanted.samples > 0),
            rows: vec![],
            are_new: vec![],
            involved: Involved::new(rule, layout),
        });
        Ok(Self {
            rule: Arc::clone(rule),
            layout: layout.clone(),
            wanted: Arc::clone(wanted),
            violations: 0,
            new: 0,
            known: known.transpose()?,
            outputs: Outputs::new(wanted, &name::file_stem(rule.name()), &schema, description)?,
            least_new: RecordBatch::new_empty(Arc::clone(&schema)),
            least_known: RecordBatch::new_empty(schema),
            studied,
        })
    }

    pub fn add(&mut self, batch: &RecordBatch) -> Result<()> {
        let are_new = self
            .known
            .as_mut()
            .map(|known| known.are_new(batch))
            .transpose()?;
        let mut new = batch.clone();
        if let Some(are_new) = &are_new {
            new = filter_record_batch(batch, are_new)?;
            let known = filter_record_batch(batch, &not(are_new)?)?;
            self.least_known = self.least_of_both(&self.least_known, &known)?;
        }
        self.least_new = self.least_of_both(&self.least_new, &new)?;
        self.violations += batch.num_rows() as u64;
        self.new += new.num_rows() as u64;

        if self.violations > self.wanted.most_studied {
            self.studied = None;
        }
        if let Some(studied) = &mut self.studied {
            studied.involved.add(&new)?;
            if studied.pairs.is_some() {
                studied.rows.push(batches::compact(batch.clone())?);
                studied
                    .are_new
                    .extend(are_new.iter().flat_map(BooleanArray::values));
            }
        }
        self.outputs.write(batch, are_new.as_ref())
    }

    pub fn finish(self, matches: u64) -> Result<RuleReport> {
        self.outputs.finish()?;
        let wanted = &self.wanted;
        let schema = self.least_new.schema();
        let listed = concat_batches(&schema, [&self.least_new, &self.least_known])?;
        let listed = listed.slice(0, wanted.listed.min(listed.num_rows()));
        let mut report = RuleReport::new(self.rule, matches, self.violations, listed, self.layout);
        report.samples = report
            .listed
            .slice(0, wanted.samples.min(report.listed.num_rows()));
        if let Some(known) = &self.known {
            report.compare(self.new, known.fixed());
        }
        if let (Some(studied), Some(suspects)) = (self.studied, &wanted.suspects) {
            if let Some(pairs) = studied.pairs.filter(|_| self.violations > 0) {
                let are_new = self.known.map(|_| BooleanArray::from(studied.are_new));
                let rows = concat_batches(&schema, &studied.rows)?;
                report.groups = Some(pairs.groups(&rows, are_new.as_ref(), wanted)?);
            }
            suspects.lock().add(studied.involved);
        }
        Ok(report)
    }

    /// Removes what has been stored, so that the rule can be listed anew.
    pub fn discard(self) -> Result<()> {
        self.outputs.discard()
    }

    fn least_of_both(&self, so_far: &RecordBatch, batch: &RecordBatch) -> Result<RecordBatch> {
        if batch.num_rows() == 0 {
            return Ok(so_far.clone());
        }
        self.least(&concat_batches(
            so_far.schema_ref(),
            [so_far, &self.least(batch)?],
        )?)
    }

    /// The rows with the least keys, so that a report is the same from run to run.
    fn least(&self, batch: &RecordBatch) -> Result<RecordBatch> {
        let wanted = self.wanted.listed;
        let keys = self.layout.sort_columns();
        let keys: Vec<SortColumn> = keys
            .map(|at| SortColumn {
                values: Arc::clone(batch.column(at)),
                options: None,
            })
            .collect();
        if keys.is_empty() || wanted == 0 {
            return Ok(batch.slice(0, wanted.min(batch.num_rows())));
        }
        let least = lexsort_to_indices(&keys, Some(wanted))?;
        batches::compact(take_record_batch(batch, &least)?)
    }
}
