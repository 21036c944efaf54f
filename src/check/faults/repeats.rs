//! Finds the equal rows of an edge table without grouping all its rows.
//!
//! A first pass marks the hash of each row in a bitmap, and in a second one if it was marked before. Equal rows have
//! equal hashes, so all of them are among the few whose hash is in the second.

use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use datafusion::arrow::array::{ArrayRef, BooleanArray};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::hash_utils::{RandomState, create_hashes};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::{SendableRecordBatchStream, SessionState};
use datafusion::logical_expr::{
    ColumnarValue, LogicalPlan, LogicalPlanBuilder, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl,
    Signature, Volatility,
};
use futures::TryStreamExt;
use futures::future::try_join_all;
use itertools::Itertools;

use crate::check::structure;
use crate::common::diagnostic::Result;
use crate::common::settings;
use crate::exec;
use crate::graph::ElementTable;
use crate::plan;

/// A smaller table is grouped as fast as it is read twice.
const LEAST_ROWS: f64 = 50_000.0;
/// About one row in so many is grouped although it has no equal.
const BITS_PER_ROW: usize = 16;

/// The groups of [`structure::equal_rows`]. `None` if there are none for certain.
pub(super) async fn groups(
    state: &SessionState,
    table: &ElementTable,
) -> Result<Option<LogicalPlan>> {
    let elements = LogicalPlanBuilder::from(Arc::clone(&table.rows)).filter(table.has_ends())?;
    let mut rows = structure::keys(table, elements, "key")?;
    let count = plan::estimate_rows(state, table).await?;
    let is_worth_it =
        count >= LEAST_ROWS && !settings::is_distributed(state) && !table.is_volatile()?;
    if let Some(marks) = is_worth_it
        .then(|| Marks::new(state, count as usize))
        .flatten()
    {
        let marks = Arc::new(marks);
        let partitions = exec::partitions(state, rows.plan())
            .await?
            .streams
            .into_iter();
        try_join_all(partitions.map(|stream| exec::spawn(Arc::clone(&marks).mark(stream)))).await?;
        if marks
            .words
            .iter()
            .all(|[_, again]| again.load(Ordering::Relaxed) == 0)
        {
            return Ok(None);
        }
        let may_repeat = ScalarUDF::from(MayRepeat {
            marks,
            signature: Signature::variadic_any(Volatility::Immutable),
        });
        let columns = structure::columns(&rows);
        rows = rows.filter(may_repeat.call(columns))?;
    }
    structure::equal_rows(rows).map(Some)
}

#[derive(Debug)]
struct Marks {
    /// The bits of the hashes that were met, and of those that were met again.
    words: Vec<[AtomicU64; 2]>,
    _reservation: MemoryReservation,
}

impl Marks {
    /// `None` if they do not fit in memory.
    fn new(state: &SessionState, rows: usize) -> Option<Self> {
        let words = rows * BITS_PER_ROW / 64;
        let reservation =
            MemoryConsumer::new("graphdep repeats").register(&state.runtime_env().memory_pool);
        let limit = exec::stated_limit(state.runtime_env().memory_pool.as_ref());
        let bytes = words * size_of::<[AtomicU64; 2]>();
        if limit.is_some_and(|limit| bytes > limit / 4) {
            return None;
        }
        reservation.try_grow(bytes).ok()?;
        Some(Self {
            words: (0..words).map(|_| Default::default()).collect(),
            _reservation: reservation,
        })
    }

    /// For each row, its pair of words and its bit there.
    fn places(&self, columns: &[ArrayRef]) -> Result<impl Iterator<Item = (&[AtomicU64; 2], u64)>> {
        let mut hashes = vec![0; columns[0].len()];
        create_hashes(columns, &RandomState::with_seed(0), &mut hashes)?;
        Ok(hashes.into_iter().map(|hash| {
            let word = (u128::from(hash) * self.words.len() as u128) >> 64;
            (&self.words[word as usize], 1 << (hash % 64))
        }))
    }

    async fn mark(self: Arc<Self>, mut rows: SendableRecordBatchStream) -> Result<()> {
        while let Some(batch) = rows.try_next().await? {
            for ([met, again], bit) in self.places(batch.columns())? {
                if met.fetch_or(bit, Ordering::Relaxed) & bit != 0 {
                    again.fetch_or(bit, Ordering::Relaxed);
                }
            }
        }
        Ok(())
    }
}

#[derive(Debug)]
struct MayRepeat {
    marks: Arc<Marks>,
    signature: Signature,
}

impl PartialEq for MayRepeat {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.marks, &other.marks)
    }
}

impl Eq for MayRepeat {}

impl Hash for MayRepeat {
    fn hash<H: Hasher>(&self, state: &mut H) {
        Arc::as_ptr(&self.marks).hash(state);
    }
}

impl ScalarUDFImpl for MayRepeat {
    fn name(&self) -> &str {
        "graphdep_may_repeat"
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Boolean)
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let columns = call
            .args
            .iter()
            .map(|value| value.to_array(call.number_rows));
        let columns: Vec<ArrayRef> = columns.try_collect()?;
        let places = self.marks.places(&columns)?;
        let flags = places.map(|([_, again], bit)| again.load(Ordering::Relaxed) & bit != 0);
        Ok(ColumnarValue::Array(Arc::new(BooleanArray::from(
            flags.collect_vec(),
        ))))
    }
}
