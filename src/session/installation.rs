//! Adds the plug-in's functions, settings and catalog to a session.

use std::sync::Arc;

use datafusion::execution::{FunctionRegistry, SessionState};
use datafusion::prelude::SessionContext;

use super::{Catalog, functions};
use crate::common::diagnostic::Result;
use crate::common::monitor::Monitor;
use crate::common::settings::Settings;
use crate::distance;
use crate::exec;

/// Adds whatever the session lacks, and returns its catalog.
pub(crate) fn install(ctx: &SessionContext) -> Result<Arc<Catalog>> {
    let state = ctx.state_ref();
    let mut state = state.write();
    let installed = state.config().get_extension::<Catalog>();
    let catalog = installed.clone().unwrap_or_default();
    if installed.is_none() {
        exec::install(&mut state, |state, copy| catalog.offers.hook(state, copy))?;
    }
    let extensions = &state.config_options().extensions;
    if extensions.get::<Settings>().is_none() {
        let options = state.config_mut().options_mut();
        options.extensions.insert(Settings::default());
    }
    state.config_mut().set_extension(Arc::clone(&catalog));
    for function in distance::udfs() {
        if !state.scalar_functions().contains_key(function.name()) {
            state.register_udf(function)?;
        }
    }
    for (name, function) in functions::all(&catalog) {
        if !state.table_functions().contains_key(name) {
            state.register_udtf(name, function);
        }
    }
    Ok(catalog)
}

/// Gives a session, in which the plug-in is installed, other graphs and rules.
pub(crate) fn use_catalog(state: &mut SessionState, catalog: &Arc<Catalog>) {
    state.config_mut().set_extension(Arc::clone(catalog));
    for (name, function) in functions::all(catalog) {
        state.register_udtf(name, function);
    }
}

pub(crate) fn with_monitor(ctx: &SessionContext, monitor: &Monitor) -> SessionContext {
    let mut state = ctx.state();
    state.config_mut().set_extension(Arc::new(monitor.clone()));
    SessionContext::from(state)
}
