//! A graph in its workspace. Each call with rules runs in a branch of that, so calls leave nothing behind.

use std::sync::Arc;

use datafusion::error::Result;
use datafusion_graphdep::for_python::{ParsedScript, Workspace};
use datafusion_graphdep::{GraphDepExt, Monitor};
use pyo3::prelude::*;

use crate::arguments::{self, Chase, Check, Discover, Limits, Pairs, Scope, Script};
use crate::fork::Inheritable;
use crate::job;
use crate::outcomes::{Chased, Printed, Report};
use crate::rows::Rows;
use crate::tables::{self, Declared, Table};

#[pyclass(frozen, skip_from_py_object, module = "graphdep._native")]
#[derive(Clone)]
pub struct Session {
    pub workspace: Arc<Inheritable<Workspace>>,
    /// The name of the graph.
    #[pyo3(get)]
    name: String,
}

#[pymethods]
impl Session {
    #[staticmethod]
    fn of_location(
        py: Python,
        name: String,
        location: String,
        options: Pairs,
        limits: Limits,
    ) -> PyResult<Self> {
        Self::open(py, limits, async move |workspace| {
            workspace.load(&name, &location, &options).await?;
            Ok(name)
        })
    }

    #[staticmethod]
    fn of_script(
        py: Python,
        name: Option<String>,
        script: Script,
        limits: Limits,
    ) -> PyResult<Self> {
        Self::open(py, limits, async move |workspace| {
            run_all(&workspace, &[script]).await?;
            let if_none = "the script needs a `CREATE PROPERTY GRAPH`";
            workspace.choose_graph(name.as_deref(), if_none, "choose one with `name=`")
        })
    }

    #[staticmethod]
    fn of_tables(
        py: Python,
        name: String,
        tables: Vec<(String, Table)>,
        options: Pairs,
        limits: Limits,
    ) -> PyResult<Self> {
        Self::open(py, limits, async move |workspace| {
            let mut providers = Vec::new();
            for (name, table) in tables {
                providers.push((name, table.provider(&workspace)?));
            }
            workspace.find(&name, providers, &options).await?;
            Ok(name)
        })
    }

    #[staticmethod]
    fn of_declared(
        py: Python,
        name: String,
        tables: Vec<Declared>,
        limits: Limits,
    ) -> PyResult<Self> {
        Self::open(py, limits, async move |workspace| {
            let definition = tables::define(&workspace, &name, tables)?;
            workspace.ctx.register_graph(definition).await?;
            Ok(name)
        })
    }

    fn describe(&self, py: Python) -> PyResult<Printed> {
        let Self { workspace, name } = self.clone();
        job::run(py, async move |_| {
            Printed::of(&workspace.describe(&name).await?)
        })
    }

    fn check(
        &self,
        py: Python,
        scope: Scope,
        arguments: Check,
        progress: Option<&Bound<PyAny>>,
    ) -> PyResult<Report> {
        let session = self.clone();
        job::run_with_progress(py, progress, async move |monitor| {
            let (options, files) = arguments.options()?;
            let branch = session.branch(&scope, &monitor).await?;
            Ok(Report(branch.check(&session.name, options, files).await?))
        })
    }

    fn discover(
        &self,
        py: Python,
        scope: Scope,
        arguments: Discover,
        progress: Option<&Bound<PyAny>>,
    ) -> PyResult<Printed> {
        let session = self.clone();
        job::run_with_progress(py, progress, async move |monitor| {
            let branch = session.branch(&scope, &monitor).await?;
            let options = arguments.over(branch.discover_options())?;
            Printed::of(&branch.ctx.discover_rules(&session.name, options).await?)
        })
    }

    fn chase(
        &self,
        py: Python,
        scope: Scope,
        arguments: Chase,
        progress: Option<&Bound<PyAny>>,
    ) -> PyResult<Chased> {
        let session = self.clone();
        job::run_with_progress(py, progress, async move |monitor| {
            let options = arguments.options()?;
            let branch = session.branch(&scope, &monitor).await?;
            let chased = branch.ctx.chase(&session.name, options).await?;
            Ok(Chased::new(chased, branch, session))
        })
    }

    fn violations(&self, py: Python, scope: Scope, rule: String) -> PyResult<Rows> {
        let session = self.clone();
        job::run(py, async move |monitor| {
            let branch = session.branch(&scope, &monitor).await?;
            Ok(Rows::of_query(
                branch.ctx.violations(&session.name, &rule).await?,
                branch,
            ))
        })
    }

    fn matches(&self, py: Python, scope: Scope, rule: String) -> PyResult<Rows> {
        let session = self.clone();
        job::run(py, async move |monitor| {
            let branch = session.branch(&scope, &monitor).await?;
            Ok(Rows::of_query(
                branch.ctx.matches(&session.name, &rule).await?,
                branch,
            ))
        })
    }

    /// Without a `scope`, what the statements create or set stays.
    fn sql(
        &self,
        py: Python,
        text: String,
        scope: Option<Scope>,
        tables: Vec<(String, Table)>,
    ) -> PyResult<Rows> {
        let session = self.clone();
        job::run(py, async move |monitor| {
            let script = ParsedScript::of_text("<sql>", &text)?;
            let Some(scope) = scope else {
                return session.run_in_place(&script, &monitor).await;
            };
            let branch = session.branch(&scope, &monitor).await?;
            for (name, table) in tables {
                branch.add_table(&name, table.provider(&branch)?)?;
            }
            Ok(Rows::of_query(branch.run(&script).await?, branch))
        })
    }
}

impl Session {
    pub fn new(workspace: Workspace, name: String) -> Self {
        Self {
            workspace: Arc::new(Inheritable::new(workspace)),
            name,
        }
    }

    /// `fill` gives a new workspace its graph, and returns the name of that.
    fn open(
        py: Python,
        limits: Limits,
        fill: impl AsyncFnOnce(Workspace) -> Result<String> + Send + 'static,
    ) -> PyResult<Self> {
        job::run(py, async move |monitor| {
            let workspace = Workspace::new(limits.setup()?)?;
            let watched = workspace.monitored(&monitor);
            let name = fill(watched.clone()).await?;
            workspace.adopt_settings_of(&watched);
            Ok(Self::new(workspace, name))
        })
    }

    async fn branch(&self, scope: &Scope, monitor: &Monitor) -> Result<Workspace> {
        let branch = self.workspace.branch().await?.monitored(monitor);
        branch.set_parameters(&scope.parameters());
        run_all(&branch, &scope.scripts).await?;
        Ok(branch)
    }

    async fn run_in_place(&self, script: &ParsedScript, monitor: &Monitor) -> Result<Rows> {
        let watched = self.workspace.monitored(monitor);
        let settings = |workspace: &Workspace| workspace.ctx.copied_config().options().entries();
        let before = settings(&watched);
        let rows = watched.run(script).await?;
        // Another thread may have set something meanwhile, which a mere query must not undo.
        if settings(&watched) != before {
            self.workspace.adopt_settings_of(&watched);
        }
        Ok(Rows::of_query(rows, watched))
    }
}

async fn run_all(workspace: &Workspace, scripts: &[Script]) -> Result<()> {
    for script in arguments::parse(scripts)? {
        workspace.run(&script).await?;
    }
    Ok(())
}
