//! An answer with its evidence.

use std::fmt;

use serde::Serialize;

use super::logic::RuleId;
use super::model::Model;
use crate::common::wording::printable;

/// How much of a model is displayed. A larger one is better written to a folder.
const MOST_LINES: usize = 200;

/// Yes and no are certain.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Answer {
    /// Satisfiable, or implied.
    Yes,
    /// Unsatisfiable, or not implied.
    No,
    /// A budget or a construct stopped the search.
    Unknown,
}

impl fmt::Display for Answer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Yes => "yes",
            Self::No => "no",
            Self::Unknown => "unknown",
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Question {
    Satisfiable,
    Implied,
}

/// The answer to whether rules are satisfiable or imply another. It displays with its evidence.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Verdict {
    /// Yes, no or unknown.
    pub answer: Answer,
    /// A minimal set of rules that conflict, or the rules that a proof uses.
    pub rules: Vec<String>,
    /// The answer in a sentence. For an unknown, what stopped the search.
    pub reason: String,
    /// The way to the conflict, or to the implied rule, in words.
    pub steps: Vec<String>,
    /// What the answer assumes or leaves open, where that bears on these rules.
    pub notes: Vec<String>,
    /// For an implication among GEDs, its derivation in their six axioms. A checker has replayed it.
    #[serde(skip)]
    pub proof: Option<Vec<String>>,
    /// A model of satisfiable rules, or a counterexample to an implication.
    #[serde(skip)]
    pub model: Option<Model>,
    #[serde(skip)]
    pub(super) question: Question,
    /// For satisfiable rules, those whose `WHERE` nothing in the model meets.
    #[serde(skip)]
    pub(super) unfired: Vec<RuleId>,
}

impl Verdict {
    pub(super) fn new(question: Question, answer: Answer, reason: String) -> Self {
        Self {
            answer,
            rules: vec![],
            reason,
            steps: vec![],
            notes: vec![],
            unfired: vec![],
            proof: None,
            model: None,
            question,
        }
    }

    fn write_headline(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let meaning = match (self.question, self.answer) {
            (Question::Satisfiable, Answer::Yes) => ", satisfiable",
            (Question::Satisfiable, Answer::No) => ", unsatisfiable",
            (Question::Implied, Answer::Yes) => ", implied",
            (Question::Implied, Answer::No) => ", not implied",
            (_, Answer::Unknown) => "",
        };
        writeln!(f, "{}{meaning}: {}", self.answer, printable(&self.reason))
    }

    fn write_model(&self, f: &mut fmt::Formatter<'_>, model: &Model) -> fmt::Result {
        let title = match self.question {
            Question::Satisfiable => "Model",
            Question::Implied => "Counterexample",
        };
        writeln!(f, "\n{title}:")?;
        for line in model.lines().take(MOST_LINES) {
            writeln!(f, "  {}", printable(&line))?;
        }
        if model.len() > MOST_LINES {
            writeln!(f, "  and {} more nodes and edges", model.len() - MOST_LINES)?;
        }
        if let Some(violation) = model.violation() {
            writeln!(f, "It violates the rule at {}", printable(violation))?;
        }
        Ok(())
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write_headline(f)?;
        for note in &self.notes {
            writeln!(f, "note: {}", printable(note))?;
        }
        if self.question == Question::Satisfiable && !self.rules.is_empty() {
            let rules = self.rules.join(", ");
            writeln!(f, "\nConflicting rules: {}", printable(&rules))?;
        }
        if !self.steps.is_empty() {
            writeln!(f)?;
        }
        for step in &self.steps {
            writeln!(f, "{}", printable(step))?;
        }
        if let Some(model) = &self.model {
            self.write_model(f, model)?;
        }
        Ok(())
    }
}
