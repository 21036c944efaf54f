//! What calls give. The Python package makes its own classes from their JSON.

use std::fmt::Display;
use std::path::PathBuf;
use std::sync::Arc;

use datafusion::error::{DataFusionError, Result};
use datafusion_graphdep::for_python::{RuleSet, Workspace};
use pyo3::prelude::*;
use serde::Serialize;

use crate::error;
use crate::fork::Inheritable;
use crate::job;
use crate::rows::Rows;
use crate::session::Session;

fn json(value: &impl Serialize) -> Result<String> {
    serde_json::to_string(value).map_err(|cause| DataFusionError::External(cause.into()))
}

/// A result in the two forms in which the command prints it.
#[pyclass(frozen, get_all, module = "graphdep._native")]
pub struct Printed {
    text: String,
    json: String,
}

impl Printed {
    pub fn of(result: &(impl Display + Serialize)) -> Result<Self> {
        Self::with_text(result.to_string(), result)
    }

    pub fn with_text(text: String, result: &impl Serialize) -> Result<Self> {
        Ok(Self {
            text,
            json: json(result)?,
        })
    }
}

#[pyclass(frozen, module = "graphdep._native")]
pub struct Report(pub datafusion_graphdep::Report);

#[pymethods]
impl Report {
    fn printed(&self, py: Python) -> PyResult<Printed> {
        py.detach(|| Printed::of(&self.0)).map_err(error::to_python)
    }

    fn html(&self, py: Python) -> String {
        py.detach(|| self.0.to_html())
    }

    fn junit(&self, py: Python) -> String {
        py.detach(|| self.0.to_junit())
    }
}

#[pyclass(frozen, skip_from_py_object, module = "graphdep._native")]
#[derive(Clone)]
pub struct Chased {
    chased: Arc<datafusion_graphdep::Chased>,
    /// Where it ran. That knows all the files that were read.
    branch: Arc<Inheritable<Workspace>>,
    origin: Session,
}

impl Chased {
    pub fn new(chased: datafusion_graphdep::Chased, branch: Workspace, origin: Session) -> Self {
        Self {
            chased: Arc::new(chased),
            branch: Arc::new(Inheritable::new(branch)),
            origin,
        }
    }
}

#[pymethods]
impl Chased {
    fn printed(&self) -> PyResult<Printed> {
        Printed::of(self.chased.as_ref()).map_err(error::to_python)
    }

    fn change_rows(&self) -> PyResult<Rows> {
        Rows::of_batch(self.chased.change_rows(), &self.branch).map_err(error::to_python)
    }

    fn conflict_rows(&self) -> PyResult<Rows> {
        Rows::of_batch(self.chased.conflict_rows(), &self.branch).map_err(error::to_python)
    }

    fn tables(&self) -> PyResult<Vec<(String, Rows)>> {
        let tables = Workspace::tables_of(&self.chased).map_err(error::to_python)?;
        let named_rows = |(name, rows)| Ok((name, Rows::of_batch(&rows, &self.branch)?));
        let tables: Result<_> = tables.into_iter().map(named_rows).collect();
        tables.map_err(error::to_python)
    }

    fn session(&self, py: Python) -> PyResult<Session> {
        let Self {
            chased,
            origin,
            branch,
        } = self.clone();
        job::run(py, async move |_| {
            let workspace = origin.workspace.of_chased(&chased, &branch).await?;
            Ok(Session::new(workspace, chased.graph.clone()))
        })
    }

    fn write(&self, py: Python, folder: PathBuf, overwrite: bool) -> PyResult<()> {
        let Self { chased, branch, .. } = self.clone();
        job::run(py, async move |_| {
            branch.write_chased(&chased, &folder, overwrite)
        })
    }
}

#[pyclass(frozen, skip_from_py_object, module = "graphdep._native")]
#[derive(Clone)]
pub struct Model {
    pub model: datafusion_graphdep::Model,
    pub rules: Arc<RuleSet>,
}

#[pymethods]
impl Model {
    fn text(&self, py: Python) -> String {
        py.detach(|| self.model.to_string())
    }

    fn write(&self, py: Python, folder: PathBuf, overwrite: bool) -> PyResult<()> {
        let Self { model, rules } = self.clone();
        job::run(py, async move |_| {
            rules.write_model(&model, &folder, overwrite)
        })
    }
}
