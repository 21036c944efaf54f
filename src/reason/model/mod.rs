//! A model as users get it: printed as a pattern, or written as a graph folder.

mod contents;
mod tables;
mod text;

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use contents::Contents;
use itertools::Itertools;

use super::interpretation::Interpretation;
use super::theory::{Theory, Witness};
use crate::common::diagnostic::Result;

/// A graph that is evidence for an answer. It displays as a pattern.
#[derive(Clone)]
pub struct Model(Arc<Contents>);

impl Model {
    /// The disjoint union of `parts`. `None` in the rare case that it stops being a model when it is stored.
    ///
    /// For a counterexample, `violated` is its only witness.
    pub(super) fn of(
        theory: &Theory,
        parts: Vec<Interpretation>,
        violated: Option<&Witness>,
    ) -> Option<Self> {
        let contents = Contents::new(theory, parts, violated)?;
        Some(Self(Arc::new(contents)))
    }

    pub(super) fn interpretation(&self) -> &Interpretation {
        &self.0.interpretation
    }

    /// How many nodes and edges it has.
    pub(super) fn len(&self) -> usize {
        self.0.interpretation.graph.ids().count()
    }

    /// The match at which a counterexample violates its rule.
    pub(super) fn violation(&self) -> Option<&str> {
        self.0.violation.as_deref()
    }

    /// One for each node, followed by one for each edge that leaves it.
    pub(super) fn lines(&self) -> impl Iterator<Item = String> {
        text::lines(&self.0)
    }

    /// Writes Parquet tables and a `graph.sql` that defines the graph `model`. The folder appears whole or not at all,
    /// and must not exist with anything in it.
    ///
    /// ```
    /// use datafusion_graphdep::{Reasoner, parse_rules};
    ///
    /// let rules = parse_rules("CREATE RULE adult AS MATCH (p:Person) REQUIRE p.age >= 18;")?;
    /// let model = Reasoner::new(rules).satisfiable().model.expect("the rule is satisfiable");
    ///
    /// let parent = tempfile::tempdir()?;
    /// let folder = parent.path().join("model");
    /// model.write(&folder)?;
    /// assert!(folder.join("graph.sql").is_file());
    /// assert!(model.write(&folder).is_err());
    /// # Ok::<(), datafusion::error::DataFusionError>(())
    /// ```
    pub fn write(&self, folder: impl AsRef<Path>) -> Result<()> {
        self.write_over(folder.as_ref(), false)
    }

    pub(crate) fn write_over(&self, folder: &Path, overwrite: bool) -> Result<()> {
        tables::write(&self.0, folder, overwrite)
    }
}

impl fmt::Display for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.lines().format(",\n"))
    }
}

impl fmt::Debug for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Model({self})")
    }
}
