//! The table that a text file becomes. Under a memory limit, its columns may be on disk.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Statistics;
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::datasource::MemTable;
use datafusion::datasource::source::{DataSource, DataSourceExec};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::dml::InsertOp;
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_expr::{EquivalenceProperties, LexOrdering, PhysicalExpr};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayFormatType, ExecutionPlan, Partitioning};
use datafusion::prelude::SessionContext;
use itertools::Itertools;
use tokio::sync::OnceCell;

use super::pieces::Pieces;
use crate::common::batches::{slices, with_rows};
use crate::common::diagnostic::Result;
use crate::io::shelf::{Piece, Shelf};

/// There is at least one of the `columns`.
pub(super) fn table(
    ctx: &SessionContext,
    columns: Vec<(String, Pieces)>,
) -> Result<Arc<dyn TableProvider>> {
    // A shelf of its own lets the cells, and all attempts at a type, be deleted.
    let shelf = Shelf::new(ctx);
    let lengths = columns[0].1.pieces.iter().map(|piece| piece.rows).collect();
    let (mut fields, mut stored) = (Vec::new(), Vec::new());
    for (name, column) in columns {
        fields.push(Field::new(name, column.data_type.clone(), true));
        stored.push(column.moved_to(&shelf)?.pieces.into());
    }
    let scan = Scan {
        schema: Arc::new(Schema::new(fields)),
        columns: stored,
        lengths,
        partitions: 1,
    };
    Ok(match shelf.memory_limit() {
        None => Arc::new(scan.in_memory(ctx.copied_config().batch_size())?),
        Some(_) => Arc::new(StagedTable {
            scan,
            changed: OnceCell::new(),
        }),
    })
}

#[derive(Debug)]
struct StagedTable {
    scan: Scan,
    /// A statement that changes rows brings all of them into memory.
    changed: OnceCell<MemTable>,
}

impl StagedTable {
    async fn to_change(&self, state: &dyn Session) -> Result<&MemTable> {
        let load = || async { self.scan.in_memory(state.config().batch_size()) };
        self.changed.get_or_try_init(load).await
    }
}

#[async_trait]
impl TableProvider for StagedTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.scan.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        if let Some(table) = self.changed.get() {
            return table.scan(state, projection, filters, limit).await;
        }
        let mut scan = self.scan.clone();
        if let Some(wanted) = projection {
            scan.schema = Arc::new(scan.schema.project(wanted)?);
            let columns = wanted.iter().map(|&at| Arc::clone(&scan.columns[at]));
            scan.columns = columns.collect();
        }
        Ok(DataSourceExec::from_data_source(scan))
    }

    async fn insert_into(
        &self,
        state: &dyn Session,
        input: Arc<dyn ExecutionPlan>,
        operation: InsertOp,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let table = self.to_change(state).await?;
        table.insert_into(state, input, operation).await
    }

    async fn delete_from(
        &self,
        state: &dyn Session,
        filters: Vec<Expr>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let table = self.to_change(state).await?;
        table.delete_from(state, filters).await
    }

    async fn update(
        &self,
        state: &dyn Session,
        assignments: Vec<(String, Expr)>,
        filters: Vec<Expr>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let table = self.to_change(state).await?;
        table.update(state, assignments, filters).await
    }
}

#[derive(Clone)]
struct Scan {
    schema: SchemaRef,
    columns: Vec<Arc<[Piece]>>,
    /// How many rows the first piece of each column has, the second, and so on.
    lengths: Arc<[usize]>,
    partitions: usize,
}

impl Scan {
    fn batches(
        &self,
        pieces: Range<usize>,
        size: usize,
    ) -> impl Iterator<Item = Result<RecordBatch>> + use<> {
        let scan = self.clone();
        let read = move |piece: usize| {
            let columns = scan.columns.iter().map(|column| column[piece].get());
            let rows = with_rows(&scan.schema, columns.try_collect()?, scan.lengths[piece])?;
            Ok(slices(&rows, size))
        };
        pieces.map(read).flatten_ok()
    }

    fn in_memory(&self, batch_size: usize) -> Result<MemTable> {
        let batches = self.batches(self.pieces_of(None), batch_size);
        MemTable::try_new(Arc::clone(&self.schema), vec![batches.try_collect()?])
    }

    /// Those of one partition, or of all.
    fn pieces_of(&self, partition: Option<usize>) -> Range<usize> {
        let start = |partition: usize| partition * self.lengths.len() / self.partitions;
        partition.map_or(0..self.lengths.len(), |at| start(at)..start(at + 1))
    }
}

impl fmt::Debug for Scan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, f)
    }
}

impl DataSource for Scan {
    fn open(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let size = context.session_config().batch_size();
        let batches = futures::stream::iter(self.batches(self.pieces_of(Some(partition)), size));
        let stream = RecordBatchStreamAdapter::new(Arc::clone(&self.schema), batches);
        Ok(Box::pin(stream))
    }

    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "staged text, partitions={}", self.partitions)
    }

    fn repartitioned(
        &self,
        wanted: usize,
        _: usize,
        _: Option<LexOrdering>,
    ) -> Result<Option<Arc<dyn DataSource>>> {
        if self.lengths.len() < wanted {
            return Ok(None);
        }
        Ok(Some(Arc::new(Self {
            partitions: wanted,
            ..self.clone()
        })))
    }

    fn output_partitioning(&self) -> Partitioning {
        Partitioning::UnknownPartitioning(self.partitions)
    }

    fn eq_properties(&self) -> EquivalenceProperties {
        EquivalenceProperties::new(Arc::clone(&self.schema))
    }

    fn partition_statistics(&self, partition: Option<usize>) -> Result<Arc<Statistics>> {
        let range = self.pieces_of(partition);
        let pieces = self
            .columns
            .iter()
            .flat_map(|column| &column[range.clone()]);
        let bytes = pieces.map(|piece| piece.bytes).sum();
        let statistics = Statistics::new_unknown(&self.schema)
            .with_num_rows(Precision::Exact(self.lengths[range].iter().sum()))
            .with_total_byte_size(Precision::Inexact(bytes));
        Ok(Arc::new(statistics))
    }

    fn with_fetch(&self, _: Option<usize>) -> Option<Arc<dyn DataSource>> {
        None
    }

    fn fetch(&self) -> Option<usize> {
        None
    }

    fn try_swapping_with_projection(
        &self,
        _: &ProjectionExprs,
    ) -> Result<Option<Arc<dyn DataSource>>> {
        Ok(None)
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }
}
