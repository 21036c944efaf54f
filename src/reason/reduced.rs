//! The rules in the forms that reasoning knows, and what it means for an answer that some have none.
//!
//! Such a rule is set aside. A conflict or a proof among the others holds whatever it says. A model of the others may
//! violate it, and so proves nothing.

use std::collections::HashSet;
use std::sync::Arc;

use super::cover::Cover;
use super::verdict::{Answer, Question, Verdict};
use crate::common::parameters::Parameters;
use crate::rule::Rule;
use crate::rule::reduce::{self, Obstacle};

pub(super) struct Reduced {
    /// In the order in which they were given.
    pub rules: Vec<Arc<Rule>>,
    set_aside: Vec<(Arc<Rule>, Obstacle)>,
    parameters: Arc<Parameters>,
    /// Some rule says so in a form that reducing takes out.
    pub combines_labels: bool,
}

impl Reduced {
    pub fn new(written: &[Arc<Rule>], parameters: &Arc<Parameters>) -> Self {
        let mut reduced = Self {
            rules: Vec::with_capacity(written.len()),
            set_aside: Vec::new(),
            parameters: Arc::clone(parameters),
            combines_labels: false,
        };
        for rule in written {
            if rule.is_plain() {
                reduced.rules.push(Arc::clone(rule));
                continue;
            }
            reduced.combines_labels |= rule.combines_labels();
            match reduce::whole(rule, parameters) {
                Ok(plain) => reduced.rules.push(Arc::new(plain)),
                Err(obstacle) => reduced.set_aside.push((Arc::clone(rule), obstacle)),
            }
        }
        // So that no answer depends on the order of the rules.
        reduced.set_aside.sort_by(|a, b| a.0.name().cmp(b.0.name()));
        reduced
    }

    /// What the chase of a graph enforces of the `written` rules.
    pub fn for_chase(&self, written: &[Arc<Rule>]) -> Vec<Arc<Rule>> {
        let mut enforced = Vec::new();
        for rule in written.iter().filter(|rule| !rule.is_check_only) {
            if rule.is_plain() {
                enforced.push(Arc::clone(rule));
            } else {
                let parts = reduce::for_chase(rule, &self.parameters);
                enforced.extend(parts.into_iter().map(Arc::new));
            }
        }
        enforced.sort_by(|a, b| a.name().cmp(b.name()));
        enforced
    }

    /// Why the rule of this name was set aside, if it was.
    pub fn reason_to_set_aside(&self, name: &str) -> Option<String> {
        let (_, obstacle) = self
            .set_aside
            .iter()
            .find(|(rule, _)| rule.name() == name)?;
        Some(format!("reasoning cannot follow {obstacle} in `{name}`"))
    }

    /// The answer to whether the others imply the rule of this name, if that was set aside.
    pub fn verdict_if_set_aside(&self, name: &str) -> Option<Verdict> {
        let reason = self.reason_to_set_aside(name)?;
        Some(Verdict::new(Question::Implied, Answer::Unknown, reason))
    }

    /// `verdict`, unless it rests on a graph that a rule which was set aside may forbid.
    pub fn qualify(&self, verdict: Verdict) -> Verdict {
        let rests_on_a_model = matches!(
            (verdict.question, verdict.answer),
            (Question::Satisfiable, Answer::Yes) | (Question::Implied, Answer::No)
        );
        let first = self.set_aside.first().filter(|_| rests_on_a_model);
        let Some(reason) = first.and_then(|(rule, _)| self.reason_to_set_aside(rule.name())) else {
            return verdict;
        };
        let others = match self.set_aside.len() {
            1 => "it".to_string(),
            count => format!("it and {} more", count - 1),
        };
        let reason = format!(
            "{reason}. Without {others}, the answer is {}",
            verdict.answer
        );
        Verdict::new(verdict.question, Answer::Unknown, reason)
    }

    /// The cover of all the `written` rules. Those that were set aside are kept, and may imply any other.
    pub fn qualify_cover(&self, cover: Cover, written: &[Arc<Rule>]) -> Cover {
        if self.set_aside.is_empty() {
            return cover;
        }
        let dropped: HashSet<&str> = cover
            .dropped
            .iter()
            .map(|rule| rule.name.as_str())
            .collect();
        let names = written.iter().map(|rule| rule.name());
        let kept: Vec<String> = names
            .filter(|name| !dropped.contains(name))
            .map(String::from)
            .collect();
        Cover {
            undecided: kept.clone(),
            kept,
            ..cover
        }
    }
}
