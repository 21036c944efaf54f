//! The rules of some scripts, to reason about. No other statement of the scripts is run.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use itertools::Itertools;

use super::{ParsedScript, with_parameters};
use crate::common::diagnostic::{Result, file_error};
use crate::common::parameters::{Parameter, Parameters};
use crate::common::secret;
use crate::common::wording::printable;
use crate::io::{self, Staging};
use crate::reason::{Cover, Model, Reasoner};
use crate::session::Catalog;

/// Scripts, the rules that they leave, and the values of their parameters.
pub struct RuleSet {
    scripts: Vec<ParsedScript>,
    catalog: Catalog,
    parameters: Parameters,
}

impl RuleSet {
    /// It is an error if a rule names a parameter that is not given.
    pub fn new(scripts: Vec<ParsedScript>, parameters: &[(String, Parameter)]) -> Result<Self> {
        let catalog = Catalog::default();
        for script in &scripts {
            script.statements.define_rules(&catalog)?;
        }
        let parameters = with_parameters(Parameters::default(), parameters);
        for rule in catalog.rules(&[])? {
            for name in rule.parameters() {
                parameters.require(name, &rule.variables.source)?;
            }
        }
        Ok(Self {
            scripts,
            catalog,
            parameters,
        })
    }

    /// Answers questions about the rules.
    pub fn reasoner(&self) -> Result<Reasoner> {
        Ok(Reasoner::new(self.catalog.rules(&[])?).with_parameters(self.parameters.clone()))
    }

    /// The scripts as one, without the rules that `cover` drops.
    pub fn script_of(&self, cover: &Cover) -> Result<String> {
        let scripts = self.scripts.iter();
        let mut others = scripts.flat_map(|script| script.statements.other_statements());
        let mut text = secret::redact(&others.join(""));
        for dropped in &cover.dropped {
            let reason = if dropped.implied_by.is_empty() {
                "always true".into()
            } else {
                format!("implied by {}", dropped.implied_by.join(", "))
            };
            let (name, reason) = (printable(&dropped.name), printable(&reason));
            text += &format!("-- dropped {name}: {reason}\n");
        }
        for note in &cover.notes {
            text += &format!("-- note: {}\n", printable(note));
        }
        let undecided: HashSet<&String> = cover.undecided.iter().collect();
        for name in &cover.kept {
            let doubt = if undecided.contains(name) {
                "-- kept because it is unknown whether the others imply it\n"
            } else {
                ""
            };
            text += &format!("\n{doubt}{}\n", self.catalog.rule(name)?);
        }
        Ok(text.trim_start().into())
    }

    /// Refuses a `folder` that is in use, or that holds one of the scripts.
    pub(crate) fn check_model_folder(&self, folder: &Path, overwrite: bool) -> Result<()> {
        let files = self.scripts.iter().flat_map(|script| script.file.clone());
        let files: Vec<PathBuf> = files.collect();
        if let Some(script) = io::input_touched_by(&[], &files, folder) {
            let cause = format!("it holds the input `{}`", script.display());
            return Err(file_error("write", folder, cause));
        }
        Staging::check_vacant(folder, overwrite)
    }

    /// Writes a model of the rules, or a counterexample, as a graph folder.
    pub fn write_model(&self, model: &Model, folder: &Path, overwrite: bool) -> Result<()> {
        self.check_model_folder(folder, overwrite)?;
        model.write_over(folder, overwrite)
    }
}
