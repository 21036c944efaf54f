//! The rows behind the faults of structure: samples for a report, and all of them for a file or a query.

mod plans;
mod repeats;

use std::sync::{Arc, LazyLock};

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, RecordBatch, StringArray, StringViewArray,
};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Field, Int64Type, Schema, SchemaRef};
use datafusion::execution::SessionState;
use datafusion::functions_aggregate::expr_fn::sum;
use datafusion::logical_expr::lit;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use itertools::Itertools;
use plans::FaultyRows;
use serde::Serialize;

use super::baseline::KnownFaults;
use super::outputs::{Outputs, Wanted};
use super::structure::{self, GROUP_SIZE};
use super::{Problem, StructureFinding};
use crate::common::diagnostic::Result;
use crate::common::expression::column;
use crate::exec::{self, Cache, Cached};
use crate::graph::{Graph, Provenance, TableId};
use crate::index::Census;

/// Of the file with all such rows. The name of no rule's file has a dot there.
pub(super) const FILE_STEM: &str = "structure.faults";
/// Those of `structure_faults(...)`.
pub(super) const COLUMNS: [&str; 7] = [
    "table_name",
    "problem",
    "key",
    "missing_end",
    "source",
    "destination",
    "contents",
];
const ROWS: &str = "rows";
/// A batch that is written has about so many rows.
const BATCH_ROWS: usize = 8192;

pub(crate) static SCHEMA: LazyLock<SchemaRef> = LazyLock::new(|| {
    let fields = COLUMNS.map(|name| Field::new(name, DataType::Utf8, true));
    Arc::new(Schema::new(fields.to_vec()))
});

/// One faulty row, or several that look alike.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub(crate) struct FaultRow {
    pub key: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub missing_end: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub source: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub destination: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub contents: Option<String>,
    pub rows: u64,
    /// With a baseline.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub new: Option<bool>,
}

impl FaultRow {
    /// `batch` has the [`COLUMNS`], or those of a [`FaultyRows::listing`].
    pub(super) fn all_of(batch: &RecordBatch) -> Result<Vec<Self>> {
        let counts = batch
            .columns()
            .last()
            .and_then(|last| last.as_primitive_opt::<Int64Type>());
        let texts = &batch.columns()[if counts.is_some() { 0..5 } else { 2..7 }];
        let texts: Vec<ArrayRef> = texts
            .iter()
            .map(|texts| cast(texts, &DataType::Utf8View))
            .try_collect()?;
        let texts: Vec<&StringViewArray> =
            texts.iter().map(|texts| texts.as_string_view()).collect();
        let of_row = |row: usize| {
            let text = |at: usize| texts[at].is_valid(row).then(|| texts[at].value(row).into());
            Self {
                key: text(0),
                missing_end: text(1),
                source: text(2),
                destination: text(3),
                contents: text(4),
                rows: counts.map_or(1, |counts| counts.value(row) as u64),
                new: None,
            }
        };
        Ok((0..batch.num_rows()).map(of_row).collect())
    }

    /// What a baseline knows it by.
    pub(super) fn identity(&self) -> Option<&str> {
        self.contents.as_deref().or(self.key.as_deref())
    }
}

/// A finding, and how to get its rows.
pub(super) struct Fault {
    finding: StructureFinding,
    /// `None` for an unread file.
    rows: Option<FaultyRows>,
    /// The rows that the plan reads.
    _copy: Option<Cached>,
}

/// What the index, or the joins, found in one table.
pub(super) struct TableCensus {
    pub counts: Census,
    /// Its dangling edges, if the index has kept them.
    pub dangling: Option<RecordBatch>,
}

impl Fault {
    fn new(table: &str, problem: Problem, count: u64, rows: Option<FaultyRows>) -> Self {
        Self {
            finding: StructureFinding::new(table, problem, count),
            rows,
            _copy: None,
        }
    }

    /// The first so many of its rows, or all.
    async fn rows(
        &self,
        state: &SessionState,
        most: Option<usize>,
    ) -> Result<BoxStream<'static, Result<Vec<FaultRow>>>> {
        let Some(rows) = &self.rows else {
            let file = FaultRow {
                rows: 1,
                ..FaultRow::default()
            };
            return Ok(stream::iter([Ok(vec![file])]).boxed());
        };
        let batches = exec::stream(state, &rows.listing(most)?).await?;
        Ok(batches.map(|batch| FaultRow::all_of(&batch?)).boxed())
    }

    /// A row with the [`COLUMNS`] for each faulty row, and whether each is new.
    fn batches(
        finding: &StructureFinding,
        rows: Vec<FaultRow>,
    ) -> impl Iterator<Item = Result<(RecordBatch, BooleanArray)>> + use<> {
        let (table, problem) = (finding.table.clone(), finding.problem.to_string());
        let mut singles = rows.into_iter().flat_map(|row| {
            let count = row.rows as usize;
            std::iter::repeat_n(Arc::new(row), count)
        });
        std::iter::from_fn(move || {
            let rows = singles.by_ref().take(BATCH_ROWS).collect_vec();
            let texts = |text: &dyn Fn(&FaultRow) -> Option<String>| -> ArrayRef {
                Arc::new(rows.iter().map(|row| text(row)).collect::<StringArray>())
            };
            let columns = vec![
                texts(&|_| Some(table.clone())),
                texts(&|_| Some(problem.clone())),
                texts(&|row| row.key.clone()),
                texts(&|row| row.missing_end.clone()),
                texts(&|row| row.source.clone()),
                texts(&|row| row.destination.clone()),
                texts(&|row| row.contents.clone()),
            ];
            let are_new = rows.iter().map(|row| row.new).collect();
            let batch = RecordBatch::try_new(Arc::clone(&SCHEMA), columns);
            (!rows.is_empty()).then(|| Ok((batch?, are_new)))
        })
    }
}

/// The faults that the census of each table shows, and those that came to light when the graph was found in a folder.
pub(super) async fn find(
    state: &SessionState,
    graph: &Graph,
    censuses: Vec<TableCensus>,
) -> Result<Vec<Fault>> {
    let mut faults = Vec::new();
    for (id, census) in graph.ids().zip(censuses) {
        faults.extend(of_table(state, graph, id, census)?);
    }
    let Some(Provenance { gaps, .. }) = graph.provenance.as_deref() else {
        return Ok(faults);
    };
    let table_called = |alias: &String| graph.tables.iter().find(|table| table.alias == *alias);
    for shared in &gaps.shared_ids {
        let rows =
            table_called(&shared.table).map(|table| FaultyRows::among(table, shared.rows.clone()));
        faults.push(Fault::new(
            &shared.table,
            Problem::DuplicateKey,
            shared.count,
            rows,
        ));
    }
    for skipped in gaps.unread() {
        faults.push(Fault::new(&skipped.file, Problem::UnreadFile, 1, None));
    }
    let cache = Cache::new(state);
    for table in gaps.may_repeat.iter().filter_map(table_called) {
        let Some(groups) = repeats::groups(state, table).await? else {
            continue;
        };
        let copy = match cache.free() {
            0 => None,
            _ => cache.keep(&groups, usize::MAX).await?,
        };
        let groups = copy.as_ref().map_or(groups, |copy| copy.plan.clone());
        let repeats = exec::totals(groups.clone(), [sum(column(GROUP_SIZE) - lit(1i64))])?;
        let count = exec::numbers(state, &repeats).await?[0];
        let rows = FaultyRows::in_groups(table, groups);
        faults.extend((count > 0).then(|| Fault {
            _copy: copy,
            ..Fault::new(&table.alias, Problem::RepeatedEdge, count, Some(rows))
        }));
    }
    Ok(faults)
}

fn of_table(
    state: &SessionState,
    graph: &Graph,
    id: TableId,
    census: TableCensus,
) -> Result<Vec<Fault>> {
    let (table, counts) = (&graph[id], census.counts);
    let sharing = || {
        Ok(FaultyRows::in_groups(
            table,
            structure::rows_sharing_a_key(table)?,
        ))
    };
    let dangling = || match &census.dangling {
        Some(rows) => Ok(FaultyRows::dangling(
            table,
            exec::sliced_table(state, rows)?,
        )),
        None => FaultyRows::dangling_by_joins(graph, id),
    };
    let problems: [(_, _, &dyn Fn() -> Result<FaultyRows>); 4] = [
        (Problem::DuplicateKey, counts.sharing_a_key, &sharing),
        (Problem::NullKey, counts.without_key, &|| {
            FaultyRows::without_key(table)
        }),
        (Problem::DanglingEdge, counts.dangling, &dangling),
        (Problem::NullEndpoint, counts.without_ends, &|| {
            FaultyRows::without_ends(table)
        }),
    ];
    let found = problems.into_iter().filter(|(_, count, _)| *count > 0);
    found
        .map(|(problem, count, rows)| Ok(Fault::new(&table.alias, problem, count, Some(rows()?))))
        .collect()
}

/// The rows of `structure_faults(...)`.
pub(super) fn all_rows(
    state: Arc<SessionState>,
    faults: Vec<Fault>,
) -> BoxStream<'static, Result<RecordBatch>> {
    let of_fault = move |fault: Fault| {
        let state = Arc::clone(&state);
        async move {
            let rows = fault.rows(&state, None).await?;
            let batches = rows.map_ok(move |rows| {
                // The fault holds the rows that the plan reads.
                let fault = &fault;
                stream::iter(Fault::batches(&fault.finding, rows))
            });
            Result::<_>::Ok(batches.try_flatten().map_ok(|(batch, _)| batch))
        }
    };
    stream::iter(faults).then(of_fault).try_flatten().boxed()
}

/// Gives each finding its samples, compares its rows with the baseline, and stores them.
pub(super) async fn report(
    state: &SessionState,
    faults: Vec<Fault>,
    wanted: &Wanted,
) -> Result<Vec<StructureFinding>> {
    // A file of an earlier run is emptied, so that it tells of no fault that is gone.
    if faults.is_empty() && !wanted.would_replace(FILE_STEM) {
        return Ok(vec![]);
    }
    let mut outputs = Outputs::new(wanted, FILE_STEM, &SCHEMA, None)?;
    let baseline = wanted.baseline.as_ref().filter(|_| !faults.is_empty());
    let mut known = baseline
        .map(|baseline| baseline.of_structure())
        .transpose()?;
    let mut findings = Vec::new();
    for fault in faults {
        findings.push(list(state, fault, wanted, known.as_mut(), &mut outputs).await?);
    }
    for finding in &mut findings {
        finding.fixed = known.as_ref().map(|known| known.fixed(&name_of(finding)));
    }
    outputs.finish()?;
    Ok(findings)
}

fn name_of(finding: &StructureFinding) -> (String, String) {
    (finding.table.clone(), finding.problem.to_string())
}

async fn list(
    state: &SessionState,
    fault: Fault,
    wanted: &Wanted,
    mut known: Option<&mut KnownFaults>,
    outputs: &mut Outputs,
) -> Result<StructureFinding> {
    let (mut finding, most) = (fault.finding.clone(), wanted.listed);
    if most == 0 && !wanted.needs_all_rows() {
        return Ok(finding);
    }
    let name = name_of(&finding);
    let (mut new_samples, mut known_samples, mut known_rows) = (Vec::new(), Vec::new(), 0);
    let mut batches = fault
        .rows(state, (!wanted.needs_all_rows()).then_some(most))
        .await?;
    while let Some(mut rows) = batches.try_next().await? {
        for row in &mut rows {
            if let Some(known) = &mut known {
                // A check that did not see the data never passes.
                let taken = match finding.problem {
                    Problem::UnreadFile => 0,
                    _ => known.take(&name, row),
                };
                known_rows += taken;
                row.new = Some(taken < row.rows);
            }
            let samples = if row.new == Some(false) {
                &mut known_samples
            } else {
                &mut new_samples
            };
            samples.extend((samples.len() < most).then(|| row.clone()));
        }
        for batch in Fault::batches(&finding, rows).take_while(|_| wanted.writes_files()) {
            let (batch, are_new) = batch?;
            outputs.write(&batch, known.is_some().then_some(&are_new))?;
        }
    }
    finding.new = known.map(|_| finding.rows.saturating_sub(known_rows));
    finding.listed = new_samples
        .into_iter()
        .chain(known_samples)
        .take(most)
        .collect();
    finding.samples = finding
        .listed
        .iter()
        .take(wanted.samples)
        .cloned()
        .collect();
    finding.samples.retain(|_| fault.rows.is_some());
    Ok(finding)
}
