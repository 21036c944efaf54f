//! The questions about rules alone.

use std::sync::Arc;

use datafusion::error::Result;
use datafusion_graphdep::for_python::RuleSet;
use datafusion_graphdep::{Reasoner, Verdict};
use pyo3::prelude::*;

use crate::arguments::{self, Scope};
use crate::job;
use crate::outcomes::{Model, Printed};

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Question {
    scope: Scope,
    witness: String,
    multi_label: bool,
    timeout: f64,
}

/// A verdict, with its proof and its model.
type Answered = (Printed, Option<Vec<String>>, Option<Model>);

fn ask<T: Send + 'static>(
    py: Python,
    question: Question,
    answer: impl FnOnce(Reasoner, RuleSet) -> Result<T> + Send + 'static,
) -> PyResult<T> {
    job::run(py, async move |monitor| {
        let scope = question.scope;
        let rules = RuleSet::new(arguments::parse(&scope.scripts)?, &scope.parameters())?;
        let reasoner = rules
            .reasoner()?
            .witness(arguments::choice("witness", &question.witness)?)
            .multi_label(question.multi_label)
            .timeout(arguments::seconds(question.timeout)?)
            .monitor(&monitor);
        // On a thread of the pool, so that no more than its threads are at work.
        rayon::scope(|_| answer(reasoner, rules))
    })
}

fn answered(verdict: Verdict, rules: RuleSet) -> Result<Answered> {
    let (printed, rules) = (Printed::of(&verdict)?, Arc::new(rules));
    Ok((
        printed,
        verdict.proof,
        verdict.model.map(|model| Model { model, rules }),
    ))
}

#[pyfunction]
pub fn sat(py: Python, question: Question) -> PyResult<Answered> {
    ask(py, question, |reasoner, rules| {
        answered(reasoner.satisfiable(), rules)
    })
}

#[pyfunction]
pub fn implies(py: Python, question: Question, rule: String) -> PyResult<Answered> {
    ask(py, question, move |reasoner, rules| {
        answered(reasoner.implies(&rule)?, rules)
    })
}

#[pyfunction]
pub fn cover(py: Python, question: Question) -> PyResult<Printed> {
    ask(py, question, |reasoner, rules| {
        let cover = reasoner.cover();
        Printed::with_text(rules.script_of(&cover)?, &cover)
    })
}

#[pyfunction]
pub fn lint(py: Python, question: Question) -> PyResult<Printed> {
    ask(py, question, |reasoner, _| Printed::of(&reasoner.lint()))
}
