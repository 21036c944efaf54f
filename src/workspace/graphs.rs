//! The ways in which a workspace gets its graph.

use std::fmt::Display;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::TableProvider;
use datafusion::common::TableReference;
use datafusion::datasource::ViewTable;
use itertools::Itertools;
use serde::Serialize;

use super::Workspace;
use crate::common::batches::slices;
use crate::common::diagnostic::{Diagnostic, Result};
use crate::common::parameters::Parameters;
use crate::exec;
use crate::plan;
use crate::repair::Chased;
use crate::report;
use crate::session::{self, GraphDepExt};

impl Workspace {
    /// Creates the graph `name` from the files at `location`. The options are those of `--data-option`.
    pub async fn load(
        &self,
        name: &str,
        location: &str,
        options: &[(String, String)],
    ) -> Result<()> {
        let graph = session::load_graph(&self.ctx, &self.catalog, name, None, location, options);
        self.catalog.add_graph(Box::pin(graph).await?, false)
    }

    /// The same for named tables, which are taken as the files of a folder are.
    pub async fn find(
        &self,
        name: &str,
        tables: Vec<(String, Arc<dyn TableProvider>)>,
        options: &[(String, String)],
    ) -> Result<()> {
        let graph = session::graph_of_tables(&self.ctx, name, tables, options);
        self.catalog.add_graph(Box::pin(graph).await?, false)
    }

    /// A table that shares the memory of `batches`, and that all threads can scan. No statement can change it.
    pub fn table_of(
        &self,
        schema: SchemaRef,
        batches: &[RecordBatch],
    ) -> Result<Arc<dyn TableProvider>> {
        let state = self.ctx.state();
        let size = state.config().batch_size();
        let batches = batches.iter().flat_map(|rows| slices(rows, size));
        let rows = exec::memory_table(&state, schema, batches.collect())?;
        Ok(Arc::new(ViewTable::new(rows, None)))
    }

    /// Makes `rows` known to SQL by `name` without quotes, in place of any other table of that name.
    pub fn add_table(&self, name: &str, rows: Arc<dyn TableProvider>) -> Result<()> {
        let name = TableReference::bare(name.to_lowercase());
        self.ctx.deregister_table(name.clone())?;
        self.ctx.register_table(name, rows).map(drop)
    }

    /// A new workspace with the rules and settings of this one, whose graph and tables are the result of a chase.
    /// The inputs of the branch in which that `ran` count as its own.
    pub async fn of_chased(&self, chased: &Chased, ran: &Self) -> Result<Self> {
        let workspace = Self::new(self.setup)?;
        *workspace.scripts.write() = ran.scripts.read().clone();
        *workspace.catalog.inputs.write() = ran.catalog.inputs.read().clone();
        workspace.adopt_settings_of(self);
        let parameters = Arc::unwrap_or_clone(Parameters::of(&self.ctx.state()));
        parameters.store_in(&mut workspace.ctx.state_ref().write());
        for rule in self.catalog.rules(&[])? {
            workspace.catalog.add_rule(&rule, false)?;
        }
        for (name, rows) in chased.named_tables()? {
            let table = workspace.table_of(rows.schema(), std::slice::from_ref(rows))?;
            workspace.add_table(name, table)?;
        }
        let definition = chased.definition(&chased.graph)?;
        workspace.ctx.register_graph(definition).await?;
        Ok(workspace)
    }

    /// The tables of the result of a chase, with their names.
    pub fn tables_of(chased: &Chased) -> Result<Vec<(String, RecordBatch)>> {
        let tables = chased.named_tables()?;
        Ok(tables
            .map(|(name, rows)| (name.into(), rows.clone()))
            .collect())
    }

    /// The name of the graph that is `wanted`, or else of the only one. An error has one of the two hints.
    pub fn choose_graph(
        &self,
        wanted: Option<&str>,
        if_none: &str,
        if_several: &str,
    ) -> Result<String> {
        match (wanted, &self.catalog.graphs()[..]) {
            (Some(name), _) => Ok(self.catalog.graph(name)?.name.clone()),
            (None, [only]) => Ok(only.name.clone()),
            (None, []) => Diagnostic::new("there is no graph").hint(if_none).err(),
            (None, several) => {
                let names = several.iter().map(|graph| &graph.name).join("`, `");
                Diagnostic::new(format!("there are several graphs: `{names}`"))
                    .hint(if_several)
                    .err()
            }
        }
    }

    /// The graph's labels, with their counts and properties.
    pub async fn describe(&self, graph: &str) -> Result<impl Display + Serialize + use<>> {
        let (state, graph) = (self.ctx.state(), self.catalog.graph(graph)?);
        match report::describe(&state, &graph).await {
            Ok(description) => Ok(description),
            Err(error) => Err(plan::blame(&state, &graph.sources(), error).await),
        }
    }
}
