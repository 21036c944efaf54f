//! Reasons about rules alone: satisfiability, implication and cover. It runs no query plan.
//!
//! Every question comes down to whether some graph obeys the rules and has given matches, its *witnesses*. `chase`
//! settles that for GEDs, and `search` for everything else. A graph that either finds is checked by
//! `interpretation` before it counts.

mod budget;
mod chase;
mod cover;
mod evidence;
mod fold;
mod index;
mod interpretation;
mod lint;
mod logic;
mod matcher;
mod matches;
mod model;
mod opaque;
mod proof;
mod questions;
mod search;
mod storage;
mod theory;
mod verdict;

use std::sync::Arc;
use std::time::{Duration, Instant};

use budget::Budget;
pub use cover::{Cover, Dropped};
use datafusion::execution::SessionState;
use datafusion::prelude::SessionContext;
pub use lint::{Finding, FindingKind, Lint};
use logic::RuleId;
pub use model::Model;
use opaque::Functions;
use rayon::prelude::*;
use search::Scale;
use theory::{Context, Theory};
pub use verdict::{Answer, Verdict};

use crate::common::diagnostic::Result;
use crate::common::name;
use crate::rule::Rule;

/// Which matches a graph must have for rules to count as satisfiable. Without any, the empty graph would do.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum Witness {
    /// A match of each rule's pattern, except for rules that only forbid.
    #[default]
    Patterns,
    /// A match of every rule's pattern.
    AllPatterns,
    /// As patterns, and the match satisfies WHERE.
    Conditions,
}

/// Answers questions about a set of rules. It needs no graph.
///
/// ```
/// use datafusion_graphdep::{Answer, Reasoner, parse_rules};
///
/// let rules = parse_rules("
///     CREATE RULE later AS MATCH (c)-[:replyOf]->(p) REQUIRE c.time > p.time;
///     CREATE RULE no_loop AS MATCH (c)-[:replyOf]->(c) REQUIRE FALSE;
/// ")?;
/// let verdict = Reasoner::new(rules).implies("no_loop")?;
/// assert_eq!((verdict.answer, verdict.rules), (Answer::Yes, vec!["later".to_string()]));
/// # Ok::<(), datafusion::error::DataFusionError>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Reasoner {
    rules: Vec<Arc<Rule>>,
    witness: Witness,
    multi_label: bool,
    timeout: Duration,
    /// When the time began to run, if before the question.
    started: Option<Instant>,
    session: Option<Box<SessionState>>,
}

impl Reasoner {
    /// Each question may take a minute, unless [told otherwise](Self::timeout).
    pub fn new(rules: impl IntoIterator<Item = impl Into<Arc<Rule>>>) -> Self {
        let (rules, timeout) = (
            rules.into_iter().map(Into::into).collect(),
            Duration::from_secs(60),
        );
        Self {
            rules,
            witness: Witness::default(),
            multi_label: false,
            timeout,
            started: None,
            session: None,
        }
    }

    /// What [`satisfiable`](Self::satisfiable) asks of a graph.
    pub fn witness(self, witness: Witness) -> Self {
        Self { witness, ..self }
    }

    /// Lets an element bear several labels. That is so anyway if a rule asks for `A&B`.
    pub fn multi_label(self, multi_label: bool) -> Self {
        Self {
            multi_label,
            ..self
        }
    }

    /// The time after which the answer is unknown.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Works out functions as this session does, so that a model can be found for rules that call the host's own.
    pub fn functions_of(self, ctx: &SessionContext) -> Self {
        self.in_session(ctx.state())
    }

    pub(crate) fn in_session(self, state: SessionState) -> Self {
        Self {
            session: Some(Box::new(state)),
            ..self
        }
    }

    #[cfg(feature = "cli")]
    pub(crate) fn since(self, start: Instant) -> Self {
        Self {
            started: Some(start),
            ..self
        }
    }

    /// Whether some finite graph obeys all the rules, and has a [witness](Witness) for each.
    pub fn satisfiable(&self) -> Verdict {
        self.ask(|theory| questions::satisfiable(theory, self.witness))
    }

    /// Whether every finite graph that obeys the other rules obeys this one. It is an error if there is no such rule.
    pub fn implies(&self, rule: &str) -> Result<Verdict> {
        let name = name::resolve(rule, self.rules.iter().map(|rule| rule.name()));
        let name = name.map_err(|miss| miss.diagnostic(format!("there is no rule `{rule}`")))?;
        Ok(self.ask(|theory| {
            questions::implies(
                theory,
                RuleId(theory.rules.partition_point(|own| own.rule.name() < name) as u32),
            )
        }))
    }

    /// Rules that imply all the others, and of which none can be dropped.
    pub fn cover(&self) -> Cover {
        self.ask(|theory| cover::cover(theory, &self.rules))
    }

    /// The rules that never fire, are always true, conflict or are redundant, and whether the chase is sure to end.
    pub fn lint(&self) -> Lint {
        self.ask(|theory| lint::lint(theory, &self.rules, self.witness))
    }

    fn ask<T>(&self, question: impl FnOnce(&Theory) -> T) -> T {
        let budget = Budget::new(self.started.unwrap_or_else(Instant::now), self.timeout);
        let functions = self
            .session
            .clone()
            .map_or_else(Functions::default, |state| Functions::of(*state));
        // By name, so that nothing depends on the order in which the rules were written.
        let mut by_name: Vec<_> = self.rules.iter().map(|rule| (rule.name(), rule)).collect();
        by_name.par_sort_by_key(|(name, _)| *name);
        let by_name: Vec<_> = by_name.into_iter().map(|(_, rule)| rule).collect();
        let (vocabulary, rules) = logic::compile(&by_name, &functions, self.multi_label);
        let context = Context {
            vocabulary: &vocabulary,
            scale: &Scale::new(&vocabulary),
            functions: &functions,
            budget: &budget,
        };
        question(&Theory::new(context, rules.iter().collect()))
    }
}
