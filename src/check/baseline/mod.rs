//! Tells the violations and faults that an earlier `--out` folder has from those that are new.
//!
//! A rule's file says in its Parquet metadata which rule it is of. One of format version 1 does not, and is read by
//! the names of its columns.

mod fingerprints;
mod identity;

use std::collections::HashMap;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

use datafusion::arrow::array::{BooleanArray, RecordBatch};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::parquet::arrow::ProjectionMask;
use datafusion::parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use fingerprints::Fingerprints;
use identity::{Identity, KeyColumn};
use itertools::Itertools;
use serde::{Deserialize, Serialize};

use super::faults::{self, FaultBatch};
use super::keys::Keys;
use super::{Problem, StructureFinding};
use crate::common::diagnostic::{Diagnostic, Result, file_error};
use crate::graph::Graph;
use crate::plan::{Layout, VariableLayout};
use crate::rule::Rule;

/// The key of a [`Description`] in a file's metadata.
pub(super) const METADATA: &str = "graphdep.rule";

/// A check that did not see the data never passes, and the other problems fail none.
const COMPARED: [Problem; 3] = [
    Problem::DuplicateKey,
    Problem::NullKey,
    Problem::DanglingEdge,
];

/// What a file of violations says of itself.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Description {
    /// The rule's `MATCH`, `WHERE` and `REQUIRE`.
    text: String,
    /// For each named variable, where its table is to be found.
    tables: HashMap<String, TableOf>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum TableOf {
    /// In the column of this name.
    Column(String),
    /// It is always the table of this name.
    Only(String),
}

impl TableOf {
    fn new(variable: &VariableLayout, schema: &SchemaRef) -> Option<Self> {
        Some(match variable.table {
            Some(column) => Self::Column(schema.field(column).name().clone()),
            None => Self::Only(variable.tables.first()?.1.clone()),
        })
    }
}

impl Description {
    pub fn json(rule: &Rule, layout: &Layout, schema: &SchemaRef) -> String {
        let table_of = |variable: &VariableLayout| {
            Some((variable.name.clone(), TableOf::new(variable, schema)?))
        };
        let description = Self {
            text: rule.statement(),
            tables: layout.variables.iter().filter_map(table_of).collect(),
        };
        let mut json = serde_json::json!(description);
        json.sort_all_objects();
        json.to_string()
    }
}

pub(super) struct Baseline {
    folder: PathBuf,
    /// The folder is also the one to write, and this is the first run.
    is_first_run: bool,
    /// Some file of it has no [`Description`].
    is_of_version_1: AtomicBool,
}

/// A Parquet file of the folder.
struct Stored {
    path: PathBuf,
    reader: ParquetRecordBatchReaderBuilder<File>,
}

impl Stored {
    fn description(&self) -> Option<Description> {
        let pairs = self
            .reader
            .metadata()
            .file_metadata()
            .key_value_metadata()?;
        let pair = pairs.iter().find(|pair| pair.key == METADATA)?;
        serde_json::from_str(pair.value.as_ref()?).ok()
    }

    fn position(&self, column: &str) -> Option<usize> {
        self.reader.schema().index_of(column).ok()
    }

    fn read(self, columns: &[&str], mut add: impl FnMut(&RecordBatch) -> Result<()>) -> Result<()> {
        let mut positions = Vec::new();
        for column in columns {
            let missing = || file_error("read", &self.path, format!("it has no column `{column}`"));
            positions.push(self.position(column).ok_or_else(missing)?);
        }
        let mask = ProjectionMask::roots(self.reader.parquet_schema(), positions);
        let batches = self
            .reader
            .with_projection(mask)
            .with_batch_size(8192)
            .build();
        for batch in batches.map_err(|cause| file_error("read", &self.path, cause))? {
            add(&batch.map_err(|cause| file_error("read", &self.path, cause))?)?;
        }
        Ok(())
    }
}

impl Baseline {
    /// `out` is the folder that the check writes.
    pub fn open(folder: &Path, out: Option<&Path>) -> Result<Self> {
        let absolute = |path: &Path| std::path::absolute(path).ok();
        let is_first_run = !folder.exists() && out.and_then(absolute) == absolute(folder);
        if is_first_run {
            log::warn!(
                "the baseline `{}` does not exist yet, so all is new",
                folder.display()
            );
        } else if let Err(cause) = std::fs::read_dir(folder) {
            return Diagnostic::of(&file_error("read the baseline", folder, cause))
                .hint("name a local folder that `check --out` has written")
                .err();
        }
        Ok(Self {
            folder: folder.into(),
            is_first_run,
            is_of_version_1: false.into(),
        })
    }

    fn file(&self, name: &str) -> Result<Option<Stored>> {
        let path = self.folder.join(name);
        let file = match File::open(&path) {
            Err(cause) if cause.kind() == std::io::ErrorKind::NotFound => return Ok(None),
            opened => opened.map_err(|cause| file_error("read", &path, cause))?,
        };
        let reader = ParquetRecordBatchReaderBuilder::try_new(file);
        let reader = reader.map_err(|cause| file_error("read", &path, cause))?;
        Ok(Some(Stored { path, reader }))
    }

    /// `layout` and `schema` are those of the rule's rows now.
    pub fn of_rule(
        &self,
        graph: &Graph,
        rule: &Rule,
        layout: &Layout,
        schema: &SchemaRef,
    ) -> Result<KnownViolations> {
        let name = rule.name();
        let mut known = KnownViolations::default();
        let Some(stored) = self.file(&super::file_name(rule, "parquet"))? else {
            if !self.is_first_run {
                log::warn!(
                    "the baseline has no file for rule `{name}`, so all its violations are new"
                );
            }
            return Ok(known);
        };
        let description = stored.description();
        self.is_of_version_1
            .fetch_or(description.is_none(), Ordering::Relaxed);
        let rows = stored.reader.metadata().file_metadata().num_rows();
        if layout.variables.is_empty() && rows > 0 {
            log::warn!(
                "rule `{name}` names no variable, so the baseline excuses it wherever it is broken. Name one"
            );
        }
        if description
            .as_ref()
            .is_some_and(|earlier| earlier.text != rule.statement())
        {
            log::warn!("rule `{name}` has changed since the baseline was written");
        }

        let mut earlier = Identity::default();
        for variable in &layout.variables {
            let is_a_variable = |earlier: &Description| earlier.tables.contains_key(&variable.name);
            let position = stored.position(&variable.name);
            let Some(position) =
                position.filter(|_| rows == 0 || description.as_ref().is_none_or(is_a_variable))
            else {
                log::warn!(
                    "the baseline has no variable `{}` for rule `{name}`, so all its violations are new",
                    variable.name
                );
                return Ok(KnownViolations::default());
            };
            let key = KeyColumn {
                name: variable.name.clone(),
                may_be_keyless: variable.tables.iter().any(|(id, _)| graph[*id].keyless),
            };
            earlier.keys.push(key.clone());
            known.identity.keys.push(key);

            let now = TableOf::new(variable, schema);
            let then = match &description {
                Some(description) => description.tables.get(&variable.name).cloned(),
                None => now.clone().filter(|now| {
                    matches!(now, TableOf::Column(column) if stored.position(column) == Some(position + 1))
                }),
            };
            match (then, now) {
                (None, _) | (_, None) => {}
                // A table that is gone has been renamed.
                (Some(TableOf::Only(then)), Some(TableOf::Only(_)))
                    if graph.tables.iter().all(|table| table.alias != then) => {}
                (Some(then), Some(now)) => {
                    earlier.tables.push(then);
                    known.identity.tables.push(now);
                }
            }
        }
        let mut all = Vec::new();
        let columns = earlier.columns().map(String::as_str).collect_vec();
        stored.read(&columns, |batch| {
            all.extend(earlier.fingerprints(batch)?);
            Ok(())
        })?;
        known.rows = Fingerprints::new(all);
        Ok(known)
    }

    /// To be called after the rules have been checked. The graph `has_faults` now.
    pub fn of_structure(&self, has_faults: bool) -> Result<KnownFaults> {
        let Some(stored) = self.file(&format!("{}.parquet", faults::FILE_STEM))? else {
            if has_faults && self.is_of_version_1.load(Ordering::Relaxed) {
                log::warn!(
                    "the baseline lists no faults of structure, so all are new. If they are old, write it again with `--out`"
                );
            }
            return Ok(KnownFaults::default());
        };
        let mut by_finding: HashMap<_, Vec<_>> = HashMap::new();
        stored.read(&[&faults::FINDING[..], &faults::TEXTS].concat(), |batch| {
            let [tables, problems] = faults::FINDING.map(|name| Keys::new(&batch[name]));
            let (tables, problems, rows) = (tables?, problems?, FaultBatch::stored(batch)?);
            let runs = (0..batch.num_rows()).chunk_by(|&row| [tables.get(row), problems.get(row)]);
            for (finding, run) in &runs {
                let finding = finding.map(|name| name.to_string());
                if COMPARED
                    .iter()
                    .any(|problem| problem.to_string() == finding[1])
                {
                    let known = by_finding.entry(finding).or_default();
                    known.extend(run.map(|row| identity::of_faulty_row(&rows, row)));
                }
            }
            Ok(())
        })?;
        let bags = by_finding.into_iter();
        Ok(KnownFaults(
            bags.map(|(finding, rows)| (finding, Fingerprints::new(rows)))
                .collect(),
        ))
    }
}

/// Those of one rule.
#[derive(Default)]
pub(super) struct KnownViolations {
    identity: Identity,
    rows: Fingerprints,
}

impl KnownViolations {
    pub fn are_new(&mut self, violations: &RecordBatch) -> Result<BooleanArray> {
        let fingerprints = self.identity.fingerprints(violations)?.into_iter();
        let flags = fingerprints.map(|row| self.rows.take(row, 1) == 0);
        Ok(flags.collect_vec().into())
    }

    /// How many have not been among the violations so far.
    pub fn fixed(&self) -> u64 {
        self.rows.unmet()
    }
}

/// By table and problem. Rows that look alike are counted, so a third row with a known key is new.
#[derive(Default)]
pub(super) struct KnownFaults(HashMap<[String; 2], Fingerprints>);

fn name_of(finding: &StructureFinding) -> [String; 2] {
    [finding.table.clone(), finding.problem.to_string()]
}

impl KnownFaults {
    /// For each row of `batch`, how many of the faulty rows that it stands for are known.
    pub fn take(&mut self, finding: &StructureFinding, batch: &FaultBatch) -> Vec<u64> {
        let Some(known) = self.0.get_mut(&name_of(finding)) else {
            return vec![0; batch.counts.len()];
        };
        let counts = batch.counts.iter().enumerate();
        counts
            .map(|(row, &count)| known.take(identity::of_faulty_row(batch, row), count))
            .collect()
    }

    pub fn fixed(&self, finding: &StructureFinding) -> u64 {
        self.0.get(&name_of(finding)).map_or(0, Fingerprints::unmet)
    }

    pub fn all_fixed(&self) -> u64 {
        self.0.values().map(Fingerprints::unmet).sum()
    }
}
