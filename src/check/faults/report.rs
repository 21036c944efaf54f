//! Gives each finding its samples, compares its rows with the baseline, and stores them.

use std::collections::BTreeSet;

use datafusion::arrow::array::BooleanArray;
use datafusion::execution::SessionState;
use futures::TryStreamExt;

use super::rows::{FaultBatch, FaultRow, SCHEMA};
use super::{FILE_STEM, Fault};
use crate::check::baseline::KnownFaults;
use crate::check::keys::Key;
use crate::check::outputs::{Outputs, Wanted};
use crate::check::{Problem, StructureFinding};
use crate::common::diagnostic::Result;

#[derive(Default)]
pub(in crate::check) struct Findings {
    pub all: Vec<StructureFinding>,
    /// How many faulty rows of the baseline are gone, those of findings that are gone included.
    pub fixed: u64,
}

pub(in crate::check) async fn report(
    state: &SessionState,
    faults: Vec<Fault>,
    wanted: &Wanted,
) -> Result<Findings> {
    let baseline = wanted.baseline.as_ref();
    let has_failing = faults.iter().any(|fault| fault.finding.problem.can_fail());
    let mut known = baseline
        .map(|baseline| baseline.of_structure(has_failing))
        .transpose()?;
    let mut findings = Findings::default();
    // A file of an earlier run is emptied, so that it tells of no fault that is gone.
    if !faults.is_empty() || wanted.would_replace(FILE_STEM) {
        let mut outputs = Outputs::new(wanted, FILE_STEM, &SCHEMA, None)?;
        for fault in faults {
            let known = known.as_mut().filter(|_| fault.finding.problem.can_fail());
            findings
                .all
                .push(list(state, &fault, wanted, known, &mut outputs).await?);
        }
        outputs.finish()?;
    }
    if let Some(known) = known {
        for finding in findings
            .all
            .iter_mut()
            .filter(|finding| finding.new.is_some())
        {
            finding.fixed = Some(known.fixed(finding));
        }
        findings.fixed = known.all_fixed();
    }
    Ok(findings)
}

async fn list(
    state: &SessionState,
    fault: &Fault,
    wanted: &Wanted,
    known: Option<&mut KnownFaults>,
    outputs: &mut Outputs,
) -> Result<StructureFinding> {
    let mut finding = fault.finding.clone();
    let mut comparison = known.map(|known| Comparison {
        known,
        known_rows: 0,
        least: BTreeSet::new(),
    });
    if comparison.is_some() || wanted.writes_files() {
        let mut batches = fault.rows(state, None).await?;
        while let Some(batch) = batches.try_next().await? {
            let flags = match &mut comparison {
                Some(comparison) => Some(comparison.are_new(&finding, &batch, wanted.listed)),
                None => wanted
                    .baseline
                    .as_ref()
                    .map(|_| BooleanArray::new_null(batch.counts.len())),
            };
            for written in batch
                .spelled_out(&finding, flags)
                .take_while(|_| wanted.writes_files())
            {
                let (rows, are_new) = written?;
                outputs.write(&rows, are_new.as_ref())?;
            }
        }
    }
    if let Some(comparison) = comparison {
        finding.new = Some(finding.rows.saturating_sub(comparison.known_rows));
        finding.listed = comparison.least.into_iter().map(|(.., row)| row).collect();
    } else if wanted.listed > 0 {
        let mut batches = fault.rows(state, Some(wanted.listed)).await?;
        while let Some(batch) = batches.try_next().await? {
            let rows = 0..batch.counts.len();
            finding
                .listed
                .extend(rows.map(|row| batch.sample(row, None)));
        }
    }
    finding
        .listed
        .retain(|_| finding.problem != Problem::UnreadFile);
    finding.samples = finding
        .listed
        .iter()
        .take(wanted.samples)
        .cloned()
        .collect();
    Ok(finding)
}

/// The rows of one finding so far, against a baseline.
struct Comparison<'a> {
    known: &'a mut KnownFaults,
    known_rows: u64,
    /// Each after whether it is known, and its key.
    least: BTreeSet<(bool, Key<'static>, FaultRow)>,
}

impl Comparison<'_> {
    /// Also keeps up to `most` samples.
    fn are_new(
        &mut self,
        finding: &StructureFinding,
        batch: &FaultBatch,
        most: usize,
    ) -> BooleanArray {
        let known = self.known.take(finding, batch);
        self.known_rows += known.iter().sum::<u64>();
        let are_new = known
            .iter()
            .zip(&batch.counts)
            .map(|(known, all)| known < all);
        let are_new: Vec<bool> = are_new.collect();
        for (row, &is_new) in are_new.iter().enumerate() {
            let [key, ..] = batch.texts(row);
            let is_before_last =
                |(is_known, last, _): &(bool, Key, _)| (!is_new, &key) <= (*is_known, last);
            if self.least.len() < most || self.least.last().is_some_and(is_before_last) {
                self.least
                    .insert((!is_new, key.to_owned(), batch.sample(row, Some(is_new))));
            }
            if self.least.len() > most {
                self.least.pop_last();
            }
        }
        are_new.into()
    }
}
