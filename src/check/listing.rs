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
    /// Of the new violations, and of the known ones.
    least: [RecordBatch; 2],
    /// Both are given up where there are too many violations.
    pairs: Option<Pairs>,
    involved: Option<Involved>,
    outputs: Outputs,
}

impl Listing {
    pub fn new(
        rule: &Arc<Rule>,
        layout: &Layout,
        schema: SchemaRef,
        wanted: &Arc<Wanted>,
    ) -> Result<Self> {
        let baseline = wanted.baseline.as_ref();
        let known = baseline.map(|baseline| baseline.of_rule(rule, layout, &schema));
        let description = wanted
            .writes_files()
            .then(|| Description::json(rule, layout, &schema));
        Ok(Self {
            rule: Arc::clone(rule),
            layout: layout.clone(),
            wanted: Arc::clone(wanted),
            violations: 0,
            new: 0,
            known: known.transpose()?,
            outputs: Outputs::new(wanted, &name::file_stem(rule.name()), &schema, description)?,
            least: [(); 2].map(|()| RecordBatch::new_empty(Arc::clone(&schema))),
            pairs: (wanted.samples > 0)
                .then(|| Pairs::new(rule, layout))
                .flatten(),
            involved: wanted
                .suspects
                .as_ref()
                .map(|_| Involved::new(rule, layout)),
        })
    }

    pub fn add(&mut self, batch: &RecordBatch) -> Result<()> {
        let are_new = self
            .known
            .as_mut()
            .map(|known| known.are_new(batch))
            .transpose()?;
        self.violations += batch.num_rows() as u64;
        self.new += are_new
            .as_ref()
            .map_or(batch.num_rows(), BooleanArray::true_count) as u64;
        match &are_new {
            None => self.keep_least(0, batch)?,
            Some(are_new) => {
                self.keep_least(0, &filter_record_batch(batch, are_new)?)?;
                self.keep_least(1, &filter_record_batch(batch, &not(are_new)?)?)?;
            }
        }
        if self.violations > self.wanted.most_studied {
            (self.pairs, self.involved) = (None, None);
        }
        if let Some(pairs) = &mut self.pairs {
            pairs.add(batch, are_new.as_ref())?;
        }
        if let Some(involved) = &mut self.involved {
            involved.add(batch)?;
        }
        self.outputs.write(batch, are_new.as_ref())
    }

    pub fn finish(self, matches: u64) -> Result<RuleReport> {
        self.outputs.finish()?;
        let wanted = &self.wanted;
        if let (Some(suspects), Some(involved)) = (&wanted.suspects, self.involved) {
            suspects.lock().add(involved);
        }
        let listed = concat_batches(self.least[0].schema_ref(), &self.least)?;
        let listed = listed.slice(0, wanted.listed.min(listed.num_rows()));
        let mut report = RuleReport::new(self.rule, matches, self.violations, listed, self.layout);
        report.samples = report
            .listed
            .slice(0, wanted.samples.min(report.listed.num_rows()));
        if let Some(known) = self.known {
            report.compare(self.new, known.fixed());
        }
        let pairs = self.pairs.filter(|_| self.violations > 0);
        report.groups = pairs.map(|pairs| pairs.into_groups(wanted));
        Ok(report)
    }

    /// Removes what has been stored, so that the rule can be listed anew.
    pub fn discard(self) -> Result<()> {
        self.outputs.discard()
    }

    fn keep_least(&mut self, which: usize, batch: &RecordBatch) -> Result<()> {
        if batch.num_rows() > 0 {
            let so_far = &self.least[which];
            let candidates = concat_batches(so_far.schema_ref(), [so_far, &self.least(batch)?])?;
            self.least[which] = self.least(&candidates)?;
        }
        Ok(())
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
