//! A session of graphdep's own, as the command and the Python package use it. It is no part of the public API.
//!
//! A [`Workspace`] knows which files it has read, so that no output replaces one. A [`RuleSet`] is the same for
//! reasoning, which needs no session.

mod copies;
mod graphs;
mod local_files;
mod outputs;
mod rule_set;
mod scripts;
mod setup;

use std::path::PathBuf;
use std::sync::Arc;

use datafusion::error::DataFusionError;
use datafusion::execution::SessionState;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::prelude::{DataFrame, SessionContext};
use local_files::LocalFiles;
pub use outputs::ReportFiles;
use parking_lot::RwLock;
pub use rule_set::RuleSet;
pub use scripts::ParsedScript;
pub use setup::{Setup, parse_size};
use tempfile::TempDir;

use crate::common::diagnostic::Result;
use crate::common::parameters::{Parameter, Parameters};
use crate::common::settings;
use crate::discover::DiscoverOptions;
use crate::exec;
use crate::plan;
use crate::session::{self, Catalog, PlansInPlace};

/// Its clones share everything. Use it in `block_on` of a runtime with several threads.
#[derive(Clone)]
pub struct Workspace {
    /// The session.
    pub ctx: SessionContext,
    pub(crate) catalog: Arc<Catalog>,
    setup: Setup,
    /// The files of the scripts that have been run.
    scripts: Arc<RwLock<Vec<PathBuf>>>,
    _spill: Option<Arc<TempDir>>,
}

impl Workspace {
    /// One that runs its plans in this process.
    pub fn new(setup: Setup) -> Result<Self> {
        Self::with(setup, |state| Ok(exec::own_session(&state)?.into_owned()))
    }

    /// One whose session `finish` has made ready to run plans.
    pub(crate) fn with(
        setup: Setup,
        finish: impl FnOnce(SessionState) -> Result<SessionState>,
    ) -> Result<Self> {
        let (state, spill) = setup.session()?;
        let mut state = finish(state)?;
        state.config_mut().set_extension(Arc::new(PlansInPlace));
        let ctx = SessionContext::from(state);
        ctx.register_object_store(
            ObjectStoreUrl::local_filesystem().as_ref(),
            Arc::new(LocalFiles::default()),
        );
        Ok(Self {
            catalog: session::install(&ctx)?,
            ctx,
            setup,
            scripts: Arc::default(),
            _spill: spill.map(Arc::new),
        })
    }

    /// Gives each name its value.
    pub fn set_parameters(&self, given: &[(String, Parameter)]) {
        let state = self.ctx.state_ref();
        let mut state = state.write();
        let known = Arc::unwrap_or_clone(Parameters::of(&state));
        with_parameters(known, given).store_in(&mut state);
    }

    /// Runs the statements, and returns the rows of the last.
    pub async fn run(&self, script: &ParsedScript) -> Result<DataFrame> {
        self.scripts.write().extend(script.file.clone());
        script.statements.run(&self.ctx).await
    }

    /// The options that scripts have chosen with `SET`, and else the defaults.
    pub fn discover_options(&self) -> DiscoverOptions {
        DiscoverOptions::of(&settings::of(&self.ctx.state()))
    }
}

fn with_parameters(known: Parameters, given: &[(String, Parameter)]) -> Parameters {
    given
        .iter()
        .fold(known, |all, (name, value)| all.with(name, value.clone()))
}

/// The `error` of reading `rows`, with the name of the file that caused it where one did.
pub async fn blame(rows: DataFrame, error: DataFusionError) -> DataFusionError {
    let (state, plan) = rows.into_parts();
    plan::blame(&state, &[Arc::new(plan)], error).await
}
