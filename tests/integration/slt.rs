//! Runs the `.slt` files in `tests/slt`, each in a session of its own.

use datafusion::error::DataFusionError;
use datafusion::prelude::SessionContext;
use datafusion_graphdep::GraphDepExt;
use sqllogictest::{AsyncDB, DBOutput, DefaultColumnType, Runner};

use crate::command::{cells, project};

struct Session(SessionContext);

#[async_trait::async_trait]
impl AsyncDB for Session {
    type Error = DataFusionError;
    type ColumnType = DefaultColumnType;

    async fn run(&mut self, sql: &str) -> Result<DBOutput<DefaultColumnType>, DataFusionError> {
        let frame = self.0.graphdep_sql(sql).await?;
        let types = vec![DefaultColumnType::Any; frame.schema().fields().len()];
        Ok(DBOutput::Rows {
            types,
            rows: cells(&frame.collect().await?),
        })
    }

    async fn shutdown(&mut self) {}
}

async fn run(name: &str) {
    let mut runner = Runner::new(|| async { Ok(Session(SessionContext::new())) });
    if let Err(error) = runner
        .run_file_async(project().join(format!("tests/slt/{name}.slt")))
        .await
    {
        panic!("{}", error.display(false));
    }
}

macro_rules! files {
    ($($name:ident),*) => { $(#[tokio::test] async fn $name() { run(stringify!($name)).await })* };
}

files!(
    graphs,
    meaning,
    values,
    exactness,
    changes,
    functions,
    reasoning,
    counts,
    spellings,
    constraints
);
