//! Copies of a workspace, so that calls which run side by side do not see each other's rules.

use std::sync::Arc;

use datafusion::catalog::{
    CatalogProvider, CatalogProviderList, MemoryCatalogProvider, MemoryCatalogProviderList,
    MemorySchemaProvider, SchemaProvider,
};
use datafusion::prelude::SessionContext;
use parking_lot::RwLock;

use super::Workspace;
use crate::common::diagnostic::Result;
use crate::common::monitor::Monitor;
use crate::session;

impl Workspace {
    /// The same tables, graphs and rules, with a copy of the settings. Its work is watched by `monitor`.
    pub fn monitored(&self, monitor: &Monitor) -> Self {
        Self {
            ctx: session::with_monitor(&self.ctx, monitor),
            ..self.clone()
        }
    }

    /// Takes over what `SET` has changed in a [`monitored`](Self::monitored) copy.
    pub fn adopt_settings_of(&self, copy: &Self) {
        let settings = copy.ctx.state().config_options().as_ref().clone();
        *self.ctx.state_ref().write().config_mut().options_mut() = settings;
    }

    /// One that starts with all that this one has. What is created or dropped in either does not show in the other.
    pub async fn branch(&self) -> Result<Self> {
        let mut state = self.ctx.state();
        state.register_catalog_list(copy_of_catalogs(state.catalog_list().as_ref()).await?);
        let catalog = Arc::new(self.catalog.copy());
        session::use_catalog(&mut state, &catalog);
        Ok(Self {
            ctx: SessionContext::from(state),
            catalog,
            scripts: Arc::new(RwLock::new(self.scripts.read().clone())),
            ..self.clone()
        })
    }
}

/// Only the names are copied. The tables are shared.
async fn copy_of_catalogs(all: &dyn CatalogProviderList) -> Result<Arc<dyn CatalogProviderList>> {
    let copies = MemoryCatalogProviderList::new();
    for name in all.catalog_names() {
        let Some(catalog) = all.catalog(&name) else {
            continue;
        };
        let copy = MemoryCatalogProvider::new();
        for name in catalog.schema_names() {
            if let Some(schema) = catalog.schema(&name) {
                copy.register_schema(&name, copy_of_schema(schema.as_ref()).await?)?;
            }
        }
        copies.register_catalog(name, Arc::new(copy));
    }
    Ok(Arc::new(copies))
}

async fn copy_of_schema(schema: &dyn SchemaProvider) -> Result<Arc<dyn SchemaProvider>> {
    let copy = MemorySchemaProvider::new();
    for name in schema.table_names() {
        if let Some(table) = schema.table(&name).await? {
            copy.register_table(name, table)?;
        }
    }
    Ok(Arc::new(copy))
}
