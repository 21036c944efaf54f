//! An answer with its evidence.

use std::fmt;

use serde::Serialize;

use super::model::Model;
use crate::common::wording::printable;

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
        f.pad(["yes", "no", "unknown"][*self as usize])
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
    /// For an implication among GEDs, its derivation in their six axioms. A checker has replayed it.
    #[serde(skip)]
    pub proof: Option<Vec<String>>,
    /// A model of satisfiable rules, or a counterexample to an implication.
    #[serde(skip)]
    pub model: Option<Model>,
    #[serde(skip)]
    pub(super) question: Question,
}

impl Verdict {
    pub(super) fn new(question: Question, answer: Answer, reason: String) -> Self {
        Self {
            answer,
            rules: vec![],
            reason,
            steps: vec![],
            proof: None,
            model: None,
            question,
        }
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        /// A larger model is better written to a folder.
        const MOST_LINES: usize = 200;
        let words = match self.question {
            Question::Satisfiable => [", satisfiable", ", unsatisfiable", ""],
            Question::Implied => [", implied", ", not implied", ""],
        };
        writeln!(
            f,
            "{}{}: {}",
            self.answer,
            words[self.answer as usize],
            printable(&self.reason)
        )?;
        if self.question == Question::Satisfiable && !self.rules.is_empty() {
            writeln!(
                f,
                "\nConflicting rules: {}",
                printable(&self.rules.join(", "))
            )?;
        }
        if !self.steps.is_empty() {
            writeln!(f)?;
            self.steps
                .iter()
                .try_for_each(|step| writeln!(f, "{}", printable(step)))?;
        }
        if let Some(model) = &self.model {
            writeln!(
                f,
                "\n{}:",
                if self.question == Question::Implied {
                    "Counterexample"
                } else {
                    "Model"
                }
            )?;
            model
                .lines()
                .take(MOST_LINES)
                .try_for_each(|line| writeln!(f, "  {}", printable(&line)))?;
            if model.len() > MOST_LINES {
                writeln!(f, "  and {} more nodes and edges", model.len() - MOST_LINES)?;
            }
            model.violation().iter().try_for_each(|violation| {
                writeln!(f, "It violates the rule at {}", printable(violation))
            })?;
        }
        Ok(())
    }
}
