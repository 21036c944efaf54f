//! A session that holds a random graph.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::compute::concat_batches;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Statistics;
use datafusion::common::stats::Precision;
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, TableType};
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::SessionContext;
use datafusion_graphdep::GraphDepExt;

use super::Dice;
use super::graph::Graph;

/// A table that claims a random size, so that a tiny graph leads the planner down all its paths.
#[derive(Debug)]
struct Boastful {
    table: Arc<dyn TableProvider>,
    rows: usize,
}

#[async_trait]
impl TableProvider for Boastful {
    fn schema(&self) -> SchemaRef {
        self.table.schema()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn statistics(&self) -> Option<Statistics> {
        Some(Statistics::new_unknown(&self.schema()).with_num_rows(Precision::Inexact(self.rows)))
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        self.table.scan(state, projection, &[], limit).await
    }
}

pub async fn session(dice: &mut Dice, graph: &Graph, ctx: SessionContext) -> SessionContext {
    ctx.graphdep_sql(&graph.data).await.unwrap();
    for name in &graph.tables {
        let table = ctx.deregister_table(name).unwrap().unwrap();
        ctx.register_table(
            name,
            Arc::new(Boastful {
                table,
                rows: 10usize.pow(1 + dice.below(7) as u32),
            }),
        )
        .unwrap();
    }
    ctx.graphdep_sql(&format!(
        "SET graphdep.schemaless = true; {}",
        graph.definition
    ))
    .await
    .unwrap();
    ctx
}

/// Writes the graph's tables in `folder` as Parquet files of up to `rows` rows, and creates the graph over them in `ctx`.
pub async fn in_parquet(
    graph: &Graph,
    folder: &std::path::Path,
    rows: usize,
    ctx: &SessionContext,
) {
    let writer = SessionContext::new();
    writer.graphdep_sql(&graph.data).await.unwrap();
    for name in &graph.tables {
        let (path, table) = (folder.join(name), writer.table(name).await.unwrap());
        let schema = Arc::clone(table.schema().inner());
        let all = concat_batches(&schema, &table.collect().await.unwrap()).unwrap();
        std::fs::create_dir_all(&path).unwrap();
        for start in (0..all.num_rows().max(1)).step_by(rows) {
            let file = std::fs::File::create(path.join(format!("{start}.parquet"))).unwrap();
            let mut parquet = ArrowWriter::try_new(file, Arc::clone(&schema), None).unwrap();
            parquet
                .write(&all.slice(start, rows.min(all.num_rows() - start)))
                .unwrap();
            parquet.close().unwrap();
        }
        ctx.register_parquet(name, path.to_str().unwrap(), Default::default())
            .await
            .unwrap();
    }
    ctx.graphdep_sql(&format!(
        "SET graphdep.schemaless = true; {}",
        graph.definition
    ))
    .await
    .unwrap();
}
