//! Takes the violations of one rule as they come: counts them, keeps the least, and stores them all.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::{
    SortColumn, concat_batches, lexsort_to_indices, take_record_batch,
};
use datafusion::arrow::datatypes::SchemaRef;

use super::RuleReport;
use crate::common::batches;
use crate::common::diagnostic::Result;
use crate::io::{ParquetFile, Staging};
use crate::plan::Layout;
use crate::rule::Rule;

/// Past this many violations, the rest are counted without being listed where the rule allows.
pub(super) const MOST_LISTED: u64 = 2_000_000;

/// What is to become of violations.
#[derive(Clone)]
pub(super) struct Wanted {
    pub samples: usize,
    pub staging: Option<Arc<Staging>>,
}

pub(super) struct Listing {
    rule: Arc<Rule>,
    layout: Layout,
    pub violations: u64,
    samples: RecordBatch,
    wanted_samples: usize,
    file: Option<ParquetFile>,
}

impl Listing {
    pub fn new(
        rule: &Arc<Rule>,
        layout: &Layout,
        schema: SchemaRef,
        wanted: &Wanted,
    ) -> Result<Self> {
        let open =
            |staging: &Staging| staging.parquet(&super::file_name(rule), Arc::clone(&schema));
        Ok(Self {
            rule: Arc::clone(rule),
            layout: layout.clone(),
            violations: 0,
            file: wanted.staging.as_deref().map(open).transpose()?,
            samples: RecordBatch::new_empty(schema),
            wanted_samples: wanted.samples,
        })
    }

    pub fn add(&mut self, batch: &RecordBatch) -> Result<()> {
        self.violations += batch.num_rows() as u64;
        let least = self.least(batch)?;
        let candidates = concat_batches(self.samples.schema_ref(), [&self.samples, &least])?;
        self.samples = self.least(&candidates)?;
        match &mut self.file {
            Some(file) => file.write(batch),
            None => Ok(()),
        }
    }

    pub fn finish(self, matches: u64) -> Result<RuleReport> {
        if let Some(file) = self.file {
            file.finish()?;
        }
        Ok(RuleReport::new(
            self.rule,
            matches,
            self.violations,
            self.samples,
            self.layout,
        ))
    }

    /// Removes what has been stored, so that the rule can be listed anew.
    pub fn discard(self) -> Result<()> {
        self.file.map_or(Ok(()), ParquetFile::discard)
    }

    /// The rows with the least keys, so that a report is the same from run to run.
    fn least(&self, batch: &RecordBatch) -> Result<RecordBatch> {
        let wanted = self.wanted_samples;
        let keys = self.layout.sort_columns();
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
