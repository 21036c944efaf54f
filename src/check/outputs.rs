//! What is to become of the rows that a check finds, and the files that take all of them.

use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanArray, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use parking_lot::Mutex;

use super::baseline::{self, Baseline};
use super::suspects::Suspects;
use super::{CheckOptions, faults, file_name};
use crate::common::batches::with_rows;
use crate::common::diagnostic::{Result, file_error};
use crate::common::name;
use crate::graph::Graph;
use crate::io::{self, ParquetFile, SpreadsheetFile, Staging};
use crate::rule::Rule;

/// A report with samples has at least so many suspects, and so many groups of each rule.
const LEAST_SUMMED_UP: usize = 20;
/// Groups and suspects are worked out from the violations of a rule that has at most so many.
pub(crate) const MOST_STUDIED: u64 = 250_000;

pub(super) struct Wanted {
    pub graph: Arc<Graph>,
    pub samples: usize,
    /// How many rows are kept, the samples among them.
    pub listed: usize,
    /// How many groups of a rule, and how many suspects.
    pub summed_up: usize,
    pub most_studied: u64,
    pub suspects: Option<Mutex<Suspects>>,
    pub baseline: Option<Baseline>,
    parquet: Option<Staging>,
    spreadsheets: Option<Staging>,
}

impl Wanted {
    pub fn new(graph: &Arc<Graph>, rules: &[Arc<Rule>], options: &CheckOptions) -> Result<Self> {
        let baseline = options.baseline.as_deref();
        let baseline = baseline
            .map(|folder| Baseline::open(folder, options.out.as_deref()))
            .transpose()?;
        let stage = |folder: Option<&Path>, extension| {
            folder
                .map(|folder| stage_files(folder, extension, graph, rules))
                .transpose()
        };
        let (summed_up, most_studied) = match (options.wants_all_suspects, options.samples) {
            (true, _) => (usize::MAX, u64::MAX),
            (false, 0) => (0, 0),
            (false, samples) => (samples.max(LEAST_SUMMED_UP), MOST_STUDIED),
        };
        Ok(Self {
            graph: Arc::clone(graph),
            samples: options.samples,
            listed: if options.samples > 0 {
                options.samples.max(options.listed)
            } else {
                0
            },
            summed_up,
            most_studied,
            suspects: (summed_up > 0).then(Mutex::default),
            baseline,
            parquet: stage(options.out.as_deref(), "parquet")?,
            spreadsheets: stage(options.spreadsheets.as_deref(), "csv")?,
        })
    }

    pub fn writes_files(&self) -> bool {
        self.parquet.is_some() || self.spreadsheets.is_some()
    }

    /// Whether one of its folders has a file with this `stem` already.
    pub fn would_replace(&self, stem: &str) -> bool {
        let has = |folder: &Option<Staging>, extension: &str| {
            folder
                .as_ref()
                .is_some_and(|folder| folder.has(&format!("{stem}.{extension}")))
        };
        has(&self.parquet, "parquet") || has(&self.spreadsheets, "csv")
    }

    /// Otherwise many rows may be counted without being listed.
    pub fn needs_all_rows(&self) -> bool {
        self.writes_files() || self.baseline.is_some() || self.most_studied == u64::MAX
    }

    /// The files appear only now, so a check that fails on the way leaves none.
    pub fn add_files(&self) -> Result<()> {
        let mut folders = self.parquet.iter().chain(&self.spreadsheets);
        folders.try_for_each(Staging::add_files)
    }
}

/// Prepares to write a file for each rule into `folder`, unless one would touch the graph's input.
fn stage_files(
    folder: &Path,
    extension: &str,
    graph: &Graph,
    rules: &[Arc<Rule>],
) -> Result<Staging> {
    let of_rules = rules.iter().map(|rule| file_name(rule, extension));
    for name in of_rules.chain([format!("{}.{extension}", faults::FILE_STEM)]) {
        let file = folder.join(name);
        if let Some(input) = io::input_touched_by(&graph.sources(), &[], &file) {
            let cause = format!("the graph is read from `{}`", input.display());
            return Err(file_error("write", &file, cause));
        }
    }
    Staging::for_files(folder)
}

/// The files for the violations of one rule, or for the faults of structure.
pub(super) struct Outputs {
    parquet: Option<ParquetFile>,
    /// Under a baseline, its last column says whether a row is new.
    spreadsheet: Option<(SpreadsheetFile, SchemaRef)>,
}

impl Outputs {
    /// The `description` is for a later check that takes the file as its baseline.
    pub fn new(
        wanted: &Wanted,
        stem: &str,
        schema: &SchemaRef,
        description: Option<String>,
    ) -> Result<Self> {
        let mut outputs = Self {
            parquet: None,
            spreadsheet: None,
        };
        if let Some(staging) = &wanted.parquet {
            let mut file = staging.parquet(&format!("{stem}.parquet"), Arc::clone(schema))?;
            if let Some(description) = description {
                file.add_metadata(baseline::METADATA, description);
            }
            outputs.parquet = Some(file);
        }
        if let Some(staging) = &wanted.spreadsheets {
            let mut fields = schema.fields().to_vec();
            if wanted.baseline.is_some() {
                let name = name::fresh("new", |name| schema.index_of(name).is_ok());
                fields.push(Arc::new(Field::new(name, DataType::Boolean, true)));
            }
            let schema = Arc::new(Schema::new(fields));
            outputs.spreadsheet = Some((
                staging.spreadsheet(&format!("{stem}.csv"), &schema)?,
                schema,
            ));
        }
        Ok(outputs)
    }

    pub fn write(&mut self, batch: &RecordBatch, are_new: Option<&BooleanArray>) -> Result<()> {
        if let Some(file) = &mut self.parquet {
            file.write(batch)?;
        }
        if let Some((file, schema)) = &mut self.spreadsheet {
            let mut columns = batch.columns().to_vec();
            columns.extend(are_new.map(|flags| Arc::new(flags.clone()) as ArrayRef));
            file.write(&with_rows(schema, columns, batch.num_rows())?)?;
        }
        Ok(())
    }

    pub fn finish(self) -> Result<()> {
        self.parquet.map_or(Ok(()), ParquetFile::finish)?;
        self.spreadsheet.map_or(Ok(()), |(file, _)| file.finish())
    }

    /// Removes what has been stored, so that the rows can be listed anew.
    pub fn discard(self) -> Result<()> {
        self.parquet.map_or(Ok(()), ParquetFile::discard)?;
        self.spreadsheet.map_or(Ok(()), |(file, _)| file.discard())
    }
}
