//! Tells the violations and faults that an earlier `--out` folder has from those that are new.
//!
//! A rule's file says in its Parquet metadata which rule it is of. One of format version 1 does not, and is read by
//! the names of its columns.

mod fingerprints;

use std::collections::HashMap;
use std::fs::File;
use std::path::{Path, PathBuf};

use datafusion::arrow::array::{BooleanArray, RecordBatch};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::parquet::arrow::ProjectionMask;
use datafusion::parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use fingerprints::{Fingerprint, Fingerprints, fingerprint};
use itertools::Itertools;
use serde::{Deserialize, Serialize};

use super::faults::{self, FaultRow};
use super::keys::{Key, Keys};
use crate::common::diagnostic::{Diagnostic, Result, file_error};
use crate::plan::{Layout, VariableLayout};
use crate::rule::Rule;

/// The key of a [`Description`] in a file's metadata.
pub(super) const METADATA: &str = "graphdep.rule";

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

/// What tells one row of a rule from another.
#[derive(Default)]
struct Identity {
    key_columns: Vec<String>,
    tables: Vec<TableOf>,
}

impl Identity {
    fn columns(&self) -> impl Iterator<Item = &String> {
        let of_tables = self.tables.iter().filter_map(|table| match table {
            TableOf::Column(column) => Some(column),
            TableOf::Only(_) => None,
        });
        self.key_columns.iter().chain(of_tables)
    }

    fn fingerprints(&self, batch: &RecordBatch) -> Result<Vec<Fingerprint>> {
        let keys: Vec<Keys> = self
            .columns()
            .map(|name| Keys::new(&batch[name.as_str()]))
            .try_collect()?;
        let (keys, of_tables) = keys.split_at(self.key_columns.len());
        let mut parts = Vec::new();
        let of_row = |row: usize| {
            let mut of_tables = of_tables.iter();
            parts.clear();
            parts.extend(keys.iter().map(|keys| keys.get(row)));
            parts.extend(self.tables.iter().filter_map(|table| match table {
                TableOf::Column(_) => Some(of_tables.next()?.get(row)),
                TableOf::Only(alias) => Some(Key::of_text(alias)),
            }));
            fingerprint(&parts)
        };
        Ok((0..batch.num_rows()).map(of_row).collect())
    }
}

pub(super) struct Baseline {
    folder: PathBuf,
    /// The folder is also the one to write, and this is the first run.
    is_first_run: bool,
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
        if description
            .as_ref()
            .is_some_and(|earlier| earlier.text != rule.statement())
        {
            log::warn!("rule `{name}` has changed since the baseline was written");
        }

        let mut earlier = Identity::default();
        for variable in &layout.variables {
            let is_a_variable = |earlier: &Description| earlier.tables.contains_key(&variable.name);
            let rows = stored.reader.metadata().file_metadata().num_rows();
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
            earlier.key_columns.push(variable.name.clone());
            known.identity.key_columns.push(variable.name.clone());

            let now = TableOf::new(variable, schema);
            let then = match &description {
                Some(description) => description.tables.get(&variable.name).cloned(),
                None => now.clone().filter(|now| {
                    matches!(now, TableOf::Column(column) if stored.position(column) == Some(position + 1))
                }),
            };
            match (then, now) {
                // A table that is the only one may have been renamed.
                (Some(TableOf::Only(_)), Some(TableOf::Only(_))) | (None, _) | (_, None) => {}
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

    pub fn of_structure(&self) -> Result<KnownFaults> {
        let Some(stored) = self.file(&format!("{}.parquet", faults::FILE_STEM))? else {
            if !self.is_first_run {
                log::warn!(
                    "the baseline lists no faults of structure, so all are new. If they are old, write it again with `--out`"
                );
            }
            return Ok(KnownFaults::default());
        };
        let mut by_finding: HashMap<_, Vec<_>> = HashMap::new();
        stored.read(&faults::COLUMNS, |batch| {
            let [tables, problems] = [0, 1].map(|at| Keys::new(&batch[faults::COLUMNS[at]]));
            let (tables, problems) = (tables?, problems?);
            for (at, row) in FaultRow::all_of(batch)?.iter().enumerate() {
                let finding = (tables.get(at).to_string(), problems.get(at).to_string());
                by_finding
                    .entry(finding)
                    .or_default()
                    .push(fingerprint(&row.identity()));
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
        let flags = fingerprints.map(|row| !self.rows.meet(row));
        Ok(flags.collect_vec().into())
    }

    /// How many have not been among the violations so far.
    pub fn fixed(&self) -> u64 {
        self.rows.unmet()
    }
}

/// By table and problem. Rows that look alike are counted, so a third row with a known key is new.
#[derive(Default)]
pub(super) struct KnownFaults(HashMap<(String, String), Fingerprints>);

impl KnownFaults {
    /// How many of the rows that `row` stands for are known.
    pub fn take(&mut self, finding: &(String, String), row: &FaultRow) -> u64 {
        let known = self.0.get_mut(finding);
        known.map_or(0, |known| {
            known.take(fingerprint(&row.identity()), row.rows)
        })
    }

    pub fn fixed(&self, finding: &(String, String)) -> u64 {
        self.0.get(finding).map_or(0, Fingerprints::unmet)
    }
}
